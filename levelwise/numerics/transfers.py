"""What passes between a level and the next coarser one. Numbers refer to Gratton, Mouffe, Toint and Weber-Mendonça.

Gradients go down by the prolongation's transpose. That is the paper's restriction without its factor σ, so a decrease
at the coarse level needs no division by σ on its way up.
"""

import numpy as np
from scipy import sparse

from levelwise.numerics.arrays import Array, Matrix, scaled
from levelwise.numerics.boxes import Box


class Transfer:
    def __init__(self, prolongation: Matrix) -> None:
        """Every column must have an entry."""
        self.prolongation = sparse.csr_array(prolongation)
        self.prolongation.eliminate_zeros()
        self.transpose = self.prolongation.T.tocsr()
        weights = abs(self.transpose)
        self._restriction = scaled(weights, rows=1 / weights.sum(axis=1))
        self._norm = float(weights.sum(axis=0).max())
        fine, coarse = prolongation.shape
        self.is_identity = fine == coarse and not (self.prolongation != sparse.eye_array(fine)).nnz

    def restrict(self, x: Array) -> Array:
        """Weighted means, so that the restriction's infinity norm is one."""
        return self._restriction @ x

    def restrict_box(self, box: Box) -> Box:
        """The soft bounds (2.13) and (2.14), for a restriction that has no negative entry."""
        return Box(self.restrict(box.lower), self.restrict(box.upper))

    def gelman_mandel(self, steps: Box) -> Box:
        """Coarse steps whose prolongations all lie in `steps`: (2.10), (2.11) and Lemma 4.3."""
        if np.isinf(steps.lower).all() and np.isinf(steps.upper).all():
            return Box.within(np.full(self.transpose.shape[0], np.inf))
        touched, positive, starts = self.transpose.indices, self.transpose.data > 0, self.transpose.indptr[:-1]
        lower, upper = steps.lower[touched], steps.upper[touched]
        return Box(
            np.maximum.reduceat(np.where(positive, lower, -upper), starts) / self._norm,
            np.minimum.reduceat(np.where(positive, upper, -lower), starts) / self._norm,
        )

    def galerkin(self, hessian: Matrix, moving: Array) -> Matrix:
        """Pᵀ H P, for the prolongation that leaves all but the `moving` unknowns where they are."""
        if not moving.all():
            hessian = scaled(hessian, rows=moving, columns=moving)
        return self.transpose @ (hessian @ self.prolongation)
