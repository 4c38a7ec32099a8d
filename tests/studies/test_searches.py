"""Several starts, and trade-offs."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from benchmarks.studies.models import Tally, box
from benchmarks.studies.problems import LEAST_F, SELLAR, TRADE_OFFS, of_x, single
from levelwise import JobError
from tests.support.formulas import altered, run

HIMMELBLAU = of_x(
    "",
    lambda x: {"f": (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + x[0] / 100},
    -5,
    5,
    [1, 1],
    **LEAST_F,
)
BY_NAME = {model.name.split()[0]: (model, objectives) for model, objectives, _ in TRADE_OFFS}
BOTH = [{"minimize": "f1"}, {"minimize": "f2"}]


def front_of(model, objectives, count, **settings):
    result = Tally(model, **settings).solve(study={"kind": "pareto", "objectives": objectives, "count": count})
    assert result.outcome == "converged", result.message
    return result, np.array([design.objectives for design in result.designs])


def test_multistart_lists_the_distinct_optima_best_first_and_ends_repeats_early():
    done = run(HIMMELBLAU.job | {"study": {"kind": "multistart", "count": 16}}, HIMMELBLAU.disciplines)
    result = done.converged()
    published = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    assert np.array([design.variables["x"] for design in result.designs]) == pytest.approx(
        np.array(published), abs=1e-3
    )
    assert result.variables == result.designs[0].variables
    starts = done.of_type("design")
    assert len(starts) == 16 and sum("Ended early" in start["message"] for start in starts) >= 10


def test_multistart_tells_apart_optima_that_lie_close():
    wells = of_x("", lambda x: {"f": (x**2 - 1) ** 2 + x / 10}, -40, 40, [30], **LEAST_F)
    result = Tally(wells).solve(study={"kind": "multistart", "count": 12})
    assert [round(design.variables["x"][0]) for design in result.designs] == [-1, 1]


def test_multistart_finds_both_of_sellars_optima():
    result = Tally(SELLAR).solve(study={"kind": "multistart", "count": 8})
    assert [design.objective for design in result.designs] == pytest.approx([3.18339, 4.1308], abs=1e-3)


def test_multistart_says_when_no_start_converges():
    result = Tally(HIMMELBLAU).solve(study={"kind": "multistart", "count": 3}, constraints={"f": {"upper": -1}})
    assert result.outcome != "converged" and result.designs == [] and "None of 3 starts" in result.message


@pytest.mark.parametrize("derivatives", [True, False])
def test_a_concave_front_is_even_and_has_its_ends(derivatives):
    result, front = front_of(*BY_NAME["Fonseca-Fleming"], 9, derivatives=derivatives)
    assert np.sqrt(-np.log(1 - front)).sum(axis=1) == pytest.approx(np.full(9, 2), abs=1e-3)
    assert front.min(axis=0) == pytest.approx([0, 0], abs=1e-6)
    steps = np.linalg.norm(np.diff(front, axis=0), axis=1)
    assert steps.max() < 1.5 * steps.min()
    assert (result.objective, result.variables, list(result.designs[4].variables)) == (None, {}, ["x"])


def test_a_disconnected_front_has_designs_on_every_part_and_none_between():
    _, front = front_of(*BY_NAME["ZDT3"], 15)
    parts = np.array([[0, 0.0831], [0.1822, 0.2578], [0.4093, 0.4539], [0.6183, 0.6526], [0.8233, 0.8519]])
    within = (parts[:, 0] - 2e-3 <= front[:, :1]) & (front[:, :1] <= parts[:, 1] + 2e-3)
    assert len(front) == 15 and within.any(axis=0).all() and within.any(axis=1).all()


def test_three_objectives_cover_the_sphere():
    _, front = front_of(*BY_NAME["DTLZ2"], 12)
    assert np.linalg.norm(front, axis=1) == pytest.approx(np.ones(12), abs=1e-3)
    assert front.max(axis=0) == pytest.approx(np.ones(3), abs=1e-3)
    assert (squareform(pdist(front)) + np.eye(12)).min() > 0.2


def test_objectives_keep_the_users_signs_and_may_be_variables_or_sums():
    model = single("", lambda x, y: {"a": 1e4 * x**2, "b": y**2}, {"x": box(0, 2, 1), "y": box(-1, 1, 0.5)})
    objectives = [{"maximize": "x"}, {"minimize": {"a": 1, "b": 50}}]
    result, front = front_of(model.having(objective={"maximize": "a"}), objectives, 6)
    assert front[:, 1] == pytest.approx(1e4 * front[:, 0] ** 2, abs=1) and front[[0, -1], 0] == pytest.approx(
        [2, 0], abs=1e-3
    )
    assert [design.objective for design in result.designs] == [design.outputs["a"][0] for design in result.designs]


def test_an_end_is_the_best_of_the_designs_that_tie_there():
    _, front = front_of(of_x("", lambda x: {"f1": x[0], "f2": (1 + x[1]) / x[0]}, [0.1, 0], [1, 5], [0.5, 3]), BOTH, 5)
    assert front.prod(axis=1) == pytest.approx(np.ones(5), abs=1e-3) and front[0] == pytest.approx([0.1, 10], abs=1e-3)


def test_objectives_that_do_not_conflict_give_one_design():
    result, front = front_of(of_x("", lambda x: {"f1": x @ x, "f2": np.cosh(x).sum()}, -1, 2, [1, 0.5]), BOTH, 8)
    assert front == pytest.approx(np.array([[0, 2]]), abs=1e-6) and "nothing to trade" in result.message


def test_a_front_goes_round_designs_that_fail():
    model = of_x("", lambda x: {"f1": x**2, "f2": (x - 1) ** 2}, -1, 2, [0.1])
    [sound] = model.disciplines
    model.disciplines[0] = altered(sound, evaluate=lambda v: 1 / 0 if 0.45 < v["x"] < 0.55 else sound.evaluate(v))
    result = run(
        model.job | {"study": {"kind": "pareto", "objectives": BOTH, "count": 7}}, model.disciplines
    ).converged()
    assert len(result.designs) == 7 and all(-1e-3 < design.variables["x"][0] < 1.001 for design in result.designs)


def test_a_front_of_whole_numbers_has_no_more_designs_than_there_are():
    model = single("", lambda n: {"f1": n, "f2": 12 / n}, {"n": box(1, 4, 2, integer=True)})
    result, front = front_of(model, BOTH, 6)
    assert front.tolist() == [[1, 12], [2, 6], [3, 4], [4, 3]] and "of all 4 combinations" in result.message


@pytest.mark.parametrize(
    ("study", "cause"),
    [
        ({"objectives": [{"minimize": "f"}, {"minimize": "yy2"}]}, "study.objectives.1.yy2: .*did you mean 'y2'"),
        ({"objectives": [{"minimize": "f"}]}, "study.objectives"),
        ({"count": 1}, "study.count: it must be at least 2"),
    ],
)
def test_a_wrong_trade_off_is_refused(study, cause):
    with pytest.raises(JobError, match=cause):
        Tally(SELLAR).solve(study={"kind": "pareto", "objectives": BY_NAME["Sellar"][1], "count": 5} | study)


def test_a_front_with_no_feasible_design_says_so():
    model, objectives = BY_NAME["Binh-Korn"]
    study = {"kind": "pareto", "objectives": objectives, "count": 4}
    result = Tally(model).solve(study=study, constraints={"f1": {"upper": -1}})
    assert (result.outcome, result.designs) == ("infeasible", []) and "An end is missing" in result.message


def test_a_front_is_found_from_a_plateau():
    model, objectives = BY_NAME["Fonseca-Fleming"]
    _, front = front_of(model.having(variables={"x": box(-4, 4, 0.1)}), objectives, 7)
    assert np.sqrt(-np.log(1 - front)).sum(axis=1) == pytest.approx(np.full(7, 2), abs=1e-2)


def wells(u):
    return -np.exp(-2 * u**2) - 2 * np.exp(-2 * (u - 2.5) ** 2) + 0.01 * (u - 1.25) ** 2


@pytest.mark.parametrize(
    ("function", "lower", "upper", "start", "best"),
    [
        (lambda x: wells(np.log10(x[0]) + 1), 1e-2, 1e4, [0.2], 31.4),
        (lambda x: wells(np.log10(x[0])) + (x[1] - 0.3) ** 2, [0.1, -1], [1e5, 1], [0.7, 0], 314),
        (lambda x: ((x[0] - 1000) ** 2 - 1) ** 2 + (x[0] - 1000) / 4, 0, 1e4, [1002], 998.97),
    ],
    ids=["decades", "decades in one of two", "far from zero"],
)
def test_wide_bounds_cost_multistart_no_optimum(function, lower, upper, start, best):
    model = of_x("", lambda x: {"f": function(x)}, lower, upper, start, **LEAST_F)
    result = Tally(model).solve(study={"kind": "multistart", "count": 8})
    assert len(result.designs) == 2 and result.variables["x"][0] == pytest.approx(best, abs=min(best / 100, 1))


def test_a_start_that_was_not_needed_names_the_design_that_it_was_heading_for():
    starts = run(SELLAR.job | {"study": {"kind": "multistart", "count": 6}}, SELLAR.disciplines).of_type("design")
    outcomes = {start["design"]: start["outcome"] for start in starts}
    assert {(start["outcome"], outcomes.get(start["heading_for"])) for start in starts} == {
        ("converged", None),
        ("cancelled", "converged"),
    }


@pytest.mark.parametrize("order", [1, -1])
def test_a_front_that_flattens_still_reaches_its_end(order):
    model = of_x("", lambda x: {"f1": x[0], "f2": x[0] ** -3 * (1 + x[1] ** 2)}, [1, 0], [100, 1], [5, 0.5])
    _, front = front_of(model, BOTH[::order], 9)
    assert len(front) == 9 and front.min(axis=0)[::order] == pytest.approx([1, 1e-6], rel=0.01)


def test_an_end_that_ties_at_a_smooth_minimum_is_the_true_one():
    model = of_x("", lambda x: {"f1": x[0] ** 2, "f2": (x[0] - 1) ** 2 + x[1] ** 2}, -2, 2, [0.5, 1.5])
    assert front_of(model, BOTH, 5)[1][0] == pytest.approx([0, 1], abs=1e-5)


def test_a_front_of_a_few_combinations_is_exact_and_analyses_each_once():
    table = np.array([[0, 10], [3, 6], [5.8, 5.7], [5.9, 5.8], [6, 3], [6.001, 2.9999999], [10, 0]])
    model = single(
        "", lambda n: dict(zip(("f1", "f2"), table[int(n[0].real)], strict=True)), {"n": box(0, 6, 0, integer=True)}
    )
    result = (tally := Tally(model, False)).solve(study={"kind": "pareto", "objectives": BOTH, "count": 6})
    assert [design.objectives for design in result.designs] == np.delete(table, 3, axis=0).tolist() and tally.calls == 7
    assert "It has 6 that no other beats" in front_of(model, BOTH, 3, derivatives=False)[0].message


def test_a_front_of_many_combinations_has_every_analysed_design_that_none_beats():
    model = single(
        "",
        lambda n, m: {"f1": n + m, "f2": (n - 4) ** 2 + 2 * (m - 3) ** 2},
        dict.fromkeys("nm", box(0, 14, 5, integer=True)),
    )
    result = run(model.job | {"study": {"kind": "pareto", "objectives": BOTH, "count": 8}}, model.disciplines)
    seen = {(*call["outputs"]["f1"], *call["outputs"]["f2"]) for call in result.calls() if call["outputs"]}
    best = [one for one in sorted(seen) if not any(other != one and np.less_equal(other, one).all() for other in seen)]
    assert [tuple(design.objectives) for design in result.converged().designs] == best and len(best) == 8


def test_a_front_keeps_a_combination_that_no_ray_chose():
    table = np.array([[0, 10], [3, 6], [5.8, 5.7], [6, 3], [10, 0]])

    def motor(n, x):
        return dict(zip(("f1", "f2"), table[int(n[0].real)] + (x - 1) ** 2, strict=True))

    _, front = front_of(single("", motor, {"n": box(0, 4, 0, integer=True), "x": box(0, 2, 0.3)}), BOTH, 6)
    assert front == pytest.approx(table, abs=1e-2)
