"""A result's numbers are those of its design, or it says that they are not."""

import zlib
from contextlib import closing

import numpy as np
import pytest

from benchmarks.studies.models import formulas
from benchmarks.studies.problems import SELLAR
from levelwise import Discipline, engine, solve
from levelwise.evaluation.calls.disk import DiskJournal
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.model.job import Job
from levelwise.protocols.function import FunctionService
from tests.support.formulas import box, chain, job_of, run


def remeshed(name, inputs, output, function, level):
    """Its error jumps with the design `x`, and is smooth in its other inputs."""

    def evaluate(v):
        error = np.random.default_rng(zlib.crc32(v["x"].tobytes() + name.encode())).uniform(-level, level)
        return {output: function(**v) * (1 + error)}

    return Discipline(name, {own: 2 if own == "x" else 1 for own in inputs.split()}, {output: 1}, evaluate)


def coil(gain=-0.2, level=1e-3):
    """A loop of heat and current, and an exact discipline that limits what a noisy one gives."""
    disciplines = [
        formulas("circuit", lambda x, heat: {"current": x[0] * (1 - gain) + gain * heat}, x=2),
        remeshed("thermal", "x current", "heat", lambda x, current: current + 0.01 * x[1], level),
        remeshed("field", "x current", "flux", lambda x, current: current / x[1], level),
        formulas("size", lambda x, flux: {"mass": x[1] + 4 / x[0], "density": 2 * flux}, x=2),
    ]
    variables = box(0.5, 5, x=[1.3, 2.7]) | {"heat": {"start": 1}}
    return job_of(disciplines, variables, "mass", constraints={"density": {"upper": 2}}), disciplines


def analysed_again(job, disciplines, result):
    variables = job["variables"] | {"x": job["variables"]["x"] | {"start": result.variables["x"]}}
    return run(job | {"variables": variables, "study": {"kind": "analysis"}}, disciplines).converged()


def assert_is_real(job, disciplines, result):
    again = analysed_again(job, disciplines, result)
    for name, values in again.outputs.items():
        assert result.outputs[name] == pytest.approx(values, rel=2e-5), name
    assert (result.objective, result.violation) == pytest.approx((again.objective, again.violation), abs=2e-5)


@pytest.mark.parametrize("limit", [{}, {"max_iterations": 5}], ids=str)
def test_analysing_a_noisy_design_again_gives_its_numbers(limit):
    job, disciplines = coil()
    result = run(job, disciplines, **limit).result
    assert result.outcome == ("limit" if limit else "converged")
    assert_is_real(job, disciplines, result)
    if not limit:
        assert result.objective == pytest.approx(4, abs=0.03)
        assert result.violation <= max(2 * result.precision.get("density", 0), 1e-6)


@pytest.mark.parametrize("gain", [0.9, 0.97])
def test_a_job_goes_on_if_its_real_design_misses_a_limit(gain):
    # Such a loop turns a slight disagreement into ten or thirty times as much current.
    job, disciplines = coil(gain, 1e-4)
    result = run(job, disciplines).converged()
    assert_is_real(job, disciplines, result)
    assert result.violation <= max(2 * result.precision.get("density", 0), 1e-6)
    # Without noise, the limit is x[0] = share * x[1].
    share = 1 - 0.01 * gain / (1 - gain)
    assert result.objective == pytest.approx(4 / share**0.5, rel=0.01)


def test_a_small_couplings_noise_does_not_hide_within_the_tolerance():
    disciplines = [
        remeshed("field", "x", "flux", lambda x: 1e-5 * x[0] / x[1], 1e-3),
        formulas("size", lambda x, flux: {"mass": x[1] + 4 / x[0], "density": 2e5 * flux}, x=2),
    ]
    job = job_of(disciplines, box(0.5, 5, x=[1.3, 2.7]), "mass", constraints={"density": {"upper": 2}})
    assert_is_real(job, disciplines, run(job, disciplines).converged())


def cancelled_after(steps, job, disciplines, path=None):
    accepted = []

    def listen(event):
        accepted.extend([event] if event.type == "iterate" and event.accepted else [])
        if len(accepted) == steps:
            raise Cancelled

    services = {discipline.name: FunctionService(discipline) for discipline in disciplines}
    problem = engine.prepare(Job.parse(job), {name: service.description for name, service in services.items()})
    with closing(DiskJournal(path, problem, listen)) as journal:
        journal.finish(result := engine.run(problem, journal.shared(services), journal, overlap=False))
    assert result.outcome == "cancelled"
    return result, accepted[-1]


def test_a_cancelled_job_returns_the_design_that_it_had_reached_and_claims_no_more(tmp_path):
    result, last = cancelled_after(2, SELLAR.job, SELLAR.disciplines, tmp_path / "journal")
    assert result.variables == last.variables and result.violation is None
    assert "was not analysed in full" in result.message
    inputs = {name: np.ravel(values) for name, values in (SELLAR.job["parameters"] | result.variables).items()}
    real = {}
    for discipline in SELLAR.disciplines:
        real |= discipline.evaluate({name: inputs[name] for name in discipline._description.inputs})
    assert result.outputs and all(values == pytest.approx(real[name]) for name, values in result.outputs.items())
    # A replay that is cancelled sooner does not lose it.
    again, _ = cancelled_after(1, SELLAR.job, SELLAR.disciplines, tmp_path / "journal")
    assert (again.variables, again.message) == (result.variables, result.message)
    assert solve(SELLAR.job, SELLAR.disciplines, journal=tmp_path / "journal").outcome == "converged"


@pytest.mark.parametrize(("steps", "is_start"), [(1, True), (8, False)])
def test_a_cancelled_job_says_when_it_has_only_the_start(steps, is_start, tmp_path):
    result, _ = cancelled_after(steps, *chain(), tmp_path / "journal")
    assert (result.variables["x"] == [2] * 5) == ("only the start" in result.message) == is_start
