"""The functions that work entry by entry, each with its first and second derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array

# Over this step, a difference stands in for a derivative that is infinite, as a root's is at zero.
SINGULAR_STEP = 1e-12


@dataclass(frozen=True)
class Function:
    name: str
    value: Callable[..., Array]
    first: Callable[..., tuple[Any, ...]]
    """By each argument. It is given the value, and then the arguments."""
    second: Callable[..., tuple[Any, ...]] | None = None
    """Likewise. For two arguments: by the first twice, by the second twice, and by both."""
    monotone: tuple[int, ...] = ()
    """The arguments in which it only rises or only falls, whatever their value."""
    monotone_by_sign: tuple[int, ...] = ()
    """Those in which it does so while they keep their sign."""

    def slopes(self, value: Array, *arguments: Array) -> list[Array]:
        found = [slope + 0 * value for slope in self.first(value, *arguments)]
        for k, slope in enumerate(found):
            for step in (SINGULAR_STEP, -SINGULAR_STEP):
                if not np.isfinite(slope).all():
                    moved = self.value(*(each + step * (j == k) for j, each in enumerate(arguments)))
                    slope = np.where(np.isfinite(slope), slope, (moved - value) / step)
            found[k] = _finite(slope)
        return found

    def curvatures(self, value: Array, *arguments: Array) -> list[Array]:
        return [_finite(each + 0 * value) for each in self.second(value, *arguments)] if self.second else []


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _power_curvatures(y: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    return b * (b - 1) * a ** (b - 2), y * np.log(a) ** 2, a ** (b - 1) * (1 + b * np.log(a))


def _atan2_curvatures(_: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
    fourth = (a * a + b * b) ** 2
    return -2 * a * b / fourth, 2 * a * b / fourth, (a * a - b * b) / fourth


_TEN = np.log(10)
_ALL = [
    Function("+", np.add, lambda y, a, b: (1, 1), monotone=(0, 1)),
    Function("-", np.subtract, lambda y, a, b: (1, -1), monotone=(0, 1)),
    Function("*", np.multiply, lambda y, a, b: (b, a), lambda y, a, b: (0, 0, 1), (0, 1)),
    Function("/", np.divide, lambda y, a, b: (1 / b, -y / b), lambda y, a, b: (0, 2 * y / b**2, -1 / b**2), (0,), (1,)),
    Function("**", np.power, lambda y, a, b: (b * a ** (b - 1), y * np.log(a)), _power_curvatures, (1,), (0,)),
    Function("negative", np.negative, lambda y, a: (-1,), monotone=(0,)),
    Function("square", np.square, lambda y, a: (2 * a,), lambda y, a: (2,)),
    Function("sqrt", np.sqrt, lambda y, a: (0.5 / y,), lambda y, a: (-0.25 / (y * a),), (), (0,)),
    Function("exp", np.exp, lambda y, a: (y,), lambda y, a: (y,), (0,)),
    Function("log", np.log, lambda y, a: (1 / a,), lambda y, a: (-1 / a**2,), (), (0,)),
    Function("log10", np.log10, lambda y, a: (1 / (_TEN * a),), lambda y, a: (-1 / (_TEN * a**2),), (), (0,)),
    Function("sin", np.sin, lambda y, a: (np.cos(a),), lambda y, a: (-y,)),
    Function("cos", np.cos, lambda y, a: (-np.sin(a),), lambda y, a: (-y,)),
    Function("tan", np.tan, lambda y, a: (1 + y * y,), lambda y, a: (2 * y * (1 + y * y),)),
    Function("asin", np.arcsin, lambda y, a: ((1 - a * a) ** -0.5,), lambda y, a: (a * (1 - a * a) ** -1.5,)),
    Function("acos", np.arccos, lambda y, a: (-((1 - a * a) ** -0.5),), lambda y, a: (-a * (1 - a * a) ** -1.5,)),
    Function("atan", np.arctan, lambda y, a: (1 / (1 + a * a),), lambda y, a: (-2 * a / (1 + a * a) ** 2,), (0,)),
    Function("atan2", np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), _atan2_curvatures),
    Function(
        "hypot",
        np.hypot,
        lambda y, a, b: (a / y, b / y),
        lambda y, a, b: (b * b / y**3, a * a / y**3, -a * b / y**3),
        monotone_by_sign=(0, 1),
    ),
]
FUNCTIONS = {function.name: function for function in _ALL}
