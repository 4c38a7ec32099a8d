"""The one way to call a discipline. Nothing is paid for twice, and everything paid for is journalled."""

import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.cache import ReplyCache
from levelwise.evaluation.calls.custody import Custody, Storage
from levelwise.evaluation.calls.journal import Journal
from levelwise.evaluation.calls.records import call_key, point_key, request_point
from levelwise.evaluation.calls.scheduler import Exhausted, Scheduler, Signal
from levelwise.evaluation.calls.service import FilesLost, Reply, Request, Service
from levelwise.formulation.block import Block
from levelwise.model.events import CallEvent, WarningEvent
from levelwise.model.files import File
from levelwise.model.options import Options

LONGEST_FAILURE = 2000
# A discipline may word its warning anew at each point.
MOST_WARNINGS = 20


class LimitReached(Exhausted):
    def __init__(self, option: str, limit: float) -> None:
        super().__init__(f"Stopped at {option} = {limit:g}; resume or rerun with a higher limit to go on.")
        self.option = option


class NotInJournal(Exception):
    """A branch that may only replay wants a new call."""


@dataclass(frozen=True)
class _Call:
    block: Block
    point: str
    request: Request

    @cached_property
    def key(self) -> str:
        return call_key(self.point, self.request)

    @property
    def kinds(self) -> list[str]:
        request = self.request
        asked = {"values": request.values, "jacobians": request.jacobian, "hessians": request.weights is not None}
        return [kind for kind, wanted in asked.items() if wanted]


class Gateway:
    def __init__(
        self,
        services: Mapping[str, Service],
        journal: Journal,
        options: Options,
        overlap: bool = True,
        storage: Storage | None = None,
    ):
        self.iteration = 0
        self.kept_back = 0
        """Calls of `max_calls` that are not to be spent yet."""
        self.counts = journal.tally.paid
        self.warnings: list[str] = []
        """Those that came with replies, over all branches."""
        self._services, self._journal, self._options = services, journal, options
        self._cache = ReplyCache()
        self._flying: dict[str, _Call] = {}
        self._awaited: dict[str, Signal] = {}
        """By point: set when the branch that is paying for it has the reply."""
        self._design: int | None = None
        self._may_call = True
        self._seen: dict[str, bool] | None = None
        """The points that a branch has asked for, and whether with a Jacobian."""
        self._users_float_errors = np.geterr()
        capacity = {name: service.concurrency for name, service in services.items()}
        self.scheduler = Scheduler(capacity, journal.check, journal.interruptible, overlap)
        self.files = Custody(storage, self.scheduler.concurrency)

    def branch(self, design: int | None, may_call: bool = True) -> "Gateway":
        """For one design of a study. Branches share their calls, limits and scheduler."""
        branch = copy(self)
        branch.iteration, branch._seen = 0, {}
        branch._design, branch._may_call = design, may_call
        return branch

    def ask(self, requests: Sequence[tuple[Block, Request]]) -> list[Reply]:
        """All that is known at each point, after calling together for whatever was missing."""
        wanted = [_Call(block, request_point(block.service, request), request) for block, request in requests]
        while others := [self._awaited[call.point] for call in wanted if call.point in self._awaited]:
            self.scheduler.wait(others[0])
        replies = [self._known(call) for call in wanted]
        missing = [self._missing(call, known) for call, known in zip(wanted, replies, strict=True)]
        calls: dict[str, _Call] = {}
        for call in filter(None, missing):
            calls.setdefault(call.key, call)
        fresh = dict(zip(calls, self._make(list(calls.values())), strict=True))
        for index, made in enumerate(missing):
            if made is not None and fresh[made.key].lost:
                replies[index] = fresh[made.key]
            elif made is not None:
                replies[index] = self._remember(made, replies[index], fresh[made.key])
                self._warn(made.block.listed or made.block.name, fresh[made.key])
        for call, reply in zip(wanted, replies, strict=True):
            if reply.files:
                self.files.note(call.block, call.request, reply.files)
        if self._seen is not None:
            for call in wanted:
                self._seen[call.point] = call.request.jacobian or self._seen.get(call.point, False)
        return replies

    def ask_again(self, block: Block, request: Request) -> tuple[Reply, bool]:
        """Another run at a point, for the sake of its files; and whether it was tried now, and not in the journal."""
        point = request_point(block.service, request)
        if point in self._awaited:
            # Another design may be making the same files.
            self.scheduler.wait(self._awaited[point])
            return Reply(), False
        call = _Call(block, point, replace(request, again=self.files.remakes[point] + 1))
        recalled = self._journal.recall(call.key)
        if not (reply := recalled or self._make([call])[0]).lost:
            self.files.remakes[point] += 1
        return reply, recalled is None

    def keep_files(self, files: Iterable[File]) -> None:
        """For this design, in place of those that it had."""
        self.files.keep(self._design, files)

    def peek(self, block: Block, request: Request) -> Reply:
        """What is known at a point, without calling. What other branches know depends on timing, and is left out."""
        known = self._known(call := _Call(block, request_point(block.service, request), request))
        if self._seen is None or self._seen.get(call.point):
            return known
        return replace(known, jacobian=None) if call.point in self._seen else Reply()

    def concurrency(self, block: Block) -> int:
        """How many of its calls run at once."""
        return min(self._services[block.service].concurrency, self.scheduler.concurrency)

    def close(self) -> None:
        self.scheduler.close()

    def _known(self, call: _Call) -> Reply:
        known = self._cache.get(call.point) or Reply()
        if call.request.weights is None or (curved := self._cache.get(self._hessian_key(call))) is None:
            return known
        return replace(known, hessian=curved.hessian, failure=known.failure or curved.failure)

    def _missing(self, call: _Call, known: Reply) -> _Call | None:
        request = call.request
        needed = replace(
            request,
            values=known.outputs is None,
            jacobian=request.jacobian and known.jacobian is None,
            weights=request.weights if known.hessian is None else None,
        )
        missing = replace(call, request=needed)
        return missing if missing.kinds and known.failure is None else None

    def _remember(self, call: _Call, known: Reply, fresh: Reply) -> Reply:
        outputs = known.outputs if fresh.outputs is None else fresh.outputs
        jacobian = known.jacobian if fresh.jacobian is None else fresh.jacobian
        only_hessian = call.kinds == ["hessians"]
        files = known.files if fresh.outputs is None else fresh.files
        self._cache.put(
            call.point, Reply(outputs, jacobian, failure=None if only_hessian else fresh.failure, files=files)
        )
        if call.request.weights is not None:
            self._cache.put(self._hessian_key(call), Reply(hessian=fresh.hessian, failure=fresh.failure))
        hessian = known.hessian if fresh.hessian is None else fresh.hessian
        return Reply(outputs, jacobian, hessian, fresh.failure, files=files)

    def _warn(self, name: str, reply: Reply) -> None:
        for message in (f"Discipline '{name}': {words}" for words in reply.warnings):
            if message not in self.warnings and len(self.warnings) < MOST_WARNINGS:
                self.warnings.append(message)
                self._journal.report(WarningEvent(message=message, discipline=name))

    @staticmethod
    def _hessian_key(call: _Call) -> str:
        return call.point + point_key("", call.request.weights or {})

    def _make(self, calls: list[_Call]) -> list[Reply]:
        answered = {call.key: reply for call in calls if (reply := self._journal.recall(call.key)) is not None}
        unanswered = {call.key: call for call in calls if call.key not in answered}
        if unanswered:
            self._pay(unanswered, answered)
        return [answered[call.key] for call in calls]

    def _pay(self, unanswered: dict[str, _Call], answered: dict[str, Reply]) -> None:
        if not self._may_call:
            raise NotInJournal
        self._check_calls(list(unanswered.values()))
        self._check_time()
        firsts = {call.block: call for call in reversed(unanswered.values())}
        tasks = [
            (call.block.service, partial(self._call, call, answered, call is firsts[call.block]))
            for call in unanswered.values()
        ]
        self._flying |= unanswered
        self._awaited |= dict.fromkeys((call.point for call in unanswered.values()), paid := Signal())
        try:
            self.scheduler.submit(tasks)
        finally:
            self.scheduler.set(paid)
            for call in unanswered.values():
                del self._flying[call.key]
                self._awaited.pop(call.point, None)
                if call.key in answered and not answered[call.key].lost:
                    self._journal.tally.add(call.block.listed or call.block.name, call.kinds, answered[call.key].reused)

    def _call(self, call: _Call, answered: dict[str, Reply], first_of_block: bool) -> None:
        # A point that is begun is measured whole, but a batch of probes may take days and must heed the clock.
        if not first_of_block:
            self._check_time()
        self.files.release_spare()
        request, began = call.request, time.perf_counter()
        if request.files:
            request = replace(request, files=self.files.current(request.files))
        try:
            with np.errstate(**self._users_float_errors):
                reply = self._services[call.block.service].call(request)
        except FilesLost as error:
            answered[call.key] = Reply(lost=error.inputs)
            return
        except DisciplineError as error:
            raise DisciplineError(f"Discipline '{call.block.name}': {error}") from error
        if reply.failure is not None:
            words = reply.failure[:LONGEST_FAILURE].encode(errors="replace").decode()
            reply = replace(reply, failure=words or "the analysis failed")
        event = CallEvent.model_construct(
            discipline=call.block.listed or call.block.name,
            iteration=self.iteration,
            inputs={name: values.tolist() for name, values in request.inputs.items()},
            outputs={name: values.tolist() for name, values in (reply.outputs or {}).items()},
            values=request.values,
            jacobian=request.jacobian,
            hessian=request.weights is not None,
            seconds=time.perf_counter() - began,
            failure=reply.failure,
            reused=reply.reused,
            design=self._design,
            omitted=[],
            omitted_outputs=[],
        )
        self._journal.record(call.key, reply, event)
        answered[call.key] = reply

    def _check_calls(self, calls: list[_Call]) -> None:
        if (limit := self._options.max_calls) is None:
            return
        promised = sum(len(call.kinds) for call in [*self._flying.values(), *calls])
        if self._journal.tally.total_paid + promised > limit - self.kept_back:
            raise LimitReached("max_calls", limit)

    def _check_time(self) -> None:
        limit = self._options.max_seconds
        if limit is not None and self._journal.seconds() > limit:
            raise LimitReached("max_seconds", limit)
