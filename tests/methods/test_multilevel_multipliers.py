"""A multiplier is the change of the optimal objective per unit change of its limit, so move the limit and see."""

import copy

import numpy as np
import pytest
from pytest import approx

from tests.support.formulas import Way, box, every_way, formula, job_of

# The job gives the depth in millimetres, and the disciplines read metres.
METRES = {"size": 1, "units": "m"}
SHIFT = 0.01


def design(direction):
    """Seven unknowns and a coupling, held by six limits of different kinds."""
    sign = 1 if direction == "minimize" else -1
    target = np.array([3, 2, -1, 1, 4, -2])
    disciplines = [
        formula("load", lambda x, depth: x[0] ** 2 + x[1] ** 2 + depth, x=6, depth=METRES),
        formula("margin", lambda x: np.array([x[0], 100 * (x[2] - x[3] ** 2 / 4)]), size=2, x=6),
        formula("balance", lambda x: (x[3] + np.exp(x[1] / 4)) / 10, x=6),
        formula(
            "f",
            lambda x, depth, load: sign * 50 * (((x - target) ** 2).sum() + load / 9 - 3 * depth),
            x=6,
            depth=METRES,
        ),
    ]
    variables = box([-5, -5, -5, -5, -5, -1], 5, x=0.5) | {
        "depth": {"start": 200, "lower": 0, "upper": 500, "units": "mm"}
    }
    constraints = {"load": {"upper": 4}, "margin": {"lower": [-4, 10]}, "balance": {"equals": 0.2}}
    linear = [{"terms": {"x": [1, 0, 0, 0, 2, 0]}, "upper": 5}, {"terms": {"depth": 1}, "lower": 1}]
    return job_of(
        disciplines, variables, objective={direction: "f"}, constraints=constraints, linear=linear
    ), disciplines


# Where the limit is in the job, where its multiplier is in the result, and the limit's natural size.
LIMITS = {
    "upper limit of a coupling": (("constraints", "load", "upper"), ("constraints", "load", 0), 1),
    "lower limit of an entry": (("constraints", "margin", "lower", 1), ("constraints", "margin", 1), 100),
    "equality": (("constraints", "balance", "equals"), ("constraints", "balance", 0), 0.1),
    "lower bound": (("variables", "x", "lower", 5), ("bounds", "x", 5), 1),
    "upper bound in other units": (("variables", "depth", "upper"), ("bounds", "depth", 0), 1000),
    "linear row": (("linear", 0, "upper"), ("linear", 0), 1),
}


def entry(document, path):
    for key in path:
        document = document[key]
    return document


def moved(job, path, shift):
    job = copy.deepcopy(job)
    entry(job, path[:-1])[path[-1]] += shift
    return job


@every_way
@pytest.mark.parametrize("direction", ["minimize", "maximize"])
def test_each_multiplier_predicts_a_solve_with_its_limit_moved(way, direction):
    job, disciplines = design(direction)
    result = way.run(job, disciplines).converged()
    # The slopes come from other runs, with derivatives and from the answer, which keeps them cheap.
    restart = {name: job["variables"].get(name, {}) | {"start": start} for name, start in result.variables.items()}
    exact, job = Way(True, way.schedule), job | {"variables": restart}
    for name, (limit, multiplier, size) in LIMITS.items():
        above, below = (exact.run(moved(job, limit, side * SHIFT * size), disciplines).converged() for side in (1, -1))
        slope = (above.objective - below.objective) / (2 * SHIFT * size)
        assert abs(slope * size) > 1, f"{name} should be active"
        assert entry(result.multipliers, multiplier) == approx(slope, rel=5e-3), name


@every_way
def test_the_active_limits_are_listed_and_the_others_have_no_multiplier(way):
    result = way.run(*design("minimize")).converged()
    assert result.active == {
        "constraints": {"load": ["upper"], "margin": [None, "lower"], "balance": ["equals"]},
        "bounds": {"x": [None] * 5 + ["lower"], "depth": ["upper"], "load": [None]},
        "linear": ["upper", None],
    }
    found = result.multipliers
    assert [found["constraints"]["margin"][0], found["linear"][1], *found["bounds"]["x"][:5]] == [0] * 7


@every_way
def test_a_fixed_variable_has_its_true_multiplier_or_none(way):
    """Differences cannot probe it, and a zero would say that freeing it gains nothing."""
    disciplines = [formula("f", lambda x, y: (x - y) ** 2 + 3 * y)]
    result = way.run(job_of(disciplines, box(x=0) | box(2, 2, y=2), "f"), disciplines).converged()
    [multiplier] = result.multipliers["bounds"]["y"]
    assert multiplier == approx(3, abs=1e-3) or (multiplier is None and not way.derivatives)
