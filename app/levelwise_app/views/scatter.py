"""A result's statistics in the words and the order that the command line and the report share."""

import math
from collections.abc import Iterator

import numpy as np

from levelwise.model.job import Job
from levelwise.model.scatter import Law
from levelwise.model.statistics import OutputStatistics, Statistics
from levelwise_app.views.figures import entry_label, number, vector

MOST_INPUTS = 8
# A smaller share of the variance is within its own error.
LEAST_SHARE = 0.005
NEGLIGIBLE = 1e-7


def laws(job: Job) -> Iterator[tuple[str, str]]:
    """Each input that the job says scatters, and how."""
    for name, given in [*job.parameters.items(), *job.variables.items()]:
        keys = ("mean", "std", "lower", "upper") if isinstance(given, Law) else ("std", "relative_std")
        stated = [(key, own) for key in keys if (own := getattr(given, key, None)) is not None]
        numbers = [f"{key.replace('_', ' ')} {vector(np.array(own, float, ndmin=1))}" for key, own in stated]
        if numbers:
            yield name, ", ".join([getattr(given, "distribution", "normal"), *numbers])


def is_limited(statistics: Statistics) -> bool:
    return any(own.failure_probability for own in statistics.outputs.values())


def yield_words(statistics: Statistics) -> tuple[str, str]:
    """The share of cases that keep every limit, and its interval, with the digits that a rare failure needs."""
    lowest, highest = statistics.failure_interval
    decimals = min(max(-math.floor(math.log10(max(statistics.failure_probability, NEGLIGIBLE))) - 1, 1), 5)
    shown = [f"{100 * (1 - own):.{decimals}f}%" for own in (statistics.failure_probability, highest, lowest)]
    return shown[0], f"{shown[1]} to {shown[2]}"


def cost_words(statistics: Statistics) -> tuple[str, str] | None:
    """What reliability cost, and against what."""
    cost, nominal = statistics.reliability_cost, statistics.nominal_objective
    if cost is None or nominal is None:
        return None
    return with_error(
        cost, statistics.reliability_cost_error or 0
    ), f"against the nominal optimum, {number(nominal, 4)}"


def with_error(value: float, error: float) -> str:
    """To the last digit that means something."""
    if not value or error <= 1e-6 * abs(value):
        return number(value) + f" ± {number(error, 2)}" * (error > 1e-6 * abs(value))
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{number(value, min(max(digits, 1), 7))} ± {number(error, 2)}"


def entries(statistics: Statistics) -> Iterator[tuple[str, str, OutputStatistics, int]]:
    """Those that matter most of each output: its name, the entry's label, its statistics and the entry."""
    for name, own in statistics.outputs.items():
        for entry in [histogram.entry for histogram in own.histograms] or [0]:
            yield name, entry_label(name, entry, len(own.mean)), own, entry


def cells(own: OutputStatistics, entry: int) -> tuple[str, str, str, str]:
    """The mean, the standard deviation, the middle 90%, and the probability of missing the limit."""
    missed = ""
    if own.failure_probability and own.failure_interval and (highest := own.failure_interval[entry][1]):
        lowest = own.failure_interval[entry][0]
        missed = f"{number(own.failure_probability[entry], 3)} ({number(lowest, 3)} to {number(highest, 3)})"
        missed = f"below {NEGLIGIBLE:g}" if highest <= NEGLIGIBLE else missed
    return (
        with_error(own.mean[entry], own.mean_error[entry]),
        with_error(own.std[entry], own.std_error[entry]),
        " to ".join(number(own.quantiles[level][entry], 4) for level in ("0.05", "0.95")),
        missed,
    )


def ranked(own: OutputStatistics, entry: int) -> list[tuple[str, float, float]]:
    """The inputs that matter, each with its first and its total share."""
    shares = [(name, own.first[name][entry], total[entry]) for name, total in own.total.items()]
    return sorted((one for one in shares if max(one[1:]) >= LEAST_SHARE), key=lambda one: -one[2])[:MOST_INPUTS]
