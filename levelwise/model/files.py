"""A file that a discipline has made. Only this record travels in calls, journals and results."""

import re
from collections.abc import Mapping

from typing_extensions import TypedDict

SHA256 = re.compile(r"[0-9a-f]{64}")
LONGEST_NAME, LONGEST_PART = 1000, 255


class File(TypedDict):
    """It is known by its content."""

    name: str
    size: int
    sha256: str


Files = dict[str, File]
"""By the name of an input or output."""


def checked_name(name: object) -> str:
    """A relative path that stays inside its folder on any system. Raises ValueError."""
    if not isinstance(name, str) or not name.isprintable() or len(name) > LONGEST_NAME:
        raise ValueError(f"{name!r:.60} is not a file's name")
    parts = name.split("/")
    if re.search(r"\\|(^|/)[A-Za-z]:", name) or any(not part.strip(". ") for part in parts):
        raise ValueError(f"{name!r:.60} must be a relative path without '..', with '/' between its folders")
    if any(len(part.encode()) > LONGEST_PART for part in parts):
        raise ValueError(f"{name!r:.60} is too long for a file's name")
    return name


def checked_file(raw: object) -> File:
    """Raises ValueError."""
    if not isinstance(raw, Mapping) or type(size := raw.get("size")) is not int or not 0 <= size < 2**63:
        raise ValueError(f"expected a file's 'name', 'size' and 'sha256', not {raw!r:.80}")
    if not isinstance(sha256 := raw.get("sha256"), str) or not SHA256.fullmatch(sha256):
        raise ValueError("its 'sha256' must be 64 hexadecimal digits, in lower case")
    return File(name=checked_name(raw.get("name")), size=size, sha256=sha256)


def is_file_kind(quantity: object) -> bool:
    return isinstance(quantity, Mapping) and quantity.get("kind") == "file"
