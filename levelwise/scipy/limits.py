"""SciPy's forms of bounds and constraints, as the parts of a job."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from levelwise.errors import JobError
from levelwise.model.result import Multipliers
from levelwise.numerics.arrays import Array
from levelwise.scipy.functions import FunctionOfX

# A job spells its linear rows out in full. A larger matrix is called as a function, and so stays sparse.
MOST_LINEAR_ENTRIES = 1_000_000


def bound_arrays(bounds: Any, size: int) -> tuple[Array, Array]:
    if isinstance(bounds, Bounds):
        return _sides(bounds.lb, bounds.ub, size, "bounds")
    try:
        lower, upper = zip(*(list(() if bounds is None else bounds) or [(None, None)]), strict=True)
    except (TypeError, ValueError):
        raise JobError("bounds: expected a Bounds, or a (lower, upper) pair for each variable") from None
    return _sides(lower, upper, size, "bounds")


class Constraints:
    def __init__(self, constraints: Any, start: Array) -> None:
        self.functions: list[FunctionOfX] = []
        self.limits: dict[str, dict[str, Array]] = {}
        self.linear: list[dict[str, Any]] = []
        self._start = start
        self._places: list[str | slice] = []
        alone = isinstance(constraints, Mapping | LinearConstraint | NonlinearConstraint)
        for index, constraint in enumerate([constraints] if alone else () if constraints is None else constraints):
            name = f"constraints[{index}]"
            if isinstance(constraint, Mapping):
                constraint = _from_dictionary(constraint, name)
            if not isinstance(constraint, LinearConstraint | NonlinearConstraint):
                raise JobError(f"{name}: expected a dictionary, a LinearConstraint or a NonlinearConstraint")
            if np.any(constraint.keep_feasible):
                warnings.warn(f"{name}: only bounds are kept feasible", OptimizeWarning, stacklevel=4)
            add = self._add_linear if isinstance(constraint, LinearConstraint) else self._add_function
            add(constraint, name)

    def multipliers(self, found: Multipliers) -> list[Array]:
        """An array for each constraint, in the order given."""
        return [
            np.array(found["linear"][place] if isinstance(place, slice) else found["constraints"].get(place, []))
            for place in self._places
        ]

    def _add_function(self, constraint: NonlinearConstraint, name: str) -> None:
        jac, hess = (given if callable(given) else None for given in (constraint.jac, constraint.hess))
        function = FunctionOfX(name, self._start, constraint.fun, jac, hess)
        self._places.append(name)
        if function.size:
            lower, upper = _sides(constraint.lb, constraint.ub, function.size, name)
            self.functions.append(function)
            self.limits[name] = {"lower": lower, "upper": upper}

    def _add_linear(self, constraint: LinearConstraint, name: str) -> None:
        matrix, size = sparse.csr_array(constraint.A), len(self._start)
        if matrix.shape[1] != size:
            raise JobError(f"{name}: the matrix has {matrix.shape[1]} columns, but x0 has {size} entries")
        if matrix.shape[0] * size > MOST_LINEAR_ENTRIES:
            flat = sparse.csr_array((size, size))
            as_function = NonlinearConstraint(
                matrix.dot, constraint.lb, constraint.ub, lambda x: matrix, lambda x, v: flat
            )
            self._add_function(as_function, name)
            return
        self._places.append(slice(len(self.linear), len(self.linear) + matrix.shape[0]))
        rows = zip(matrix.toarray(), *_sides(constraint.lb, constraint.ub, matrix.shape[0], name), strict=True)
        self.linear += [{"terms": {"x": row}, "lower": lower, "upper": upper} for row, lower, upper in rows]


def _from_dictionary(constraint: Mapping[str, Any], name: str) -> NonlinearConstraint:
    kind, fun, jac = str(constraint.get("type")).lower(), constraint.get("fun"), constraint.get("jac")
    if kind not in ("eq", "ineq"):
        raise JobError(f"{name}: 'type' must be 'eq' or 'ineq', not {constraint.get('type')!r}")
    if not callable(fun):
        raise JobError(f"{name}: 'fun' must be a function")
    args = constraint.get("args", ())
    slopes = (lambda x: jac(x, *args)) if callable(jac) else "2-point"
    return NonlinearConstraint(lambda x: fun(x, *args), 0, 0 if kind == "eq" else np.inf, slopes)


def _sides(lower: Any, upper: Any, size: int, name: str) -> tuple[Array, Array]:
    def side(given: Any, missing: float) -> Array:
        entries = given if isinstance(given, list | tuple) else np.ravel(given)
        numbers = np.array([missing if entry is None else np.asarray(entry).item() for entry in entries], dtype=float)
        if len(numbers) not in (1, size):
            raise JobError(f"{name}: {len(numbers)} limits were given for {size} values")
        return np.broadcast_to(numbers, size)

    lower, upper = side(lower, -np.inf), side(upper, np.inf)
    if not (lower <= upper).all():
        entry = np.flatnonzero(~(lower <= upper))[0]
        raise JobError(f"{name}: lower {lower[entry]:g} is not below upper {upper[entry]:g} at entry {entry}")
    return lower, upper
