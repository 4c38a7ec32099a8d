"""The mass of a battery-powered survey drone.

The mass sets the lift, the lift sets the drag, the drag sets the battery, and the battery sets the mass.
"""

import numpy as np

from levelwise import Discipline

DENSITY = 1.225
PAYLOAD_AND_BODY, BODY_DRAG_AREA, SYSTEMS_POWER = 3.5, 0.004, 25.0
RANGE, BATTERY_ENERGY, EFFICIENCY = 200e3, 180 * 3600, 0.6
SKIN_DENSITY, SPAR_FACTOR, SPAN_EFFICIENCY = 1.1, 4e-4, 0.85


def size(v):
    induced = v["lift_coefficient"] ** 2 / (np.pi * SPAN_EFFICIENCY * v["aspect_ratio"])
    drag = DENSITY * v["speed"] ** 2 / 2 * (v["area"] * (v["profile_drag"] + induced) + BODY_DRAG_AREA)
    battery = RANGE * (drag / EFFICIENCY + SYSTEMS_POWER / v["speed"]) / BATTERY_ENERGY
    # The spar's mass goes with the bending moment and the span, over its depth.
    span = np.sqrt(v["area"] * v["aspect_ratio"])
    spar = SPAR_FACTOR * (PAYLOAD_AND_BODY + battery) * span * v["aspect_ratio"] / v["thickness"]
    return {"mass": PAYLOAD_AND_BODY + battery + spar + SKIN_DENSITY * v["area"]}


sizing = Discipline(
    "sizing",
    dict.fromkeys(["profile_drag", "lift_coefficient", "area", "aspect_ratio", "speed", "thickness"], 1),
    {"mass": 1},
    size,
)
