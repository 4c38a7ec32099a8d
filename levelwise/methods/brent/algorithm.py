"""The outer loop of Algorithm 3.2. Without an objective, it is Algorithm 2.2."""

import numpy as np

from levelwise.evaluation.measurement import Point
from levelwise.methods.brent.merit import Penalties
from levelwise.methods.brent.radii import ACCEPTABLE, MOST, first_radii, updated_radii
from levelwise.methods.brent.sweep import Sweep, Sweeper
from levelwise.methods.equalities.legs import Descent, Leg
from levelwise.methods.steps import Iterate
from levelwise.numerics.arrays import Array
from levelwise.numerics.penalties import reduction_ratio


def descend(leg: Leg) -> Descent:
    evaluator, frame, point = leg.evaluator, leg.frame, leg.start
    sweeper = Sweeper(evaluator, frame)
    penalties = Penalties(len(sweeper.names), leg.options)
    radii = _first_radii(leg, sweeper)
    while leg.goes_on(point, radii.max()):
        evaluator.begin_iteration()
        sweep = sweeper.sweep(point, radii)
        trial = evaluator.point(sweep.x) if sweep else None
        ratio = -np.inf
        if sweep and trial:
            before = sweeper.merit_terms(point)
            predicted = before - [substep.modelled for substep in sweep.substeps]
            weights = penalties.weights(predicted)
            actual = before - sweeper.merit_terms(trial)
            ratio = reduction_ratio(
                float(weights @ actual), float(weights @ predicted), float(weights @ np.abs(before))
            )
        yield _event(sweeper, point, sweep, trial, radii, ratio >= ACCEPTABLE)
        if trial and ratio >= ACCEPTABLE:
            point = trial
            penalties.relax()
        if _stops(leg, sweep, point) and (verdict := leg.referee.confirm(point)):
            return verdict
        if sweep and leg.is_negligible(sweep.lengths.max(), point):
            break
        radii = updated_radii(radii, sweep.lengths if sweep else radii, ratio, frame.extent(point.x))
    return point


def _first_radii(leg: Leg, sweeper: Sweeper) -> Array:
    limits = np.full(len(sweeper.levels), MOST * leg.frame.extent(leg.start.x))
    unconstrained = sweeper.constraint_sweep(leg.start, limits)
    lengths = unconstrained.lengths if unconstrained else np.zeros(0)
    return first_radii(lengths, len(sweeper.names), leg.options.brent_first_radius)


def _stops(leg: Leg, sweep: Sweep | None, point: Point) -> bool:
    """The test (3.12), on each level at its own point. For equations, values at one point say more."""
    if sweep is None or sweep.tangent is None:
        return not leg.frame.problem.has_objective
    frame, tangent = leg.frame, sweep.tangent
    slope = frame.per_unknown(tangent.projected(frame.on_bounds(tangent.x))) / frame.objective_weight
    leg.referee.observe(tangent.x, slope)
    blocks_hold = all(substep.violation <= leg.options.feasibility_tolerance for substep in sweep.substeps)
    return blocks_hold and leg.referee.is_level(tangent.x, slope)


def _event(
    sweeper: Sweeper, point: Point, sweep: Sweep | None, trial: Point | None, radii: Array, accepted: bool
) -> Iterate:
    return Iterate(
        sweep.x if sweep else point.x,
        accepted,
        trial.objective if trial else None,
        trial.constraints if trial else None,
        float(np.linalg.norm(radii)),
        radii=dict(zip(sweeper.names, radii.tolist(), strict=True)),
        substeps=dict(zip(sweeper.names, sweep.lengths.tolist(), strict=True)) if sweep else {},
    )
