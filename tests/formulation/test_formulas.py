"""Jobs with formulas reach the answers that are known in closed form, in every study, and spend no call on them."""

import numpy as np
import pytest
from scipy.optimize import linprog

from levelwise import Discipline, solve
from tests.support.formulas import box, formula, job_of
from tests.support.formulas import without_jacobian as bare
from tests.support.refusals import refusal_by

TIMES = np.linspace(0, 1, 11)
POWERS = np.vander(TIMES, 3)
MISSES = formula("miss", lambda c: POWERS @ c - np.exp(TIMES), size=11, c=3)
BAR = [formula("stress", lambda a, b: np.r_[4 / a, 9 / b], size=2), formula("mass", lambda a, b: a + b)]


def calls(result):
    return sum(sum(counts.values()) for counts in result.calls.values())


def least_worst_miss():
    rows = np.block([[POWERS, -np.ones((11, 1))], [-POWERS, -np.ones((11, 1))]])
    return linprog([0, 0, 0, 1], rows, np.r_[np.exp(TIMES), -np.exp(TIMES)], bounds=(None, None)).fun


def least_total_miss():
    rows = np.block([[POWERS, -np.eye(11)], [-POWERS, -np.eye(11)]])
    return linprog([0] * 3 + [1] * 11, rows, np.r_[np.exp(TIMES), -np.exp(TIMES)], bounds=(None, None)).fun


@pytest.mark.parametrize(
    ("text", "direction", "expected"),
    [
        ("max(abs(miss))", "minimize", least_worst_miss),
        ("1 + 2 * min([miss, -miss])", "maximize", lambda: 1 - 2 * least_worst_miss()),
        ("sum(abs(miss))", "minimize", least_total_miss),
        ("log(max(abs(miss)))", "minimize", lambda: np.log(least_worst_miss())),
        ("1 / max(abs(miss))", "maximize", lambda: 1 / least_worst_miss()),
    ],
)
def test_a_worst_case_leaves_no_kink(text, direction, expected):
    events = []
    job = job_of([MISSES], {"c": {"start": [0, 0, 0]}}, formulas={"f": text}, objective={direction: "f"})
    result = solve(job, [MISSES], on_event=events.append)
    assert (result.outcome, result.objective) == ("converged", pytest.approx(expected(), rel=1e-5))
    assert result.outputs["f"] == [result.objective] and list(result.variables) == ["c"]
    assert {name for event in events for name in event.get("variables", ())} == {"c"}
    assert result.iterations < 30


@pytest.mark.parametrize("make", [lambda d: d, bare], ids=["jacobian", "bare"])
def test_a_worst_case_costs_no_more_than_a_slack_variable(make):
    gain = make(formula("gain", lambda c: np.cos(3 * (c[0] - TIMES)) + c[1] * TIMES - c[1] ** 2, size=11, c=2))
    glue = formula("gap", lambda gain, t: gain - t, size=11, gain=11)
    variables = {"c": {"start": [0.2, 0.3], "lower": -1, "upper": 1}}
    ours = solve(job_of([gain], variables, formulas={"f": "min(gain)"}, objective={"maximize": "f"}), [gain])
    limits = {"objective": {"maximize": "t"}, "constraints": {"gap": {"lower": 0}}}
    by_hand = solve(job_of([gain, glue], variables | {"t": {"start": 0}}, **limits), [gain, glue])
    assert (ours.outcome, ours.objective) == ("converged", pytest.approx(by_hand.objective, abs=2e-4))
    assert calls(ours) <= sum(by_hand.calls["find_gain"].values())


@pytest.mark.parametrize("digits", [None, 4])
@pytest.mark.parametrize(
    ("text", "limit", "multiplier"),
    [
        ("1 - max(stress) / allowable", {"lower": 0.5}, 26),
        ("allowable / max(stress)", {"lower": 2, "upper": 50}, 6.5),
        ("stress / allowable", {"upper": 0.5}, -26),
    ],
)
def test_a_limited_formula_has_its_multiplier_and_sensitivity(text, limit, multiplier, digits):
    parts = [bare(part, digits) for part in BAR] if digits else BAR
    job = job_of(parts, box(1, 20, a=2, b=15), "mass", formulas={"margin": text}, constraints={"margin": limit})
    result = solve(job | {"parameters": {"allowable": 2}, "sensitivities": ["allowable"]}, parts)
    rel = 2e-2 if digits else 1e-5
    assert (result.outcome, result.objective) == ("converged", pytest.approx(13, rel=rel / 10))
    assert sum(result.multipliers["constraints"]["margin"]) == pytest.approx(multiplier, rel=5 * rel)
    assert all(result.active["constraints"]["margin"])
    assert result.sensitivities["allowable"] == pytest.approx([-6.5], rel=rel)
    assert ("margin" in result.precision) == bool(digits)


def test_a_step_follows_the_formula_and_not_its_taylor_polynomial():
    """The discipline is linear, so its first model is exact, and only the trust region holds the steps back."""
    part = formula("u", lambda x: x + 1, size=2, x=2)
    job = job_of(
        [part], {"x": {"start": [-2.2, 0]}}, "f", formulas={"f": "100 * (u[1] - u[0]**2)**2 + (1 - u[0])**2 + 1"}
    )
    result = solve(job, [part])
    assert (result.outcome, result.variables["x"]) == ("converged", pytest.approx([0, 0], abs=1e-4))
    assert result.iterations <= 8


def test_a_sign_that_changes_on_the_way_gives_no_false_answer():
    """The factor is positive at the start, so the rows are written for the wrong side of the maximum."""
    pair = formula("pair", lambda a, b: np.r_[b, -b] + 0 * a + 2, size=2)
    job = job_of([pair], box(-1, 1, a=0.5, b=0.4), "f", formulas={"f": "a * max(pair) + b * b"})
    result = solve(job, [pair])
    assert (result.outcome, result.objective) == ("converged", pytest.approx(-2.25))


@pytest.mark.parametrize("make", [lambda d: d, bare])
@pytest.mark.parametrize("method", ["multilevel", "structured"])
def test_a_formula_feeds_an_input_without_a_coupling(make, method):
    place = make(formula("q", lambda x: ((x - [1, 3, 6]) ** 2).sum() + 1, x={"size": 3, "units": "m"}))
    job = job_of([place], {"spacing": {"start": [1, 1, 1], "units": "cm"}}, "q", method=method)
    job |= {"formulas": {"x": {"formula": "cumsum(spacing) * stretch", "units": "cm"}}, "parameters": {"stretch": 100}}
    result = solve(job, [place])
    assert not result.warnings
    assert result.variables == {"spacing": pytest.approx([1, 2, 3], abs=1e-4)}
    assert result.outputs["x"] == pytest.approx([100, 300, 600], abs=1e-2)


def test_units_that_are_lost_on_the_way_to_an_input_are_pointed_out():
    place = formula("q", lambda x: x, x={"size": 1, "units": "m"})
    job = job_of([place], {"gap": {"start": 1, "units": "cm"}}, formulas={"x": "gap ** k"}, parameters={"k": 2})
    [warning] = solve(job | {"objective": {"minimize": "q"}, "options": {"max_iterations": 1}}, [place]).warnings
    assert "formula 'x' do not follow" in warning


def test_a_loop_closes_through_a_formula_and_carries_sensitivities():
    parts = [formula("lift", lambda angle, x: angle + x), formula("cost", lambda lift, x: (lift - 4) ** 2 + x**2)]
    job = job_of(parts, {"x": {"start": 0}, "lift": {"start": 1}}, "cost", formulas={"angle": "k * lift"})
    result = solve(job | {"parameters": {"k": 0.5}, "sensitivities": ["k"]}, parts)
    # lift = x / (1 - k), so the least cost is 16 / (1 + 1 / (1 - k)²).
    assert result.objective == pytest.approx(3.2) and set(result.variables) == {"x", "lift"}
    assert result.sensitivities["k"] == pytest.approx([-16 * 16 / 25], rel=1e-4)


def test_long_couplings_are_still_eliminated():
    n = 60
    shape = np.linspace(1, 2, n)
    parts = [
        bare(formula("load", lambda x, sag: x * shape + 0.2 * sag, size=n, sag=n)),
        bare(formula("sag", lambda load, y: 0.5 * load * y, size=n, load=n)),
    ]
    job = job_of(parts, box(0.5, 3, x=1, y=1) | {"sag": {"start": 0}}, "f", constraints={"peak": {"upper": 2}})
    result = solve(job | {"formulas": {"peak": "max(sag)", "f": "(y - 1) ** 2 - x / (1 - 0.1 * y) * y"}}, parts)
    assert (result.outcome, result.objective) == ("converged", pytest.approx(-2))
    assert calls(result) < 5 * n


def test_a_value_that_is_not_finite_fails_its_design():
    part = formula("y", lambda x: x - 1)
    job = job_of([part], box(x=3), "f", formulas={"root": "sqrt(y)", "f": "(root - 0.1) ** 2"})
    assert solve(job, [part]).variables["x"] == pytest.approx([1.01], abs=1e-5)
    designs = solve(job | {"study": {"kind": "grid", "over": {"x": [0, 2]}}}, [part]).designs
    assert [design.outcome for design in designs] == ["failed", "converged"]
    assert "formula 'root' is not finite: it is not a number" in designs[0].message
    result = solve(job | {"variables": box(-5, 0, x=-1)}, [part])
    assert result.outcome == "failed" and "formula 'root' is not finite" in result.message


def test_a_discipline_is_never_given_what_is_not_finite():
    seen = []
    part = Discipline("part", {"u": 1}, {"y": 1}, lambda v: seen.append(v["u"][0]) or {"y": v["u"]})
    job = job_of([part], box(x=1), formulas={"u": "log(x)"}, study={"kind": "grid", "over": {"x": [0, 1]}})
    assert "formula 'u' is not finite: it is infinite" in solve(job, [part]).designs[0].message
    assert seen == [0]


RATIO = {"formulas": {"peak": "max(stress)", "cost": "price * mass"}, "parameters": {"price": 2}}


def test_a_front_of_formulas():
    study = {"kind": "pareto", "objectives": [{"minimize": "cost"}, {"minimize": "peak"}], "count": 5}
    result = solve(job_of(BAR, box(1, 20, a=5, b=5), study=study, **RATIO), BAR)
    inner = [design for design in result.designs if design.variables["a"][0] > 1 and design.variables["b"][0] < 20]
    assert result.outcome == "converged" and len(inner) >= 2
    assert [np.prod(design.objectives) for design in inner] == pytest.approx([26] * len(inner), rel=1e-3)
    assert {name for design in result.designs for name in design.outputs} == {"stress", "mass", "peak", "cost"}


def test_other_studies():
    job = job_of(BAR, box(1, 20, a=5, b=5), "cost", constraints={"peak": {"upper": 0.9}}, **RATIO)
    whole = {name: variable | {"integer": True} for name, variable in job["variables"].items()}
    assert solve(job | {"variables": whole}, BAR).variables == {"a": [5], "b": [10]}
    assert solve(job | {"variables": whole | box(1, 20, b=5)}, BAR).objective == pytest.approx(30)
    assert solve(job | {"study": {"kind": "multistart", "count": 3}}, BAR).objective == pytest.approx(26 / 0.9)
    grid = {"kind": "grid", "over": {"price": [1, 3]}, "optimize": True}
    designs = solve(job | {"parameters": {}, "study": grid}, BAR).designs
    assert [design.objective for design in designs] == pytest.approx([13 / 0.9, 39 / 0.9])


@pytest.mark.parametrize("method", ["brent", "cdt", "structured", "rmtr"])
def test_the_published_methods_say_what_they_cannot_take(method):
    job = job_of(BAR, {"a": {"start": 1}, "b": {"start": 1}}, "cost", method=method, **RATIO)
    assert "no formula as a limit or in the objective; use 'multilevel'" in refusal_by(BAR, job)


@pytest.mark.parametrize("text", ["fill * gap", "gap / (1 / fill)", "sqrt(fill * gap * gap * fill)"])
def test_a_factor_without_units_keeps_the_others(text):
    place = formula("q", lambda x: x, x={"size": 1, "units": "m"})
    job = job_of([place], {"gap": {"start": 40, "units": "cm"}}, parameters={"fill": 0.5}, study={"kind": "analysis"})
    result = solve(job | {"formulas": {"x": text, "wide": {"formula": text, "units": "mm"}}}, [place])
    assert result.outputs["q"] == pytest.approx([0.2]) and result.outputs["wide"] == pytest.approx([200])
