"""Bulky replies, vectors and results leave the store's memory for a shelf: a folder on the disk of a `levelwise serve`.

They come and go through the store, so a worker needs no other connection and no shared disk.
"""

import errno
import hashlib
import os
import re
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

import redis

from levelwise_worker.store.connection import Script, receive
from levelwise_worker.store.errors import ShelfUnavailable

# Both are as in lua/common.lua.
BULKY_BYTES = 16384
# What stands in the store in place of a value begins with this byte. No record does.
SHELVED = b"\0"
# Time for its server to restart.
FETCH_SECONDS = 30
ASK_AGAIN_SECONDS = 5.0
# Left for the store's log, which may be on the same disk.
SPARE_BYTES = 16 * 2**20

_REQUEST = re.compile(rb"(lw:fetched:[0-9a-f]{16}) ([0-9a-f]{16}) ([0-9a-f]{32})")


class Shelves:
    """Reading from whichever shelf has a value."""

    def __init__(self, client: redis.Redis) -> None:
        self._client, self._run = client, Script(client, "shelf")

    def value(self, stored: bytes) -> bytes:
        if not stored.startswith(SHELVED):
            return stored
        shelf, job_id, file = stored[1:].decode().split()
        answers, deadline = f"lw:fetched:{secrets.token_hex(8)}", time.monotonic() + FETCH_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            self._run("send", f"lw:shelf:{shelf}:wanted", f"{answers} {job_id} {file}", FETCH_SECONDS)
            if (value := receive(self._client, answers, min(left, ASK_AGAIN_SECONDS))) is None:
                continue
            if _file_name(value) != file:
                raise ShelfUnavailable(f"the file shelf/{job_id}/{file} in the data directory is missing or damaged")
            return value
        raise ShelfUnavailable(
            f"large values of job {job_id} are in the data directory of a `levelwise serve` that does not answer; "
            f"start it on the one whose file shelf/name says {shelf}"
        )


class Shelf:
    """The keeper's side. A file is named by the digest of what it holds. Methods may raise OSError."""

    def __init__(self, client: redis.Redis, data_dir: Path) -> None:
        self._client, self._run, self._folder = client, Script(client, "shelf"), data_dir.resolve() / "shelf"
        self._name: str | None = None

    def take_one(self) -> bool:
        """False if nothing waits."""
        if (waiting := self._run("next")) is None:
            return False
        job_id, part, field, value = waiting
        if not re.fullmatch(rb"[0-9a-f]{16}", job_id):
            raise OSError(f"the store names a job {job_id!r:.80}")
        name = self.name or self._create()
        path = self._folder / job_id.decode() / _file_name(value)
        if not path.parent.exists():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            _sync(self._folder)
        if not path.exists():
            if shutil.disk_usage(self._folder).free < len(value) + SPARE_BYTES:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._folder))
            _write(path, value)
        self._run(
            "shelved", name, job_id, part, field, path.name, hashlib.sha1(value, usedforsecurity=False).hexdigest()
        )
        return True

    def clear_deleted(self) -> None:
        while self.name and (job_id := self._run("deleted", self.name)):
            if re.fullmatch(rb"[0-9a-f]{16}", job_id):
                with suppress(FileNotFoundError):
                    shutil.rmtree(self._folder / job_id.decode())
            self._run("cleared", self.name, job_id)

    def answer_one(self, seconds: float) -> None:
        """Waits so long for a request."""
        if not self.name:
            time.sleep(seconds)
            return
        if request := _REQUEST.fullmatch(receive(self._client, f"lw:shelf:{self.name}:wanted", seconds) or b""):
            answers, job_id, file = (part.decode() for part in request.groups())
            try:
                value = (self._folder / job_id / file).read_bytes()
            except FileNotFoundError:
                value = b""
            self._run("send", answers, value, FETCH_SECONDS)

    @property
    def name(self) -> str | None:
        """None until something has been shelved."""
        if self._name is None:
            with suppress(FileNotFoundError):
                self._name = (self._folder / "name").read_text().strip()
        return self._name

    def _create(self) -> str:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _sync(self._folder.parent)
        _write(self._folder / "name", secrets.token_hex(8).encode())
        assert self.name
        return self.name


def _file_name(value: bytes) -> str:
    return hashlib.sha256(value).hexdigest()[:32]


def _write(path: Path, data: bytes) -> None:
    """Whole and on the disk, or not at all. If another server that shares the folder was first, its file stays."""
    draft = path.with_name(f"{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if not path.exists():
            draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
