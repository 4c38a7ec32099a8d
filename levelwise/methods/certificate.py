"""The one place that says an optimization has converged, whichever method asks."""

import numpy as np

from levelwise.evaluation.accuracy import Accuracy
from levelwise.evaluation.measurement import Point
from levelwise.methods.steps import Verdict
from levelwise.numerics.optimality import Stationarity


def certify(
    accuracy: Accuracy, point: Point, stationarity: Stationarity, uncertainty: float | None = None
) -> Verdict | None:
    """None unless the measured values at `point` meet every limit, and its KKT residual is within the tolerance.

    Where the outputs' precision is what ends the search, the objective's `uncertainty` stands in for the residual.
    """
    if accuracy.violated(point).any():
        return None
    if not point.problem.has_objective:
        message = f"Converged: the constraints hold to {point.violation:.1e}."
    elif uncertainty is not None:
        digits = int(np.log10(max(abs(point.objective) / uncertainty, 1)) + 0.5)
        holds = f"about {digits} digit{'s' * (digits > 1)} (±{uncertainty:.1g})" if digits else f"±{uncertainty:.1g}"
        message = f"Converged: no nearby design is measurably better. The objective holds to {holds}."
    elif stationarity.error <= point.problem.job.options.optimality_tolerance:
        message = f"Converged: violation {point.violation:.1e} and optimality {stationarity.error:.1e}."
    else:
        return None
    return Verdict("converged", message, point, stationarity, uncertainty)
