"""`levelwise run`."""

import argparse
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from levelwise_app.cli.arguments import add_parser
from levelwise_app.cli.export import files_line, format_for, is_page, write_export
from levelwise_app.cli.job_files import add_job_flags, read_earlier
from levelwise_app.cli.reports import result_lines
from levelwise_app.cli.terminal import complain
from levelwise_app.cli.workbench import Workbench, add_workbench_flags, stopping_cleanly
from levelwise_app.settings import flag

EXAMPLES = """\
levelwise run job.yaml                   solve it; after Ctrl-C or a crash, the same command goes on
levelwise run job.yaml --keep-open       leave the dashboard up until Ctrl-C
levelwise run job.yaml -o report.html    one page to hand over
levelwise run study.yaml -o designs.csv  a table for pandas or Excel
levelwise run job.yaml --json > run.json"""


def add_command(commands: Any) -> None:
    summary = "solve a job file: start the service and the file's disciplines, and stop them after"
    parser = add_parser(commands, "run", summary, EXAMPLES, _run)
    parser.add_argument("file", type=Path, metavar="JOB_FILE", help="JSON, YAML or TOML, with `serve` or `register`")
    parser.add_argument(
        "--data-dir", type=Path, metavar="DIR", help="where the runs are kept (default: .levelwise/JOB_FILE beside it)"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the report as .html; or the result, or a study's designs, as .csv or .json",
    )
    parser.add_argument("--files", type=Path, metavar="DIR", help="write the files of the returned design there")
    parser.add_argument("--fresh", action="store_true", help="begin a new job, and trust no earlier call from now on")
    parser.add_argument("--retry-failed", action="store_true", help="run a study's failed designs again")
    add_job_flags(parser)
    add_workbench_flags(parser)


def _run(args: argparse.Namespace) -> int:
    return stopping_cleanly("run", lambda running: _solve(running, args))


def _solve(running: ExitStack, args: argparse.Namespace) -> int:
    from levelwise.files.depot import FOLDER_VARIABLE
    from levelwise.files.export import checked_folder
    from levelwise_app.cli.reruns import read_runnable, submit_or_resume
    from levelwise_app.cli.unwatched import caution_lines, mark_of, renew_marks
    from levelwise_worker.kept_files import depot_in

    file = read_runnable(args.file, args.cases)
    what = "designs" if file.study and file.study.kind not in ("analysis", "uncertainty", "importance") else "result"
    what = "report" if is_page(args.output) else what
    form = format_for(what, args.output, None)
    start_from = read_earlier(args.start_from)
    if args.files:
        checked_folder(args.files)
    folder = args.file.parent
    data_dir = (args.data_dir or folder / ".levelwise" / args.file.name).expanduser()
    bench = Workbench.start(running, args, data_dir, file.serve, folder, {FOLDER_VARIABLE: str(depot_in(data_dir))})
    bench.tell(f"keeping the runs, and what the disciplines print, in {data_dir}")
    if args.fresh:
        renew_marks(data_dir, file.services())
    for server in bench.servers:
        bench.register(server, mark_of(data_dir, server.name))
    for name, entry in file.registrations.items():
        if mark := mark_of(data_dir, name):
            file.registrations[name] = entry.model_copy(update={"headers": entry.headers | mark})
    job_id, after = submit_or_resume(bench, file, start_from, args.retry_failed)
    try:
        result = bench.follow(job_id, after)
    except KeyboardInterrupt:
        complain(f"stopping; the same command{' without --fresh' * args.fresh} goes on from here")
        raise
    bench.tell(*result_lines(result.model_dump(), bench.client.wiring(job_id), file.job_document()))
    if args.output:
        write_export(bench.client, job_id, what, form, args.output)
    if args.files:
        bench.tell(files_line(bench.client.save_files(job_id, args.files), args.files))
    elif result.files:
        bench.tell(f"To get the design's files ({', '.join(list(result.files)[:3])}), run it again with --files DIR")
    given = {flag(name): vars(args)[name] for name in ("cases", "start_from", "data_dir")}
    flags = [word for pair in given.items() if pair[1] for word in pair]
    again = shlex.join(map(str, ["levelwise", "run", args.file, *flags]))
    for server in bench.servers:
        if kept := server.kept_folders():
            bench.tell(f"{server.name} kept its last run in {kept[-1]}; {server.log} lists all {len(kept)}")
    if after or bench.client.job(job_id)["reused"]:
        ours = [path for path in (args.file, args.output, args.files, args.cases, data_dir) if path]
        bench.caution(*caution_lines(file, bench.servers, ours, again))
    return bench.finish(job_id, result, again)
