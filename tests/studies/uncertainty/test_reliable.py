"""The best design that holds, against closed forms and plain Monte Carlo."""

import numpy as np
import pytest
from scipy import optimize, special

from levelwise import JobError
from levelwise.studies.uncertainty import confirmation
from tests.support.scatter import STANDARD, calls, code, normals, run

ROD = {
    "variables": {"area": {"start": 3, "lower": 1, "upper": 6}},
    "parameters": {"load": {"mean": 500, "std": 100}},
    "objective": {"minimize": "area"},
    "constraints": {"stress": {"upper": 300, "failure_probability": 1e-3}},
}
STRESS = code(lambda load, area: load / area, "stress")


def test_the_design_its_real_outputs_and_the_cost_of_reliability():
    events = []
    result = run(STRESS, solving={"on_event": events.append}, **ROD)
    [area], found = result.variables["area"], result.statistics
    true = special.ndtr((500 - 300 * area) / 100)
    assert result.outcome == "converged"
    assert 0.8e-3 < true <= 1e-3
    assert found.failure_interval[0] < true < found.failure_interval[1] <= 1e-3
    assert result.outputs == {"stress": [500 / area]}
    assert (found.nominal_objective, found.reliability_cost) == pytest.approx((5 / 3, area - 5 / 3), abs=0.02)
    assert all(event["estimated"] for event in events if event["type"] == "iterate")
    assert calls(result) < 20


def test_without_a_stated_probability_the_means_are_taken():
    result = run(STRESS, **ROD | {"constraints": {"stress": {"upper": 300}}})
    assert (result.variables["area"], result.statistics) == ([pytest.approx(5 / 3)], None)


def test_a_tail_that_the_models_cannot_foresee_is_found_by_a_real_call(monkeypatch):
    # Every first sample lies on the exact power law. With one input a probe would find the rest, but not with many.
    monkeypatch.setattr(confirmation, "MOST_PROBES", 0)
    yielding = code(lambda load, area: load / area + 0.5 * np.maximum(load - 740, 0), "stress")
    result = run(yielding, **ROD)
    load = 500 - 100 * special.ndtri(1e-3)
    assert result.outcome == "converged"
    assert 1 <= result.variables["area"][0] / (load / (300 - 0.5 * (load - 740))) < 1.02


def test_a_design_keeps_clear_of_where_its_analysis_fails():
    def buckling(load, area):
        if area < 3:
            raise RuntimeError("it diverged")
        return load / area

    variables = {"area": {"start": 4, "lower": 1, "upper": 6, "std": 0.1}}
    result = run(code(buckling, "stress", concurrency=4), options={"max_calls": 150}, **ROD | {"variables": variables})
    assert result.outcome == "converged"
    assert 0.5e-3 < special.ndtr((3 - result.variables["area"][0]) / 0.1) < 1.1e-3


def test_sigmas_prefer_the_flat_valley():
    def loss(x, wind):
        return (x - 1) ** 2 + wind * x + 5

    job = {
        "variables": {"x": {"start": 2, "lower": -3, "upper": 3, "std": 0.1}},
        "parameters": {"wind": {"mean": 0, "std": 0.3}},
    }
    result = run(code(loss), objective={"minimize": "y", "sigmas": 2}, **job)
    u = normals(2, 100_000)

    def robust(x):
        cases = loss(x + 0.1 * u[0], 0.3 * u[1])
        return cases.mean() + 2 * cases.std()

    assert result.outcome == "converged"
    assert robust(result.variables["x"][0]) < optimize.minimize_scalar(robust).fun + 5e-3
    assert result.objective == pytest.approx(robust(result.variables["x"][0]), abs=0.01)


def test_nominal_limits_equalities_and_linear_rows_hold_for_real():
    def part(a, b, c):
        return a * b + np.sin(c), a**2 + np.exp(b / 3), np.sqrt(c + a)

    result = run(
        code(part, "gain size tuning"),
        variables={name: {"start": 2, "lower": 0.5, "upper": 4, "std": 0.05} for name in "abc"},
        objective={"maximize": "gain"},
        constraints={"size": {"upper": 9, "failure_probability": 0.01}, "tuning": {"equals": 2}},
        linear=[{"terms": {"b": 1, "a": -1}, "upper": 0.5}],
    )
    x = np.array([result.variables[name] for name in "abc"])
    assert result.outcome == "converged"
    assert (part(*x)[2][0], x[1, 0] - x[0, 0]) == pytest.approx((2, 0.5), abs=1e-6)
    assert 0.008 < np.mean(part(*(x + 0.05 * normals(3)))[1] > 9) < 0.0103


def test_a_formula_limited_in_every_scenario():
    job = ROD | {
        "parameters": {"strength": {"mean": 300, "std": 20}},
        "scenarios": {"calm": {"load": 600}, "gust": {"load": {"mean": 500, "std": 100}}},
        "formulas": {"margin": "strength - stress"},
        "constraints": {"margin": {"lower": 0, "failure_probability": 1e-4}},
    }
    result = run(STRESS, **job)
    [area] = result.variables["area"]
    assert result.outcome == "converged"
    assert 0.8e-4 < special.ndtr((500 - 300 * area) / np.hypot(100, 20 * area)) <= 1e-4


def test_a_tolerance_too_wide_for_its_window_is_infeasible():
    variables = {"x": {"start": 1, "lower": 0, "upper": 3, "std": 0.3}}
    limits = {"y": {"lower": 3.5, "upper": 4.5, "failure_probability": 1e-3}}
    result = run(code(lambda x: 2 * x), variables=variables, objective={"minimize": "x"}, constraints=limits)
    assert result.outcome == "infeasible"
    assert result.statistics.failure_probability == pytest.approx(2 * special.ndtr(-0.5 / 0.6), rel=0.1)


def test_cut_short_it_claims_nothing_and_resumes_to_the_same_design(tmp_path):
    kept = {"journal": tmp_path / "journal"}
    early = run(STRESS, options={"max_calls": 7}, solving=kept, **ROD)
    assert (early.outcome, early.statistics.confirmed, early.outputs, early.objective) == ("limit", False, {}, None)
    assert run(STRESS, solving=kept, **ROD) == run(STRESS, **ROD)


def with_load(**law):
    return {"parameters": {"load": law}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_load(mean=1), "parameters.load: a normal law needs 'mean' and 'std'"),
        (with_load(lower=1, upper=2), "add `distribution: uniform`"),
        (with_load(mean=1, std=-1), "cannot be negative"),
        (with_load(mean=1, std=1, lower=2), "'mean' must lie between"),
        (with_load(distribution="lognormal", mean=0, std=1), "must be above 0"),
        (with_load(distribution="gumbel", mean=0, std=1, upper=3), "takes no 'upper'"),
        (with_load(mean=[1, 2], std=1), "has 2 entries, but the size is 1"),
        (with_load(mean=1, std=0), "nothing scatters"),
        ({"correlations": [["load", "area", 0.5]]}, "'area' does not scatter"),
        ({"correlations": [["load", "load", 0.5]]}, "paired with itself"),
        ({"correlations": [["load", 0.5]]}, "expected two names and a number"),
        ({"constraints": {"stress": {"equals": 1, "failure_probability": 0.1}}}, "'equals' is always missed"),
        (
            {"constraints": {"stress": {"upper": 1, "failure_probability": 0.99}}},
            "failure_probability: it must be less",
        ),
        ({"variables": {"area": {"start": 1, "choices": [1, 2]}}}, "area is discrete"),
        ({"study": {"kind": "multistart", "count": 3}}, "cannot honour 'failure_probability'"),
        ({"study": {"kind": "uncertainty", "outputs": ["stres"]}}, "there is no output or formula 'stres'"),
        ({"sensitivities": ["load"]}, "sensitivities: a job with 'failure_probability'"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(JobError) as refusal:
        run(STRESS, **ROD | change)
    assert words in str(refusal.value)


def test_contradictory_correlations_and_too_many_inputs_are_refused():
    study, pairs = {"kind": "uncertainty"}, [["a", "b", 0.9], ["b", "c", 0.9], ["a", "c", -0.9]]
    with pytest.raises(JobError, match="contradict each other"):
        run(code(lambda a, b, c: a), parameters=dict.fromkeys("abc", STANDARD), correlations=pairs, study=study)
    with pytest.raises(JobError, match="101 entries scatter, and the limit is 100"):
        run(code(lambda a: a[0], sizes={"a": 101}), parameters={"a": STANDARD}, study=study)
