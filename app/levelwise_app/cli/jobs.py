"""`levelwise watch`, `jobs`, `cancel`, `resume` and `delete`."""

import argparse
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from levelwise_app.cli.arguments import add_client_parser, add_detach_flag, count, seconds
from levelwise_app.cli.exits import Exit, exit_for
from levelwise_app.cli.progress import events_until_ended, left_running, show_progress, waiting_words
from levelwise_app.cli.reports import result_lines
from levelwise_app.cli.terminal import number, say, say_json, table

if TYPE_CHECKING:
    from levelwise.client.client import Client

LIMITS = ("max_iterations", "max_calls", "max_seconds")
STATUSES = ("queued", "running", "finished", "failed", "cancelled")


def add_commands(commands: Any) -> None:
    examples = "levelwise watch ID\nlevelwise watch ID --json --after 120    one event a line"
    parser = add_client_parser(commands, "watch", "follow a job to its end, and show its result", examples, _watch)
    parser.add_argument("id", help="the job's id")
    parser.add_argument("--after", type=count, default=0, metavar="SEQ", help="skip the events up to this one")

    examples = "levelwise jobs\nlevelwise jobs --status running --json"
    parser = add_client_parser(commands, "jobs", "list jobs, newest first", examples, _list)
    parser.add_argument("--status", choices=STATUSES, help="only jobs with this status")
    parser.add_argument("--search", metavar="TEXT", help="only jobs with this in their name or id")
    parser.add_argument("--limit", type=count, default=50, metavar="N", help="0 lists all (default: %(default)s)")

    parser = add_client_parser(commands, "cancel", "stop a job, keeping its best point", "levelwise cancel ID", _cancel)
    parser.add_argument("id", help="the job's id")

    examples = "levelwise resume ID\nlevelwise resume ID --max-iterations 1000\nlevelwise resume ID --retry-failed"
    summary = "go on with a job that was cut short, repeating no call"
    parser = add_client_parser(commands, "resume", summary, examples, _resume)
    parser.add_argument("id", help="the job's id")
    parser.add_argument("--max-iterations", type=count, metavar="N", help="a new limit, counted from the job's start")
    parser.add_argument("--max-calls", type=count, metavar="N", help="likewise")
    parser.add_argument("--max-seconds", type=seconds, metavar="S", help="likewise")
    parser.add_argument("--refresh", action="store_true", help="take addresses and credentials anew from the registry")
    parser.add_argument("--retry-failed", action="store_true", help="run a study's failed designs again")
    add_detach_flag(parser)

    parser = add_client_parser(commands, "delete", "delete a job and its history", "levelwise delete ID", _delete)
    parser.add_argument("id", help="the job's id")


def see_through(client: "Client", job: Mapping[str, Any], args: argparse.Namespace, after: int = 0) -> Exit:
    """Follows a job that was just queued, unless told not to."""
    job_id = job["id"]
    if args.detach:
        say_json(job) if args.json else say(job_id)
        return Exit.SUCCESS
    with left_running(job_id):
        if args.json:
            outcome = client.wait(job_id).outcome
            say_json(client.job(job_id))
            return exit_for(outcome)
        say(f"job {job_id}: {dashboard_address(client, job_id)}")
        return _show(client, job_id, after)


def dashboard_address(client: "Client", job_id: str) -> str:
    return f"{client.url}/#/jobs/{job_id}"


def _show(client: "Client", job_id: str, after: int) -> Exit:
    show_progress(client, job_id, after)
    result = client.wait(job_id)
    say(*result_lines(result.model_dump(), client.wiring(job_id), client.document(job_id)))
    return exit_for(result.outcome)


def _watch(client: "Client", args: argparse.Namespace) -> int:
    with left_running(args.id):
        if not args.json:
            return _show(client, args.id, args.after)
        for event in events_until_ended(client, args.id, args.after):
            say_json(event, indent=None)
        return exit_for(client.wait(args.id).outcome)


def _list(client: "Client", args: argparse.Namespace) -> int:
    jobs = client.jobs(args.status, args.limit or None, search=args.search)
    if args.json:
        say_json(jobs)
    elif jobs:
        waits = "waits for" if any(job.get("waiting") for job in jobs) else ""
        say(*table(("id", "name", "created", "status", "outcome", ">step", ">objective", waits), map(_row, jobs)))
    else:
        say(f"no {args.status or ''} jobs".replace("  ", " "))
    return Exit.SUCCESS


def _row(job: Mapping[str, Any]) -> tuple[object, ...]:
    progress = job["progress"] or {}
    objective = number(job["objective"] if job["outcome"] else progress.get("objective"), ".10g")
    created = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(job["created"]))
    return (
        job["id"],
        job["name"] or "-",
        created,
        job["status"],
        job["outcome"] or "-",
        _designs_done(job) or progress.get("iteration", "-"),
        objective,
        waiting_words(job["waiting"]) if job.get("waiting") else "",
    )


def _designs_done(job: Mapping[str, Any]) -> str | None:
    if not (job.get("study") or job.get("designs")) or job.get("study") in ("uncertainty", "importance"):
        return None
    planned = job["designs_planned"] if not job["outcome"] else None
    return f"{job['designs']}{f'/{planned}' if planned else ''} designs"


def _cancel(client: "Client", args: argparse.Namespace) -> int:
    job = client.cancel(args.id)
    if args.json:
        say_json(job)
    elif job["status"] in ("finished", "failed"):
        say(f"job {args.id} had already ended: {job['outcome']}")
    else:
        say(f"job {args.id} is cancelled; `levelwise resume {args.id}` goes on from there")
    return Exit.SUCCESS


def _resume(client: "Client", args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in LIMITS}
    seen = client.job(args.id)["events"]
    limits = {name: limit for name, limit in given.items() if limit is not None}
    job = client.resume(args.id, refresh=args.refresh, retry_failed=args.retry_failed, **limits)
    return see_through(client, job, args, after=seen)


def _delete(client: "Client", args: argparse.Namespace) -> int:
    client.delete(args.id)
    say_json({"deleted": args.id}) if args.json else say(f"job {args.id} is deleted")
    return Exit.SUCCESS
