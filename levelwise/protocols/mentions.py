"""The files that a command or a script names, found from its text. In doubt, a word is taken for a file's name."""

import ast
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from levelwise.protocols.sources import OUR_PACKAGES, is_library

SCRIPTS = (".py", ".sh", ".bash", ".m", ".jl", ".r", ".js", ".pl", ".rb", ".tcl", ".lua", ".jar", ".ps1", ".bat")
LONGEST_TEXT = 2**20
LONGEST_NAME = 1000

_SYSTEM = ("/bin/", "/dev/", "/etc/", "/lib/", "/lib64/", "/proc/", "/sbin/", "/sys/", "/usr/bin/", "/usr/lib/")
_WORD = re.compile(r"[\w./\\~*+@-]+")
_QUOTED = re.compile(r"""["']([^"'\n]+)["']""")
_COMMENT = re.compile(r"^\s*(#|%|//).*", re.MULTILINE)
# A part of a name that is worked out as the script runs.
_COMPUTED = re.compile(r"\{\{.*?\}\}|\$?\{[^{}\n]*\}|\$\w+|%\d*[sd]")
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w{0,9}")
_IMPORTS_BY_NAME = {"import_module", "__import__", "run_module", "iter_modules"}


class Mentions:
    """Paths need not exist, and their last part may hold `*`. They are in the order in which they were named."""

    def __init__(self, home: Path) -> None:
        self.paths: dict[Path, None] = {}
        self.scripts: dict[Path, None] = {}
        self.elsewhere: list[str] = []
        """Arguments that are paths on another machine, such as a cluster's nodes."""
        self._home, self._searched = home, [home]

    def add_search_path(self, text: str) -> None:
        """Folders in which scripts may find what they name, as PYTHONPATH lists them."""
        folders = (self._absolute(part) for part in text.split(os.pathsep) if part)
        self._searched += [folder for folder in folders if os.path.isdir(folder) and not _is_system(folder)]

    def add_argument(self, text: str) -> None:
        """It may be a path, an option that ends in one, or a line for a shell."""
        text = _COMPUTED.sub("*", text)
        for word in dict.fromkeys([text, text.partition("=")[2], *_words(text), re.sub(r"^-\w", "", text)]):
            if not _could_be_a_name(word) or _is_system(path := self._absolute(word)):
                continue
            if os.path.isdir(path) and "/" in word:
                self._searched.append(path)
                if not self._home.is_relative_to(path):
                    self.paths[path] = None
            elif os.path.isabs(word) or word.startswith("../"):
                self._add(path)
                if not os.path.isdir(path.parent):
                    self.elsewhere += [word] * (word in (text, text.partition("=")[2]))
                elif not os.path.exists(path):
                    # Many solvers take a case's name, and add the suffixes.
                    self._add(path.with_name(f"{path.name}.*"))
            else:
                self._find([word], self._searched)

    def add_module(self, name: str) -> None:
        """As `python -m` names it."""
        path = name.replace(".", "/")
        for file in (folder / ending for folder in self._searched for ending in (f"{path}.py", f"{path}/__main__.py")):
            self.add_script(file)
            self._add(file)

    def add_deck(self, path: Path) -> None:
        """An input file is read in the run's own folder, so only its absolute paths lead to ours."""
        self._find([word for word in _words(_COMPUTED.sub("*", _text(path))) if os.path.isabs(word)], [])

    def add_script(self, path: Path, imported: bool = False) -> None:
        """With what it names, in turn. If it is `imported`, its `__main__` part is left out."""
        if path in self.scripts or _is_system(path) or not (text := _text(path)):
            return
        self.scripts[path] = None
        names = _in_python(text, imported) if path.suffix == ".py" or "python" in text.partition("\n")[0] else None
        if names is None:
            names = list(_words(_COMPUTED.sub("*", _COMMENT.sub("", text))))
            # A shell runs a neighbour by its whole name. Other languages, such as MATLAB, leave the suffix out.
            if path.suffix not in ("", ".sh", ".bash"):
                names += [word + path.suffix for name in names for word in re.findall(r"\w+", name)]
        self._find(names, [path.parent, Path(os.path.realpath(path)).parent, *self._searched])

    def _find(self, words: Iterable[str], folders: list[Path]) -> None:
        names = [name for name in dict.fromkeys(words) if _could_be_a_name(name)]
        # What comes before the slash is most often the script's own folder, as in "$HERE/mesh.dat".
        relative = list(dict.fromkeys(re.sub(r"^[*/\\]*[/\\]", "", name) for name in names))
        parts = list(dict.fromkeys(part for name in relative for part in name.split("/") if part.strip(".")))
        for name in filter(os.path.isabs, map(os.path.expanduser, names)):
            if os.path.isdir(name):
                folders = [*folders, Path(name)]
            elif _FILE_NAME.fullmatch(name) or os.access(name, os.X_OK):
                self._add(Path(os.path.normpath(name)))
        for folder in _reached(folders, relative, parts):
            present = listing(folder)
            for name in relative:
                runnable = name in present and os.path.isfile(folder / name) and os.access(folder / name, os.X_OK)
                # Data may yet appear, as a log does.
                may_appear = "*" in name or "/" in name or not name.lower().endswith(SCRIPTS)
                if runnable or ((name in present or may_appear) and _FILE_NAME.fullmatch(name)):
                    self._add(Path(os.path.normpath(folder / name)))

    def _add(self, path: Path) -> None:
        if _is_system(path):
            return
        self.paths[path] = None
        for found in sorted(path.parent.glob(re.sub(r"\*+", "*", path.name))) if "*" in path.name else [path]:
            if is_script(found):
                self.add_script(found)

    def _absolute(self, name: str) -> Path:
        return Path(os.path.normpath(self._home / os.path.expanduser(name)))


def is_installed(path: Path) -> bool:
    """Also in another environment than ours."""
    return is_library(str(path)) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def is_script(path: Path) -> bool:
    return os.path.isfile(path) and (path.suffix.lower() in SCRIPTS or begins(path, b"#!"))


def begins(path: Path, *marks: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(4).startswith(marks)
    return False


def listing(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))
    except OSError:
        return set()


def _reached(folders: list[Path], names: list[str], parts: list[str]) -> list[Path]:
    """With the folders that are named beside and below them, since a path is often joined from its parts."""
    found = [folder for folder in dict.fromkeys(folders) if not _is_system(folder)]
    if found:
        beside = [found[0].parent / part for part in parts] + [found[0] / name for name in names if "/" in name]
        found += [Path(os.path.normpath(folder)) for folder in beside if os.path.isdir(folder)]
        found += [found[0].parent] * (".." in names)
    seen = {os.path.realpath(folder): folder for folder in reversed(found)}
    # The list grows as it is read.
    for folder in (found := [folder for folder in dict.fromkeys(found) if folder in seen.values()]):
        present = listing(folder)
        for below in (folder / part for part in parts if part in present and os.path.isdir(folder / part)):
            if seen.setdefault(os.path.realpath(below), below) is below:
                found.append(below)
    return found


def _in_python(text: str, imported: bool) -> list[str] | None:
    """Its modules and strings, but not its comments. None if it cannot be parsed."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError, RecursionError):
        return None
    names: list[str] = []
    nodes: list[ast.AST] = [node for node in tree.body if not (imported and _is_main_part(node))]
    # The list grows as it is read.
    for node in nodes:
        match node:
            case ast.Expr(ast.Constant()):
                continue
            case ast.Import() | ast.ImportFrom():
                modules = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                parts = [part for module in modules for part in module.split(".") if part.isidentifier()]
                if not (parts and parts[0] in OUR_PACKAGES):
                    names += [*parts, *(f"{part}.py" for part in parts), "__init__.py"]
            case ast.Constant(str(value)):
                names += [value := _COMPUTED.sub("*", value), *(word for word in _words(value) if "." in word)]
            case ast.JoinedStr(values):
                names += _words("".join(str(v.value) if isinstance(v, ast.Constant) else "*" for v in values))
            case ast.Name(name) | ast.Attribute(_, name) if name in _IMPORTS_BY_NAME:
                names.append("*.py")
            case ast.Attribute(ast.Attribute(_, "parent"), "parent") | ast.Attribute(_, "parents" | "pardir"):
                names.append("..")
        nodes += ast.iter_child_nodes(node)
    return names


def _is_main_part(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'"


def _words(text: str) -> Iterator[str]:
    yield from _QUOTED.findall(text)
    yield from _WORD.findall(text)


def _could_be_a_name(word: str) -> bool:
    return word == ".." or (len(word) < LONGEST_NAME and word.isprintable() and bool(re.search(r"\w", word)))


def _is_system(path: Path) -> bool:
    """Shims are how pyenv and its like choose an interpreter."""
    return f"{path}/".startswith(_SYSTEM) or path.parent.name == "shims" or is_installed(path)


def _text(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:
        if b"\0" not in (data := file.read(LONGEST_TEXT)):
            return data.decode("utf-8-sig", errors="replace")
    return ""
