"""A registered discipline as a Service: any protocol, with replicas, retries and a watch on its description."""

import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from urllib.parse import SplitResult

from pydantic import ValidationError

from levelwise.errors import DisciplineError, JobError, suggestion
from levelwise.evaluation.calls.service import FilesLost, Reply, Request
from levelwise.model.description import Description
from levelwise.model.fields import explain
from levelwise.model.registration import Registration
from levelwise.protocols.guard import AddressRefused, Guard
from levelwise.protocols.json_http import Garbage
from levelwise.protocols.link import Link, Redactor, Unreachable, changed
from levelwise.protocols.native.claims import Caller, Claim
from levelwise.protocols.native.client import NativeLink
from levelwise.protocols.native.courier import Courier
from levelwise.protocols.replies import MalformedReply
from levelwise.protocols.retries import LocalSlots, Retrier, Slot, Trouble
from levelwise.protocols.umbridge import UmBridgeLink

# A reply that does not fit is most likely a bug, and each retry runs the analysis again.
MALFORMED_PATIENCE = 5.0
# Behind a proxy, a restart breaks no connection. So a description is trusted only for this many times
# the time it took to read, which keeps the cost of rereading to 1%.
TRUST_FACTOR = 100
LONGEST_TRUST = 10.0
MOST_DESCRIBED_AT_ONCE = 32
# Behind UM-Bridge's load balancer, each question may wait in a cluster's queue. A client gives up after 120 s.
DESCRIBE_SECONDS, QUEUED_DESCRIBE_SECONDS = 10.0, 100.0
BRIEF_SECONDS, DOWNLOAD_SECONDS = 5.0, 120.0
# Running a quicker call twice costs less than asking every replica for it first.
QUICK_SECONDS = 0.25


class Busy(DisciplineError):
    """No description could be read, but a server is there: it may be in the middle of an analysis."""


def describe(registration: Registration, guard: Guard, timeout: float | None = None) -> Description:
    """Asks every URL once. Those that are down are passed over, if one answers; those that answer must agree."""
    if timeout is None:
        queued = registration.protocol == "umbridge"
        timeout = max(min(registration.timeout, QUEUED_DESCRIBE_SECONDS) * queued, DESCRIBE_SECONDS)
    addresses, redact, deadline = registration.addresses, Redactor(registration), time.monotonic() + timeout

    def ask(url: str) -> Description | Trouble:
        try:
            with closing(open_link(registration, addresses[url], guard)) as link:
                return _description(link, registration, deadline)
        except JobError as error:
            raise JobError(redact(f"{url}: {error}")) from None
        except MalformedReply as error:
            raise DisciplineError(redact(f"{url} sent a malformed description: {error}")) from None
        except Trouble as trouble:
            return trouble

    with ThreadPoolExecutor(MOST_DESCRIBED_AT_ONCE) as threads:
        answers = dict(zip(addresses, threads.map(ask, addresses), strict=True))
    described = {url: answer for url, answer in answers.items() if isinstance(answer, Description)}
    troubles = {url: answer for url, answer in answers.items() if isinstance(answer, Trouble)}
    lasting = [url for url in troubles if troubles[url].patience == 0]
    if lasting or not described:
        busy = [] if lasting else [url for url in troubles if not isinstance(troubles[url], Unreachable)]
        url = (lasting or busy or list(troubles))[0]
        raise (Busy if busy else DisciplineError)(redact(f"{url} {troubles[url]}"))
    (first, description), *others = described.items()
    for url, other in others:
        if change := description.change_in(other):
            raise DisciplineError(f"the replica {url} differs from {first}: {change}")
    return description


def connect(
    registration: Registration,
    description: Description,
    guard: Guard,
    *,
    slot: Slot | None = None,
    on_trouble: Callable[[str, str, int], object] | None = None,
    job: str | None = None,
    reuse: bool = False,
    on_wait: Callable[[str], object] | None = None,
    courier: Courier | None = None,
) -> "RemoteService":
    """`on_trouble` is given the URL, what went wrong, and how many attempts in a row have failed there.

    A later connection for the same `job` finds the calls that this one left running. With `reuse`, so does any job,
    if the discipline has a version. `on_wait` hears whether a call is queued, pending in a cluster, or running;
    the cluster's reason follows a colon, as in `pending: Priority`. The `courier` brings it the files that it lacks.
    """
    slot = slot or LocalSlots(registration.concurrency)
    retrier = Retrier(registration.urls, registration.patience, slot, on_trouble)
    caller = Caller(job, reuse and description.version is not None, description.identity(), on_wait)
    return RemoteService(registration, description, guard, retrier, caller, courier)


def withdraw(registration: Registration, description: Description, guard: Guard, job: str) -> bool:
    """Ends the job's calls that no other job wants. False if a replica could not be reached, but may be later."""

    def ask(address: SplitResult) -> bool:
        deadline = time.monotonic() + BRIEF_SECONDS
        try:
            with closing(NativeLink(registration, address, guard)) as link:
                if description.async_calls or link.describe(deadline).async_calls:
                    link.withdraw(job, deadline)
        except (DisciplineError, ValueError) as error:
            return not (isinstance(error, Trouble) and error.patience)
        return True

    if registration.protocol != "native":
        return True
    with ThreadPoolExecutor(MOST_DESCRIBED_AT_ONCE) as threads:
        return all(list(threads.map(ask, registration.addresses.values())))


def run_files(registration: Registration, guard: Guard, run: str) -> bytes:
    """The files and logs of a failed run, as a zip archive, from whichever replica has them."""
    if registration.protocol != "native" or not re.fullmatch(r"[0-9a-f]{1,64}", run):
        raise DisciplineError("expected a run as an executable's failure names it, such as 3fa9c2d1e07b")
    for url, address in registration.addresses.items():
        try:
            with closing(NativeLink(registration, address, guard)) as link:
                answer = link.send(f"runs/{run}", None, time.monotonic() + DOWNLOAD_SECONDS)
            if answer.status == 200 and answer.body.startswith(b"PK"):
                return answer.body
            words = f"{url} answered {answer.status}: {answer.words()}"
        except (Trouble, JobError) as error:
            words = f"{url} {error}"
    raise DisciplineError(Redactor(registration)(words))


def open_link(registration: Registration, address: SplitResult, guard: Guard) -> Link:
    if registration.protocol != "philote":
        return (UmBridgeLink if registration.protocol == "umbridge" else NativeLink)(registration, address, guard)
    try:
        from levelwise.protocols.philote.client import PhiloteLink
    except ImportError:
        raise JobError("Philote needs its extra on the server and its workers: install 'levelwise[philote]'") from None
    return PhiloteLink(registration, address, guard)


def _description(link: Link, registration: Registration, deadline: float) -> Description:
    try:
        description = link.describe(deadline)
    except ValidationError as error:
        raise MalformedReply(explain(error)) from None
    outputs = dict(description.outputs)
    for name, precision in registration.precision.items():
        if name not in outputs:
            raise JobError(f"precision: the discipline has no output '{name}'; {suggestion(name, outputs)}")
        outputs[name] = outputs[name].model_copy(update={"precision": precision})
    description = description.model_copy(update={"outputs": outputs})
    if registration.derivatives:
        return description
    return description.model_copy(update={"jacobian": False, "hessian": False})


@dataclass(eq=False)
class _Line:
    link: Link
    trusted_until: float = -math.inf


class RemoteService:
    def __init__(
        self,
        registration: Registration,
        description: Description,
        guard: Guard,
        retrier: Retrier,
        caller: Caller,
        courier: Courier | None = None,
    ) -> None:
        self._caller, self._courier, self._quick = caller, courier, False
        self.description, self.concurrency = description, registration.concurrency * len(registration.urls)
        self._registration, self._addresses = registration, registration.addresses
        self._guard, self._retrier, self._redact = guard, retrier, Redactor(registration)
        self._idle: dict[str, list[_Line]] = {url: [] for url in self._addresses}
        self._open: set[_Line] = set()
        self._proven: set[str] = set()
        self._lock, self._closed = threading.Lock(), False

    def call(self, request: Request) -> Reply:
        claim = self._caller.claim(request)
        found = self._look_for(claim)
        began = time.monotonic()
        reply = self._retrier.run(lambda url: self._attempt(url, request, claim), claim.home)
        if reply.lost:
            raise FilesLost(*reply.lost)
        if not found:
            self._quick = time.monotonic() - began < QUICK_SECONDS
        failure = reply.failure and self._redact(reply.failure)
        return replace(reply, failure=failure, warnings=tuple(map(self._redact, reply.warnings)))

    def close(self) -> None:
        """Calls that are in flight, or waiting to retry, raise DisciplineError. Their analyses go on."""
        self._retrier.stop()
        with self._lock:
            lines, self._closed = list(self._open), True
        for line in lines:
            line.link.close()

    def _look_for(self, claim: Claim) -> bool:
        """Before waiting for a slot: to find the replica that runs the call, or to keep another job from ending it."""
        among_replicas = len(self._addresses) > 1 and self._caller.job and not self._quick
        for url in (
            self._retrier.healthy() if self.description.async_calls and (self._caller.shares or among_replicas) else ()
        ):
            with suppress(Trouble), self._line(url) as line:
                if not line.link.connected:
                    line.trusted_until = -math.inf
                if isinstance(line.link, NativeLink) and line.link.holds(claim, time.monotonic() + BRIEF_SECONDS):
                    claim.held_at(url, self._registration.patience)
                    return True
        return False

    def _attempt(self, url: str, request: Request, claim: Claim) -> Reply:
        with self._line(url) as line:
            self._confirm_description(line)
            reply = self._ask(link := line.link, url, request, claim)
            # A file that is there may prove damaged when the call reads it.
            for _ in range(len(request.files) + 1):
                if not (reply.lost and self._courier and isinstance(link, NativeLink)):
                    break
                if lost := tuple(name for name in reply.lost if not self._courier.deliver(request.files[name], link)):
                    return Reply(lost=lost)
                reply = self._ask(link, url, request, claim)
        self._proven.add(url)
        return reply

    def _ask(self, link: Link, url: str, request: Request, claim: Claim) -> Reply:
        if isinstance(link, NativeLink) and link.async_calls:
            return link.follow(self.description, request, claim, url, self._registration.timeout)
        return link.call(self.description, request, time.monotonic() + self._registration.timeout)

    @contextmanager
    def _line(self, url: str) -> Iterator[_Line]:
        line = self._take(url)
        try:
            yield line
        except (Trouble, MalformedReply, JobError) as error:
            with self._lock:
                self._open.discard(line)
            line.link.close()
            raise self._as_trouble(url, error) from None
        self._idle[url].append(line)

    def _take(self, url: str) -> _Line:
        with self._lock:
            if self._closed:
                raise Trouble("was closed")
            if self._idle[url]:
                return self._idle[url].pop()
            try:
                line = _Line(open_link(self._registration, self._addresses[url], self._guard))
            except JobError as error:
                raise self._as_trouble(url, error) from None
            self._open.add(line)
            return line

    def _confirm_description(self, line: _Line) -> None:
        began = time.monotonic()
        # Behind UM-Bridge's load balancer, describing costs several cluster jobs. Its replies show changed sizes.
        if self._registration.protocol == "umbridge" or (began < line.trusted_until and line.link.connected):
            return
        current = _description(line.link, self._registration, began + self._registration.timeout)
        if change := self.description.change_in(current):
            raise changed(change)
        now = time.monotonic()
        line.trusted_until = now + min(TRUST_FACTOR * (now - began), LONGEST_TRUST)

    def _as_trouble(self, url: str, error: Exception) -> Trouble:
        words = self._redact(str(error))
        if isinstance(error, Trouble):
            error.args = (words,)
            return error
        if isinstance(error, JobError):
            return Trouble(f"is {words}" if isinstance(error, AddressRefused) else f"cannot be used: {words}", 0, 0)
        # Garbage from a service that has worked is more likely an outage, such as a proxy's error page.
        outage = isinstance(error, Garbage) and url in self._proven
        return Trouble(f"sent a malformed reply: {words}", patience=math.inf if outage else MALFORMED_PATIENCE)
