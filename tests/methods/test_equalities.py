"""What users expect of both `brent` and `cdt`: true answers, respect for bounds, and honest endings."""

import numpy as np
import pytest
from scipy.optimize import minimize

from examples import sellar
from levelwise import Discipline, JobError, solve
from tests.support.equalities import METHODS, curved_blocks, posed, solved

pytestmark = [pytest.mark.parametrize("method", METHODS), pytest.mark.filterwarnings("error::RuntimeWarning")]
with_and_without_derivatives = pytest.mark.parametrize("derivatives", [True, False])


def bowl(x):
    return (x[0] - 3) ** 2 + (x[1] - 2) ** 2


def line(x):
    return x[0] + x[1] - 3


def circle(x):
    return x @ x - 1


def answer(*args, **kwargs):
    result = solve(*posed(*args, **kwargs), threads=False)
    assert result.outcome == "converged", result.message
    return result


def test_an_inequality_is_refused_naming_the_row_and_the_method_that_takes_it(method):
    with pytest.raises(JobError, match=r"y1 has an inequality; use 'multilevel'"):
        solve(sellar.job | {"method": method}, [sellar.sellar1, sellar.sellar2, sellar.performance])
    job, disciplines = posed(method, [0, 0], bowl)
    with pytest.raises(JobError, match=r"linear\[0\] has an inequality; use 'multilevel'"):
        solve(job | {"linear": [{"terms": {"x": 1}, "upper": 3}]}, disciplines)


def test_a_job_too_large_for_dense_matrices_is_refused(method):
    with pytest.raises(JobError, match=r"1001; use 'multilevel'"):
        solve(*posed(method, np.zeros(1001), np.sum))


@with_and_without_derivatives
def test_sellar_with_its_limits_as_bounds(method, derivatives):
    limits = {"y1": {"start": 4, "lower": 3.16}, "y2": {"start": 1, "upper": 24}}
    job = sellar.job | {"method": method, "constraints": {}, "variables": sellar.job["variables"] | limits}
    disciplines = [
        Discipline(name, inputs, {output: 1}, given.evaluate, given.jacobian if derivatives else None)
        for name, inputs, output, given in [
            ("sellar1", {"z": 2, "x": 1, "y2": 1}, "y1", sellar.sellar1),
            ("sellar2", {"z": 2, "y1": 1}, "y2", sellar.sellar2),
            ("performance", {"z": 2, "x": 1, "y1": 1, "y2": 1}, "f", sellar.performance),
        ]
    ]
    result = solve(job, disciplines, threads=False)
    assert result.outcome == "converged"
    assert result.objective == pytest.approx(3.183393952, abs=1e-6)


@with_and_without_derivatives
def test_random_bounded_problems_agree_with_scipy_and_stay_inside(method, derivatives):
    for seed in range(4):
        random = np.random.default_rng(seed)
        rows, root = curved_blocks(random, 6, [2, 1])
        lower, upper, aim = root - 0.3, root + 0.3, root + random.normal(size=6)

        def distance(x, aim=aim):
            return (x - aim) @ (x - aim)

        start = np.where(random.random(6) < 0.5, lower, upper)
        result, _, calls = solved(*posed(method, start, distance, rows, derivatives, (lower, upper)))
        constraints = [{"type": "eq", "fun": row} for row in rows]
        reference = minimize(distance, root, bounds=np.c_[lower, upper], constraints=constraints, tol=1e-12)
        assert result.outcome == "converged"
        assert result.objective == pytest.approx(reference.fun, abs=1e-5)
        assert any(result.active["bounds"]["x"])
        assert all(np.all((lower <= call["inputs"]["x"]) & (call["inputs"]["x"] <= upper)) for call in calls)


@with_and_without_derivatives
@pytest.mark.parametrize("unit", [1e-9, 1, 1e8])
def test_the_objectives_unit_changes_nothing(method, derivatives, unit):
    result = answer(method, [0, 0], lambda x: unit * bowl(x), [line], derivatives)
    assert result.variables["x"] == pytest.approx([2, 1], abs=1e-5)
    assert result.multipliers["constraints"]["c0"] == pytest.approx([-2 * unit], rel=1e-4)
    free = answer(method, [0, 0], lambda x: unit * bowl(x), [], derivatives)
    assert free.variables["x"] == pytest.approx([3, 2], abs=1e-5)


@with_and_without_derivatives
def test_badly_scaled_variables(method, derivatives):
    scale, bounds = np.array([1e-6, 1e3]), (0, [1e7, 0.01])
    result = answer(method, [5e5, 5e-4], lambda x: bowl(x * scale), [lambda x: line(x * scale)], derivatives, bounds)
    assert result.variables["x"] == pytest.approx([2e6, 1e-3], rel=1e-5)


def test_a_far_start_does_not_loosen_the_test(method):
    result = answer(method, [25, 0], lambda x: np.cosh(x[0] - 1) + (x[1] - 2) ** 2)
    assert result.variables["x"] == pytest.approx([1, 2], abs=1e-5)


@with_and_without_derivatives
def test_a_start_at_the_answer_takes_no_step(method, derivatives):
    assert answer(method, [3 + 1e-12, 2], bowl, [lambda x: x[0] - x[1] - 1], derivatives).iterations == 0


@with_and_without_derivatives
def test_redundant_equalities(method, derivatives):
    rows = [lambda x: x[0] + x[1] - 2, lambda x: x[1] + x[2] - 4, lambda x: x[0] + 2 * x[1] + x[2] - 6]
    result = answer(method, [3, 0, 0], lambda x: x @ x, rows, derivatives, (-10, 10))
    assert result.variables["x"] == pytest.approx([0, 2, 2], abs=1e-5)


@with_and_without_derivatives
def test_fixed_variables(method, derivatives):
    rows, aim = [lambda x: x.sum() - 4, lambda x: x[1] - 2], np.array([1, 4, 3])
    result = answer(method, [0, 2, 0], lambda x: (x - aim) @ (x - aim), rows, derivatives, ([-5, 2, -5], [5, 2, 5]))
    assert result.variables["x"] == pytest.approx([0, 2, 2], abs=1e-5)
    assert answer(method, [1, 2], bowl, [line], derivatives, ([1, 2], [1, 2])).objective == 4
    assert solve(*posed(method, [1, 1], bowl, [line], derivatives, (1, 1))).outcome == "infeasible"


def test_linear_rows_and_maximizing(method):
    job, disciplines = posed(method, [0, 0], lambda x: -bowl(x))
    changes = {"objective": {"maximize": "f"}, "linear": [{"terms": {"x": 1}, "equals": 3}]}
    result = solve(job | changes, disciplines)
    assert (result.outcome, result.objective) == ("converged", pytest.approx(-2))
    assert result.multipliers["linear"] == pytest.approx([2])


@with_and_without_derivatives
def test_a_failed_analysis_shrinks_the_radius(method, derivatives):
    def fragile(x):
        if x.real.sum() > 2.2:
            raise RuntimeError("mesh failed")
        return 1 + 10 * (x - 1) @ (x - 1)

    result, iterates, calls = solved(*posed(method, [0.7, 0.7], fragile, [lambda x: x[0] - x[1]], derivatives))
    assert (result.outcome, result.objective) == ("converged", pytest.approx(1))
    failed = next(call["iteration"] for call in calls if call["failure"])
    assert not iterates[failed - 1]["accepted"]
    assert iterates[failed]["radius"] < iterates[failed - 1]["radius"]


def test_an_optimum_behind_failing_analyses_stalls_in_their_words(method):
    def fragile(x):
        if x[0].real > 1.5:
            raise RuntimeError("mesh failed")
        return bowl(x)

    result = solve(*posed(method, [0, 3], fragile, [line]), threads=False)
    assert result.outcome == "stalled"
    assert "'f'" in result.message and "mesh failed" in result.message
    assert result.variables["x"] == pytest.approx([1.5, 1.5], abs=1e-4)


@with_and_without_derivatives
@pytest.mark.parametrize("objective", [None, np.sum])
def test_conflicting_constraints_are_named(method, derivatives, objective):
    rows = [lambda x: x[2] - 1, lambda x: circle(x[:2]), line]
    result = solve(*posed(method, [0.3, 0.1, 0], objective, rows, derivatives), threads=False)
    assert result.outcome == "infeasible"
    assert "satisfies c1, c2;" in result.message


def test_bounds_in_conflict_with_a_constraint_are_named(method):
    result = solve(*posed(method, [0, 0], bowl, [line], bounds=(0, 1)), threads=False)
    assert result.outcome == "infeasible"
    assert "c0 within the bounds of x[0], x[1]" in result.message


@with_and_without_derivatives
def test_a_start_where_the_violation_peaks_is_not_called_infeasible(method, derivatives):
    assert np.hypot(*answer(method, [0, 0], None, [circle], derivatives).variables["x"]) == pytest.approx(1)


@with_and_without_derivatives
def test_an_unbounded_objective(method, derivatives):
    result = solve(*posed(method, [0, 0], lambda x: -x[0], [lambda x: x[0] - 2 * x[1]], derivatives), threads=False)
    assert result.outcome == "unbounded"
    assert "x[0]" in result.message


def test_an_objective_that_levels_off_is_not_called_unbounded(method):
    job, disciplines = posed(method, [1, 1], lambda x: x[0] ** -0.01, [lambda x: x[0] - x[1]], bounds=(0.5, None))
    result = solve(job, disciplines, threads=False)
    assert result.outcome == "stalled"
    assert "grows without limit" in result.message


def test_a_stiff_unknown_does_not_hide_its_own_slope(method):
    """The curvature passed on the way is 1e12 times that at the answer."""
    job = posed(
        method, [1e-7, 0], lambda x: 1e-6 / x[0] + x[0] + 10 * x[1], [lambda x: x[1] - 1], bounds=([1e-8, 0], 2)
    )
    result = solve(*job, threads=False)
    assert (result.outcome, result.variables["x"]) == ("converged", pytest.approx([1e-3, 1], rel=1e-2))
    assert result.objective == pytest.approx(10.002, rel=1e-8)


def test_few_printed_digits_are_not_taken_for_an_optimum(method):
    result = solve(*posed(method, [0, 0], lambda x: round(bowl(x), 4), [line], derivatives=False), threads=False)
    assert result.outcome == "stalled"
    assert "noise" in result.message


def test_few_printed_digits_are_not_taken_for_infeasibility(method):
    result = solve(*posed(method, [0, 0], None, [lambda x: round(line(x), 4)], derivatives=False), threads=False)
    assert result.outcome == "stalled"
    assert "noise" in result.message


def test_residuals_of_very_unlike_sizes(method):
    result = answer(method, [1, 1], None, [lambda x: 1e149 * (x[0] - 2), lambda x: x[1] ** 2 - 4])
    assert result.variables["x"] == pytest.approx([2, 2])


def test_a_wrong_derivative_is_named(method):
    job, (row, _) = posed(method, [0, 0], bowl, [line])
    wrong = Discipline(
        "f", {"x": 2}, {"f": 1}, lambda v: {"f": bowl(v["x"])}, lambda v: {"f": {"x": [(v["x"] - [3, 2]) * [2, -2]]}}
    )
    result = solve(job, [row, wrong], threads=False)
    assert result.outcome == "stalled"
    assert "d f / d x[1]" in result.warnings[0]


def test_a_rerun_makes_the_same_calls_and_a_limit_cuts_it_short(method):
    job, disciplines = posed(method, [5, 4], lambda x: x[0] + 2 * x[1], [lambda x: x[0] * x[1] - 8], bounds=(0.1, 10))
    result, iterates, calls = solved(job, disciplines)
    cut, first_iterates, first_calls = solved(job | {"options": {"max_iterations": 3}}, disciplines)
    assert result.variables["x"] == pytest.approx([4, 2], abs=1e-4)
    assert [event["iteration"] for event in iterates] == list(range(1, result.iterations + 1))
    assert cut.outcome == "limit"
    assert [event["variables"] for event in first_iterates] == [event["variables"] for event in iterates[:3]]
    assert [call["inputs"] for call in first_calls] == [call["inputs"] for call in calls[: len(first_calls)]]
