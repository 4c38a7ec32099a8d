"""The whole problem as its disciplines' models see it, in scaled unknowns and rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from levelwise.evaluation.accuracy import Accuracy
from levelwise.evaluation.derived import Derived
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.models.composition import Composition
from levelwise.methods.multilevel.models.interface import LocalModel
from levelwise.numerics.arrays import Array, Matrix, dense, entries
from levelwise.numerics.quadratics import Quadratics
from levelwise.numerics.restoration import Limits

# Up to this many unknowns and rows, dense arithmetic is the quicker however empty the matrices are.
MOST_DENSE_UNKNOWNS, MOST_DENSE_ROWS = 160, 600
# Beyond that it is from this fill on. Its cost is cubic, so the fill must also grow by this much for each unknown.
DENSE_FILL, DENSE_FILL_PER_UNKNOWN = 0.03, 5e-5

Expansion = Callable[[Array], Quadratics]
"""From a point, to the rows and the objective as functions of a step from there, in the user's units."""
Carrier = Callable[[Derived, Sequence[Array]], Array]


def is_small(problem: Problem) -> bool:
    return problem.size <= MOST_DENSE_UNKNOWNS and len(problem.row_lower) <= MOST_DENSE_ROWS


@dataclass(frozen=True)
class LocalProblem:
    """The models about x, as functions of a scaled step. The rows come first and the objective last."""

    problem: Problem
    x: Array
    scales: Array
    row_scales: Array
    model: Quadratics
    margins: Array | float = 0.0
    """By which each row may pass its limits, in the user's units."""
    expansion: Expansion | None = None
    """Where formulas are composed with the models, `model` is only their Taylor polynomial. This gives another."""
    within: Limits | None = None
    """Limits of the step, besides the bounds."""

    def moved(self, step: Array) -> "LocalProblem":
        """About the end of this step, where its formulas are exact again."""
        assert self.expansion is not None
        x = self.point(step)
        return replace(self, x=x, model=self.expansion(x).rescaled(self.row_scales, self.scales))

    def near(self, step: Array) -> "LocalProblem":
        """With steps counted from here still, but a model that holds best near this one."""
        return replace(self, model=self.moved(step).model.moved(-step)) if self.expansion else self

    @cached_property
    def constraints(self) -> Quadratics:
        return self.model.leading(len(self.row_scales) - 1)

    @cached_property
    def rows(self) -> Limits:
        """The limits of the rows' changes."""
        row_scales, values = self.row_scales[:-1], self.model.values[:-1]
        lower, upper = self.problem.row_lower - self.margins, self.problem.row_upper + self.margins
        return Limits(lower * row_scales - values, upper * row_scales - values)

    @cached_property
    def gradient(self) -> Array:
        """The objective's, in the user's units."""
        return dense(self.model.jacobian[-1:])[0] / (self.scales * self.row_scales[-1])

    @property
    def objective(self) -> float:
        return float(self.model.values[-1] / self.row_scales[-1])

    def box(self, radius: Array | float, centre: Array | float = 0.0) -> Limits:
        lower, upper = (self.problem.lower - self.x) / self.scales, (self.problem.upper - self.x) / self.scales
        if self.within:
            lower, upper = np.maximum(lower, self.within.lower), np.minimum(upper, self.within.upper)
        return Limits(np.maximum(lower, centre - radius), np.minimum(upper, centre + radius))

    def point(self, step: Array) -> Array:
        """A step that ends within rounding of a bound ends on it."""
        x, lower, upper = self.x + step * self.scales, self.problem.lower, self.problem.upper
        near = 1e-9 * np.abs(step * self.scales) + 1e-15 * np.abs(x) + 1e-13 * self.scales
        return np.where(x - lower <= near, lower, np.where(upper - x <= near, upper, x))


def levels(problem: Problem, model: Quadratics, x: Array) -> Array:
    """The magnitude of what each function is made of at x: its value, its nearer limit, and its terms."""
    limits = np.minimum(np.abs(problem.row_lower), np.abs(problem.row_upper))
    limits = np.append(np.where(np.isfinite(limits), limits, 0), 0)
    return np.abs(model.values) + limits + abs(model.jacobian) @ np.abs(x)


class Surrogate:
    def __init__(self, problem: Problem, accuracy: Accuracy, models: list[LocalModel]) -> None:
        """A model for each block, in their order. Between descents, one may be replaced in that list."""
        self.problem, self.accuracy, self.models = problem, accuracy, models
        self.firsts = np.cumsum([0, *(len(model.used) for model in self.models)])
        rows, shares, weights = [], [np.zeros(0, int)], [np.zeros(0)]
        for model, first in zip(self.models, self.firsts, strict=False):
            rows.append(first + np.searchsorted(model.used, model.block.row_outputs))
            if model.block.weights is not None:
                shares.append(first + np.flatnonzero(model.block.weights[model.used]))
                weights.append(model.block.weights[model.block.weights != 0])
        # After the outputs come the linear rows, then the formula rows, and last the objective's formula.
        linear, formulas = np.split(
            self.firsts[-1] + np.arange(len(problem.linear.lower) + len(problem.arithmetic.lower) + 1),
            [len(problem.linear.lower)],
        )
        has_share = problem.arithmetic.objective is not None
        self._order = np.concatenate([*rows, formulas[:-1], linear, *shares, formulas[-1:][:has_share]])
        self._shares = np.concatenate([*weights, np.ones(int(has_share))])
        self._composition = None if problem.arithmetic.is_empty else Composition(problem)
        self._centre, self._scales = problem.start, np.ones(problem.size)
        """Where errors and weights are carried through the formulas."""
        self._derived: tuple[list[object], Derived] | None = None
        self._sound: Quadratics | None = None
        self._pieces: dict[LocalModel, tuple[Quadratics, Array, Quadratics]] = {}

    @cached_property
    def is_dense(self) -> bool:
        """Chosen by the fill of the first Jacobian, or of the square Hessian if that is larger."""
        if is_small(self.problem):
            return True
        filled = entries(self.problem.linear.matrix) + sum(entries(model.anchor.jacobian) for model in self.models)
        size, rows = self.problem.size, len(self.problem.row_lower)
        return filled >= max(DENSE_FILL, DENSE_FILL_PER_UNKNOWN * size) * size * max(size, rows)

    @cached_property
    def _linear(self) -> Matrix:
        return dense(self.problem.linear.matrix) if self.is_dense else self.problem.linear.matrix

    @cached_property
    def _couplings(self) -> Matrix:
        places, shape = self.problem.coupling_places, (len(self.problem.row_lower) + 1, self.problem.size)
        couplings = sparse.csr_array((np.ones(len(places[0])), places), shape)
        return dense(couplings) if self.is_dense else couplings

    def centre_at(self, x: Array, scales: Array) -> bool:
        """True if that has changed any model."""
        self._sound = self._sound if x is self._centre else None
        self._centre, self._scales = x, scales
        return sum(model.centre_at(x, scales) for model in self.models) > 0

    def about(self, x: Array, instead: Mapping[LocalModel, Quadratics] | None = None) -> Quadratics:
        """The rows and the objective, in the user's units, as functions of a step from x."""
        return self._composed(x, self._pieces_at(x, instead))

    def expansion(self, x: Array, instead: Mapping[LocalModel, Quadratics] | None = None) -> Expansion | None:
        """By the models as they are now. None if `about` is already exact for them."""
        if self._composition is None or self.problem.arithmetic.is_linear:
            return None
        pieces = self._pieces_at(x, instead)
        return lambda point: self._composed(point, [piece.moved(point - x) for piece in pieces])

    def _pieces_at(self, x: Array, instead: Mapping[LocalModel, Quadratics] | None) -> list[Quadratics]:
        return [self._piece(model, x, (instead or {}).get(model, model.quadratics)) for model in self.models]

    def _composed(self, x: Array, pieces: list[Quadratics]) -> Quadratics:
        linear = Quadratics.linear(self._linear @ x, self._linear)
        outputs = Quadratics.joined([*pieces, linear, *self._formulas(x, pieces)])
        whole = outputs.chosen(self._order).summed_from(len(self.problem.row_lower), self._shares)
        return replace(whole, values=whole.values - self._couplings @ x, jacobian=whole.jacobian - self._couplings)

    def refreshed(self, local: LocalProblem, instead: Mapping[LocalModel, Quadratics] | None = None) -> LocalProblem:
        """After the models have changed."""
        model = self.about(local.x, instead).rescaled(local.row_scales, local.scales)
        return replace(local, model=model, expansion=self.expansion(local.x, instead))

    def by_output(self, by_row: Array) -> list[Array]:
        """Sums, for each discipline's outputs, a figure given for each row and for the objective."""
        spread = np.concatenate([by_row[:-1], by_row[-1] * np.abs(self._shares)])
        *direct, _ = np.split(np.bincount(self._order, spread, self.firsts[-1]), self.firsts[1:])
        if self._composition is None:
            return direct
        weights = self.derived().weights(np.append(by_row[self.problem.formula_rows], by_row[-1]))
        return [one + other for one, other in zip(direct, self._composition.by_model(weights), strict=True)]

    def by_model(self, by_row: Array) -> dict[LocalModel, Array]:
        return dict(zip(self.models, self.by_output(by_row), strict=True))

    def by_row(self, by_output: list[Array], through: Carrier = Derived.errors) -> Array:
        """The reverse of `by_output`: an error of each row and of the objective, from one of each output."""
        return self._by_row(by_output, through, np.abs(self._shares))

    def changes(self, by_output: list[Array]) -> Array:
        """Of each row and of the objective, if the outputs have just changed by so much."""
        return self._by_row(by_output, Derived.changes, self._shares)

    def derived(self, x: Array | None = None) -> Derived:
        """The formulas by the models, at x or else at the centre."""
        assert self._composition is not None
        x = self._centre if x is None else x
        key: list[object] = [x, *(model.quadratics for model in self.models)]
        if self._derived is None or any(a is not b for a, b in zip(key, self._derived[0], strict=True)):
            values = [self._piece(model, x, model.quadratics).values for model in self.models]
            self._derived = key, self._composition.at(x, values)
        return self._derived[1]

    def hidden_terms(self) -> Callable[[Array], Array | float]:
        """From multipliers, to the size of the derivatives by each unknown that may cancel within the formulas."""
        if (composition := self._composition) is None:
            return lambda multipliers: 0.0
        derived, pieces = self.derived(), self._pieces_at(self._centre, None)

        def terms(multipliers: Array) -> Array | float:
            weights = derived.weights(np.abs(np.append(multipliers[self.problem.formula_rows], multipliers[-1])))
            return sum(
                own @ abs(piece.jacobian) for own, piece in zip(composition.by_model(weights), pieces, strict=True)
            )

        return terms

    def linearized(self, point: Point, random: np.random.Generator | None = None) -> Point:
        """With the models' Jacobians there or, given `random`, with a draw of how far those may be off."""
        measurements = []
        for model, measured in zip(self.models, point.measurements, strict=True):
            step = point.x[model.block.columns] - model.anchor.x
            jacobian = model.jacobian_draw(random, self._scales) if random else model.quadratics.jacobian_at(step)
            placing = sparse.eye_array(model.block.output_size, format="csc")[:, model.used]
            measurements.append(replace(measured, output_jacobian=placing @ jacobian))
        return replace(point, measurements=measurements)

    def failure_at(self, x: Array) -> str | None:
        """Words on a formula that is not finite there, by the models."""
        return self.derived(x).failure if self._composition else None

    def extents(self, x: Array) -> Array:
        """How far from x the models have tried each unknown."""
        extents = np.zeros(len(x))
        for model in self.models:
            extents[model.block.columns] = np.maximum(extents[model.block.columns], model.extents(x))
        return extents

    def precisions(self) -> Array:
        """Of each row and of the objective; zero where it is not rough."""
        return self.by_row([model.precision for model in self.models], Derived.precisions)

    def value_errors(self) -> Array:
        """How far the latest values of each row and of the objective may be off."""
        return self.by_row([model.value_error(model.latest) for model in self.models], Derived.value_errors)

    def jacobian_errors(self) -> Array:
        """How far the gradients of each row and of the objective may be off, per unit of the unknowns' scales."""
        return self.by_row(
            [np.zeros(len(m.used)) if m.anchor.error_bound is None else m.anchor.error_bound for m in self.models]
        )

    def _by_row(self, by_output: list[Array], through: Carrier, shares: Array) -> Array:
        formulas = [through(self.derived(), self._composition.by_block(by_output))] if self._composition else []
        spread = np.concatenate([*by_output, np.zeros(len(self.problem.linear.lower)), *formulas])[self._order]
        count = len(self.problem.row_lower)
        return np.append(spread[:count], spread[count:] @ shares)

    def _formulas(self, x: Array, pieces: list[Quadratics]) -> list[Quadratics]:
        if self._composition is None:
            return []
        found = self._composition.expansion(x, self._scales, pieces, self._linear)
        if x is not self._centre:
            return [found]
        # A revised estimate may leave a formula's domain. Until a call there settles it, the earlier one stands.
        self._sound = found if self._sound is None or np.isfinite(found.values).all() else self._sound
        return [self._sound]

    def _piece(self, model: LocalModel, x: Array, quadratics: Quadratics) -> Quadratics:
        source, centre, piece = self._pieces.get(model, (None, None, None))
        if piece is None or source is not quadratics or centre is not x:
            columns = model.block.columns
            piece = quadratics.moved(x[columns] - model.anchor.x).stored(self.is_dense).widened(columns, len(x))
            if (x[columns] == model.latest.x).all():
                piece = replace(piece, values=model.latest.values)
            self._pieces[model] = quadratics, x, piece
        return piece
