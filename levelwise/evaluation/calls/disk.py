"""The journal of `solve(journal=PATH)`: one SQLite file, which may hold many jobs."""

import hashlib
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from levelwise.errors import JobError
from levelwise.evaluation.calls import records
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.kept import Checkpoint, KeptJournal, PaidCall, Past
from levelwise.evaluation.calls.service import Reply, Service
from levelwise.evaluation.calls.sharing import SharedService, covering_keys, fingerprint, identity
from levelwise.evaluation.calls.tally import Tally
from levelwise.evaluation.calls.turn import turn_at
from levelwise.files.depot import Holding
from levelwise.formulation.problem import Problem
from levelwise.model.description import Description
from levelwise.model.events import CallEvent, DesignEvent, Event, IterateEvent, Report, WarningEvent
from levelwise.model.result import Result

FORMAT = 1
"""The tables and what their columns hold. Raise it with any change that an earlier version would misread."""
APPLICATION = int.from_bytes(b"lvlw")
LOCK_SECONDS = 60.0
# A job that differs in these alone is the same job, resumed.
LIMITS = ("max_iterations", "max_calls", "max_seconds")

_TABLES = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE IF NOT EXISTS jobs (
    job TEXT PRIMARY KEY, seconds REAL DEFAULT 0, arithmetic_seconds REAL DEFAULT 0, checkpoint TEXT DEFAULT '{{}}',
    outcome TEXT, result TEXT);
CREATE TABLE IF NOT EXISTS calls (
    number INTEGER PRIMARY KEY, job TEXT, key TEXT, service TEXT, fingerprint TEXT, discipline TEXT, kinds TEXT,
    reused INTEGER, failed INTEGER, inputs BLOB, reply BLOB);
CREATE INDEX IF NOT EXISTS calls_by_key ON calls (key, fingerprint);
CREATE INDEX IF NOT EXISTS calls_by_job ON calls (job);
CREATE TABLE IF NOT EXISTS reports (
    job TEXT, place INTEGER, digest BLOB, type TEXT, iteration INTEGER, event TEXT, PRIMARY KEY (job, place));
CREATE TABLE IF NOT EXISTS conditions (job TEXT PRIMARY KEY, digests TEXT);
CREATE TABLE IF NOT EXISTS failed_for (number INTEGER PRIMARY KEY, design INTEGER, job TEXT);
COMMIT;
"""
_NOTE_CONDITIONS = "INSERT OR REPLACE INTO conditions (digests, job) VALUES (?, ?)"
# A failure may have been a passing one, so it is taken only from an optimization that converged in spite of it.
_BORROW = """
SELECT reply FROM calls JOIN jobs USING (job) LEFT JOIN conditions USING (job)
WHERE key = ? AND fingerprint = ? AND (NOT failed OR (
    outcome = 'converged' AND ifnull(digests, '') = ?
    AND NOT EXISTS (SELECT 1 FROM reports WHERE reports.job = calls.job AND type = 'design')))
ORDER BY failed LIMIT 1
"""


class DiskJournal(KeptJournal):
    """Each call is synced to disk before the method sees it. `listener` hears new calls, and every report."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        listener: Callable[[Event], object] | None = None,
        retry_failed: bool = False,
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise JobError(f"journal: expected the path of a file, not {path!r:.60}")
        self._path, self._problem = os.path.abspath(path), problem
        self._job, self._held = _job_key(problem, problem.descriptions), ExitStack()
        self._conditions = "".join(problem.descriptions[name].conditions or "" for name in problem.job.services())
        self._lock, self._listening, self._thread = threading.RLock(), ListeningJournal(listener), threading.local()
        self._fingerprints = {name: fingerprint(entry) for name, entry in problem.descriptions.items()}
        with self._faults_named():
            self._file = sqlite3.connect(self._path, LOCK_SECONDS, check_same_thread=False)
        try:
            self._check_format()
            with self._faults_named():
                self._held.enter_context(turn_at(f"{os.path.realpath(self._path)}-{self._job[:12]}.lock"))
            self._adopt()
            super().__init__(self._past(retry_failed))
        except BaseException:
            self.close()
            raise

    def shared(self, services: Mapping[str, Service]) -> dict[str, Service]:
        """The services to run the job on. They take what other jobs in the file paid for, where that is allowed."""
        return {name: SharedService(name, service, partial(self._borrow, name)) for name, service in services.items()}

    @property
    def holding(self) -> Holding:
        """Of the job's files, in a folder beside the journal."""
        return Holding(Path(f"{self._path}-files"), self._job)

    def finish(self, result: Result) -> None:
        self._change(
            ("UPDATE jobs SET outcome = ?, result = ? WHERE job = ?", result.outcome, result.model_dump_json())
        )

    def close(self) -> None:
        with self._lock:
            self._file.close()
            self._held.close()

    def check(self) -> None:
        """Nobody can cancel a run in the caller's own process."""

    def last_accepted(self) -> tuple[IterateEvent | None, int]:
        iterates = "FROM reports WHERE job = ? AND type = 'iterate'"
        accepted = self._rows(f"SELECT event {iterates} AND event IS NOT NULL ORDER BY place DESC LIMIT 1", self._job)
        [(iteration,)] = self._rows(f"SELECT max(iteration) {iterates}", self._job)
        return IterateEvent.model_validate_json(accepted[0][0]) if accepted else None, iteration or 0

    def earlier_calls(self) -> Iterator[PaidCall]:
        before = "SELECT number FROM calls WHERE job = ? AND number <= ? AND key NOT NULL ORDER BY number DESC"
        for (number,) in self._rows(before, self._job, self.checkpoint.calls):
            [(service, inputs, reply)] = self._rows("SELECT service, inputs, reply FROM calls WHERE number = ?", number)
            yield PaidCall(service, records.decode(inputs).outputs or {}, records.decode(reply))

    def failures(self) -> dict[str, int | None]:
        query = "SELECT key, design FROM calls LEFT JOIN failed_for USING (number, job)"
        return dict(self._rows(f"{query} WHERE job = ? AND failed AND key NOT NULL", self._job))

    def _forget(self, keys: list[str]) -> None:
        best = self.past.best and self.past.best.model_dump_json()
        self._change(
            *(("UPDATE calls SET key = NULL WHERE key = ? AND +job = ?", key) for key in keys),
            (
                "UPDATE jobs SET checkpoint = ?, outcome = NULL, result = ? WHERE job = ?",
                self.checkpoint.model_dump_json(),
                best,
            ),
            (_NOTE_CONDITIONS, self._conditions),
        )

    def _designs(self) -> Iterator[DesignEvent]:
        for (event,) in self._rows(
            "SELECT event FROM reports WHERE job = ? AND type = 'design' ORDER BY place", self._job
        ):
            yield DesignEvent.model_validate_json(event)

    @contextmanager
    def _borrow(self, service: str, key: str) -> Iterator[Reply | None]:
        # The reply is recorded by this thread, next.
        self._thread.service, found = service, []
        if self._problem.job.options.reuse and self._fingerprints[service]:
            same = self._fingerprints[service], self._conditions if self.checkpoint.retried is None else None
            found = [row for one in covering_keys(key) for row in self._rows(_BORROW, one, *same)]
        yield records.decode(found[0][0]) if found else None

    def _read(self, key: str) -> Reply:
        # The plus keeps SQLite to the index of keys.
        return records.decode(self._rows("SELECT reply FROM calls WHERE key = ? AND +job = ?", key, self._job)[0][0])

    def _write(self, key: str, reply: Reply, event: CallEvent) -> None:
        service, columns = self._thread.service, "key, service, fingerprint, discipline, kinds, reused, failed"
        labels = key, service, self._fingerprints[service], event.discipline, " ".join(event.kinds)
        inputs = records.encode(Reply(records.arrays(event.inputs)))
        insert = f"INSERT INTO calls ({columns}, inputs, reply, job) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        failed = reply.failure is not None
        self._change(
            (insert, *labels, reply.reused, failed, inputs, records.encode(reply)),
            *[("INSERT INTO failed_for VALUES (last_insert_rowid(), ?, ?)", event.design)] * failed,
            ("UPDATE jobs SET seconds = ? WHERE job = ?", self.seconds()),
            synced=not reply.reused,
        )
        self._listening.report(event)

    def _latest_call(self) -> int:
        return int(self._rows("SELECT max(number) FROM calls WHERE job = ?", self._job)[0][0] or 0)

    def _publish(self, event: Report, place: int, digest: bytes, arithmetic_seconds: float) -> None:
        is_iterate = isinstance(event, IterateEvent)
        needed = event.accepted if isinstance(event, IterateEvent) else isinstance(event, DesignEvent)
        text = event.model_dump_json(exclude={"multipliers", "active"} if is_iterate else None) if needed else None
        insert = "INSERT OR IGNORE INTO reports (place, digest, type, iteration, event, job) VALUES (?, ?, ?, ?, ?, ?)"
        self._change(
            (insert, place, digest, event.type, getattr(event, "iteration", None), text),
            ("UPDATE jobs SET seconds = ?, arithmetic_seconds = ? WHERE job = ?", self.seconds(), arithmetic_seconds),
        )
        self._listening.report(event)

    def _repeat(self, event: Report) -> None:
        self._listening.report(event)

    def _keep_checkpoint(self, warning: WarningEvent) -> None:
        update = "UPDATE jobs SET checkpoint = ?, arithmetic_seconds = 0 WHERE job = ?"
        self._change((update, self.checkpoint.model_dump_json()))
        self._listening.report(warning)

    def _check_format(self) -> None:
        [(application,)], [(found,)] = self._rows("PRAGMA application_id"), self._rows("PRAGMA user_version")
        if application != APPLICATION and self._rows("SELECT 1 FROM sqlite_master"):
            raise JobError(f"journal: {self._path} is a database of another program; give the path of a new file")
        if found > FORMAT:
            raise JobError(f"journal: {self._path} has format {found}, and this version reads up to {FORMAT}; upgrade")
        with self._faults_named():
            self._file.executescript(f"PRAGMA journal_mode = WAL; {_TABLES}")

    def _adopt(self) -> None:
        """A job that was kept before surroundings counted is taken to have had those that it has now."""
        described = {name: entry.without_surroundings() for name, entry in self._problem.descriptions.items()}
        if (former := _job_key(self._problem, described)) != self._job and not self._rows(
            "SELECT 1 FROM jobs WHERE job = ?", self._job
        ):
            tables = "jobs", "calls", "reports"
            self._change(*((f"UPDATE {table} SET job = ?2 WHERE job = ?1", former) for table in tables))

    def _past(self, retry: bool) -> Past:
        self._change(("INSERT OR IGNORE INTO jobs (job) VALUES (?)",))
        query = "SELECT seconds, arithmetic_seconds, checkpoint, outcome, result FROM jobs WHERE job = ?"
        [(seconds, arithmetic_seconds, checkpoint, outcome, result)] = self._rows(query, self._job)
        if outcome == "failed" and not self.last_accepted()[1]:
            # Replaying an analysis that failed at the start would only fail the job again. It stays counted.
            self._change(("UPDATE calls SET key = NULL WHERE failed AND job = ?",))
        best = Result.model_validate_json(result) if result else None
        before = self._rows("SELECT digests FROM conditions WHERE job = ?", self._job)
        if retry := (retry or before not in ([], [(self._conditions,)])) and bool(self.failures()):
            best = best and best.model_copy(update={"outcome": "cancelled"})
        else:
            self._change((_NOTE_CONDITIONS, self._conditions))
        tally = Tally()
        counted = "SELECT discipline, kinds, reused, count(*) FROM calls WHERE job = ? GROUP BY 1, 2, 3"
        for discipline, kinds, reused, times in self._rows(counted, self._job):
            tally.add(discipline, kinds.split(), reused, times)
        return Past(
            {key for (key,) in self._rows("SELECT key FROM calls WHERE job = ?", self._job) if key},
            [digest for (digest,) in self._rows("SELECT digest FROM reports WHERE job = ? ORDER BY place", self._job)],
            tally,
            Checkpoint.model_validate_json(checkpoint),
            best,
            seconds,
            arithmetic_seconds,
            retry,
        )

    def _rows(self, query: str, *values: object) -> list[Any]:
        with self._lock, self._faults_named():
            return self._file.execute(query, values).fetchall()

    def _change(self, *statements: tuple[Any, ...], synced: bool = False) -> None:
        """One transaction. Each statement is its text and its values, to which the job is added as the last.

        Only what was paid for is `synced`. A power cut may undo what follows it, which a replay then writes again.
        """
        with self._lock, self._faults_named(), self._file:
            self._file.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            for text, *values in statements:
                self._file.execute(text, (*values, self._job))

    @contextmanager
    def _faults_named(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise JobError(f"journal: cannot keep it in {self._path}: {error}") from error


def _job_key(problem: Problem, descriptions: Mapping[str, Description]) -> str:
    document = problem.job.document()
    document.pop("name", None)
    document["options"] = {name: value for name, value in document.get("options", {}).items() if name not in LIMITS}
    used = {name: identity(descriptions[name]) for name in problem.job.services()}
    return hashlib.sha256(orjson.dumps([document, used], option=orjson.OPT_SORT_KEYS)).hexdigest()[:32]
