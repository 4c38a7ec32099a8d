"""A local quadratic model of one function from noisy samples, with its uncertainty.

The function is a Taylor series about the centre with a Gaussian prior on each coefficient beyond the linear ones, so a
sample counts less with its distance and its noise. This is universal kriging (Rasmussen and Williams 2006, 2.7), and
with no noise and no third derivatives it is Powell's (2004) model of least Frobenius norm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrf, dpotrf, dtrtrs

from levelwise.numerics.arrays import Array

# The share of the higher terms' variance that is independent from sample to sample, since no series ends.
IRREGULARITY = 0.01
# Where no sample speaks, the gradient is unknown to this many times the function's slope elsewhere.
UNKNOWN_SLOPE = 1e3
# A sample is wild at this many times the slope of the near ones.
WILD = 10.0


@dataclass(frozen=True, eq=False)
class Prior:
    """Each is a power of ten."""

    curvature: float
    rate: float
    """The third derivatives over the second."""
    mixing: float
    """The variance of mixed second derivatives over that of pure ones."""
    noise: float
    """A standard deviation. It counts where it is above what the samples say of themselves."""
    relevance: Array
    """Of each input: one over the length along which the function varies."""


@dataclass(frozen=True, eq=False)
class Samples:
    steps: Array
    """From the centre, nearest first, in units in which the function is expected to vary over about one."""
    values: Array
    noise: Array
    """Each value's standard deviation."""
    further: int = 0
    """So many of the last inputs only tell the samples apart. Steps and derivatives are over the others."""

    @property
    def near(self) -> int:
        """So many samples count as near: enough to look in every direction, beyond a cluster at the centre."""
        return int(2 * self.steps.shape[1] + 6)

    @cached_property
    def near_slopes(self) -> Array:
        """From the nearest sample to each near one that has another value, in rising order."""
        near = slice(1, self.near)
        apart, rises = (
            np.linalg.norm(self.steps[near] - self.steps[0], axis=1),
            np.abs(self.values[near] - self.values[0]),
        )
        slopes = (rises + self.noise[0]) / apart
        return np.sort(slopes[rises > 0] if rises.any() else slopes) if len(apart) else self.noise[:1]

    @cached_property
    def slope(self) -> float:
        return float(self.near_slopes[3 * len(self.near_slopes) // 4])

    @cached_property
    def unknown_slope(self) -> float:
        """How steep the function may be where no sample speaks."""
        return max(UNKNOWN_SLOPE * self.slope, float(self.near_slopes[-1]))

    def tamed(self) -> "Samples":
        """A value far beyond what the near ones lead to, as by a pole, counts as all noise. It would set the prior."""
        distances, rises = np.linalg.norm(self.steps - self.steps[0], axis=1), np.abs(self.values - self.values[0])
        near = distances[: self.near].max()
        is_wild = rises > WILD * self.slope * distances * np.sqrt(np.maximum(distances / (near + 1e-300), 1))
        return replace(self, noise=np.where(is_wild, rises, self.noise))

    @cached_property
    def linear_terms(self) -> Array:
        """And last the values, less the nearest one."""
        return np.column_stack([np.ones(len(self.values)), self.steps, self.values - self.values[0]])


class Regression:
    def __init__(self, samples: Samples, prior: Prior) -> None:
        self.samples, self.prior = samples, prior
        self._variance, self._mixing = 100.0 ** min(prior.curvature, 150), 10.0**prior.mixing
        self._relevance = 10.0**prior.relevance
        self._points = samples.steps * self._relevance
        count, size = samples.steps.shape
        self.own = slice(size - samples.further)
        self._second, self._higher = self._covariances(self._points, self._points)
        self._higher.flat[:: count + 1] += (
            self._irregular(self._points, self._second.diagonal()) + np.maximum(samples.noise, 10.0**prior.noise) ** 2
        )
        self._factor, failed = dpotrf(self._second + self._higher, lower=1)
        whitened = np.zeros((count + size + 1, size + 2), order="F")
        whitened[:count] = dtrtrs(self._factor, samples.linear_terms, lower=1)[0]
        whitened[count + np.arange(size), 1 + np.arange(size)] = 1 / samples.unknown_slope
        self._whitened, self._triangle = whitened[:count], dgeqrf(whitened)[0][: size + 2]
        pivots = np.abs(self._triangle.diagonal())
        misfit = 0.5 * pivots[-1] ** 2 + np.log(self._factor.diagonal()).sum() + np.log(pivots[:-1]).sum()
        self.misfit = float(misfit) if not failed and np.isfinite(misfit) else np.inf
        """The negative logarithm of the samples' restricted likelihood under this prior."""

    @property
    def noise(self) -> float:
        """The standard deviation of a value near the centre."""
        return float(max(self.samples.noise[0], 10.0**self.prior.noise))

    @cached_property
    def taylor(self) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian at the centre."""
        linear, hessian = self._coefficients(self._whitened[:, -1])
        return float(linear[0] + self.samples.values[0]), linear[1:][self.own], hessian[self.own, self.own]

    def alike(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """As `taylor`, for each column of other values at the same points; and each one's size beside this one's."""
        changes = values - values[0]
        whitened, terms = dtrtrs(self._factor, changes, lower=1)[0], self._whitened[:, :-1]
        linear, weights = self._solved(whitened)
        moments = np.einsum("ja,jk,jb->kab", self._points, weights, self._points, optimize=True)
        mixing = self._mixing + (1 - self._mixing) * np.eye(len(self._relevance))
        hessians = 0.5 * self._variance * moments * mixing * np.outer(self._relevance, self._relevance)
        # By their slopes, unless what the prior leaves unexplained is larger still.
        near = slice(1, self.samples.near)
        rises = np.linalg.norm(changes[near], axis=0) / (np.linalg.norm(self.samples.linear_terms[near, -1]) + 1e-300)
        misfits = np.linalg.norm(whitened - terms @ linear, axis=0)
        usual = max(abs(self._triangle[-1, -1]), np.sqrt(len(values)))
        sizes = np.maximum(np.minimum(rises, 2), misfits / usual)
        return values[0] + linear[0], linear[1:][self.own].T, hessians[:, self.own, self.own], sizes

    @cached_property
    def gradient_covariance(self) -> Array:
        return self._root[1:][self.own] @ self._root[1:][self.own].T

    def deviation(self, step: Array) -> float:
        """The standard deviation of the function there, without the noise of a new sample."""
        return float(np.sqrt(self._prediction(step)[0]))

    def learnt_from(self, step: Array) -> Array:
        """A sample there would lower the gradient's covariance by the outer product of this with itself."""
        variance, linear = self._prediction(step)
        return self._root[1:][self.own] @ linear / np.sqrt(variance + self.noise**2)

    def error(self, random: np.random.Generator) -> tuple[Array, Array]:
        """A draw of what the gradient and Hessian may be off by: the fit's own errors on a draw from the prior."""
        count, size = self._points.shape
        mixed = random.standard_normal((size, size)) * np.sqrt(self._mixing) / 2
        hessian = mixed + mixed.T + np.diag(random.standard_normal(size) * np.sqrt(1 - self._mixing))
        hessian *= np.sqrt(self._variance) * np.outer(self._relevance, self._relevance)
        steps, rest = self.samples.steps, dpotrf(self._higher, lower=1)[0] @ random.standard_normal(count)
        gradient = self.samples.unknown_slope * random.standard_normal(size)
        values = steps @ gradient + 0.5 * ((steps @ hessian) * steps).sum(axis=1) + rest
        linear, fitted = self._coefficients(dtrtrs(self._factor, values, lower=1)[0])
        return (gradient - linear[1:])[self.own], (hessian - fitted)[self.own, self.own]

    def evidence_on_relevance(self) -> tuple[Array, Array]:
        """By input: how much of the samples it explains, and how much the prior expects it to (MacKay 1992).

        Half their difference is the log-likelihood's derivative by the natural logarithm of its relevance.
        """
        points, squares, count = self._points, self._points**2, len(self._points)
        whitening = dtrtrs(self._factor, np.eye(count), lower=1)[0]
        terms = self._whitened[:, :-1] @ self._root
        residuals = whitening - terms @ (terms.T @ whitening)
        weights = residuals.T @ (self._whitened[:, -1] - terms @ (terms.T @ self._whitened[:, -1]))
        inner, rate = points @ points.T, 100.0**self.prior.rate
        t = rate * inner
        series = self._variance * (1 + t * (1 / 3 + t * (1 / 12 + t / 60)))
        by_inner = self._mixing * inner * series + 2 * rate * self._second * (1 / 3 + t * (1 / 6 + t / 20))
        by_inner.flat[:: count + 1] += (
            8 * self._irregular(points, self._second.diagonal()) / (inner.diagonal() + 1e-300)
        )
        by_squares = (1 - self._mixing) * series

        def traced(matrix: Array) -> Array:
            total = ((matrix * by_inner) @ points * points + (matrix * by_squares) @ squares * squares).sum(axis=0)
            return np.maximum(total, 0)

        return traced(np.outer(weights, weights)), traced(residuals.T @ residuals)

    @cached_property
    def _root(self) -> Array:
        """Of the linear terms' covariance."""
        return dtrtrs(self._triangle[:-1, :-1], np.eye(len(self._triangle) - 1))[0]

    def _solved(self, whitened_values: Array) -> tuple[Array, Array]:
        """The linear terms, and each sample's weight in the others."""
        terms, size = self._whitened[:, :-1], self._points.shape[1]
        ridge = np.eye(size + 1)[1:] / self.samples.unknown_slope
        orthogonal, triangle = np.linalg.qr(np.vstack([terms, ridge]))
        linear = dtrtrs(triangle, orthogonal[: len(terms)].T @ whitened_values)[0]
        return linear, dtrtrs(self._factor, whitened_values - terms @ linear, lower=1, trans=1)[0]

    def _coefficients(self, whitened_values: Array) -> tuple[Array, Array]:
        linear, weights = self._solved(whitened_values)
        moments = (self._points.T * weights) @ self._points
        hessian = self._mixing * moments + (1 - self._mixing) * np.diag(moments.diagonal())
        return linear, 0.5 * self._variance * hessian * np.outer(self._relevance, self._relevance)

    def _prediction(self, step: Array) -> tuple[float, Array]:
        step = np.append(step, np.zeros(self.samples.further))
        point = (step * self._relevance)[None]
        second, higher = self._covariances(point, point)
        own = second + higher + self._irregular(point, second[0])
        shared = dtrtrs(self._factor, np.add(*self._covariances(self._points, point))[:, 0], lower=1)[0]
        linear = self._root.T @ (np.append(1, step) - shared @ self._whitened[:, :-1])
        return float(max(own[0, 0] - shared @ shared, 0) + linear @ linear), linear

    def _covariances(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Of the second-order terms, and of those of orders three to five."""
        inner = left @ right.T
        second = self._mixing * inner * inner + (1 - self._mixing) * (left * left) @ (right * right).T
        second *= self._variance / 4
        inner *= 100.0**self.prior.rate
        return second, second * inner * (1 / 3 + inner * (1 / 12 + inner / 60))

    def _irregular(self, points: Array, second: Array) -> Array:
        reach = 100.0**self.prior.rate * (points * points).sum(axis=1)
        return second * (IRREGULARITY * reach / 3 * (1 + reach / 2) ** 3 + 1e-13)
