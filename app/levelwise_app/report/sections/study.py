"""A study's designs: its front, or its objective against what it varied, and a table."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, groupby, islice, product

from levelwise.model.study import Grid
from levelwise_app.report.blocks import TONES, Badge, Block, Note, Paragraph, Plots, Table
from levelwise_app.report.plots import Plot, Series, Style
from levelwise_app.report.words import aim_name, counted, objective_name, titled
from levelwise_app.views.design_table import Column, best_first, columns_of, value_of
from levelwise_app.views.figures import number
from levelwise_app.views.quantities import traded_aims, units_of
from levelwise_app.views.stored_job import Json, StoredJob

MOST_ROWS = 30
MOST_PLOTS = 6
MOST_LINES = 8
# What the result keeps of a study that runs more designs than it reports.
KEPT = {"pareto": "on the front", "multistart": "distinct optima", "global": "distinct optima"}

Titled = tuple[str, Column]


def blocks(job: StoredJob) -> Iterator[Block]:
    if not job.has_designs:
        return
    rows = job.all_rows
    document, units, kind = job.submission.job.document(), units_of(job.problem), job.state.study or ""
    tally = ", ".join(f"{times:,} {word}" for word, times in Counter(row["verdict"] for row in rows).most_common())
    yield Paragraph(f"{counted(len(rows), 'design')}: {tally}.")
    columns = {titled(label, units.get(column[1])): column for label, column in columns_of(rows, document).items()}
    yield Plots(list(islice(_fronts(job) if kind == "pareto" else _trends(job, columns), MOST_PLOTS)))
    by_number = {row["design"]: row for row in rows}
    listed = [by_number[row.design] for row in job.final.designs] if kind in KEPT else []
    shown = listed or (best_first(rows, document) if len(rows) > MOST_ROWS else rows)
    cells: list[tuple[str | Badge, ...]] = [
        (
            str(row["design"]),
            Badge(row["verdict"], TONES.get(row["verdict"], "idle")),
            *(number(value_of(row, one), 5) for one in columns.values()),
        )
        for row in shown
    ]
    yield Table(("Design", "Outcome", *(f">{title}" for title in columns)), cells, MOST_ROWS)
    if listed:
        yield Note(
            f"The table has the {'designs ' * (kind == 'pareto')}{KEPT[kind]}. The other designs served to find them."
        )
    elif len(rows) > MOST_ROWS and job.problem.job.objective:
        yield Note("The best designs come first.")


def _fronts(job: StoredJob) -> Iterator[Plot]:
    titles = [titled(*aim_name(aim)) for aim in traded_aims(job.problem)]
    for first, second in combinations(range(len(titles)), 2):
        across, up = ("objectives", "", first), ("objectives", "", second)
        feasible = [row for row in job.all_rows if row["feasible"]]
        others = _series(
            "other feasible designs", [row for row in feasible if not row["kept"]], across, up, "dots", "dull"
        )
        front = _series("on the front", [row for row in feasible if row["kept"]], across, up, "dots", "c0")
        yield Plot(titles[second], titles[first], [others, front])


def _trends(job: StoredJob, columns: dict[str, Column]) -> Iterator[Plot]:
    """The objective, and then other outputs, against each input that varies."""
    rows, problem = job.all_rows, job.problem
    inputs = [pair for pair in columns.items() if pair[1][0] in ("parameters", "variables")]
    heights = [pair for pair in columns.items() if pair not in inputs]
    if problem.job.objective:
        title = titled(*objective_name(problem))
        heights = [
            (title, ("objectives", "", 0)),
            *(pair for pair in heights if pair[0] != title and pair[1][0] == "outputs"),
        ]
    drawn = [row for row in rows if row["feasible"] or row["verdict"] in ("infeasible", "failed")]
    levels = {
        pair: len({number(value_of(row, pair[1]), 4 if job.state.study in KEPT else 15) for row in drawn})
        for pair in inputs
    }
    inputs, by = [pair for pair in inputs if levels[pair] > 1], None
    if isinstance(study := problem.job.study, Grid):
        inputs = sorted((pair for pair in inputs if pair[1][1] in study.over), key=lambda pair: -levels[pair])
        if len(inputs) == 2 and levels[inputs[1]] <= MOST_LINES:
            by = inputs.pop()
    is_swept = isinstance(study, Grid) and len(inputs) == 1
    for (up_title, up), (across_title, across) in product(heights, inputs):
        lines = list(_lines(rows, across, up, by)) if is_swept else []
        yield Plot(up_title, across_title, [*lines, *_marks(job, across, up, "dull" if by else "c0")])


def _lines(rows: Sequence[Json], across: Column, up: Column, by: Titled | None) -> Iterator[Series]:
    def level(row: Json) -> float:
        return (value_of(row, by[1]) if by else None) or 0.0

    ordered = sorted(rows, key=lambda row: (level(row), value_of(row, across) or 0.0))
    for k, (value, line) in enumerate(groupby(ordered, level)):
        yield _series(f"{by[0]} = {number(value)}" if by else "", list(line), across, up, "line", f"c{k % MOST_LINES}")


def _marks(job: StoredJob, across: Column, up: Column, colour: str) -> Iterator[Series]:
    rows = job.all_rows
    yield _series("infeasible", [row for row in rows if row["verdict"] == "infeasible"], across, up, "rings", "dull")
    yield _series("feasible", [row for row in rows if row["feasible"]], across, up, "dots", colour)
    yield _series("failed", [row for row in rows if row["verdict"] == "failed"], across, up, "crosses", "bad")
    yield _series("best", [job.best] if job.best else [], across, up, "dots", "ink")


def _series(label: str, rows: Sequence[Json], across: Column, up: Column, style: Style, colour: str) -> Series:
    return Series(label, [value_of(row, across) for row in rows], [value_of(row, up) for row in rows], style, colour)
