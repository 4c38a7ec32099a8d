"""Quantities read from the models, with what each model's error does to them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.surrogates.discipline import DisciplineModel
from levelwise.surrogates.failures import FailureRegion
from levelwise.surrogates.outputs import OutputModel

# A draw is exact at so many points, and elsewhere follows them as far as it is correlated with them.
ANCHORS = 96
CANDIDATES = 256


@dataclass(frozen=True, eq=False)
class Error:
    """One of the independent errors of a discipline's models."""

    model: DisciplineModel
    source: OutputModel | FailureRegion
    moves: Array
    """Of each quantity at each point, if it is one deviation."""


@dataclass(frozen=True, eq=False)
class Doubt:
    """How much each of some points would gain from a better model."""

    model: DisciplineModel
    source: OutputModel | FailureRegion
    x: Array
    weights: Array

    def best_points(self, count: int, rng: np.random.Generator) -> Array:
        """Each removes the most of what the earlier ones leave."""
        rows, times = np.unique(resampled(self.weights, CANDIDATES, rng), return_counts=True)
        inputs = self.x[rows][:, self.model.columns]
        left, chosen = self.source.correlation(inputs, inputs), list[int]()
        np.fill_diagonal(left, 1)
        for _ in range(min(count, len(rows))):
            gains = left**2 @ times / np.maximum(np.diag(left), 1e-6)
            gains[chosen] = -1
            chosen.append(best := int(gains.argmax()))
            left = left - np.outer(left[best], left[best]) / max(left[best, best], 1e-6)
        return self.x[rows[chosen]]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Arrays have a row for each point, and a column for each quantity."""

    x: Array
    """With the couplings resolved."""
    values: Array
    errors: list[Error]
    depth: Array
    """Positive at the points where an analysis is expected to fail."""

    @cached_property
    def deviations(self) -> Array:
        return np.sqrt(sum((error.moves**2 for error in self.errors), np.zeros(self.values.shape)))

    def part(self, rows: Array) -> "Estimate":
        errors = [replace(error, moves=error.moves[rows]) for error in self.errors]
        return Estimate(self.x[rows], self.values[rows], errors, self.depth[rows])

    def widened(self, factor: float) -> "Estimate":
        return replace(self, errors=[replace(error, moves=factor * error.moves) for error in self.errors])

    def draws(self, count: int, rng: np.random.Generator, weights: Array | None = None) -> Array:
        """Versions of `values` as the true functions might have them. They are best where `weights` are large."""
        found = np.repeat(self.values[None], count, axis=0)
        anchors = np.unique(resampled(np.ones(len(self.x)) if weights is None else weights, ANCHORS, rng))
        bases: dict[object, tuple[Array, Array]] = {}
        for error in self.errors:
            if error.source not in bases:
                inputs = self.x[:, error.model.columns]
                across = error.source.correlation(inputs, inputs[anchors])
                sizes, axes = np.linalg.eigh(across[anchors])
                basis = across @ (axes[:, sizes > 1e-3] / np.sqrt(sizes[sizes > 1e-3]))
                explained = (basis**2).sum(1)
                bases[error.source] = basis.T / np.sqrt(np.maximum(explained, 1)), np.sqrt(np.maximum(1 - explained, 0))
            basis, rest = bases[error.source]
            field = rng.standard_normal((count, len(basis))) @ basis + rest * rng.standard_normal((count, len(rest)))
            found += field[:, :, None] * error.moves
        return found

    def doubts(self, weights: Array) -> list[Doubt]:
        """Shares out a weight for each value among the disciplines that are to blame for its error, the worst first."""
        per_variance = weights / np.maximum(self.deviations**2, 1e-300)
        blame: dict[DisciplineModel, dict[OutputModel | FailureRegion, Array]] = {}
        for error in self.errors:
            own = blame.setdefault(error.model, {})
            own[error.source] = own.get(error.source, 0) + (per_variance * error.moves**2).sum(1)
        found = [
            Doubt(model, max(own, key=lambda source: own[source].sum()), self.x, np.sum(list(own.values()), axis=0))
            for model, own in blame.items()
        ]
        return sorted((doubt for doubt in found if doubt.weights.sum() > 0), key=lambda doubt: -doubt.weights.sum())


def resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices, each about as often as its weight says."""
    total = np.cumsum(weights + 1e-300)
    return np.minimum(np.searchsorted(total, total[-1] * (np.arange(count) + rng.random()) / count), len(total) - 1)
