"""The routes of a discipline's server, as an ASGI application."""

import asyncio
import hmac
import re
import time
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from ipaddress import ip_address
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from levelwise.errors import DisciplineError
from levelwise.evaluation.calls.service import FilesLost, Reply, Request, Service
from levelwise.files.depot import Holding, clear_abandoned, machine_depot
from levelwise.protocols.fingerprints import Watched, request_digest
from levelwise.protocols.native import file_routes
from levelwise.protocols.native.arrays import BASE64
from levelwise.protocols.native.calls import Call, Calls
from levelwise.protocols.native.documents import Refusal, json_response, read_body, reply_document, request_in
from levelwise.protocols.retries import Trouble
from levelwise.protocols.tickets import Runner, Ticket

Submit = Callable[[Service, Request, Ticket], Future[Reply]]

FAILED_RUNS_BYTES = 128 * 2**20
MOST_FAILED_RUNS = 1000
_IDENTITY = re.compile(r"[\w.~:-]{1,200}", re.ASCII)
_WAIT = re.compile(r'\bwait\s*=\s*"?([0-9]{1,9})')


class Routes:
    def __init__(self, service: Service, submit: Submit, token: str | None, fingerprinted: bool = True) -> None:
        self._service, self._submit, self._token, self._fingerprinted = service, submit, token, fingerprinted
        self._runner = service if isinstance(service, Runner) else None
        if isinstance(service, Watched):
            service.ignores_edits = not fingerprinted
        self._calls = Calls(stoppable=bool(self._runner))
        self._failed_runs: OrderedDict[str, bytes] = OrderedDict()
        self._described: tuple[Service, bytes] | None = None
        self._depot = machine_depot() if service.description.has_files else None
        if self._depot:
            clear_abandoned(self._depot)
        for request, ticket in self._runner.left_running() if self._runner else ():
            ticket.pending = True
            self._calls.start(self._held(request, min(ticket.jobs, default="")), ticket, partial(submit, service))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            response = await self._respond(HttpRequest(scope, receive))
        except Refusal as refusal:
            response = json_response(refusal.status, {"detail": str(refusal)})
        except FilesLost as error:
            response = json_response(424, {"detail": str(error), "missing": error.inputs})
        except Trouble as trouble:
            response = json_response(503, {"detail": str(trouble)})
        except DisciplineError as error:
            response = json_response(500, {"detail": str(error), "retry": False})
        except ClientDisconnect:
            return
        await response(scope, receive, send)

    async def _respond(self, http: HttpRequest) -> Response:
        self._admit(http)
        match http.method, http.scope["path"].split("/")[1:]:
            case "GET", ["describe"]:
                return Response(self._description(await self._current()), media_type="application/json")
            case "POST", ["evaluate"]:
                return await self._evaluate(http)
            case "GET", ["calls", key]:
                return await self._follow(self._known(key), http, http.query_params.get("encoding") == BASE64)
            case "HEAD", ["calls", key]:
                return self._look(_identity(key), _job(http))
            case "DELETE", ["calls", key]:
                self._calls.cancel(self._known(key), _job(http))
            case "DELETE", ["calls"]:
                self._calls.withdraw(_job(http))
                if self._runner:
                    await asyncio.to_thread(self._runner.withdraw, _job(http))
            case "GET", ["runs", run]:
                if run not in self._failed_runs:
                    raise Refusal(404, f"there is no failed run {run!r:.40}; only the latest are kept, until a restart")
                return Response(self._failed_runs[run], media_type="application/zip")
            case _, ["files", name] if self._depot:
                return await file_routes.respond(http, name, Holding(self._depot, _job(http)))
            case _, path:
                known = path in (["describe"], ["evaluate"]) or path[:1] in (["calls"], ["runs"])
                raise Refusal(405 if known else 404, "a discipline's main routes are GET /describe and POST /evaluate")
        return Response(status_code=204)

    def _admit(self, http: HttpRequest) -> None:
        if self._token:
            scheme, _, given = http.headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.encode("latin-1"), self._token.encode()):
                raise Refusal(401, "this discipline needs its token, in the header 'Authorization: Bearer'")
            return
        host = http.headers.get("host", "localhost")
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if "origin" in http.headers or not is_loopback(name):
            raise Refusal(403, "without a token, this discipline answers only on localhost, and not to web pages")

    async def _current(self) -> Service:
        service = self._service
        return await asyncio.to_thread(service.current) if isinstance(service, Watched) else service

    def _description(self, service: Service) -> bytes:
        if not self._described or self._described[0] is not service:
            announced = {"encodings": [BASE64], "async_calls": True, "concurrency": self._service.concurrency}
            description = service.description.model_copy(update=announced)
            left_out = set() if self._fingerprinted else {"fingerprint", "surroundings"}
            self._described = service, description.model_dump_json(exclude=left_out, exclude_none=True).encode()
        return self._described[1]

    async def _evaluate(self, http: HttpRequest) -> Response:
        service = await self._current()
        document = await read_body(http, service.description)
        expected = http.headers.get("if-match", "").strip('"*'), http.headers.get("levelwise-surroundings")
        if self._fingerprinted and (change := service.description.edit_in(*expected)):
            raise Refusal(412, change)
        request, binary = request_in(document, service.description), document.get("encoding") == BASE64
        request = self._held(request, _job(http))
        if "idempotency-key" not in http.headers:
            _require_files(request)
            return await self._plain(service, request, http, binary)
        key, job = _identity(http.headers["idempotency-key"]), _job(http)
        if (known := self._calls.find(key)) and known.digest != request_digest(request):
            raise Refusal(409, "this Idempotency-Key belongs to a call with other inputs")
        if call := self._calls.join(key, job):
            return await self._follow(call, http, binary, joined=True)
        _require_files(request)
        call = self._calls.start(request, Ticket(key, frozenset([job])), partial(self._submit, service))
        return await self._follow(call, http, binary, joined=False)

    def _held(self, request: Request, job: str) -> Request:
        return replace(request, holding=Holding(self._depot, job)) if self._depot else request

    async def _plain(self, service: Service, request: Request, http: HttpRequest, binary: bool) -> Response:
        """A call whose caller hangs up before its turn is never run."""
        future = self._submit(service, request, ticket := Ticket())
        try:
            await _ended(future, http, None)
            return self._result(future, ticket, binary)
        finally:
            future.cancel()
            future.add_done_callback(lambda _: ticket.release())

    async def _follow(self, call: Call, http: HttpRequest, binary: bool, joined: bool = True) -> Response:
        prefer = http.headers.get("prefer", "")
        wait = float(stated[1]) if (stated := _WAIT.search(prefer)) else 0.0
        await _ended(call.future, http, wait if http.method == "GET" or "respond-async" in prefer else None)
        ticket = call.ticket
        if ticket.withdrawn.is_set():
            raise Refusal(410, "the call was cancelled")
        if call.future.done():
            return self._result(call.future, ticket, binary, self._calls.collect(call, _job(http)))
        # A Python function may hang, so waiting behind one counts. A program has a time-out of its own.
        since = ticket.running_since if self._runner else call.accepted
        state = "pending" if ticket.pending else "running" if call.future.running() else "queued"
        seconds = 0.0 if since is None else round(time.monotonic() - since, 3)
        location = f"{'calls/' * (http.method == 'POST')}{ticket.key}"
        why = {"reason": ticket.reason} if ticket.pending and ticket.reason else {}
        return json_response(202, {"state": state, "seconds": seconds, "joined": joined, **why}, {"location": location})

    def _look(self, key: str, job: str) -> Response:
        if not job:
            call = self._calls.find(key)
        elif not (call := self._calls.join(key, job)):
            self._calls.wish(key, job)
        status = 404 if not call else 200 if call.future.done() else 202
        return Response(status_code=status, headers={"cache-control": "no-store"})

    def _known(self, key: str) -> Call:
        if not (call := self._calls.find(key)):
            raise Refusal(404, "there is no such call; it was cancelled, or the server has restarted")
        return call

    def _result(self, future: Future[Reply], ticket: Ticket, binary: bool, reused: bool = False) -> Response:
        reply = future.result()
        document = reply_document(reply, binary)
        if ticket.files is not None:
            self._keep_files(ticket.run, ticket.files)
            ticket.files = None
        if (version := (self._described or (self._service,))[0].description.version) is not None:
            document["version"] = version
        if reused:
            document["reused"] = True
        return json_response(200 if reply.failure is None else 422, document)

    def _keep_files(self, run: str, files: bytes) -> None:
        runs = self._failed_runs
        runs[run] = files
        runs.move_to_end(run)
        while len(runs) > MOST_FAILED_RUNS or sum(map(len, runs.values())) > FAILED_RUNS_BYTES:
            runs.popitem(last=False)


def _require_files(request: Request) -> None:
    """Before the call waits for its turn, so that they can be sent meanwhile."""
    if request.holding and (missing := [name for name, file in request.files.items() if not request.holding.has(file)]):
        raise FilesLost(*missing)


async def _ended(future: Future[Reply], http: HttpRequest, seconds: float | None) -> None:
    """Waits for the call, at most so long. Raises ClientDisconnect if the caller hangs up first."""

    async def hang_up() -> None:
        while (await http.receive())["type"] != "http.disconnect":
            pass

    if future.done():
        return
    watchers: list[asyncio.Future[Any]] = [_watcher(future), asyncio.ensure_future(hang_up())]
    try:
        await asyncio.wait(watchers, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        if watchers[1].done():
            raise ClientDisconnect
    finally:
        watchers[1].cancel()


_watchers: dict[Future[Reply], asyncio.Future[None]] = {}


def _watcher(future: Future[Reply]) -> asyncio.Future[None]:
    """One for each call, however often it is polled."""
    if future not in _watchers:
        loop = asyncio.get_running_loop()

        def wake(_: object) -> None:
            # The loop is closed if the server has stopped.
            with suppress(RuntimeError):
                loop.call_soon_threadsafe(lambda: _watchers.pop(future).set_result(None))

        _watchers[future] = loop.create_future()
        future.add_done_callback(wake)
    return _watchers[future]


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _identity(text: str) -> str:
    if not _IDENTITY.fullmatch(text := text.strip('"')):
        raise Refusal(400, "a call's or a job's identity is up to 200 letters, digits and '_.~:-'")
    return text


def _job(http: HttpRequest) -> str:
    return _identity(job) if (job := http.headers.get("levelwise-job")) else ""
