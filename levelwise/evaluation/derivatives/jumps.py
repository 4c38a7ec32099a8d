"""Saw teeth, as a fixed time step or remeshing leaves them. Between its jumps such an output is smooth, so no short
probe shows them. They show when a descent closes in on one.
"""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.derivatives.noise import scatter_along, spoils_differences
from levelwise.evaluation.derivatives.probing import Probing, Site, inward_steps
from levelwise.numerics.arrays import Array

# Two samples may straddle a jump if between them an output is this many times steeper than towards the rest,
STEEPER = 3.0
# which lie at least this many times as far off.
FARTHER = 5.0
# A jump keeps half its size while the gap is halved so often. A root's singular slope does not.
HALVINGS = 4
# Teeth scatter the values by this share of the jump, on a line of this many scales beside it. A lone jump does not.
LEAST_SCATTER, TEETH_LENGTH = 0.05, 0.1
RECENT_SAMPLES = 60

Samples = Sequence[tuple[Array, Array | None]]


def suspect_gap(site: Site, samples: Samples, errors: Array) -> tuple[Array, Array] | None:
    """The move from the site to a sample that seems to lie across a jump, and the outputs' changes. It makes no call.

    A change within the outputs' known `errors` is no news.
    """
    worked = [(x, outputs[site.outputs]) for x, outputs in list(samples)[-RECENT_SAMPLES:] if outputs is not None]
    if not (worked := [(x - site.x, values - site.values) for x, values in worked if (x != site.x).any()]):
        return None
    moves, changes = map(np.array, zip(*worked, strict=True))
    lengths = np.linalg.norm(moves / site.scales, axis=1)
    slopes = np.abs(changes) / lengths[:, None]
    for k in np.argsort(lengths, kind="stable"):
        if FARTHER * lengths[k] > TEETH_LENGTH or not (is_far := lengths >= max(FARTHER * lengths[k], 1e-5)).any():
            return None
        # Along any direction, a smooth output is no steeper than its gradient is long.
        usual = slopes[is_far].max(axis=0) * np.sqrt(len(site.x))
        leaps = (slopes[k] > STEEPER * usual) & (np.abs(changes[k]) > FARTHER * errors)
        if (leaps := leaps & spoils_differences(np.abs(changes[k]), usual, site.values)).any():
            return moves[k], changes[k] * leaps
    return None


def measure_teeth(site: Site, move: Array, changes: Array) -> Probing[Array]:
    """Each output's jump within this move, if there are more like it nearby; else zero."""
    worst = int(np.argmax(np.abs(changes) / (np.abs(site.values) + np.abs(changes) + 1e-300)))
    ends = [(0.0, 0 * changes), (1.0, changes)]
    for _ in range(HALVINGS):
        share = (ends[0][0] + ends[1][0]) / 2
        [middle], _ = yield from site.probed(share * move[None], either_side=False)
        is_before = abs(middle - ends[0][1])[worst] > abs(middle - ends[1][1])[worst]
        ends[int(is_before)] = share, middle * (changes != 0)
        if not abs(ends[1][1] - ends[0][1])[worst] > 0.5 * abs(changes[worst]):
            return 0 * changes
    jumps = np.abs(ends[1][1] - ends[0][1])
    away = -TEETH_LENGTH * move / np.abs(move / site.scales).max()
    lower, upper = site.bounds
    line = np.where(
        (site.x + away < lower) | (site.x + away > upper), inward_steps(site.x, np.abs(away), lower, upper), away
    )
    # A line that a bound has turned round would cross the same jump, so it begins beyond it.
    scatter = yield from scatter_along(site, line, 2 * move * (line @ move > 0))
    return jumps * (jumps > 0.5 * np.abs(changes)) * (scatter > LEAST_SCATTER * jumps)
