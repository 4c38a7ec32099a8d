"""A job's constraints, linear rows and bounds, entry by entry, and how a design stands against them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from scipy import sparse

from levelwise.formulation.problem import Problem
from levelwise.formulation.units import Conversion, as_meant, conversion
from levelwise.model.result import Design, Result
from levelwise.numerics.arrays import Array
from levelwise_app.views.quantities import units_of

Kind = Literal["constraints", "linear", "bounds"]
Entries = list[float | None]


class LimitReply(BaseModel):
    """A list has a number for each entry, or one for all. Null is no limit."""

    kind: Kind
    name: str = Field(description="A linear row's is `linear[k]`.")
    size: int
    units: str | None = Field(description="Of `lower`, `upper` and `margin`: those in which the limit was written.")
    scale: float = Field(description="In the units of what it limits, a limit is `scale * limit + offset`.")
    offset: float
    lower: Entries
    upper: Entries
    fixed: list[bool] = Field(description="A variable's entries outside its `indices`. They have no bounds.")
    margin: float | None = Field(description="The least over its entries; negative beyond the limit.")
    met: bool | None = Field(description="Null, like `margin`, without a design that has its values.")


class LimitList(BaseModel):
    limits: list[LimitReply]


@dataclass(frozen=True)
class Limit:
    """In the units in which it was written, and infinite for an entry that has none."""

    kind: Kind
    name: str
    units: str | None
    lower: Array
    upper: Array
    fixed: Array
    to_own_units: Conversion = field(default_factory=Conversion)
    row: int = 0
    """Its place under `linear`."""
    terms: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    """Of a linear row: each unknown's entries that have a factor, and those factors."""

    def factors(self, problem: Problem) -> dict[str, Array]:
        """The same, for every entry."""
        sizes = {name: problem.unknowns[name].stop - problem.unknowns[name].start for name in self.terms}
        return {name: np.bincount(at, factors, sizes[name]) for name, (at, factors) in self.terms.items()}

    def values(self, point: Result | Design | None) -> Array | None:
        # Without a violation it was not analysed in full, and any outputs rest on guessed couplings.
        if point is None or (point.violation is None and self.kind != "bounds"):
            return None
        if self.kind == "linear":
            if not self.terms.keys() <= point.variables.keys():
                return None
            parts = (factors @ [point.variables[name][k] for k in at] for name, (at, factors) in self.terms.items())
            return np.array([sum(parts, 0.0)])
        found = (point.variables if self.kind == "bounds" else point.variables | point.outputs).get(self.name)
        return None if found is None else self.to_own_units.inverse(np.array(found))

    def margins(self, values: Array) -> Array:
        return np.minimum(values - self.lower, self.upper - values)

    def slack(self, problem: Problem, point: Result | Design) -> float:
        """How far an entry may lie beyond it, and still count as on it."""
        error = point.precision.get(self.name, 0) if isinstance(point, Result) else 0
        return (problem.job.options.feasibility_tolerance + error) / abs(self.to_own_units.scale)

    def is_met(self, problem: Problem, point: Result | Design, margin: float) -> bool:
        """The engine's own finding stands, as it knows how rough the outputs are."""
        is_feasible = point.feasible if isinstance(point, Design) else point.multipliers is not None
        return is_feasible or margin >= -self.slack(problem, point)

    def reply(self, problem: Problem, point: Result | Design | None) -> LimitReply:
        values = self.values(point)
        least = np.inf if values is None else float(self.margins(values).min())
        return LimitReply.model_construct(
            kind=self.kind,
            name=self.name,
            size=len(self.lower),
            units=self.units,
            scale=self.to_own_units.scale,
            offset=self.to_own_units.offset,
            lower=listed(self.lower),
            upper=listed(self.upper),
            fixed=_once_if_alike(self.fixed).tolist(),
            margin=least if np.isfinite(least) else None,
            met=self.is_met(problem, point, least) if point and values is not None else None,
        )


def limits_of(problem: Problem) -> list[Limit]:
    return [*_constraints(problem), *_linear_rows(problem), *_bounds(problem)]


def listed(vector: Array) -> Entries:
    """As a job would state it."""
    vector = _once_if_alike(vector)
    return np.where(np.isfinite(vector), vector, np.array(None)).tolist()


def _once_if_alike(vector: Array) -> Array:
    return vector[:1] if (vector == vector[0]).all() else vector


def _constraints(problem: Problem) -> Iterator[Limit]:
    units = units_of(problem)
    for name, limited in problem.constraints.items():
        written = problem.job.constraints[name].units
        convert = conversion(as_meant(written, [units.get(name)]), units.get(name))
        lower, upper = np.full(limited.size, -np.inf), np.full(limited.size, np.inf)
        sides = np.sort([_as_written(side, convert) for side in (limited.lower, limited.upper)], axis=0)
        lower[limited.entries], upper[limited.entries] = sides
        yield Limit(
            "constraints", name, written or units.get(name), lower, upper, np.zeros(limited.size, bool), convert
        )


def _as_written(limits: Array, convert: Conversion) -> Array:
    """Converting there and back spoils the last digits."""
    if convert == Conversion():
        return limits
    distinct, places = np.unique(convert.inverse(limits), return_inverse=True)
    return np.array([float(f"{limit:.13g}") for limit in distinct])[places]


def _linear_rows(problem: Problem) -> Iterator[Limit]:
    rows, free = problem.linear, np.zeros(1, bool)
    matrix = sparse.csr_array(rows.matrix)
    for k, stated in enumerate(problem.job.linear):
        columns, factors = (part[matrix.indptr[k] : matrix.indptr[k + 1]] for part in (matrix.indices, matrix.data))
        terms = {}
        for name in stated.terms:
            place = problem.unknowns[name]
            if (own := (place.start <= columns) & (columns < place.stop)).any():
                terms[name] = columns[own] - place.start, factors[own]
        yield Limit("linear", f"linear[{k}]", None, rows.lower[[k]], rows.upper[[k]], free, row=k, terms=terms)


def _bounds(problem: Problem) -> Iterator[Limit]:
    for name, place in problem.unknowns.items():
        fixed = np.zeros(place.stop - place.start, bool)
        if free := name in problem.job.variables and problem.job.variables[name].indices:
            fixed[:] = True
            fixed[free] = False
        lower, upper = np.where(fixed, -np.inf, problem.lower[place]), np.where(fixed, np.inf, problem.upper[place])
        if fixed.any() or np.isfinite([lower, upper]).any():
            yield Limit("bounds", name, problem.units.get(name), lower, upper, fixed)
