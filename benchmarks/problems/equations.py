"""The 17 systems of equations in Appendix B of Alexandrov's thesis (1993).

The first 16 are by Moré, Garbow and Hillstrom (1981), in the square form and the order of equations that MINPACK's
test drivers use. The last is by Noble and Daniel.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levelwise import Discipline
from levelwise.numerics.arrays import Array

# A complex step subtracts nothing, so it can be this small and the Jacobian is exact to rounding.
COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class System:
    name: str
    residuals: Callable[[Array], Array]
    start: Array

    @property
    def size(self) -> int:
        return len(self.start)

    def jacobian(self, x: Array) -> Array:
        steps = 1j * COMPLEX_STEP * np.eye(len(x))
        return np.column_stack([self.residuals(x + step).imag for step in steps]) / COMPLEX_STEP

    def reordered(self, order: tuple[int, ...]) -> "System":
        return replace(self, residuals=lambda x: self.residuals(x)[list(order)])

    def as_job(self, blocks: int | None = None, derivatives: bool = True) -> tuple[dict[str, Any], list[Discipline]]:
        """The job and its disciplines: one for each equation, or the equations cut into at most `blocks`."""
        cuts = np.array_split(np.arange(self.size), min(blocks or self.size, self.size))
        disciplines = [self._discipline(k, rows, derivatives) for k, rows in enumerate(cuts)]
        job = {
            "variables": {"x": {"start": self.start.tolist()}},
            "disciplines": [discipline.name for discipline in disciplines],
            "constraints": {f"r{k}": {"equals": 0} for k in range(len(cuts))},
        }
        return job, disciplines

    def _discipline(self, k: int, rows: Array, derivatives: bool) -> Discipline:
        return Discipline(
            name=f"block{k}",
            inputs={"x": self.size},
            outputs={f"r{k}": len(rows)},
            evaluate=lambda v: {f"r{k}": self.residuals(v["x"])[rows]},
            jacobian=(lambda v: {f"r{k}": {"x": self.jacobian(v["x"])[rows]}}) if derivatives else None,
        )


def _counting(x: Array) -> Array:
    return np.arange(1, len(x) + 1)


def _mesh(size: int) -> Array:
    return np.arange(1, size + 1) / (size + 1)


def _neighbours(x: Array) -> tuple[Array, Array]:
    padded = np.pad(x, 1)
    return padded[:-2], padded[2:]


def _rosenbrock(x: Array) -> Array:
    return np.array([1 - x[0], 10 * (x[1] - x[0] ** 2)])


def _powell_singular(x: Array) -> Array:
    a, b, c, d = x
    return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _powell_badly_scaled(x: Array) -> Array:
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])


def _wood(x: Array) -> Array:
    a, b, c, d = x
    return np.array(
        [
            -200 * a * (b - a**2) - (1 - a),
            200 * (b - a**2) + 20.2 * (b - 1) + 19.8 * (d - 1),
            -180 * c * (d - c**2) - (1 - c),
            180 * (d - c**2) + 20.2 * (d - 1) + 19.8 * (b - 1),
        ]
    )


def _helical_valley(x: Array) -> Array:
    a, b, c = x
    if abs(a.real) >= abs(b.real):
        turns = np.arctan(b / a) / (2 * np.pi) + 0.5 * (a.real < 0)
    else:
        # The same branch, in a form that holds on the axis a = 0.
        turns = -np.arctan(a / b) / (2 * np.pi) + (0.25 if b.real > 0 else 0.75 if a.real < 0 else -0.25)
    return np.array([10 * (c - 10 * turns), 10 * (np.sqrt(a**2 + b**2) - 1), c])


def _watson(x: Array) -> Array:
    """Half the gradient of Watson's sum of 31 squares."""
    times, degrees = np.arange(1, 30)[:, None] / 29, np.arange(len(x))
    powers, slopes = times**degrees, degrees * times ** (degrees - 1.0)
    polynomial, last = powers @ x, x[1] - x[0] ** 2 - 1
    gradient = (slopes - 2 * polynomial[:, None] * powers).T @ (slopes @ x - polynomial**2 - 1)
    gradient[:2] += [x[0] * (1 - 2 * last), last]
    return gradient


def _chebyquad(x: Array) -> Array:
    integrals = [0 if degree % 2 else -1 / (degree**2 - 1) for degree in _counting(x)]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x))[:, 1:].mean(axis=0) - integrals


def _brown_almost_linear(x: Array) -> Array:
    return np.append(x[:-1] + x.sum() - (len(x) + 1), x.prod() - 1)


def _boundary_value(x: Array) -> Array:
    t, (before, after) = _mesh(len(x)), _neighbours(x)
    return 2 * x - before - after + t[0] ** 2 * (x + t + 1) ** 3 / 2


def _integral_equation(x: Array) -> Array:
    t = _mesh(len(x))
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] * kernel @ (x + t + 1) ** 3 / 2


def _trigonometric(x: Array) -> Array:
    return len(x) - np.cos(x).sum() + _counting(x) * (1 - np.cos(x)) - np.sin(x)


def _variably_dimensioned(x: Array) -> Array:
    total = _counting(x) @ (x - 1)
    return x - 1 + _counting(x) * total * (1 + 2 * total**2)


def broyden_tridiagonal(x: Array) -> Array:
    before, after = _neighbours(x)
    return (3 - 2 * x) * x - before - 2 * after + 1


def _broyden_banded(x: Array) -> Array:
    offsets = _counting(x) - _counting(x)[:, None]
    band = (offsets >= -5) & (offsets <= 1) & (offsets != 0)
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def _freudenstein_roth(x: Array) -> Array:
    a, b = x
    return np.array([-13 + a + ((5 - b) * b - 2) * b, -29 + a + ((b + 1) * b - 14) * b])


def _box(x: Array) -> Array:
    t = _counting(x) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def _linear(x: Array) -> Array:
    return np.array([[3, -1, 2], [1, 2, 3], [2, -2, -1]]) @ x - [12, 11, 2]


SYSTEMS = [
    System(name, residuals, np.array(start, float))
    for name, residuals, start in [
        ("Rosenbrock", _rosenbrock, [-1.2, 1]),
        ("Powell singular", _powell_singular, [3, -1, 0, 1]),
        ("Powell badly scaled", _powell_badly_scaled, [0, 1]),
        ("Wood", _wood, [-3, -1, -3, -1]),
        ("Helical valley", _helical_valley, [-1, 0, 0]),
        ("Watson", _watson, np.zeros(6)),
        ("Chebyquad", _chebyquad, _mesh(5)),
        ("Brown almost-linear", _brown_almost_linear, np.full(10, 0.5)),
        ("Discrete boundary value", _boundary_value, _mesh(10) * (_mesh(10) - 1)),
        ("Discrete integral equation", _integral_equation, _mesh(10) * (_mesh(10) - 1)),
        ("Trigonometric", _trigonometric, np.full(10, 0.1)),
        ("Variably dimensioned", _variably_dimensioned, 1 - np.arange(1, 11) / 10),
        ("Broyden tridiagonal", broyden_tridiagonal, -np.ones(10)),
        ("Broyden banded", _broyden_banded, -np.ones(10)),
        ("Freudenstein and Roth", _freudenstein_roth, [0.5, -2]),
        ("Box three-dimensional", _box, [0, 10, 20]),
        ("Linear", _linear, [-5, -5, -5]),
    ]
]
"""In the thesis's order: its problem k is `SYSTEMS[k - 1]`."""
