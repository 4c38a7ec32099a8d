"""Predicts a design from those that have ended, so that it starts close to its answer."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Finding, Pending

MOST_NEIGHBOURS = 40
# For each that is wanted, so many are looked at, since some may have failed.
SPARE_NEIGHBOURS = 4
HIGHEST_DEGREE = 5
# A tree is no quicker than a scan in many dimensions, so only so many designs are searched: the first, which are
# spread widest. That keeps a study's time linear in its size.
MOST_SEARCHED = 1024


def coarse_to_fine(count: int) -> Iterator[list[int]]:
    """Layers of the numbers below `count`: the middle, the ends, and then the middle of each gap that is left."""
    middle = (count - 1) // 2
    yield [middle]
    if ends := sorted({0, count - 1} - {middle}):
        yield ends
    gaps = [(0, middle), (middle, count - 1)]
    while gaps := [(low, high) for low, high in gaps if high - low > 1]:
        yield [(low + high) // 2 for low, high in gaps]
        gaps = [half for low, high in gaps for half in ((low, (low + high) // 2), ((low + high) // 2, high))]


def layers(count: int, least: int = 1) -> Iterator[list[int]]:
    """Those of `coarse_to_fine`, joined until each but the last has `least` numbers."""
    joined: list[int] = []
    for layer in coarse_to_fine(count):
        if len(joined := joined + layer) >= least:
            yield joined
            joined = []
    if joined:
        yield joined


class Neighbours:
    """A site is where a design lies in the study, in coordinates that each span about one."""

    def __init__(self, sites: Sequence[Array], designs: Sequence[Pending], only_converged: bool = True) -> None:
        self._sites, self._designs = np.array(sites[:MOST_SEARCHED]), designs[:MOST_SEARCHED]
        self._tree = KDTree(self._sites) if designs and self._sites.shape[1] else None
        self._only_converged = only_converged

    def predict(self, site: Array) -> tuple[Array | None, Finding | None]:
        """The unknowns, and the nearest design. It waits for the nearest few, and for no other."""
        if self._tree is None:
            return None, None
        wanted = min(6 * len(site), MOST_NEIGHBOURS)
        distances, nearest, findings = list[float](), list[int](), list[Finding]()
        ranks = range(1, min(len(self._designs), SPARE_NEIGHBOURS * wanted) + 1)
        for distance, k in zip(*self._tree.query(site, list(ranks)), strict=True):
            if (finding := self._designs[k]()).result.outcome == "converged" or not self._only_converged:
                distances.append(distance)
                nearest.append(k)
                findings.append(finding)
                if len(findings) == wanted:
                    break
        if not findings:
            return None, None
        values = np.array([finding.x for finding in findings])
        if len(findings) == 1 or distances[0] == 0:
            return values[0], findings[0]
        predicted = _spline_weights((self._sites[nearest] - site) / distances[-1]) @ values
        # What rests on a bound next door should start there, and an extrapolation should not run away.
        lowest, highest = values.min(axis=0), values.max(axis=0)
        predicted = np.clip(predicted, 2 * lowest - highest, 2 * highest - lowest)
        return np.where(values[0] == values[1], values[0], predicted), findings[0]


def _spline_weights(sites: Array) -> Array:
    """Of each site's value at the origin, by a cubic polyharmonic spline. It is exact for what its tail can hold."""
    count, dimensions = sites.shape
    points = np.vstack([sites, np.zeros(dimensions)]) - sites.mean(axis=0)
    degree = max(k for k in range(1, HIGHEST_DEGREE + 1) if k == 1 or math.comb(dimensions + k, k) <= count)
    terms = (term for k in range(degree + 1) for term in combinations_with_replacement(range(dimensions), k))
    tail, kernel = np.column_stack([points[:, list(term)].prod(axis=1) for term in terms]), cdist(points, points) ** 3
    system = np.block([[kernel[:-1, :-1], tail[:-1]], [tail[:-1].T, np.zeros((tail.shape[1],) * 2)]])
    return np.linalg.lstsq(system, np.concatenate([kernel[-1, :-1], tail[-1]]), rcond=1e-12)[0][:count]
