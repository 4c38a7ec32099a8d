"""Steps towards y = G(y) from the values of G.

This is Anderson acceleration in its multisecant form (Fang and Saad, 2009). On a linear G it is GMRES, so it also
converges where plain iteration diverges. It can begin with Newton's step, and with what the secants of a similar G
have shown.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from levelwise.numerics.arrays import Array, largest

MOST_SECANTS = 30
# An older secant is kept only if this share of it is new. The rest of it is more curvature than information.
LEAST_NOVELTY = 1e-3
# Eigenvalues are far more sensitive to that than steps are.
DISTINCT = 0.1
# A guess that multiplies the step by this is taken back, and what secants do not explain is damped by that.
OVERSHOOT, DAMPING = 10.0, 0.2
# A move is at most this many times Newton's step or the move before, lest it leap to another root.
GROWTH = 4.0
# Plain iteration is given up as divergent this many scales from where it began.
FARTHEST = 10.0


@dataclass(frozen=True)
class Response:
    """The step for a residual G(y) - y, each in units of `scale`, is `share * (residual + left @ right @ residual)`."""

    scale: Array
    left: Array
    right: Array
    share: float = 1.0

    @staticmethod
    def plain(scale: Array, share: float = 1.0) -> "Response":
        return Response(scale, np.zeros((len(scale), 0)), np.zeros((0, len(scale))), share)

    def step(self, residual: Array) -> Array:
        return self.share * (residual + self.scale * (self.left @ (self.right @ (residual / self.scale))))

    def fitted(self, secants: list[tuple[Array, Array]]) -> "Response":
        """The least change that explains these (change of y, change of the residual), of which the last count most."""
        scaled = [(change / self.scale, step / self.scale) for step, change in secants]
        if not (kept := _distinct(scaled, LEAST_NOVELTY)):
            return self
        changed, moved = np.transpose(kept, (1, 2, 0))
        missed = -moved / self.share - changed - self.left @ (self.right @ changed)
        return replace(
            self, left=np.hstack([self.left, missed]), right=np.vstack([self.right, np.linalg.pinv(changed)])
        )

    def compressed(self) -> "Response":
        """Of bounded rank, however many designs have handed it on."""
        if len(self.right) <= min(MOST_SECANTS, len(self.scale)):
            return self
        basis, factor = np.linalg.qr(self.left)
        u, sizes, v = np.linalg.svd(factor @ self.right, full_matrices=False)
        return replace(self, left=(basis @ u * sizes)[:, :MOST_SECANTS], right=v[:MOST_SECANTS])


class Iteration:
    """The guesses of one solution.

    Secants reach a root that repels plain iteration as readily as one that attracts it, but a physical loop rests only
    at the latter. So where G stretches some direction, plain iteration is followed until it settles or runs away.
    """

    def __init__(self, response: Response, newton: Callable[[Array], Array], follows: bool = True) -> None:
        """`newton` turns a residual into the step that some Jacobian of G gives."""
        self._first = self.response = response
        self._newton, self.follows, self._followed = newton, follows, list[Array]()
        self._secants: list[tuple[Array, Array]] = []
        """Changes of the guess and of Newton's step."""
        self._residual_secants: list[tuple[Array, Array]] = []
        """Changes of the guess and of the residual."""
        self._last: tuple[Array, Array, Array] | None = None
        self._least = self._halved = np.inf
        self.step = np.zeros(len(response.scale))
        """Newton's, for the last residual."""
        self.idle = 0
        """Guesses since the step was last halved."""

    def after(self, guess: Array, residual: Array, noise: Array) -> Array:
        """The next guess. A secant within `noise` is not learnt."""
        step = self.step = self._newton(residual)
        scale = self.response.scale
        size, reach = largest(step / scale), np.inf
        self._halved, self.idle = (size, 0) if size < self._halved / 2 else (self._halved, self.idle + 1)
        if self._last is not None:
            moved, change = guess - self._last[0], step - self._last[1]
            reach = GROWTH * max(size, largest(moved / scale))
            if size > OVERSHOOT * self._least and (np.abs(step) > noise).any():
                # So far out, a secant says little about the solution.
                (guess, step, residual), self._first = self._last, Response.plain(scale, DAMPING * self._first.share)
            elif (np.abs(moved) > noise).any() and (np.abs(change) > noise).any():
                self._secants.append((moved, change))
                self._residual_secants.append((moved, residual - self._last[2]))
        self._last, self._least = (guess, step, residual), min(self._least, size)
        self.response = self._first.fitted(self._secants)
        move = self.response.step(step)
        if self.follows and (move / scale) @ (residual / scale) < 0 and self.is_repelled(residual):
            self._followed.append(guess)
            if len(self._followed) <= MOST_SECANTS and largest((guess - self._followed[0]) / scale) <= FARTHEST:
                self._least = self._halved = np.inf
                return guess + residual
            self.follows = False
        return guess + move / max(largest(move / scale) / reach, 1)

    def is_repelled(self, residual: Array) -> bool:
        """Whether the secants, or the Jacobian behind Newton's step, give G an eigenvalue beyond one."""
        scale = self.response.scale
        if kept := _distinct([(moved / scale, change / scale) for moved, change in self._residual_secants], DISTINCT):
            moves, changes = np.transpose(kept, (1, 2, 0))
            if (np.linalg.eigvals(np.linalg.pinv(moves) @ changes).real > 0).any():
                return True
        return repels(self._newton, residual, scale)


def repels(newton: Callable[[Array], Array], residual: Array, scale: Array) -> bool:
    """Whether the Jacobian behind these steps has an eigenvalue beyond one, so that they have a negative one."""
    estimates = list(ritz_values(lambda v: newton(v * scale) / scale, residual / scale))
    return bool(estimates and (estimates[-1][0].real < 0).any())


def _distinct(pairs: list[tuple[Array, Array]], least_novelty: float) -> list[tuple[Array, Array]]:
    """The latest pairs whose first vectors point in new directions, scaled so that those have a length of one."""
    kept, basis = [], np.zeros((len(pairs[0][0]) if pairs else 0, 0))
    for first, second in pairs[: -MOST_SECANTS - 1 : -1]:
        length = np.linalg.norm(first)
        novel = (unit := first / length) - basis @ (basis.T @ unit)
        if (novelty := np.linalg.norm(novel)) > least_novelty:
            basis = np.column_stack([basis, novel / novelty])
            kept.append((unit, second / length))
    return kept


def ritz_values(times: Callable[[Array], Array], start: Array) -> Iterator[tuple[Array, Array]]:
    """Arnoldi's estimates of a matrix's eigenvalues, with their residuals' lengths, after each product with it."""
    count = min(len(start), MOST_SECANTS) * bool(start.any())
    basis, projected = np.zeros((len(start), count)), np.zeros((count, count))
    novel = start / (np.linalg.norm(start) or 1)
    for k in range(count):
        basis[:, k] = novel
        if not np.isfinite(product := times(novel)).all():
            return
        novel = product - basis @ (shares := basis.T @ product)
        novel -= basis @ (basis.T @ novel)
        projected[:, k], length = shares, np.linalg.norm(novel)
        values, vectors = np.linalg.eig(projected[: k + 1, : k + 1])
        yield values, length * np.abs(vectors[k])
        if length <= LEAST_NOVELTY * np.linalg.norm(product):
            return
        novel = novel / length
        projected[k + 1 : k + 2, k] = length
