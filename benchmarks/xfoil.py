"""The drone of examples/xfoil on real XFOIL, beside SLSQP with hand-picked steps over a fixed-point loop.

    python -m benchmarks.xfoil                 # needs `xfoil` and `cc` on the PATH
    python -m benchmarks.xfoil --steps         # levelwise alone

The cost is XFOIL's runs, failed ones included. Every design that is returned is analysed again with a converged loop.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.optimize import minimize

from benchmarks.tables import markdown
from examples.xfoil import drone
from levelwise import engine
from levelwise.evaluation.calls.journal import ListeningJournal
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.jobfile import read_document
from levelwise.model.job import Job
from levelwise.protocols.executable.service import ExecutableService
from levelwise.protocols.function import FunctionService

EXAMPLE = Path(drone.__file__).parent
JOB = {key: value for key, value in read_document(EXAMPLE / "job.yaml").items() if key != "serve"}
DESIGN = [name for name in JOB["variables"] if name != "mass"]
LOWER, UPPER = (np.array([JOB["variables"][name][side] for name in DESIGN], float) for side in ("lower", "upper"))
STALL, MOMENT = JOB["constraints"]["stall_speed"]["upper"], JOB["constraints"]["moment"]["lower"]
STARTS = [
    [JOB["variables"][name]["start"] for name in DESIGN],
    [0.16, 0.04, 1.2, 8, 22],
    [0.10, 0.01, 0.6, 14, 24],
    [0.14, 0.05, 1.0, 16, 16],
    [0.09, 0.03, 1.4, 7, 15],
]
# XFOIL's last digit of drag moves the mass by about this share, so the loop can agree no better.
LOOP_TOLERANCE = 1e-4
MOST_PASSES = 12
# A design counts as solved within this share of the least mass found, and of each limit.
SOLVED = 2e-3
LEAST_KNOWN = 6.622
HEADER = ("Start", "Optimizer", "Outcome", "Mass, kg", "Violation", "XFOIL runs", "Solved")


class Counted:
    def __init__(self, service: ExecutableService) -> None:
        self.description, self.concurrency, self._service, self.runs = service.description, 1, service, 0

    def call(self, request: Request) -> Reply:
        self.runs += 1
        return self._service.call(request)


@contextmanager
def xfoil() -> Iterator[ExecutableService]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
        subprocess.run(["cc", "-shared", "-fPIC", "no_traps.c", "-o", "no_traps.so"], cwd=folder, check=True)
        yield ExecutableService(Path(folder, "foil.toml"))


def fly(v: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The job's formulas, for the peer and the judge."""
    loading = 9.81 * v["mass"] / v["area"]
    return {
        "lift_coefficient": loading / (drone.DENSITY * v["speed"] ** 2 / 2),
        "reynolds": drone.DENSITY * v["speed"] * np.sqrt(v["area"] / v["aspect_ratio"]) / 1.79e-5,
        "stall_speed": np.sqrt(2 * loading / (drone.DENSITY * (1.05 + 6 * v["camber"]))),
    }


def analysed(foil: Counted, design: np.ndarray, mass: float) -> tuple[float, np.ndarray] | None:
    """The mass and the margins to the limits, by Gauss-Seidel passes from `mass`. None if XFOIL fails."""
    state = {name: np.array([value]) for name, value in zip([*DESIGN, "mass"], [*design, mass], strict=True)}
    for _ in range(MOST_PASSES):
        state |= fly(state)
        if (outputs := foil.call(Request({name: state[name] for name in foil.description.inputs})).outputs) is None:
            return None
        before = state["mass"].item()
        state |= outputs | drone.size(state | outputs)
        if abs(state["mass"].item() - before) <= LOOP_TOLERANCE * before:
            break
    margins = [1 - fly(state)["stall_speed"].item() / STALL, 1 - state["moment"].item() / MOMENT]
    return state["mass"].item(), np.array(margins)


def by_levelwise(foil: Counted, start: list[float]) -> tuple[str, np.ndarray]:
    starts = {name: JOB["variables"][name] | {"start": value} for name, value in zip(DESIGN, start, strict=True)}
    job = Job.parse(JOB | {"variables": JOB["variables"] | starts, "options": {"max_calls": 3000}})
    services = {"foil": foil, "sizing": FunctionService(drone.sizing)}
    problem = engine.prepare(job, {name: service.description for name, service in services.items()})
    result = engine.run(problem, services, ListeningJournal(), overlap=False)
    return result.outcome, np.array([result.variables[name][0] for name in DESIGN])


def by_slsqp(foil: Counted, start: list[float], step: float) -> tuple[str, np.ndarray]:
    """As an engineer would set it up: scaled by hand, each loop warm-started, and a failure counted as heavy."""
    first = last = float(JOB["variables"]["mass"]["start"])

    @cache
    def measured(*scaled: float) -> tuple[float, np.ndarray]:
        nonlocal last
        if (found := analysed(foil, LOWER + np.array(scaled) * (UPPER - LOWER), last)) is None:
            return 2.0, -np.ones(2)
        last = found[0]
        return last / first, found[1]

    result = minimize(
        lambda scaled: measured(*scaled)[0],
        (np.array(start) - LOWER) / (UPPER - LOWER),
        method="SLSQP",
        bounds=[(0, 1)] * len(DESIGN),
        constraints={"type": "ineq", "fun": lambda scaled: measured(*scaled)[1]},
        options={"eps": step, "ftol": LOOP_TOLERANCE, "maxiter": 40},
    )
    return "converged" if result.success else "stopped", LOWER + result.x * (UPPER - LOWER)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--steps", type=float, nargs="*", default=[0.01, 0.03, 0.06], help="shares of each range")
    parser.add_argument("--starts", type=int, default=len(STARTS), help="how many of the starts to run")
    args = parser.parse_args()
    runs = []
    with xfoil() as service:
        for number, start in enumerate(STARTS[: args.starts], 1):
            for step in (None, *args.steps):
                foil = Counted(service)
                outcome, design = by_levelwise(foil, start) if step is None else by_slsqp(foil, start, step)
                # XFOIL may fail on the way there, from one first guess and not from another.
                again = (analysed(Counted(service), design, guess) for guess in (8.0, 7.0, 6.0))
                mass, margins = next(filter(None, again), (np.inf, np.zeros(1)))
                name = "levelwise" if step is None else f"SLSQP, steps of {step:.1%}"
                runs.append((number, name, outcome, mass, max(0.0, -margins.min()), foil.runs))
                print(*runs[-1], design.round(4), file=sys.stderr)
    least = min([LEAST_KNOWN, *(run[3] for run in runs if run[4] <= SOLVED / 10)])
    solved = {run: run[3] <= least * (1 + SOLVED) and run[4] <= SOLVED for run in runs}
    rows = [(*run[:3], f"{run[3]:.3f}", f"{run[4]:.0e}", run[5], "yes" if solved[run] else "no") for run in runs]
    print(markdown(HEADER, rows))
    by_name = {name: [run for run in runs if run[1] == name] for name in dict.fromkeys(run[1] for run in runs)}
    totals = [
        (name, f"{sum(map(solved.get, own))} of {len(own)}", f"{geometric_mean(run[5] for run in own):.0f}")
        for name, own in by_name.items()
    ]
    print(markdown(("Optimizer", "Solved", "XFOIL runs, geometric mean"), totals))
    return 0 if all(run[2] == "converged" and solved[run] for run in by_name["levelwise"]) else 1


if __name__ == "__main__":
    sys.exit(main())
