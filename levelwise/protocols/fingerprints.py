"""Digests of the files that make up a discipline, so that an edit is noticed and old results are not mixed with new."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from stat import S_ISREG

from levelwise.evaluation.calls.records import point_key, request_point
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.model.description import Description

OUR_FOLDERS = {"__pycache__", ".git", ".levelwise", ".levelwise-calls"}


class Files:
    """As they were when this was made. Their places are left out of the digest, so that replicas can agree."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._paths = list(paths)
        self._stamps = self._stamped()
        self.digest = self._digested()

    def edited(self) -> bool:
        """Reads the files only if one was touched."""
        if (stamps := self._stamped()) == self._stamps:
            return False
        if self._digested() != self.digest:
            return True
        self._stamps = stamps
        return False

    def _each(self) -> Iterator[tuple[str, Path]]:
        return (entry for path in self._paths for entry in files_below(path))

    def _stamped(self) -> list[object]:
        return [stamp_of(path) for _, path in self._each()]

    def _digested(self) -> str:
        return digest_of(*(part for name, path in self._each() for part in (name, _content(path))))


def files_below(path: Path) -> Iterator[tuple[str, Path]]:
    """The path itself, and each file below it with its relative name, but not what levelwise keeps there."""
    yield "", path
    for folder, folders, names in os.walk(path, followlinks=True):
        stores = {name for name in folders if os.path.exists(Path(folder, name, "store", "owner.lock"))}
        folders[:] = sorted(set(folders) - OUR_FOLDERS - stores)
        yield from ((str(Path(folder, name).relative_to(path)), Path(folder, name)) for name in sorted(names))


def stamp_of(path: Path) -> object:
    with suppress(OSError):
        if S_ISREG((stat := path.stat()).st_mode):
            return stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    return None


def digest_of(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode(errors="surrogateescape")).hexdigest()[:32]


def request_digest(request: Request) -> str:
    asked = f"{request.values} {request.jacobian}"
    return digest_of(request_point(asked, request), "" if request.weights is None else point_key("", request.weights))


def _content(path: Path) -> str:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


class Watched(ABC):
    """A service that is made of files."""

    description: Description
    concurrency: int
    ignores_edits = False
    """Its user vouches that no edit changes the results."""

    @abstractmethod
    def call(self, request: Request) -> Reply: ...

    @abstractmethod
    def current(self) -> "Watched":
        """Itself, or what its files define now that they are edited. Raises DisciplineError if they are wrong."""

    @abstractmethod
    def unwatched(self) -> dict[str, list[str]]:
        """What might change its results unnoticed: each kind in words, with its paths if it has any."""
