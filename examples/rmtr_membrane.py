"""A membrane that sags under its own weight onto a dome: 63 x 63 heights, on five grids."""

import numpy as np
from scipy import sparse

from levelwise import Discipline, solve

SIDE = 63
WEIGHT = 8 / (SIDE + 1) ** 2

line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
tension = sparse.kronsum(line, line, format="csr")
ticks = np.arange(1, SIDE + 1) / (SIDE + 1)
dome = (-0.1 - 2 * ((ticks[:, None] - 0.4) ** 2 + (ticks - 0.5) ** 2)).ravel()

membrane = Discipline(
    name="membrane",
    inputs={"height": SIDE**2},
    outputs={"energy": 1},
    evaluate=lambda v: {"energy": v["height"] @ (tension @ v["height"] / 2 + WEIGHT)},
    jacobian=lambda v: {"energy": {"height": tension @ v["height"] + WEIGHT}},
    hessian=lambda v, weights: {"height": {"height": weights["energy"][0] * tension}},
)

job = {
    "variables": {"height": {"start": 0, "lower": dome.tolist()}},
    "disciplines": ["membrane"],
    "objective": {"minimize": "energy"},
    "method": "rmtr",
    "hierarchy": {"variable": "height", "grids": [[3, 3], [7, 7], [15, 15], [31, 31], [63, 63]]},
}

if __name__ == "__main__":
    result = solve(job, [membrane])
    print(result.message)
    print(f"energy {result.objective:.6f};", result.active["bounds"]["height"].count("lower"), "points touch the dome")
    print("calls", result.calls)
