"""Finds a label, and tells its own lines from those of a longer name, as Cl from Cl(f)."""

import re
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from levelwise.protocols.executable.following import tells_of_trouble
from levelwise.protocols.executable.printout import Printout, masked
from levelwise.protocols.executable.suffixes import is_unit
from levelwise.protocols.executable.tokens import Notation, tokens
from levelwise.protocols.link import AnalysisFailed

Span = tuple[int, int]
# Of each side of a label, so many characters say which quantity it is.
NEARBY = 200
MOST_SHAPES_COMPARED = 8
SHORT_LABEL = 3

_VALUE_FOLLOWS = re.compile(r"[\w/]*[^\w\n]*[(\[\d:]|.*=")
_FIELD_BEGINS = re.compile(r".*(?:\s\s|\]\s|[\t|,;:=]|(?<![\w.])[-+]?[\d.]*\d\S*\s)")
_NAME_ENDS = re.compile(r"[=:|,;\n]|\.\.|\*\*\*|(?<![\w(\[^/])[-+]?\.?\d|$")
_JOINED_BEFORE = re.compile(r"[\w)](?:[-(\[.]|\s*[/*^]\s*|\s[-+]\s)$")
_OPERATOR = re.compile(r"[\w)] +[/*] +[\w(]")
_JOINED_AFTER = re.compile(r"[(\[]|['’]|[-.][^\W\d]|\s*[/*^]\s*[\w(]")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_FILLERS = re.compile(r"\b(?:the|is|was|equals|value|found to be)\b", re.IGNORECASE)
# These tell of a later value of the same quantity.
_LATER_WORDS = r"final|converged|last|new|updated|current|result(?:ing)?|optim(?:um|al)|best"
_LATER = re.compile(rf"\b(?:{_LATER_WORDS})\b", re.IGNORECASE)


class _Match(NamedTuple):
    span: Span
    shape: str
    """Its line up to the value, with the digits masked."""
    joined: bool
    """It is a part of a formula, or of a name such as Cl(f)."""
    qualified: bool
    """Words stand with it, as in `eroded kinetic energy`."""
    own: bool


def occurrences(label: str, printout: Printout) -> list[Span]:
    """As whole words: 'CD' is not in 'CDp', nor 'T3' in 'T30'. Only if there is none does a part of a word count."""
    # A space after the label may give way to a sign, or to the end of a line that has no value.
    bare = label.rstrip(" \t") or label
    before = r"(?<![^\W\d])(?<!\w/)" if bare[0].isalpha() else r"(?<![\w.])" if bare[0].isdigit() else ""
    after = r"(?!\w|/\w|\.\d)" if bare[-1].isdigit() else r"(?!\w|/\w)" if bare[-1].isalpha() else ""
    after += r"(?![^\s*+-])" if bare != label and bare[-1].isalnum() else ""
    words = re.escape(bare).replace("\\ ", "[ \xa0]").replace("\\\n", "[ \t]*\n")
    if spans := [match.span() for match in re.finditer(before + words + after, printout.text)]:
        return spans
    if not (spans := [match.span() for match in re.finditer(re.escape(label), printout.text)]):
        raise AnalysisFailed(f"{printout.source} does not hold {label!r}")
    start, end = spans[-1]
    line = tokens(printout.text, Notation(), *printout.line_around(start))
    # A few letters are found by chance in any message.
    by_chance = len(bare) <= SHORT_LABEL and not _VALUE_FOLLOWS.match(printout.text, end)
    if (
        by_chance
        or tells_of_trouble(list(takewhile(lambda one: one.kind != "number", line)))
        or re.match(r"\d\.?\d", printout.text[end - 1 : end + 2])
    ):
        raise printout.fault(start, f"{label!r} is only a part of a longer word here, and stands nowhere by itself")
    printout.warn(start, f"{label!r} stands nowhere by itself, so a longer word was taken for it; write the label out")
    return spans


def last_of(spans: list[Span], printout: Printout, units: str | None, read: Callable[[Span], object]) -> Span:
    """The last, unless that is another quantity's. `read` gives the values after a match, or None if there are none."""
    matches = [_match(span, printout, units) for span in spans]
    chosen = last = matches[-1]
    own = [match for match in matches if match.own]
    # After 'CD has not converged', an earlier value must not be used.
    final = (
        _LATER.search(last.shape)
        or tells_of_trouble(tokens(last.shape, Notation()))
        or "nan" in last.shape.lower().split()
    )
    if own and (last.joined or last.qualified) and not final:
        # Beside the label's own line in each block it is another quantity. Once, at the end, it may be a summary.
        together = not re.search(r"\n\s*\n", printout.text[own[-1].span[1] : last.span[0]])
        if last.joined or (together and len(own) <= sum(match.shape == last.shape for match in matches)):
            chosen = own[-1]
    if later := _later_name(printout.text, last.span):
        printout.warn(chosen.span[0], f"this was read, and not {later!r:.60}; if that is meant, write the label out")
    others = {match.shape: match for match in matches if match.shape != chosen.shape}
    # Where the last line is the label's own, a longer name above it leaves no doubt.
    rivals = [match for match in others.values() if match.own or not (chosen is last and chosen.own)]
    values = read(chosen.span) if rivals else None
    for rival in rivals[::-1][:MOST_SHAPES_COMPARED]:
        if (theirs := read(rival.span)) != values and (theirs is not None or rival is last):
            advice = "to say which is meant, give a longer label or a pattern"
            printout.warn(chosen.span[0], f"this was read, but the label also fits {rival.shape!r:.80}; {advice}")
            break
    return chosen.span


def all_of(spans: list[Span], printout: Printout, units: str | None) -> list[Span]:
    """Those that are the label's own, if any are."""
    matches = [_match(span, printout, units) for span in spans]
    any_own = any(match.own for match in matches)
    return [match.span for match in matches if not (any_own and (match.joined or match.qualified))]


def _match(span: Span, printout: Printout, units: str | None) -> _Match:
    text, label = printout.text, printout.text[slice(*span)]
    start, end = span[1] - len(label.lstrip()), span[0] + len(label.rstrip(" \t"))
    before = text[max(start - NEARBY, 0) : start].rpartition("\n")[2]
    rest = text[end : end + NEARBY].partition("\n")[0]
    closed = label.rstrip(" \t").endswith(("=", ":", "\n"))
    stop = next(_NAME_ENDS.finditer(rest))
    after = (
        ""
        if closed
        else _BRACKETS.sub(lambda found: "" if _is_unit(found[1], units) else found[0], rest[: stop.start()])
    )
    after = re.sub(r"\bin (\S+)", lambda found: "" if is_unit(found[1], None) else found[0], after)
    lead = _FIELD_BEGINS.sub("", before, 1)
    # The unit of the value before it, as in 't = 5 s U = 3'.
    first, _, others = lead.partition(" ")
    if before.removesuffix(lead)[-2:-1].isdigit() and first != lead and is_unit(first, None):
        lead = others
    joined = bool(_JOINED_BEFORE.search(lead) or _JOINED_AFTER.match(after) or _OPERATOR.search(f"{lead},{after}"))
    # A quoted name, as in 'CD': 0.5.
    joined &= not (lead.endswith("'") and after.strip() == "'")
    qualified = bool(re.search(r"[^\W\d_]", _FILLERS.sub("", f"{lead} {after}")))
    own = not (joined or qualified) and (closed or bool(stop[0]))
    return _Match(
        span, masked(before + text[start:end] + ("" if closed else rest[: stop.start()])), joined, qualified, own
    )


def _later_name(text: str, last: Span) -> str | None:
    """Such as final_CD, further down."""
    label = re.escape(text[slice(*last)].strip(" \t\n=:"))
    found = re.compile(rf"(?i:{_LATER_WORDS})_?{label}\b|\b{label}_?(?i:{_LATER_WORDS})").search(text, last[1])
    return found[0] if found else None


def _is_unit(text: str, stated: str | None) -> bool:
    """One letter in brackets is more often an index or an argument."""
    return text in (stated, "-") or (1 < len(text) < 20 and is_unit(text, None))
