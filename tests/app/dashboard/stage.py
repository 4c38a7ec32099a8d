"""Jobs whose every event the test chooses, written to the real store as a worker writes them."""

import threading
import time
from contextlib import suppress
from urllib.parse import quote

import orjson

from levelwise.evaluation.calls.service import Reply
from levelwise.model.description import Description
from levelwise.model.events import CallEvent, DesignEvent, IterateEvent, WarningEvent
from levelwise.model.job import Job
from levelwise.model.registration import Registration
from levelwise.model.result import Result
from levelwise_worker.journal import DurableJournal
from levelwise_worker.slots import Slots
from levelwise_worker.store.errors import Unavailable
from levelwise_worker.store.registry import Registered
from levelwise_worker.store.views import Progress

# Its plus, slash and padding would all break if the page forgot an encoding.
TOKEN = "s3cret+to/ken~for~the~stage=="

HEARTBEAT_SECONDS = 0.5

BEAM = {"beam": {"inputs": {"x": 2}, "outputs": {"mass": 1, "stress": 3}}}
BEAM_JOB = {
    "name": "beam",
    "variables": {"x": {"start": 5, "lower": 0, "upper": 10}},
    "disciplines": ["beam"],
    "objective": {"minimize": "mass"},
    "constraints": {"stress": {"upper": 300}},
}


class Stage:
    def __init__(self, server, store, broken_url):
        self.url, self.http, self.store, self.broken_url = server.url, server.http, store, broken_url

    def address(self, route, url=None):
        return f"{url or self.url}/#/{route}?token={quote(TOKEN)}"

    def submit(self, job=BEAM_JOB, descriptions=BEAM):
        for name, description in descriptions.items():
            registration = Registration(name=name, url=self.broken_url)
            self.store.disciplines.put(Registered(registration, Description.model_validate(description)))
        return self.store.jobs.submit(Job.parse(job)).id

    def begin(self, job=BEAM_JOB, descriptions=BEAM):
        return Script(self, self.submit(job, descriptions))

    def clear(self):
        for job in self.store.jobs.page(limit=1000)[0]:
            self.store.jobs.delete(job.id)
        for name in self.store.disciplines.names():
            self.store.disciplines.delete(name)


class Script:
    def __init__(self, stage, job_id):
        self.stage, self.id, self.steps, self.calls = stage, job_id, 0, 0
        self._leases = stage.store.leases
        self._lease = self._leases.claim(job_id)
        threading.Thread(target=self._keep_lease, daemon=True).start()
        slots = Slots(stage.store, self._lease)
        self._journal = DurableJournal(stage.store, self._lease, slots, check=lambda: None)
        # The journal takes each call's duration from the last slot that was held.
        with slots.hold(Registration(name="beam", url=stage.broken_url), [stage.broken_url]):
            pass

    def address(self, url=None):
        return self.stage.address(f"jobs/{self.id}", url)

    def call(self, discipline="beam", **fields):
        self.calls += 1
        usual = {"inputs": {"x": [1.0, 2.0]}, "values": True, "jacobian": False, "seconds": 0}
        event = CallEvent(discipline=discipline, iteration=self.steps + 1, **usual | fields)
        self._journal.record(f"call {self.calls}", Reply(failure=event.failure), event)

    def step(self, **fields):
        """Unless told otherwise, an accepted step whose objective is its number."""
        self.steps += 1
        usual = {
            "accepted": True,
            "estimated": False,
            "variables": {"x": [1.0, 2.0]},
            "objective": self.steps,
            "violation": 0.1,
            "violation_by_block": {},
            "optimality": 0.01,
            "radius": 1.0,
        }
        self._journal.report(IterateEvent(iteration=self.steps, **usual | fields))

    def design(self, number, outcome="converged", message="Converged.", **fields):
        """Ends a design of a study, and returns its row."""
        row = {"design": number, "outcome": outcome, "message": message, "variables": {"x": [1.0, number]}} | fields
        self._journal.report(DesignEvent(**row))
        return row

    def resume(self):
        self.stage.store.jobs.resume(self.id, {"max_iterations": 1000}, False, 100)
        return Script(self.stage, self.id)

    def warn(self, message, discipline=None):
        self._journal.report(WarningEvent(message=message, discipline=discipline))

    def finish(self, outcome="converged", message="Converged.", **fields):
        result = Result(outcome=outcome, message=message, iterations=self.steps, **fields)
        stored = result.model_dump_json(exclude={"outcome", "message"})
        progress = Progress.at(self.steps, result).model_dump_json()
        self._leases.use(self._lease, "finish", stored, orjson.dumps(result.objective), progress, outcome, message)

    def _keep_lease(self):
        with suppress(Unavailable):
            while not self._leases.renew_all([self._lease]):
                time.sleep(HEARTBEAT_SECONDS)
