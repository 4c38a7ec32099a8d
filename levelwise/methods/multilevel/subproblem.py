"""The trust-region subproblem on the quadratic models, as a composite step (Omojokun 1989). It calls no discipline."""

import numpy as np

from levelwise.methods.multilevel import exact_steps
from levelwise.methods.multilevel.models.surrogate import LocalProblem
from levelwise.methods.multilevel.parameters import LEAST_RESTORATION, MOST_SHRINKING, PRECISION, RESTORING_SHARE
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.trust_region import TrustRegion
from levelwise.numerics.arrays import Array, excess, largest
from levelwise.numerics.descent import descend
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.restoration import Limits, restore

# Up to this many rows, finding those that are out of reach takes longer than carrying them.
FEW_ROWS = 100


def solve(
    local: LocalProblem,
    region: TrustRegion,
    multipliers: Array,
    slack: float,
    normal_only: bool = False,
    cut: Quadratics | None = None,
) -> Step:
    """The normal step finds the least violation; the tangential step, the best objective with no row worse.

    A `cut` is one more row, which must not be positive.
    """

    def on_quadratics(about: LocalProblem, within: TrustRegion, guess: Array, moved: Array) -> Step:
        return _composite(about, within, guess, slack, normal_only, cut and cut.moved(moved))

    if local.expansion is None:
        return on_quadratics(local, region, multipliers, np.zeros(len(local.x)))
    return exact_steps.solve(local, region, multipliers, _box(local, region.radius * region.shape), on_quadratics)


def _composite(
    local: LocalProblem,
    region: TrustRegion,
    multipliers: Array,
    slack: float,
    normal_only: bool,
    cut: Quadratics | None,
) -> Step:
    still, radius, shape = np.zeros(len(local.x)), region.radius, region.shape
    box = _box(local, radius * shape)
    model, rows, near = _within_reach(local, box)
    found = multipliers[near]
    if cut:
        model, rows, found = (
            Quadratics.joined([cut.stored(model.is_dense), model]),
            Limits(np.append(-np.inf, rows.lower), np.append(-cut.values, rows.upper)),
            np.append(0, found),
        )
    constraints = model.leading(len(found))
    step = restore(constraints, rows, _box(local, RESTORING_SHARE * radius * shape), still)
    left = excess(constraints.changes_at(step), rows.lower, rows.upper)
    barely_restores = np.linalg.norm(left) > max(1e-6, (1 - LEAST_RESTORATION) * rows.distance(0 * left))
    if local.problem.has_objective and not normal_only and not (barely_restores and largest(step) > 1e-3 * radius):
        step, found = _tangential(model, rows, box, step, left, found, slack)
    changes, multipliers = local.model.changes_at(step), np.zeros(len(multipliers))
    multipliers[near] = found[bool(cut) :]
    left = excess(changes[:-1], local.rows.lower, local.rows.upper)
    return Step(step, multipliers, -float(changes[-1]), left, largest(step / shape))


def _box(local: LocalProblem, radii: Array) -> Limits:
    box, is_limited = local.box(radii), local.problem.lower > 0
    if is_limited.any():
        is_limited &= local.constraints.column_curvatures() > 0
    floor = np.where(is_limited, -MOST_SHRINKING * local.x / local.scales, -np.inf)
    return Limits(np.maximum(box.lower, floor), box.upper)


def _within_reach(local: LocalProblem, box: Limits) -> tuple[Quadratics, Limits, Array]:
    """The objective and those rows that some step in the box can bring to a limit; their limits; their numbers."""
    rows, count = local.rows, len(local.rows.lower)
    if count <= FEW_ROWS:
        return local.model, rows, np.arange(count)
    swings = local.constraints.swings(np.maximum(-box.lower, box.upper))
    near = np.flatnonzero((rows.lower >= -swings) | (rows.upper <= swings))
    model = local.model if len(near) == count else local.model.chosen(np.append(near, count))
    return model, Limits(rows.lower[near], rows.upper[near]), near


def _tangential(
    model: Quadratics, rows: Limits, box: Limits, step: Array, left: Array, multipliers: Array, slack: float
) -> tuple[Array, Array]:
    """The best objective with no row beyond what `step` has `left`; that step itself if the solver does no better."""
    size = float(np.linalg.norm(left))
    # An equality that is all but met stays one: an interior-point solver finds no room in so thin a range.
    shift = np.where(rows.lower == rows.upper, left * (np.abs(left) < (1e-11 if model.is_dense else 1e-4)), 0)
    relaxed = Limits(rows.lower + np.minimum(left - shift, 0) + shift, rows.upper + np.maximum(left - shift, 0) + shift)
    better, multipliers = descend(model, relaxed, box, step, multipliers, slack)
    enough = 1e-13 + 1e-2 * PRECISION * min(largest(better), 0.1) ** 2
    better = restore(model.leading(len(left)), relaxed, box, better, enough)
    before, after = model.changes_at(step), model.changes_at(better)
    lapse = max(rows.distance(after[:-1]) - size * (1 + 1e-6), 0)
    is_lower = after[-1] + np.linalg.norm(multipliers) * lapse <= before[-1] + 1e-12
    return better if is_lower and lapse <= 10 * slack + PRECISION * largest(better) else step, multipliers
