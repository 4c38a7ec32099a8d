"""Puts the numbers of a CSV file's column in the place of `{file: gauges.csv, column: T}` in a fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from levelwise.errors import JobError
from levelwise.model.fields import Document, Name


class Column(Document):
    file: str
    column: Name


def with_measurements(document: Any, folder: Path) -> Any:
    """Paths count from `folder`. What is not shaped as a fit is left for the job's model to refuse."""
    objective = document.get("objective") if isinstance(document, Mapping) else None
    if not isinstance(objective, Mapping) or not isinstance(fit := objective.get("fit"), Mapping):
        return document

    def read(field: str, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        # It brings in the studies, and with them SciPy, which a client otherwise does without.
        from levelwise.studies.spreadsheet import read_column

        try:
            named = Column.parse(given)
            return read_column(folder / named.file, named.column)
        except JobError as error:
            raise JobError(f"objective.fit.{field}: {error}") from None

    filled = {
        name: {**own, **{key: read(f"{name}.{key}", own[key]) for key in ("to", "std") if key in own}}
        if isinstance(own, Mapping)
        else own
        for name, own in fit.items()
    }
    return {**document, "objective": {**objective, "fit": filled}}
