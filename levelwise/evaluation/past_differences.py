"""The Jacobians that an earlier run took by forward differences, worked out again from its calls."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.derivatives.differences import FORWARD_STEP
from levelwise.numerics.arrays import EPSILON, Array, largest, row_maxima

# A call within this share of the inputs' magnitudes was a probe, unless it was so near that rounding hides the slope.
PROBE_REACH, SHORTEST_PROBE = 1e-6, 1e-10
# A point may be differenced after this many others have been tried.
MOST_OPEN_BASES = 8
# A check probe may miss by this share of its change, and by the rounding of this many operations.
CHECK_SHARE, CHECK_ROUNDINGS = 1e-5, 500


@dataclass(frozen=True)
class PastJacobian:
    call: int
    """The place of its base among the calls."""
    jacobian: Array | None
    """None if every input was probed and a check probe contradicted the gradients, as noise does."""
    error_bound: Array


def past_jacobians(points: Array, outputs: Array, is_free: Array) -> Iterator[PastJacobian]:
    """From one discipline's calls, oldest first. Unprobed gradients are kept if a check probe bears them out."""
    magnitudes = np.maximum(np.abs(points).max(axis=0), 1)
    last, changed = None, np.zeros((outputs.shape[1], points.shape[1]))
    for base, probes in _probes_by_base(points, magnitudes).items():
        moves, changes = points[probes] - points[base], outputs[probes] - outputs[base]
        is_single = np.count_nonzero(moves, axis=1) == 1
        columns, firsts = np.unique(np.abs(moves[is_single]).argmax(axis=1), return_index=True)
        is_whole = bool(np.isin(np.flatnonzero(is_free), columns).all())
        reaches = row_maxima(moves / magnitudes) * moves[:, is_free].all(axis=1) * ~is_single
        check = int(reaches.argmax()) if reaches.any() else None
        if not is_whole and (last is None or check is None):
            continue
        jacobian = np.zeros_like(changed) if last is None else last.copy()
        if not is_whole:
            groups = ~is_single & (np.arange(len(moves)) != check)
            likely = (changed if changed.any() else np.abs(jacobian)) * magnitudes
            _fit_groups(jacobian, moves[groups], changes[groups], likely)
        jacobian[:, columns] = changes[is_single][firsts].T / moves[is_single][firsts, columns]
        level = np.abs(outputs[base]) + row_maxima(jacobian * points[base])
        error_bound = 2 * EPSILON * level / FORWARD_STEP
        if check is not None:
            rounding = CHECK_ROUNDINGS * EPSILON * (level + row_maxima(jacobian * magnitudes))
            allowed = CHECK_SHARE * np.abs(jacobian) @ np.abs(moves[check]) + rounding
            if (np.abs(changes[check] - jacobian @ moves[check]) > allowed).any():
                if is_whole:
                    yield PastJacobian(base, None, error_bound)
                continue
        changed, last = changed if last is None else np.maximum(changed, np.abs(jacobian - last)), jacobian
        yield PastJacobian(base, jacobian, error_bound)


def _fit_groups(jacobian: Array, moves: Array, changes: Array, likely: Array) -> None:
    """Inputs were probed together if no output needed two of them, so each surprise is put on the likeliest slope."""
    rows = np.arange(len(jacobian))
    for move, change in zip(moves, changes, strict=True):
        moved = np.flatnonzero(move)
        columns = moved[likely[:, moved].argmax(axis=1)]
        jacobian[rows, columns] += (likely[rows, columns] > 0) * (change - jacobian @ move) / move[columns]


def _probes_by_base(points: Array, magnitudes: Array) -> dict[int, list[int]]:
    """A probe belongs to the recent call from which it differs in the fewest inputs."""
    probes: dict[int, list[int]] = {}
    bases = deque([0], maxlen=MOST_OPEN_BASES)
    for k, x in enumerate(points[1:], 1):
        counts = {}
        # The call before may have been a very short step, and no probe.
        for base in [*reversed(bases), k - 1]:
            move = np.abs(x - points[base])
            if largest(move / magnitudes) <= PROBE_REACH and (move > SHORTEST_PROBE * np.abs(x)).any():
                counts[base] = np.count_nonzero(move)
        if (base := min(counts, key=counts.__getitem__, default=k)) != k:
            probes.setdefault(base, []).append(k)
        if base not in bases:
            bases.append(base)
    return probes
