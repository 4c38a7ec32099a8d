"""One step towards the reliable design: a job for the default method, on the models."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levelwise.attempt import Attempt
from levelwise.evaluation.calls.gateway import Gateway
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.formulate import formulate
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.numerics.arrays import Array

# Of the central differences, in the variables' ranges.
STEP = 1e-4
MOST_ITERATIONS, OPTIMALITY, FEASIBILITY = 20, 1e-4, 1e-6


@dataclass(frozen=True)
class Solution:
    t: Array
    values: Array
    """The objective, and then the rows."""
    multipliers: Array
    is_feasible: bool
    is_final: bool
    """More iterations would not move it."""


class _Models:
    """As a discipline."""

    concurrency = 1

    def __init__(self, function: Callable[[Array], Array], size: int, rows: int) -> None:
        self._function = function
        self.description = Description.model_validate(
            {"inputs": {"t": {"size": size}}, "outputs": {"f": {"size": 1}, "g": {"size": rows}}, "jacobian": True}
        )

    def call(self, request: Request) -> Reply:
        t = request.inputs["t"]
        steps = STEP * np.eye(len(t))[: len(t) * request.jacobian]
        values = self._function(np.vstack([t, t + steps, t - steps]))
        if not np.isfinite(values).all():
            return Reply(failure="the models are not finite")
        slopes = np.subtract(*np.split(values[1:], 2)).T / (2 * STEP)
        jacobian = {"f": {"t": slopes[:1]}, "g": {"t": slopes[1:]}} if request.jacobian else None
        return Reply({"f": values[0, :1], "g": values[0, 1:]}, jacobian)


def solve(function: Callable[[Array], Array], start: Array, box: Array, limits: Array) -> Solution:
    """`function` gives the objective and the rows for rows of points. `box` and `limits` are lower, and then upper."""

    def padded(points: Array) -> Array:
        # A discipline's output cannot be empty.
        return np.column_stack([function(points), np.zeros(len(points))])

    models, (lower, upper) = _Models(padded, len(start), limits.shape[1] + 1), np.column_stack([limits, [-1, 1]])
    job = Job.parse(
        {
            "disciplines": ["models"],
            "variables": {"t": {"start": start, "lower": box[0], "upper": box[1]}},
            "objective": {"minimize": "f"},
            "constraints": {"g": {"lower": lower, "upper": upper}},
            "options": {
                "max_iterations": MOST_ITERATIONS,
                "optimality_tolerance": OPTIMALITY,
                "feasibility_tolerance": FEASIBILITY,
            },
        }
    )
    gateway = Gateway({"models": models}, journal := ListeningJournal(), job.options, overlap=False)
    result = Attempt(Evaluator(formulate(job, {"models": models.description}), gateway), journal).result()
    gateway.close()
    t = np.array(result.variables.get("t", start))
    multipliers = np.array(result.multipliers["constraints"]["g"]) if result.multipliers else np.zeros(len(lower))
    is_feasible = result.violation is not None and result.violation <= 10 * FEASIBILITY
    return Solution(t, function(t[None])[0], multipliers[:-1], is_feasible, result.outcome != "limit")
