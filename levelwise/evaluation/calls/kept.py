"""A journal that outlives its run. A later run replays it, and notices when it takes another path."""

import hashlib
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import orjson
from pydantic import BaseModel

from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.calls.sharing import covering_keys, narrowed
from levelwise.evaluation.calls.tally import Tally
from levelwise.model.events import CallEvent, DesignEvent, IterateEvent, Report, WarningEvent
from levelwise.model.result import Result
from levelwise.numerics.arrays import Array


class Departed(Exception):
    """The replay has left the path of the earlier attempts, before paying for anything on the new one."""


class Checkpoint(BaseModel):
    """Where a replay begins. This is a stored format."""

    start: dict[str, list[float]] = {}
    """Empty for the job's own start."""
    iteration: int = 0
    calls: int = 0
    """The number of the latest call then, as its journal numbers them."""
    reports: int = 0
    warnings: list[str] = []
    retried: dict[int, int] | None = None
    """Once failures were tried again: how many of each design's first events no longer stand."""


@dataclass(frozen=True)
class PaidCall:
    service: str
    inputs: dict[str, Array]
    reply: Reply


@dataclass(frozen=True)
class Past:
    """What earlier attempts left."""

    keys: set[str] = field(default_factory=set)
    digests: list[bytes] = field(default_factory=list)
    """Of their reports, in order."""
    tally: Tally = field(default_factory=Tally)
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    best: Result | None = None
    seconds: float = 0.0
    arithmetic_seconds: float = 0.0
    """Processor time from the checkpoint to the last report, which a replay spends again."""
    retry: bool = False
    """Its failed analyses are to be run again."""


class KeptJournal(ABC):
    """For the thread that runs the job, except for `record`."""

    interruptible = False

    def __init__(self, past: Past) -> None:
        self.past, self.tally, self.checkpoint = past, past.tally, past.checkpoint
        self._keys, self._reports, self._reported = past.keys, len(past.digests), set(past.digests)
        self._not_repeated = set(past.digests[past.checkpoint.reports :])
        self._times = Counter[bytes]()
        self._began, self._arithmetic_began = time.monotonic() - past.seconds, time.thread_time()

    @property
    def replaying(self) -> bool:
        return bool(self._not_repeated)

    def follow_any_path(self) -> None:
        """From now on nothing counts as a departure. Calls that fit are still used, and no report is repeated."""
        self._not_repeated.clear()
        if self.checkpoint.retried is not None:
            self._reported |= {self._digest(event) for event in self.designs()}

    def designs(self) -> Iterator[DesignEvent]:
        """Those of a study that have ended, whole. For one number, the later stands."""
        void = Counter(self.checkpoint.retried)
        for event in self._designs():
            void[event.design] -= 1
            if void[event.design] < 0:
                yield event

    def forget_failures(self) -> None:
        """But not those of a design that converged in spite of them, whose replay would take a new path."""
        events = list(self._designs())
        outcomes = {event.design: event.outcome for event in events}
        converged = {design for design, outcome in outcomes.items() if outcome == "converged"}
        failures = {key: design for key, design in self.failures().items() if design not in converged}
        again = {*failures.values(), *(design for design, outcome in outcomes.items() if outcome == "failed")}
        void = Counter(event.design for event in events if event.design in again)
        self.checkpoint = self.checkpoint.model_copy(update={"retried": (self.checkpoint.retried or {}) | void})
        self._forget(list(failures))
        self._keys -= failures.keys()

    def recall(self, key: str) -> Reply | None:
        """Values and a Jacobian serve whether they were asked for together or apart."""
        for covering in covering_keys(key):
            if covering in self._keys:
                return narrowed(self._read(covering), key)
        point, _, asked = key.partition(":")
        if asked == "vj" and f"{point}:v" in self._keys and f"{point}:j" in self._keys:
            values = self._read(f"{point}:v")
            return replace(self._read(f"{point}:j"), outputs=values.outputs, files=values.files)
        # Earlier attempts journalled every call that led to what they reported.
        if self.replaying:
            raise Departed
        return None

    def record(self, key: str, reply: Reply, event: CallEvent) -> None:
        self._write(key, reply, event)
        self._keys.add(key)

    def report(self, event: Report) -> None:
        digest = self._digest(event)
        self._times[digest] += 1
        # The same words, said again in one run, are another report.
        digest += b"%d" % self._times[digest] if self._times[digest] > 1 else b""
        if digest in self._reported:
            self._not_repeated.discard(digest)
            self._repeat(event)
            return
        if self.replaying and isinstance(event, IterateEvent):
            raise Departed
        self._publish(event, self._reports, digest, time.thread_time() - self._arithmetic_began)
        self._reports += 1
        self._reported.add(digest)

    def go_on_from(self, start: dict[str, list[float]], iteration: int, warnings: list[str]) -> None:
        """Later replays begin here too. The last of the warnings says why, and is published."""
        now = {"iteration": iteration, "calls": self._latest_call(), "reports": self._reports}
        self.checkpoint = self.checkpoint.model_copy(update={"start": start, "warnings": warnings, **now})
        self._keep_checkpoint(WarningEvent(message=warnings[-1]))
        self._not_repeated.clear()
        self._times.clear()
        self._arithmetic_began = time.thread_time()

    def seconds(self) -> float:
        return time.monotonic() - self._began

    @abstractmethod
    def check(self) -> None: ...

    @abstractmethod
    def last_accepted(self) -> tuple[IterateEvent | None, int]:
        """The latest accepted iterate, whole, and the latest iteration of any."""

    @abstractmethod
    def earlier_calls(self) -> Iterator[PaidCall]:
        """Those before the checkpoint, newest first, and then those of the job that this one starts from."""

    def earlier_errors(self) -> dict[tuple[str, str], float]:
        """As found by the job that this one starts from, by the discipline and its own name for the output."""
        return {}

    @abstractmethod
    def failures(self) -> dict[str, int | None]:
        """The key of each failed analysis that a replay would be given, and the design that it served."""

    @abstractmethod
    def _designs(self) -> Iterator[DesignEvent]: ...

    @abstractmethod
    def _forget(self, keys: list[str]) -> None:
        """And keeps the checkpoint, in one transaction. The calls stay counted."""

    @abstractmethod
    def _read(self, key: str) -> Reply: ...

    @abstractmethod
    def _write(self, key: str, reply: Reply, event: CallEvent) -> None: ...

    @abstractmethod
    def _latest_call(self) -> int: ...

    @abstractmethod
    def _publish(self, event: Report, place: int, digest: bytes, arithmetic_seconds: float) -> None: ...

    @abstractmethod
    def _repeat(self, event: Report) -> None:
        """A report that was published before has come again."""

    @abstractmethod
    def _keep_checkpoint(self, warning: WarningEvent) -> None: ...

    def _digest(self, event: Report) -> bytes:
        """Of the path alone, so that a later version may add figures to its events and still follow the journal."""
        path: object
        if isinstance(event, IterateEvent):
            path = [event.iteration, event.accepted, event.variables]
        elif isinstance(event, WarningEvent):
            path = event.message
        elif self.checkpoint.retried is None:
            # A design that met a limit ends once more when the limit is raised.
            path = event.outcome == "limit"
        else:
            # What a search finds on a second try may also change its later designs.
            path = [self.checkpoint.retried.get(event.design), event.outcome, sorted(event.variables.items())]
        return hashlib.sha256(orjson.dumps(path if event.design is None else [event.design, path])).digest()[:12]
