"""Finds numbers in what a program printed."""

import math
import re
from collections.abc import Iterator
from itertools import chain, islice, repeat

from levelwise.protocols.executable.config import Output
from levelwise.protocols.link import AnalysisFailed

_NUMBER = re.compile(
    r"""
    (?P<lost>\b(?:nan|inf|infinity)\b|[-+]?1\.\#\w+     # Microsoft's C library writes 1.#INF and -1.#IND00
    |\*{3,})                                            # a number too wide for its field
    |(?:(?<![\w.])(?P<count>\d{1,9})\*(?=[-+.\d]))?     # Fortran's list output writes 3*0.0 for three zeros
    (?P<digits>(?:[-+]|(?<![\w.]))(?:\d+\.?\d*|\.\d+))  # not the 1 of x1; fixed columns may touch: 1.5-2.5
    (?:[edq](?P<exponent>[-+]?\d+)|(?P<bare>[-+]\d{3})(?![.\d]))?
    """,
    re.IGNORECASE | re.VERBOSE,
)


def numbers(text: str) -> Iterator[float]:
    """Also in Fortran's forms: 1.0D+03, and 1.0-100, where a three-digit exponent has pushed out the letter."""
    for found in _NUMBER.finditer(text):
        if found["lost"]:
            yield math.nan
            continue
        digits, bare = found["digits"], found["bare"]
        if bare and "." not in digits:
            yield from (float(digits), float(bare))
        else:
            yield from repeat(float(f"{digits}e{found['exponent'] or bare or 0}"), int(found["count"] or 1))


def read_output(name: str, output: Output, text: str, source: str) -> list[float]:
    """The last occurrence counts, since solvers print a value at each iteration."""
    if output.after is not None:
        start = text.rfind(output.after) if output.after else 0
        if start < 0:
            raise AnalysisFailed(f"output '{name}': {source} does not hold {output.after!r}")
        found = numbers(text[start + len(output.after) :])
    else:
        matches = list(re.finditer(output.pattern or "", text, re.MULTILINE))
        if not matches:
            raise AnalysisFailed(f"output '{name}': nothing in {source} matches its pattern")
        if matches[-1].re.groups:
            captured = list(chain.from_iterable(numbers(group or "") for match in matches for group in match.groups()))
            found = iter(captured[-(output.skip + output.size * output.stride) :])
        else:
            found = numbers(text[matches[-1].end() :])
    values = list(islice(islice(found, output.skip, None, output.stride), output.size))
    if len(values) < output.size:
        raise AnalysisFailed(f"output '{name}': {source} has {len(values)} of its {output.size} numbers")
    return values
