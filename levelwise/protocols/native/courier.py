"""A job's files among its disciplines' machines. They stay where they were made, and are streamed where needed."""

import threading
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from weakref import WeakValueDictionary

from levelwise.errors import DisciplineError, JobError
from levelwise.files.depot import Holding, Mismatch
from levelwise.model.description import Description
from levelwise.model.files import File
from levelwise.model.registration import Registration
from levelwise.protocols.guard import Guard
from levelwise.protocols.json_http import JsonHttp
from levelwise.protocols.link import Redactor
from levelwise.protocols.retries import Trouble

BRIEF_SECONDS = 10.0
# A transfer may take any time, so long as it moves. Its end waits for the receiver's disk.
STALL_SECONDS = 300.0
# Releasing comes before a call, which a silent machine must not hold up each time.
REST_SECONDS = 60.0
DAMAGED = 409


@dataclass(eq=False)
class _Place:
    registration: Registration
    url: str
    rests_until: float = 0.0


class Courier:
    """It is the `Storage` of a job whose disciplines are remote."""

    def __init__(self, disciplines: Iterable[tuple[Registration, Description]], guard: Guard, job: str) -> None:
        self._places = [_Place(one, url) for one, about in disciplines if about.has_files for url in one.addresses]
        self._guard, self._headers = guard, {"levelwise-job": job}
        self._turns, self._lock = WeakValueDictionary[str, threading.Semaphore](), threading.Lock()

    def deliver(self, file: File, link: JsonHttp) -> bool:
        """False if no machine has it. Raises Trouble."""
        with self._lock:
            turn = self._turns.setdefault(file["sha256"], threading.Semaphore())
        # Two servers on one machine may want it at once.
        with turn:
            return self._holds(link, file) or self._from_anywhere(file, partial(self._put, link, file))

    def fetch(self, file: File, holding: Holding) -> bool:
        """Likewise, to this machine."""
        return self._from_anywhere(file, partial(holding.take, file))

    def has(self, file: File) -> bool:
        """A machine that does not answer is taken to have it, since making it again may cost far more than waiting."""
        try:
            return self._from_anywhere(file, lambda chunks: None)
        except Trouble:
            return True

    def release(self, digests: Collection[str]) -> None:
        self._tell([place for place in self._places if place.rests_until < time.monotonic()], "only", digests)

    def release_all_but(self, digests: Collection[str]) -> None:
        self._tell(self._places, "except", digests)

    @property
    def all_answered(self) -> bool:
        """When they were last told to release."""
        return not any(place.rests_until for place in self._places)

    def _tell(self, places: list[_Place], which: str, digests: Collection[str]) -> None:
        for place in places:
            try:
                with self._link(place) as link:
                    link.send("files/release", {which: sorted(digests)}, _soon(), headers=self._headers)
                place.rests_until = 0.0
            except DisciplineError:
                place.rests_until = time.monotonic() + REST_SECONDS

    def _from_anywhere(self, file: File, use: Callable[[Iterator[bytes]], None]) -> bool:
        troubles, answered = dict[str, Trouble](), set[str]()
        for place in self._places:
            try:
                with self._link(place) as link:
                    is_there = self._holds(link, file)
            except Trouble as trouble:
                troubles[place.registration.name] = trouble
                continue
            answered.add(place.registration.name)
            if is_there:
                try:
                    with closing(self._chunks(place, file)) as chunks:
                        use(chunks)
                    return True
                except Mismatch:
                    continue
        # Where another replica answers, that one can make the file again.
        for name in troubles.keys() - answered:
            raise Trouble(f"could not be given the file {file['name']}: {troubles[name]}", 0, troubles[name].patience)
        return False

    def _holds(self, link: JsonHttp, file: File) -> bool:
        answer = link.send(f"files/{file['sha256']}", None, _soon(), "HEAD", self._headers)
        if answer.status not in (200, 404):
            raise answer.trouble()
        return answer.status == 200 and answer.headers.get("content-length") == str(file["size"])

    def _chunks(self, place: _Place, file: File) -> Generator[bytes, None, None]:
        left = file["size"]
        with self._link(place) as link:
            for chunk in link.download(f"files/{file['sha256']}", self._headers, STALL_SECONDS):
                if (left := left - len(chunk)) < 0:
                    break
                yield chunk
            if left:
                raise Trouble(f"did not send the file {file['name']} as it had promised")

    def _put(self, link: JsonHttp, file: File, chunks: Iterator[bytes]) -> None:
        answer = link.upload(f"files/{file['sha256']}", self._headers, file["size"], chunks, STALL_SECONDS)
        if answer.status == DAMAGED:
            raise Mismatch
        if not 200 <= answer.status < 300:
            trouble = answer.trouble()
            raise Trouble(f"refused the file {file['name']}: it {trouble}", trouble.retry_after, trouble.patience)

    @contextmanager
    def _link(self, place: _Place) -> Iterator[JsonHttp]:
        registration = place.registration
        try:
            with closing(JsonHttp(registration, registration.addresses[place.url], self._guard)) as link:
                yield link
        except (Trouble, JobError) as error:
            words = Redactor(registration)(f"discipline '{registration.name}' at {place.url} {error}")
            raise Trouble(words, patience=error.patience if isinstance(error, Trouble) else 0) from None


def _soon() -> float:
    return time.monotonic() + BRIEF_SECONDS
