"""The data and neighbouring scripts that a discipline names, apart from the files that its own runs write."""

import hashlib
import logging
import os
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path

from levelwise.protocols.fingerprints import OUR_FOLDERS, digest_of, files_below, stamp_of
from levelwise.protocols.mentions import Mentions, is_script, listing

log = logging.getLogger(__name__)

# A larger folder counts by its path, and a larger file by its size and time.
MOST_FILES = 2000
LARGEST_READ = 2**30
REVIEW_SECONDS = 0.2

Contents = dict[str, tuple[int, str]]
"""The size and digest of each file that is not empty, by its path below the one that was named."""


@dataclass
class _Entry:
    contents: Contents
    digest: str
    """What it counts as, which stays when runs write to it."""
    stamps: object = ()
    """None for a folder that is too large to watch."""
    is_input: bool = False
    """It is a script, or a whole run has left it alone."""
    written: bool = False
    edited: bool = False
    doubtful: bool = False
    """It has changed once, and the next run shows who changed it."""
    latest: Contents = field(default_factory=dict)


class Surroundings:
    """A log must not stop a job, and an edit must. Nothing tells who wrote a file, so it is judged by when and how.

    The runs write a file that grows during one before any has left it alone, or that changes in two in a row.
    Those are noted in `.levelwise/written/`, so that a later server gives the same digest.
    """

    def __init__(self, mentions: Mentions, home: Path, *parts: str, counted: Collection[Path] = ()) -> None:
        """`parts` count too. `counted` are files that the discipline's fingerprint answers for."""
        self._home, self._notes, self._counted = home, home / ".levelwise" / "written", set(counted)
        folders = [script.parent for script in mentions.scripts if str(script.parent) not in os.get_exec_path()]
        self._folders = list(dict.fromkeys([home, *folders]))
        existing = set(filter(os.path.isdir, {path.parent for path in mentions.paths}))
        self._named = [(path.parent, path.name) for path in mentions.paths if path.parent in existing]
        self._lock, self._running, self._has_run = threading.RLock(), 0, False
        self._entries = {path: self._first_seen(path) for path in self._present()}
        for path, entry in self._entries.items():
            entry.is_input = bool(entry.contents) and is_script(path)
        counting = [f"{path.name} {entry.digest}" for path, entry in self._entries.items() if entry.digest]
        self.digest = digest_of(*parts, *counting)

    def edited(self) -> list[Path]:
        """Reads a file only if it was touched."""
        with self._lock:
            for path in self._present():
                self._entries.setdefault(path, _Entry({}, ""))
            for path, entry in self._entries.items():
                if not entry.written and entry.stamps is not None and (stamps := _stamps(path)) != entry.stamps:
                    self._judge(path, entry, stamps)
            return [path for path, entry in self._entries.items() if entry.edited]

    @contextmanager
    def running(self) -> Iterator[Callable[[], None]]:
        """Around a run. Yields what to call if it gave values, and so went all the way."""
        ended = threading.Event()
        with self._lock:
            self.edited()
            before, self._running = {path: entry.stamps for path, entry in self._entries.items()}, self._running + 1
            doubtful = {path: entry.latest for path, entry in self._entries.items() if entry.doubtful}
            if not self._has_run and self._named:
                # A batch job may outlive this server, which must have noted its log by then.
                threading.Thread(target=self._review_until, args=(ended,), daemon=True).start()
        whole: list[bool] = []
        try:
            yield lambda: whole.append(True)
        finally:
            ended.set()
            with self._lock:
                self.edited()
                self._running, self._has_run = self._running - 1, self._has_run or bool(whole)
                for path, stamps in before.items():
                    if (entry := self._entries[path]).written or entry.edited:
                        continue
                    # Two quick runs may write within one tick of the file system's clock.
                    if entry.stamps != stamps or (path in doubtful and _contents(path) != doubtful[path]):
                        if path in doubtful and entry.doubtful:
                            self._note_written(path, entry)
                    elif whole and not self._was_noted(path, entry, patiently=entry.doubtful):
                        entry.edited, entry.is_input = entry.doubtful, bool(entry.contents) or entry.doubtful

    def unwatched(self) -> dict[str, list[str]]:
        known = {above for path in [*self._entries, *self._counted] for above in (path, *path.parents)}
        beside = [folder / name for folder in self._folders for name in sorted(listing(folder)) if name[0] not in "._"]
        kinds = {
            "files that its runs write to": [path for path, entry in self._entries.items() if entry.written],
            "folders too large to watch": [path for path, entry in self._entries.items() if entry.stamps is None],
            "files beside it that it does not name": [path for path in beside if path not in known],
        }
        return {kind: list(map(str, paths)) for kind, paths in kinds.items() if paths}

    def _present(self) -> list[Path]:
        listings = {folder: listing(folder) - OUR_FOLDERS for folder in {folder for folder, _ in self._named}}
        found: list[Path] = []
        for folder, name in self._named:
            if "*" in name:
                found += sorted(folder / other for other in listings[folder] if fnmatchcase(other, name))
            elif name in listings[folder]:
                found.append(folder / name)
        return [path for path in dict.fromkeys(found) if path.suffix != ".log" and path not in self._counted]

    def _first_seen(self, path: Path) -> _Entry:
        if self._was_noted(path, entry := _Entry({}, "")):
            return entry
        if (stamps := _stamps(path)) is None:
            return _Entry({}, digest_of(str(path)), None)
        contents = _contents(path)
        return _Entry(contents, digest_of(str(contents)) if contents else "", stamps)

    def _judge(self, path: Path, entry: _Entry, stamps: object) -> None:
        entry.stamps, entry.edited, entry.doubtful = stamps, False, False
        entry.latest = _contents(path)
        if self._was_noted(path, entry) or entry.latest == entry.contents:
            return
        grew = all(_content(path / name, size) == (size, mark) for name, (size, mark) in entry.contents.items())
        if entry.is_input or not (self._running or grew):
            if not self._was_noted(path, entry, patiently=True):
                entry.edited = True
                log.warning("%s was edited.", path)
        elif self._running and grew:
            self._note_written(path, entry)
        else:
            # Also while none of ours runs, since another discipline may add to the same log.
            entry.doubtful = True

    def _review_until(self, ended: threading.Event) -> None:
        while not ended.wait(REVIEW_SECONDS):
            self.edited()

    def _note(self, path: Path) -> Path:
        return self._notes / digest_of(str(path.relative_to(self._home) if path.is_relative_to(self._home) else path))

    def _was_noted(self, path: Path, entry: _Entry, patiently: bool = False) -> bool:
        """`patiently` leaves another discipline's server, whose run has just written it, the time to say so."""
        time.sleep(3 * REVIEW_SECONDS * patiently)
        with suppress(OSError):
            entry.digest, entry.written = self._note(path).read_text().strip(), True
        return entry.written

    def _note_written(self, path: Path, entry: _Entry) -> None:
        entry.written = True
        # Where it cannot be noted, the next server takes the file for edited.
        with suppress(OSError):
            self._notes.mkdir(parents=True, exist_ok=True)
            self._note(path).write_text(entry.digest)


def _stamps(path: Path) -> object:
    files = list(islice(files_below(path), MOST_FILES + 1))
    return (
        None if len(files) > MOST_FILES else [(name, stamp_of(file)) for name, file in files if file.suffix != ".log"]
    )


def _contents(path: Path) -> Contents:
    files = ((name, _content(file)) for name, file in islice(files_below(path), MOST_FILES) if file.suffix != ".log")
    return {name: content for name, content in files if content[0]}


def _content(path: Path, most: int = LARGEST_READ) -> tuple[int, str]:
    """Of its first bytes."""
    with suppress(OSError):
        if path.is_file():
            if (stat := path.stat()).st_size > LARGEST_READ:
                return stat.st_size, str(int(stat.st_mtime))
            digest, size = hashlib.sha256(), 0
            with path.open("rb") as file:
                while chunk := file.read(min(2**20, most - size)):
                    digest.update(chunk)
                    size += len(chunk)
            return size, digest.hexdigest()
    return 0, ""
