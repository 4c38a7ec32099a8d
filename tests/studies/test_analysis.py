import zlib

import numpy as np
import pytest
from scipy.optimize import brentq

from benchmarks.studies.models import Model, Tally, formulas
from benchmarks.studies.problems import SELLAR, WING
from levelwise import Discipline
from tests.support.formulas import altered, box, formula, job_of, run

ANALYSIS = {"study": {"kind": "analysis"}}


def analysed(disciplines, variables=None, **sections):
    model = Model("", disciplines, {"variables": variables or {}, **ANALYSIS, **sections})
    return run(model.job, disciplines)


def test_sellar_has_its_published_couplings_and_reports_its_limits():
    result = run(SELLAR.job | ANALYSIS | {"constraints": {"y2": {"upper": 10}}}, SELLAR.disciplines).converged()
    assert result.outputs["y1"] + result.outputs["y2"] == pytest.approx([25.58830237, 12.05848815])
    assert result.variables["z"] == [5, 2] and result.violation == pytest.approx(2.05848815)
    [design] = result.designs
    assert (design.objective, design.feasible) == (result.objective, False)
    assert sum(calls["values"] for calls in result.calls.values()) <= 9


def test_a_chain_calls_each_discipline_once_whatever_its_order():
    chain = [
        formulas("c", lambda b: {"c": b + 1}),
        formulas("a", lambda p: {"a": 2 * p}),
        formulas("b", lambda a: {"b": a**2}),
    ]
    done = analysed(chain, parameters={"p": 3})
    assert done.converged().outputs == {"a": [6], "b": [36], "c": [37]}
    assert [call["discipline"] for call in done.calls()] == ["a", "b", "c"]


def test_one_discipline_needs_no_variable_or_objective():
    assert analysed([formulas("a", lambda p: {"a": 2 * p})], parameters={"p": 3}).converged().outputs == {"a": [6]}


@pytest.mark.parametrize("derivatives", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_converges_where_gauss_seidel_diverges(seed, derivatives):
    random = np.random.default_rng(seed)
    size = 1 + 2 * seed
    gain, offset = 3 * np.linalg.qr(random.normal(size=(size, size)))[0], random.normal(size=size)
    pair = [formulas("one", lambda v: {"u": gain @ v}, v=size), formulas("two", lambda u: {"v": u + offset}, u=size)]
    pair = pair if derivatives else [altered(discipline, jacobian=None) for discipline in pair]
    result = analysed(pair, {"v": {"start": 0}}).converged()
    assert result.outputs["v"] == pytest.approx(np.linalg.solve(np.eye(size) - gain, offset), abs=1e-5)


def test_a_trust_region_takes_over_where_secants_overshoot():
    loop = [formulas("one", lambda v: {"u": np.arctan(20 * (v - 1))}), formulas("two", lambda u, v: {"v": v - u})]
    done = analysed(loop, {"v": {"start": 300}})
    assert done.converged().outputs["v"] == pytest.approx([1], abs=1e-5)


@pytest.mark.parametrize("size", [1e-9, 1, 1e13])
def test_the_default_agreement_suits_couplings_of_any_size(size):
    loop = [formulas("one", lambda v: {"u": np.cos(v / size)}), formulas("two", lambda u: {"v": size * u})]
    result = analysed(loop, {"v": {"start": 0}}).converged()
    assert result.outputs["v"][0] / size == pytest.approx(brentq(lambda v: np.cos(v) - v, 0, 1), rel=1e-5)


def test_couplings_that_cannot_agree_are_named():
    loop = [formulas("one", lambda v: {"u": v**2}), formulas("two", lambda u: {"v": u + 1})]
    result = analysed(loop, {"v": {"start": 0}}).result
    assert result.outcome == "stalled" and "do not agree" in result.message and not result.designs[0].feasible


def test_a_coupling_is_never_read_beyond_its_bound():
    done = analysed([formulas("a", lambda: {"a": -4.0}), formulas("b", lambda a: {"b": a**0.5})], {"a": {"lower": 1}})
    assert done.result.outcome == "infeasible" and "Coupling a comes out as -4" in done.result.message
    assert [call["inputs"] for call in done.calls("b")] == [{"a": [1]}]


@pytest.mark.parametrize("model", [SELLAR, WING], ids=lambda model: model.name)
def test_five_digits_agree_as_well_as_they_can(model):
    exact, rough = (Tally(model, digits=digits).solve(**ANALYSIS) for digits in (None, 5))
    assert rough.outcome == "converged" and rough.objective == pytest.approx(exact.objective, rel=2e-4)


def test_a_cycle_gets_past_calls_that_fail_now_and_then():
    first, *others = SELLAR.disciplines

    def unreliable(inputs):
        if zlib.crc32(b"".join(values.tobytes() for values in inputs.values())) % 10 == 0:
            raise RuntimeError("no luck")
        return first.evaluate(inputs)

    job = SELLAR.job | {"study": {"kind": "sample", "count": 40}}
    done, sound = run(job, [altered(first, evaluate=unreliable), *others]), run(job, SELLAR.disciplines)
    assert sum(bool(call["failure"]) for call in done.calls()) > 5
    pairs = [
        pair for pair in zip(done.result.designs, sound.result.designs, strict=True) if pair[0].outcome == "converged"
    ]
    assert len(pairs) >= 39
    assert [ours.objective for ours, _ in pairs] == pytest.approx([true.objective for _, true in pairs], abs=1e-5)


def test_a_failure_keeps_the_outputs_before_it():
    broken = Discipline("b", {"a": 1}, {"b": 1}, lambda inputs: 1 / 0)
    result = analysed([formulas("a", lambda x: {"a": 2 * x}), broken], {"x": {"start": 3}}).result
    assert (result.outcome, result.variables, result.outputs) == ("failed", {"x": [3]}, {"a": [6]})
    assert "Discipline 'b' failed: ZeroDivisionError" in result.message


@pytest.mark.parametrize("limit", [{"max_calls": 60}, {"max_iterations": 2}], ids=str)
def test_an_optimization_that_is_cut_short_returns_a_real_design(limit):
    done = run(WING.job, WING.disciplines, **limit)
    result = done.result
    assert result.outcome == "limit" and done.paid <= limit.get("max_calls", np.inf)
    chosen = {name: {"start": result.variables[name]} for name in ("span", "twist", "wall")}
    true = run(WING.job | ANALYSIS | {"variables": WING.job["variables"] | chosen}, WING.disciplines).converged()
    assert result.objective == pytest.approx(true.objective, rel=1e-8)
    assert result.violation == pytest.approx(true.violation, abs=1e-5)


def test_an_infeasible_job_returns_a_real_design_and_its_true_violation():
    disciplines = [formula("load", lambda x, sag: 10 + x + sag), formula("sag", lambda x, load: load / (1 + x))]
    variables = box(1, 4, x=2) | box(None, None, sag=1)
    result = run(job_of(disciplines, variables, "load", constraints={"sag": {"upper": 0.5}}), disciplines).result
    [x], [sag] = result.variables["x"], result.outputs["sag"]
    assert result.outcome == "infeasible" and result.message.startswith("Infeasible")
    assert sag == pytest.approx((10 + x) / x, rel=1e-5)
    assert result.violation == pytest.approx(sag - 0.5, rel=1e-5)


def test_loops_that_do_not_feed_each_other_are_swept_side_by_side():
    loops = [
        formulas("a2", lambda a: {"b": a / 2}),
        formulas("a1", lambda b: {"a": np.cos(b)}),
        formulas("total", lambda a, c: {"total": a + c}),
        formulas("c1", lambda d: {"c": np.exp(-d)}),
        formulas("c2", lambda c: {"d": c}),
    ]
    done = analysed(loops, {"b": {"start": 0}, "d": {"start": 0}}, options={"max_iterations": 8})
    called = [call["discipline"] for call in done.calls()]
    assert called[:4] == ["a1", "c1", "a2", "c2"] and called.index("total") == len(called) - 1
    a, c = brentq(lambda a: np.cos(a / 2) - a, 0, 1), brentq(lambda c: np.exp(-c) - c, 0, 1)
    assert done.converged().outputs["total"] == pytest.approx([a + c], abs=1e-5)
