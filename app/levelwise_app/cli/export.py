"""`levelwise export`."""

import argparse
import codecs
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from levelwise.errors import JobError
from levelwise_app.cli.arguments import add_client_parser
from levelwise_app.cli.exits import Exit
from levelwise_app.cli.terminal import say, say_json

if TYPE_CHECKING:
    from levelwise.client.client import Client

EXAMPLES = """\
levelwise export ID --what report -o report.html   one page to hand over
levelwise export ID --what files -o design/        the returned design's files
levelwise export ID -o history.csv                 a row for each trial step
levelwise export ID --what calls -o calls.csv      a row for each discipline call
levelwise export ID --what designs -o designs.csv  a row for each design of a study
levelwise export ID --what result -o result.csv    a row for each number
levelwise export ID --what result -o result.json
levelwise export ID --what job --design 7          one design of a study, as a job of its own"""
TABLES = ("history", "calls", "designs")
JSON_ONLY = ("events", "job")
# These promise a format that we do not write. Other endings, such as .txt or .2, promise none.
FOREIGN_SUFFIXES = {
    *("xls", "xlsx", "xlsm", "xlsb", "ods", "numbers", "tsv", "tab"),
    *("yaml", "yml", "toml", "xml", "jsonl", "ndjson"),
    *("parquet", "feather", "arrow", "h5", "hdf", "hdf5", "nc", "mat", "npy", "npz", "pkl", "pickle", "rds"),
    *("db", "sql", "sqlite", "sqlite3"),
    *("html", "htm", "md", "tex", "pdf", "doc", "docx", "png", "jpg", "jpeg", "svg"),
    *("zip", "gz", "tgz", "bz2", "xz", "zst", "tar", "7z"),
}


def add_command(commands: Any) -> None:
    summary = "write a job's history, calls, designs or result as CSV or JSON, its report or its files"
    parser = add_client_parser(commands, "export", summary, EXAMPLES, _export)
    parser.add_argument("id", help="the job's id")
    parser.add_argument(
        "--what",
        choices=(*TABLES, "result", *JSON_ONLY, "report", "files"),
        help="default: history, or the report for a .html file. Events and the job come as JSON only",
    )
    parser.add_argument("--design", type=int, metavar="N", help="with --what job or files: those of this design alone")
    parser.add_argument("--format", choices=("csv", "json"), help="default: by the file's suffix, else CSV for a table")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="default: standard output; a folder for files"
    )


def _export(client: "Client", args: argparse.Namespace) -> int:
    if args.what == "files":
        if args.output is None or args.format:
            raise JobError("--what files needs -o with a folder, and takes no --format")
        paths = client.save_files(args.id, args.output, design=args.design)
        say_json({"files": list(map(str, paths))}) if args.json else say(files_line(paths, args.output))
        return Exit.SUCCESS
    args.what = args.what or ("report" if is_page(args.output) else "history")
    form = format_for(args.what, args.output, "json" if args.json else args.format)
    if args.design is not None and args.what != "job":
        raise JobError("--design goes with --what job or files")
    write_export(client, args.id, args.what, form, args.output, args.design)
    return Exit.SUCCESS


def files_line(paths: list[Path], folder: Path) -> str:
    return f"wrote {len(paths):,} file{'s' * (len(paths) > 1)} to {folder}" if paths else "the result has no files"


def is_page(output: Path | None) -> bool:
    return output is not None and output.suffix.lower() in (".html", ".htm")


def format_for(what: str, output: Path | None, asked: str | None) -> str:
    suffix = output.suffix.lower().removeprefix(".") if output else ""
    if what == "report":
        if asked or (suffix in (*FOREIGN_SUFFIXES, "csv", "json") and not is_page(output)):
            raise JobError("--what report comes as .html only; for a PDF, print that page from a browser")
        return "html"
    if suffix in FOREIGN_SUFFIXES:
        written = ".json" if what in JSON_ONLY else ".csv or .json"
        raise JobError(f"{output}: export does not write .{suffix}; --what {what} comes as {written}")
    asked = asked or (suffix if suffix in ("csv", "json") else None)
    if asked == "csv" and what in JSON_ONLY:
        raise JobError(f"--what {what} comes as JSON only; {', '.join(TABLES)} and result come as CSV too")
    return asked or ("csv" if what in TABLES else "json")


def write_export(
    client: "Client", job_id: str, what: str, form: str, output: Path | None, design: int | None = None
) -> None:
    if form == "html":
        data = client.report(job_id).encode()
    elif form == "json":
        data = _json_text(client, job_id, what, design).encode()
    else:
        data = _csv_text(client, job_id, what).encode().removeprefix(codecs.BOM_UTF8)
        # Without the mark, Excel misreads accents.
        if output and not data.isascii():
            data = codecs.BOM_UTF8 + data
    if output is None:
        sys.stdout.buffer.write(data)
        return
    try:
        output.write_bytes(data)
    except OSError as error:
        raise JobError(f"{output}: {error.strerror}") from None


def _csv_text(client: "Client", job_id: str, what: str) -> str:
    if what != "result":
        return client.csv(job_id, "calls" if what == "calls" else "designs" if what == "designs" else "iterates")
    from levelwise_app.cli.result_table import result_csv

    return result_csv(_result(client, job_id), client.wiring(job_id), client.document(job_id))


def _result(client: "Client", job_id: str) -> dict[str, Any]:
    job = client.job(job_id)
    if job["result"] is None:
        raise JobError(f"job {job_id} is {job['status']}, and has no result yet")
    return dict(job["result"])


def _json_text(client: "Client", job_id: str, what: str, design: int | None) -> str:
    if what == "job":
        job = client.document(job_id) if design is None else client.design_job(job_id, design)
        return json.dumps(job, indent=2) + "\n"
    if what == "result":
        return json.dumps(_result(client, job_id), indent=2) + "\n"
    if what == "designs":
        job = client.job(job_id)
        listed = job["status"] == "finished" and job["result"]["designs"]
        return _one_a_line(listed or client.rows(job_id))
    feeds = {"history": client.iterates, "calls": client.calls, "events": client.events}
    events = feeds[what](job_id)
    return _one_a_line(client.event(job_id, event["seq"]) if _is_partial(event) else event for event in events)


def _is_partial(event: dict[str, Any]) -> bool:
    # A call that an earlier release stored lists no outputs at all.
    lacks_outputs = event["type"] == "call" and event.get("omitted_outputs", True)
    return bool(event.get("omitted") or lacks_outputs)


def _one_a_line(rows: Iterable[object]) -> str:
    return "[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n"
