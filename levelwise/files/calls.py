"""How a call on this machine gets its files, and leaves those that it has made."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

from levelwise.evaluation.calls.service import FilesLost, Reply, Request, Service
from levelwise.files.depot import CannotKeep, Holding, machine_depot
from levelwise.model.files import File, checked_name

_folder = ContextVar[Path | None]("call_folder", default=None)


class NotMade(Exception):
    """An output file is not there, so the analysis has failed."""


def call_folder() -> Path:
    """Where a discipline's function writes its file outputs. It is empty, and is removed after the call."""
    return _folder.get() or Path(tempfile.mkdtemp(prefix="levelwise-call-"))


def holding_of(request: Request) -> Holding:
    return request.holding or Holding(machine_depot(), "")


def place_inputs(request: Request, paths: Mapping[str, Path]) -> None:
    """Each call gets copies of its own, since a program may write to what it reads."""
    for name, path in paths.items():
        try:
            if not holding_of(request).copy(request.files[name], path):
                raise FilesLost(name)
        except OSError as error:
            raise CannotKeep(f"the file for input '{name}' cannot be written to {path}: {error.strerror}") from None


def kept_output(request: Request, output: str, path: object, name: str | None = None) -> File:
    if not isinstance(path, str | os.PathLike):
        raise NotMade(f"output '{output}' is a file, so return its path, not {path!r:.60}")
    if not os.path.isfile(path):
        raise NotMade(f"output '{output}': there is no file {name or path}")
    try:
        return holding_of(request).add(Path(path), checked_name(name or Path(path).name))
    except (OSError, ValueError) as error:
        raise NotMade(f"output '{output}': {error}") from None


@contextmanager
def paths_for_function(request: Request) -> Iterator[dict[str, Path]]:
    """Its file inputs, each under its maker's name for it. Within this, `call_folder` is the call's."""
    with holding_of(request).scratch() as folder:
        names = {own: Path(file["name"]).name for own, file in request.files.items()}
        place_inputs(request, paths := {own: folder / str(k) / name for k, (own, name) in enumerate(names.items())})
        (folder / "outputs").mkdir()
        before = _folder.set(folder / "outputs")
        try:
            yield paths
        finally:
            _folder.reset(before)


class HoldingService:
    """A service in this process, whose files are in one holding."""

    def __init__(self, service: Service, holding: Holding) -> None:
        self.description, self.concurrency = service.description, service.concurrency
        self._service, self._holding = service, holding

    def call(self, request: Request) -> Reply:
        return self._service.call(replace(request, holding=self._holding))
