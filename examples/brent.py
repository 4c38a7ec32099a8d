"""Flows in three parallel pipes, by the `brent` method. No discipline gives derivatives."""

import numpy as np

from levelwise import Discipline, solve

LENGTH, DIAMETER = np.array([120.0, 200.0, 80.0]), np.array([0.10, 0.15, 0.08])  # m
ROUGHNESS, VISCOSITY, GRAVITY = 1e-4, 1e-6, 9.81


def head_losses(speed):
    """Darcy and Weisbach's formula, with Haaland's friction factor."""
    reynolds = speed * DIAMETER / VISCOSITY
    friction = (-1.8 * np.log10((ROUGHNESS / DIAMETER / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    return friction * LENGTH / DIAMETER * speed**2 / (2 * GRAVITY)


junction = Discipline(
    name="junction",
    inputs={"speed": 3},
    outputs={"flow": 1},
    evaluate=lambda v: {"flow": 1000 * v["speed"] @ (np.pi * DIAMETER**2 / 4)},  # litres per second
)
loops = Discipline(
    name="loops",
    inputs={"speed": 3},
    outputs={"imbalance": 2},
    evaluate=lambda v: {"imbalance": np.diff(head_losses(v["speed"]))},
)

job = {
    "name": "pipes",
    "variables": {"speed": {"start": [1, 1, 1], "lower": 0.05}},
    # The linear block goes first. The other is then differenced in two directions, not three.
    "disciplines": ["junction", "loops"],
    "constraints": {"flow": {"equals": 60}, "imbalance": {"equals": 0}},
    "method": "brent",
}


def show(event):
    if event["type"] == "iterate":
        substeps = ", ".join(f"{name} {length:.1e}" for name, length in event["substeps"].items())
        verdict = "accepted" if event["accepted"] else "rejected"
        print(f"sweep {event['iteration']}: {verdict}; substeps {substeps}; violation {event['violation']:.1e}")


if __name__ == "__main__":
    result = solve(job, [junction, loops], on_event=show)
    print(result.message)
    print("speeds in m/s:", np.round(result.variables["speed"], 4))
