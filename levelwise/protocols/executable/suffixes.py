"""Tells a unit after a number, as in 12.5kg, from letters that change its value or make it a word."""

import math
import re
from functools import lru_cache

from levelwise.formulation.units import conversion, unreadable

# SPICE's 1.5m is a thousandth, an exponent may have lost its digits, and pint takes 1st for one stone.
_SECOND_READING = re.compile(r"[afpnuµμmkgtxedq]|meg|mil|st|nd|rd|th", re.IGNORECASE)
_CHANGES_THE_VALUE = re.compile(r"[afpnuµμkMGeEdDqQ]|(?i:meg|st|nd|rd|th|[ij]|mio|bn|million|billion|nan|inf)")
_LIKE_A_UNIT = re.compile(r"(?![kKMRxX]\d)(?:(?:[^\W\d_]|[%°])++(?:\^?-?[1-4])?[-/*·.]?)+")
_BARE_POWER = re.compile(r"(?<=[mnst])([2-4])\b")


def is_suffix(text: str, stated: str | None) -> bool:
    """Whether it may touch its number."""
    return (bool(stated) or not _SECOND_READING.fullmatch(text)) and is_unit(text, stated)


def may_be_suffix(text: str, stated: str | None) -> bool:
    """Whether it is more likely a unit than anything else, though that is not sure."""
    if _CHANGES_THE_VALUE.fullmatch(text) or not _LIKE_A_UNIT.fullmatch(text):
        return False
    if not stated or _letters(text) == _letters(stated):
        return True
    return not is_unit(text, None)


def _letters(units: str) -> str:
    """N*m is Nm, and KG is kg, but mW is not MW."""
    joined = re.sub(r"[*·. ^-]", "", units)
    return joined if joined[:1] in "mM" and len(joined) > 1 and joined[1].isupper() else joined.lower()


@lru_cache(maxsize=1024)
def is_unit(text: str, stated: str | None) -> bool:
    """If the output states its units, only those count, however they are spelt."""
    if not stated:
        return any(not unreadable(_BARE_POWER.sub(r"**\1", spelt)) for spelt in (text, text.lower()))
    if text in (stated, stated.removeprefix("deg")):
        return True
    try:
        change = conversion(_BARE_POWER.sub(r"**\1", text), stated)
    except ValueError:
        return False
    return math.isclose(change.scale, 1) and not change.offset
