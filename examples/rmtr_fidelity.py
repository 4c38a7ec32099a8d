"""Multi-fidelity optimization: a rod is heated at 12 places so that its temperature follows a wanted profile.

The expensive model has 400 cells and loses heat by radiation. The cheap one has 24 cells and a linear loss.
"""

import numpy as np
from scipy.linalg import solve_banded

from levelwise import Discipline, solve

HEATERS = 12
POWER_COST = 1e-6


def rod(name, cells, radiation, heaters=HEATERS):
    """-T'' + T + radiation T⁴ = the heaters' power, with both ends at zero."""
    x, stiffness = np.arange(1, cells) / cells, cells**2
    shapes = np.exp(-(((x[:, None] - (np.arange(heaters) + 0.5) / heaters) * heaters) ** 2))
    wanted = np.sin(np.pi * x) * (1 + 0.3 * np.sin(4 * np.pi * x))

    def linear_solve(temperature, load):
        sides = np.full(len(x), -stiffness)
        return solve_banded((1, 1), [sides, 2 * stiffness + 1 + 4 * radiation * temperature**3, sides], load)

    def temperature_of(power):
        temperature = np.zeros(len(x))
        for _ in range(12):  # Newton's method
            temperature = linear_solve(temperature, shapes @ power + 3 * radiation * temperature**4)
        return temperature

    def evaluate(v):
        return {"misfit": np.mean((temperature_of(v["power"]) - wanted) ** 2) + POWER_COST * np.mean(v["power"] ** 2)}

    def jacobian(v):
        temperature = temperature_of(v["power"])
        adjoint = linear_solve(temperature, 2 * (temperature - wanted) / len(x))
        return {"misfit": {"power": adjoint @ shapes + 2 * POWER_COST * v["power"] / heaters}}

    return Discipline(name, {"power": heaters}, {"misfit": 1}, evaluate, jacobian)


expensive, cheap = rod("expensive", 400, radiation=2.0), rod("cheap", 24, radiation=0.0)

job = {
    "variables": {"power": {"start": 10, "lower": -20, "upper": 30}},
    "disciplines": ["expensive"],
    "objective": {"minimize": "misfit"},
    "method": "rmtr",
    "hierarchy": {"variable": "power", "disciplines": ["cheap"]},
}

if __name__ == "__main__":
    result = solve(job, [expensive, cheap])
    print(result.message)
    print(f"misfit {result.objective:.6f} with power", np.round(result.variables["power"], 2))
    print("calls", result.calls)
