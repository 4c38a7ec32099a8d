"""A folder of files that are named by their content, with a subfolder for each job that holds some.

Jobs that hold the same file share it by a hard link, so it leaves the disk with its last holder. Several processes
may use one depot. Nothing here reads a file whole.
"""

import hashlib
import os
import re
import secrets
import shutil
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from levelwise.errors import DisciplineError
from levelwise.model.files import File

FOLDER_VARIABLE, LIMIT_VARIABLE = "LEVELWISE_FILES_DIR", "LEVELWISE_MAX_FILE_BYTES"
LARGEST_FILE = 64 * 2**30
CHUNK = 2**20
# Left for the store's log, which may be on the same disk.
SPARE_BYTES = 16 * 2**20
ABANDONED_SECONDS = 30 * 86400.0
STALE_SECONDS = 600.0
NO_JOB, MOST_WITHOUT_JOB = "no-job", 32
# A depot with this file is in a server's data directory, and that server clears it.
KEEPER = "name"

_HOLDER = re.compile(r"[0-9a-f]{16}|[0-9a-f]{32}")


class CannotKeep(DisciplineError):
    """The file is too large, or the disk is full or refuses it."""


class Mismatch(DisciplineError):
    """What arrived is not the file that was promised."""


def machine_depot() -> Path:
    """All of a user's discipline servers on one machine share it, so that a file is sent there once."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "levelwise", "files")
    return Path(os.environ.get(FOLDER_VARIABLE) or cache).expanduser().absolute()


def clear_abandoned(depot: Path) -> None:
    """For jobs whose deletion this machine never heard of."""
    with suppress(OSError):
        for folder in () if (depot / KEEPER).exists() else list(depot.iterdir()):
            if _HOLDER.fullmatch(folder.name) and time.time() - folder.stat().st_mtime > ABANDONED_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)


def largest_file() -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text := os.environ.get(LIMIT_VARIABLE, "").strip() or str(LARGEST_FILE)):
        raise CannotKeep(f"{LIMIT_VARIABLE} must be a whole number, not {text!r:.40}")
    return int(text)


class Draft:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._hash, self.size = file, hashlib.sha256(), 0

    def write(self, chunk: bytes) -> None:
        self._file.write(chunk)
        self._hash.update(chunk)
        self.size += len(chunk)

    def sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())

    @property
    def sha256(self) -> str:
        return self._hash.hexdigest()


class Holding:
    """One job's files in a depot."""

    def __init__(self, depot: Path, job: str) -> None:
        name = job if _HOLDER.fullmatch(job) else hashlib.sha256(job.encode()).hexdigest()[:32] if job else NO_JOB
        self._depot, self.folder = depot, depot / name

    def find(self, digest: str) -> Path | None:
        """If only another job holds it, this one does too from now on."""
        if (own := self.folder / digest).is_file():
            return own
        for other in self._links(digest):
            with suppress(OSError):
                self._create()
                os.link(other, own)
            return own if own.is_file() else other
        return None

    def has(self, file: File) -> bool:
        with suppress(OSError):
            return (path := self.find(file["sha256"])) is not None and path.stat().st_size == file["size"]
        return False

    def add(self, path: Path, name: str) -> File:
        """A copy, since its maker may write to it again."""
        with path.open("rb") as source, self.receiving(name, os.fstat(source.fileno()).st_size) as draft:
            while chunk := source.read(CHUNK):
                draft.write(chunk)
        return File(name=name, size=draft.size, sha256=draft.sha256)

    def take(self, file: File, chunks: Iterable[bytes]) -> None:
        with self.receiving(file["name"], file["size"], file["sha256"]) as draft:
            for chunk in chunks:
                draft.write(chunk)

    @contextmanager
    def receiving(self, name: str, size: int, digest: str | None = None) -> Iterator[Draft]:
        """The file ends up whole and on the disk, or not at all."""
        if size > (limit := largest_file()):
            raise CannotKeep(f"the file {name} has {size:,} bytes, and {LIMIT_VARIABLE} allows {limit:,}")
        path = self.folder / f"{secrets.token_hex(8)}.part"
        try:
            self._create()
            if (free := shutil.disk_usage(self.folder).free) < size + SPARE_BYTES:
                raise CannotKeep(
                    f"the disk of {self._depot} is too full for the file {name}: it has {size:,} bytes, "
                    f"and {free:,} are free"
                )
            with path.open("xb") as target:
                yield (draft := Draft(target))
                draft.sync()
            if digest not in (None, draft.sha256):
                raise Mismatch(f"the file {name} arrived damaged")
            path.replace(self.folder / draft.sha256)
        except OSError as error:
            raise CannotKeep(f"the file {name} cannot be kept in {self._depot}: {error.strerror or error}") from None
        finally:
            with suppress(OSError):
                path.unlink()
        if self.folder.name == NO_JOB:
            with suppress(OSError):
                self.release([old.name for old in sorted(self._held(), key=os.path.getmtime)[:-MOST_WITHOUT_JOB]])

    def read(self, digest: str) -> Iterator[bytes]:
        """A damaged file is removed before its last chunk is given. The reader must check what it got."""
        try:
            source = path.open("rb") if (path := self.find(digest)) else None
        except FileNotFoundError:
            source = None
        if source is None:
            return
        with source:
            seen = hashlib.sha256(chunk := source.read(CHUNK))
            while following := source.read(CHUNK):
                yield chunk
                seen.update(chunk := following)
        for link in list(self._links(digest)) if seen.hexdigest() != digest else ():
            link.unlink(missing_ok=True)
        yield chunk

    def is_sound(self, file: File) -> bool:
        return sum(map(len, self.read(file["sha256"]))) == file["size"] and self.has(file)

    def copy(self, file: File, target: Path) -> bool:
        """False if it is missing or damaged. May raise OSError."""
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        with target.open("xb") as copy:
            size = sum(copy.write(chunk) for chunk in self.read(file["sha256"]))
        return size == file["size"] and self.has(file)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder, on a disk that is meant for large files."""
        folder = self.folder / f"{secrets.token_hex(8)}.call"
        try:
            self._create()
            folder.mkdir()
        except OSError as error:
            raise CannotKeep(f"no folder can be made in {self._depot}: {error.strerror}") from None
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def release(self, digests: Collection[str]) -> None:
        for path in self._held():
            if path.name in digests:
                with suppress(OSError):
                    path.unlink()

    def release_all_but(self, digests: Collection[str]) -> None:
        """Also what a killed process has left half written. But one of those that stay may be arriving just now."""
        for path in self._held():
            with suppress(OSError):
                is_arriving = digests and path.suffix == ".part" and time.time() - path.stat().st_mtime < STALE_SECONDS
                if path.name not in digests and not is_arriving:
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
        with suppress(OSError):
            self.folder.rmdir()

    def _held(self) -> list[Path]:
        try:
            return list(self.folder.iterdir())
        except OSError:
            return []

    def _links(self, digest: str) -> Iterator[Path]:
        with suppress(OSError):
            yield from filter(os.path.isfile, (holder / digest for holder in self._depot.iterdir()))

    def _create(self) -> None:
        self._depot.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder.mkdir(mode=0o700, exist_ok=True)
