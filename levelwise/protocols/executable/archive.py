"""Packs a failed run's folder, for a user who cannot reach the machine."""

import io
import os
import zipfile
from contextlib import suppress
from pathlib import Path

from levelwise.protocols.executable.batch_files import ENVIRONMENT
from levelwise.protocols.executable.process import STDERR, STDOUT
from levelwise.protocols.executable.redaction import Secrets

LARGEST_FILE = 2 * 2**20
LARGEST_TOTAL = 16 * 2**20
MOST_FILES = 1000


def packed(folder: Path, secrets: Secrets) -> bytes:
    """Logs first, then the smallest files. Of a large file it holds the end, as NAME.tail. Links are left out."""
    sizes = {}
    for inside, _, names in os.walk(folder):
        for path in (Path(inside, name) for name in names):
            if path.is_file() and not path.is_symlink() and path.name != ENVIRONMENT:
                sizes[path] = path.stat().st_size
    archive, room = io.BytesIO(), LARGEST_TOTAL
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as zipped:
        for path in sorted(sizes, key=lambda path: (path.name not in (STDOUT, STDERR), sizes[path]))[:MOST_FILES]:
            kept = min(sizes[path], LARGEST_FILE, room)
            name = os.fsencode(path.relative_to(folder)).decode(errors="replace")
            with suppress(OSError), path.open("rb") as file:
                # The cut may fall within a secret.
                before = min(secrets.longest, sizes[path] - kept)
                file.seek(sizes[path] - kept - before)
                data = secrets.blotted(file.read(before + kept))[before:]
                zipped.writestr(name + ".tail" * (kept < sizes[path]), data)
            room -= kept
    return archive.getvalue()
