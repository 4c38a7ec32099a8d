"""The files that a served model is made of, found from its import statements."""

import ast
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

OUR_PACKAGES = ("levelwise", "levelwise_app", "levelwise_worker")


def source_files(target: str) -> list[Path]:
    """Of a target that has been loaded. Installed libraries are left out, unless the target is in one."""
    place = target if os.path.isfile(target) else target.rpartition(":")[0]
    if os.path.isfile(place):
        files, package = [Path(place).resolve()], ""
    else:
        file, package = getattr(sys.modules.get(place), "__file__", None), place.partition(".")[0]
        files = [Path(file)] if file else []
    # The list grows as it is read.
    for path in files:
        files += [found for found in dict.fromkeys(_imported_by(path, package)) if found not in files]
    return files


def is_library(place: str) -> bool:
    return place.startswith(_libraries())


@cache
def _libraries() -> tuple[str, ...]:
    return *site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")


def _imported_by(path: Path, package: str) -> Iterator[Path]:
    nodes: Iterable[ast.AST] = ()
    with suppress(OSError, SyntaxError, ValueError):
        nodes = ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ()
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            parent = (getattr(node, "module", None) or "").split(".")
            for alias in node.names:
                parts = [part for part in (*parent, *alias.name.split(".")) if part]
                if level := getattr(node, "level", 0):
                    yield from _below(path.parents[min(level, len(path.parents)) - 1], parts)
                else:
                    yield from _absolute(parts, package)


def _absolute(parts: list[str], package: str) -> Iterator[Path]:
    with suppress(ImportError, ValueError):
        if parts[0] in OUR_PACKAGES or not (spec := find_spec(parts[0])):
            return
        origin = [spec.origin] if spec.has_location and spec.origin else []
        folders = list(spec.submodule_search_locations or ())
        if parts[0] == package or not any(map(is_library, origin + folders)):
            yield from map(Path, origin)
            for folder in folders:
                yield from _below(Path(folder), parts[1:])


def _below(folder: Path, parts: list[str]) -> Iterator[Path]:
    for part in parts:
        yield from filter(Path.is_file, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder /= part
