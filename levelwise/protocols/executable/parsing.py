"""Reads an output from what a program printed: whole numbers in the place where they were expected, or a failure."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat

from levelwise.protocols.executable.config import Output
from levelwise.protocols.executable.following import Following, may_pass_over, require_value_below, value_of
from levelwise.protocols.executable.labels import Span, all_of, last_of, occurrences
from levelwise.protocols.executable.printout import Printout, TooFew, plain
from levelwise.protocols.executable.tables import read_column
from levelwise.protocols.executable.tokens import Notation, Token, tokens
from levelwise.protocols.link import AnalysisFailed

# For one output. Each row of a list may raise the same doubt in other words.
MOST_WARNINGS = 2
_GOES_ON = re.compile(r"\d|[.,]\d|[eEdDqQ][-+]?\d|[-+]\d+(?![\d.])")
_BEGAN_EARLIER = re.compile(r"(?:[\d.]|-|\d,|[\d.][eEdDqQ]\+?)$")


def read_output(
    name: str,
    output: Output,
    text: str,
    source: str,
    others: Iterable[Output] = (),
    warn: Callable[[str], object] = lambda words: None,
) -> list[float]:
    """The last occurrence counts, since solvers print a value at each iteration. `warn` hears of a second reading."""
    printout = Printout(plain(text, keep_returns=r"\r" in (output.pattern or "")), source)
    furthest = max([output, *(one for one in others if one.place == output.place)], key=lambda one: one.reach)
    notation = Notation(output.decimal, output.units, furthest.reach == 1)
    if _only_a_list_fits(furthest, printout, notation):
        notation = replace(notation, commas="part")
    try:
        values = _read(output, printout, notation)
    except AnalysisFailed as failure:
        raise AnalysisFailed(f"output '{name}': {failure}") from None
    for words in list(dict.fromkeys(printout.warnings))[:MOST_WARNINGS]:
        warn(f"output '{name}': {words}")
    return values


def _only_a_list_fits(output: Output, printout: Printout, notation: Notation) -> bool:
    """10,20 is two numbers where, as one, it would leave the output short."""
    if notation.decimal or notation.single or not re.search(r"\d,\d", printout.text):
        return False
    try:
        _read(output, replace(printout, warnings=[]), replace(notation, units=output.units, commas="join"))
    except AnalysisFailed as failure:
        return isinstance(failure, TooFew)
    return False


def _read(output: Output, printout: Printout, notation: Notation) -> list[float]:
    if output.occurrence == "all":
        return _from_every_block(output, printout, notation)
    if output.after:
        return _after(output, printout, notation, _label(output, printout, notation))
    if output.pattern is None:
        return _after(output, printout, notation, None if output.after is None else (0, 0))
    return _by_pattern(output, printout, notation, _matches(output, printout))


def _after(output: Output, printout: Printout, notation: Notation, label: Span | None) -> list[float]:
    if output.column is not None:
        return read_column(output, printout, label[0] if label else None)
    return Following(output, printout, notation, *label or (0, 0)).values()


def _label(output: Output, printout: Printout, notation: Notation) -> Span:
    def tried(span: Span) -> list[float] | None:
        with suppress(AnalysisFailed):
            return _after(output, replace(printout, warnings=[]), notation, span)
        return None

    spans = occurrences(plain(output.after or ""), printout)
    if not isinstance(output.occurrence, int):
        return last_of(spans, printout, output.units, tried)
    if len(spans) < output.occurrence:
        raise printout.fault(spans[-1][0], f"this is occurrence {len(spans)} of {output.after!r}, and the last")
    return spans[output.occurrence - 1]


def _matches(output: Output, printout: Printout) -> list[re.Match[str]]:
    if not (matches := list(re.finditer(plain(output.pattern or ""), printout.text, re.MULTILINE))):
        raise AnalysisFailed(f"nothing in {printout.source} matches its pattern")
    return matches


def _by_pattern(output: Output, printout: Printout, notation: Notation, matches: list[re.Match[str]]) -> list[float]:
    if matches[-1].re.groups and output.column is None:
        return _captured(output, printout, notation, matches)
    _refuse_next_line(printout, notation, matches[-1], matches[-1].end())
    return _after(output, printout, notation, matches[-1].span())


def _from_every_block(output: Output, printout: Printout, notation: Notation) -> list[float]:
    """One value from each. A block ends where the next begins, so that an empty one cannot take another's value."""
    one, matches = output.model_copy(update={"size": 1}), _matches(output, printout) if output.pattern else []
    if output.after:
        spans = all_of(occurrences(plain(output.after), printout), printout, output.units)
    else:
        spans = [match.span() for match in matches]
    values = [] if spans else read_column(one, printout, None, every=True)
    for k, span in enumerate(spans):
        stop = spans[k + 1][0] if k + 1 < len(spans) else None
        if stop and (line_begins := printout.line_around(stop)[0]) > span[1]:
            stop = line_begins
        block = replace(printout, stop=stop)
        values += _by_pattern(one, block, notation, [matches[k]]) if matches else _after(one, block, notation, span)
    if len(values) != output.size:
        raise AnalysisFailed(f"{printout.source} has {len(values)} such blocks, but its size is {output.size}")
    return values


def _captured(output: Output, printout: Printout, notation: Notation, matches: list[re.Match[str]]) -> list[float]:
    _refuse_stale(printout, matches[-1])
    wanted, found, groups = output.skip + output.size * output.stride, list[Token](), set[int]()
    for match in reversed(matches):
        spans = [match.span(group) for group in range(1, match.re.groups + 1) if match[group] is not None]
        groups.add(len(spans))
        if not spans or len(groups) > 1:
            raise printout.fault(matches[-1].start(), "a value is missing from what the pattern matches")
        numbers = [token for span in spans for token in _in_group(printout, notation, match, *span)]
        each = chain.from_iterable(repeat(token, min(token.repeats, wanted)) for token in reversed(numbers))
        found += islice(each, wanted - len(found))
        if len(found) == wanted:
            break
    taken = found[::-1][output.skip :: output.stride]
    if len(taken) < output.size:
        cause = f"the pattern gives {len(taken)} of its {output.size} numbers"
        raise printout.fault(matches[-1].start(), cause, TooFew)
    return [value_of(token, printout) for token in taken]


def _in_group(printout: Printout, notation: Notation, match: re.Match[str], start: int, end: int) -> Iterator[Token]:
    text, pattern = printout.text, match.re.pattern
    _refuse_next_line(printout, notation, match, start)
    found = [token for line in printout.lines(start, end) for token in tokens(text, notation, *line)]
    values = [token for token in found if token.kind not in ("remark", "equals")]
    if not values or values[0].kind == "word":
        if not may_pass_over(values):
            raise printout.fault(start, f"expected a number, not {text[start:end].strip()!r:.60}")
        printout.warn(start, "words in the pattern's group were passed over; leave them out of it")
    # A pattern that counts characters cuts fixed columns on purpose.
    if not re.search(r"\.\{\d+\}", pattern):
        outside = (
            _GOES_ON.match(text, end) if text[end - 1] in "0123456789." else None,
            _BEGAN_EARLIER.search(text, max(start - 3, 0), start) if text[start] in "0123456789." else None,
        )
        for part in filter(None, outside):
            if not ("," in part[0] and "," in pattern) and not (part[0] == "-" and re.search(r"-\??\(", pattern)):
                raise printout.fault(start, f"the pattern captures {text[start:end]!r:.60}, only a part of a number")
    for token in values:
        if token.kind in ("gap", "doubtful"):
            value_of(token, printout)
        if token.kind == "number":
            yield token


def _refuse_next_line(printout: Printout, notation: Notation, match: re.Match[str], end: int) -> None:
    """A pattern's \\s also passes the end of a line, and so an empty 'CD ='."""
    empty = re.search(r"[=:][ \t]*\n\s*$", printout.text[match.start() : end])
    if empty and r"\n" not in match.re.pattern and "\n" not in match.re.pattern:
        position = match.start() + empty.start()
        require_value_below(printout, notation, printout.text[match.start() : position], position)


def _refuse_stale(printout: Printout, last: re.Match[str]) -> None:
    """A pattern for digits passes over a final 'CD = NaN', and would give an earlier iteration's value."""
    label = re.split(r"(?<!\\)\((?!\?[^P])", last.re.pattern)[0]
    if re.search(r"[A-Za-z].*[=:](?:\\?[ s][*+?]?)*$", label):
        with suppress(re.error):
            bare = re.sub(r"(?<=[=:])(?:\\?[ s][*+?]?)+$", "", label)
            for later in re.compile(bare, re.MULTILINE).finditer(
                printout.text, last.end(), printout.stop or len(printout.text)
            ):
                following = tokens(printout.text, Notation(), later.end(), printout.line_around(later.end())[1])
                # With a number, it is a line that the rest of the pattern is there to leave out.
                if not following or math.isnan(following[0].value) or last.re.pattern.rstrip("$").endswith(")"):
                    raise printout.fault(
                        later.start(), "this comes after the pattern's last match, and does not fit it"
                    )
