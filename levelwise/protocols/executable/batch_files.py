"""A batch job's script, and what it leaves in the call's folder. These outlast the server."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from levelwise.protocols.executable.controller import BatchJob
from levelwise.protocols.executable.process import STDERR, STDOUT

SCRIPT, LOG, JOB, STARTED, STATUS, PREEMPTION, ENVIRONMENT = (
    f"levelwise.{part}" for part in ("sh", "slurm", "job", "started", "status", "preemption", "environment")
)


def write_script(folder: Path, commands: Sequence[list[str]], stdin: Path, environment: Mapping[str, str]) -> None:
    """The environment may hold licence keys. It has a file that only the user can read, and only until the start."""
    settings = shlex.join(f"{name}={value}" for name, value in environment.items())
    (folder / ENVIRONMENT).touch(0o600)
    (folder / ENVIRONMENT).write_text(f"set -- {settings}\n")
    steps = " &&\n".join(
        f'echo {step} > {STARTED} && env "$@" {shlex.join(command)} < {shlex.quote(str(stdin))}'
        for step, command in enumerate(commands)
    )
    (folder / SCRIPT).write_text(
        f"#!/bin/sh\ncd {shlex.quote(str(folder))} || exit 1\n"
        f". ./{ENVIRONMENT} && rm {ENVIRONMENT} || exit 1\n"
        f"{{\n{steps}\n}} > {STDOUT} 2> {STDERR}\nstatus=$?\n"
        # Slurm may have forgotten the job by the time that a server asks.
        '[ -n "$SLURM_JOB_ID" ] && env -u SLURM_CLUSTERS timeout 20 '
        f'squeue --noheader --jobs="$SLURM_JOB_ID" --Format=PreemptTime > {PREEMPTION} 2> /dev/null\n'
        f"echo $status > {STATUS}.new && mv {STATUS}.new {STATUS}\nexit $status\n"
    )


def write_whole(path: Path, text: str) -> None:
    (draft := path.with_name(f"{path.name}.new")).write_text(text)
    draft.replace(path)


def noted_job(folder: Path) -> BatchJob | None:
    return BatchJob.parse(noted(folder, JOB))


def exit_status(folder: Path) -> int | None:
    return int(text) if re.fullmatch(r"\d+", text := noted(folder, STATUS)) else None


def step_reached(folder: Path) -> int:
    return int(text) if re.fullmatch(r"\d+", text := noted(folder, STARTED)) else 0


def noted(folder: Path, name: str) -> str:
    try:
        # Listing the folder makes a network file system look again for a file that it has found missing.
        return (folder / name).read_text(errors="replace").strip() if name in os.listdir(folder) else ""
    except OSError:
        return ""
