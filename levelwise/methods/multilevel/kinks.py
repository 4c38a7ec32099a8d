"""Where the objective has a kink, no quadratic fits it. Kiwiel's proximal bundle method takes over from there.

The objective's model is the highest of its tangent planes (Mathematical Programming 46, 1990).
"""

from collections.abc import Generator

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.certificate import certify
from levelwise.methods.multilevel import diagnosis
from levelwise.methods.multilevel.parameters import FAIR_RATIO, KINK_PROBE, PATIENCE, WORTHLESS
from levelwise.methods.multilevel.state import State
from levelwise.methods.steps import Iterate, Verdict
from levelwise.numerics.arrays import Array, dense, excess, largest
from levelwise.numerics.optimality import Contact, Stationarity, stationarity
from levelwise.numerics.qp import Polyhedron, QpSolution, solve_qp


def descend(state: State) -> Generator[Iterate, None, Verdict]:
    """From the best point so far if that is feasible. Every discipline is called at every trial point."""
    evaluator, best, options = state.evaluator, state.evaluator.best, state.problem.job.options
    assert best is not None
    centre = evaluator.point(best.x if best.violation <= options.feasibility_tolerance else state.x, derivatives=True)
    if centre is None:
        return diagnosis.stalled(state)
    bundle, idle, least_gain = Bundle(state, centre), 0, WORTHLESS * options.optimality_tolerance * state.kkt.level
    while idle < 2 * PATIENCE and (plan := bundle.plan()):
        if (known := bundle.stationarity(plan)) and (verdict := certify(evaluator.accuracy, bundle.centre, known)):
            return diagnosis.jump() if bundle.rests_on_a_jump(evaluator, plan) else verdict
        evaluator.begin_iteration()
        if (trial := evaluator.point(bundle.centre.x + plan.x[:-1] * state.scales, derivatives=True)) is None:
            bundle.weight, idle = 4 * bundle.weight, idle + 1
            continue
        bundle.learn(plan, trial)
        has_moved = abs(bundle.centre.objective - centre.objective) > least_gain
        centre, idle = (bundle.centre, 0) if has_moved else (centre, idle + 1)
        yield Iterate(trial.x, trial is bundle.centre, trial.objective, trial.constraints, 1 / bundle.weight)
    return diagnosis.stalled(state)


class Bundle:
    """Points with gradients around a centre. The objective is in units of its first slope, and the rest is scaled."""

    def __init__(self, state: State, centre: Point) -> None:
        self._problem, self._scales, self._row_scales = state.problem, state.scales, state.merit.row_scales[:-1]
        self.centre, self._points = centre, [centre]
        self._slope = max(largest(centre.gradient * state.scales), state.kkt.level)
        self.weight, self._penalty, self._length = 1.0, 0.0, 1.0

    def plan(self) -> QpSolution | None:
        """The step and then the model's change; multipliers of the planes and then of the rows."""
        problem, centre, unit = self._problem, self.centre, self._length
        planes, gaps = self._planes()
        normals = dense(centre.jacobian) * self._row_scales[:, None] * self._scales
        row_lower, row_upper = ((side - centre.constraints) * self._row_scales for side in self._limits)
        # In units of the last step, so that the solver's tolerance is relative to it.
        region = Polyhedron(
            np.append((problem.lower - centre.x) / self._scales, -np.inf) / unit,
            np.append((problem.upper - centre.x) / self._scales, np.inf) / unit,
            np.block([[-planes, np.ones((len(gaps), 1))], [normals, np.zeros((len(normals), 1))]]),
            np.append(-gaps, row_lower) / unit,
            np.append(np.inf + gaps, row_upper) / unit,
        )
        stiffness, last = self.weight * unit, np.arange(problem.size + 1) == problem.size
        if (found := solve_qp(np.diag(np.where(last, 1e-3, 1)), last / stiffness, region, 1e-7)) is None:
            if len(self._points) == 1:
                return None
            # Planes that are all but parallel can defeat the solver.
            self._points.pop(int(gaps.argmax()) if gaps.any() else int(self._points[0] is centre))
            return self.plan()
        total = found.row_multipliers[: len(gaps)].sum()
        return QpSolution(unit * found.x, found.row_multipliers / total, found.bound_multipliers) if total > 0 else None

    def stationarity(self, plan: QpSolution) -> Stationarity | None:
        """The KKT residual of a mean of the gradients of planes that all pass near the centre."""
        problem, centre, options = self._problem, self.centre, self._problem.job.options
        planes, gaps = self._planes()
        shares, tolerance = plan.row_multipliers[: len(gaps)], options.optimality_tolerance
        if centre.violation > options.feasibility_tolerance or shares @ gaps > FAIR_RATIO * tolerance:
            return None
        rows = Contact.of(centre.constraints, *self._limits, options.feasibility_tolerance)
        bounds = Contact.of(centre.x, problem.lower, problem.upper, tolerance * self._scales)
        mean = shares @ planes * self._slope / self._scales
        return stationarity(mean, centre.jacobian, rows, bounds, self._scales, self._slope)

    def rests_on_a_jump(self, evaluator: Evaluator, plan: QpSolution) -> bool:
        """A difference across a jump looks like a kink's steep side, but a short move rises as far as a long one."""
        planes, _ = self._planes()
        steepest = max(planes[plan.row_multipliers[: len(planes)] > 0], key=largest)
        if not steepest.any():
            return False
        move = steepest / largest(steepest) * self._scales
        beside = [evaluator.point(self.centre.x + length * move) for length in (KINK_PROBE, KINK_PROBE / 10)]
        rises = [point.objective - self.centre.objective if point else 0.0 for point in beside]
        return bool(
            rises[1] > max(0.5 * rises[0], self._problem.job.options.optimality_tolerance * abs(self.centre.objective))
        )

    def learn(self, plan: QpSolution, trial: Point) -> None:
        """The trial joins the bundle, and becomes its centre if it gains a fair share of what was predicted."""
        count, step = len(self._points), plan.x[:-1]
        self._penalty = max(2 * largest(plan.row_multipliers[count:]), 0.5 * self._penalty)
        before, after = self._violation(self.centre), self._violation(trial)
        predicted = max(self._penalty * before - plan.x[-1], 1e-300)
        gain = (self.centre.objective - trial.objective) / self._slope + self._penalty * (before - after)
        is_recent = np.arange(count) >= count - self._problem.size - 2
        kept = [p for k, p in enumerate(self._points) if plan.row_multipliers[k] or is_recent[k] or p is self.centre]
        self._points, self._length = [*kept, trial], max(largest(step), 1e-9)
        # The weight that would have made the step the best along its line.
        fitting = 2 * (1 - gain / predicted)
        if gain > FAIR_RATIO * predicted:
            self.centre, self.weight = trial, self.weight * float(np.clip(fitting, 0.25, 2))
        elif self._planes()[1][-1] > FAIR_RATIO * predicted:
            self.weight *= float(np.clip(fitting, 1, 2))

    @property
    def _limits(self) -> tuple[Array, Array]:
        return self._problem.row_lower, self._problem.row_upper

    def _violation(self, point: Point) -> float:
        return float(np.abs(excess(point.constraints, *self._limits)) @ self._row_scales)

    def _planes(self) -> tuple[Array, Array]:
        """Their gradients, and how far below the centre they pass. A remote one counts as lower, against concavity."""
        planes = np.array([point.gradient for point in self._points]) * self._scales / self._slope
        ways = (self.centre.x - np.array([point.x for point in self._points])) / self._scales
        rises = (self.centre.objective - np.array([point.objective for point in self._points])) / self._slope
        return planes, np.maximum(np.abs(rises - (planes * ways).sum(axis=1)), 1e-2 * (ways * ways).sum(axis=1))
