"""Calibration: 21 curve fits from CUTEst, with all digits and with five, beside DFO-LS and SciPy's least_squares.

    python -m benchmarks.fits
    python -m benchmarks.fits --only MISRA1A --each
    python -m benchmarks.fits --curves             # own time, as a five-digit curve gets longer

No solver is given derivatives. A call is one run of the model at a new point.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np
from scipy.optimize import least_squares

from benchmarks.problems import cutest
from benchmarks.tables import markdown
from levelwise import Discipline, solve
from levelwise.numerics.arrays import Array, dense

# Each with the least sum of squares that is known.
LEAST = {
    "ARGAUSS": 1.127933e-08,
    "BARDNE": 0.008214877,
    "BIGGS6NE": 0,
    "BOXBOD": 1168.009,
    "CHWIRUT2": 513.048,
    "DEVGLA1NE": 0,
    "ECKERLE4": 0.001463589,
    "GROWTH": 1.004041,
    "HATFLDDNE": 6.615114e-08,
    "KOWOSBNE": 0.0003078009,
    "LANCZOS1": 0,
    "MEYER3NE": 87.94586,
    "MISRA1A": 0.1245514,
    "MISRA1C": 0.04096684,
    "OSBORNE1": 5.464895e-05,
    "PALMER1BNE": 3.447355,
    "PALMER2ANE": 0.01710972,
    "PALMER6ANE": 0.05594884,
    "RAT42": 8.056523,
    "THURBER": 5642.708,
    "YFITNE": 6.669721e-13,
}
CALLS_PER_UNKNOWN = 150
SOLVED = 1.01
# With all digits, a miss of this share of the measurement counts as none.
EXACT = 1e-6


class OutOfCalls(BaseException):
    """No solver takes it for a failed run."""


class Model:
    """A curve's values, to so many digits; 0 is all of them."""

    def __init__(self, name: str, digits: int) -> None:
        self._source, self.digits, self._points = (source := cutest.source_of(name)), digits, set[bytes]()
        self.lower, self.upper = cutest.limits(source.xlower), cutest.limits(source.xupper)
        self.start = np.ravel(source.x0).astype(float).clip(self.lower, self.upper)
        self.measured = np.ravel(source.gconst)[source.congrps].astype(float)
        self.sizes = np.minimum(np.where(self.start == 0, 1, np.abs(self.start)), self.upper - self.lower)
        self._least, self.most_calls = LEAST[name], CALLS_PER_UNKNOWN * (len(self.start) + 1)

    @property
    def calls(self) -> int:
        return len(self._points)

    def __call__(self, x: Array) -> Array:
        self._points.add(np.asarray(x, float).tobytes())
        if self.calls > self.most_calls:
            raise OutOfCalls
        return _rounded(self._misses(x) + self.measured, self.digits)

    def is_solved(self, x: Array) -> bool:
        """Near the least sum of squares that is known, or that exact derivatives reach from x."""
        if not np.isfinite(found := float(np.sum(self._misses(x) ** 2))):
            return False
        hidden = float(np.sum(self.measured**2)) * (10.0 ** (1 - self.digits) if self.digits else EXACT) ** 2
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-12) | {"x_scale": "jac", "max_nfev": 500}
        nearby = 2 * least_squares(self._misses, x, self._jacobian, (self.lower, self.upper), **tight).cost
        return bool(found <= SOLVED * max(self._least, nearby) + hidden)

    def std_errors(self, x: Array, squares: float) -> Array:
        """As NIST defines its certified ones, from the exact Jacobian."""
        norms = np.linalg.norm(jacobian := np.nan_to_num(self._jacobian(x)), axis=0) + 1e-300
        variance = squares / (len(self.measured) - len(x))
        return np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(jacobian / norms, 1e-15), axis=1) / norms

    def _misses(self, x: Array) -> Array:
        try:
            return np.ravel(self._source.cx(np.array(x, float)[:, None])).astype(float)
        except cutest.UNDEFINED:
            return np.full(len(self.measured), np.nan)

    def _jacobian(self, x: Array) -> Array:
        return dense(self._source.cJx(np.array(x, float)[:, None])[1]).astype(float)


@dataclass(frozen=True)
class Answer:
    x: Array
    is_claimed: bool
    error: float | None = None
    """The worst of its standard errors, relative to the exact one. NaN if one is missing."""


def by_levelwise(model: Model) -> Answer:
    curve = Discipline("curve", {"x": len(model.start)}, {"y": len(model.measured)}, lambda v: {"y": model(v["x"])})
    variable = {"start": model.start, "lower": model.lower, "upper": model.upper}
    job = {"disciplines": ["curve"], "variables": {"x": variable}, "objective": {"fit": {"y": {"to": model.measured}}}}
    result = solve(job, [curve], threads=False)
    x = np.array(result.variables["x"])
    if result.outcome != "converged":
        return Answer(x, False)
    shares = np.array(result.fit.std_errors["x"], float) / model.std_errors(x, result.objective)
    return Answer(x, True, float(np.abs(shares - 1).max()))


def by_dfols(model: Model) -> Answer:
    import dfols

    sizes = model.sizes
    found = dfols.solve(
        lambda scaled: np.nan_to_num(model(scaled * sizes) - model.measured, nan=1e30),
        model.start / sizes,
        bounds=tuple(np.clip(side / sizes, -1e20, 1e20) for side in (model.lower, model.upper)),
        rhobeg=0.1,
        rhoend=1e-4 if model.digits else 1e-6,
        maxfun=model.most_calls - len(sizes) - 1,
        do_logging=False,
    )
    return Answer(found.x * sizes, found.flag == found.EXIT_SUCCESS)


def by_scipy(model: Model) -> Answer:
    step, tolerance = (10.0 ** (-model.digits / 2), 1e-4) if model.digits else (None, 1e-6)
    settings = {"x_scale": model.sizes, "diff_step": step, "ftol": tolerance, "xtol": tolerance, "max_nfev": 1000}
    found = least_squares(
        lambda x: model(x) - model.measured, model.start, bounds=(model.lower, model.upper), **settings
    )
    return Answer(found.x, bool(found.success))


SOLVERS: dict[str, Callable[[Model], Answer]] = {
    "levelwise": by_levelwise,
    "DFO-LS": by_dfols,
    "least_squares": by_scipy,
}


@dataclass(frozen=True)
class Run:
    calls: int
    is_solved: bool = False
    is_claimed: bool = False
    error: float | None = None

    def __str__(self) -> str:
        return f"{self.calls}{'' if self.is_solved else ', false' if self.is_claimed else ', unsolved'}"


def run(solver: str, name: str, digits: int) -> Run:
    model = Model(name, digits)
    with np.errstate(all="ignore"):
        try:
            answer = SOLVERS[solver](model)
        # A peer raises where the model gives it NaN.
        except (OutOfCalls, ValueError):
            return Run(model.calls)
        return Run(model.calls, model.is_solved(answer.x), answer.is_claimed, answer.error)


def summary(runs: dict[str, Run], baseline: dict[str, Run]) -> tuple[int, int, str]:
    ratios = [
        own.calls / baseline[name].calls for name, own in runs.items() if own.is_solved and baseline[name].is_solved
    ]
    false_claims = sum(own.is_claimed and not own.is_solved for own in runs.values())
    return sum(own.is_solved for own in runs.values()), false_claims, f"{geometric_mean(ratios):.2f}" if ratios else "-"


def curve_row(points: int) -> tuple[int, str, int, str]:
    """A damped oscillation of four unknowns, whose measurements have 1% of noise."""
    times = np.linspace(0, 5, points)

    def swing(x: Array) -> Array:
        return x[0] + x[1] * np.exp(-x[2] * times) * np.cos(x[3] * times)

    measured = swing(np.array([1.0, 2.0, 0.5, 3.0])) + np.random.default_rng(0).normal(0, 0.02, points)
    curve = Discipline("curve", {"x": 4}, {"y": points}, lambda v: {"y": _rounded(swing(v["x"]), 5)})
    job = {"disciplines": ["curve"], "variables": {"x": {"start": [1.3, 1.5, 0.8, 2.7]}}}
    began = time.process_time()
    result = solve(job | {"objective": {"fit": {"y": {"to": measured}}}}, [curve], threads=False)
    return points, result.outcome, result.calls["curve"]["values"], f"{time.process_time() - began:.1f}"


def _rounded(values: Array, digits: int) -> Array:
    return np.array([float(f"{value:.{digits}g}") for value in values]) if digits else values


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=LEAST, default=list(LEAST), metavar="NAME")
    parser.add_argument("--digits", type=int, nargs="+", default=[0, 5], help="0 for all of them")
    parser.add_argument("--each", action="store_true", help="print every problem's calls")
    parser.add_argument("--curves", action="store_true", help="only the table of own time")
    args = parser.parse_args()
    for digits in () if args.curves else args.digits:
        runs = {solver: {name: run(solver, name, digits) for name in args.only} for solver in SOLVERS}
        title, ours = f"{digits} digits" if digits else "All digits", runs["levelwise"]
        errors = {name: own.error for name, own in ours.items() if own.is_solved and own.error is not None}
        if args.each:
            rows = [(name, *(own[name] for own in runs.values()), f"{errors.get(name, np.nan):.1e}") for name in ours]
            print(markdown((title, *SOLVERS, "Worst standard error is off by"), rows))
        rows = [(solver, *summary(own, runs["DFO-LS"])) for solver, own in runs.items()]
        print(markdown((title, f"Solved, of {len(ours)}", "False claims", "Calls / DFO-LS's"), rows))
        near = sum(error <= 0.03 for error in errors.values())
        print(f"Every standard error is within 3% of the exact one in {near} of {len(errors)} fits.\n", flush=True)
    print(markdown(("Points", "Outcome", "Calls", "Processor seconds"), map(curve_row, (10, 100, 1000, 10_000))))
    return 0


if __name__ == "__main__":
    sys.exit(main())
