"""The geometry of a front. Points are rows of minimized objectives, each scaled to a range of about one."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from levelwise.numerics.arrays import Array

NARROWEST_GAP = 1e-4
CANDIDATES_PER_POINT = 40


def non_dominated(points: Array, least_trade: float = 0.0, errors: Array | float = np.inf) -> Array:
    """The positions of the points that no other equals or beats in every objective.

    A gain in one objective of less than `least_trade` times the loss in another is taken for an error of convergence,
    as far as the point's `errors` can explain it.
    """
    totals, kept = points.sum(axis=1), list[int]()
    mixed, worst = points + least_trade * totals[:, None], points + errors
    for k in np.argsort(totals, kind="stable"):
        if not ((mixed[kept] <= mixed[k]) & (points[kept] <= worst[k])).all(axis=1).any():
            kept.append(k)
    return np.sort(np.array(kept, int))


def distinct(points: Array, closest: float) -> list[int]:
    """The positions of points that lie apart. The best in each objective come first."""
    kept: list[int] = []
    for k in [*(points.argmin(axis=0) if len(points) else ()), *range(len(points))]:
        if np.linalg.norm(points[kept] - points[k], axis=1).min(initial=np.inf) > closest:
            kept.append(k)
    return kept


def sites_of(points: Array) -> Array:
    """Where the ray through each point begins. Rays run along (1, ..., 1), from the plane across it."""
    return points - points.mean(axis=-1, keepdims=True)


def thinned(points: Array, count: int) -> Array:
    """The positions of `count` points. The most crowded go first, and the best in each objective stay."""
    distances = cdist(points, points)
    np.fill_diagonal(distances, np.inf)
    kept, ends = np.arange(len(points)), points.argmin(axis=0)
    while len(kept) > count:
        crowding = np.partition(distances[np.ix_(kept, kept)], 1, axis=1)[:, :2].sum(axis=1)
        kept = np.delete(kept, np.where(np.isin(kept, ends), np.inf, crowding).argmin())
    return kept


def gaps(found: Array, missed: Array, count: int, seed: int) -> Array:
    """Up to `count` sites in the widest gaps between those `found`.

    A site that is nearer to a ray that `missed` the front than to any that hit it would most likely miss too.
    """
    candidates = _between(found, np.random.default_rng([seed, len(found), len(missed)]))
    room = KDTree(found).query(candidates)[0]
    if len(missed):
        room[KDTree(missed).query(candidates)[0] < room] = 0
    chosen: list[Array] = []
    while len(chosen) < count and room.max() > NARROWEST_GAP:
        chosen.append(candidates[room.argmax()])
        room = np.minimum(room, np.linalg.norm(candidates - chosen[-1], axis=1))
    return np.array(chosen)


def _between(sites: Array, random: np.random.Generator) -> Array:
    """Points within the sites' hull: on the lines between neighbours, and anywhere."""
    count, objectives = sites.shape
    nearest = KDTree(sites).query(sites, list(range(1, min(count, 4 * objectives) + 1)))[1]
    pairs = np.array([*((k, j) for k, own in enumerate(nearest) for j in own), *combinations(sites.argmin(axis=0), 2)])
    on_lines = [share * sites[pairs[:, 0]] + (1 - share) * sites[pairs[:, 1]] for share in np.arange(1, 8) / 8]
    corners = random.integers(count, size=(CANDIDATES_PER_POINT * count, objectives))
    shares = random.dirichlet(np.ones(objectives), len(corners))
    return np.vstack([*on_lines, np.einsum("ck,cko->co", shares, sites[corners])])
