"""Loops with several roots. The right one is that which calling the disciplines in turn reaches."""

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.studies.models import formulas
from tests.support.formulas import altered, job_of, run

ANALYSIS = {"kind": "analysis"}
# mass = 500 + reach / 10,000 * mass^1.5. At a reach of 100 its roots are 675.6 and 8,909.
SIZING = [
    formulas("energy", lambda mass, reach: {"battery": 1e-4 * reach * mass**1.5}),
    formulas("weights", lambda battery: {"mass": 500 + battery}),
]


def root(reach, between=(500, 1500)):
    return brentq(lambda mass: 500 + 1e-4 * reach * mass**1.5 - mass, *between)


def sized(mass, study):
    return run(job_of(SIZING, {"mass": {"start": mass, "lower": 1}}, parameters={"reach": 100}, study=study), SIZING)


def offering(disciplines, way):
    def printed(discipline):
        return lambda v: {name: float(f"{np.ravel(y)[0]:.4e}") for name, y in discipline.evaluate(v).items()}

    if way == "jacobians":
        return disciplines
    return [altered(d, jacobian=None, **({"evaluate": printed(d)} if way == "digits" else {})) for d in disciplines]


@pytest.mark.parametrize("mass", [1, 3000, 5000, 8800])
def test_an_analysis_gives_the_stable_root_from_anywhere_below_the_other(mass):
    result = sized(mass, ANALYSIS).converged()
    assert result.outputs["mass"] == pytest.approx([root(100)]) and not result.warnings


def test_where_plain_iteration_runs_away_the_unstable_root_is_called_so():
    result = sized(12_000, ANALYSIS).converged()
    assert result.outputs["mass"] == pytest.approx([root(100, (1500, 1e5))])
    [warning] = result.warnings
    assert "'mass' is at an unstable solution" in warning and "unstable" in result.designs[0].message


def test_a_grid_hands_no_unstable_root_on():
    reaches = [170, 160, 140, 100, 60]
    result = sized(2500, {"kind": "grid", "over": {"reach": reaches}}).converged()
    assert [design.outputs["mass"][0] for design in result.designs] == pytest.approx(list(map(root, reaches)))


@pytest.mark.parametrize("way", ["jacobians", "values"])
@pytest.mark.parametrize("seed", range(8))
def test_a_loop_of_several_entries_ends_where_plain_iteration_does(seed, way):
    random = np.random.default_rng(seed)
    size = 2 + seed % 4
    gain, offset = 1.3 * np.abs(random.normal(size=(size, size))) / size**0.5, 0.05 * random.normal(size=size)
    start = y = 0.5 * random.normal(size=size)
    for _ in range(2000):
        y = np.tanh(gain @ y) + offset
    loop = [
        formulas("a", lambda y: {"u": gain @ y}, y=size),
        formulas("b", lambda u: {"y": np.tanh(u) + offset}, u=size),
    ]
    result = run(job_of(loop, {"y": {"start": start.tolist()}}, study=ANALYSIS), offering(loop, way)).converged()
    assert result.outputs["y"] == pytest.approx(y, abs=1e-4) and not result.warnings


@pytest.mark.parametrize("way", ["jacobians", "values", "digits"])
@pytest.mark.parametrize(("bounds", "is_unstable"), [((1, 2000), False), ((4000, 1e5), True)])
def test_an_optimum_on_the_unstable_root_has_a_warning(bounds, is_unstable, way):
    disciplines = [*SIZING, formulas("market", lambda mass, reach: {"cost": mass / 1e4 + (reach / 100 - 1) ** 2})]
    variables = {
        "reach": {"start": 101.3, "lower": 60, "upper": 130},
        "mass": {"start": 1.1 * sum(bounds) ** 0.75, "lower": bounds[0], "upper": bounds[1]},
    }
    result = run(job_of(disciplines, variables, "cost"), offering(disciplines, way)).converged()
    [mass], [reach] = result.outputs["mass"], result.variables["reach"]
    assert mass == pytest.approx(root(reach, (1500, 1e5) if is_unstable else (500, 1500)), rel=1e-3)
    assert ["unstable solution" in warning for warning in result.warnings] == [True] * is_unstable
