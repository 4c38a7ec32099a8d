"""Maratos's example, by the `cdt` method with exact Hessians: minimize 2(x² + y² - 1) - x on the unit circle.

Near the answer (1, 0), a full SQP step from the circle raises both the objective and the violation.
"""

import numpy as np

from levelwise import Discipline, solve

circle = Discipline(
    name="circle",
    inputs={"p": 2},
    outputs={"h": 1},
    evaluate=lambda v: {"h": v["p"] @ v["p"] - 1},
    jacobian=lambda v: {"h": {"p": [2 * v["p"]]}},
    hessian=lambda v, weights: {"p": {"p": 2 * weights["h"] * np.eye(2)}},
)
cost = Discipline(
    name="cost",
    inputs={"p": 2},
    outputs={"f": 1},
    evaluate=lambda v: {"f": 2 * (v["p"] @ v["p"] - 1) - v["p"][0]},
    jacobian=lambda v: {"f": {"p": [4 * v["p"] - [1, 0]]}},
    hessian=lambda v, weights: {"p": {"p": 4 * weights["f"] * np.eye(2)}},
)

job = {
    "name": "maratos",
    "variables": {"p": {"start": [np.cos(0.5), np.sin(0.5)]}},
    "disciplines": ["circle", "cost"],
    "objective": {"minimize": "f"},
    "constraints": {"h": {"equals": 0}},
    "method": "cdt",
    "options": {"feasibility_tolerance": 1e-12, "optimality_tolerance": 1e-12},
}


def show(event):
    if event["type"] == "iterate":
        [kind] = event["substeps"]
        x, y = event["variables"]["p"]
        figures = (
            f"objective {event['objective']:.6f}, violation {event['violation']:.1e}, error {np.hypot(x - 1, y):.1e}"
        )
        print(f"step {event['iteration']}: {kind}, {'accepted' if event['accepted'] else 'rejected'}, {figures}")


if __name__ == "__main__":
    print(solve(job, [circle, cost], on_event=show).message)
