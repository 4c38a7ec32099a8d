"""A caller's hold on one call, which outlasts any connection."""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

from levelwise.evaluation.calls.service import Request
from levelwise.protocols.fingerprints import digest_of, request_digest


@dataclass(eq=False)
class Claim:
    key: str
    job: str
    on_wait: Callable[[str], object] | None = None
    url: str | None = None
    """The replica that holds the call."""
    state: str = ""
    stay_until: float = -math.inf

    def held_at(self, url: str, seconds: float) -> None:
        """A replica that falls silent is waited for as long as starting again elsewhere would cost."""
        self.url, self.stay_until = url, time.monotonic() + seconds

    def home(self) -> str | None:
        return self.url if time.monotonic() < self.stay_until else None

    def note(self, state: str) -> None:
        if state != self.state and self.on_wait:
            self.on_wait(state)
        self.state = state


@dataclass(frozen=True)
class Caller:
    job: str | None
    shares: bool
    """Its calls have the same identity as other jobs' equal ones."""
    discipline: str
    on_wait: Callable[[str], object] | None

    def claim(self, request: Request) -> Claim:
        job = self.job or secrets.token_hex(16)
        key = digest_of(self.discipline, request_digest(request), "" if self.shares else job)
        if request.again:
            key = digest_of(key, job, str(request.again))
        return Claim(key, job, self.on_wait)
