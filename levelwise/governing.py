"""Which scenario holds each limit, and which is worst in the objective."""

import numpy as np

from levelwise.evaluation.measurement import Point
from levelwise.formulation.scenarios import FlatJob, Worst
from levelwise.model.result import Governing, Result

# Scenarios whose objectives are this near, relative to their size, are both the worst.
TIE = 1e-5


def governing(point: Point, result: Result) -> Governing | None:
    """`result` has the outputs, their precision and the active limits."""
    problem, job = point.problem, point.problem.job
    if not isinstance(job, FlatJob) or result.active is None:
        return None
    room = np.minimum(point.constraints - problem.row_lower, problem.row_upper - point.constraints)
    constraints = {}
    for name, copies in job.limited.items():
        rooms = {scenario: room[problem.constraint_rows[copy]].min(initial=np.inf) for scenario, copy in copies.items()}
        held = [s for s, copy in copies.items() if rooms[s] < 0 or any(result.active["constraints"][copy])]
        constraints[name] = held or [min(rooms, key=rooms.__getitem__)]
    return Governing(constraints=constraints, objective=_worst_scenarios(point, result))


def _worst_scenarios(point: Point, result: Result) -> list[str]:
    job = point.problem.job
    names = job.objective.terms if job.objective else {}
    name = next((name for name in names if isinstance(job.formulas.get(name), Worst)), None)
    if name is None:
        return []
    worst, arithmetic = job.formulas[name], point.problem.arithmetic
    assert isinstance(worst, Worst)
    # Down to the list of the scenarios' values, whose greatest is taken.
    node = arithmetic.named[name]
    while node.size < len(worst.copies):
        node = node.arguments[0]
    values = arithmetic.program.values({**point.derived.known, **arithmetic.parameters})[node]
    near = max(TIE * np.abs(values).max(), 2 * (result.uncertainty or 0))
    return [scenario for scenario, value in zip(worst.copies, values, strict=True) if value >= values.max() - near]
