"""Where the derivatives at the start contradict the guessed scales, one probe shows how far the outputs are linear."""

import numpy as np
from scipy import sparse

from levelwise.evaluation.derivatives.probing import inward_steps, irregular
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.multilevel.scaling import initial
from levelwise.methods.multilevel.scaling.parameters import LIFT, OVERSIZED
from levelwise.numerics.arrays import Array, Matrix, excess, row_maxima, scaled


def surveyed(evaluator: Evaluator, start: Point, guess: Array, jacobian: Matrix) -> Array:
    """The scales. `jacobian` is of the rows and then the objective."""
    problem, x, values = evaluator.problem, start.x, _values(start)
    proposed = initial.from_jacobian(problem, x, guess, values, jacobian)
    is_variable = problem.lower < problem.upper
    is_variable[problem.coupling_places[1]] = False
    narrower, wider = is_variable & (OVERSIZED * proposed < guess), is_variable & (proposed > LIFT * guess)
    if not (in_doubt := narrower | wider).any():
        return proposed
    move = in_doubt * inward_steps(x, 0.5 * proposed * irregular(len(x)), problem.lower, problem.upper)
    measured = evaluator.probe([(block, x + move) for block in problem.blocks])
    if None in measured:
        return np.where(in_doubt, guess, proposed)
    missed = np.abs(_values(Point(problem, x + move, [m for m in measured if m])) - values - jacobian @ move)
    missed = np.nan_to_num(missed, nan=1e100, posinf=1e100)
    missed += np.spacing(np.abs(values))
    # A function stays near enough to linear while it bends less than the move, or all else, changes it.
    own, others = abs(jacobian) @ np.abs(move), row_maxima(scaled(jacobian, columns=proposed * ~in_doubt))
    others = np.maximum(others, np.abs(np.append(excess(values[:-1], problem.row_lower, problem.row_upper), 0)))
    # What else moves the objective may be a steep stretch that is soon left behind.
    others[-1] = 0
    bends = np.minimum(missed / np.maximum(own, 1e-300), np.sqrt(missed / np.maximum(others, 1e-300)))
    reads, worst = sparse.coo_array(jacobian), np.full(len(x), 1e-100)
    np.maximum.at(worst, reads.col, bends[reads.row] * (reads.data != 0))
    linear = np.abs(move) / worst
    scales = np.where(wider, np.clip(linear, guess, proposed), proposed)
    is_oversized = narrower & (guess > OVERSIZED * linear)
    scales = np.where(narrower & ~is_oversized, guess, scales)
    scales[problem.coupling_places[1]] = guess[problem.coupling_places[1]]
    return initial.with_couplings_fitted(problem, scales, jacobian)


def _values(point: Point) -> Array:
    return np.append(point.constraints, point.objective)
