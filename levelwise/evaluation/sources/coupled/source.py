"""A group as one block: its values and Jacobian at any design, no more accurate than the step to it calls for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM
from levelwise.evaluation.derivatives.noise import ROUGH_NOISE
from levelwise.evaluation.derivatives.probing import run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.linearization import Singular
from levelwise.evaluation.sources.coupled.solver import End, Solution, Solver
from levelwise.evaluation.sources.coupled.sweep import ROUNDING
from levelwise.evaluation.sources.coupled.totals import Totals
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array, largest, row_maxima

# After a step of length s, values may be off by this times s², which is little beside what curvature adds. The Jacobian
# may be off by this times s, or by s² if that is less, as the next step may then be as short.
SHARE = 1e-2
# Where Jacobians are given, a sweep costs as much as they do, so this many times more error is borne to save one.
LEEWAY = 20.0
# No step counts as longer than this.
LONGEST_STEP = 0.3
# At a solution, the Jacobian is good to this share of the optimality tolerance.
FINAL_SHARE = 0.1


@dataclass(eq=False)
class _Design:
    """What is known at one. Its figures are relative to the scales, and are made more accurate when that is asked."""

    start: Array
    step: float
    """The distance to the nearest design that was known before."""
    solution: Solution | None = None
    outputs: Array | None = None
    """As they would be if the couplings agreed."""
    jacobian: Array | None = None
    accuracy: float = np.inf
    """Of the Jacobian."""
    failure: str | None = None
    """Why there are no outputs, or else no Jacobian."""


class Coupled(Source):
    """Every call goes through the job's own evaluator. The block's outputs end with the linear rows of the group."""

    def __init__(self, evaluator: Evaluator, group: Group, start: Array, is_strict: bool = False) -> None:
        self._evaluator, self._group, self._start = evaluator, group, start
        options = group.problem.job.options
        self._solver = Solver(evaluator, group, at_once=options.schedule == "parallel")
        self._totals = Totals(evaluator, group, self._solver.order, start)
        self._designs: dict[bytes, _Design] = {}
        self._leeway = 1.0 if self._totals.probed else LEEWAY
        self._final_accuracy = FINAL_SHARE * options.optimality_tolerance
        self._is_strict = is_strict
        self.has_diverged = False
        """Whether the couplings could not be made to agree at some design."""

    @property
    def is_rough(self) -> bool:
        """Then it has values only."""
        return self._totals.noise > ROUGH_NOISE

    def begin(self) -> bool:
        """Solves the start, and measures the members' noise there. False if that fails."""
        self._solve([(design := self._at(self._start[self._group.design]), SHARE * LONGEST_STEP)])
        if design.solution:
            self._totals.measure_noise(design.solution)
        return design.solution is not None

    def tighten(self) -> bool:
        """From now on every answer is as accurate as can be. False if it already was."""
        was_loose, self._is_strict = not self._is_strict, True
        return was_loose

    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        """The designs advance in step, so that their calls go out together."""
        if want is Want.PROBE and len(queries) > 1 and not self.is_rough:
            # The method differences the group, so the bases of its probes must be as strict as they are.
            self.tighten()
        designs = [self._at(x[block.columns]) for block, x in queries]
        if want is Want.PROBE or self._is_strict or self.is_rough:
            # A slow loop may be far from its root although its couplings agree within their noise.
            tolerance = None if self._is_strict and self.is_rough else 0.0
            self._solve([(design, tolerance) for design in dict.fromkeys(designs)])
        self._solve([(design, self._loosest(design)) for design in dict.fromkeys(designs) if not design.solution])
        for design in designs if want is Want.JACOBIAN and not self.is_rough else ():
            self._differentiate(design)
        return [self.known(block, x, want) for block, x in queries]

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        inputs = x[block.columns]
        if (design := self._designs.get(inputs.tobytes())) is None or design.outputs is None:
            return Answer(failure=design.failure if design else None)
        outputs = self._with_linear_rows(design.outputs, inputs)
        if want is not Want.JACOBIAN or design.jacobian is None:
            return Answer(Measurement(block, x, outputs), design.failure if want is Want.JACOBIAN else None)
        assert design.solution is not None
        jacobian = self._with_linear_rows(design.jacobian, np.eye(len(inputs)))
        magnitudes = block.largest_by_output(np.maximum(np.abs(outputs), row_maxima(jacobian * self._scales)))
        errors = [self._evaluator.accuracy[b].error(design.solution.measured[b].outputs) for b in self._group.members]
        # What an imprecise member gets wrong reaches every output, through the couplings.
        share = largest(np.concatenate(errors) / np.where(magnitudes, magnitudes, np.inf)[: self._group.output_size])
        error_bound = self._totals.error * magnitudes if self._totals.probed else None
        noise, looseness = UNIFORM * max(share, ROUNDING) * magnitudes, design.accuracy * magnitudes
        return Answer(Measurement(block, x, outputs, jacobian, error_bound, noise, looseness))

    def solution(self, inputs: Array) -> Solution | None:
        """As it stands, without a call."""
        design = self._designs.get(inputs.tobytes())
        return design.solution if design else None

    def consistent(self, inputs: Array, to_rounding: bool = False) -> Solution | None:
        """With couplings that agree to the job's tolerance, or as well as they can be made to."""
        design = self._at(inputs)
        self._solve([(design, 0.0)] if to_rounding else [])
        self._solve([(design, None)])
        return design.solution

    def gradient_error(self, inputs: Array, multipliers: Array) -> float:
        """How much the outputs' weighted gradient changes, beside its terms, when their Jacobian is made accurate."""
        if (loose := (design := self._at(inputs)).jacobian) is None:
            return 0.0
        self._differentiate(design, self._final_accuracy)
        if design.jacobian is None or design.accuracy > self._final_accuracy:
            return np.inf
        loose, tight = (
            self._with_linear_rows(own, np.eye(len(inputs))) * self._scales for own in (loose, design.jacobian)
        )
        return largest(multipliers @ (tight - loose)) / max(largest(np.abs(multipliers) @ np.abs(tight)), 1e-300)

    def predicted(self, inputs: Array) -> tuple[Array, float]:
        """The couplings at a design, from those at the designs nearest to it; and how near those are."""
        group = self._group

        def move_from(design: _Design) -> Array:
            return (inputs - design.start[group.design]) / self._scales

        known = [
            (design, design.outputs[group.produced]) for design in self._designs.values() if design.outputs is not None
        ]
        if not known:
            return self._start[group.couplings], LONGEST_STEP
        known.sort(key=lambda pair: largest(move_from(pair[0])))
        move, there = move_from(known[0][0]), known[0][1]
        for design, _ in known:
            if design.jacobian is not None:
                return there + design.jacobian[group.produced] @ (move * self._scales), largest(move_from(design))
        if others := known[1 : 2 * len(inputs)]:
            moves = np.array([move - move_from(design) for design, _ in others])
            there = there + np.linalg.lstsq(moves.T, move, rcond=1e-2)[0] @ np.array([own - there for _, own in others])
        return there, largest(move)

    @property
    def _scales(self) -> Array:
        return self._totals.scales[self._group.design]

    def _at(self, inputs: Array) -> _Design:
        if (key := inputs.tobytes()) not in self._designs:
            x, (guess, step) = self._start.copy(), self.predicted(inputs)
            x[self._group.design], x[self._group.couplings] = inputs, guess
            self._designs[key] = _Design(x, min(step, LONGEST_STEP))
        return self._designs[key]

    def _loosest(self, design: _Design) -> float:
        """The linearization corrects the outputs, and leaves a share of the disagreement that grows with its age."""
        age = 3 * design.step + 0.3 * bool(self._totals.probed) if self._totals.linearization else 1.0
        return self._leeway * SHARE * design.step**2 / min(age, 1.0) if age else 0.0

    def _solve(self, wanted: list[tuple[_Design, float | None]]) -> None:
        """Each to its tolerance. A failure leaves what was known."""
        due = [(design, tolerance) for design, tolerance in wanted if self._is_due(design, tolerance)]
        self._solver.linearize(self._totals.linearization)
        solving = [self._solver.solve(d.solution.guess if d.solution else d.start, tolerance) for d, tolerance in due]
        for (design, _), solution in zip(due, run_together(self._evaluator.probe, solving), strict=True):
            if solution.failure:
                design.failure = "discipline '{}' failed: {}".format(*solution.failure)
            elif End.DIVERGED in solution.ends.values():
                self._give_up(
                    design, f"the couplings do not converge, and stay {solution.disagreement:.0e} of their size apart"
                )
            else:
                try:
                    design.outputs, design.solution = self._totals.corrected(solution), solution
                except Singular as error:
                    self._give_up(design, str(error))

    def _is_due(self, design: _Design, tolerance: float | None) -> bool:
        if design.failure or (solution := design.solution) is None:
            return not design.failure
        if tolerance is None:
            return not solution.is_settled
        return solution.disagreement > tolerance and not (set(solution.ends.values()) - {End.AGREED})

    def _differentiate(self, design: _Design, accuracy: float = np.inf) -> None:
        step = 0.0 if self._is_strict else design.step
        fitting = min(accuracy, self._leeway * min(SHARE * step, step**2))
        if design.accuracy <= (accuracy := min(accuracy, max(fitting, self._final_accuracy))):
            return
        self._solve([(design, fitting)])
        if design.failure or (solution := design.solution) is None:
            return
        try:
            if (jacobian := self._totals.jacobian(solution, accuracy)) is None:
                words = "discipline '{}' failed: {}".format(*self._evaluator.failures[-1])
                # The method may difference these values instead.
                self._solve([(design, 0.0)])
                design.failure = words
                return
            design.outputs, design.jacobian = self._totals.corrected(solution), jacobian
            design.accuracy = accuracy if self._totals.probed else min(accuracy, solution.disagreement)
        except Singular as error:
            self._give_up(design, str(error))

    def _give_up(self, design: _Design, why: str) -> None:
        design.failure, self.has_diverged = why, True

    def _with_linear_rows(self, outputs: Array, inputs: Array) -> Array:
        """The block's outputs from the group's; or its Jacobian, from the group's and the design's."""
        group = self._group
        matrix = group.problem.linear.matrix[group.linear_rows]
        rows = matrix[:, group.design] @ inputs + matrix[:, group.couplings] @ outputs[group.produced]
        return np.concatenate([outputs, rows])
