"""The Hessian of the Lagrangian: exact for the disciplines that offer one, quasi-Newton for the rest together."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.methods.equalities.frame import Frame
from levelwise.numerics.arrays import Array, dense
from levelwise.numerics.damped_bfgs import damped_bfgs


class Curvature:
    def __init__(self, evaluator: Evaluator, frame: Frame) -> None:
        self._evaluator, self._frame = evaluator, frame
        self._exact = {k for k, block in enumerate(frame.problem.blocks) if block.description.hessian}
        self._learnt = np.eye(frame.size) * (len(self._exact) < len(frame.problem.blocks))
        self._last: Point | None = None

    def at(self, point: Point, multipliers: Array) -> Array:
        """Call once for each iterate, in order."""
        weights = multipliers * self._frame.row_weights
        exact = self._offered(point, weights)
        if self._last is not None:
            change = self._learnt_slope(point, weights) - self._learnt_slope(self._last, weights)
            self._learnt = damped_bfgs(self._learnt, self._frame.between(self._last.x, point.x), change)
        self._last = point
        return exact + self._learnt

    def _offered(self, point: Point, weights: Array) -> Array:
        """A discipline whose Hessian fails joins the rest from then on."""
        frame, problem, asked = self._frame, self._frame.problem, sorted(self._exact)
        queries = [(problem.blocks[k], point.x, weights[problem.row_slices[k]], frame.objective_weight) for k in asked]
        total = np.zeros((problem.size, problem.size))
        for k, hessian in zip(asked, self._evaluator.hessians(queries), strict=True):
            if hessian is None:
                self._exact.remove(k)
                self._learnt = self._learnt if self._learnt.any() else np.eye(frame.size)
            else:
                np.add.at(total, np.ix_(*[problem.blocks[k].columns] * 2), dense(hessian))
        return frame.per_step(frame.per_step(total + total.T).T) / 2

    def _learnt_slope(self, point: Point, weights: Array) -> Array:
        frame, slope = self._frame, np.zeros(len(point.x))
        for k, measured in enumerate(point.measurements):
            if k not in self._exact:
                slope += frame.objective_weight * measured.gradient
                slope += measured.jacobian.T @ weights[frame.problem.row_slices[k]]
        return frame.per_step(slope)
