"""Writes a result's files into a folder, each under its own name."""

import hashlib
import os
import re
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from levelwise.errors import JobError
from levelwise.model.files import File, Files, checked_file

Read = Callable[[File], Iterable[bytes]]

_DESIGN_FOLDER = re.compile(r"design-\d+(/|$)", re.IGNORECASE)


def layout(result: Mapping[str, Any], design: int | None = None) -> dict[str, File]:
    """By relative path: the result's own, and each design's in `design-N/`; or else those of one design alone."""
    rows = {int(row["design"]): row.get("files", {}) for row in result.get("designs", ())}
    if design is not None:
        if design not in rows:
            raise JobError(f"design: the result does not list a design {design}")
        return _places(rows[design])
    # An analysis lists its one design as a row too.
    if list(rows.values()) == [result.get("files")]:
        rows = {}
    designs = {f"design-{k}/{place}": file for k, files in rows.items() for place, file in _places(files).items()}
    return _places(result.get("files", {})) | designs


def checked_folder(folder: object) -> Path:
    """It is made now, so that a wrong one is refused before any call."""
    if not isinstance(folder, str | os.PathLike):
        raise JobError(f"files: expected the path of a folder, not {folder!r:.60}")
    try:
        (path := Path(folder).expanduser().absolute()).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JobError(f"files: cannot make the folder {folder}: {error.strerror}") from None
    return path


def write_files(files: Mapping[str, File], folder: Path, read: Read) -> list[Path]:
    """Each is checked against its digest, and written whole or not at all. One that fails does not stop the others."""
    faults = []
    for place, file in files.items():
        try:
            _write(folder, folder / place, file, read)
        except OSError as error:
            faults.append(f"cannot write {folder / place}: {error.strerror or error}")
    if faults:
        raise JobError(f"files: {faults[0]}" + f"; nor {len(faults) - 1} more" * (len(faults) > 1))
    return [folder / place for place in files]


def _write(folder: Path, path: Path, file: File, read: Read) -> None:
    if not path.parent.resolve().is_relative_to(folder.resolve()):
        raise OSError("a link on the way to it leads out of the folder")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft, seen = path.with_name(f".{secrets.token_hex(8)}.part"), hashlib.sha256()
    try:
        with draft.open("xb") as target:
            for chunk in read(file):
                target.write(chunk)
                seen.update(chunk)
        if seen.hexdigest() != file["sha256"]:
            raise OSError("the kept copy is missing or damaged")
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def _places(listed: Mapping[str, object]) -> dict[str, File]:
    """Files whose names clash go into subfolders, which are named after their outputs."""
    try:
        files: Files = {output: checked_file(file) for output, file in listed.items()}
    except ValueError as error:
        raise JobError(f"files: {error}") from None
    places = {output: file["name"] for output, file in files.items()}
    clashing = _clashing(places) | {output for output, place in places.items() if _DESIGN_FOLDER.match(place)}
    places |= {output: f"{_folder_name(output)}/{places[output]}" for output in clashing}
    if _clashing(places) or any(map(_DESIGN_FOLDER.match, places.values())):
        places = {name: f"{k}-{_folder_name(name)}/{file['name']}" for k, (name, file) in enumerate(files.items())}
    return {places[output]: file for output, file in files.items()}


def _clashing(places: Mapping[str, str]) -> set[str]:
    """Also on a disk that ignores case, and where one's name is another's folder."""
    paths = {output: PurePosixPath(place.casefold()) for output, place in places.items()}
    taken = Counter(part for path in paths.values() for part in (path, *path.parents))
    return {output for output, path in paths.items() if taken[path] > 1}


def _folder_name(output: str) -> str:
    return re.sub(r"[^\w.-]", "_", output)[:50].strip(".") or "_"
