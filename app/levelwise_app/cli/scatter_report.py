"""A result's statistics as lines of text."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from levelwise.model.statistics import Histogram, Statistics
from levelwise_app.cli.terminal import table
from levelwise_app.views.figures import number
from levelwise_app.views.scatter import cells, cost_words, entries, is_limited, ranked, yield_words

MOST_ROWS, MOST_DRAWN = 25, 6
# In ASCII, which every terminal and log takes.
HEIGHT, COLUMNS, BAR = 4, 48, 30


def scatter_lines(given: Mapping[str, Any] | None, units: Mapping[str, str | None]) -> Iterator[str]:
    if not given:
        return
    statistics = Statistics.model_validate(given)
    yield ""
    if is_limited(statistics):
        yield "yield       {} ({})".format(*yield_words(statistics))
    if cost := cost_words(statistics):
        yield "reliability costs {} {}".format(*cost)
    rows = [(label, *cells(own, k), units.get(name) or "") for name, label, own, k in entries(statistics)]
    missed, stated = ("misses its limit" * any(row[4] for row in rows), "units" * any(row[5] for row in rows))
    yield from ("", *table(("scatter of", "mean", "std", "5% to 95%", missed, stated), rows[:MOST_ROWS]))
    if len(rows) > MOST_ROWS:
        yield f"and {len(rows) - MOST_ROWS} more; --json has them all"
    drawn = [
        (label, own, k)
        for _, label, own, k in entries(statistics)
        if own.histograms[:1] and own.histograms[0].entry == k
    ]
    riskiest = sorted(drawn, key=lambda one: -(one[1].failure_probability or [0] * (one[2] + 1))[one[2]])
    for label, own, entry in islice((one for one in riskiest if ranked(*one[1:])), MOST_DRAWN):
        yield from ("", *_histogram(own.histograms[0]))
        bars = [
            (name, "#" * round(BAR * total), f"{total:.0%}", f"{first:.0%}")
            for name, first, total in ranked(own, entry)
        ]
        yield from table((f"{label} scatters with", "", ">in all", ">alone"), bars)


def _histogram(histogram: Histogram) -> Iterator[str]:
    """A limit is a line, and the cases beyond it are crosses."""
    least, most = histogram.edges[0], histogram.edges[-1]
    limits = [
        own
        for own in (histogram.lower, histogram.upper)
        if own is not None and 2 * least - most < own < 2 * most - least
    ]
    edges = np.linspace(min([least, *limits]), max([most, *limits]), COLUMNS + 1)
    shares = np.diff(np.interp(edges, histogram.edges, np.cumsum([0, *histogram.shares])))
    heights, middles = HEIGHT * shares / (shares.max() or 1), (edges[1:] + edges[:-1]) / 2
    lower, upper = (
        side if own is None else own for own, side in ((histogram.lower, -np.inf), (histogram.upper, np.inf))
    )
    lines = [int(np.abs(middles - limit).argmin()) for limit in limits]
    for level in reversed(range(HEIGHT)):
        marks = np.where((middles < lower) | (middles > upper), "x", "#")
        row = np.where(heights > level + 0.5, marks, np.where((level == 0) & (shares > 0), ".", " "))
        row[lines] = "|"
        yield "".join(row).rstrip()
    ends = number(edges[0], 4), number(edges[-1], 4)
    stated = " and ".join(number(own) for own in (histogram.lower, histogram.upper) if own is not None)
    yield ends[0] + ends[1].rjust(COLUMNS - len(ends[0])) + f"   limit {stated}" * bool(stated)
