"""JSON as analysis codes print it."""

import json
import re
from typing import Any

import orjson

# A string, or how C, Python and JavaScript print a number that is not finite.
_STRING_OR_NOT_FINITE = re.compile(r'("(?:[^"\\]|\\.)*+"?)|[-+]?\b(?:nan(?:\(ind\))?|inf(?:inity)?)', re.IGNORECASE)


def parse_json(body: bytes) -> Any:
    """None if it is not JSON. Allows a byte-order mark, bytes that are not UTF-8, and numbers that are not finite."""
    try:
        return orjson.loads(body)
    except orjson.JSONDecodeError:
        text = _STRING_OR_NOT_FINITE.sub(lambda found: found[1] or "null", body.decode("utf-8-sig", errors="replace"))
    try:
        return json.loads(text, strict=False)
    except (ValueError, RecursionError):
        return None
