"""How the outputs scatter, how often they miss their limits, and which inputs are behind that."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from levelwise.model.statistics import Histogram
from levelwise_app.report.blocks import Bars, Block, Figures, Note, Plots, Table
from levelwise_app.report.plots import Plot, Series
from levelwise_app.report.words import counted, titled
from levelwise_app.views.figures import number
from levelwise_app.views.scatter import cells, cost_words, entries, is_limited, laws, ranked, yield_words
from levelwise_app.views.stored_job import StoredJob

MOST_PLOTTED = 6


def blocks(job: StoredJob) -> Iterator[Block]:
    if (statistics := job.final.statistics) is None:
        return
    units, cost = job.problem.units, cost_words(statistics)
    figures = [("Yield", *yield_words(statistics))] * is_limited(statistics) + (
        [("Reliability cost", *cost)] if cost else []
    )
    basis = "confirmed by real calls" if statistics.confirmed else "not confirmed, so errors are widened"
    yield Figures([*figures, ("Models from", counted(statistics.samples, "call"), basis)])
    stated = job.problem.job.constraints
    rows = [
        (label, *cells(own, k), number(allowed) if allowed else "", units.get(name) or "")
        for name, label, own, k in entries(statistics)
        for allowed in [name in stated and stated[name].failure_probability]
    ]
    yield Table(("Output", ">Mean", ">Std", ">5% to 95%", ">Misses its limit", ">May miss it", "Units"), rows)
    yield Note("The yield is the share of cases that keep every limit. Errors and intervals are at 95%.")
    varying = [
        one
        for one in entries(statistics)
        if one[2].histograms and one[2].histograms[0].entry == one[3] and ranked(*one[2:])
    ]
    yield Plots(
        [_plot(titled(label, units.get(name)), own.histograms[0]) for name, label, own, _ in varying[:MOST_PLOTTED]]
    )
    for _, label, own, entry in islice(varying, MOST_PLOTTED):
        bars = [(name, total, f"{total:.0%} in all, {first:.0%} alone") for name, first, total in ranked(own, entry)]
        yield Bars(f"Shares of the variance of {label}", bars)
    yield Table(
        ("Scatters", "As", "Units"), [(name, words, units.get(name) or "") for name, words in laws(job.problem.job)]
    )


def _plot(title: str, histogram: Histogram) -> Plot:
    heights, (least, most) = 100 * np.array(histogram.shares), (histogram.edges[0], histogram.edges[-1])
    series = [Series("", np.repeat(histogram.edges, 2), np.r_[0, np.repeat(heights, 2), 0])]
    for limit in (histogram.lower, histogram.upper):
        if limit is not None and 3 * least - 2 * most < limit < 3 * most - 2 * least:
            series.append(Series(f"limit {number(limit)}", [limit, limit], [0, heights.max()], "dashed", "bad"))
    return Plot("Per cent of cases", title, series)
