"""Runs a method on a problem whose `min`, `max` and `abs` have become rows, and reports in the job's own terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.formulas.epigraph import Epigraph
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import end_to_end, joined
from levelwise.methods.certificate import certify
from levelwise.methods.steps import Iterate, Run, Verdict
from levelwise.numerics.arrays import Array
from levelwise.numerics.optimality import Stationarity

Method = Callable[[Evaluator, Point], Run]


def run(method: Method, evaluator: Evaluator, start: Point) -> Run:
    """If a sign that the rows rest on changes on the way, they are written again from there, and at last left alone."""
    for _ in range(2 * (not evaluator.problem.arithmetic.is_empty)):
        if (epigraph := _epigraph(start)).is_plain:
            break
        smooth = _Smooth(evaluator, epigraph, start)
        verdict = yield from smooth.run(method)
        start = verdict.point or evaluator.best or start
        ends = [start] if verdict.outcome == "converged" else [start, *filter(None, [smooth.last])]
        if all(_epigraph(end).signature == epigraph.signature for end in ends):
            if verdict.outcome != "converged" or not evaluator.accuracy.violated(start).any():
                return verdict
            break
        start = ends[-1]
    return (yield from method(evaluator, start))


def _epigraph(point: Point) -> Epigraph:
    return Epigraph(point.problem.arithmetic, point.derived.known)


class _Smooth:
    """Its unknowns are the job's, and then the epigraph's."""

    def __init__(self, evaluator: Evaluator, epigraph: Epigraph, start: Point) -> None:
        self._plain, self._size = evaluator, evaluator.problem.size
        problem = _widened(evaluator.problem, epigraph, start.x)
        self._evaluator = Evaluator(problem, evaluator.gateway, evaluator.accuracy)
        self._evaluator.failures = evaluator.failures
        self._evaluator.start_from(evaluator.warm)
        rows, places = np.arange(len(evaluator.problem.row_lower)), evaluator.problem.formula_rows
        origins = np.where(epigraph.origins < 0, -1, places.start + epigraph.origins)
        self._origins = np.concatenate([rows[: places.start], origins, rows[places.stop :]])
        self.last: Point | None = None
        """The latest iterate at which every discipline was measured."""

    def run(self, method: Method) -> Run:
        start = self._evaluator.point(self._evaluator.problem.start, derivatives_likely=True)
        assert start is not None
        steps = method(self._evaluator, start)
        try:
            while True:
                step = next(steps)
                yield self._iterate(step) if isinstance(step, Iterate) else step
        except StopIteration as stop:
            return self._verdict(stop.value)
        finally:
            if self._evaluator.best:
                self._plain.known_point(self._evaluator.best.x[: self._size])

    def _iterate(self, step: Iterate) -> Iterate:
        x, known = step.x[: self._size], step.stationarity and self._stationarity(step.stationarity)
        if point := self._plain.known_point(x):
            self.last = point if step.accepted else self.last
            return replace(step, x=x, objective=point.objective, constraints=point.constraints, stationarity=known)
        rows = None if step.constraints is None else self._worst(step.constraints)
        return replace(step, x=x, constraints=rows, stationarity=known)

    def _verdict(self, smooth: Verdict) -> Verdict:
        point = smooth.point and self._plain.point(smooth.point.x[: self._size])
        known = smooth.stationarity and self._stationarity(smooth.stationarity)
        if smooth.outcome == "converged" and point and known:
            claim = certify(self._plain.accuracy, point, known, smooth.uncertainty)
            smooth = replace(smooth, message=(claim or smooth).message)
        return replace(smooth, point=point, stationarity=known, smooth=smooth)

    def _worst(self, values: Array) -> Array:
        problem, worst = self._evaluator.problem, np.zeros(len(self._plain.problem.row_lower) + 1)
        order = np.argsort(np.maximum(problem.row_lower - values, values - problem.row_upper))
        worst[self._origins[order]] = values[order]
        return worst[:-1]

    def _stationarity(self, known: Stationarity) -> Stationarity:
        rows = np.bincount(self._origins + 1, known.row_multipliers, len(self._plain.problem.row_lower) + 1)[1:]
        return replace(known, row_multipliers=rows, bound_multipliers=known.bound_multipliers[: self._size])


def _widened(problem: Problem, epigraph: Epigraph, x: Array) -> Problem:
    bounds = epigraph.bounds
    sizes = {name: at.stop - at.start for name, at in problem.unknowns.items()}
    start = joined([x, *(bound.start for bound in bounds.values())])
    matrix = problem.linear.matrix
    matrix = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], len(start)))
    return replace(
        problem,
        unknowns=end_to_end(sizes | {name: len(bound.start) for name, bound in bounds.items()}),
        start=start,
        lower=joined([problem.lower, *(bound.lower for bound in bounds.values())]),
        upper=joined([problem.upper, *(bound.upper for bound in bounds.values())]),
        linear=replace(problem.linear, matrix=matrix),
        arithmetic=epigraph.arithmetic,
    )
