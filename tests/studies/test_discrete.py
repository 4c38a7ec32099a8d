import ctypes
import itertools

import numpy as np
import pytest

from benchmarks.studies.models import Tally, box
from benchmarks.studies.problems import DISCRETE, LEAST_F, SECTIONS, SELLAR, single
from levelwise import JobError
from tests.support.formulas import altered, run

BOWL = single(
    "",
    lambda n, t, x, p: {"f": (n - p) ** 2 + (t - 1.2) ** 2 + (x - n * t) ** 2},
    {"n": box(0, 5, 0.4, integer=True), "t": {"choices": [1.6, 0.8, 1.0]}, "x": box(-20, 20, 0)},
    parameters={"p": 2.3},
    **LEAST_F,
)


@pytest.mark.parametrize(("model", "published"), DISCRETE, ids=[model.name for model, _ in DISCRETE])
def test_reaches_the_published_optimum_with_allowed_values_only(model, published):
    done = run(model.job, [altered(discipline, jacobian=None) for discipline in model.disciplines])
    assert done.converged().objective == pytest.approx(published, rel=1e-6)
    assert ("not exhaustive" in done.result.message) == (model.name != "speed reducer")
    for name, variable in model.job["variables"].items():
        seen = {entry for call in done.calls() for entry in call["inputs"][name]}
        assert "choices" not in variable or seen <= set(SECTIONS)
        assert "integer" not in variable or all(entry.is_integer() for entry in seen)


def test_a_few_combinations_are_all_tried_even_with_a_derivative_check():
    done = run(BOWL.job | {"sensitivities": ["p"]}, BOWL.disciplines, check_derivatives=True)
    result = done.converged()
    assert done.at("n", "t", "x") == pytest.approx([2, 1, 2], abs=1e-4)
    assert "was exhaustive: it tried all 18 combinations" in result.message and len(result.designs) == 18
    assert {(*call["inputs"]["n"], *call["inputs"]["t"]) for call in done.calls()} == set(
        itertools.product(range(6), [0.8, 1, 1.6])
    )
    assert result.sensitivities["p"] == pytest.approx([0.6]) and "start of 'n'" in result.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_enumeration_on_a_knapsack_with_curved_costs(seed):
    target, weights = np.random.default_rng(seed).uniform(2, 9, (2, 4))
    model = single(
        "",
        lambda n: {"f": ((n - target) ** 2).sum(), "g": weights @ n - 0.7 * weights @ target},
        {"n": box(0, 11, 11, integer=True)},
        {"n": 4},
        **LEAST_F,
    )
    everything = np.array(list(itertools.product(range(12), repeat=4)))
    best = ((everything - target) ** 2).sum(axis=1)[everything @ weights <= 0.7 * weights @ target].min()
    assert run(model.job, model.disciplines).converged().objective == pytest.approx(best)


def test_an_integer_needs_no_bounds():
    model = single("", lambda n: {"f": (n + 12345.4) ** 2}, {"n": {"start": 3, "integer": True}}, **LEAST_F)
    assert run(model.job, model.disciplines).converged().variables == {"n": [-12345]}


def test_a_coupled_problem_takes_a_catalogue():
    sections = np.linspace(0.25, 5, 77)
    job = SELLAR.job | {"variables": SELLAR.job["variables"] | {"x": {"choices": sections}}}
    assert run(job, SELLAR.disciplines).converged().variables["x"] == [0.25]


def test_a_failing_start_and_an_impossible_limit():
    model = single("", lambda n: {"f": np.sqrt(n - 40) + (n - 70) ** 2}, {"n": box(0, 99, 3, integer=True)}, **LEAST_F)
    with np.errstate(invalid="ignore"):
        assert run(model.job, model.disciplines).converged().variables == {"n": [70]}
        result = run(model.job | {"constraints": {"f": {"upper": 0}}}, model.disciplines).result
    assert (result.outcome, result.variables) == ("infeasible", {"n": [70]})


def test_studies_keep_to_the_allowed_values():
    designs = Tally(BOWL).solve(study={"kind": "sample", "count": 32}).designs
    assert {design.variables["n"][0] for design in designs} == set(range(6))
    assert {design.variables["t"][0] for design in designs} == {0.8, 1, 1.6}
    designs = Tally(BOWL).solve(study={"kind": "grid", "over": {"p": [0.9, 3.6], "t": [1.6]}, "optimize": True}).designs
    assert [design.variables["n"] + design.variables["t"] for design in designs] == [[1, 1.6], [4, 1.6]]


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"variables": BOWL.job["variables"] | {"n": box(0.2, 0.8, 0.5, integer=True)}}, "no whole number lies within"),
        ({"variables": BOWL.job["variables"] | {"t": box(2, 3, 2, choices=[1])}}, "no choice lies within"),
        ({"study": {"kind": "grid", "over": {"t": [0.9001]}}}, "0.9001 is not an allowed value; the nearest is 1.0"),
    ],
)
def test_refusals_name_the_cause(sections, cause):
    with pytest.raises(JobError, match=cause):
        Tally(BOWL).solve(**sections)


@pytest.mark.parametrize(
    ("function", "size"),
    [
        (lambda n: 5 * (n[0] - 3 * n[1]) ** 2 + 0.05 * (n.sum() - 90) ** 2, 2),
        (lambda n: 9 * (2 * n[0] - 7 * n[1]) ** 2 + np.cosh((n.sum() - 63) / 25), 2),
        (lambda n: 8 * (n[0] - 2 * n[1]) ** 2 + 8 * (n[2] - 5 * n[1]) ** 2 + 0.03 * (n.sum() - 80) ** 2, 3),
    ],
)
def test_follows_a_valley_across_the_variables(function, size):
    model = single("", lambda n: {"f": function(n)}, {"n": box(0, 100, 0, integer=True)}, {"n": size}, **LEAST_F)
    best = min(function(np.array(n)) for n in [(66, 22), (49, 14), (20, 10, 50)] if len(n) == size)
    assert run(model.job, model.disciplines).converged().objective == pytest.approx(best)


def test_no_neighbour_is_better_though_a_continuous_variable_must_follow_it():
    """With x held still, every move is far worse."""
    variables = {"n": box(0, 9, 9, integer=True), "x": box(-5, 15, 9)}
    model = single(
        "", lambda n, x: {"f": 50 * ((x - n) ** 2).sum() + ((n - 7) ** 2).sum()}, variables, {"n": 7, "x": 7}, **LEAST_F
    )
    assert run(model.job, model.disciplines).converged().variables["n"] == [7] * 7


def test_an_oversized_start_is_left_and_nothing_is_printed(capfd):
    price, bores = np.linspace(1, 1.5, 10), np.array([12, 16, 20, 24, 30, 40])

    def pipes(bore):
        return {"f": price @ bore**1.5, "g": (10 * 40**2.63 / np.sum(bore**2.63)) ** 1.85 - 3}

    model = single("", pipes, {"bore": {"choices": bores, "start": [40] * 10}}, {"bore": 10}, **LEAST_F)
    # The cheaper a pipe, the wider it should be.
    designs = map(pipes, map(np.array, itertools.combinations_with_replacement(bores[::-1], 10)))
    best = min(design["f"] for design in designs if design["g"] <= 0)
    assert run(model.job, model.disciplines).converged().objective <= 1.03 * best
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr().out == ""


def test_limits_that_fall_between_the_combinations_tried_are_not_called_infeasible():
    model = single(
        "", lambda a, b: {"f": a + b, "ratio": a / b}, dict.fromkeys("ab", box(12, 40, 20, integer=True)), **LEAST_F
    )
    narrow = run(model.job | {"constraints": {"ratio": {"lower": 1.0001, "upper": 1.0002}}}, model.disciplines).result
    assert narrow.outcome == "stalled" and "found none that is feasible" in narrow.message
    beyond = run(model.job | {"constraints": {"ratio": {"lower": 4}}}, model.disciplines).result
    assert (beyond.outcome, beyond.variables) == ("infeasible", {"a": [40], "b": [12]})


def test_a_feasible_combination_is_sought_beyond_the_first_descent():
    def island(n):
        return {"f": n, "g": 1 + (n - 20) ** 2 / 1e6 - 2 * np.exp(-(((n - 700) / 150) ** 2))}

    model = single("", island, {"n": box(0, 1000, 3, integer=True)}, **LEAST_F)
    best = min(n for n in range(1001) if island(n)["g"] <= 0)
    assert run(model.job, model.disciplines).converged().objective == best


def test_infeasible_designs_rank_by_their_relative_violation():
    """The stress is over by a thousandth in the one, and the gap by half in the other."""
    model = single(
        "",
        lambda n: {"f": n, "stress": 1e8 + 1e5 * (1 - n), "gap": 1e-3 + 5e-4 * n},
        {"n": box(0, 1, 0, integer=True)},
        **LEAST_F,
    )
    result = Tally(model).solve(constraints={"stress": {"upper": 1e8}, "gap": {"upper": 1e-3}})
    assert (result.outcome, result.variables) == ("infeasible", {"n": [0]})
