"""Importance sampling of the rare cases in which one limit is missed."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from levelwise.formulation.problem import Problem, entry_label
from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.sampler import Sampler, with_depth
from levelwise.surrogates import Reading, State

# Scores this far from the origin are rarer than any probability that is resolved.
FARTHEST = 5.5
DIRECTIONS, NEW_SEEDS, CLIMBS, MOST_MODES = 256, 5, 5, 8
# Two directions are one mode if their cosine is larger.
SAME_MODE = 0.9
# A mode that lies this much farther out than the nearest adds too little to sample it.
NEGLIGIBLE = 1.5
# Of the samples: about the modes, more widely about them, about the origin, in a shell through the modes, and far out.
SHARES = np.array([0.5, 0.2, 0.05, 0.15, 0.1])
WIDEST = 2.5


@dataclass(frozen=True, eq=False)
class Limit:
    """One entry of a constraint."""

    name: str
    entry: int
    lower: float
    upper: float
    allowed: float | None
    label: str

    def excess(self, state: State) -> Array:
        """Positive where it is missed."""
        values = state[self.name][:, self.entry : self.entry + 1]
        return np.maximum(values - self.upper, self.lower - values)


def limits_of(problem: Problem) -> list[Limit]:
    """Equalities are left out: they can hold only for the nominal values."""
    return [
        Limit(name, entry, lower, upper, allowed, entry_label({name: slice(0, limited.size)}, entry))
        for name, limited in problem.constraints.items()
        for allowed in [problem.job.constraints[name].failure_probability]
        for entry, lower, upper in zip(limited.entries.tolist(), limited.lower, limited.upper, strict=True)
        if lower < upper
    ]


def missed(limits: list[Limit]) -> Reading:
    """A column for each, and one for failed analyses. All are positive where things go wrong."""
    names = tuple(dict.fromkeys(limit.name for limit in limits))
    return with_depth(Reading(names, lambda state: np.hstack([limit.excess(state) for limit in limits])))


class Tail:
    """Samples about each direction in which the limit is nearest, and widely, so that no way of missing it is lost."""

    def __init__(self, sampler: Sampler, limit: Limit) -> None:
        self.sampler, self.limit, self.reading = sampler, limit, missed([limit])
        self.peaks = np.zeros((0, sampler.size))
        """The directions in which the excess is locally largest."""
        self.modes = np.zeros((1, sampler.size))
        """The scores at which those that matter reach the limit, the nearest first."""
        self.slopes = np.ones(1)
        """The change of the excess over one sigma, at each mode."""
        self.radius, self.level, self.scale = 3.0, 0.0, 1.0
        """The nearest mode's distance, the excess at the modes, and its typical change over one sigma."""

    def excess(self, values: Array) -> Array:
        """Of the limit or into a region of failure, from the values of its reading."""
        is_near = values[..., 1] > -3
        return np.where(is_near, np.maximum(values[..., 0], self.scale * values[..., 1]), values[..., 0])

    def locate(self, design: Array, radius: float | None = None) -> None:
        """Finds the modes: of the limit, or else of the largest excess that scores of this length give."""
        size, reach = self.sampler.size, max(radius or self.radius, 1.0)
        directions = _unit(self.sampler.scores(DIRECTIONS))
        values = self.sampler.values(design, reach * directions, self.reading)
        self.scale = float(np.subtract(*np.quantile(values[:, 0], [0.9, 0.1])) * np.sqrt(size) / (2 * reach)) + 1e-300
        near = np.vstack([self.peaks, directions[_distinct(directions, self.excess(values), 0.5, NEW_SEEDS)]])
        # A mode that begins abruptly, a little farther out, does not show at the radius of the nearest.
        outer = self._excess_at(design, (reach + NEGLIGIBLE) * directions)
        far = directions[_distinct(directions, outer, 0.5, NEW_SEEDS)]
        lengths = np.repeat([reach, reach + NEGLIGIBLE / 2], [len(near), len(far)])
        peaks, heights = self._climbed(design, np.vstack([near, far]), lengths)
        highest = heights[: len(near)].argmax()
        self.level = 0.0 if radius is None else float(heights[highest])
        radii = np.linspace(0, max(FARTHEST, reach), 56)
        along = self._excess_at(design, peaks[:, None] * radii[:, None]) - self.level
        is_reached = along.max(1) >= 0
        ends = np.where(is_reached, (along >= 0).argmax(1), len(radii) - 1)
        slopes = np.abs(np.gradient(along, radii, axis=1))[np.arange(len(ends)), ends] + 1e-3 * self.scale
        # Beyond the last radius, each ray is carried on as it ends.
        distances = np.maximum(radii[ends] - np.clip(along[np.arange(len(ends)), ends] / slopes, -20, radii[1]), 0)
        if radius is not None:
            distances[highest] = min(distances[highest], reach)
        order = _distinct(peaks, -distances, SAME_MODE, MOST_MODES)
        self.peaks, self.radius = peaks[order], min(distances.min(), radii[-1])
        order = [k for k in order if distances[k] < min(distances.min() + NEGLIGIBLE, radii[-1])] or order[:1]
        self.modes, self.slopes = (peaks * np.minimum(distances, radii[-1])[:, None])[order], slopes[order]

    def _excess_at(self, design: Array, scores: Array) -> Array:
        flat = self.sampler.values(design, scores.reshape(-1, self.sampler.size), self.reading)
        return self.excess(flat).reshape(scores.shape[:-1])

    def _climbed(self, design: Array, seeds: Array, lengths: Array) -> tuple[Array, Array]:
        """Each direction on its own sphere, by turning it towards the gradient."""
        offsets = np.vstack([np.zeros(self.sampler.size), 0.01 * np.eye(self.sampler.size)])
        best, heights, pace, uphill = seeds, np.full(len(seeds), -np.inf), np.ones(len(seeds)), np.zeros(seeds.shape)
        for _ in range(CLIMBS):
            found = self._excess_at(design, (lengths[:, None] * seeds)[:, None] + offsets)
            is_higher = found[:, 0] > heights
            best, heights = np.where(is_higher[:, None], seeds, best), np.maximum(heights, found[:, 0])
            uphill = np.where(is_higher[:, None], _unit(found[:, 1:] - found[:, :1]), uphill)
            pace = np.where(is_higher, pace, pace / 3)
            seeds = _unit(best + pace[:, None] * (0.999 * uphill - best))
        return best, heights

    def draw(self, count: int) -> tuple[Array, Array]:
        """Scores, and weights that sum to about 1."""
        size, modes = self.sampler.size, len(self.modes)
        likely = np.sqrt(special.ndtr(-np.linalg.norm(self.modes, axis=1)))
        shares = np.r_[np.outer(SHARES[:2], likely / likely.sum()).ravel(), SHARES[2:]]
        centres = np.vstack([self.modes, self.modes, np.zeros((3, size))])
        widths = np.r_[np.repeat([1, 1 + 1 / np.sqrt(size)], modes), 1, np.sqrt(1 + self.radius**2 / size), WIDEST]
        base = self.sampler.scores(count, size + 1)
        own = np.minimum(np.searchsorted(np.cumsum(shares), special.ndtr(base[:, 0])), len(shares) - 1)
        scores = centres[own] + widths[own, None] * base[:, 1:]
        squares = (scores**2).sum(1, keepdims=True)
        apart = squares - 2 * scores @ centres.T + (centres**2).sum(1)
        ratios = np.exp(np.minimum((squares - apart / widths**2) / 2 - size * np.log(widths), 600))
        return scores, 1 / (ratios @ shares) / count


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _distinct(directions: Array, heights: Array, cosine: float, most: int) -> list[int]:
    """The highest, and then the highest of those that are unlike all before."""
    left, chosen = np.argsort(-heights, kind="stable"), list[int]()
    while len(left) and len(chosen) < most:
        chosen.append(left[0])
        left = left[1:][directions[left[1:]] @ directions[left[0]] < cosine]
    return chosen
