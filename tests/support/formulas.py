"""Small jobs written as formulas, and a way to run them that checks what must hold for every job."""

import inspect
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest

from levelwise import Discipline, Result, engine, solve
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.evaluator import Evaluator
from levelwise.model.job import Job
from levelwise.protocols.function import FunctionService

COMPLEX_STEP = 1e-30


def formula(output, function, size=1, units=None, **inputs):
    """The discipline `find_<output>`, with an exact Jacobian. Its inputs are the function's arguments."""
    names = list(inspect.signature(function).parameters)

    def slopes(v, name):
        steps = 1j * COMPLEX_STEP * np.eye(len(v[name]))
        return np.column_stack([np.imag(function(**v | {name: v[name] + s})).ravel() for s in steps]) / COMPLEX_STEP

    return Discipline(
        f"find_{output}",
        {name: inputs.get(name, 1) for name in names},
        {output: {"size": size, "units": units}},
        lambda v: {output: function(**v)},
        lambda v: {output: {name: slopes(v, name) for name in names}},
    )


def altered(discipline, **changes):
    description = discipline._description.model_dump(include={"name", "inputs", "outputs"})
    functions = {name: getattr(discipline, name) for name in ("evaluate", "jacobian", "concurrency")}
    return Discipline(**description | functions | changes)


def without_jacobian(discipline, digits=None):
    def evaluate(v):
        rounded = np.vectorize(lambda value: float(f"{value:.{digits}g}")) if digits else np.asarray
        return {name: rounded(values) for name, values in discipline.evaluate(v).items()}

    return altered(discipline, evaluate=evaluate, jacobian=None)


def box(lower=-5, upper=5, **starts):
    return {name: {"start": start, "lower": lower, "upper": upper} for name, start in starts.items()}


def job_of(disciplines, variables, minimize=None, **rest):
    objective = {"objective": {"minimize": minimize}} if minimize else {}
    return {"variables": variables, "disciplines": [d.name for d in disciplines], **objective, **rest}


def projection(objective=lambda x, y: (x - 3) ** 2 + (y - 2) ** 2):
    """The point of x + y <= 3 nearest to (3, 2): (2, 1), with value 2 and a multiplier of -2."""
    disciplines = [formula("total", lambda x, y: x + y), formula("q", objective)]
    return job_of(disciplines, box(x=0, y=0), "q", constraints={"total": {"upper": 3}}), disciplines


def chain():
    """Problem 77 of Hock and Schittkowski: two curved equalities, and a dozen or so steps to 0.24150513."""
    disciplines = [
        formula("a", lambda x: x[0] ** 2 * x[3] + np.sin(x[3] - x[4]), x=5),
        formula("b", lambda x: x[1] + x[2] ** 4 * x[3] ** 2, x=5),
        formula("f", lambda x: ((x - [1, x[0], 1, 1, 1]) ** np.array([2, 2, 2, 4, 6])).sum(), x=5),
    ]
    constraints = {"a": {"equals": 2 * 2**0.5}, "b": {"equals": 8 + 2**0.5}}
    return job_of(disciplines, box(-10, 10, x=2), "f", constraints=constraints), disciplines


def evaluator_of(job, disciplines):
    """For tests that take a method apart. Calls are made on the caller's thread."""
    services = {discipline.name: FunctionService(discipline) for discipline in disciplines}
    problem = engine.prepare(Job.parse(job), {name: service.description for name, service in services.items()})
    return Evaluator(problem, Gateway(services, ListeningJournal(None), problem.job.options, False))


@dataclass
class Run:
    result: Result
    events: list[dict]

    def of_type(self, kind):
        return [event for event in self.events if event["type"] == kind]

    def calls(self, discipline=None):
        return [call for call in self.of_type("call") if discipline in (None, call["discipline"])]

    @property
    def paid(self):
        return sum(sum(counts.values()) for counts in self.result.calls.values())

    def at(self, *names):
        return np.concatenate([self.result.variables[name] for name in names])

    def converged(self):
        assert self.result.outcome == "converged", self.result.message
        return self.result


def run(job, disciplines, threads=False, **options):
    events = []
    job = job | {"options": job.get("options", {}) | options}
    done = Run(solve(job, disciplines, on_event=events.append, threads=threads), events)
    for kind, counted in (("values", "values"), ("jacobian", "jacobians")):
        calls = [call for call in done.calls() if call[kind]]
        assert len({(call["discipline"], str(call["inputs"])) for call in calls}) == len(calls), "paid twice"
        counts = {name: counts[counted] for name, counts in done.result.calls.items()}
        assert Counter(call["discipline"] for call in calls) == Counter(counts), "counts differ from events"
    return done


@dataclass(frozen=True)
class Way:
    derivatives: bool
    schedule: str

    def __str__(self):
        return (
            f"{self.schedule}-{'derivatives' if self.derivatives else 'samples' if self.is_sampled else 'differences'}"
        )

    @property
    def is_sampled(self):
        """Without derivatives, one schedule saves calls by sampling, and the other saves time by differences."""
        return not self.derivatives and self.schedule == "sweep"

    def run(self, job, disciplines, **options):
        offered = disciplines if self.derivatives else [altered(d, jacobian=None) for d in disciplines]
        return run(job, offered, schedule=self.schedule, save="calls" if self.is_sampled else "time", **options)


SCHEDULES = ["sweep", "parallel"]
WAYS = [Way(derivatives, schedule) for derivatives in (True, False) for schedule in SCHEDULES]
every_way = pytest.mark.parametrize("way", WAYS, ids=str)
every_schedule = pytest.mark.parametrize("schedule", SCHEDULES)
