"""Sellar's disciplines behind a real socket that counts every request, and can be told to misbehave."""

import threading
from collections import Counter
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import orjson

from examples import sellar
from levelwise import engine
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.service import Request
from levelwise.model.job import Job
from levelwise.model.registration import Registration
from levelwise.protocols.function import FunctionService
from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import connect, describe
from levelwise_worker.store.registry import Registered
from tests.support.disciplines import scripted
from tests.support.processes import PATIENCE, wait_until

SERVICES = {
    discipline.name: FunctionService(discipline) for discipline in (sellar.sellar1, sellar.sellar2, sellar.performance)
}
HANG_UP = object()


class Lab:
    def __init__(self):
        self.url, self.version = None, "1"
        self.fingerprint = self.conditions = None
        self.requests = []
        """Each as (discipline, inputs as JSON, whether a Jacobian was asked for)."""
        self.most_at_once = Counter()
        self.interfere = lambda name, handler, body: None
        """Called for each evaluation. It may wait, and may return HANG_UP or an answer to give instead."""
        self._at_once, self._lock = Counter(), threading.Lock()

    def registration(self, name, **settings):
        return Registration.parse({"name": name, "url": f"{self.url}/{name}", **settings})

    def register(self, store, **settings):
        for name in SERVICES:
            registration = self.registration(name, **settings)
            store.disciplines.put(Registered(registration, describe(registration, Guard(), PATIENCE)))

    def undisturbed(self, job):
        """The result and events of the job when nothing goes wrong, from no store and no worker."""
        events = []
        with laboratory() as lab, ExitStack() as opened:
            services = {}
            for registration in map(lab.registration, SERVICES):
                service = connect(registration, describe(registration, Guard(), PATIENCE), Guard())
                services[registration.name] = opened.enter_context(closing(service))
            problem = engine.prepare(job, {name: service.description for name, service in services.items()})
            result = engine.run(problem, services, ListeningJournal(events.append))
        return result, [event.model_dump() for event in events]

    def hold(self, after):
        """Lets `after` more requests through, and holds the later ones until the gate is opened."""
        self.interfere = gate = Gate(after)
        return gate

    def repeats(self):
        return Counter(self.requests) - Counter(set(self.requests))

    def answer(self, handler, body):
        name = handler.path.split("/")[1]
        if body is None:
            plain = SERVICES[name].description.model_dump(include={"name", "inputs", "outputs", "jacobian"})
            return 200, plain | {
                "version": self.version,
                "fingerprint": self.fingerprint,
                "conditions": self.conditions,
            }
        with self._lock:
            self.requests.append(request_of(name, body))
            self._at_once[name] += 1
            self.most_at_once |= self._at_once
        try:
            instead = self.interfere(name, handler, body)
            return None if instead is HANG_UP else instead or (200, _evaluate(name, body))
        finally:
            with self._lock:
                self._at_once[name] -= 1


class Gate:
    def __init__(self, after):
        self.held, self._left, self._lock, self._opened = [], after, threading.Lock(), threading.Event()

    def __call__(self, name, handler, body):
        with self._lock:
            self._left -= 1
            if self._left >= 0 or self._opened.is_set():
                return
            self.held.append(request_of(name, body))
        self._opened.wait(PATIENCE)

    def reached(self):
        wait_until(lambda: self.held)
        return self

    def open(self):
        self._opened.set()


@contextmanager
def laboratory():
    lab = Lab()
    with scripted(lab.answer) as lab.url:
        try:
            yield lab
        finally:
            if isinstance(lab.interfere, Gate):
                lab.interfere.open()


def sellar_job(start=5.0, **options):
    variables = sellar.job["variables"] | {"z": sellar.job["variables"]["z"] | {"start": [start, 2]}}
    return Job.parse(sellar.job | {"variables": variables, "options": options})


def request_of(name, body):
    """From a request's body, or from its call event."""
    return name, orjson.dumps(body["inputs"], option=orjson.OPT_SORT_KEYS), body["jacobian"]


def _evaluate(name, body):
    inputs = {key: np.array(values, dtype=float) for key, values in body["inputs"].items()}
    reply = SERVICES[name].call(Request(inputs, jacobian=body["jacobian"]))
    return orjson.dumps({"outputs": reply.outputs, "jacobian": reply.jacobian}, default=np.ndarray.tolist)
