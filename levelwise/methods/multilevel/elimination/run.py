"""Runs the method on the reduced problem, and holds its verdict against real calls."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from levelwise.evaluation.evaluator import Evaluator, LimitReached
from levelwise.evaluation.measurement import Point
from levelwise.methods.certificate import certify
from levelwise.methods.multilevel import algorithm
from levelwise.methods.multilevel.elimination.coupled import Coupled
from levelwise.methods.multilevel.elimination.evaluator import CoupledSource
from levelwise.methods.multilevel.elimination.group import Group
from levelwise.methods.multilevel.elimination.reduction import Reduction
from levelwise.methods.steps import Iterate, Notice, Run, Verdict
from levelwise.numerics.arrays import Array, largest
from levelwise.numerics.optimality import Stationarity


def run(evaluator: Evaluator, start: Point) -> Run:
    """Couplings that cannot be made to agree at each design stay unknowns, which need agree only in the end."""
    if (group := Group.of(evaluator.problem)) and (coupled := Coupled(evaluator, group, start.x)).begin():
        elimination = _Elimination(evaluator, coupled, start.x)
        if verdict := (yield from elimination.run()):
            return verdict
        start = elimination.best() or start
    return (yield from algorithm.run(evaluator, start))


class _Elimination:
    def __init__(self, evaluator: Evaluator, coupled: Coupled, start: Array) -> None:
        self._evaluator, self._coupled, self._group = evaluator, coupled, coupled.group
        self._reduction = Reduction(coupled.group, start, not coupled.is_rough)
        sources = {self._reduction.block: CoupledSource(evaluator, coupled, self._reduction)}
        self._reduced = Evaluator(self._reduction.problem, evaluator.gateway, sources=sources)
        self._reduced.start_from(evaluator.warm)

    def run(self) -> Generator[Iterate | Notice, None, Verdict | None]:
        """None if the coupled analysis may be what has kept the method from a solution."""
        coupled, start = self._coupled, self._reduction.problem.start
        try:
            while (verdict := (yield from self._descent(start))).outcome == "converged":
                if confirmed := self._confirmed(verdict):
                    return confirmed
                if coupled.is_rough:
                    return Verdict("stalled", "Stalled: the disciplines' few digits or failures hide the solution.")
                if coupled.is_strict:
                    return None
                assert verdict.point is not None
                coupled.is_strict, start = True, verdict.point.x
        except LimitReached:
            with suppress(LimitReached):
                self.best()
            raise
        self.best()
        if coupled.loop.divergences and verdict.outcome != "unbounded":
            return None
        known = verdict.stationarity and self._reduction.stationarity(verdict.stationarity)
        return replace(verdict, point=verdict.point and self._measured(verdict.point.x), stationarity=known)

    def best(self) -> Point | None:
        """It also takes the place of an infeasible best point, whose couplings may have been left loose."""
        point, evaluator = self._reduced.best and self._measured(self._reduced.best.x), self._evaluator
        if point and evaluator.best and evaluator.accuracy.violated(evaluator.best).any():
            evaluator.best = point
        return point

    def _descent(self, x: Array) -> Run:
        if (start := self._reduced.point(x)) is None:
            name, words = self._reduced.failures[-1]
            return Verdict("failed", f"Discipline '{name}' failed at the start, so choose another start: {words}")
        steps = algorithm.run(self._reduced, start)
        while True:
            try:
                step = next(steps)
            except StopIteration as stop:
                verdict: Verdict = stop.value
                return verdict
            yield self._notice(step) if isinstance(step, Notice) else self._iterate(step)

    def _notice(self, notice: Notice) -> Notice:
        return Notice(notice.message) if notice.discipline == self._reduction.block.name else notice

    def _iterate(self, step: Iterate) -> Iterate:
        """With the couplings at which the members were called, and how far apart those were."""
        group, reduction = self._group, self._reduction
        design = step.x[reduction.block.columns]
        analysis, rows = (
            self._coupled.known(design),
            None if step.constraints is None else reduction.rows(step.constraints),
        )
        if analysis is None or analysis.outputs is None:
            foreseen = reduction.unknowns(step.x, self._coupled.foreseen(design)[0])
            x = np.clip(foreseen, group.problem.lower, group.problem.upper)
        else:
            x = reduction.unknowns(step.x, analysis.x[group.couplings])
            if rows is not None:
                raw = np.concatenate([analysis.measured[block].outputs for block in group.members])
                row_of = np.zeros(len(x), int)
                row_of[group.problem.coupling_places[1]] = group.problem.coupling_places[0]
                rows[row_of[group.couplings]] = raw[group.sources] - x[group.couplings]
            if all(self._evaluator.known(block, x) for block in group.problem.blocks):
                self._evaluator.point(x)
        substeps = {name: length for name, length in step.substeps.items() if name != reduction.block.name}
        if (length := step.substeps.get(reduction.block.name)) is not None:
            substeps = {block.name: length for block in group.members} | substeps
        known = step.stationarity and reduction.stationarity(step.stationarity)
        return replace(step, x=x, constraints=rows, stationarity=known, substeps=substeps)

    def _measured(self, x: Array) -> Point | None:
        """Every discipline at this design, with couplings that agree as well as they can be made to."""
        [analysis] = self._coupled.values([x[self._reduction.block.columns]])
        if analysis.outputs is None:
            return None
        self._coupled.settle(analysis)
        return self._evaluator.point(self._reduction.unknowns(x, analysis.x[self._group.couplings]))

    def _confirmed(self, verdict: Verdict) -> Verdict | None:
        """None if the method was misled by what the analyses left loose."""
        assert verdict.point is not None and verdict.stationarity is not None
        options, known = self._group.problem.job.options, verdict.stationarity
        point = self._measured(verdict.point.x)
        self._share_precisions()
        if point is None or self._evaluator.accuracy.violated(point).any():
            return None
        if self._group.problem.has_objective and not self._coupled.is_rough:
            known = replace(known, error=known.error + self._slope_error(verdict.point, known))
            if not known.error <= max(options.optimality_tolerance, verdict.stationarity.error):
                return None
        confirmed = certify(self._evaluator.accuracy, point, self._reduction.stationarity(known), verdict.uncertainty)
        return confirmed and replace(confirmed, warm=verdict.warm, linearized=verdict.linearized)

    def _share_precisions(self) -> None:
        """What the method has found of its blocks' noise also holds for the job's."""
        reduced = self._reduced
        whole, found = self._evaluator.accuracy, {b.name: reduced.accuracy[b] for b in reduced.problem.blocks}
        for block in self._group.problem.blocks:
            place = self._group.places.get(block)
            noise = (
                found[block.name].rough_noise if place is None else found[self._reduction.block.name].rough_noise[place]
            )
            whole[block].note_noise(slice(None), np.maximum(whole[block].rough_noise, noise))

    def _slope_error(self, point: Point, known: Stationarity) -> float:
        """How much the Lagrangian's slope changes, beside its terms, when the group's slopes are made accurate."""
        reduction, coupled = self._reduction, self._coupled
        [analysis] = coupled.values([point.x[reduction.block.columns]])
        if (loose := analysis.jacobian) is None:
            return 0.0
        coupled.differentiate(analysis, coupled.final_accuracy)
        if analysis.jacobian is None or analysis.accuracy > coupled.final_accuracy:
            return np.inf
        identity, forces, scales = np.eye(loose.shape[1]), reduction.forces(point, known), coupled.scales.of_design
        loose, slopes = (reduction.with_linear_rows(each, identity) * scales for each in (loose, analysis.jacobian))
        return largest(forces @ (slopes - loose)) / max(largest(np.abs(forces) @ np.abs(slopes)), 1e-300)
