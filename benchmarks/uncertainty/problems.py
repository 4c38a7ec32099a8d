"""Published problems with scatter. Each function takes a row of inputs, or many rows."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Case:
    name: str
    function: Callable[..., np.ndarray]
    laws: list[dict]
    """Of its arguments, as a job states them. A design's variables come first, and have a `start`."""
    correlations: list[tuple[int, int, float]] = field(default_factory=list)
    allowed: float = 0.0
    """For a design, whose function gives its cost and then margins: how likely each may be to fall below zero."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.array(self.function(*np.transpose(x))).T


def normal(mean: float, std: float) -> dict:
    return {"mean": mean, "std": std}


def lognormal(mean: float, variation: float) -> dict:
    return {"distribution": "lognormal", "mean": mean, "std": variation * mean}


def between(*ranges: tuple[float, float]) -> list[dict]:
    return [{"distribution": "uniform", "lower": lower, "upper": upper} for lower, upper in ranges]


def ishigami(a, b, c):
    """Ishigami and Homma (1990)."""
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    """Harper and Gupta (1983)."""
    ratio = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (ratio * (1 + 2 * length * tu / (ratio * rw**2 * kw) + tu / tl))


def wing(sw, wfw, a, sweep, q, taper, tc, nz, wdg, wp):
    """Forrester, Sóbester and Keane (2008)."""
    c = np.cos(sweep * np.pi / 180)
    factors = sw**0.758 * wfw**0.0035 * (a / c**2) ** 0.6 * q**0.006 * taper**0.04 * (c / (100 * tc)) ** 0.3
    return 0.036 * factors * (nz * wdg) ** 0.49 + sw * wp


def four_branch(a, b):
    """Waarts (2000), with k = 6."""
    bowl, along, across = 3 + (a - b) ** 2 / 10, (a + b) / np.sqrt(2), a - b
    return np.min([bowl - along, bowl + along, 6 / np.sqrt(2) + across, 6 / np.sqrt(2) - across], axis=0)


def oscillator(m, c1, c2, r, f, t):
    """Bucher and Bourgund (1990)."""
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * f / (m * omega**2) * np.sin(omega * t / 2))


def cantilever(w, h):
    """Rajashekhar and Ellingwood (1993)."""
    return 6 / 325 - 3 * 6**4 * w / (2 * 2.6e4 * h**3)


def youn_choi(a, b):
    """Youn and Choi (2004)."""
    return a + b, a * a * b / 20 - 1, (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1, 80 / (a * a + 8 * b + 5) - 1


def short_column(b, h, p, m, y):
    """Kuschel and Rackwitz (1997)."""
    return b * h, 1 - 4 * m / (b * h * h * y) - (p / (b * h * y)) ** 2


SOIL = between((63070, 115600), (990, 1110), (63.1, 116), (700, 820), (1120, 1680), (9855, 12045))
PLANFORM = between((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18))
STATISTICS = [
    Case("Ishigami", ishigami, between(*[(-np.pi, np.pi)] * 3)),
    Case("borehole", borehole, [normal(0.1, 0.0161812), lognormal(3698.25, 1.3225), *SOIL]),
    Case("wing weight", wing, PLANFORM + between((2.5, 6), (1700, 2500), (0.025, 0.08))),
]
SPRINGS = [normal(1, 0.05), normal(1, 0.1), normal(0.1, 0.01), normal(0.5, 0.05), normal(1, 0.2), normal(1, 0.2)]
PROBABILITIES = [
    Case("four branches", four_branch, [normal(0, 1)] * 2),
    Case("oscillator", oscillator, SPRINGS),
    Case("cantilever", cantilever, [normal(1e-3, 2e-4), normal(0.3, 0.03)]),
]
SECTION = [{"start": 10, "lower": 5, "upper": 15}, {"start": 15, "lower": 15, "upper": 25}]
LOADS = [normal(500, 100), normal(2000, 400), lognormal(5, 0.1)]
DESIGNS = [
    Case("Youn and Choi", youn_choi, [{"start": 5, "lower": 0, "upper": 10, "std": 0.3}] * 2, [], special.ndtr(-3)),
    Case("short column", short_column, SECTION + LOADS, [(2, 3, 0.5)], special.ndtr(-2.5)),
]
