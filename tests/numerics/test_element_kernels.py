"""The kernels of `structured`, against the properties in Conn, Gould, Sartenaer and Toint (1996)."""

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import LinearConstraint, minimize

from levelwise.numerics.boxes import Box
from levelwise.numerics.element_radii import Fit, next_radii
from levelwise.numerics.polytope import Polytope
from levelwise.numerics.structured_step import Subproblem, structured_step

seeded = pytest.mark.parametrize("seed", range(15))


def fits(seed):
    random = np.random.default_rng(seed)
    for _ in range(60):
        count = random.integers(1, 6)
        predicted = random.normal(size=count) * 10 ** random.uniform(-3, 0, count)
        predicted *= np.sign(predicted.sum())
        errors = predicted.sum() * random.normal(size=count) * 10 ** random.uniform(-3, 0.5, count)
        yield Fit(predicted, predicted + errors), *(10 ** random.uniform(-2, 1, (2, count)))


def allowed_factors(predicted, achieved, total, count, successful):
    """Step 4, case by case, with the constants of section 2.3."""
    growth = (1, 2) if successful else (1, 1)
    if abs(predicted) <= 0.05 / count * total:
        return growth if abs(achieved) <= 0.1 / count * total else (0.1, 0.5)
    if achieved >= predicted - (1 - 0.75) / count * total:
        return growth
    return (0.5, 1) if achieved >= predicted - (1 - 0.25) / count * total else (0.1, 0.5)


@seeded
def test_each_radius_falls_in_its_interval(seed):
    seen = set()
    for fit, radii, lengths in fits(seed):
        total = fit.predicted.sum()
        for index, factor in enumerate(next_radii(radii, lengths, fit) / radii):
            case = fit.predicted[index], fit.achieved[index], total, len(radii), fit.achieved.sum() >= 0.01 * total
            least, most = allowed_factors(*case)
            assert least - 1e-12 <= factor <= most + 1e-12
            seen.add((least, most))
    assert len(seen) >= 3


@seeded
def test_lemmas_2_1_and_2_2(seed):
    for fit, _, _ in fits(seed):
        assert 0.95 <= fit.predicted[~fit.negligible].sum() / fit.predicted.sum() <= 1.05
        assert fit.successful or fit.bad.any()


def test_a_failed_analysis_shrinks_its_own_radius_alone():
    fit = Fit(np.array([1.0, 1.0, 0.0]), np.array([1.0, -np.inf, -np.inf]))
    assert not fit.successful and next_radii(np.ones(3), np.ones(3), fit).tolist() == [1, 0.5, 0.5]


def polytope(random, size):
    """Holds zero. It has an equality, a copy of it, an active inequality and a slack one."""
    rows = random.normal(size=(4, size))
    rows[1] = 2 * rows[0]
    below, above = 3 * random.random((2, size)) * (random.random((2, size)) > 0.2)
    limits = Box(np.array([0, 0, 0, -np.inf]), np.array([0, 0, np.inf, 0.1]))
    return Polytope(Box(-below, above), rows, limits).in_units_of(np.ones(size))


def scipy_minimum(hessian, gradient, region):
    rows = [LinearConstraint(region.rows[k], region.limits.lower[k], region.limits.upper[k]) for k in (0, 2, 3)]
    return minimize(
        lambda s: (s @ (gradient + hessian @ s / 2), gradient + hessian @ s),
        0 * gradient,
        jac=True,
        method="SLSQP",
        bounds=list(zip(region.box.lower, region.box.upper, strict=True)),
        constraints=rows,
        options={"ftol": 1e-15, "maxiter": 500},
    )


def assert_inside(region, step):
    assert step == pytest.approx(region.box.project(step), abs=1e-14)
    assert region.rows @ step == pytest.approx(region.limits.project(region.rows @ step), abs=1e-11)


@seeded
def test_a_step_in_a_lopsided_region_satisfies_2_36(seed):
    random = np.random.default_rng(seed)
    half, gradient, region = random.normal(size=(8, 8)), random.normal(size=8), polytope(random, 8)
    hessian, reach = half + half.T, 10 ** random.uniform(-5, 1, 8)
    step = structured_step(model := Subproblem(gradient, hessian, region), reach)
    alpha = norm(gradient) * norm(scipy_minimum(np.eye(8), gradient / norm(gradient), region).x)
    beta = norm(gradient) + norm(hessian, 2)
    assert_inside(region & Box.within(reach), step)
    assert model.decrease(step) >= 0.01 * alpha * min(alpha / beta, max(reach.min(), abs(step).max()), 1) - 1e-15


def test_a_long_step_that_gains_too_little_is_cut_back():
    free = Polytope(Box.within(np.full(2, np.inf)), np.zeros((0, 2)), Box(np.zeros(0), np.zeros(0)))
    model = Subproblem(np.array([-1.0, -1e-4]), np.zeros((2, 2)), free)
    step = structured_step(model, np.array([1e-4, 1.0]))
    # 1e-4 + 1e-4 t >= 0.01 t holds up to t = 0.0101.
    assert step[0] == pytest.approx(1e-4) and 0.005 < step[1] <= 0.0102


@seeded
def test_a_convex_model_is_minimized(seed):
    random = np.random.default_rng(seed)
    half, gradient, region = random.normal(size=(8, 8)), random.normal(size=8), polytope(random, 8)
    model = Subproblem(gradient, half @ half.T + 0.01 * np.eye(8), region)
    best = scipy_minimum(model.hessian, gradient, region & Box.within(np.ones(8)))
    assert model.decrease(structured_step(model, np.ones(8))) == pytest.approx(-best.fun, abs=1e-8)


def test_a_large_projection_lands_exactly_on_its_limits():
    random = np.random.default_rng(0)
    region, x = polytope(random, 400), random.normal(size=400)
    nearest = region.nearest(x)
    assert_inside(region, nearest)
    assert norm(region.face(nearest)(x - nearest)) < 1e-6 < norm(nearest)
