"""Covariances over standardized inputs: a quadratic trend, and a stationary term for what that leaves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levelwise.numerics.arrays import Array

RIDGES = 2


@dataclass(frozen=True)
class Form:
    is_smooth: bool = False
    """Gaussian, and not Matérn 5/2."""
    is_additive: bool = False
    """With a curve of each input alone, for outputs in which few inputs interact."""
    has_ridges: bool = False
    """With learned combinations of the inputs, for outputs that turn sharply across an oblique direction."""

    @property
    def is_rich(self) -> bool:
        return self.is_additive or self.has_ridges


class Kernel:
    """`groups` numbers the inputs, and those of one number share a weight. Hyperparameters are one vector."""

    def __init__(self, form: Form, groups: Array) -> None:
        self.form, self.groups = form, groups
        self.count = count = int(groups.max(initial=-1)) + 1
        even = -0.5 * np.log(max(count, 1))
        # Each with its size, its prior's mean and deviation, and its bounds. All but the ridges are logarithms.
        parts = {
            "weights": (count, even, 1.5, -9, 2),
            "linear": (1, 0, 2, -10, 6),
            "quadratic": (1, -2, 3, -20, 6),
            "rest": (1, -1, 3, -20, 9),
            "rate": (1, -0.5, 0.75, -2.5, 2),
            "nugget": (1, -20, 6, -23, -2),
            "stretches": (count * form.is_rich, 0, 1.5, -8, 4),
            "curves": (count * form.is_additive, -3, 4, -20, 6),
            "curve_rate": (1 * form.is_additive, 0, 1, -2, 2),
            "ridges": (len(groups) * RIDGES * form.has_ridges, 0, 0.5, -8, 8),
        }
        sizes = [part[0] for part in parts.values()]
        ends = np.cumsum([0, *sizes])
        self.places = {name: slice(*ends[k : k + 2]) for k, name in enumerate(parts)}
        self.prior, self.prior_std, *bounds = np.repeat([part[1:] for part in parts.values()], sizes, axis=0).T
        self.bounds = np.transpose(bounds)

    def start(self) -> Array:
        theta = self.prior.copy()
        # Without a ridge there is no slope towards one.
        ridges = theta[self.places["ridges"]]
        ridges += 0.1 * np.cos(np.arange(len(ridges)) ** 2)
        return theta


class Covariance:
    """A kernel with its hyperparameters."""

    def __init__(self, kernel: Kernel, theta: Array) -> None:
        self.kernel, self.theta = kernel, theta
        own = {name: np.exp(theta[place]) for name, place in kernel.places.items()}
        self._linear, self._quadratic, self._rest, rate, self.nugget = (
            float(own[name][0]) for name in ("linear", "quadratic", "rest", "rate", "nugget")
        )
        self._weights, self._curves, self._curve_rate = own["weights"][kernel.groups], own["curves"], own["curve_rate"]
        self.rates = rate * self._weights * (own["stretches"][kernel.groups] if kernel.form.is_rich else 1)
        """The inverse length scale of each input."""

    def __call__(self, a: Array, b: Array) -> Array:
        dot = (a * self._weights**2) @ b.T
        found = self._decay(squared_distances(self._stretched(a), self._stretched(b)))
        found *= self._rest
        found += 1 + dot * (self._linear + self._quadratic * dot)
        for j in np.flatnonzero(self._curves > 1e-8).tolist():
            found += self._curve(a, b, j)[0]
        return found

    def diagonal(self, a: Array) -> Array:
        dot = ((a * self._weights) ** 2).sum(1)
        return 1 + dot * (self._linear + self._quadratic * dot) + self._rest + self._curves[self._curves > 1e-8].sum()

    def with_slope(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The matrix at x, and what turns a function's slope by that matrix into its slope by the hyperparameters."""
        kernel, trend, z = self.kernel, x * self._weights, self._stretched(x)
        dot, squares = trend @ trend.T, squared_distances(z, z)
        decay = self._decay(squares.copy())
        curves = [self._curve(x, x, j) for j in range(len(self._curves))]
        terms = {"linear": self._linear * dot, "quadratic": self._quadratic * dot**2, "rest": self._rest * decay}

        def slope(by_matrix: Array) -> Array:
            if kernel.form.is_smooth:
                fall = decay / 2
            else:
                r = np.sqrt(5 * squares)
                fall = 5 / 6 * (1 + r) * decay / (1 + r * (1 + r / 3))
            radial = -self._rest * by_matrix * fall
            by_z = 4 * (radial.sum(1)[:, None] * z - radial @ z)
            apart = np.bincount(kernel.groups, (by_z * z).sum(0)[: x.shape[1]], kernel.count)
            along = 2 * (((by_matrix * (self._linear + 2 * self._quadratic * dot)) @ trend) * trend).sum(0)
            parts = {name: np.vdot(by_matrix, term) for name, term in terms.items()} | {
                "weights": apart + np.bincount(kernel.groups, along, kernel.count),
                "rate": apart.sum(),
                "nugget": self.nugget * np.trace(by_matrix),
                "stretches": apart if kernel.form.is_rich else [],
                "curves": [np.vdot(by_matrix, curve) for curve, _ in curves],
                "curve_rate": -sum(np.vdot(by_matrix, curve * square) for curve, square in curves),
                "ridges": (x.T @ by_z[:, x.shape[1] :]).ravel(),
            }
            found = np.zeros(len(self.theta))
            for name, place in kernel.places.items():
                found[place] = parts[name]
            return found

        return sum([*terms.values(), *(curve for curve, _ in curves)], np.ones_like(dot)), slope

    @cached_property
    def _ridges(self) -> Array:
        return self.theta[self.kernel.places["ridges"]].reshape(-1, RIDGES)

    def _stretched(self, a: Array) -> Array:
        return np.hstack([a * self.rates, a @ self._ridges]) if self.kernel.form.has_ridges else a * self.rates

    def _decay(self, squares: Array) -> Array:
        """It overwrites its argument."""
        if self.kernel.form.is_smooth:
            squares *= -0.5
            return np.exp(squares, out=squares)
        squares *= 5 / 3
        r = np.sqrt(3 * squares)
        squares += r
        squares += 1
        squares *= np.exp(np.negative(r, out=r), out=r)
        return squares

    def _curve(self, a: Array, b: Array, j: int) -> tuple[Array, Array]:
        square = (self._curve_rate * (a[:, j, None] - b[:, j])) ** 2
        return self._curves[j] * np.exp(-square / 2), square


def squared_distances(a: Array, b: Array) -> Array:
    found = a @ (-2 * b.T)
    found += (a * a).sum(1)[:, None]
    found += (b * b).sum(1)
    return np.maximum(found, 0, out=found)
