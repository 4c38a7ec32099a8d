"""A member's Jacobian by differences in just the directions that are asked for (as in Brent 1973)."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.derivatives.noise import measure_scatter
from levelwise.evaluation.derivatives.probing import Probing, Site, irregular
from levelwise.evaluation.sources.coupled.linearization import Factors
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import EPSILON, Array, largest

# Noise under this is the rounding of arithmetic.
NOTABLE_NOISE = 1e-13
# What is unknown of a Jacobian is taken to be at least this steep, however well it was last predicted.
LEAST_ERROR_BOUND = 0.1
# The lengths at which a probe is tried, if it fails.
TRIES = (1.0, -1.0, 0.6)


@dataclass(frozen=True)
class FieldSite(Site):
    """A field is moved as a whole. A ragged move would be far more than a small one to a code that differentiates."""

    lengths: Array
    """For each input: of the coupling that it is part of, or one."""

    def slanted(self, share: Array | float) -> Array:
        shape = np.where(self.lengths > 1, np.abs(self.x) / self.scales, irregular(len(self.scales)))
        return self.inward(share) * shape


class ProbedJacobian:
    """Fresh in the directions probed at the present site. In the others, what earlier sites showed stands in."""

    def __init__(self, block: Block) -> None:
        self.block, self.factors = block, Factors.zero(block)
        self.noise = 0.0
        """Of the noisiest output, relative to its magnitude."""
        self.error = 0.0
        """Of the fresh directions, relative likewise."""

    def measure_noise(self, site: FieldSite) -> Probing[Array]:
        """Returns each output entry's, as a standard deviation."""
        scatter = yield from measure_scatter(site)
        rises = np.abs(scatter.rise) / max(largest(scatter.line / site.scales), EPSILON)
        magnitudes = self.block.largest_by_output(np.maximum(np.abs(site.values), rises))
        self.noise = largest(scatter.noise / np.where(magnitudes > 0, magnitudes, np.inf))
        return np.where(scatter.noise > NOTABLE_NOISE * magnitudes, scatter.noise, 0.0)

    def is_too_blunt(self, accuracy: float) -> bool:
        """Whether second-order differences are called for, and are not what the fresh directions came from."""
        return self._order(accuracy) > self._present_order

    def move_to(self, site: FieldSite, accuracy: float, most_rank: int) -> None:
        self._site, self._error_bound, self._fresh = site, 1.0, np.zeros((len(site.x), 0))
        # Lengths are root mean squares over a field, so that they do not depend on its mesh.
        self._units = site.scales * np.sqrt(site.lengths)
        self._present_order, noise = self._order(accuracy), max(self.noise, EPSILON)
        self._step = 2 * np.sqrt(noise) if self._present_order == 1 else np.cbrt(noise)
        self.error = self._step if self._present_order == 1 else 4 * noise / self._step
        if len(self.factors.right) > most_rank:
            basis, factor = np.linalg.qr((self.factors.right * self._units).T)
            left = self.factors.left @ factor.T
            leading = np.linalg.svd(self._relative(left), full_matrices=False)[2][:most_rank].T
            self.factors = Factors(self.block, left @ leading, (basis @ leading).T / self._units)

    def wanting(self, moves: Array, accuracy: float) -> Array:
        """Directions to probe, so that the outputs' changes over these moves (a column each) are that accurate."""
        lower, upper = self._site.bounds
        unknown = moves * ((lower < upper) / self._units)[:, None]
        for _ in range(2):
            unknown = unknown - self._fresh @ (self._fresh.T @ unknown)
        directions, sizes, _ = np.linalg.svd(unknown, full_matrices=False)
        matters = sizes * self._error_bound > max(accuracy, self.error)
        return directions[:, matters & (sizes > 1e-12 * largest(moves / self._units[:, None]))]

    def learn(self, directions: Array) -> Probing[bool]:
        """False if the analysis fails however some direction is tried."""
        moves, changes = [], []
        pending = directions * self._units[:, None]
        for share in TRIES:
            tried, inward = self._within_bounds(share * pending)
            changed, made = yield from self._differences(abs(share) * np.column_stack([tried, *inward]).T)
            worked = ~np.isnan(changed).any(axis=1)
            moves.append(made[worked])
            changes.append(changed[worked])
            if not (pending := np.column_stack([pending, *inward])[:, ~worked]).size:
                break
        self._update(np.vstack(moves).T, np.vstack(changes).T)
        return not pending.size

    def _order(self, accuracy: float) -> int:
        return 2 if 2 * np.sqrt(self.noise) > 10 * accuracy else 1

    def _within_bounds(self, moves: Array) -> tuple[Array, list[Array]]:
        """Probes of the right length, turned round or pushed inwards at bounds; and the push, if it must be probed."""
        site, (lower, upper) = self._site, self._site.bounds
        moves = moves * (self._step / np.abs(moves / site.scales[:, None]).max(axis=0))
        reach = 4 * self._present_order * self._step * site.scales
        sides = ((site.x - lower < reach).astype(float) - (upper - site.x < reach)) * (lower < upper)
        push = sides * self._step * site.scales
        depths = moves * (sides / (self._step * site.scales))[:, None]
        signs = np.where(depths.min(axis=0) + depths.max(axis=0) < 0, -1, 1)
        shares = np.maximum(-(depths * signs).min(axis=0), 0)
        known = self._fresh @ (self._fresh.T @ (push / self._units))
        is_new = shares.any() and largest(push / self._units - known) > 1e-3 * largest(push / self._units)
        return moves * signs + np.outer(push, shares * (1 + 1e-3)), [push] if is_new else []

    def _differences(self, moves: Array) -> Probing[tuple[Array, Array]]:
        """For each move, a row: the outputs' changes without their curvature, and the move as made."""
        # Entries too small to register would pass for a probe that a bound has spoilt.
        moves = (self._site.x + moves) - self._site.x
        if self._present_order == 1:
            return (yield from self._site.probed(moves, either_side=False))
        changes, made = yield from self._site.probed(np.vstack([moves, 2 * moves]), either_side=False)
        (near, far), (short, long) = np.split(changes, 2), np.split(made, 2)
        return 2 * near - far / 2, 2 * short - long / 2

    def _update(self, moves: Array, changes: Array) -> None:
        """The least change that gives these changes and keeps the fresh directions."""
        left, right = self.factors.left, self.factors.right
        moves, missed = moves / self._units[:, None], changes - left @ (right @ moves)
        lengths = np.linalg.norm(moves, axis=0)
        moves, missed = moves / lengths, missed / lengths
        novel, sizes, mixes = np.linalg.svd(moves - self._fresh @ (self._fresh.T @ moves), full_matrices=False)
        novel, missed = novel[:, sizes > 1e-4], missed @ (mixes.T / sizes)[:, sizes > 1e-4]
        self.factors = Factors(self.block, np.hstack([left, missed]), np.vstack([right, novel.T / self._units]))
        if self._fresh.size:
            self._error_bound = float(
                np.clip(largest(np.linalg.norm(self._relative(missed), axis=0)), LEAST_ERROR_BOUND, 1e3)
            )
        self._fresh = np.hstack([self._fresh, novel])

    def _relative(self, changes: Array) -> Array:
        """Changes of the outputs, a column each, such that a length of one is a change of their whole magnitude."""
        steepest = np.abs(self.factors.left @ (self.factors.right @ (self._site.slanted(1e-3) * 1e3)))
        magnitudes = self.block.largest_by_output(np.maximum(np.abs(self._site.values), steepest))
        sizes = [place.stop - place.start for place in self.block.outputs.values()]
        units = np.where(magnitudes > 0, magnitudes, np.inf) * np.sqrt(np.repeat(sizes, sizes))
        return changes / units[:, None]
