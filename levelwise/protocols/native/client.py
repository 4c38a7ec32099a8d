"""Calls a native discipline. Sends no extension that its description does not announce."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import SplitResult

from levelwise.evaluation.calls.gateway import MOST_WARNINGS
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.model.description import Description
from levelwise.model.registration import Registration
from levelwise.protocols.guard import Guard
from levelwise.protocols.json_http import Answer, JsonHttp
from levelwise.protocols.link import Unreachable, changed
from levelwise.protocols.native.arrays import BASE64, pack_vectors, unpack
from levelwise.protocols.native.claims import Claim
from levelwise.protocols.replies import MalformedReply, checked_reply
from levelwise.protocols.retries import Trouble

ACCEPTED, UNKNOWN, CANCELLED, EDITED, ANALYSIS_FAILED = 202, 404, 410, 412, 422
FILES_MISSING = 424
CUT_OFF = (408, 502, 504)
# How long the server is asked to hold a request. It grows, since few requests are cheaper, until a proxy objects.
FIRST_WAIT, LONGEST_WAIT, WAIT_GROWTH = 1.0, 20.0, 1.1
SHORTEST_POLL = SHORTEST_CUT = 0.2
SHORTEST_EXCHANGE = 10.0
SHORTEST_STAY = 2.0
LONGEST_REASON = 300


class NativeLink(JsonHttp):
    def __init__(self, registration: Registration, address: SplitResult, guard: Guard) -> None:
        super().__init__(registration, address, guard)
        self.async_calls = self._binary = False
        self._wait = FIRST_WAIT

    def describe(self, deadline: float) -> Description:
        description = Description.model_validate(self.send("describe", None, deadline).document())
        # Replicas of one discipline may differ in this.
        self._binary = BASE64 in description.encodings
        self.async_calls = description.async_calls
        return description

    def call(self, description: Description, request: Request, deadline: float) -> Reply:
        return self._result(description, request, self.send("evaluate", self._document(description, request), deadline))

    def follow(self, description: Description, request: Request, claim: Claim, url: str, timeout: float) -> Reply:
        """Starts the call or joins it, and asks for it until it has ended. `timeout` is for the run alone."""
        headers = {"idempotency-key": f'"{claim.key}"', "levelwise-job": claim.job}
        if description.fingerprint:
            headers["if-match"] = f'"{description.fingerprint}"'
        if description.surroundings:
            headers["levelwise-surroundings"] = description.surroundings
        route = "evaluate"
        document: dict[str, Any] | None = self._document(description, request)
        seconds, resumed = 0.0, False
        while True:
            wait, began = int(min(self._wait, timeout - seconds)), time.monotonic()
            # An analysis in compiled code may keep its Python server from answering until it ends.
            deadline = began + wait + max(timeout - seconds, SHORTEST_EXCHANGE)
            try:
                answer = self.send(
                    route, document, deadline, headers=headers | {"prefer": f"respond-async, wait={wait}"}
                )
                if answer.status in CUT_OFF and not answer.details().get("detail"):
                    raise answer.trouble()
            except Trouble as trouble:
                waited = time.monotonic() - began
                if isinstance(trouble, Unreachable) or not trouble.patience or not wait or waited < SHORTEST_CUT:
                    trouble.renews = resumed
                    raise
                # A proxy may cut silent connections. Ask again at once, and for a shorter time.
                self._wait = min(wait, waited) / 2
            else:
                if answer.status == CANCELLED or (answer.status == UNKNOWN and document is None):
                    claim.url = None
                    raise Trouble("has lost the call, as happens when it restarts")
                if answer.status != ACCEPTED:
                    break
                seconds = self._running(answer.details(), claim, url)
                resumed |= document is not None and answer.details().get("joined") is True
                if seconds >= timeout:
                    self.send(f"calls/{claim.key}", None, deadline, "DELETE", {"levelwise-job": claim.job})
                    claim.url = None
                    raise Trouble(f"timed out, with no whole reply after {seconds:.3g} s")
                self._wait = min(self._wait * WAIT_GROWTH, LONGEST_WAIT)
                time.sleep(max(began + SHORTEST_POLL - time.monotonic(), 0))
            route, document = f"calls/{claim.key}" + f"?encoding={BASE64}" * self._binary, None
            headers = {"levelwise-job": claim.job}
        if answer.status == EDITED:
            raise changed(answer.words())
        try:
            return self._result(description, request, answer)
        except Trouble as trouble:
            trouble.renews = resumed
            raise

    def holds(self, claim: Claim, deadline: float) -> bool:
        """Whether the server has the call. From now on it knows that the job wants it."""
        answer = self.send(f"calls/{claim.key}", None, deadline, "HEAD", {"levelwise-job": claim.job})
        return 200 <= answer.status < 300

    def withdraw(self, job: str, deadline: float) -> None:
        if (answer := self.send("calls", None, deadline, "DELETE", {"levelwise-job": job})).status >= 500:
            raise answer.trouble()

    @staticmethod
    def _running(status: dict[str, Any], claim: Claim, url: str) -> float:
        seconds = status.get("seconds")
        seconds = seconds if isinstance(seconds, int | float) else 0.0
        claim.held_at(url, max(seconds, SHORTEST_STAY))
        state, reason = (
            status["state"] if status.get("state") in ("queued", "pending") else "running",
            status.get("reason"),
        )
        claim.note(f"{state}: {reason[:LONGEST_REASON]}" if state == "pending" and isinstance(reason, str) else state)
        return seconds

    def _result(self, description: Description, request: Request, answer: Answer) -> Reply:
        if answer.status == FILES_MISSING and request.files:
            missing = said if isinstance(said := answer.details().get("missing"), list) else []
            return Reply(lost=tuple(name for name in request.files if name in missing) or tuple(request.files))
        if answer.status == ANALYSIS_FAILED:
            values = Reply()
            # If only the derivatives failed, the reply may hold the outputs.
            with suppress(MalformedReply):
                values = self._reply(description, Request(request.inputs), answer.details())
            return replace(values if request.values else Reply(), failure=answer.words() or "the analysis failed")
        document = answer.document()
        reply = self._reply(description, request, document)
        if isinstance(said := document.get("warnings"), list):
            reply = replace(reply, warnings=tuple(words for words in said[:MOST_WARNINGS] if isinstance(words, str)))
        return replace(reply, reused=True) if self.async_calls and document.get("reused") is True else reply

    def _document(self, description: Description, request: Request) -> dict[str, Any]:
        inputs = pack_vectors(request.inputs, self._binary) | request.files
        document: dict[str, Any] = {"inputs": inputs, "jacobian": request.jacobian}
        if not request.values and description.separate_derivatives:
            document["values"] = False
        if request.weights is not None:
            document |= {"hessian": True, "weights": pack_vectors(request.weights, self._binary)}
        if self._binary:
            document["encoding"] = BASE64
        return document

    def _reply(self, description: Description, request: Request, raw: dict[str, Any]) -> Reply:
        version = raw.get("version")
        if version is not None and description.version is not None and str(version) != description.version:
            raise changed(f"its version is {str(version)!r:.80}, not {description.version!r}")
        if self._binary:
            raw = {part: unpack(raw.get(part)) for part in ("outputs", "jacobian", "hessian")}
        return checked_reply(description, request, raw)
