"""When a job cannot simply converge, the result says why."""

import numpy as np
import pytest
from pytest import approx

from levelwise import Discipline
from tests.support.formulas import altered, box, chain, every_schedule, every_way, formula, job_of, projection, run


def failing(discipline, where):
    def evaluate(v):
        if where(**v):
            raise RuntimeError("the mesh folded")
        return discipline.evaluate(v)

    return altered(discipline, evaluate=evaluate)


@every_way
def test_infeasible_names_the_constraints_in_conflict_and_no_other(way):
    disciplines = [
        formula("disc", lambda x, y: x**2 + y**2),
        formula("innocent", lambda x, y: x - y),
        formula("reach", lambda x, y: x + y),
        formula("f", lambda x, y: x + y),
    ]
    constraints = {"disc": {"upper": 1}, "innocent": {"upper": 4}, "reach": {"lower": 3}}
    result = way.run(job_of(disciplines, box(x=0, y=0), "f", constraints=constraints), disciplines).result
    assert result.outcome == "infeasible", result.message
    assert [name for name in constraints if name in result.message] == ["disc", "reach"]
    assert result.violation == approx(max(result.outputs["disc"][0] - 1, 3 - result.outputs["reach"][0]))
    assert result.violation < 3


@every_way
def test_infeasible_against_a_bound_names_the_entry(way):
    disciplines = [formula("stress", lambda gauge: np.array([1, 9]) / gauge, size=2, gauge=2)]
    result = way.run(job_of(disciplines, box(1, 3, gauge=2), constraints={"stress": {"upper": 1}}), disciplines).result
    assert result.outcome == "infeasible", result.message
    assert "stress[1]" in result.message
    assert "stress[0]" not in result.message


@every_way
@pytest.mark.parametrize(
    "rows",
    [[{"terms": {"x": 1}, "lower": 2}, {"terms": {"x": 1}, "upper": 1}], [{"terms": {"x": 0}, "lower": 1}]],
    ids=["in conflict", "empty"],
)
def test_infeasible_linear_rows_are_named(way, rows):
    job, disciplines = projection()
    result = way.run(job | {"linear": rows}, disciplines).result
    assert result.outcome == "infeasible", result.message
    assert "linear[0]" in result.message


@every_way
@pytest.mark.parametrize(
    "objective", [{"minimize": "f"}, {"maximize": "gain"}], ids=lambda objective: next(iter(objective))
)
def test_unbounded(way, objective):
    disciplines = [
        formula("gap", lambda x, y: x - y),
        formula("f", lambda x, y: -x - y),
        formula("gain", lambda x, y: x**2 + y),
    ]
    job = job_of(disciplines, box(0, None, x=1, y=0), objective=objective, constraints={"gap": {"upper": 1}})
    result = way.run(job, disciplines).result
    assert result.outcome == "unbounded", result.message
    assert abs(result.objective) > 1e6
    assert result.iterations < 100


@every_way
def test_a_distant_optimum_is_not_called_unbounded(way):
    disciplines = [formula("f", lambda x: -x)]
    assert way.run(job_of(disciplines, box(0, 1e9, x=1), "f"), disciplines).converged().objective == approx(-1e9)


@every_way
def test_a_failed_analysis_is_stepped_back_from(way):
    raised = []
    bowl = formula("f", lambda x, y: 1 + 10 * ((x - 1) ** 2 + (y - 1) ** 2))
    disciplines = [failing(bowl, lambda x, y: x + y > 2.2 and not raised.append(x))]
    done = way.run(job_of(disciplines, box(x=0, y=0), "f"), disciplines)
    assert done.converged().objective == approx(1, abs=1e-6)
    assert done.at("x", "y") == approx([1, 1], abs=1e-4)
    assert [call["failure"] for call in done.calls() if call["failure"]] == ["RuntimeError: the mesh folded"] * len(
        raised
    )


@every_way
@pytest.mark.parametrize("position", range(3))
def test_a_failure_anywhere_in_the_sweep_is_survived(way, position):
    (job, disciplines), moves = chain(), []

    def on_the_first_two_moves(x):
        if np.abs(x - 2).max() < 1e-2 or len(moves) == 2:
            return False
        moves.append(x)
        return True

    disciplines[position] = failing(disciplines[position], on_the_first_two_moves)
    done = way.run(job, disciplines)
    assert done.converged().objective == approx(0.24150513, abs=1e-5)
    assert sum(call["failure"] is not None for call in done.calls()) == 2
    assert way.is_sampled or not done.of_type("iterate")[0]["accepted"]


@every_way
def test_a_wall_of_failures_before_the_optimum_is_reported_in_the_disciplines_words(way):
    disciplines = [failing(formula("f", lambda x: (x - 3) ** 2), lambda x: x > 1)]
    result = way.run(job_of(disciplines, box(x=0), "f"), disciplines).result
    assert result.outcome == "stalled", result.message
    assert "find_f" in result.message
    assert "the mesh folded" in result.message
    assert result.variables["x"] == approx([1], abs=1e-2)


@every_schedule
def test_a_jacobian_that_always_fails_is_reported_in_the_disciplines_words(schedule):
    job, (total, q) = projection()
    result = run(job, [total, altered(q, jacobian=lambda v: 1 / 0)], schedule=schedule).result
    assert any("find_q" in said and "ZeroDivisionError" in said for said in [result.message, *result.warnings])


@every_schedule
def test_few_printed_digits_still_give_a_near_answer_and_the_digits_are_named(schedule):
    job, (total, q) = projection()
    rounded = altered(q, evaluate=lambda v: {"q": q.evaluate(v)["q"].round(4)}, jacobian=None)
    done = run(job, [altered(total, jacobian=None), rounded], schedule=schedule)
    assert np.linalg.norm(done.at("x", "y") - [2, 1]) <= 0.02
    assert done.converged().precision and "digits" in done.result.message


@every_schedule
def test_few_printed_digits_with_exact_derivatives_raise_no_suspicion(schedule):
    job, (total, q) = projection()
    done = run(job, [total, altered(q, evaluate=lambda v: {"q": q.evaluate(v)["q"].round(4)})], schedule=schedule)
    assert np.linalg.norm(done.at("x", "y") - [2, 1]) <= 0.02
    assert not any("suspect" in warning.lower() for warning in done.result.warnings)


@every_schedule
@pytest.mark.parametrize(
    ("output", "factors"),
    [("q", {"x": 1, "y": -1}), ("q", {"x": -1, "y": -1}), ("q", {"x": 1}), ("total", {"x": 1, "y": 2}), ("q", {})],
    ids=["one sign", "both signs", "forgotten block", "constraint", "every block forgotten"],
)
def test_a_wrong_derivative_gives_a_warning_and_no_false_claim(schedule, output, factors):
    job, disciplines = projection()
    position = ["total", "q"].index(output)
    true = disciplines[position].jacobian
    disciplines[position] = altered(
        disciplines[position],
        jacobian=lambda v: {output: {name: factor * true(v)[output][name] for name, factor in factors.items()}},
    )
    done = run(job, disciplines, schedule=schedule)
    assert done.result.outcome != "converged" or done.at("x", "y") == approx([2, 1], abs=1e-4)
    warnings = done.of_type("warning")
    assert {warning["discipline"] for warning in warnings} == {f"find_{output}"}
    assert any(output in warning["message"].replace("find_", "_").replace("'", " ").split() for warning in warnings)


def hyperbola():
    disciplines = [formula("area", lambda x, y: x * y), formula("f", lambda x, y: x + 2 * y)]
    return job_of(disciplines, box(0.1, 10, x=5, y=4), "f", constraints={"area": {"lower": 8}}), disciplines


@every_way
@pytest.mark.parametrize("iterations", [1, 2])
def test_stopped_early_it_returns_the_best_feasible_point_measured(way, iterations):
    done = way.run(*hyperbola(), max_iterations=iterations)
    x, y = done.at("x", "y")
    assert done.result.outcome == "limit"
    assert x * y >= 8 - 1e-6
    assert done.result.objective == x + 2 * y <= 13
    measured = [step for step in done.of_type("iterate") if not step["estimated"] and step["violation"] == 0]
    assert all(done.result.objective <= step["objective"] for step in measured)


@every_way
def test_not_stopped_it_converges(way):
    done = way.run(*hyperbola())
    assert done.converged().objective == approx(8, abs=1e-5)
    assert done.at("x", "y") == approx([4, 2], abs=1e-4)


@every_schedule
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_converged_means_that_real_values_at_the_returned_point_pass_both_tolerances(schedule, tolerance):
    job, disciplines = chain()
    done = run(job, disciplines, schedule=schedule, feasibility_tolerance=tolerance, optimality_tolerance=tolerance)
    result, at = done.converged(), {"x": done.at("x")}
    assert all({"x": result.variables["x"]} in [call["inputs"] for call in done.calls(d.name)] for d in disciplines)
    assert max(result.violation, result.optimality) <= tolerance
    assert result.warnings == []
    a, b, _ = (d.evaluate(at)[name] for d, name in zip(disciplines, "abf", strict=True))
    assert [a, b] == approx([2 * 2**0.5, 8 + 2**0.5], abs=tolerance)
    *normals, gradient = (d.jacobian(at)[name]["x"][0] for d, name in zip(disciplines, "abf", strict=True))
    multipliers = np.concatenate([result.multipliers["constraints"][name] for name in "ab"])
    # The solver's own norm weighs each variable by its size.
    assert np.abs(gradient - multipliers @ normals).max() <= 10 * tolerance * np.abs(gradient).max()


@every_way
def test_a_tolerance_beyond_the_arithmetic_ends_soon_at_the_answer(way):
    result = way.run(*chain(), optimality_tolerance=1e-30).result
    assert result.outcome == "stalled", result.message
    assert result.objective == approx(0.24150513, abs=1e-5)
    assert result.iterations < 100


@every_schedule
def test_noise_is_found_in_an_output_that_starts_at_zero_and_has_few_significant_digits(schedule):
    def printed(v):
        x, y = v["x"]
        return {"f": float(f"{0.5 * x * x + y * y - x * y - 7 * x - 7 * y:.6e}"), "c": 4 * x * x + y * y}

    job = {
        "variables": {"x": {"start": [0, 0]}},
        "disciplines": ["code"],
        "objective": {"minimize": "f"},
        "constraints": {"c": {"upper": 25}},
    }
    done = run(job, [Discipline("code", {"x": 2}, {"f": 1, "c": 1}, printed)], schedule=schedule)
    assert done.result.variables["x"] == pytest.approx([2, 3], abs=0.01)


@every_way
def test_linear_rows_beyond_the_bounds_are_named_alone_and_take_no_step(way):
    job, disciplines = chain()
    result = way.run(job | {"linear": [{"terms": {"x": 1}, "lower": 51}]}, disciplines).result
    assert (result.outcome, result.iterations) == ("infeasible", 0)
    assert "satisfies 'linear[0]' within the bounds of 'x[0]'" in result.message


@every_way
def test_a_linear_row_that_only_a_corner_satisfies_is_not_infeasible(way):
    job, disciplines = projection()
    result = way.run(job | {"constraints": {}, "linear": [{"terms": {"x": 1, "y": 1}, "lower": 10}]}, disciplines)
    assert result.converged().objective == approx(13)


@every_way
def test_failing_analyses_before_the_feasible_region_are_not_called_infeasible(way):
    lift = failing(formula("lift", lambda x, y: x**2 + 0.1 * np.sin(y)), lambda x, y: x[0] > 1)
    disciplines = [lift, formula("f", lambda x, y: x * x + y * y)]
    job = job_of(disciplines, box(0, 5, x=0.5, y=0.5), "f", constraints={"lift": {"lower": 4}})
    result = way.run(job, disciplines).result
    assert result.outcome == "stalled"
    assert "'find_lift'" in result.message and "the mesh folded" in result.message


@every_way
def test_a_row_that_rounding_keeps_from_its_limit_is_named(way):
    # Sums of these terms are multiples of 2**-9, and the limit is not.
    disciplines = [formula("gap", lambda x, y: 1e13 * x - 1e13 * y), formula("f", lambda x, y: (x + y - 3) ** 2)]
    result = way.run(job_of(disciplines, box(x=1, y=2), "f", constraints={"gap": {"equals": 0.3}}), disciplines).result
    assert result.outcome == "stalled"
    assert "'gap' is so large that rounding" in result.message


@every_schedule
def test_a_gradient_of_the_wrong_sign_is_not_called_unbounded(schedule):
    wrong = altered(formula("f", lambda x: (x - 3) ** 2), jacobian=lambda v: {"f": {"x": [-2 * (v["x"] - 3)]}})
    result = run(job_of([wrong], {"x": {"start": 1}}, "f"), [wrong], schedule=schedule).converged()
    assert result.variables["x"] == approx([3], abs=1e-5)
    assert "Suspect derivative" in result.warnings[0]


def test_a_maximum_of_zero_has_no_minus_sign():
    disciplines = [formula("f", lambda x: x)]
    done = run(job_of(disciplines, box(-1, 0, x=-0.5), objective={"maximize": "f"}), disciplines)
    assert str(done.converged().objective) == str(done.of_type("iterate")[-1]["objective"]) == "0.0"
