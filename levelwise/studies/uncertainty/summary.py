"""The `statistics` of a result."""

from collections.abc import Sequence

import numpy as np

from levelwise.model.statistics import Histogram, Interval, OutputStatistics, Statistics
from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty import shares
from levelwise.studies.uncertainty.moments import LEVELS, Moments, error_of, mean_and_std, quantiles
from levelwise.studies.uncertainty.risk import NEGLIGIBLE, Risk, sampled
from levelwise.studies.uncertainty.sampler import PARTS, Sampler, sampling_error
from levelwise.studies.uncertainty.tails import Limit, Tail, missed
from levelwise.surrogates import output_reading

SAMPLES = 2**14
# Of a probability, relative to it.
SAMPLING_ACCURACY = 0.025
# Until real calls have confirmed the models, their errors count so many times.
UNCONFIRMED = 3.0
BINS, MOST_HISTOGRAMS, MOST_FOR_UNION = 40, 8, 8192


def statistics(
    sampler: Sampler, design: Array, names: Sequence[str], tails: Sequence[Tail], confirmed: Sequence[Limit] | None
) -> Statistics:
    """`confirmed` are the limits whose tails real calls have tested, or None if the study was cut short."""
    outputs, cases = _outputs(sampler, design, names, UNCONFIRMED if confirmed is None else 1.0)
    limits, parts = [tail.limit for tail in tails], []
    for tail in tails:
        probability, interval, alone = _failure(tail, design, limits, tail.limit in (confirmed or ()))
        parts.append((probability, *interval, alone))
        own = outputs[tail.limit.name]
        own.failure_probability = own.failure_probability or [0.0] * len(own.mean)
        own.failure_interval = own.failure_interval or [(0.0, 0.0)] * len(own.mean)
        own.failure_probability[tail.limit.entry], own.failure_interval[tail.limit.entry] = probability, interval
    _add_histograms(cases, outputs, limits)
    models = sampler.system.models
    probability, interval = _any_failure(np.reshape(parts, (-1, 4)))
    return Statistics(
        failure_probability=probability,
        failure_interval=interval,
        outputs=outputs,
        confirmed=confirmed is not None,
        samples=sum(len(model.samples) for model in models),
        failed_calls=len(sampler.system.evaluator.failures),
        unanalysable=np.mean(cases[:, -1] > 0),
    )


def sizes_of(sampler: Sampler, design: Array, names: Sequence[str]) -> list[int]:
    state = sampler.system.state(design[None], names)
    return [state[name].shape[1] for name in names]


def _outputs(
    sampler: Sampler, design: Array, names: Sequence[str], widening: float
) -> tuple[dict[str, OutputStatistics], Array]:
    """With the sample behind them, whose last column is the depth into a region of failure."""
    reading, sizes = output_reading(names), sizes_of(sampler, design, names)
    moments = Moments(sampler, design, reading, widening)
    values = sampler.values(design, sampler.scores(sampler.affordable(SAMPLES)), moments.reading)

    def figures(own: Array) -> Array:
        return np.vstack([mean_and_std(own), quantiles(own)])

    found = figures(values)
    errors = np.hypot(
        error_of(np.array([figures(draw) for draw in moments.draws]), figures(moments.estimate.values)),
        sampling_error(np.array([figures(part) for part in np.split(values, PARTS)])),
    )
    units = moments.units(sizes)
    (first, total), share_errors = shares.shares(sampler, design, reading, units)
    share_errors = np.hypot(share_errors, shares.model_errors(sampler, design, reading, units, widening))
    outputs, levels = {}, [f"{level:g}" for level in LEVELS]
    for name, at in zip(names, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True):
        outputs[name] = OutputStatistics(
            mean=found[0, at].tolist(),
            std=found[1, at].tolist(),
            mean_error=errors[0, at].tolist(),
            std_error=errors[1, at].tolist(),
            quantiles=dict(zip(levels, found[2:, at].tolist(), strict=True)),
            quantile_errors=dict(zip(levels, errors[2:, at].tolist(), strict=True)),
            first=dict(zip(sampler.scatter.inputs, first[:, at].tolist(), strict=True)),
            total=dict(zip(sampler.scatter.inputs, total[:, at].tolist(), strict=True)),
            share_error=min(share_errors[at].max(), 1.0),
        )
    return outputs, values


def _failure(tail: Tail, design: Array, limits: list[Limit], is_confirmed: bool) -> tuple[float, Interval, float]:
    """The probability, its interval, and the limit's part in the probability of missing any."""
    for _ in range(2):
        tail.locate(design)
    floor = max(NEGLIGIBLE, (tail.limit.allowed or 0) / 10)
    probability, error, scores, weights = sampled(tail, design, SAMPLING_ACCURACY, floor)
    below, above = np.hypot(Risk(tail, design, 1.0 if is_confirmed else UNCONFIRMED).errors, error)
    interval = max(probability - below, 0.0), min(max(probability + above, NEGLIGIBLE / 10), 1.0)
    if len(limits) == 1 or not len(scores):
        return probability, interval, 1.0
    # A case that misses several limits is shared out among them.
    scores, weights = scores[:MOST_FOR_UNION], weights[:MOST_FOR_UNION]
    values = tail.sampler.values(design, scores, missed(limits))
    counts = np.where(values[:, -1] > 0, len(limits), np.maximum((values[:, :-1] > 0).sum(1), 1))
    return probability, interval, float(weights @ (1 / counts) / max(weights.sum(), 1e-300))


def _any_failure(parts: Array) -> tuple[float, Interval]:
    probabilities, lowest, highest, shared = parts.T
    least, most = probabilities.max(initial=0), min(probabilities.sum(), 1)
    total = float(np.clip(probabilities @ shared, least, most))
    # Sharing the cases out has a sampling error of its own.
    error = SAMPLING_ACCURACY * min(total, most - least)
    below, above = (probabilities - lowest).sum() + error, (highest - probabilities).sum() + error
    return total, (min(max(total - below, lowest.max(initial=0)), total), min(total + above, highest.sum(), 1.0))


def _add_histograms(values: Array, outputs: dict[str, OutputStatistics], limits: list[Limit]) -> None:
    limited = {(limit.name, limit.entry): limit for limit in limits}
    ends = np.cumsum([len(own.mean) for own in outputs.values()])
    for (name, own), cases in zip(outputs.items(), np.hsplit(values[values[:, -1] <= 0], ends), strict=False):
        order = np.lexsort([own.std, own.failure_probability or own.std])[::-1]
        for entry in order[:MOST_HISTOGRAMS].tolist() if len(cases) else ():
            least, most = np.quantile(cases[:, entry], [2e-4, 1 - 2e-4])
            edges = np.linspace(least, max(most, least + 1e-6 * abs(least) + 1e-100), BINS + 1)
            counts, limit = np.histogram(cases[:, entry], edges)[0], limited.get((name, entry))
            sides = {"lower": limit.lower, "upper": limit.upper} if limit else {}
            own.histograms.append(
                Histogram(
                    entry=entry,
                    edges=edges.tolist(),
                    shares=(counts / len(values)).round(6).tolist(),
                    **{side: value for side, value in sides.items() if np.isfinite(value)},
                )
            )
