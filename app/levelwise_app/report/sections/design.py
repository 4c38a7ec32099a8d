"""The design against its start."""

from collections.abc import Iterator, Mapping

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise_app.report.blocks import Block, Note, Paragraph, Plots, Table
from levelwise_app.report.plots import Plot, Series
from levelwise_app.report.words import change, sides, titled
from levelwise_app.views.figures import entry_label, number, vector
from levelwise_app.views.limits import Limit, limits_of
from levelwise_app.views.quantities import units_of
from levelwise_app.views.start import start_of
from levelwise_app.views.stored_job import StoredJob

# A longer vector has one row, and a plot.
MOST_ENTRIES = 8
MOST_PLOTS = 6


def blocks(job: StoredJob) -> Iterator[Block]:
    problem, result = job.problem, job.final
    if not result.variables and not result.outputs:
        if not job.has_designs:
            yield Paragraph("There is none: no point was measured by every discipline.")
        return
    units, moves = units_of(problem), job.optimizes
    if job.has_designs and job.best:
        varied = ", ".join(f"{name} = {vector(np.array(values))}" for name, values in job.best["parameters"].items())
        yield Paragraph(f"This is design {job.best['design']}, the best of the study{varied and ', with '}{varied}.")
    design = {name: np.array(values) for name, values in result.variables.items() if name not in problem.couplings}
    starts = {name: problem.start[problem.unknowns[name]] for name in design if moves and name in problem.unknowns}
    if starts and not job.has_designs and all(np.array_equal(starts[name], design[name]) for name in starts):
        yield Paragraph("This is the start itself: the job found nothing better.")
    if result.violation is None:
        yield Paragraph("It was not analysed in full, so its outputs are incomplete, and rest on guessed couplings.")
    bounds = {limit.name: limit for limit in limits_of(problem) if limit.kind == "bounds"}
    rows = [
        row for name in design for row in _rows(name, design[name], starts.get(name), units.get(name), bounds.get(name))
    ]
    yield Table(("Variable", ">Start", ">Design", "Units", ">Change", "Bounds"), rows)
    long = [name for name, values in design.items() if len(values) > MOST_ENTRIES][:MOST_PLOTS]
    yield Plots([profile(name, units.get(name), design[name], starts.get(name), bounds.get(name)) for name in long])
    yield from _outputs(job, units)
    slopes = [
        (name, vector(np.array(values), 4), units.get(name) or "unit") for name, values in result.sensitivities.items()
    ]
    yield Table(("Parameter", ">Changes the optimal objective by", "Per"), slopes)


def profile(name: str, units: str | None, values: Array, start: Array | None, limit: Limit | None) -> Plot:
    """A vector against its index. A limit that is far off would flatten it, and is left out."""
    entries, series = np.arange(len(values)), list[Series]()
    shown = values if start is None else np.append(values, start)
    reach = 4 * (np.ptp(shown) or np.abs(shown).max() or np.inf)
    for side in (limit.lower, limit.upper) if limit else ():
        if np.isfinite(near := np.where(np.abs(side - values) <= reach, side, np.nan)).any():
            series.append(Series("" if series else "limit", entries, near, "dashed", "bad"))
    series += [] if start is None else [Series("start", entries, start, "dashed", "dull")]
    return Plot(titled(name, units), "entry", [*series, Series("design", entries, values)])


def _outputs(job: StoredJob, units: Mapping[str, str | None]) -> Iterator[Block]:
    start, result = start_of(job), job.final
    first, is_real = (start.values, start.is_consistent) if start else ({}, True)
    rows = [
        (
            *row[:4],
            row[4] if is_real and result.violation is not None else "",
            number(result.precision[name], 2) if name in result.precision else "",
        )
        for name, values in result.outputs.items()
        for row in _rows(name, np.array(values), first.get(name), units.get(name), None)
    ]
    yield Table(("Output", ">Start" if is_real else ">First pass", ">Design", "Units", ">Change", ">Error"), rows)
    if not is_real:
        yield Note(
            "In the first pass the disciplines did not yet agree on their couplings, so its outputs are not those of a "
            "real design."
        )


def _rows(
    name: str, values: Array, start: Array | None, units: str | None, bounds: Limit | None
) -> Iterator[tuple[str, ...]]:
    if len(values) > MOST_ENTRIES:
        within = sides(bounds.lower, bounds.upper) if bounds else ""
        yield name, "" if start is None else vector(start), vector(values), units or "", "", within
        return
    for k, value in enumerate(values):
        within = "" if not bounds else "fixed" if bounds.fixed[k] else sides(bounds.lower[[k]], bounds.upper[[k]])
        before, moved = ("", "") if start is None else (number(start[k]), change(float(start[k]), float(value), units))
        yield entry_label(name, k, len(values)), before, number(value), units or "", moved, within
