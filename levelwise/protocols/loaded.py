"""A model that is loaded once from files, which may then be edited."""

import logging
import os
import sys
from collections.abc import Callable, Container
from copy import copy
from pathlib import Path

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.service import Reply, Request, Service
from levelwise.protocols.fingerprints import Files, Watched, digest_of
from levelwise.protocols.function import FunctionService
from levelwise.protocols.mentions import Mentions, is_installed
from levelwise.protocols.sources import source_files
from levelwise.protocols.surroundings import Surroundings

log = logging.getLogger(__name__)

_read_before: dict[Path, Files] = {}


class Loaded(Watched):
    def __init__(self, service: FunctionService, target: str) -> None:
        sources = source_files(target)
        _read_before.update(
            {path: Files([path]) for path in sources if path not in _read_before and not is_installed(path)}
        )
        self._files, self._warned, self._service = Files(sources), False, service
        mentions = Mentions(home := sources[0].parent if sources else Path.cwd())
        mentions.add_search_path(os.getcwd())
        for path in sources:
            mentions.add_script(path, imported=True)
        self._surroundings = Surroundings(mentions, home, os.path.basename(target), counted=sources)
        marks = {"fingerprint": self._files.digest, "surroundings": self._surroundings.digest}
        self.description = service.description = service.description.model_copy(update=marks)
        self.concurrency, self.is_whole_model = service.concurrency, service.is_whole_model
        self._serves_edit, self._successor = "", self

    @classmethod
    def by(cls, load: Callable[[], Service], target: str) -> Service:
        """Counts the target's name and file, the user's modules that it imports, and the files that those name."""
        _forget_edited_modules()
        service = load()
        return cls(service, target) if isinstance(service, FunctionService) else service

    def only(self, inputs: Container[str], outputs: Container[str]) -> "Loaded":
        part = copy(self)
        part._service = self._service.only(inputs, outputs)
        part.description = part._service.description
        return part

    def current(self) -> "Loaded":
        """Its data may have been read at the start or at each call, so after an edit it is neither old nor new."""
        if not (edit := self._edit()):
            return self
        if self._successor._serves_edit != edit:
            successor, mixed = copy(self), {"surroundings": digest_of(self._surroundings.digest, edit)}
            successor._serves_edit, successor.description = edit, self.description.model_copy(update=mixed)
            self._successor = successor
        return self._successor

    def unwatched(self) -> dict[str, list[str]]:
        return self._surroundings.unwatched() | {"installed libraries and environment variables": []}

    def call(self, request: Request) -> Reply:
        if not self._warned and self._files.edited():
            self._warned = True
            log.warning("A file of this discipline was edited. The code as it was is served until a restart.")
        self._refuse_edit()
        with self._surroundings.running() as went_all_the_way:
            reply = self._service.call(request)
            if reply.outputs is not None:
                went_all_the_way()
        self._refuse_edit()
        return reply

    def _edit(self) -> str:
        """Python's own files are read once."""
        paths = [path for path in self._surroundings.edited() if path.suffix != ".py"]
        return Files(paths).digest if paths else ""

    def _refuse_edit(self) -> None:
        if not self.ignores_edits and self._edit() != self._serves_edit:
            raise DisciplineError("a file that it names was edited; bring the old one back, or start a new job")


def _forget_edited_modules() -> None:
    """Or a second `solve()` in one process would run the old code under the new code's fingerprint."""
    if any(files.edited() for files in _read_before.values()):
        for name, module in list(sys.modules.items()):
            if name != "__main__" and Path(str(getattr(module, "__file__", ""))) in _read_before:
                del sys.modules[name]
        _read_before.clear()
