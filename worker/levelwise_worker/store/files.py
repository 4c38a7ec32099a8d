"""Which jobs have files, and at which disciplines."""

import redis

from levelwise_worker.store.connection import Script
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.views import LIVE, Submission


class FileJobs:
    def __init__(self, client: redis.Redis) -> None:
        self._run = Script(client, "files")

    def note(self, job_id: str, disciplines: dict[str, Registered]) -> None:
        if own := {name: one for name, one in disciplines.items() if one.description.has_files}:
            self._run("note", job_id, Submission.disciplines_stored(own))

    def any(self) -> bool:
        return bool(self._run("any"))

    def ended(self, server: str) -> dict[str, int | None]:
        """Each one's count of events, which a resume raises; None for one that is deleted."""
        jobs = self._run("jobs", server)
        return {
            job.decode(): events and int(events) for job, status, events in jobs if (status or b"").decode() not in LIVE
        }

    def disciplines(self, job_id: str) -> dict[str, Registered]:
        """As they were when it last ran."""
        return Submission.disciplines_from(self._run("disciplines", job_id) or b"{}")

    def forget(self, server: str, job_id: str) -> None:
        self._run("forget", server, job_id)
