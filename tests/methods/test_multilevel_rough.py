"""Disciplines as real programs are: few digits, no derivatives, noise and failures."""

import zlib

import numpy as np
import pytest
from pytest import approx

from levelwise import Discipline, JobError
from tests.support.formulas import altered, box, chain, formula, job_of, projection, run

CHAIN_OPTIMUM = 0.24150513


def scatter(inputs):
    """Between -½ and ½, and always the same for the same inputs."""
    return zlib.crc32(np.concatenate(list(inputs.values())).tobytes()) / 2**32 - 0.5


def printed(digits):
    return lambda values, inputs: np.array([float(f"{value:.{digits}g}") for value in np.ravel(values)])


ROUGHNESSES = {
    "four digits": (printed(4), 1e-3),
    "seven digits": (printed(7), 1e-6),
    "four decimals": (lambda values, inputs: np.round(values, 4), 1e-4),
    "single precision": (lambda values, inputs: np.float32(values).astype(float), 1e-6),
    "converted after printing": (lambda values, inputs: np.round(values * np.pi, 4) / np.pi, 1e-4),
    "loose inner solver": (lambda values, inputs: values + 1e-4 * scatter(inputs), 1e-4),
}


def rough(discipline, spoil=ROUGHNESSES["four decimals"][0], failing=0.0, **changes):
    def evaluate(inputs):
        if scatter(inputs) > 0.5 - failing:
            raise RuntimeError("did not converge")
        return {name: spoil(values, inputs) for name, values in discipline.evaluate(inputs).items()}

    return altered(discipline, **{"evaluate": evaluate, "jacobian": None} | changes)


def exactly(disciplines, x):
    return [float(np.ravel(*discipline.evaluate({"x": x}).values())[0]) for discipline in disciplines]


@pytest.mark.parametrize("kind", ROUGHNESSES)
def test_the_answer_is_as_good_as_the_precision_and_says_so(kind):
    (spoil, precision), (job, disciplines) = ROUGHNESSES[kind], chain()
    done = run(job, [rough(discipline, spoil) for discipline in disciplines])
    result, (a, b, f) = done.converged(), exactly(disciplines, done.at("x"))
    assert [a, b] == approx([2 * 2**0.5, 8 + 2**0.5], abs=5 * precision)
    assert abs(f - CHAIN_OPTIMUM) <= 10 * result.uncertainty <= 100 * precision
    assert "digits" in result.message and result.precision["b"] == approx(precision, rel=2)
    assert done.paid < 400


def test_one_failure_in_ten_changes_little():
    job, disciplines = chain()
    done = run(job, [rough(discipline, failing=0.1) for discipline in disciplines])
    assert any(call["failure"] for call in done.calls())
    assert done.converged().objective == approx(CHAIN_OPTIMUM, abs=1e-3)


def test_multipliers_come_with_a_rough_answer():
    job, disciplines = projection()
    result = run(job, [rough(discipline) for discipline in disciplines]).converged()
    assert result.multipliers["constraints"]["total"] == approx([-2], rel=0.03)
    assert result.active["constraints"]["total"] == ["upper"]


def test_one_job_mixes_exact_differenced_and_rough_disciplines():
    job, (a, b, f) = chain()
    done = run(job, [a, altered(b, jacobian=None), rough(f)])
    result = done.converged()
    assert result.objective == approx(CHAIN_OPTIMUM, abs=5e-4) and result.violation <= 1e-6
    assert list(result.precision) == ["f"] and result.calls["find_a"]["jacobians"] > 0


def test_an_exact_limit_beside_a_rough_objective_gets_its_multiplier():
    disciplines = [formula("disc", lambda x, y: x**2 + y**2), formula("f", lambda x, y: 10 - 3 * x - 4 * y)]
    job = job_of(disciplines, box(x=0.3, y=-0.2), "f", constraints={"disc": {"upper": 1}})
    result = run(job, [altered(disciplines[0], jacobian=None), rough(disciplines[1])]).converged()
    assert result.multipliers["constraints"]["disc"] == approx([-2.5], rel=0.02)


def test_a_rough_limit_that_is_not_reached_costs_no_accuracy():
    job, (total, q) = projection(lambda x, y: (x - 1) ** 2 + np.exp(y) - 2 * y)
    done = run(job, [rough(total), q])
    assert done.converged().uncertainty is None
    assert done.at("x", "y") == approx([1, np.log(2)], abs=1e-5)


def test_a_rough_code_with_a_jacobian_converges():
    job, disciplines = chain()
    done = run(job, [rough(discipline, jacobian=discipline.jacobian) for discipline in disciplines])
    assert done.converged().objective == approx(CHAIN_OPTIMUM, abs=5e-4)
    assert not done.result.warnings and done.paid < 200


def test_a_stated_precision_is_believed():
    job, (total, q) = projection()
    result = run(job, [total, altered(q, outputs={"q": {"size": 1, "precision": 1e-3}}, jacobian=None)]).converged()
    assert result.precision == {"q": 1e-3} and result.objective == approx(2, abs=5e-3)


def test_a_stated_tolerance_is_strict():
    job, disciplines = chain()
    result = run(job, [rough(discipline) for discipline in disciplines], feasibility_tolerance=1e-9).result
    assert result.outcome != "converged" and result.violation > 1e-9


def test_round_numbers_from_an_exact_formula_are_not_taken_for_rounding():
    disciplines = [formula("total", lambda x, y: x + 2 * y), formula("f", lambda x, y: -3 * x - y)]
    job = job_of(disciplines, box(0, 4, x=1, y=1), "f", constraints={"total": {"upper": 6}})
    for given in (disciplines, [altered(discipline, jacobian=None) for discipline in disciplines]):
        result = run(job, given).converged()
        assert (result.precision, result.uncertainty) == ({}, None) and result.objective == approx(-13, abs=1e-6)


@pytest.mark.parametrize("half_range", [8, 800])
def test_an_output_that_hardly_stirs_is_not_taken_for_level(half_range):
    drag = rough(formula("drag", lambda x: 0.0061 + 6e-3 * (x / half_range - 0.5) ** 2))
    result = run(job_of([drag], box(-half_range, half_range, x=0), "drag"), [drag]).result
    assert result.objective == approx(0.0061, abs=1.5e-4)


def test_couplings_of_any_size_agree_to_their_own_precision():
    disciplines = [
        formula("reynolds", lambda speed, drag: 1e6 * speed * (1 + 10 * drag)),
        formula("drag", lambda reynolds: 0.006 * (reynolds / 1e6) ** -0.2),
        formula("f", lambda speed, drag: 200 * drag * speed**2 + 1 / speed),
    ]
    job = job_of(disciplines, box(0.2, 3, speed=2) | box(None, None, drag=0.01), "f")
    exact = run(job, disciplines).converged()
    result = run(job, [rough(discipline, printed(5)) for discipline in disciplines]).converged()
    assert result.objective == approx(exact.objective, abs=5e-4)
    for name in ("reynolds", "drag"):
        assert result.variables[name] == approx(result.outputs[name], rel=3e-4)


def test_a_run_that_is_cut_short_names_the_coupling_that_disagrees():
    disciplines = [formula("load", lambda mass, x: 1e4 * mass * x), formula("mass", lambda load: 1 + np.sin(load))]
    job = job_of(disciplines, box(1, 2, x=1) | box(None, None, mass=3, load=1), "mass")
    result = run(job, disciplines, max_calls=4).result
    assert result.outcome == "limit" and result.message.startswith("This design is not consistent: coupling 'load'")


def fenced(edge, derivatives, spoil=lambda values, inputs: values):
    bowl = formula("f", lambda x: 1 + ((x - [3, 4, 0]) ** 2).sum(), x=3)

    def evaluate(inputs):
        if edge(inputs["x"]):
            raise RuntimeError("the mesh folded")
        return {"f": spoil(bowl.evaluate(inputs)["f"], inputs)}

    return Discipline("find_f", {"x": 3}, {"f": 1}, evaluate, bowl.jacobian if derivatives else None)


@pytest.mark.parametrize(
    ("discipline", "least"),
    [
        (fenced(lambda x: x[0] + x[1] > 1, True), 19),
        (fenced(lambda x: x @ x > 9, False), 5),
        (fenced(lambda x: x[1] > 2, False, printed(5)), 5),
    ],
    ids=["a plane, with derivatives", "a ball, differenced", "a plane, five digits"],
)
def test_an_optimum_on_the_edge_of_failures_is_approached_along_it(discipline, least):
    done = run(job_of([discipline], box(x=[-2, 0.5, 1]), "f"), [discipline])
    assert done.result.objective == approx(least, rel=1e-3) and done.paid < 200
    assert done.result.outcome == "stalled" and "the mesh folded" in done.result.message


def test_a_start_that_fails_gives_way_to_a_point_nearby():
    discipline = fenced(lambda x: x[0] < -1.9, True)
    done = run(job_of([discipline], box(x=[-2, 0.5, 1]), "f"), [discipline])
    assert done.converged().objective == approx(1) and "failed at the start" in done.result.warnings[0]


def test_a_job_states_the_precision_of_an_output_over_its_registration():
    bowl = Discipline("bowl", {"x": 1}, {"f": {"size": 1, "precision": 1e-7}}, lambda v: {"f": (v["x"] - 1) ** 2 + 3})
    job = {
        "disciplines": [{"use": "bowl", "rename": {"f": "cost"}}],
        "variables": box(x=3),
        "objective": {"minimize": "cost"},
    }
    result = run(job | {"precision": {"cost": 0.01}}, [bowl]).converged()
    assert result.precision == {"cost": approx(0.01)} and result.objective == approx(3, abs=0.02)
    with pytest.raises(JobError, match=r"precision\.cots: no discipline has an output 'cots'; did you mean 'cost'"):
        run(job | {"precision": {"cots": 0.01}}, [bowl])
