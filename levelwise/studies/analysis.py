"""Multidisciplinary analysis: makes the couplings of one design agree, and measures every output there."""

from dataclasses import replace

import numpy as np

from levelwise.attempt import Attempt
from levelwise.evaluation.accuracy.digits import MOST_DIGITS, significant_digits
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.result import Outcome, Result
from levelwise.numerics.arrays import EPSILON, Array, largest
from levelwise.numerics.fixed_point import Response
from levelwise.reporting import formula_failure
from levelwise.studies.designs import Finding, Lane, interruption_of
from levelwise.studies.problems import edited, held, started
from levelwise.studies.stages import Stage

# An output's error comes back around a cycle, so couplings agree no better than a few times their precision.
NOISES_APART = 4
ROUNDING = 16 * EPSILON
# A secant shorter than this many precisions shows only noise.
SHORTEST_SECANT = 20
# Sweeps without halving the residual, after which secants have lost their way and a trust region takes over.
PATIENCE = 8
MOST_FAILURES_IN_A_ROW = 3
# In sizes of the coupling. Where a residual levels off, a secant would go anywhere.
LONGEST_STEP = 10
# How far a first guess moves, as a share of its size, if a discipline fails there.
NUDGE = 0.01
# Entries fed back, up to which their dense Jacobian is cheap to invert.
MOST_FOR_NEWTON = 500


def analyse(lane: Lane, problem: Problem, stages: list[Stage], near: Finding | None = None) -> Finding:
    return Analysis(lane.attempt(problem), lane, near).finding(stages)


class Analysis:
    def __init__(self, attempt: Attempt, lane: Lane | None = None, near: Finding | None = None) -> None:
        """Without a lane it reports no event, and so has only its secants."""
        self.attempt, self.lane = attempt, lane
        self.problem = problem = attempt.problem
        self.evaluator, self.options = self.attempt.evaluator, problem.job.options
        self.blocks = {block.name: block for block in [*problem.blocks, *problem.bystanders]}
        self.strict = attempt.evaluator.accuracy.is_strict()
        self.x = problem.start.copy()
        self.measured: dict[str, Measurement] = {}
        self.responses = dict(near.responses) if near else {}
        self.sizes, self.peaks = np.zeros((2, problem.size))
        """For each entry of a coupling, that coupling's largest entry: as last produced, and at any time."""
        self.widened = np.zeros(problem.size)
        """For each entry of a coupling, a disagreement that the disciplines' precision has been found to explain."""
        self.sweeps = 0
        self.failure = ""

    def finding(self, stages: list[Stage]) -> Finding:
        for position, stage in enumerate(stages):
            blocks = [self.blocks[name] for name in stage.names]
            if not (self._converge(position, stage, blocks) if stage.feedback else self._call(blocks)):
                if stage.feedback:
                    self.measured = {name: kept for name, kept in self.measured.items() if name not in stage.names}
                return self._failed()
        final = [replace(self.measured[block.name], x=self.x) for block in self.problem.blocks]
        point = Point(self.problem, self.x, final)
        if words := formula_failure(self.problem, self.x, self.measured.values()):
            self.failure = f"The {words}."
            return self._failed()
        agreed, outcome, message = self._judged(point)
        result = self.attempt.document(Verdict("converged", message, point))
        result.outcome, result.iterations = outcome, self.sweeps
        return Finding(result, self.x, agreed and self._within_limits(point), responses=self.responses)

    def _call(self, blocks: list[Block], kept: Array | None = None) -> bool:
        """Hands each output on to its coupling, except to the unknowns that are `kept`."""
        measurements = self.evaluator.probe([(block, self.x) for block in blocks])
        for block, measurement in zip(blocks, measurements, strict=True):
            if measurement is None:
                self.measured.pop(block.name, None)
                words = self.evaluator.failure_at(block, self.x)
                self.failure = f"Discipline '{block.name}' failed: {words}"
                continue
            self.measured[block.name] = measurement
            for name in self.problem.couplings.intersection(() if block.is_echo else block.outputs):
                place = self.problem.unknowns[name]
                self.sizes[place] = largest(measurement.outputs[block.outputs[name]])
                self.peaks[place] = max(self.peaks[place.start], self.sizes[place.start])
            handed = slice(None) if kept is None else ~kept[block.coupled]
            self.x[block.coupled[handed]] = self._produced(block)[handed]
        return None not in measurements

    def _produced(self, block: Block) -> Array:
        """Its couplings, as far as their bounds allow."""
        outputs = self.measured[block.name].outputs[block.row_outputs[: len(block.coupled)]]
        return np.clip(outputs, self.problem.lower[block.coupled], self.problem.upper[block.coupled])

    def _converge(self, position: int, stage: Stage, blocks: list[Block]) -> bool:
        """Sweeps through a cycle, with secant steps on what it feeds back. False if no sweep got through."""
        columns, kept = stage.columns(self.problem), np.zeros(self.problem.size, bool)
        kept[columns] = True
        lower, upper = self.problem.lower[columns], self.problem.upper[columns]
        secants, last, closest = list[tuple[Array, Array]](), None, self.x.copy()
        least = halved = np.inf
        failures, stale, was_in_the_noise = 0, 0, False
        while stale < PATIENCE and failures < MOST_FAILURES_IN_A_ROW and self.sweeps < self.options.max_iterations:
            self.sweeps += 1
            guess = self.x[columns]
            if not all(self._call([block], kept) for block in blocks):
                failures += 1
                nudge = NUDGE * np.where(guess, guess, 1) * (-2) ** failures
                self.x[columns] = np.clip((guess + last[0]) / 2 if last else guess + nudge, lower, upper)
                continue
            produced, noise = (each[columns] for each in self._output_of(blocks, guess))
            residual, failures = produced - guess, 0
            if last and (np.abs(residual - last[1]) > SHORTEST_SECANT * noise).any():
                secants.append((guess - last[0], residual - last[1]))
            is_first, last = last is None, (guess, residual)
            # A code that rounds its outputs often agrees exactly, but only with a guess that it has printed.
            in_the_noise = (np.abs(residual) <= np.maximum(NOISES_APART * noise, self._agreement(columns))).all()
            self.widened[columns] = NOISES_APART * noise * was_in_the_noise
            if (np.abs(residual) <= self._agreement(columns)).all():
                if position in self.responses:
                    self.responses[position] = self.responses[position].fitted(secants).compressed()
                return True
            if is_first:
                self.responses[position] = self._first_response(blocks, columns, self.responses.get(position))
            response = self.responses[position].fitted(secants)
            if (distance := largest(residual / response.scale)) < least:
                least, closest = distance, self.x.copy()
            halved, stale = (distance, 0) if distance < halved / 2 else (halved, stale + 1)
            step, reach = (
                response.step(residual),
                np.maximum(np.maximum(np.abs(guess), self.sizes[columns]), response.scale),
            )
            step /= max(largest(step / reach) / LONGEST_STEP, 1)
            self.x[columns] = np.clip(produced if in_the_noise else guess + step, lower, upper)
            was_in_the_noise |= bool(in_the_noise)
        if last is None:
            return False
        self.responses.pop(position)
        if self.lane and self.sweeps < self.options.max_iterations:
            closest = self._by_trust_region(self.lane, blocks, closest)
        self.x[:] = closest
        return self._call(blocks, np.ones(self.problem.size, bool))

    def _first_response(self, blocks: list[Block], columns: Array, inherited: Response | None) -> Response:
        """Jacobians cost as much as a sweep, which shows one direction. They pay if there are more."""
        scale = np.where(self.sizes[columns] > 0, self.sizes[columns], 1.0)
        if not (1 < len(columns) <= MOST_FOR_NEWTON and all(block.description.jacobian for block in blocks)):
            return inherited or Response.plain(scale)
        read, produced = np.zeros((2, self.problem.size, len(columns)))
        read[columns] = np.eye(len(columns))
        for measured in self.evaluator.derivatives([(block, self.measured[block.name].x) for block in blocks]):
            if measured is None or measured.output_jacobian is None:
                return inherited or Response.plain(scale)
            block = measured.block
            produced[block.coupled] = (
                measured.output_jacobian[block.row_outputs[: len(block.coupled)]] @ read[block.columns]
            )
            handed = np.setdiff1d(block.coupled, columns)
            read[handed] = produced[handed]
        return Response.newton(scale, produced[columns])

    def _output_of(self, blocks: list[Block], guess: Array) -> tuple[Array, Array]:
        """By unknown: what a sweep has produced, and its error. The roughest coupling's comes round to them all."""
        produced, precision = np.zeros((2, self.problem.size))
        for block in blocks:
            if self.sweeps > 1 and significant_digits(guess).max() > MOST_DIGITS:
                self.evaluator.accuracy[block].trust_digits()
            produced[block.coupled] = self._produced(block)
            precision[block.coupled] = self._row_precision(block)[: len(block.coupled)]
        return produced, self.sizes * largest(precision / np.where(self.sizes > 0, self.sizes, np.inf))

    def _by_trust_region(self, lane: Lane, blocks: list[Block], x: Array) -> Array:
        """The default method, on the cycle's coupling equations alone."""
        names, own = {block.name for block in blocks}, np.concatenate([block.coupled for block in blocks])
        bare = edited(self.problem, objective=None, constraints={}, linear=[], method="multilevel", hierarchy=None)
        others = np.setdiff1d(np.arange(bare.size), own)
        cycle = replace(bare, blocks=[block for block in bare.blocks if block.name in names], bystanders=[])
        attempt = lane.attempt(started(held(cycle, others, np.nan_to_num(x[others])), np.nan_to_num(x)))
        result = attempt.result()
        if interruption := interruption_of(attempt):
            raise interruption
        self.sweeps += result.iterations
        if result.outcome == "converged" and result.precision:
            self.widened[own] = result.violation or 0.0
        if best := attempt.verdict.point if result.outcome == "converged" else attempt.evaluator.best:
            x[own] = best.x[own]
        return x

    def _row_precision(self, block: Block) -> Array:
        return self.evaluator.accuracy[block].error(self.measured[block.name].outputs)[block.row_outputs]

    def _agreement(self, columns: Array) -> Array:
        """How far apart these entries of couplings may be. The default also suits very small and very large ones."""
        tolerance, peaks = self.options.feasibility_tolerance, self.peaks[columns]
        if self.strict:
            return np.full(len(columns), tolerance)
        relative = tolerance * np.where(peaks > 0, np.minimum(peaks, 1), 1)
        return np.maximum(relative, np.maximum(self.widened[columns], ROUNDING * self.sizes[columns]))

    def _judged(self, point: Point) -> tuple[bool, Outcome, str]:
        rows, columns = self.problem.coupling_places
        if not len(rows):
            return True, "converged", "Analysed."
        gaps = np.abs(point.constraints[rows])
        shares = gaps / self._agreement(columns)
        if shares.max() <= 1:
            return True, "converged", f"Analysed: the couplings agree to {gaps.max():.1e}."
        worst = int(shares.argmax())
        column, produced = columns[worst], self.x[columns[worst]] + point.constraints[rows[worst]]
        label = self.problem.unknown_label(column)
        if not self.problem.lower[column] <= produced <= self.problem.upper[column]:
            words = f"Coupling {label} comes out as {produced:.6g}, beyond its bound of {self.x[column]:.6g}"
            return False, "infeasible", f"{words}; widen that bound to analyse this design."
        words = f"The couplings do not agree: {label} is off by {gaps[worst]:.1e}"
        if self.sweeps >= self.options.max_iterations:
            return False, "limit", f"{words} after max_iterations = {self.options.max_iterations} sweeps."
        return False, "stalled", f"{words}. There may be no consistent state, or it needs other starts."

    def _within_limits(self, point: Point) -> bool:
        return not np.delete(self.evaluator.accuracy.violated(point), self.problem.coupling_places[0]).any()

    def _failed(self) -> Finding:
        """With the design's variables, and whatever outputs do not rest on a guess."""
        problem, result = self.problem, Result(outcome="failed", message=self.failure, iterations=self.sweeps)
        result.variables = {name: x for name, x in problem.named(self.x).items() if name not in problem.couplings}
        for measured in self.measured.values():
            if not measured.block.is_echo:
                result.outputs |= {name: measured.outputs[at].tolist() for name, at in measured.block.outputs.items()}
        return Finding(result, None, False)
