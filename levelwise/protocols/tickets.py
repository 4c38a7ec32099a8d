"""What passes between a discipline's server and a service that runs programs, besides the request and the reply."""

import threading
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from levelwise.evaluation.calls.service import Reply, Request
from levelwise.protocols.fingerprints import Watched


class Withdrawn(Exception):
    """The run was ended, since no job wants it any more."""


@dataclass(eq=False)
class Ticket:
    """One call."""

    key: str = ""
    """Its identity, if the caller gave one."""
    jobs: frozenset[str] = frozenset()
    """Those that want it."""
    withdrawn: threading.Event = field(default_factory=threading.Event)
    pending: bool = False
    """It waits in a cluster's queue."""
    reason: str = ""
    """Why it waits there, in the cluster's words."""
    warnings: tuple[str, ...] = ()
    running_since: float | None = None
    files: bytes | None = None
    """A failed run's folder, as a zip archive."""
    run: str = ""
    """The name under which those can be fetched."""
    release: Callable[[], None] = lambda: None
    """Called once the result need not outlast the server any more."""


class Runner(Watched):
    """A service whose calls can be ended, and may outlast its server."""

    @abstractmethod
    def run(self, request: Request, ticket: Ticket) -> Reply:
        """As `call`, but raises Withdrawn soon after the ticket is."""

    @abstractmethod
    def left_running(self) -> list[tuple[Request, Ticket]]:
        """The calls that an earlier server accepted, and that went on without it."""

    @abstractmethod
    def withdraw(self, job: str) -> None:
        """Ends the job's runs that no server follows, such as those from before an edit. May raise Trouble."""
