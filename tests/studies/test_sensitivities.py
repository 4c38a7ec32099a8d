import numpy as np
import pytest

from benchmarks.studies.models import Model, Tally, box
from benchmarks.studies.problems import CANTILEVER, SELLAR, single
from levelwise import Discipline, JobError
from tests.support.formulas import altered, run

# The most of a·x on the unit ball is |a|.
BALL = single(
    "",
    lambda x, a: {"f": a @ x, "g": x @ x - 1},
    {"x": box(-2, 2, 0.1)},
    {"x": 3, "a": 3},
    parameters={"a": [3, 0, -4]},
    objective={"maximize": "f"},
    sensitivities=["a"],
)


@pytest.mark.parametrize("derivatives", [True, False])
def test_each_entry_of_a_parameter_in_the_users_sign(derivatives):
    assert Tally(BALL, derivatives).solve().sensitivities["a"] == pytest.approx([0.6, 0, -0.8], abs=1e-4)


@pytest.mark.parametrize("derivatives", [True, False])
def test_through_couplings_they_match_solving_again_at_little_cost(derivatives):
    below, above = (Tally(SELLAR).solve(parameters={"feedback": value}).objective for value in (0.199, 0.201))
    (tally := Tally(SELLAR, derivatives)).solve()
    paid, result = tally.calls, tally.solve(sensitivities=["feedback"])
    assert result.sensitivities["feedback"] == pytest.approx([(above - below) / 0.002], rel=1e-3)
    assert tally.calls - paid <= (2 if derivatives else 12)


def test_a_jacobian_may_leave_the_parameter_out():
    [whole] = CANTILEVER.disciplines
    partial = altered(whole, jacobian=lambda v: {name: {"x": by["x"]} for name, by in whole.jacobian(v).items()})
    result = run(CANTILEVER.job | {"sensitivities": ["load"]}, [partial]).converged()
    assert result.sensitivities["load"] == pytest.approx([result.objective / 3], rel=1e-4)


def test_they_are_per_unit_of_the_parameter_as_it_is_written():
    inputs = {"x": 1, "d": {"size": 1, "units": "m"}}
    trip = Discipline("trip", inputs, {"f": 1}, lambda v: {"f": (v["x"] - 1) ** 2 + 2 * v["d"]})
    sections = {"variables": {"x": {"start": 0}}, "parameters": {"d": {"value": 3, "units": "km"}}}
    result = Tally(Model("", [trip], sections), False).solve(objective={"minimize": "f"}, sensitivities=["d"])
    assert result.sensitivities["d"] == pytest.approx([2000])


def test_a_parameter_that_cannot_be_changed_is_left_out_with_a_warning():
    [whole] = CANTILEVER.disciplines
    rigid = altered(whole, jacobian=None, evaluate=lambda v: whole.evaluate(v) if v["load"] == 1 else 1 / 0)
    result = run(CANTILEVER.job | {"sensitivities": ["load"]}, [rigid]).converged()
    assert result.sensitivities == {} and "'load' is left out" in result.warnings[-1]


def test_each_design_of_a_grid_has_its_own():
    study = {"kind": "grid", "over": {"load": [1, 2]}, "optimize": True}
    for design in Tally(CANTILEVER).solve(study=study, sensitivities=["load"]).designs:
        assert design.sensitivities["load"] == pytest.approx(
            [design.objective / 3 / design.parameters["load"][0]], rel=1e-4
        )


@pytest.mark.parametrize(("name", "cause"), [("lod", "did you mean 'load'"), ("x", "it is a variable")])
def test_only_parameters_have_them(name, cause):
    with pytest.raises(JobError, match=cause):
        Tally(CANTILEVER).solve(sensitivities=[name])


@pytest.mark.parametrize(("model", "name"), [(SELLAR, "feedback"), (CANTILEVER, "load")], ids=["Sellar", "cantilever"])
def test_they_hold_on_five_digits(model, name):
    exact, rough = (Tally(model, digits=digits).solve(sensitivities=[name]) for digits in (None, 5))
    assert rough.sensitivities[name] == pytest.approx(exact.sensitivities[name], rel=0.01)


def of(function, value, derivatives=False, digits=None, **sections):
    model = single("", function, {"x": box(0, 10, 3.3)}, parameters={"p": value}, objective={"minimize": "f"})
    result = Tally(model, derivatives, digits).solve(sensitivities=["p"], **sections)
    assert result.outcome == "converged", result.message
    return result.sensitivities.get("p"), " ".join(result.warnings)


def size(value):
    """As `abs`, for a complex step."""
    return value * np.sign(value.real)


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("value", [2, 0.01, 7.7])
def test_one_at_a_kink_is_left_out(value, derivatives):
    found, warnings = of(lambda x, p: {"f": 5 * size(x - p) + x * x / 4}, value, derivatives)
    assert found is None and "has a kink" in warnings


def test_curvature_is_no_kink():
    assert of(lambda x, p: {"f": (x - 1) ** 2 + 50 * (p - 2) ** 2}, 2) == (pytest.approx([0], abs=1e-6), "")


@pytest.mark.parametrize(("derivatives", "digits"), [(True, None), (False, None), (False, 5)])
@pytest.mark.parametrize(("limit", "rise"), [(lambda x, p: p - x, 2), (lambda x, p: 9 / p - x, 0)])
def test_where_two_limits_tie_it_is_that_of_a_rise(limit, rise, derivatives, digits):
    def plate(x, p):
        return {"f": 2 * x, "g": np.concatenate([limit(x, p), (9 - x * x) / 7]) + 1}

    found, warnings = of(plate, 3, derivatives, digits, constraints={"g": {"upper": 1}})
    assert found == pytest.approx([rise], abs=0.02) and "that of a rise" in warnings


def test_a_limit_may_tie_with_a_bound():
    assert of(lambda x, p: {"f": 2 * x, "g": p - 1 - x}, 1)[0] == pytest.approx([2])
    found, warnings = of(lambda x, p: {"f": 2 * x, "g": p - x}, 10)
    assert found is None and "cannot all hold" in warnings


def test_limits_that_tie_and_move_together_need_no_warning():
    assert of(lambda x, p: {"f": 2 * x, "g": np.concatenate([p - x, p * p - x * x])}, 3) == (pytest.approx([2]), "")


def test_a_study_passes_a_designs_warning_on():
    study = {"kind": "grid", "over": {"p": [1, 2]}, "optimize": True}
    assert "that of a rise" in of(lambda x, p: {"f": 2 * x, "g": p - 1 - x}, 1, study=study)[1]


@pytest.mark.parametrize("value", [1e-9, -1e-14, 0])
def test_a_parameter_near_zero(value):
    assert of(lambda x, p: {"f": (x - 2) ** 2 + 1e3 + x * p}, value) == (pytest.approx([2], rel=1e-3), "")


def test_a_parameter_that_is_small_by_its_units_keeps_a_short_step():
    assert of(lambda x, p: {"f": (x - 2) ** 2 + 1e-9 / p}, 1e-9)[0] == pytest.approx([-1e9], rel=1e-4)
