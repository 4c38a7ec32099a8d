"""A run that begins with the calls of an earlier one."""

import numpy as np
import pytest

from levelwise.attempt import Attempt
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.service import Reply
from levelwise.evaluation.warm_start import WarmStart
from tests.support import formulas
from tests.support.formulas import altered, box, evaluator_of, formula, job_of


def bare(*disciplines):
    return [altered(discipline, jacobian=None) for discipline in disciplines]


def run(job, disciplines, **options):
    """By differences, whose Jacobians a later run must work out again. Samples are inherited as they are."""
    return formulas.run(job, disciplines, save="time", **options)


def calls_of(done, disciplines):
    def arrays(named):
        return {name: np.array(values) for name, values in named.items()}

    def reply(discipline, call):
        inputs = arrays(call["inputs"])
        jacobian = discipline.jacobian(inputs) if call["jacobian"] else None
        return inputs, Reply({name: np.ravel(y) for name, y in discipline.evaluate(inputs).items()}, jacobian)

    return {d.name: [reply(d, call) for call in done.calls(d.name)] for d in disciplines}


def go_on(job, disciplines, earlier, start=None):
    """The result, and the calls that came before the first step."""
    starts = start or earlier.result.variables
    variables = {name: given | {"start": starts[name]} for name, given in job["variables"].items()}
    evaluator, first = evaluator_of(job | {"variables": variables}, disciplines), []
    begin = evaluator.begin_iteration

    def begin_iteration():
        first.append(sum(sum(counts.values()) for counts in evaluator.gateway.counts.values()))
        return begin()

    evaluator.begin_iteration = begin_iteration
    result = Attempt(
        evaluator, ListeningJournal(None), WarmStart.from_calls(evaluator.problem, calls_of(earlier, disciplines))
    ).result()
    assert result.outcome == "converged", result.message
    return result, first[0] if first else None


def ladder(limit=1.0):
    """Each row curves in one input of its own, so that after the first Jacobians one probe serves all."""
    disciplines = [
        formula("g", lambda x: x**3 + np.roll(x, 1), size=6, x=6),
        formula("f", lambda x: (np.arange(1, 7) * (x - 2) ** 2).sum(), x=6),
    ]
    start = np.linspace(0.1, 0.6, 6).tolist()
    return job_of(disciplines, box(x=start), "f", constraints={"g": {"upper": limit}}), disciplines


def test_jacobians_are_recovered_from_grouped_probes():
    job, disciplines = ladder()
    done = run(job, bare(*disciplines))
    calls = calls_of(done, disciplines)
    found = WarmStart.from_calls(evaluator_of(job, bare(*disciplines)).problem, calls).linearizations["find_g"]
    assert 7 * len(found) > len(calls["find_g"]), "some took fewer probes than there are inputs"
    for each in found:
        assert each.jacobian == pytest.approx(disciplines[0].jacobian({"x": each.x})["g"]["x"], abs=1e-5)


@pytest.mark.parametrize("offered", [bare, lambda *given: given], ids=["differences", "derivatives"])
def test_a_neighbour_takes_its_first_step_on_inherited_slopes(offered):
    job, disciplines = ladder()
    disciplines, moved = offered(*disciplines), ladder(0.95)[0]
    result, before_first_step = go_on(moved, disciplines, run(job, disciplines))
    assert before_first_step == len(disciplines)
    assert result.objective == pytest.approx(run(moved, disciplines).converged().objective, rel=1e-6)


def test_noisy_differences_are_not_taken_over():
    job, (g, f) = ladder()
    noisy = altered(f, evaluate=lambda v: {"f": f.evaluate(v)["f"] + 1e-9 * np.sin(1e12 * v["x"] @ np.arange(1, 7))})
    disciplines = bare(g, noisy)
    calls = calls_of(run(job, disciplines, max_iterations=3), disciplines)
    assert WarmStart.from_calls(evaluator_of(job, disciplines).problem, calls).sound == {"find_g"}


def test_an_input_that_was_fixed_has_no_slope_to_inherit():
    disciplines = bare(formula("f", lambda x, y: (x - 1) ** 2 + (y - 2) ** 2 + 1))
    fixed = job_of(disciplines, box(x=0) | box(0.5, 0.5, y=0.5), "f")
    result, _ = go_on(job_of(disciplines, box(x=0, y=0), "f"), disciplines, run(fixed, disciplines))
    assert result.objective == pytest.approx(1)


def test_slopes_under_another_parameter_do_not_stand_in():
    disciplines = bare(formula("f", lambda x, p: p * x + x**2 + 1))
    first, second = (job_of(disciplines, box(0, 5, x=1), "f", parameters={"p": p}) for p in (2, -2))
    result, _ = go_on(second, disciplines, run(first, disciplines))
    assert result.variables["x"] == pytest.approx([1], abs=1e-4)


def test_doubts_of_a_jacobian_are_inherited_with_it():
    right, wrong = (
        formula("f", lambda x: ((x - 2) ** 2).sum() + 1, x=2),
        formula("f", lambda x: ((x - 1.5) ** 2).sum(), x=2),
    )
    disciplines = [altered(right, jacobian=wrong.jacobian)]
    job = job_of(disciplines, box(x=[-1, 0]), "f")
    result, _ = go_on(job, disciplines, run(job, disciplines), start={"x": [1.5, 1.5]})
    assert result.objective == pytest.approx(1)


def test_a_saddle_that_the_earlier_steps_led_to_is_left():
    disciplines = bare(formula("f", lambda x, y: (x - 3) ** 2 + (y**2 - 1) ** 2))
    job = job_of(disciplines, box(x=0, y=0), "f")
    result, _ = go_on(job, disciplines, run(job, disciplines, max_iterations=2))
    assert result.objective == pytest.approx(0, abs=1e-6)


def test_a_short_run_does_not_probe_for_saddles_where_the_earlier_one_has_moved():
    job, disciplines = ladder(30)
    disciplines = bare(*disciplines)
    result, _ = go_on(job, disciplines, run(job, disciplines))
    assert result.calls["find_f"]["values"] <= 8
