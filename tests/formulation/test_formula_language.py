"""The grammar of formulas, their values and derivatives against NumPy's, their units, and what is refused."""

import numpy as np
import pytest
from scipy import sparse

from levelwise import Discipline, JobError, solve
from levelwise.formulation.formulas.building import build
from levelwise.formulation.formulas.dimensions import Term
from levelwise.formulation.formulas.nodes import Leaf
from levelwise.formulation.formulas.program import Program
from levelwise.model.formula import Formula
from levelwise.numerics.arrays import dense
from levelwise.numerics.quadratics import Quadratics
from tests.support.refusals import refusal_by

PLACES = {"a": slice(0, 1), "b": slice(1, 2), "v": slice(2, 6), "w": slice(6, 10)}
AS_IN_NUMPY = {
    "-a ** 2 + 2 ** -b - a / b / 3": lambda a, b, v, w: -(a**2) + 2**-b - a / b / 3,
    "a ** b ** 2 * 1_0.e-1 - -.5": lambda a, b, v, w: a**b**2 + 0.5,
    "v[::-1] * w[-1] + v[1:3][0]": lambda a, b, v, w: v[::-1] * w[-1] + v[1],
    "[a, v[:2] * b, pi,]": lambda a, b, v, w: np.r_[a, v[:2] * b, np.pi],
    "sqrt(v) + exp(a) * log(w) - log10(b)": lambda a, b, v, w: np.sqrt(v) + np.exp(a) * np.log(w) - np.log10(b),
    "sin(v) * cos(w) / tan(a)": lambda a, b, v, w: np.sin(v) * np.cos(w) / np.tan(a),
    "asin(a) + acos(v) - atan(w)": lambda a, b, v, w: np.arcsin(a) + np.arccos(v) - np.arctan(w),
    "atan2(v, -w) + hypot(v, a)": lambda a, b, v, w: np.arctan2(v, -w) + np.hypot(v, a),
    "sum(v * v) * mean(w) + dot(v, w)": lambda a, b, v, w: np.r_[v @ v * w.mean() + v @ w],
    "cumsum(v * w) ** 2 + [0, diff(w / v)]": lambda a, b, v, w: np.cumsum(v * w) ** 2 + np.r_[0, np.diff(w / v)],
    "max(v) * min(w) + abs(v - w)": lambda a, b, v, w: v.max() * w.min() + np.abs(v - w),
    "max(v, w, a) - min(v * v, 0.3)": lambda a, b, v, w: np.max([v, w, a + 0 * v], 0) - np.minimum(v * v, 0.3),
    "interp([-1, v * 2, 9], cumsum(w), v * v)": lambda a, b, v, w: np.interp(np.r_[-1, v * 2, 9], w.cumsum(), v * v),
}


def program_of(text):
    leaves = {name: Term(Leaf(at.stop - at.start, name)) for name, at in PLACES.items()}
    return Program([build({"f": Formula(formula=text)}, leaves.get, leaves)["f"].node])


def named(x):
    return {name: x[..., at] for name, at in PLACES.items()}


@pytest.mark.parametrize("text", AS_IN_NUMPY)
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_values_and_two_derivatives_are_numpys(text, store):
    random, program = np.random.default_rng(len(text)), program_of(text)
    cases, turn = random.uniform(0.2, 0.9, (3, 10)), random.normal(size=(10, 10))

    def expected(x):
        return AS_IN_NUMPY[text](**named(x))

    assert program(named(cases))[0] == pytest.approx(np.array([expected(x) for x in cases]), rel=1e-12)
    # The names are themselves curved functions of a step, as the models of outputs are.
    x, step = cases[0], 1e-4 * random.normal(size=10)
    inner = Quadratics(x, turn, random.normal(size=(10, 10)), turn.T.copy(), random.normal(size=10), np.arange(10))
    inner = inner.stored(store is np.asarray)
    taylor = program.expansion({}, {name: inner.chosen(np.r_[at]) for name, at in PLACES.items()}, inner.jacobian)
    ahead, here, behind = (expected(inner.values_at(side * step)) for side in (1, 0, -1))
    assert taylor.jacobian @ step == pytest.approx((ahead - behind) / 2, rel=1e-3, abs=1e-9)
    bend = taylor.changes_at(step) + taylor.changes_at(-step)
    assert bend == pytest.approx(ahead - 2 * here + behind, rel=1e-3, abs=1e-12)
    assert dense(program.jacobian(named(x), PLACES, 10)) @ turn == pytest.approx(dense(taylor.jacobian))


def test_a_long_sum_needs_no_deep_stack():
    program = program_of("+".join(["a*v"] * 2400))
    assert program(named(np.ones(10)))[0] == pytest.approx([2400] * 4)


PART = Discipline(
    "part",
    {"t": {"size": 1, "units": "mm"}, "v": 3},
    {
        "length": {"size": 1, "units": "m"},
        "stress": {"size": 3, "units": "Pa"},
        "hot": {"size": 1, "units": "degC"},
        "slope": {"size": 1, "units": "deg"},
        "wing:tip-load": 1,
        "aero.lambda": 1,
    },
    lambda v: {"length": 2, "stress": 1e8 * v["v"], "hot": 100, "slope": 30, "wing:tip-load": 7, "aero.lambda": 3},
)
JOB = {
    "disciplines": ["part"],
    "variables": {"t": {"start": 5}, "v": {"start": [1, 2, 3]}},
    "study": {"kind": "analysis"},
}
PARAMETERS = {
    "allowable": {"value": 400, "units": "MPa"},
    "room": {"value": 300, "units": "K"},
    "rise": {"value": 18, "units": "delta_degF"},
}


def job_with(formula):
    parameters = {name: given for name, given in PARAMETERS.items() if name in str(formula)}
    return JOB | {"formulas": {"f": formula}, "parameters": parameters}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("`wing:tip-load` * aero.lambda", [21]),
        (["t", "2 * t", 3], [5, 10, 3]),
        ("length + t", [2.005]),
        ("t + 2 * length", [4005]),
        ("max(t, length / 1000)", [5]),
        ({"formula": "length - t", "units": "cm"}, [199.5]),
        ("1 - max(stress) / allowable", [0.25]),
        ("length / t + 1", [401]),
        ({"formula": "stress[0] * t * length", "units": "kN"}, [1000]),
        ({"formula": "sqrt(t * length)", "units": "m"}, [0.1]),
        ({"formula": "t ** 2 + length * t", "units": "mm**2"}, [10025]),
        ({"formula": "9.81 * length", "units": "m**2/s**2"}, [19.62]),
        ("length + length * slope", [2 + np.pi / 3]),
        ("sin(slope)", [0.5]),
        ({"formula": "atan2(length, 400 * t)", "units": "deg"}, [45]),
        ({"formula": "hot - room", "units": "K"}, [73.15]),
        ("hot + rise", [110]),
        ({"formula": "hot", "units": "K"}, [373.15]),
    ],
)
def test_names_and_units(formula, value):
    assert solve(job_with(formula), [PART]).outputs["f"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("1 - strss / 2", "formulas.f: at character 5 of '1 - strss / 2': 'strss' is no variable"),
        ("1 - strss / 2", "did you mean 'stress'?"),
        ("wing + 1", "`wing:tip-load` goes in backticks"),
        ("t ^ 2", "character 3 of 't ^ 2': expected an operator, but found '^'; write ** for a power"),
        ("(t + 1", "expected ')', but the formula ends"),
        ("t <= 3", "limit it under constraints"),
        ("2 t", "expected an operator"),
        ("np.sqrt(t)", "there is no function 'np.sqrt'; did you mean 'sqrt'?"),
        ("open(t)", "there is no function 'open'"),
        ("t if v else 1", "expected an operator, but found 'if'"),
        ("'t'", "expected a number, a name or a bracket"),
        ("hypot(t)", "hypot takes 2 arguments, not 1"),
        ("v[3]", "there is no entry 3; they run from 0 to 2"),
        ("v[t]", "expected a whole number or a slice"),
        ("v[2:1]", "takes none of the 3 entries"),
        ("v + v[1:]", "'+' is given 2 entries and 3"),
        ("interp(t, [1, 1, 2], v)", "must rise"),
        ("t + 9 ** 9 ** 9", "not a finite number"),
        ("length + stress", "'Pa' cannot be converted to 'm'"),
        ("hot + room", "has two meanings"),
        ("sin(length)", "'m' cannot be converted to 'rad'"),
        ({"formula": "length", "units": "kg"}, "formulas.f.units: 'm' cannot be converted to 'kg'"),
        ("f + 1", "it reads itself, as f <- f"),
        ("(" * 50 + "t" + ")" * 50, "nested deeper than the limit"),
        ("t+" * 5000 + "t", "10,001 characters, and the limit is 10,000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_mistakes_are_refused_with_their_place(formula, words):
    assert words in refusal_by([PART], job_with(formula))


def test_results_cannot_grow_without_limit():
    formulas = {"f0": "v"} | {f"f{k + 1}": f"[f{k}, f{k}, f{k}, f{k}]" for k in range(30)}
    with pytest.raises(JobError, match=r"formulas\.f10: .* the limit is 1,000,000"):
        solve(JOB | {"formulas": formulas}, [PART])


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"length": "t"}, "also an output of 'part'"),
        ({"t": "length"}, "also under variables"),
    ],
)
def test_a_name_has_one_meaning(formulas, words):
    assert words in refusal_by([PART], JOB | {"formulas": formulas})
