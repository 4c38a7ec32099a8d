"""Which files a job still needs, so that its use of disk does not grow with its calls.

It keeps those that a call is reading, each discipline's first and latest, and those of each design's best point. One
that is needed after all is made again, and the new file then stands in for it.
"""

import threading
from collections import Counter, OrderedDict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from levelwise.evaluation.calls.service import Request
from levelwise.formulation.block import Block
from levelwise.model.files import File, Files

# A discipline's latest files are kept for so many rounds of differences, and so many for each call in flight.
ROUNDS_KEPT, KEPT_PER_SLOT = 2, 2


class Storage(Protocol):
    """Wherever a job's files lie. Its methods may wait for other machines."""

    def has(self, file: File) -> bool:
        """If so, the file stays for this job, even if another job made it."""

    def release(self, digests: Collection[str]) -> None: ...

    def release_all_but(self, digests: Collection[str]) -> None: ...


@dataclass(frozen=True)
class Origin:
    block: Block
    request: Request
    files: Files


class Custody:
    """Files go by the digests that they had when they were first made, as in the journal's keys."""

    def __init__(self, storage: Storage | None, concurrency: int) -> None:
        self.storage, self._concurrency = storage, concurrency
        self.origins: dict[str, Origin] = {}
        self.remakes = Counter[str]()
        """By point."""
        self._stand_ins: dict[str, File] = {}
        self._holds, self._spare, self._lock = Counter[str](), set[str](), threading.Lock()
        self._latest: dict[tuple[str, str], OrderedDict[str, None]] = {}
        self._best: dict[int | None, list[str]] = {}

    def note(self, block: Block, request: Request, files: Files) -> None:
        """For each reply that is asked for, whether it is new or known."""
        room = ROUNDS_KEPT * (len(block.columns) + 1) + KEPT_PER_SLOT * self._concurrency
        for output, file in files.items():
            latest = self._latest.setdefault((block.name, output), OrderedDict())
            if (digest := file["sha256"]) not in self.origins:
                self.origins[digest] = Origin(block, Request(request.inputs, files=request.files), files)
            # Searches and assessments come back to the start.
            if not latest:
                self._hold([digest])
            if digest not in latest:
                self._hold([digest])
            latest[digest] = None
            latest.move_to_end(digest)
            while len(latest) > room:
                self._let_go([latest.popitem(last=False)[0]])

    @contextmanager
    def reading(self, files: Iterable[File]) -> Iterator[None]:
        self._hold(digests := [file["sha256"] for file in files])
        try:
            yield
        finally:
            self._let_go(digests)

    def keep(self, design: int | None, files: Iterable[File]) -> None:
        """In place of what was kept for that design before."""
        self._hold(digests := [file["sha256"] for file in files])
        self._let_go(self._best.pop(design, []))
        if digests:
            self._best[design] = digests

    def replace(self, first: Files, remade: Files) -> None:
        # Those of them that nothing holds are spare again.
        with self.reading(first.values()):
            self._stand_ins |= {file["sha256"]: remade[output] for output, file in first.items()}

    def current(self, files: Files) -> Files:
        return {name: self._stand_ins.get(file["sha256"], file) for name, file in files.items()}

    def release_spare(self) -> None:
        """From the thread of a real call, and so never while a replay may still come to need a file."""
        with self._lock:
            spare, self._spare = self._spare, set()
        if spare and self.storage:
            self.storage.release({self._stand_ins[one]["sha256"] if one in self._stand_ins else one for one in spare})

    def _hold(self, digests: list[str]) -> None:
        with self._lock:
            self._holds.update(digests)
            self._spare.difference_update(digests)

    def _let_go(self, digests: list[str]) -> None:
        with self._lock:
            for digest in digests:
                self._holds[digest] -= 1
                if not self._holds[digest]:
                    del self._holds[digest]
                    self._spare.add(digest)
