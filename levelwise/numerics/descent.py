"""A local minimum of a quadratic objective over quadratic rows inside a box, by sequential quadratic programming."""

import numpy as np

from levelwise.numerics.arrays import Array, dense, excess, largest
from levelwise.numerics.newton_qp import NewtonQp
from levelwise.numerics.qp import Polyhedron
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.restoration import Limits

MOST_DENSE_STEPS, MOST_SPARSE_STEPS = 40, 12
# Newton's next move after one of this relative length would be lost in rounding.
SETTLED = 1e-5
# Curvature given to flat directions, relative to the slope over the box. Less makes the programs ill-conditioned.
FLATNESS = 1e-6


def descend(
    model: Quadratics, rows: Limits, box: Limits, step: Array, multipliers: Array, slack: float
) -> tuple[Array, Array]:
    """The step and the rows' multipliers. The objective is the model's last function, and `step` satisfies the rows.

    Rows may be missed by `slack` times the size of a move, so that rows which repeat each other to that
    precision do not pin the step.
    """
    changes, reach = model.changes_at(step), largest(box.upper - box.lower)
    equal, pressed = rows.lower == rows.upper, np.zeros(len(step), bool)
    penalties = np.zeros(len(equal))

    def merit(at: Array) -> float:
        return float(at[-1] + penalties @ np.abs(excess(at[:-1], rows.lower, rows.upper)))

    for _ in range(MOST_DENSE_STEPS if model.is_dense else MOST_SPARSE_STEPS):
        slopes = model.slopes_at(step)
        normals, gradient = slopes[:-1], dense(slopes[-1:])[0]
        if not (steepness := largest(gradient)):
            break
        # The programs are posed in units of the reach and of the objective's slope.
        unit, held = min(reach, 1.0), equal | (multipliers != 0)
        weights = np.append(-multipliers, 1) * (unit / steepness)
        program = NewtonQp.of(model, weights, normals, held, pressed, FLATNESS)
        lower, upper = np.maximum(box.lower - step, -reach) / unit, np.minimum(box.upper - step, reach) / unit

        def solve(offset: Array, program=program, frame=(lower, upper, normals), unit=unit, slope=gradient / steepness):  # type: ignore
            region = Polyhedron(*frame, (rows.lower - offset) / unit, (rows.upper - offset) / unit)
            return program.solve(slope, region, slack)

        beyond = excess(changes[:-1], rows.lower, rows.upper)
        for kept in (0.0, 0.5, 1.0) if beyond.any() else (0.0,):
            if (solution := solve(changes[:-1] - kept * beyond)) is not None:
                break
        if solution is None:
            break
        move, fresh = unit * solution.x, steepness * _significant(solution.row_multipliers)
        penalties = np.maximum(2 * np.abs(fresh), 0.5 * (penalties + np.abs(fresh)))
        penalties = np.maximum(penalties, 1e-3 * largest(penalties))
        now, trial = merit(changes), box.clip(step + move)
        reached = model.changes_at(trial)
        if merit(reached) > now and len(equal):
            # A second-order correction, against the Maratos effect.
            if (corrected := solve(reached[:-1] - normals @ move - kept * beyond)) is not None:
                trial = box.clip(step + unit * corrected.x)
                reached = model.changes_at(trial)
        length, now_pressed = largest(move), _significant(solution.bound_multipliers) != 0
        same_limits = (held == (equal | (fresh != 0))).all() and (pressed == now_pressed).all()
        settled = length <= SETTLED * largest(step) + 1e-15
        multipliers = fresh
        if merit(reached) <= now or settled:
            step, changes, reach = trial, reached, max(reach, 2.5 * length)
            pressed = now_pressed & ((step - box.lower <= 1e-9 * unit) | (box.upper - step <= 1e-9 * unit))
            if settled and (same_limits or not program.stiffness):
                break
        else:
            reach = 0.3 * length
    return step, multipliers


def _significant(multipliers: Array) -> Array:
    """An interior-point solver leaves a trace on every inactive limit."""
    return np.where(np.abs(multipliers) > 1e-8, multipliers, 0.0)
