"""Finds the prior under which a regression's samples are likeliest, by a short search from an earlier one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array, largest
from levelwise.numerics.regression import Prior, Regression, Samples

# Directions of the search, in powers of ten. The second keeps the third derivatives as they are.
STRIDES = ({"curvature": 0.4}, {"curvature": -0.5, "rate": 0.5}, {"rate": 0.5}, {"mixing": 1.5}, {"noise": 0.4})
RANGES = {"rate": (-3.0, 8.0), "mixing": (-3.5, 0.0)}
USUAL_MIXING = -0.5
# An input's relevance is expected within this many powers of ten of one, or of far less if its move once did nothing.
RELEVANCE_SPREAD, IDLE_RELEVANCE = 0.5, -1.5
# The evidence, in natural logarithms, that it takes to blame noise where none has been seen.
UNSEEN_NOISE = 6.0
# A function that seems to vary over less than a tenth of its scale may be noisy instead.
SHARP = 1.0
# Such noise is sought from these shares of its slope.
NOISE_SHARES = (1e-7, 1e-5, 1e-3)
MOST_PASSES = 4


@dataclass(frozen=True, eq=False)
class Expectation:
    """What is known of a function besides its samples."""

    idle: Array
    """The inputs whose move alone has left its value as it was."""
    noise: float
    """Seen before, beyond what the samples say of themselves; or zero."""
    most_noise: float = np.inf

    @property
    def relevance(self) -> Array:
        return IDLE_RELEVANCE * (self.idle & ~self.idle.all())

    def first_prior(self, samples: Samples) -> Prior:
        noise = np.log10(min(self.noise, self.most_noise / 2)) if self.noise and self.most_noise else -np.inf
        return Prior(float(np.log10(samples.slope)), 0.0, USUAL_MIXING, noise, self.relevance)

    def cost(self, fit: Regression) -> float:
        """Curvature is expected to be about the slope, and far less is common, since many outputs are linear."""
        prior, samples = fit.prior, fit.samples
        above, noisier = prior.curvature - np.log10(samples.slope), np.log10(fit.noise / samples.noise[0])
        noise = (
            abs(np.log10(fit.noise / self.noise))
            if self.noise
            else min(noisier, 3) + UNSEEN_NOISE * min(noisier / 0.4, 1)
        )
        lengths = np.hypot(1, (prior.relevance - self.relevance) / RELEVANCE_SPREAD).sum()
        sizes = max(above, -0.5 * above) + max(prior.rate, -0.5 * prior.rate) + 0.3 * abs(prior.mixing - USUAL_MIXING)
        if fit.noise > max(self.most_noise, samples.noise[0]):
            return np.inf
        return float(fit.misfit + noise + lengths + sizes)


def likeliest(samples: Samples, expected: Expectation, earlier: Prior | None, thorough: bool) -> Regression:
    """A thorough search also starts afresh, since an earlier prior may have settled on ignoring the samples."""
    if earlier and 10.0**earlier.noise > expected.most_noise:
        earlier = None
    starts = [Regression(samples, prior) for prior in (earlier, expected.first_prior(samples)) if prior]
    chosen = starts if thorough else [min(starts, key=expected.cost)]
    best = min((_improved(fit, expected) for fit in chosen), key=expected.cost)
    sharpness = max(best.prior.rate, best.prior.curvature - np.log10(samples.slope))
    if thorough and sharpness > SHARP:
        # Far below the true noise the likelihood is level, so no search from there would find it.
        levels = {max(100 * best.noise, samples.slope * share) for share in NOISE_SHARES}
        priors = [
            replace(expected.first_prior(samples), noise=float(np.log10(n)))
            for n in sorted(levels)
            if n < expected.most_noise
        ]
        if noisy := [Regression(samples, prior) for prior in priors]:
            return min(best, _improved(min(noisy, key=expected.cost), expected), key=expected.cost)
    return best


def _improved(fit: Regression, expected: Expectation) -> Regression:
    cost = expected.cost(fit)
    for _ in range(MOST_PASSES):
        before = cost
        for stride in STRIDES:
            fit, cost = _along(stride, fit, cost, expected)
        fit, cost = _with_relevance_updated(fit, cost, expected)
        if cost > before - 1:
            break
    return fit


def _along(stride: dict[str, float], fit: Regression, cost: float, expected: Expectation) -> tuple[Regression, float]:
    start = fit
    for sign in (1, -1):
        while prior := _moved(fit, {name: sign * move for name, move in stride.items()}):
            if not (tried_cost := expected.cost(tried := Regression(fit.samples, prior))) < cost:
                break
            fit, cost = tried, tried_cost
        if fit is not start:
            break
    return fit, cost


def _moved(fit: Regression, moves: dict[str, float]) -> Prior | None:
    """None at the end of a range."""
    quiet, powers = float(np.log10(fit.samples.noise[0])), dict[str, Any]()
    for name, move in moves.items():
        least, most = (quiet, np.inf) if name == "noise" else RANGES.get(name, (-np.inf, np.inf))
        now = max(getattr(fit.prior, name), least)
        if (power := min(max(now + move, least), most)) == now:
            return None
        # Noise that is no more than the samples' own must not outlive it.
        powers[name] = -np.inf if name == "noise" and power == quiet else power
    return replace(fit.prior, **powers)


def _with_relevance_updated(fit: Regression, cost: float, expected: Expectation) -> tuple[Regression, float]:
    """MacKay's fixed-point step, for variances that go with the fourth power of the relevance."""
    if not np.isfinite(cost):
        return fit, cost
    explained, foreseen = fit.evidence_on_relevance()
    away = (fit.prior.relevance - expected.relevance) / RELEVANCE_SPREAD
    pull = 2 * away / np.hypot(1, away) / (RELEVANCE_SPREAD * np.log(10))
    move = np.log10((explained + np.maximum(-pull, 0) + 0.5) / (foreseen + np.maximum(pull, 0) + 0.5)) / 2
    for share in (1.0, 0.3) if largest(move) > 0.03 else ():
        relevance = fit.prior.relevance + share * np.clip(move, -0.5, 0.5)
        # What all inputs have in common belongs to the curvature and the rate.
        common = float(np.median((relevance - expected.relevance)[expected.relevance == 0]))
        shifted = {
            "curvature": fit.prior.curvature + 2 * common,
            "rate": max(fit.prior.rate + common, RANGES["rate"][0]),
        }
        tried = Regression(fit.samples, replace(fit.prior, relevance=relevance - common, **shifted))
        if (tried_cost := expected.cost(tried)) < cost:
            return tried, tried_cost
    return fit, cost
