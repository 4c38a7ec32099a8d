"""Multidisciplinary design optimization. The names below are the whole public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from levelwise.client import ServerError
    from levelwise.client.client import Client
    from levelwise.errors import JobError
    from levelwise.files.calls import call_folder
    from levelwise.local import solve
    from levelwise.model.result import Result
    from levelwise.protocols.function import Discipline
    from levelwise.scipy.method import scipy_method

__all__ = ["Client", "Discipline", "JobError", "Result", "ServerError", "call_folder", "scipy_method", "solve"]

# Loaded on first use, so that the command line and a discipline's server import only what they need.
_HOMES = {
    "Client": "client.client",
    "Discipline": "protocols.function",
    "JobError": "errors",
    "Result": "model.result",
    "ServerError": "client",
    "call_folder": "files.calls",
    "scipy_method": "scipy.method",
    "solve": "local",
}


def __getattr__(name: str) -> Any:
    if name == "openmdao":
        return import_module("levelwise.openmdao")
    if name not in _HOMES:
        raise AttributeError(f"module 'levelwise' has no attribute '{name}'")
    return getattr(import_module(f"levelwise.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
