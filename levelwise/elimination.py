"""Runs a method on the design variables alone, with a group's couplings agreeing at each design."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from levelwise.evaluation.evaluator import Evaluator, LimitReached
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.evaluation.sources.coupled.reduction import Reduction
from levelwise.evaluation.sources.coupled.source import Coupled
from levelwise.methods.certificate import certify
from levelwise.methods.steps import Iterate, Notice, Run, Verdict
from levelwise.numerics.arrays import Array
from levelwise.smoothing import Method


def run(method: Method, evaluator: Evaluator, start: Point, thorough: bool = False) -> Run:
    """Eliminates the long couplings; or if `thorough`, all of them, and leaves none loose.

    Couplings that cannot be made to agree at each design stay unknowns, which need agree only in the end.
    """
    group = Group.of(evaluator.problem) if thorough else Group.to_eliminate(evaluator.problem)
    if group and (source := Coupled(evaluator, group, start.x, thorough)).begin():
        elimination = _Elimination(method, evaluator, group, source, start.x)
        if verdict := (yield from elimination.run()):
            return verdict
        start = elimination.best() or start
    return (yield from method(evaluator, start))


class _Elimination:
    """Carries the method's steps back to the job's unknowns, and holds its verdict against real calls."""

    def __init__(self, method: Method, evaluator: Evaluator, group: Group, source: Coupled, start: Array) -> None:
        self._method, self._evaluator, self._group, self._source = method, evaluator, group, source
        self._reduction = reduction = Reduction(group, start, not source.is_rough)
        self._reduced = Evaluator(reduction.problem, evaluator.gateway, sources={reduction.block: source})
        self._reduced.start_from(evaluator.warm)

    def run(self) -> Generator[Iterate | Notice, None, Verdict | None]:
        """None if the coupled analysis may be what has kept the method from a solution."""
        source, start = self._source, self._reduction.problem.start
        try:
            while (verdict := (yield from self._descent(start))).outcome == "converged":
                if confirmed := self._confirmed(verdict):
                    return confirmed
                if not source.tighten():
                    words = "Stalled: the disciplines' few digits or failures hide the solution."
                    return Verdict("stalled", words) if source.is_rough else None
                assert verdict.point is not None
                start = verdict.point.x
        except LimitReached:
            with suppress(LimitReached):
                self.best()
            raise
        self.best()
        if source.has_diverged and verdict.outcome != "unbounded":
            return None
        known = verdict.stationarity and self._reduction.stationarity(verdict.stationarity)
        return replace(verdict, point=verdict.point and self._measured(verdict.point.x), stationarity=known)

    def best(self) -> Point | None:
        if point := self._reduced.best and self._measured(self._reduced.best.x):
            self._evaluator.prefer(point)
        return point

    def _descent(self, x: Array) -> Run:
        if (start := self._reduced.point(x)) is None:
            name, words = self._reduced.failures[-1]
            return Verdict("failed", f"Discipline '{name}' failed at the start, so choose another start: {words}")
        steps, own = self._method(self._reduced, start), self._reduction.block.name
        while True:
            try:
                step = next(steps)
            except StopIteration as stop:
                verdict: Verdict = stop.value
                return verdict
            if isinstance(step, Iterate):
                yield self._iterate(step)
            else:
                yield Notice(step.message) if step.discipline == own else step

    def _iterate(self, step: Iterate) -> Iterate:
        """With the couplings at which the members were called, and how far apart those were."""
        group, reduction, problem = self._group, self._reduction, self._group.problem
        inputs = step.x[reduction.block.columns]
        rows = None if step.constraints is None else reduction.rows(step.constraints)
        if (solution := self._source.solution(inputs)) is None:
            x = np.clip(reduction.unknowns(step.x, self._source.predicted(inputs)[0]), problem.lower, problem.upper)
        else:
            x = reduction.unknowns(step.x, solution.x[group.couplings])
            for block, place in zip(problem.blocks, problem.row_slices, strict=False):
                if rows is not None and block in solution.measured:
                    own = np.flatnonzero(np.isin(block.coupled, group.couplings))
                    rows[place.start + own] = solution.measured[block].constraints[own]
            self._evaluator.known_point(x)
        substeps = {name: length for name, length in step.substeps.items() if name != reduction.block.name}
        if (length := step.substeps.get(reduction.block.name)) is not None:
            substeps = {block.name: length for block in group.members} | substeps
        known = step.stationarity and reduction.stationarity(step.stationarity)
        return replace(step, x=x, constraints=rows, stationarity=known, substeps=substeps)

    def _measured(self, x: Array, is_optimum: bool = False) -> Point | None:
        """Every discipline at this design, with couplings that agree as well as they can be made to."""
        point = None
        # What the tolerance leaves between the couplings can be more than the tolerance in an output.
        for to_rounding in (False, True):
            if solution := self._source.consistent(x[self._reduction.block.columns], to_rounding):
                point = self._evaluator.point(self._reduction.unknowns(x, solution.x[self._group.couplings]))
            if point is None or not (is_optimum and self._evaluator.accuracy.violated(point).any()):
                break
        return point

    def _confirmed(self, verdict: Verdict) -> Verdict | None:
        """None if the method was misled by what the source left loose."""
        assert verdict.point is not None and verdict.stationarity is not None
        problem, reduction, known = self._group.problem, self._reduction, verdict.stationarity
        self._share_noise()
        point = self._measured(verdict.point.x, is_optimum=True)
        if point is None:
            return None
        if problem.has_objective and not self._source.is_rough:
            inputs = verdict.point.x[reduction.block.columns]
            error = known.error + self._source.gradient_error(
                inputs, reduction.output_multipliers(verdict.point, known)
            )
            # Where noise ended the search, the certificate does not look at the residual.
            if not error <= max(problem.job.options.optimality_tolerance, known.error):
                return None
            known = replace(known, error=error)
        confirmed = certify(self._evaluator.accuracy, point, reduction.stationarity(known), verdict.uncertainty)
        return confirmed and replace(confirmed, warm=verdict.warm, linearized=verdict.linearized)

    def _share_noise(self) -> None:
        """What the method has found of its blocks' noise also holds for the job's."""
        found = {block.name: self._reduced.accuracy[block].rough_noise for block in self._reduced.problem.blocks}
        found |= {block.name: found[self._reduction.block.name][place] for block, place in self._group.places.items()}
        for block in self._group.problem.blocks:
            self._evaluator.accuracy[block].raise_noise(found[block.name])
