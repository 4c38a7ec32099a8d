"""A Gaussian process for some entries of one output, which share its hyperparameters."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, optimize

from levelwise.numerics.arrays import Array
from levelwise.surrogates.kernels import Covariance, Form, Kernel

# Entries of a covariance that are worked out at a time, so that they stay in the processor's cache.
CHUNK = 30_000
# The errors of a long output's entries are taken to have this many shapes.
MOST_MODES = 3
# In the log likelihood, for each hyperparameter: more of them always fit better.
OCCAM = 0.5


@dataclass(frozen=True)
class Samples:
    """A row for each."""

    x: Array
    y: Array
    noise: Array
    """Of y, as a standard deviation, as far as it is known."""
    limits: Array = field(default_factory=lambda: np.zeros(0))
    """Values that the model must be able to reach. A logarithm could never tell that a margin falls to zero."""


class Scaling:
    """Standardizes inputs and outputs. With `logarithms` it first takes those of what keeps its sign."""

    def __init__(self, samples: Samples, groups: Array, logarithms: bool) -> None:
        x, y = samples.x, samples.y
        sizes = np.bincount(groups)[groups]
        self._logged = np.flatnonzero(logarithms & (x > 0).all(0) & (sizes == 1))
        self._floor = x[:, self._logged].min(0) / 4
        keeps_sign = (np.append(y, samples.limits) * np.sign(y[0, 0]) > 0).all()
        self.sign = float(np.sign(y[0, 0])) if logarithms and keeps_sign else 0.0
        """Of the output if its logarithm is taken, and else zero."""
        self._centre, self._width, self.mean, self.spread = np.array([[0.0], [1.0]] * 2)
        z, v = self.inputs(x), self.outputs(y)
        width = np.sqrt(np.bincount(groups, z.var(0))[groups])
        self._centre, self._width = z.mean(0), np.where(width > 0, np.maximum(width, 1e-7 * np.abs(z).max(0)), 1.0)
        spread = v.std(0) + 1e-11 * np.abs(v).max(0)
        self.mean, self.spread = v.mean(0), np.maximum(spread, 1e-6 * spread.max() + 1e-150)

    @property
    def has_logarithms(self) -> bool:
        return bool(self.sign or len(self._logged))

    def inputs(self, x: Array) -> Array:
        if len(self._logged):
            # Below a floor the logarithm goes on as its tangent, as a scatter may reach beyond zero.
            ratio, x = x[:, self._logged] / self._floor, x.copy()
            x[:, self._logged] = np.log(np.maximum(ratio, 1)) + np.minimum(ratio - 1, 0)
        return (x - self._centre) / self._width

    def outputs(self, y: Array) -> Array:
        return ((np.log(self.sign * y) if self.sign else y) - self.mean) / self.spread

    def restored(self, v: Array) -> Array:
        v = self.mean + self.spread * v
        return self.sign * np.exp(np.clip(v, self.mean - 40, self.mean + 40)) if self.sign else v

    def stretch(self, y: Array) -> Array:
        """The output's change per unit of the standardized one."""
        return self.spread * (np.abs(y) if self.sign else np.ones_like(y))

    def admits(self, y: Array) -> bool:
        return not self.sign or bool((self.sign * y > 0).all())


class Process:
    """`tune` sets its hyperparameters, and `condition` gives it its samples."""

    def __init__(self, form: Form, groups: Array, logarithms: bool) -> None:
        self.kernel, self.logarithms = Kernel(form, groups), logarithms
        self.covariance = Covariance(self.kernel, self.kernel.start())
        self.misfit = np.inf
        """The negative log evidence when it was last tuned, in the output's own units, so that rivals compare."""

    def tune(self, samples: Samples, afresh: bool) -> None:
        """From its last hyperparameters, and if `afresh` also from the prior's."""
        self.scaling = Scaling(samples, self.kernel.groups, self.logarithms)
        x, y, noise = self._standardized(samples)
        y = y[:, np.abs(y).max(0) > 1e-3] if y.shape[1] > 1 and np.abs(y).max() > 1e-3 else y
        starts = [self.covariance.theta] + [self.kernel.start()] * bool(afresh and self.misfit < np.inf)
        options = {"maxfun": 80 if self.kernel.form.is_rich else 30, "ftol": 1e-4}
        found = [
            optimize.minimize(
                self._misfit, start, (x, y, noise), "L-BFGS-B", True, bounds=self.kernel.bounds, options=options
            )
            for start in starts
        ]
        best = min(found, key=lambda one: one.fun)
        self.covariance = Covariance(self.kernel, best.x)
        self.misfit = best.fun + np.log(self.scaling.stretch(samples.y)).mean(1).sum() + OCCAM * len(best.x)

    def condition(self, samples: Samples) -> None:
        self._x, y, noise = self._standardized(samples)
        matrix, count = self.covariance(self._x, self._x), len(y)
        jitter = 1e-15 * np.trace(matrix)
        while (root := _cholesky(matrix, noise + self.covariance.nugget + jitter)) is None:
            jitter *= 100
        self._whiten = linalg.solve_triangular(root, np.eye(count), lower=True, check_finite=False).T
        white = self._whiten.T @ y
        self._alpha = self._whiten @ white
        # Hyperparameters that were fitted to the samples flatter them.
        self._amplitude = np.sqrt((white**2).sum(0) / max(count - self.kernel.count - 1, 1))
        _, sizes, shapes = np.linalg.svd(white, full_matrices=False)
        modes = (sizes[:, None] * shapes)[:MOST_MODES]
        self.modes = modes / np.maximum(np.linalg.norm(modes, axis=0), 1e-300)
        """Independent shapes of the entries' errors, each entry's in units of its deviation."""

    def mean(self, x: Array) -> Array:
        z = self.scaling.inputs(x)
        return self.scaling.restored(
            np.vstack([self.covariance(z[at], self._x) @ self._alpha for at in self._chunks(z)])
        )

    def deviation(self, x: Array, mean: Array) -> Array:
        """It includes the scatter that the outputs' known noise does not explain, which may be finer detail."""
        z = self.scaling.inputs(x)
        known = [((self.covariance(z[at], self._x) @ self._whiten) ** 2).sum(1) for at in self._chunks(z)]
        left = np.maximum(self.covariance.diagonal(z) - np.concatenate(known), 0) + self.covariance.nugget
        return np.sqrt(left)[:, None] * self._amplitude * self.scaling.stretch(mean)

    def correlation(self, a: Array, b: Array) -> Array:
        """Of its errors at two sets of points."""
        a, b = self.scaling.inputs(a), self.scaling.inputs(b)
        own = [self.covariance(z, self._x) @ self._whiten for z in (a, b)]
        left, right = (
            np.sqrt(np.maximum(self.covariance.diagonal(z) - (v**2).sum(1), 0) + self.covariance.nugget)
            for z, v in zip((a, b), own, strict=True)
        )
        return np.clip((self.covariance(a, b) - own[0] @ own[1].T) / left[:, None] / right, -1, 1)

    def _chunks(self, z: Array) -> list[slice]:
        step = max(CHUNK // len(self._x), 128)
        return [slice(first, first + step) for first in range(0, max(len(z), 1), step)]

    def _standardized(self, samples: Samples) -> tuple[Array, Array, Array]:
        noise = np.median(samples.noise / self.scaling.stretch(samples.y), axis=1) ** 2
        return self.scaling.inputs(samples.x), self.scaling.outputs(samples.y), np.minimum(noise, 1e4)

    def _misfit(self, theta: Array, x: Array, y: Array, noise: Array) -> tuple[float, Array]:
        covariance = Covariance(self.kernel, theta)
        matrix, slope = covariance.with_slope(x)
        if (root := _cholesky(matrix, noise + covariance.nugget + 1e-15 * np.trace(matrix))) is None:
            return 1e9, np.zeros(len(theta))
        inverse = linalg.lapack.dpotri(root, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        alpha = linalg.cho_solve((root, True), y, check_finite=False)
        away = (theta - self.kernel.prior) / self.kernel.prior_std
        value = np.vdot(y, alpha) / y.shape[1] / 2 + np.log(np.diag(root)).sum() + away @ away / 2
        return value, slope((inverse - alpha @ alpha.T / y.shape[1]) / 2) + away / self.kernel.prior_std


def _cholesky(matrix: Array, diagonal: Array) -> Array | None:
    root, fault = linalg.lapack.dpotrf(matrix + np.diag(diagonal), lower=True)
    return None if fault else root
