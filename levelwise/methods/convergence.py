"""The optimality test at a measured point."""

from levelwise.evaluation.differences import typical_sizes
from levelwise.evaluation.measurement import Point
from levelwise.numerics.optimality import Contact, Stationarity, stationarity

# A bound within this fraction of an unknown's scale is touched.
BOUND_CONTACT = 1e-9


def stationarity_at(point: Point, typical_slope: float) -> Stationarity:
    """`point` must have derivatives. See `stationarity` for `typical_slope`, which is per `typical_sizes`."""
    problem = point.problem
    sizes = typical_sizes(point.x, problem.lower, problem.upper)
    tolerance = problem.job.options.feasibility_tolerance
    rows = Contact.of(point.constraints, problem.row_lower, problem.row_upper, tolerance)
    bounds = Contact.of(point.x, problem.lower, problem.upper, BOUND_CONTACT * sizes)
    return stationarity(point.gradient, point.jacobian, rows, bounds, sizes, typical_slope)
