"""Stands for an old Fortran code: reads a deck, and prints a report on a two-bar truss of steel tubes."""

import math
import sys
from pathlib import Path

DENSITY, MODULUS, HALF_SPAN, WALL = 7850.0, 2.1e11, 0.75, 0.0025


def fortran(value):
    return f"{value:24.16E}".replace("E", "D")


cards = [line for line in Path(sys.argv[1]).read_text().splitlines() if not line.startswith("C")]
diameter, height, load = (float(word.replace("D", "E")) for card in cards for word in card.split())
if diameter <= WALL:
    sys.exit("STOP: THE WALL IS THICKER THAN THE TUBE")
length, area = math.hypot(HALF_SPAN, height), math.pi * diameter * WALL
stress = load * length / (2 * height * area)
euler = math.pi**2 * MODULUS * (diameter**2 + WALL**2) / (8 * length**2)
Path("truss.out").write_text(
    f" TWO-BAR TRUSS\n MASS ={fortran(2 * DENSITY * area * length)}\n"
    f" STRESS, AND ITS SHARE OF THE BUCKLING STRESS\n{fortran(stress / 1e6)}{fortran(stress / euler)}\n"
)
