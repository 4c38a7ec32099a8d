"""The files of results, in a server's data directory: they outlast the disciplines' servers, and go with their job."""

import logging
import secrets
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from levelwise.errors import DisciplineError
from levelwise.files.depot import KEEPER, Holding
from levelwise.model.files import File
from levelwise.model.result import listed_files
from levelwise.protocols.guard import Guard
from levelwise.protocols.native.courier import Courier
from levelwise.protocols.retries import Trouble
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound
from levelwise_worker.store.jobs import RESUMABLE, checked
from levelwise_worker.store.registry import Registered

# The pause doubles, so a machine that is down is tried for about three hours.
FIRST_PAUSE, MOST_TRIES = 5.0, 12

log = logging.getLogger("levelwise.serve")


def depot_in(data_dir: Path) -> Path:
    return data_dir.resolve() / "files"


def courier_for(job_id: str, disciplines: Mapping[str, Registered], guard: Guard) -> Courier:
    return Courier(((one.registration, one.description) for one in disciplines.values()), guard, job_id)


class KeptFiles:
    def __init__(self, store: Store, data_dir: Path, guard: Guard) -> None:
        self._store, self._depot, self._guard = store, depot_in(data_dir), guard
        self._tries = Counter[tuple[str, int | None]]()
        self._due: dict[tuple[str, int | None], float] = {}

    def path_of(self, job_id: str, file: File) -> Path:
        """Checked, and fetched from the disciplines if need be. Raises DisciplineError."""
        holding = Holding(self._depot, checked(job_id))
        if not holding.is_sound(file):
            self._fetch(job_id, file, holding)
        return holding.find(file["sha256"]) or holding.folder / file["sha256"]

    def tidy(self) -> None:
        """Collects the files of jobs that have ended, and removes those of jobs that are deleted."""
        if not (self._depot.exists() or self._store.files.any()):
            return
        ended = self._store.files.ended(server := self._name())
        self._due = {state: self._due.get(state, 0.0) for state in ended.items()}
        self._tries = Counter({state: self._tries[state] for state in self._due})
        for state in [state for state, due in self._due.items() if due <= time.monotonic()]:
            (job_id, events), tries = state, self._tries[state] + 1
            # A deleted job is cleared twice, since a call that was in flight may yet leave a file.
            is_done = self._clear(job_id) and tries > 1 if events is None else self._collect(job_id, tries == 1)
            self._tries[state], self._due[state] = tries, time.monotonic() + FIRST_PAUSE * 2 ** (tries - 1)
            if is_done or tries >= MOST_TRIES:
                self._due[state] = float("inf")
                if events is None:
                    self._store.files.forget(server, job_id)

    def _collect(self, job_id: str, warns: bool) -> bool:
        holding, faults = Holding(self._depot, checked(job_id)), []
        with suppress(NotFound):
            if result := self._store.jobs.get(job_id).result:
                if result.outcome not in RESUMABLE:
                    holding.release_all_but(listed_files(result))
                for file in (file for file in listed_files(result).values() if not holding.has(file)):
                    try:
                        self._fetch(job_id, file, holding)
                    except DisciplineError as error:
                        faults.append(error)
        if faults and warns:
            log.warning("The result's files are not all in the data directory: %s", faults[0], extra={"job": job_id})
        return not faults

    def _clear(self, job_id: str) -> bool:
        Holding(self._depot, checked(job_id)).release_all_but(())
        (courier := self._courier(job_id)).release_all_but(())
        return courier.all_answered

    def _fetch(self, job_id: str, file: File, holding: Holding) -> None:
        try:
            if not self._courier(job_id).fetch(file, holding):
                raise DisciplineError(
                    f"the file {file['name']} is missing or damaged, here and at the job's disciplines"
                )
        except Trouble as trouble:
            raise Trouble(f"this server {trouble}") from None

    def _courier(self, job_id: str) -> Courier:
        return courier_for(job_id, self._store.files.disciplines(job_id), self._guard)

    def _name(self) -> str:
        if not (path := self._depot / KEEPER).exists():
            self._depot.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.write_text(secrets.token_hex(8))
        return path.read_text().strip()
