"""Calls to an expensive model, with and without a cheap one beneath it."""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from benchmarks.tables import markdown
from examples.rmtr_fidelity import job, rod
from levelwise import solve

SAME_OBJECTIVE = 1e-9
CHEAP_MODELS = {"Coarse mesh": 2.0, "Coarse mesh, no radiation": 0.0}


def peer_calls(expensive, heaters, target):
    """L-BFGS-B's values and gradients, until its objective is as low as the target."""
    values, power = [], job["variables"]["power"]

    def value_and_gradient(x):
        values.append(expensive.evaluate({"power": x})["misfit"])
        return values[-1], expensive.jacobian({"power": x})["misfit"]["power"]

    start, bounds = np.full(heaters, power["start"]), [(power["lower"], power["upper"])] * heaters
    minimize(value_and_gradient, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 0, "gtol": 0})
    reached = np.flatnonzero(np.array(values) <= target * (1 + SAME_OBJECTIVE))
    return 2 * (reached[0] + 1) if reached.size else "not reached"


def fidelity_table():
    rows = []
    for heaters, (kind, radiation) in product((12, 24), CHEAP_MODELS.items()):
        expensive, cheap = rod("expensive", 400, 2.0, heaters), rod("cheap", 2 * heaters, radiation, heaters)
        both = solve(job, [expensive, cheap], threads=False)
        alone = solve(job | {"hierarchy": {"variable": "power", "grids": [[heaters]]}}, [expensive], threads=False)
        default = solve(job | {"method": "multilevel", "hierarchy": None}, [expensive], threads=False)
        counts = [
            _calls(both, "expensive"),
            _calls(both, "cheap"),
            _calls(alone, "expensive"),
            _calls(default, "expensive"),
        ]
        rows.append([heaters, kind, *counts, peer_calls(expensive, heaters, both.objective)])
    return markdown(
        ["Heaters", "Cheap model", "Expensive calls", "Cheap calls", "`rmtr` alone", "`multilevel`", "L-BFGS-B"], rows
    )


def _calls(result, name):
    return f"{sum(result.calls[name].values())}" + ("" if result.outcome == "converged" else f" ({result.outcome})")
