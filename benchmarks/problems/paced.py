"""Disciplines that load the service and not the optimizer: slow ones, and ones that make long histories."""

import time

import numpy as np
from scipy.optimize import rosen

from examples import sellar
from levelwise import Discipline

PAUSE_SECONDS = 0.02
# Above the number of workers, so that no job waits for another's call.
CONCURRENCY = 4
# With no Jacobian, every iteration on this many unknowns takes as many calls, and there are hundreds of iterations.
SIZE = 100
_NUMBERS = np.random.default_rng(0).uniform(-2, -1, (8, 250))
# These make each call event about 35 kB.
BALLAST = {f"p{k}": row.tolist() for k, row in enumerate(_NUMBERS[1:])}


def _slow(function):
    def slowly(values):
        time.sleep(PAUSE_SECONDS)
        return function(values)

    return slowly


def _slow_sellar(fast, inputs, output):
    slow = _slow(fast.evaluate), _slow(fast.jacobian)
    return Discipline(fast.name, inputs, {output: 1}, *slow, concurrency=CONCURRENCY)


def _valley(values):
    return {"f": rosen(values["u"])}


sellar1 = _slow_sellar(sellar.sellar1, {"z": 2, "x": 1, "y2": 1}, "y1")
sellar2 = _slow_sellar(sellar.sellar2, {"z": 2, "y1": 1}, "y2")
performance = _slow_sellar(sellar.performance, {"z": 2, "x": 1, "y1": 1, "y2": 1}, "f")
quick = Discipline("quick", {"u": SIZE}, {"f": 1}, _valley)
steady = Discipline("steady", {"u": SIZE}, {"f": 1}, _slow(_valley))
bulky = Discipline("bulky", {"u": SIZE} | {name: len(row) for name, row in BALLAST.items()}, {"f": 1}, _valley)


def long_job(discipline, calls):
    return {
        "variables": {"u": {"start": _NUMBERS[0, :SIZE].tolist()}},
        "parameters": BALLAST if discipline == "bulky" else {},
        "disciplines": [discipline],
        "objective": {"minimize": "f"},
        "options": {"max_calls": calls},
    }
