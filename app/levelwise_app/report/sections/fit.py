"""A calibration: the model against its measurements, and how well those determine the variables."""

from collections.abc import Iterator

import numpy as np

from levelwise.model.result import Fit, Result
from levelwise_app.report.blocks import Block, Bullets, Note, Plots, Table
from levelwise_app.report.plots import Plot, Series
from levelwise_app.report.words import titled
from levelwise_app.views.figures import entry_label, number
from levelwise_app.views.stored_job import StoredJob

MOST_PLOTTED = 4
# Above this, the measurements hardly tell two variables apart.
STRONG_CORRELATION = 0.9
MOST_CORRELATIONS = 8


def blocks(job: StoredJob) -> Iterator[Block]:
    if (fit := job.final.fit) is None:
        return
    rows, plots = [], list[Plot]()
    for name, residuals in fit.residuals.items():
        misses, units = np.array(residuals, float), fit.units.get(name)
        if not len(known := misses[np.isfinite(misses)]):
            continue
        spread, worst = np.sqrt(np.mean(known**2)), known[np.abs(known).argmax()]
        rows.append((name, f"{len(known):,}", number(spread, 3), number(worst, 3), units or ""))
        plots += _plots(fit, name) if len(misses) > 1 else []
    yield Plots(plots[: 2 * MOST_PLOTTED])
    yield Table(("Fitted", ">Measurements", ">RMS residual", ">Largest", "Units"), rows)
    scatter = (
        f" The scatter is {number(fit.scatter, 3)} times the stated one: near 1, the model and the stated errors agree."
        if fit.scatter is not None and len(fit.std) == len(fit.residuals)
        else ""
    )
    yield Note(f"A residual is the model less the measurement.{scatter}")
    yield from _estimates(job, job.final, fit)


def _plots(fit: Fit, name: str) -> list[Plot]:
    measured, misses = np.array(fit.measured[name], float), np.array(fit.residuals[name], float)
    entries, title = np.arange(len(measured)), titled(name, fit.units.get(name))
    known = np.isfinite(measured)
    model = Series("model", entries[known], (measured + misses)[known])
    std = np.array(fit.std.get(name, [None] * len(entries)), float)
    band = [Series(label, entries, sign * std, "dashed", "dull") for label, sign in (("± 1 std", 1), ("", -1))]
    return [
        Plot(title, "entry", [model, Series("measured", entries, measured, "dots", "c1")]),
        Plot(f"Residual of {title}", "entry", [*band, Series("", entries, misses, "dots")]),
    ]


def _estimates(job: StoredJob, result: Result, fit: Fit) -> Iterator[Block]:
    rows = [
        (
            entry_label(name, k, len(errors)),
            number(result.variables[name][k]),
            "not determined" if error is None else number(error, 2),
            job.problem.units.get(name) or "",
        )
        for name, errors in fit.std_errors.items()
        for k, error in enumerate(errors)
    ]
    yield Table(("Estimate", ">Value", ">Standard error", "Units"), rows)
    pairs = [(one, i, j) for i, row in enumerate(fit.correlations) for j, one in enumerate(row[:i]) if one]
    strong = sorted((pair for pair in pairs if abs(pair[0]) > STRONG_CORRELATION), key=lambda pair: -abs(pair[0]))
    words = [
        f"The measurements hardly tell {rows[j][0]} from {rows[i][0]}: their correlation is {number(one, 3)}."
        for one, i, j in strong[:MOST_CORRELATIONS]
    ]
    yield from [Bullets(words)] if words else []
