"""Problems on which a first-order test, a guessed scale or a measured noise would give a false answer."""

from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from levelwise.methods.multilevel import kinks
from tests.support.formulas import Way, box, formula, job_of

both = pytest.mark.parametrize("way", [Way(True, "sweep"), Way(False, "sweep")], ids=str)


@both
def test_a_place_on_a_map_far_from_its_origin(way):
    corner, masts = np.array([3.1e5, 4.6e6]), np.array([[0, 0], [6, -2], [1, 7], [-5, 3]])
    delays = np.hypot(*(masts - [-1, 2.5]).T)
    disciplines = [formula("f", lambda p: ((np.sqrt(((p - corner - masts) ** 2).sum(1)) - delays) ** 2).sum(), p=2)]
    done = way.run(job_of(disciplines, {"p": {"start": list(np.add(corner, [1.5, 1]))}}, "f"), disciplines)
    assert done.converged().iterations < 30
    assert done.at("p") - corner == approx([-1, 2.5], abs=1e-3)


@both
def test_a_narrow_resonance_at_a_high_frequency(way):
    grid = np.linspace(32760, 32776, 33)

    def line(height, centre, width):
        return height / (1 + ((grid - centre) / width) ** 2)

    disciplines = [formula("f", lambda h, c, w: ((line(h, c, w) - line(3, 32768.4, 1.2)) ** 2).sum())]
    variables = {"h": {"start": 2}, "c": {"start": 32768}, "w": {"start": 2, "lower": 0.05}}
    done = way.run(job_of(disciplines, variables, "f"), disciplines)
    done.converged()
    assert done.at("h", "c", "w") == approx([3, 32768.4, 1.2], abs=1e-3)


@both
def test_trace_amounts_follow_boltzmanns_distribution(way):
    energies = np.array([0, 1.5, 6, 9, 22])
    disciplines = [formula("g", lambda n: n @ (energies + np.log(n)), n=5)]
    variables = {"n": {"start": [0.2] * 5, "lower": 1e-15}}
    done = way.run(job_of(disciplines, variables, "g", linear=[{"terms": {"n": 1}, "equals": 1}]), disciplines)
    assert done.converged().objective == approx(-np.log(np.exp(-energies).sum()), abs=1e-5)
    assert done.result.warnings == []


@both
def test_a_budget_that_starts_where_a_slope_is_infinite(way):
    disciplines = [formula("spent", lambda a, b: a + b), formula("f", lambda a, b: -0.2 * a**0.5 - 0.9 * b**0.3)]
    job = job_of(disciplines, box(0, 500, a=500, b=0), "f", constraints={"spent": {"equals": 500}})
    result = way.run(job, disciplines).converged()
    best = minimize_scalar(lambda a: -0.2 * a**0.5 - 0.9 * (500 - a) ** 0.3, bounds=(0, 500), method="bounded")
    assert result.objective == approx(best.fun, abs=1e-5)
    assert result.warnings == []


@both
def test_an_equilibrium_decades_from_its_start_is_not_called_infeasible(way):
    constant, total = 1.8e-4, 0.3

    def laws(h, oh, ion, acid):
        return np.concatenate([h * oh - 1e-14, h * ion - constant * acid, ion + acid - total, h - oh - ion])

    disciplines = [formula("laws", laws, size=4)]
    variables = box(0, 1, h=1e-7, oh=1e-7, ion=1e-7, acid=total)
    done = way.run(job_of(disciplines, variables, constraints={"laws": {"equals": 0}}), disciplines)
    done.converged()
    assert done.at("h") == approx(brentq(lambda h: h * h - constant * (total - h), 0, 1), rel=1e-2)


@both
@pytest.mark.parametrize(("start", "weight"), [((0.7, 0.7), 1), ((0.3, 0.3), 1.02), ((2, 2), 1)])
def test_either_or_does_not_end_at_neither(way, start, weight):
    disciplines = [formula("both", lambda x, y: x * y), formula("f", lambda x, y: (x - 2) ** 2 + weight * (y - 2) ** 2)]
    job = job_of(disciplines, box(0, None, x=start[0], y=start[1]), "f", constraints={"both": {"equals": 0}})
    assert way.run(job, disciplines).converged().objective < 4 * weight + 1e-4


def test_a_solution_that_rests_on_an_exploding_multiplier_is_not_called_converged():
    disciplines = [formula("gap", lambda x, y: (x - 1) ** 2 + (y - 2) ** 2), formula("f", lambda x, y: x + 2 * y)]
    job = job_of(disciplines, box(x=3, y=0), "f", constraints={"gap": {"upper": 0}})
    result = Way(True, "sweep").run(job, disciplines).result
    assert result.outcome == "stalled"
    assert "'gap' vanishes" in result.message
    assert result.objective == approx(5, abs=1e-2)


@both
@pytest.mark.parametrize(
    ("function", "start", "lower", "least"),
    [
        (lambda x: (x[0] - 1) ** 2 + np.cos(x[1]), [3, 0], -4, -1),
        (lambda x: (x[0] - 1) ** 2 + np.cos(x[1]), [3, 0], 0, -1),
        (lambda x: (x[0] - 1) ** 2 + 5 * x[1] ** 2 + 3 * x[2] ** 2 + 0.1 * np.cos(x[3]), [3, 0, 0, 0], -4, -0.1),
        (lambda x: (x[0] - 1) ** 2 + x[1] * x[2] + (x[1] ** 4 + x[2] ** 4) / 4, [3, 0, 0], -4, -0.5),
        (lambda x: (x[0] + x[1] - 1) ** 2 + ((x[0] - x[1]) ** 2 - 1) ** 2, [2, 2], -4, 0),
        (lambda x: (x[0] + 2 * x[1]) ** 4 + (x[0] + 2 * x[1]) ** 2 + np.cos(2 * x[0] - x[1]), [1, 2], -9, -1),
    ],
    ids=["never moved", "on a bound", "one of three", "only together", "mirror", "slanted mirror"],
)
def test_a_saddle_that_symmetry_leads_to_is_left(way, function, start, lower, least):
    disciplines = [formula("f", function, x=len(start))]
    job = job_of(disciplines, {"x": {"start": start, "lower": lower, "upper": 9}}, "f")
    assert way.run(job, disciplines).converged().objective == approx(least, abs=1e-5)


@both
def test_a_saddle_along_a_constraint_is_left(way):
    disciplines = [formula("r", lambda x: x @ x, x=3), formula("f", lambda x: x @ ([3, 2, 1] * x), x=3)]
    job = job_of(disciplines, {"x": {"start": [1, 1, 0]}}, "f", constraints={"r": {"equals": 1}})
    assert way.run(job, disciplines).converged().objective == approx(1, abs=1e-5)


@both
@pytest.mark.parametrize(
    ("function", "start", "least"),
    [
        (lambda x: ((x - [2, 0.3, -0.1]) ** 2).sum() + x @ np.sign(x.real), [3, 2, 1], 1.85),
        (lambda x: ((x - [1, 0.5]) ** 2).sum() + 2 * (x[0] - x[1]) * np.sign((x[0] - x[1]).real), [3, -2], 0.125),
        (lambda x: max(x @ x, (x - [2, 1]) @ (x - [2, 1]), key=np.real), [3, -2], 1.25),
    ],
    ids=["absolute values", "slanted", "larger of two"],
)
def test_an_optimum_on_a_kink(way, function, start, least):
    disciplines = [formula("f", function, x=len(start))]
    result = way.run(job_of(disciplines, {"x": {"start": start}}, "f"), disciplines).result
    # Differences across a kink may be too poor to prove the optimum.
    assert result.outcome == "converged" or (not way.derivatives and "kink" in result.message)
    assert result.objective == approx(least, abs=1e-5)
    assert result.iterations < (75 if way.derivatives else 150)
    assert result.warnings == []


@pytest.mark.slow
def test_a_curved_valley_is_seldom_taken_for_a_kink(monkeypatch):
    handovers, bundle = [], kinks.descend
    monkeypatch.setattr(kinks, "descend", lambda state: handovers.append(state) or bundle(state))
    for weights, target in np.random.default_rng(0).uniform([[1], [0]], [[8], [2]], (8, 2, 6)):
        disciplines = [formula("f", partial(valley, weights, target), x=6)]
        Way(True, "sweep").run(job_of(disciplines, {"x": {"start": [0.5] * 6}}, "f"), disciplines, max_iterations=150)
    assert len(handovers) <= 2


def valley(weights, target, x):
    return 1e-5 * ((x - target) ** 2).sum() + (weights @ x**2 - 1) ** 2


@pytest.mark.parametrize("start", [[3, 1, 5], [1, -2, 7], [4, 4, 4]])
def test_huge_forces_that_cancel_do_not_excuse_a_gain_that_shows(start):
    disciplines = [
        formula("gap", lambda x: x[0] - x[2], x=3),
        formula("f", lambda x: 1e4 * (x[0] - x[2]) + 1 + (x[0] - 2) ** 4 + (x[1] - 1) ** 4, x=3),
    ]
    job = job_of(disciplines, {"x": {"start": start}}, "f", constraints={"gap": {"equals": 0}})
    assert Way(True, "sweep").run(job, disciplines).converged().objective == approx(1, abs=1e-5)


@pytest.mark.parametrize("upper", [0.55, 0.6, 0.7, 0.8, 0.9, 1])
def test_no_jacobian_is_paid_again_after_the_last_hair_of_a_step(upper):
    disciplines = [
        formula("a", lambda x, b: 5e6 * (1 + 0.1 * x**2) + 0.3 * b),
        formula("b", lambda x, a: 2e6 * np.sqrt(a / 5e6) * np.exp(-0.3 * x)),
        formula("f", lambda a, b: a + 20 * b),
    ]
    done = Way(True, "sweep").run(job_of(disciplines, box(0, upper, x=0.5) | {"b": {"start": 2e6}}, "f"), disciplines)
    done.converged()
    *_, before, last = (call["inputs"]["a"] for call in done.calls("find_b") if call["jacobian"])
    assert last != approx(before, rel=1e-8)


def test_an_optimum_where_a_kink_meets_a_constraint():
    disciplines = [
        formula("r", lambda x: x @ x, x=3),
        formula("f", lambda x: 3 * x[0] * np.sign(x[0].real) - x.sum(), x=3),
    ]
    job = job_of(disciplines, {"x": {"start": [2, 1, -1]}}, "f", constraints={"r": {"upper": 2}})
    result = Way(True, "sweep").run(job, disciplines).converged()
    assert result.objective == approx(-2, abs=1e-5)
    assert result.multipliers["constraints"]["r"] == approx([-0.5], abs=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_no_measured_point_is_better_than_the_answer(seed):
    random = np.random.default_rng(seed)
    waves, phases = random.uniform(3, 9, (3, 2)), random.uniform(0, 6, 3)
    disciplines = [formula("f", lambda x: 0.05 * x @ x + np.sin(waves @ x + phases).sum(), x=2)]
    done = Way(True, "sweep").run(job_of(disciplines, box(x=random.uniform(-4, 4, 2)), "f"), disciplines)
    measured = [disciplines[0].evaluate({"x": np.array(call["inputs"]["x"])})["f"] for call in done.calls()]
    assert done.converged().objective <= min(measured) + 1e-5


def moved(seed, origins, units):
    """A smooth problem in z, as its user would state it in x = origin + unit z."""
    random = np.random.default_rng(seed)
    target, normal, start = random.uniform(-1, 1, 3), random.normal(size=3), random.uniform(1, 2, 3)

    def in_x(function):
        return lambda a, b, c: function((np.concatenate([a, b, c]) - origins) / units)

    disciplines = [
        formula("g", in_x(lambda z: normal @ (z - target) + 0.3 * z @ z)),
        formula("f", in_x(lambda z: np.cosh(z - target).sum() + 0.5 * (z[0] - z[1] * z[2]) ** 2)),
    ]
    variables = {name: {"start": value} for name, value in zip("abc", origins + units * start, strict=True)}
    return job_of(disciplines, variables, "f", constraints={"g": {"upper": 0.2}}), disciplines


@both
@pytest.mark.parametrize("change", ["origin", "unit"])
def test_moving_an_origin_or_changing_a_unit_hardly_changes_the_run(way, change):
    ratios = []
    for seed in range(3 if way.is_sampled else 5):
        powers = 10 ** np.random.default_rng(seed).uniform(*((1, 6) if change == "origin" else (-6, 6)), 3)
        origins, units = (powers, np.ones(3)) if change == "origin" else (np.zeros(3), powers)
        plain, other = way.run(*moved(seed, np.zeros(3), np.ones(3))), way.run(*moved(seed, origins, units))
        assert other.converged().objective == approx(plain.converged().objective, abs=1e-5)
        ratios.append(other.paid / plain.paid)
    # Samples over a scale that is far too large are wasted, and differences take their place.
    assert np.exp(np.log(ratios).mean()) < (3 if way.is_sampled and change == "origin" else 1.5), ratios


def test_speeds_that_start_near_zero_and_must_reach_thousands():
    """Least effort to cover 80 km in 40 steps of 2 s. Each step's speed is stated twice, as collocation does."""
    count = 20
    disciplines = [
        formula(
            "gaps",
            lambda s, v, w: np.concatenate([np.diff(s, prepend=0) - (v + w), v[1:] - w[:-1], v[:1], s[-1:] - 8e4]),
            size=2 * count + 1,
            **dict.fromkeys("svw", count),
        ),
        formula("f", lambda v, w: ((w - v) ** 2).sum(), v=count, w=count),
    ]
    variables = {"s": {"start": list(np.linspace(4e3, 8e4, count))}, "v": {"start": 1e-6}, "w": {"start": 1e-6}}
    result = Way(True, "sweep").run(
        job_of(disciplines, variables, "f", constraints={"gaps": {"equals": 0}}), disciplines
    )
    levers = 2 * np.arange(count) + 1
    assert result.converged().objective == approx(8e4**2 / (levers @ levers), rel=1e-5)
    assert result.result.iterations < 40


@both
@pytest.mark.parametrize(
    ("function", "variable"),
    [
        (lambda x: np.cosh(x - 1).sum(), {"start": [30]}),
        (lambda x: (x + 1 / x).sum() - 1, {"start": [1e7], "lower": 1e-3}),
        (lambda x: 1 + ((x - 1) ** 4 + (x - 1) ** 2).sum(), {"start": [1e7]}),
        (lambda x: 1 + ((x - 1) ** 2).sum(), {"start": [3e5, 1e7, 1e6]}),
    ],
    ids=["exponential", "reciprocal", "quartic", "quadratic"],
)
def test_a_start_decades_too_large_does_no_lasting_harm(way, function, variable):
    disciplines = [formula("f", function, x=len(variable["start"]))]
    result = way.run(job_of(disciplines, {"x": variable}, "f"), disciplines, max_iterations=200).converged()
    assert result.objective == approx(1, abs=1e-5)
