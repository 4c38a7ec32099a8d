"""Gradients by differences, with steps fitted to a discipline's noise, and no probe for what is known not to change."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.accuracy import OutputAccuracy
from levelwise.evaluation.derivatives.differences import FORWARD_STEP, first_order, second_order
from levelwise.evaluation.derivatives.noise import measure_scatter
from levelwise.evaluation.derivatives.probing import Probing, Site
from levelwise.numerics.arrays import EPSILON, Array, Matrix, dense

# A check probe is this many steps long: enough to magnify a wrong slope, and too short to feel curvature.
CHECK_STEPS = 5.0
# Central differences take over where forward ones would be worse than this: always, and near a solution.
ROUGH_ERROR, FINE_ERROR = 1e-3, 5e-7
LONGEST_STEP = 0.1
# Noise grows with an output that has few significant digits, so it is looked for again after this much growth.
GROWTH = 30.0
# Gradients that were this many times more blurred than new ones would be are not reused.
STALE = 1e6
# An input is faint if over its scale it changes no output by this share. It is probed again over this length.
FAINT = 1e-4


@dataclass(frozen=True)
class Differenced:
    jacobian: Array
    error_bound: Array
    """How far each output's gradients may be off, per unit of the unknowns' scales."""


class Differencer:
    """For one block. Gradients that have not changed so far are reused, and one probe in all inputs checks them."""

    def __init__(self, accuracy: OutputAccuracy, outputs: Array) -> None:
        self._accuracy, self._outputs = accuracy, outputs
        self.noise_is_measured = False
        self.is_sharp = False
        """Whether differences are to be central near a solution, however small the noise."""
        self._last: Differenced | None = None
        self._varying: Array | None = None
        self._is_guess = True
        self._checked_values, self._is_constant = np.zeros(len(outputs)), np.zeros(len(outputs), bool)

    @property
    def noise(self) -> Array:
        return self._accuracy.noise[self._outputs]

    def differences(self, site: Site, magnitudes: Array, nearness: float) -> Probing[Differenced | None]:
        """None if the analysis fails on both sides. `magnitudes` is how much each output changes over one scale, if
        that is known, and `nearness` the length of the last step.
        """
        found = None
        if self._last is None or (np.abs(site.values) > GROWTH * self._checked_values).any():
            self._checked_values = np.maximum(self._checked_values, np.abs(site.values))
            if (found := (yield from self.checked(site))) is None:
                return None
            magnitudes = np.maximum(magnitudes, np.abs(found.jacobian * site.scales).max(axis=1, initial=0))
        known = found or self._last
        assert known is not None
        noise = self._noise_at(site, known.jacobian)
        relative = float(np.divide(noise, magnitudes, out=0 * noise, where=magnitudes > 0).max(initial=0))
        forward_error = 2 * np.sqrt(relative)
        is_near = nearness < 300 * max(forward_error, FINE_ERROR)
        if forward_error > ROUGH_ERROR or (is_near and (forward_error > FINE_ERROR or self.is_sharp)):
            found = yield from _central(site, min(np.cbrt(3 * max(relative, EPSILON)), LONGEST_STEP), noise)
        elif found is None or forward_error > 100 * FORWARD_STEP:
            found = yield from self._forward(site, max(forward_error, FORWARD_STEP), noise, magnitudes)
        if found is not None:
            self._note(found, site)
        return found

    def inherit(self, jacobian: Matrix, error_bound: Array, site: Site, values: Array) -> None:
        """Differences that an earlier run took, where the outputs had these values, and that showed no noise."""
        self._checked_values = np.maximum(self._checked_values, np.abs(values))
        self._note(Differenced(dense(jacobian), error_bound), site)

    def take_noise(self, noise: Array) -> None:
        """Differences are fitted to it, so it does not limit what can be told of an output."""
        self._accuracy.note_noise(self._outputs, noise, is_rough=False)
        self.noise_is_measured, self._varying = True, None

    def _noise_at(self, site: Site, jacobian: Array) -> Array:
        terms = np.abs(jacobian * site.x).max(axis=1, initial=0)
        return self.noise + EPSILON * (np.abs(site.values) + terms)

    def checked(self, site: Site) -> Probing[Differenced | None]:
        """Plain differences, and a look at the noise if a check probe contradicts them or an output does not stir."""
        steps, check = site.inward(FORWARD_STEP), site.slanted(CHECK_STEPS * FORWARD_STEP)
        columns = np.flatnonzero(steps)
        changes, made = yield from site.probed(np.vstack([np.diag(steps)[columns], check]))
        if np.isnan(changes[:-1]).any():
            return None
        jacobian = np.zeros((len(site.outputs), len(steps)))
        jacobian[:, columns] = changes[:-1].T / made[:-1].sum(axis=1)
        noise = self._noise_at(site, jacobian)
        if self._last is None:
            yield from _mend_faint_columns(site, steps, jacobian)
        swing, level = np.abs(jacobian) @ np.abs(made[-1]), np.abs(site.values)
        # Under too large a scale, even this probe feels the curvature of an output that it changes by a fair share.
        bending = np.divide(10 * swing, level, out=0 * swing, where=level > swing)
        allowed = (1e-5 + bending) * swing + 30 * CHECK_STEPS * noise
        doubtful = (np.abs(changes[-1] - jacobian @ made[-1]) > allowed) | (~changes.any(axis=0) & ~self._is_constant)
        if columns.size and doubtful.any():
            scatter = yield from measure_scatter(site)
            self.take_noise(scatter.noise)
            self._is_constant = (scatter.rise == 0) & (scatter.noise == 0)
            # Where noise swamps the probes, the line still tells how steep the output is.
            swamped = 2 * scatter.noise / FORWARD_STEP > 0.1 * np.abs(jacobian * site.scales).max(axis=1)
            steepness = (np.abs(scatter.rise) + scatter.rise_error) / np.abs(scatter.line / site.scales).max()
            jacobian[swamped] = steepness[swamped, None] / site.scales
            # With no noise to blame, an output is level here, and forward differences show only its curvature.
            if not swamped.any() and (doubtful & changes.any(axis=0)).any():
                return (yield from _central(site, np.cbrt(EPSILON), noise + scatter.noise))
        return Differenced(jacobian, 2 * self._noise_at(site, jacobian) / FORWARD_STEP)

    def _forward(self, site: Site, step: float, noise: Array, magnitudes: Array) -> Probing[Differenced | None]:
        steps, error_bound = site.inward(step), 2 * noise / step
        columns = np.flatnonzero(steps)
        if (
            self._last is not None
            and self._varying is not None
            and (self._last.error_bound <= STALE * error_bound).all()
        ):
            varying = self._varying & (steps != 0)
            if len(groups := _groups(varying)) + 1 < len(columns):
                check = site.slanted(CHECK_STEPS * step)
                changes, made = yield from site.probed(np.vstack([groups * steps, check]))
                jacobian = np.where(varying, 0, self._last.jacobian)
                left, moved = changes[:-1] - made[:-1] @ jacobian.T, made[:-1].sum(axis=0)
                jacobian += varying * (left.T @ groups) / np.where(moved != 0, moved, 1)
                reach = np.abs(check / site.scales)
                allowed = 2 * (error_bound + self._last.error_bound) * np.linalg.norm(reach) + magnitudes * (
                    reach @ reach
                )
                if (np.abs(changes[-1] - jacobian @ made[-1]) <= allowed).all():
                    return Differenced(jacobian, error_bound)
        jacobian = yield from first_order(site, steps)
        return None if np.isnan(jacobian).any() else Differenced(jacobian, error_bound)

    def _note(self, found: Differenced, site: Site) -> None:
        if self._last is not None:
            changed = (
                np.abs(found.jacobian - self._last.jacobian) * site.scales
                > 2 * (found.error_bound + self._last.error_bound)[:, None]
            )
            self._varying = changed if self._varying is None or self._is_guess else changed | self._varying
        else:
            self._varying = found.jacobian != 0
        self._is_guess, self._last = self._last is None, found


def _mend_faint_columns(site: Site, steps: Array, jacobian: Array) -> Probing[None]:
    """An input that starts at or next to zero may have a scale far too small, and rounding then spoils its column."""
    influence = np.abs(jacobian) * site.scales
    levels = np.maximum(np.abs(site.values) + np.abs(jacobian) @ np.abs(site.x), influence.max(axis=1, initial=0))
    faint = (influence <= FAINT * levels[:, None]).all(axis=0) & (steps != 0)
    faint &= (np.abs(site.x) <= 1e-9) & ((site.x != 0) | jacobian.any(axis=0))
    if not faint.any():
        return
    changes, made = yield from site.probed(np.diag(site.inward(FAINT * np.maximum(1 / site.scales, 1)))[faint])
    near, far, short, long = jacobian[:, faint], changes.T / made.sum(axis=1), steps[faint], made.sum(axis=1)
    # Differences that grow with their step show only curvature, as at a minimum.
    is_level = (site.x[faint] == 0) & (np.abs(near - (far - near) * short / (long - short)) < 0.1 * np.abs(far))
    jacobian[:, faint] = np.where(np.isnan(far), near, np.where(is_level, 0, far))


def _central(site: Site, step: float, noise: Array) -> Probing[Differenced | None]:
    jacobian = yield from second_order(site, site.inward(step), min(step, 1e-4))
    return None if np.isnan(jacobian).any() else Differenced(jacobian, 2 * noise / step)


def _groups(varying: Array) -> Array:
    """Sets of columns that no output needs twice, so that each set takes one probe (Curtis, Powell and Reid)."""
    members, taken = np.zeros((0, varying.shape[1]), bool), np.zeros((0, len(varying)), bool)
    for column in np.flatnonzero(varying.any(axis=0)):
        free = np.flatnonzero(~taken[:, varying[:, column]].any(axis=1))
        if not free.size:
            members, taken = np.pad(members, ((0, 1), (0, 0))), np.pad(taken, ((0, 1), (0, 0)))
        group = free[0] if free.size else -1
        members[group, column] = True
        taken[group] |= varying[:, column]
    return members
