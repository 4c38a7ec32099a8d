"""A study's designs as lines of text."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from levelwise_app.cli.terminal import number, table
from levelwise_app.views.design_table import best_first, columns_of, value_of
from levelwise_app.views.verdicts import verdict

Json = Mapping[str, Any]

MOST_ROWS = 25
MOST_CAUSES = 3


def design_lines(designs: Sequence[Json], job: Json, units: Mapping[str, str | None]) -> Iterator[str]:
    shown, which = designs, "the first"
    if len(designs) > MOST_ROWS and job.get("objective"):
        shown, which = best_first(designs, job), "the best"
    shown = shown[:MOST_ROWS]
    columns = columns_of(shown, job)
    titles = [f">{label}" + (f" ({units[name]})" if units.get(name) else "") for label, (_, name, _) in columns.items()]
    rows = [
        (one["design"], verdict(one), *(number(value_of(one, place), ".6g") for place in columns.values()))
        for one in shown
    ]
    yield from ("", *table((">design", "outcome", *titles), rows))
    if len(designs) > MOST_ROWS:
        yield f"these are {which} {MOST_ROWS} of {len(designs):,} designs; an export has them all"
    causes = Counter(one["message"] for one in designs if one["outcome"] == "failed")
    yield from (f"{times} failed: {cause}" for cause, times in causes.most_common(MOST_CAUSES))
