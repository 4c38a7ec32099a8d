"""Sellar's two coupled disciplines (Sellar, Batill and Renaud, 1996). Run this file to solve them in-process."""

import numpy as np

from levelwise import Discipline, solve

sellar1 = Discipline(
    name="sellar1",
    inputs={"z": 2, "x": 1, "y2": 1},
    outputs={"y1": 1},
    evaluate=lambda v: {"y1": v["z"][0] ** 2 + v["z"][1] + v["x"] - 0.2 * v["y2"]},
    jacobian=lambda v: {"y1": {"z": [[2 * v["z"][0], 1]], "x": 1, "y2": -0.2}},
)
sellar2 = Discipline(
    name="sellar2",
    inputs={"z": 2, "y1": 1},
    outputs={"y2": 1},
    evaluate=lambda v: {"y2": np.sqrt(v["y1"]) + v["z"].sum()},
    jacobian=lambda v: {"y2": {"z": [[1, 1]], "y1": 0.5 / np.sqrt(v["y1"])}},
)
performance = Discipline(
    name="performance",
    inputs={"z": 2, "x": 1, "y1": 1, "y2": 1},
    outputs={"f": 1},
    evaluate=lambda v: {"f": v["x"] ** 2 + v["z"][1] + v["y1"] + np.exp(-v["y2"])},
    jacobian=lambda v: {"f": {"z": [[0, 1]], "x": 2 * v["x"], "y1": 1, "y2": -np.exp(-v["y2"])}},
)

job = {
    "name": "sellar",
    "variables": {
        "z": {"start": [5, 2], "lower": [-10, 0], "upper": 10},
        "x": {"start": 1, "lower": 0, "upper": 10},
        "y1": {"start": 1, "lower": 0.001},
        "y2": {"start": 1},
    },
    "disciplines": ["sellar1", "sellar2", "performance"],
    "objective": {"minimize": "f"},
    "constraints": {"y1": {"lower": 3.16}, "y2": {"upper": 24}},
}

if __name__ == "__main__":
    result = solve(job, [sellar1, sellar2, performance])
    print(result.message)
    print(f"objective {result.objective:.6f} at", result.variables)
    print("calls", result.calls)
