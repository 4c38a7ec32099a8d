"""From standard normal scores to the values of a law that are as rare."""

from typing import Any

import numpy as np
from scipy import optimize, special

from levelwise.numerics.arrays import Array

# SciPy's quantiles are too slow for millions of samples, so they are interpolated between these scores.
SCORES = np.linspace(-8, 8, 4097)


def table(name: str, mean: float, std: float, lower: float, upper: float) -> Array:
    """The law's value at each of SCORES."""
    law, tails = _distribution(name, mean, std, lower, upper), special.ndtr(-np.abs(SCORES))
    return np.clip(np.r_[law.ppf(tails[SCORES < 0]), law.isf(tails[SCORES >= 0])], lower, upper)


def looked_up(tables: Array, scores: Array) -> Array:
    """Each column of scores in its own row of the tables."""
    places = (np.clip(scores, SCORES[0], SCORES[-1] - 1e-9) - SCORES[0]) / (SCORES[1] - SCORES[0])
    whole = places.astype(int)
    flat, at = tables.ravel(), whole + len(SCORES) * np.arange(len(tables))
    below = flat[at]
    return below + (places - whole) * (flat[at + 1] - below)


def _distribution(name: str, mean: float, std: float, lower: float, upper: float) -> Any:
    # Imported here because it takes half a second.
    from scipy import stats

    match name:
        case "uniform":
            return stats.uniform(lower, upper - lower)
        case "lognormal":
            variance = np.log1p((std / mean) ** 2)
            return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
        case "gumbel":
            scale = std * np.sqrt(6) / np.pi
            return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
        case "weibull":
            goal = np.log1p((std / mean) ** 2)
            inverse = optimize.brentq(lambda a: special.gammaln(1 + 2 * a) - 2 * special.gammaln(1 + a) - goal, 1e-5, 9)
            return stats.weibull_min(1 / inverse, scale=mean / special.gamma(1 + inverse))
    if np.isinf([lower, upper]).all():
        return stats.norm(mean, std)
    return stats.truncnorm((lower - mean) / std, (upper - mean) / std, mean, std)
