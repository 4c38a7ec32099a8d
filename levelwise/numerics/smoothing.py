"""Sequential coordinate minimization of a quadratic in a box: Gauss-Seidel, as an optimizer.

Unknowns of one colour share no Hessian entry, so minimizing along all of them at once is the same as doing so in turn.
"""

import numpy as np

from levelwise.numerics.arrays import Array, Matrix
from levelwise.numerics.boxes import Box


def greedy_colours(pattern: Matrix) -> Array:
    """For each row of a symmetric CSR matrix, the lowest colour that no earlier neighbour has."""
    starts, neighbours = pattern.indptr.tolist(), pattern.indices.tolist()
    colours = [-1] * pattern.shape[0]
    for row in range(len(colours)):
        taken = {colours[column] for column in neighbours[starts[row] : starts[row + 1]]}
        colour = 0
        while colour in taken:
            colour += 1
        colours[row] = colour
    return np.array(colours)


class Smoother:
    """Serves one level. It keeps its colours for as long as they suit the Hessians that it is given."""

    def __init__(self, cycles: int) -> None:
        self._cycles = cycles
        self._hessian: Matrix = None
        self._pattern: Matrix = None
        self._colours = np.zeros(0, int)
        self._groups: list[tuple[Array, Matrix, Array]] = []

    def step(self, hessian: Matrix, gradient: Array, steps: Box, first: int) -> Array:
        """Passes over all unknowns, beginning with `first` and its colour. The box must be bounded."""
        if hessian is not self._hessian:
            self._prepare(hessian)
        lead = self._colours[first]
        step = np.zeros(len(gradient))
        for members, rows, curvature in self._cycles * (self._groups[lead:] + self._groups[:lead]):
            lower, upper, now = steps.lower[members], steps.upper[members], step[members]
            slope, convex = gradient[members] + rows @ step, curvature > 0
            with np.errstate(over="ignore"):
                best = now - slope / np.where(convex, curvature, 1)
            if not convex.all():
                # Without positive curvature the minimum is at an end: the one that the slope at the middle points to.
                middle = slope + curvature * ((lower + upper) / 2 - now)
                ends = np.where((middle == 0) & (curvature == 0), now, np.where(middle > 0, lower, upper))
                best = np.where(convex, best, ends)
            step[members] = np.minimum(np.maximum(best, lower), upper)
        return step

    def _prepare(self, hessian: Matrix) -> None:
        if self._pattern is None or self._has_clash(hessian):
            pattern = (hessian != 0) + (hessian != 0).T
            self._pattern = pattern.tocsr() if self._pattern is None else self._pattern + pattern
            self._colours = greedy_colours(self._pattern)
        diagonal = hessian.diagonal()
        groups = [np.flatnonzero(self._colours == colour) for colour in range(self._colours.max() + 1)]
        self._hessian, self._groups = hessian, [(members, hessian[members], diagonal[members]) for members in groups]

    def _has_clash(self, hessian: Matrix) -> bool:
        rows = np.repeat(np.arange(hessian.shape[0]), np.diff(hessian.indptr))
        alike = self._colours[rows] == self._colours[hessian.indices]
        return bool((alike & (rows != hessian.indices) & (hessian.data != 0)).any())
