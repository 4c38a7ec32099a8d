"""Fills the folder in which one call runs."""

import os
import re
import shutil
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import orjson

from levelwise.errors import JobError
from levelwise.numerics.arrays import Array
from levelwise.protocols.executable.config import JSON_INPUTS, Config, is_inside
from levelwise.protocols.executable.templates import Template
from levelwise.protocols.fingerprints import Files, digest_of, files_below
from levelwise.protocols.mentions import SCRIPTS, Mentions, begins, is_script
from levelwise.protocols.surroundings import Surroundings

_SCRATCH_VARIABLE = re.compile(r"TMP|TEMP$|SCRATCH|CACHE|^HOME$")


class Preparation:
    """Checks and reads what it can when it is made, so that a wrong config file is refused before any call."""

    def __init__(self, config: Config, path: Path) -> None:
        self._config, self._home = config, (home := path.parent)
        sizes = {name: quantity.size for name, quantity in config.inputs.items() if not quantity.kind}
        # Before the templates are read, so that an edit in between shows as one.
        self._template_files = Files(home / source for source in config.templates.values())
        self._templates = {
            target: Template(_read(home, source), sizes, source) for target, source in config.templates.items()
        }
        self._programs = {name: _program(name, home) for name, *_ in config.steps}
        self._written = [text for step in config.steps for text in step[1:]]
        self._arguments = {text: Template(self._anchored(text), sizes, "command") for text in self._written}
        self._copied = [*config.files, *filter(self._is_named_file, self._written)]
        for field, names in (("files", config.files), ("watch", config.watch)):
            for name in names:
                if not (home / name).exists():
                    raise JobError(f"{field}: there is no '{name}' in {home}")
        self._copies = Files(home / name for name in self._copied if name not in config.files_of_a_run)
        self._in_place = Files([*self._scripts(), *(home / name for name in config.watch)])
        self.digest = digest_of(self._template_files.digest, self._copies.digest, self._in_place.digest)
        self.surroundings = self._surroundings(path)
        if config.stdin and config.stdin not in [
            JSON_INPUTS,
            *config.templates,
            *config.files,
            *config.file_inputs.values(),
        ]:
            raise JobError(f"stdin: '{config.stdin}' is not under templates or files")
        used = {name for template in [*self._templates.values(), *self._arguments.values()] for name in template.used}
        if self._templates and (unused := [name for name in sizes if name not in used]):
            raise JobError(f"inputs.{unused[0]}: no template or argument holds {{{{{unused[0]}}}}}")

    def edited(self, in_place: bool = False) -> bool:
        """`in_place` asks only about the files that a run uses where they are, and not as copies."""
        if self._in_place.edited() or self.surroundings.edited():
            return True
        return not in_place and (self._template_files.edited() or self._copies.edited())

    def unwatched(self) -> dict[str, list[str]]:
        programs = [name for name, program in self._programs.items() if Path(program) not in set(self._scripts())]
        others = [*programs, "libraries", "inherited environment variables", "files that a program finds by itself"]
        return self.surroundings.unwatched() | {", ".join(others): []}

    def fill(self, folder: Path, inputs: dict[str, Array]) -> tuple[list[list[str]], Path]:
        """The commands, and the file for their standard input."""
        for name in self._copied:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if (self._home / name).is_dir():
                shutil.copytree(self._home / name, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(self._home / name, folder / name)
        # An output left from a run by hand must never pass for this call's.
        for name in self._config.files_of_a_run:
            (folder / name).unlink(missing_ok=True)
        for name, template in self._templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(template.render(inputs).encode(errors="surrogateescape"))
        (folder / JSON_INPUTS).write_bytes(orjson.dumps({name: values.tolist() for name, values in inputs.items()}))
        stdin = self._config.stdin or (None if self._templates else JSON_INPUTS)
        filled = {text: argument.render(inputs) for text, argument in self._arguments.items()}
        commands = [[self._programs[name], *(filled[text] for text in rest)] for name, *rest in self._config.steps]
        return commands, folder / stdin if stdin else Path(os.devnull)

    def _surroundings(self, config_file: Path) -> Surroundings:
        config, home, mentions = self._config, self._home, Mentions(self._home)
        for name, value in config.environment.items():
            if name.endswith("PATH") and (os.pathsep in value or name.endswith(("PYTHONPATH", "LIBRARY_PATH"))):
                mentions.add_search_path(value)
            elif not _SCRATCH_VARIABLE.search(name):
                mentions.add_argument(value)
        for text in self._written:
            mentions.add_argument(text)
        for flag, name in pairwise(self._written):
            if flag == "-m":
                mentions.add_module(name)
        templates = [home / source for source in config.templates.values()]
        whole = [*self._scripts(), *(home / name for name in [*self._copied, *config.watch])]
        files = [file for path in whole for _, file in files_below(path)]
        for file in [*templates, *filter(os.path.isfile, files)]:
            is_code = is_script(file) or any(home / config.templates[name] == file for name in self._script_templates())
            mentions.add_script(file) if is_code else mentions.add_deck(file)
        # Those of a run by hand.
        leftovers = [home / name for name in [JSON_INPUTS, *config.files_of_a_run, *config.templates]]
        return Surroundings(mentions, home, *mentions.elsewhere, counted=[config_file, *templates, *files, *leftovers])

    def _script_templates(self) -> list[str]:
        return [name for name in self._config.templates if name.lower().endswith(SCRIPTS)]

    def _scripts(self) -> Iterator[Path]:
        """Not a binary found on the PATH, which a system update changes. Data files are among the surroundings."""
        for name, program in self._programs.items():
            if os.path.dirname(name) or Path(program).parent == self._home or begins(Path(program), b"#!"):
                yield Path(program)
        for path in filter(Path.is_absolute, map(Path, map(self._anchored, self._written))):
            if os.path.isfile(path) and (path.suffix.lower() in SCRIPTS or begins(path, b"#!", b"\x7fELF")):
                yield path

    def _is_named_file(self, argument: str) -> bool:
        if argument in [*self._config.file_inputs.values(), *self._config.file_outputs.values()]:
            return False
        return is_inside(argument) and argument not in self._templates and os.path.isfile(self._home / argument)

    def _anchored(self, argument: str) -> str:
        return os.path.abspath(self._home / argument) if argument.startswith("../") else argument


def _read(home: Path, source: str) -> str:
    try:
        # Whatever its encoding and line ends, the program gets the same bytes.
        return (home / source).read_bytes().decode(errors="surrogateescape")
    except OSError as error:
        raise JobError(f"templates: cannot read '{source}': {error.strerror}") from None


def _program(name: str, home: Path) -> str:
    found = (None if os.path.dirname(name) else shutil.which(name)) or shutil.which(home / name)
    if found is None:
        raise JobError(f"command: '{name}' is not an executable file in {home} or on the PATH")
    return os.path.abspath(found)
