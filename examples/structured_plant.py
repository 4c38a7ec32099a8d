"""Three teams price their parts of a pumping station, which must deliver 120 litres a second in all.

The pipes and the electricity cost what a quadratic says. The valve's wear rises steeply on both sides of its best
opening, so its model is trusted over a much shorter distance than theirs.
"""

import numpy as np

from levelwise import Discipline, solve

FRICTION, TARIFF = np.array([0.010, 0.015, 0.030]), np.array([1.2, 1.0, 0.4])

pipes = Discipline(
    name="pipes",
    inputs={"flow": 3},
    outputs={"pipe_cost": 1},
    evaluate=lambda v: {"pipe_cost": FRICTION @ v["flow"] ** 2},
    jacobian=lambda v: {"pipe_cost": {"flow": 2 * FRICTION * v["flow"]}},
)
power = Discipline(
    name="power",
    inputs={"flow": 3, "head": 1},
    outputs={"power_cost": 1},
    evaluate=lambda v: {"power_cost": TARIFF @ v["flow"] + 5 * (v["head"] - 2) ** 2},
    jacobian=lambda v: {"power_cost": {"flow": TARIFF, "head": 10 * (v["head"] - 2)}},
)
# No Jacobian: it is differenced, over its own two inputs only.
valve = Discipline(
    name="valve",
    inputs={"head": 1, "opening": 1},
    outputs={"wear": 1},
    evaluate=lambda v: {"wear": np.hypot(0.5, 60 * (v["opening"] - 0.1 * v["head"] ** 2)) + 4 / v["opening"]},
)

job = {
    "variables": {
        "flow": {"start": [100, 10, 10], "lower": 0},
        "head": {"start": 1, "lower": 0.5, "upper": 4},
        "opening": {"start": 0.9, "lower": 0.05, "upper": 1},
    },
    "disciplines": ["pipes", "power", "valve"],
    "objective": {"minimize": {"pipe_cost": 1, "power_cost": 1, "wear": 1}},
    "linear": [{"terms": {"flow": 1}, "equals": 120}],
    "method": "structured",
}


def show(event):
    if event["type"] == "iterate":
        radii = "  ".join(f"{name} {radius:<6.2g}" for name, radius in event["radii"].items())
        print(f"{event['iteration']:3} {'accepted' if event['accepted'] else 'rejected'}  radii: {radii}")


if __name__ == "__main__":
    result = solve(job, [pipes, power, valve], on_event=show)
    print(result.message)
    print(f"cost {result.objective:.4f} at", result.variables)
    print(f"one more litre a second costs {result.multipliers['linear'][0]:.4f}")
    print("calls", result.calls)
