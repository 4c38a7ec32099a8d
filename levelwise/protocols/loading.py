"""Finds what `levelwise discipline serve` was asked to serve."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from levelwise.errors import JobError, suggestion
from levelwise.evaluation.service import Service
from levelwise.protocols.function import Discipline, FunctionService

_PRIVATE_MODULE = "_levelwise_discipline"


def load_service(target: str) -> Service:
    """From FILE.py:OBJECT or package.module:OBJECT. Errors in the user's own code pass through."""
    place, _, name = target.rpartition(":")
    if not place or not name.isidentifier():
        raise JobError(f"expected FILE.py:OBJECT or package.module:OBJECT, not '{target}'")
    module = _from_file(Path(place)) if place.endswith(".py") else _from_package(place)
    if not hasattr(module, name):
        offered = [key for key, value in vars(module).items() if isinstance(value, Discipline)]
        raise JobError(f"{place} has no '{name}'; {suggestion(name, offered)}")
    return FunctionService(getattr(module, name))


def _from_file(path: Path) -> ModuleType:
    spec = spec_from_file_location(_PRIVATE_MODULE, path.resolve())
    if not path.is_file() or spec is None or spec.loader is None:
        raise JobError(f"there is no file {path}")
    # The file imports its neighbours as a script would. Ours are loaded already, so none can be shadowed.
    sys.path.insert(0, str(path.resolve().parent))
    sys.modules[_PRIVATE_MODULE] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _from_package(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise JobError(f"'{name}' is neither a .py file nor a module's name")
    sys.path.append(str(Path.cwd()))
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        if error.name and f"{name}.".startswith(f"{error.name}."):
            raise JobError(f"there is no module '{name}'") from None
        raise
