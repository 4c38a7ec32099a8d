"""Errors that users see, and the helper that words an unknown name."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_NAMES_LISTED = 12
# Below this likeness a guess misleads, as 'units' does for 'bounds'.
LIKELY_MEANT = 0.6


class JobError(ValueError):
    """A job, registration or description is wrong. The message names the field at fault."""


class DisciplineError(Exception):
    """A discipline cannot be used: it is unreachable, or its replies are malformed."""


def suggestion(name: object, valid: Iterable[str]) -> str:
    """The end of a sentence about an unknown name: the nearest valid one, else the choices."""
    choices = list(valid)
    folded, by_folded = str(name).casefold()[:200], {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(folded, by_folded, n=1, cutoff=LIKELY_MEANT):
        return f"did you mean '{by_folded[nearest[0]]}'?"
    if not choices:
        return "there are none to choose from"
    if len(choices) <= MOST_NAMES_LISTED:
        return "choose from " + ", ".join(f"'{choice}'" for choice in choices)
    nearest = get_close_matches(folded, by_folded, n=MOST_NAMES_LISTED, cutoff=0)
    return "choose from " + "".join(f"'{by_folded[choice]}', " for choice in nearest) + "..."
