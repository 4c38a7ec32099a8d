"""The algorithm of section 3.2."""

import numpy as np

from levelwise.evaluation.measurement import Point
from levelwise.methods.cdt.curvature import Curvature
from levelwise.methods.cdt.model import Model, multiplier_change
from levelwise.methods.cdt.trial import DOUBLE, attempt, differentiated
from levelwise.methods.equalities.legs import Descent, Leg
from levelwise.numerics.arrays import Array

# In the frame's units, where the unknowns' sizes are about one.
FIRST_RADIUS = 1.0


def descend(leg: Leg) -> Descent:
    point = leg.start
    leg.referee.observe(point.x, point.gradient)
    curvature = Curvature(leg.evaluator, leg.frame)
    model, radius, penalty = _model(leg, point, curvature), FIRST_RADIUS, 1.0
    while leg.goes_on(point, radius):
        step = model.step(radius)
        if leg.is_negligible(step.length, point):
            break
        trial = attempt(leg, point, model, step, penalty)
        if trial.invites_doubling and (whole := model.sqp_step(DOUBLE * step.length)):  # Algorithm 3.1.3
            yield trial.event()
            doubled = differentiated(leg, attempt(leg, point, model, whole, trial.penalty))
            yield doubled.event()
            trial = doubled if doubled.accepted else differentiated(leg, trial)
        else:
            trial = differentiated(leg, trial)
            yield trial.event()
        radius, penalty = trial.next_radius, trial.penalty
        if trial.point and trial.known:
            point = trial.point
            if verdict := leg.referee.verdict(point, trial.known):
                return verdict
            model = _model(leg, point, curvature, trial.step.multipliers)
    return point


def _model(leg: Leg, point: Point, curvature: Curvature, multipliers: Array | None = None) -> Model:
    """Without multipliers, it takes the least-squares ones (2.2.8)."""
    frame = leg.frame
    gradient, jacobian, box = frame.gradient(point), frame.jacobian(point), frame.box(point.x)
    if multipliers is None:
        multipliers = multiplier_change(gradient, jacobian, box, np.zeros(frame.size))
    hessian, feasible = curvature.at(point, multipliers), leg.referee.is_feasible(point)
    if (rule := leg.options.cdt_allowance) == "auto":
        # Cauchy's allowance is steepest descent on the violation, which crawls if the Jacobian is ill-conditioned.
        rule = "cauchy" if leg.is_first else "powell-yuan"
    return Model(gradient, hessian, frame.residuals(point), jacobian, multipliers, box, feasible, rule)
