"""Seeded random problems whose answers are known without an optimizer."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from benchmarks.problems.equations import SYSTEMS
from benchmarks.problems.ring import Ring
from benchmarks.size import judge
from tests.support.formulas import WAYS, box, every_schedule, every_way, formula, job_of, run


def seeds(count):
    """Each seed takes the next way of running a job."""
    return pytest.mark.parametrize(("seed", "way"), [(seed, WAYS[seed % len(WAYS)]) for seed in range(count)], ids=str)


def planted(random, decades):
    """A strictly convex problem, built around its answer and multipliers, then put into random units."""
    size, rows = random.integers(3, 8), 4
    answer, normals = random.uniform(-1, 1, size), random.normal(size=(rows, size))
    bends = random.uniform(0, 1, (rows, size)) * [[0], [1], [1], [1]]
    multipliers = -random.uniform(0.5, 2, rows) * [random.choice([-1, 1]), 1, size > 3, 0]
    root, units = random.normal(size=(size, size)), 10 ** random.uniform(-decades, decades, size)
    # Rows only grow, since the feasibility tolerance is absolute.
    per_row, per_objective = 10 ** random.uniform(0, decades / 2, rows), 10 ** random.uniform(-decades, decades)
    gradient = multipliers @ normals + np.eye(size)[0]

    def row(k):
        return formula(
            f"c{k}", lambda x: per_row[k] * (normals[k] @ (d := x / units - answer) + bends[k] @ d**2), x=size
        )

    def objective(x):
        d = x / units - answer
        return per_objective * (gradient @ d + (root @ d) @ (root @ d) / size + np.cosh(d).sum())

    disciplines = [*map(row, range(rows)), formula("f", objective, x=size)]
    slack = [per_row[k] * (multipliers[k] == 0) for k in range(rows)]
    constraints = {"c0": {"equals": 0}} | {f"c{k}": {"upper": slack[k]} for k in range(1, rows)}
    lower = np.append(answer[0], np.full(size - 1, -4))
    variables = box(lower * units, 4 * units, x=random.uniform(lower, 3) * units)
    job = job_of(disciplines, variables, "f", constraints=constraints)
    return job, disciplines, answer, units, multipliers, per_objective / per_row


@seeds(16)
@pytest.mark.parametrize("decades", [0, 4])
def test_a_planted_optimum_and_its_multipliers_are_found_in_any_units(seed, way, decades):
    job, disciplines, answer, units, multipliers, per_multiplier = planted(np.random.default_rng(seed), decades)
    done = way.run(job, disciplines)
    found = np.concatenate(list(done.converged().multipliers["constraints"].values()))
    assert done.at("x") / units == approx(answer, abs=1e-3)
    assert found / per_multiplier == approx(multipliers, abs=2e-2)
    assert done.result.warnings == []


@seeds(8)
def test_a_linear_program_agrees_with_the_simplex_method(seed, way):
    random = np.random.default_rng(seed)
    matrix, limits, costs = random.normal(size=(8, 5)), random.uniform(0.5, 2, 8), random.normal(size=5)
    disciplines = [formula("c", lambda x: matrix[:5] @ x, size=5, x=5), formula("f", lambda x: costs @ x, x=5)]
    linear = [{"terms": {"x": row}, "upper": limit} for row, limit in zip(matrix[5:], limits[5:], strict=True)]
    variables, constraints = box(x=random.uniform(-5, 5, 5)), {"c": {"upper": limits[:5]}}
    result = way.run(
        job_of(disciplines, variables, "f", constraints=constraints, linear=linear), disciplines
    ).converged()
    simplex = linprog(costs, matrix, limits, bounds=(-5, 5))
    assert result.objective == approx(simplex.fun, abs=1e-5)
    found = result.multipliers["constraints"]["c"] + result.multipliers["linear"]
    assert found == approx(simplex.ineqlin.marginals, abs=1e-4)


@seeds(8)
def test_a_quadratic_form_on_the_sphere_gives_the_least_eigenvalue(seed, way):
    random = np.random.default_rng(seed)
    basis, spectrum = np.linalg.qr(random.normal(size=(5, 5))).Q, np.cumsum(random.uniform(0.5, 2, 5)) - 3
    matrix = basis * spectrum @ basis.T
    disciplines = [formula("norm", lambda x: x @ x, x=5), formula("f", lambda x: x @ matrix @ x, x=5)]
    job = job_of(disciplines, {"x": {"start": random.normal(size=5)}}, "f", constraints={"norm": {"equals": 1}})
    result = way.run(job, disciplines).converged()
    assert [result.objective, *result.multipliers["constraints"]["norm"]] == approx([spectrum[0]] * 2, abs=1e-4)


@seeds(8)
def test_couplings_too_strong_for_a_fixed_point_loop_agree_with_their_elimination(seed, way):
    random = np.random.default_rng(seed)
    (p, q), target = random.normal(size=(2, 3, 3)), random.normal(size=3)
    loop = 2 * np.linalg.qr(random.normal(size=(3, 3))).Q
    disciplines = [
        formula("a", lambda x, b: p @ x + loop @ b, size=3, x=3, b=3),
        formula("b", lambda x, a: q @ x + a, size=3, x=3, a=3),
        formula("f", lambda x, b: x @ x + (b - target) @ (b - target), x=3, b=3),
    ]
    done = way.run(job_of(disciplines, box(None, None, x=1, b=0), "f"), disciplines)
    done.converged()
    b_by_x = np.linalg.solve(np.eye(3) - loop, p + q)
    assert done.at("x") == approx(np.linalg.solve(np.eye(3) + b_by_x.T @ b_by_x, b_by_x.T @ target), abs=1e-4)


@seeds(12)
def test_two_balls_are_infeasible_exactly_when_they_do_not_meet(seed, way):
    random = np.random.default_rng(seed)
    centre, direction, costs = random.normal(size=(3, 3))
    distance = [1.9, 2.1, 4][seed % 3]
    other = centre + distance * direction / np.linalg.norm(direction)
    disciplines = [
        formula("first", lambda x: (x - centre) @ (x - centre), x=3),
        formula("second", lambda x: (x - other) @ (x - other), x=3),
        formula("f", lambda x: costs @ x, x=3),
    ]
    job = job_of(disciplines, box(-9, 9, x=0), "f", constraints={"first": {"upper": 1}, "second": {"upper": 1}})
    result = way.run(job, disciplines).result
    assert result.outcome == ("converged" if distance < 2 else "infeasible"), result.message


@every_way
def test_the_objectives_unit_does_not_change_the_path(way):
    """A power of two scales without rounding."""
    job, disciplines, *_ = planted(np.random.default_rng(0), 0)
    small, large = (way.run(job | {"objective": {"minimize": {"f": 2.0**power}}}, disciplines) for power in (-30, 30))
    assert small.converged().calls == large.converged().calls
    assert small.at("x") == approx(large.at("x"), abs=1e-9)


@pytest.mark.parametrize("system", SYSTEMS, ids=lambda system: system.name)
def test_a_classic_system_of_equations_is_solved(system):
    done = run(*system.as_job(blocks=3))
    done.converged()
    assert np.abs(system.residuals(done.at("x"))).max() <= 1e-6


@every_schedule
def test_a_sparse_coupled_problem_meets_the_optimality_conditions(schedule):
    ring = Ring(5, 20)
    done = run(ring.job(), ring.disciplines(), schedule=schedule)
    done.converged()
    judged = judge(ring, done.at(*ring.variables))
    assert judged.violation <= 1e-6
    assert judged.kkt <= 1e-4
