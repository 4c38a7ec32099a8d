"""Sobol's shares of the variance, by the estimators of Saltelli and others (2010) and of Jansen (1999).

Under correlation they are those of Kucherenko, Tarantola and Annoni (2012): the first includes what an input tells of
the others, and the total is what is left of the variance once all the others are known.
"""

from collections.abc import Iterator

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.moments import error_of, mean_and_std
from levelwise.studies.uncertainty.sampler import PARTS, Sampler, sampling_error, with_depth
from levelwise.surrogates import Reading

SAMPLES, MOST_SAMPLES, FEW_SAMPLES, DRAWS = 2**11, 2**15, 128, 30
ACCURACY = 0.002
# The models' errors are drawn for no more entries than this, evenly spaced.
MOST_DRAWN = 24


def shares(sampler: Sampler, design: Array, reading: Reading, units: Array) -> tuple[Array, Array]:
    """By order, input and entry; and each entry's sampling error."""
    count, most = sampler.affordable(SAMPLES), sampler.affordable(MOST_SAMPLES)
    while True:
        values = (sampler.correlated_values(design, own, with_depth(reading)) for own in _samples(sampler, count))
        parts = _by_part(sampler, values, units, PARTS)
        error = sampling_error(parts).max(axis=(0, 1))
        if error.max() <= ACCURACY or count >= most or count * len(sampler.scatter.inputs) > 4 * MOST_SAMPLES:
            return np.clip(parts.mean(0), 0, 1), error
        count = min(4 * count, most)


def model_errors(sampler: Sampler, design: Array, reading: Reading, units: Array, widening: float = 1.0) -> Array:
    """Of each entry's shares, at 95%."""
    drawn = np.unique(np.linspace(0, len(units) - 1, MOST_DRAWN).round().astype(int))
    some = with_depth(Reading(reading.names, lambda state: reading.of(state)[:, drawn]))
    scores = list(_samples(sampler, FEW_SAMPLES))
    estimate = sampler.system.estimate(sampler.scatter.at(design, np.vstack(scores)), some).widened(widening)
    versions = [estimate.values, *estimate.draws(DRAWS, sampler.rng)]
    found = np.array([_by_part(sampler, iter(np.split(own, len(scores))), units[drawn], 1)[0] for own in versions])
    return np.interp(np.arange(len(units)), drawn, error_of(found[1:], found[0]).max(axis=(0, 1)))


def _samples(sampler: Sampler, count: int) -> Iterator[Array]:
    """Correlated scores: a, b, and for each input one that has only it from b, and one that has the rest from a."""
    scatter = sampler.scatter
    a, b = map(scatter.correlated, np.hsplit(sampler.scores(count, 2 * scatter.size), 2))
    precision = np.linalg.inv(scatter.correlation)
    yield from (a, b)
    for own in scatter.inputs.values():
        yield a + (b - a)[:, own] @ scatter.correlation[own]
        if _is_correlated(sampler, own):
            other = a.copy()
            other[:, own] += (b - a) @ precision[:, own] / np.diag(precision)[own]
            yield other


def _is_correlated(sampler: Sampler, own: Array) -> bool:
    """If not, one sample serves both shares."""
    return bool(np.count_nonzero(sampler.scatter.correlation[own]) > len(own))


def _by_part(sampler: Sampler, values: Iterator[Array], units: Array, parts: int) -> Array:
    """By part, order, input and entry. Pairs in which an analysis fails are left out."""

    def mean(terms: Array, *used: Array) -> Array:
        works = np.all([own[:, -1:] <= 0 for own in used], axis=0)
        sums, counts = ((works * own).reshape(parts, -1, own.shape[1]).sum(1) for own in (terms[:, :-1], works))
        return np.asarray(sums / np.maximum(counts, 1))

    a, b = next(values), next(values)
    centre, std = mean_and_std(np.vstack([a, b]))
    centre, variance = np.append(centre, 0), std**2
    found = []
    for own in sampler.scatter.inputs.values():
        first = next(values)
        total = next(values) if _is_correlated(sampler, own) else first
        found.append([mean((b - centre) * (first - a), a, b, first), mean((total - a) ** 2 / 2, a, total)])
    # An entry that does not vary has no shares.
    return np.transpose(found, (2, 1, 0, 3)) / np.where(variance > (1e-3 * units) ** 2, variance, np.inf)
