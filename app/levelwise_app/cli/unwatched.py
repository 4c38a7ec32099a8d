"""What `levelwise run` says when an answer rests on earlier calls, and how it sets those aside."""

import os
import secrets
from collections.abc import Collection, Iterator
from pathlib import Path

from levelwise.jobfile.model import JobFile
from levelwise_app.cli.served import Served

MOST_NAMED = 6


def renew_marks(data_dir: Path, names: Collection[str]) -> None:
    for name in names:
        (data_dir / f"{name}.fresh").write_text(secrets.token_hex(8))


def mark_of(data_dir: Path, name: str) -> dict[str, str]:
    """A header that makes it another discipline than before `--fresh`, in later runs too."""
    path = data_dir / f"{name}.fresh"
    return {"Levelwise-Fresh": path.read_text().strip()} if path.exists() else {}


def caution_lines(file: JobFile, servers: list[Served], ours: Collection[Path], again: str) -> Iterator[str]:
    """`ours` are the command's own files, which no discipline reads."""
    yield ""
    yield "This answer rests on calls from earlier runs. A change in these would not have been noticed:"
    left_out = {os.path.realpath(path) for path in ours}
    for server in servers:
        for what, paths in server.unwatched.items():
            shown = [_shown(path) for path in paths if os.path.realpath(path) not in left_out]
            more = f" and {len(shown) - MOST_NAMED} more" * (len(shown) > MOST_NAMED)
            if shown or not paths:
                yield f"  {server.name}: {what}{': ' * bool(shown)}{', '.join(shown[:MOST_NAMED])}{more}"
    for name, registration in file.registrations.items():
        yield f"  {name}: whatever the service at {registration.urls[0]} does not state in its description"
    yield f"To run afresh: {again} --fresh"


def _shown(path: str) -> str:
    return min(path, os.path.relpath(path), key=len)
