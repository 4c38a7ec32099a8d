"""Small problems of the kinds that break other optimizers."""

import numpy as np
import pytest
from pytest import approx

from tests.support.formulas import box, every_way, formula, job_of, projection

NEAR = 1e-4


@every_way
def test_a_function_undefined_outside_the_bounds(way):
    disciplines = [formula("f", lambda x, y: x**1.5 + (1 - y) ** 1.5 + 4 * x - 4 * y)]
    done = way.run(job_of(disciplines, box(0, 1, x=1, y=1), "f"), disciplines)
    assert done.converged().objective == approx(-4, abs=1e-6)
    assert done.at("x", "y") == approx([0, 1], abs=1e-6)
    assert all(0 <= value <= 1 for call in done.calls() for [value] in call["inputs"].values())


@every_way
@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1, 1e6, 1e8])
def test_the_objectives_scale(way, scale):
    done = way.run(*projection(lambda x, y: scale * ((x - 3) ** 2 + (y - 2) ** 2)))
    assert done.converged().objective / scale == approx(2, rel=1e-5)
    assert done.at("x", "y") == approx([2, 1], abs=NEAR)
    assert done.result.multipliers["constraints"]["total"][0] / scale == approx(-2, rel=1e-3)


@every_way
def test_a_large_constant_in_the_objective(way):
    done = way.run(*projection(lambda x, y: 1e4 + (x - 3) ** 2 + (y - 2) ** 2))
    done.converged()
    assert done.at("x", "y") == approx([2, 1], abs=1e-3)


@every_way
def test_the_variables_scales(way):
    disciplines = [
        formula("total", lambda x, y: x / 1e6 + 1000 * y),
        formula("q", lambda x, y: (x / 1e6 - 3) ** 2 + (1000 * y - 2) ** 2),
    ]
    variables = box(0, 1e7, x=5e5) | box(0, 0.01, y=5e-4)
    done = way.run(job_of(disciplines, variables, "q", constraints={"total": {"upper": 3}}), disciplines)
    done.converged()
    assert done.at("x", "y") == approx([2e6, 1e-3], rel=NEAR)


@every_way
@pytest.mark.parametrize("together", [True, False], ids=["one discipline", "three"])
def test_redundant_equalities(way, together):
    if together:
        rows = [formula("c", lambda x, y, z: np.concatenate([x + y, y + z, x + 2 * y + z]), size=3)]
        constraints = {"c": {"equals": [2, 4, 6]}}
    else:
        rows = [formula("a", lambda x, y: x + y), formula("b", lambda y, z: y + z)]
        rows.append(formula("c", lambda x, y, z: x + 2 * y + z))
        constraints = {"a": {"equals": 2}, "b": {"equals": 4}, "c": {"equals": 6}}
    disciplines = [*rows, formula("f", lambda x, y, z: x**2 + y**2 + z**2)]
    done = way.run(job_of(disciplines, box(-10, 10, x=3, y=0, z=0), "f", constraints=constraints), disciplines)
    assert done.converged().objective == approx(8, abs=1e-5)
    assert done.at("x", "y", "z") == approx([0, 2, 2], abs=NEAR)


@every_way
def test_a_fixed_variable(way):
    disciplines = [
        formula("c", lambda x, y, z: np.concatenate([x + y + z, y]), size=2),
        formula("f", lambda x, y, z: (x - 1) ** 2 + (y - 4) ** 2 + (z - 3) ** 2),
    ]
    variables = box(x=0, z=0) | box(2, 2, y=2)
    done = way.run(job_of(disciplines, variables, "f", constraints={"c": {"equals": [4, 2]}}), disciplines)
    assert done.converged().objective == approx(6, abs=1e-5)
    assert done.at("x", "y", "z") == approx([0, 2, 2], abs=NEAR)
    assert {call["inputs"]["y"][0] for call in done.calls()} == {2}


@every_way
def test_every_variable_fixed(way):
    job, disciplines = projection()
    assert way.run(job | {"variables": box(1, 1, x=1, y=1)}, disciplines).converged().objective == 5


@every_way
def test_a_start_at_the_answer_costs_next_to_nothing(way):
    job, disciplines = projection()
    done = way.run(job | {"variables": box(x=2, y=1)}, disciplines)
    assert done.converged().objective == approx(2, abs=1e-6)
    assert done.result.iterations <= 1 or (way.is_sampled and done.paid <= 20)


@every_way
def test_strong_coupling(way):
    disciplines = [
        formula("a", lambda x, b: x + 0.9 * b),
        formula("b", lambda y, a: y + 0.9 * a),
        formula("total", lambda a, b: a + b),
        formula("f", lambda x, y: (x - 2) ** 2 + (y - 2) ** 2),
    ]
    variables = box(x=0, y=0) | box(None, None, a=0, b=0)
    done = way.run(job_of(disciplines, variables, "f", constraints={"total": {"upper": 20}}), disciplines)
    done.converged()
    assert done.at("x", "y", "a", "b") == approx([1, 1, 10, 10], abs=NEAR)


@every_way
def test_the_maratos_effect_does_not_slow_convergence(way):
    disciplines = [
        formula("circle", lambda x, y: x**2 + y**2),
        formula("f", lambda x, y: -x + 2 * (x**2 + y**2 - 1)),
    ]
    job = job_of(disciplines, box(x=np.cos(1), y=np.sin(1)), "f", constraints={"circle": {"equals": 1}})
    done = way.run(job, disciplines)
    done.converged()
    assert done.at("x", "y") == approx([1, 0], abs=1e-5)
    errors = [np.hypot(step["variables"]["x"][0] - 1, step["variables"]["y"][0]) for step in done.of_type("iterate")]
    # Gaining a digit a step would take four.
    assert sum(1e-5 < error < 1e-1 for error in errors) <= 3, errors


@every_way
def test_a_start_where_the_constraint_has_no_slope_is_not_called_infeasible(way):
    disciplines = [formula("circle", lambda x, y: x**2 + y**2), formula("f", lambda x, y: x + y)]
    done = way.run(job_of(disciplines, box(x=0, y=0), "f", constraints={"circle": {"equals": 2}}), disciplines)
    done.converged()
    assert done.at("x", "y") == approx([-1, -1], abs=NEAR)


@every_way
def test_equations_are_solved_from_a_maximum_of_their_violation(way):
    disciplines = [formula("circle", lambda x, y: x**2 + y**2)]
    done = way.run(job_of(disciplines, box(x=0, y=0), constraints={"circle": {"equals": 2}}), disciplines)
    assert done.converged().outputs["circle"] == approx([2], abs=1e-6)


@every_way
def test_an_optimum_where_the_gradient_and_the_objective_vanish(way):
    disciplines = [formula("f", lambda x, y: 100 * (y - x**2) ** 2 + (1 - x) ** 2)]
    done = way.run(job_of(disciplines, box(x=-1.2, y=1), "f"), disciplines)
    done.converged()
    assert done.at("x", "y") == approx([1, 1], abs=1e-3)
