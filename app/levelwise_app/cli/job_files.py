"""Job files as the command line reads them, with cases from a CSV file and starts from an earlier result."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from levelwise.errors import JobError
from levelwise_app.cli.terminal import complain

if TYPE_CHECKING:
    from levelwise.jobfile.model import JobFile
    from levelwise.model.result import Result


def add_job_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--start-from", metavar="ID|FILE", help="take the starts from a job, or an exported result")
    parser.add_argument("--cases", type=Path, metavar="FILE.csv", help="make it a study of these cases, one in a row")


def read_job_file(source: str | Path, cases: Path | None) -> "JobFile":
    """`-` is standard input."""
    from levelwise.jobfile import parse_document, read_document
    from levelwise.jobfile.measurements import with_measurements
    from levelwise.jobfile.model import JobFile

    name = "standard input" if source == "-" else str(source)
    document = parse_document(sys.stdin.buffer.read(), name) if source == "-" else read_document(source)
    study = document.get("study") or {}
    if isinstance(study, dict):
        if cases and study.get("kind", "cases") != "cases":
            raise JobError(f"--cases: {name} is a study of kind {study['kind']!r:.40} already")
        if cases and not study.get("optimize"):
            # They belong to the file's own optimum, which the flag sets aside.
            document.pop("sensitivities", None)
        if not cases and isinstance(study.get("cases"), str):
            cases = Path(source).parent / study["cases"]
        if cases:
            from levelwise.studies.spreadsheet import read_cases

            sections = (document.get(key) for key in ("variables", "parameters"))
            known = {name for section in sections if isinstance(section, dict) for name in section}
            document["study"] = {"kind": "cases"} | study | {"cases": read_cases(cases, known, complain)}
    try:
        return JobFile.parse(with_measurements(document, Path(source).parent))
    except JobError as error:
        raise JobError(f"{name}: {error}") from None


def read_earlier(source: str | None) -> "str | Result | None":
    """A job's id as it is, or the result in a file from `export --what result` or `submit --json`."""
    if source is None or not (os.path.exists(source) or "." in source):
        return source
    from pydantic import ValidationError

    from levelwise.jobfile import read_document
    from levelwise.model.fields import explain
    from levelwise.model.result import Result

    document = read_document(source)
    try:
        return Result.model_validate(document.get("result", document))
    except ValidationError as error:
        how = "`levelwise export ID --what result` writes one"
        raise JobError(f"{source} is not a job's result ({how}): {explain(error)}") from None
