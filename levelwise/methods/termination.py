"""How the four published methods end: their KKT test, and the verdicts `converged`, `unbounded` and `stalled`."""

import numpy as np

from levelwise.errors import MOST_NAMES_LISTED
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.scales import least_scales, typical_scales
from levelwise.formulation.problem import Problem
from levelwise.methods import audit
from levelwise.methods.certificate import certify
from levelwise.methods.steps import Run, Verdict
from levelwise.numerics.arrays import Array, largest
from levelwise.numerics.optimality import Stationarity

# In scales: long enough to rise above a differenced gradient's error, and short enough to be local.
PROBE_LENGTH = 1e-4
# An unknown that has grown by this factor has left every digit of its start behind.
RUNAWAY = 1e15
# Unless the objective has fallen to minus this many times its first size, it may be nearing a limit.
LEAST_REDUCTION = 10.0
# Curvature counts within this many scales. Beyond, it may be that of a steep stretch passed on the way.
NEIGHBOURHOOD = 0.1
# Over a shorter move, in scales, a gradient's change may be noise.
SHORTEST_MOVE = 1e-6
# How far curvature may loosen the test where the gradient does not vanish: one stiff unknown must not hide the rest.
EXACT_LOOSENING, DIFFERENCE_LOOSENING = 10.0, 100.0
# Differences hold about eight digits, so the constraints' terms may cancel in at most half of them.
MOST_CANCELLATION = 1e4


def formula_refusal(problem: Problem) -> str | None:
    """Each of these methods takes a row, or a term of the objective, to be one discipline's own."""
    if problem.arithmetic.is_empty:
        return None
    return (
        f"'{problem.job.method}' takes no fit, no worst case over scenarios, and no formula as a limit or "
        "in the objective; use 'multilevel'"
    )


def failed_derivatives(evaluator: Evaluator) -> Verdict:
    name, words = evaluator.failures[-1]
    return Verdict("failed", f"Discipline '{name}' failed at the start, so choose another start: {words}")


class Termination:
    def __init__(self, evaluator: Evaluator, start: Point) -> None:
        self._evaluator, self._start, self._least_scales = evaluator, start, least_scales(start)
        self._problem, self._options = start.problem, start.problem.job.options
        self._differenced = [block.name for block in self._problem.blocks if not block.description.jacobian]
        self._slope = self._steepest = 0.0
        self._steepest_by_unknown = np.zeros(len(start.x))
        self._curvatures: list[tuple[Array, float]] = []
        self._last: tuple[Array, Array] | None = None
        self._doubts_scales = False

    def scales(self, x: Array) -> Array:
        return typical_scales(x, self._problem.lower, self._problem.upper, self._least_scales)

    def observe(self, x: Array, gradient: Array) -> None:
        """Learns the objective's curvature from its gradient, or its projected gradient, at one more iterate."""
        scales = self.scales(x)
        if self._last is not None:
            if (distance := largest((x - self._last[0]) / scales)) < SHORTEST_MOVE:
                return
            curvatures = [*self._curvatures, (self._last[0], largest((gradient - self._last[1]) * scales) / distance)]
            self._curvatures = [seen for seen in curvatures if largest((x - seen[0]) / scales) <= NEIGHBOURHOOD]
        self._last = x, gradient

    def stationarity(self, point: Point) -> Stationarity:
        """`point` needs derivatives only if the job has an objective."""
        if not self._problem.has_objective:
            return Stationarity(0.0, np.zeros(len(point.constraints)), np.zeros(len(point.x)))
        scales = self.scales(point.x)
        self._slope = largest(point.gradient * scales)
        self._steepest = max(self._steepest, self._slope)
        self._steepest_by_unknown = np.maximum(self._steepest_by_unknown, np.abs(point.gradient))
        return audit.stationarity_at(point, scales, scales, self._reference())

    def is_level(self, x: Array, projected_gradient: Array) -> bool:
        """Whether a projected gradient may pass, going by the whole gradient as last seen."""
        reference = max(self._reference(), self._typical_slope())
        return largest(projected_gradient * self.scales(x)) <= self._options.optimality_tolerance * reference

    def is_feasible(self, point: Point) -> bool:
        return point.violation <= self._options.feasibility_tolerance

    def claim(self, point: Point, known: Stationarity) -> Verdict | None:
        """`converged`, if both tolerances hold and the point cannot be improved all the same."""
        verdict = certify(self._evaluator.accuracy, point, known) if self.is_feasible(point) else None
        if verdict is None or self._rests_on_noise(point, known):
            return None
        self._doubts_scales = self._problem.has_objective and audit.is_improvable(
            self._evaluator, point, known, self.scales(point.x), self._steepest_by_unknown, self._start.objective
        )
        return None if self._doubts_scales else verdict

    def confirm(self, point: Point) -> Verdict | None:
        """As `claim`, measuring the point's derivatives if they are needed."""
        measured = self._evaluator.point(point.x, derivatives=self._problem.has_objective)
        return self.claim(measured, self.stationarity(measured)) if measured else None

    def confirm_afresh(self, point: Point) -> Verdict | None:
        """As `confirm`, measuring the curvature here if need be: a run that starts at its answer has seen none."""
        if (verdict := self.confirm(point)) or not self.is_feasible(point):
            return verdict
        if (here := self._evaluator.point(point.x, derivatives=True)) is None:
            return None
        curvature = self._probed_curvature(here)
        self._curvatures.append((here.x, curvature))
        self._steepest = max(self._steepest, curvature)
        return self.claim(here, self.stationarity(here))

    def runaway(self, point: Point) -> Verdict | None:
        growth = np.abs(point.x) / self.scales(self._start.x)
        if growth.max() < RUNAWAY:
            return None
        name = self._problem.unknown_label(index := int(growth.argmax()))
        advice = f"give it {'an upper' if point.x[index] > 0 else 'a lower'} bound."
        # So far out, rounding alone exceeds the feasibility tolerance.
        holds = point.violation <= self._options.feasibility_tolerance * growth.max()
        if holds and point.objective < -LEAST_REDUCTION * abs(self._start.objective):
            return Verdict("unbounded", f"The objective still improves at {name} = {point.x[index]:.1e}; {advice}")
        return Verdict("stalled", f"{name} grows without limit, and no answer is in sight; {advice}")

    def stalled(self, failures_before: int) -> Verdict:
        """Names the likeliest cause. Failures count from that one on."""
        names = {block.name for block in self._problem.blocks}
        if failures := [failure for failure in self._evaluator.failures[failures_before:] if failure[0] in names]:
            cause = "discipline '{}' fails wherever the next step leads, so bound that region off: {}".format(
                *failures[-1]
            )
        elif self._doubts_scales:
            cause = "the unknowns differ too much in scale, so give them bounds that show their ranges."
        elif self._differenced:
            listed = ", ".join(f"'{name}'" for name in self._differenced[:MOST_NAMES_LISTED])
            cause = f"noise or a kink spoils the differences of {listed}, so give a Jacobian, or use 'multilevel'."
        else:
            cause = (
                "look for noise, a kink or nearly dependent constraints, loosen the tolerances, or use 'multilevel'."
            )
        return Verdict("stalled", f"No step makes progress: {cause}")

    def reviewed(self, verdict: Verdict, point: Point) -> Run:
        return audit.reviewed(self._evaluator, verdict, point, self.scales(point.x), self._steepest_by_unknown)

    def _probed_curvature(self, point: Point) -> float:
        """Along the KKT residual. Zero if there is none, or the probe fails."""
        problem, scales = self._problem, self.scales(point.x)
        residual = audit.kkt_residual(point, self.stationarity(point)) * scales
        move = -PROBE_LENGTH * scales * residual / (largest(residual) or 1.0)
        near = np.clip(point.x + move, problem.lower, problem.upper)
        if not (distance := largest((near - point.x) / scales)):
            return 0.0
        shares = self._evaluator.derivatives([(block, near) for block in problem.blocks if block.weights is not None])
        if None in shares:
            return 0.0
        return largest((sum(share.gradient for share in shares if share) - point.gradient) * scales) / distance

    def _reference(self) -> float:
        """The slope to which the KKT residual is relative. Unless the whole gradient vanishes, it stays near that."""
        typical = self._typical_slope()
        if self._slope <= self._options.optimality_tolerance * typical:
            return typical
        loosening = DIFFERENCE_LOOSENING if self._differenced else EXACT_LOOSENING
        return max(self._slope, min(typical, self._slope * loosening))

    def _typical_slope(self) -> float:
        """What a vanishing gradient is compared with: its change over a move of one scale.

        The slope at the start would not do alone, since a far start would loosen the test.
        """
        curvature = max((curvature for _, curvature in self._curvatures), default=0.0)
        return min(self._steepest, curvature)

    def _rests_on_noise(self, point: Point, known: Stationarity) -> bool:
        """Huge multipliers can balance any gradient with the errors of redundant rows' differences."""
        if not self._differenced or not known.row_multipliers.any():
            return False
        terms = abs(point.jacobian).T @ np.abs(known.row_multipliers) * self.scales(point.x)
        return largest(terms) > MOST_CANCELLATION * self._reference()
