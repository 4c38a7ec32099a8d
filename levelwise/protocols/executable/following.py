"""Takes the numbers that follow a label, and refuses whatever suggests that one is missing or out of place."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby, takewhile

from levelwise.protocols.executable.config import Output
from levelwise.protocols.executable.printout import Printout, TooFew, masked
from levelwise.protocols.executable.suffixes import is_unit
from levelwise.protocols.executable.tokens import HIDDEN_NUMBER, Notation, Token, tokens
from levelwise.protocols.link import AnalysisFailed

RULE = re.compile(r"(?=(?:.*?[-=_\u2500-\u257f]){6})[-=_+|:#\s\u2500-\u257f]*")
_LINKING_WORDS = ("is", "was", "equals")
_TROUBLE = re.compile(
    r"\W*(?:errors?|err|warning|fatal|exception|stop\w*|halt\w*|terminat\w+|interrupt\w*|kill\w*|crash\w*|cannot|can't"
    r"|could\w*|unable|without|exceed\w*|ignor\w+|omit\w*|pending|too|out|bad|illegal|infeasible|unstable|stall\w+"
    r"|timeout|timed|retry\w*|see|cancel\w*|reject\w*)\W*",
    re.IGNORECASE,
)
_ANNOUNCES = re.compile(r"\b(?:comput|calculat|evaluat|solv|start|runn|read|writ|sav)ing\b", re.IGNORECASE)
_COUNTED = re.compile(r"(?:iter\w*|steps?|increments?|attempts?|tries|warnings?|line|page|code)\W*", re.IGNORECASE)
# Digits within other text, as the first release counted them: the 2 of N/mm^2, or the three numbers of a date.
_COUNTED_DIGITS = re.compile(r"(?:[-+]|(?<![\w.]))(?:\d+\.?\d*|\.\d+)(?:[edq][-+]?\d+)?", re.IGNORECASE)
_PASSED_OVER = "words before the number were passed over; to confirm that, put them in the label"
_ENDS_A_LABEL = re.compile(r"[\]) \t]*(?:=(?!=*>)|:)")
_SPLIT_EXPONENT = re.compile(r"[ \t]+(?:[eEdD] ?[-+]\d|[eE] \d|[x×*·][ \t]*10(?!\d))")
_SPLIT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+(?!\d)")


def value_of(token: Token, printout: Printout) -> float:
    if token.kind != "number" or token.doubt:
        raise printout.fault(token.position, token.doubt or f"expected a number, not {token.text!r:.60}")
    if not math.isfinite(token.value):
        raise printout.fault(token.position, f"{token.text!r:.60} is not finite")
    if token.caution:
        printout.warn(token.position, token.caution)
    return token.value


def may_pass_over(line: list[Token]) -> bool:
    """Whether the first number among these words may be a result, as it is not in 'stopped after 100 steps'."""
    first = next((k for k, token in enumerate(line) if token.kind == "number"), None)
    if first is None:
        return False
    beside = [token.text for token in line[max(first - 1, 0) : first + 2]]
    counts = any(map(_COUNTED.fullmatch, beside)) or beside[0] == "after"
    # After the number, 'no warnings' is harmless and 'failed' is not.
    later = [token for token in line[first:] if token.kind == "gap" and token.text.lower() != "no"]
    return not counts and not tells_of_trouble(line[:first] + later)


def tells_of_trouble(line: list[Token]) -> bool:
    lettered = (token for token in line if token.kind in ("word", "gap") and re.search("[A-Za-z]", token.text))
    return any(token.kind == "gap" or _TROUBLE.fullmatch(token.text) for token in lettered)


def require_value_below(printout: Printout, notation: Notation, label: str, position: int) -> None:
    """The line at `position` ends in '=' or ':'. Its value may be below, or may have been left out."""
    text, (start, end) = printout.text, printout.line_around(position)
    filled = (line for line in printout.lines(end) if text[slice(*line)].strip() and not RULE.fullmatch(text, *line))
    own, below = text[start:end], text[slice(*next(filled, (0, 0)))]
    found = [token for token in tokens(below, notation) if not _is_unit(token, notation)]
    bare = all(token.kind == "number" for token in found) and (len(found) == 1 if notation.single else bool(found))
    beside = re.compile(rf"(?<!\w){re.escape(label.strip().rstrip('=: '))}[ \t]*[=:]+(?=[ \t]*[-+.\d])")
    elsewhere = {masked(text[printout.line_around(one.start())[0] : one.end()]) for one in beside.finditer(text)}
    if bare and not elsewhere:
        return
    # 'Results:' may head lines of another kind, whereas 'CD:' above 'CL: 0.5' has lost its value.
    heads = own.rstrip().endswith(":") and (":" not in below or _indent(below) > _indent(own))
    advice = "if it is below, end the label with \\n"
    if masked(own) in elsewhere or not (heads or _has_number(found[:1])) or not may_pass_over(found):
        raise printout.fault(position, f"there is no value on this line; {advice}")
    printout.warn(position, f"the value was taken from the line below; {advice}")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _is_unit(token: Token, notation: Notation) -> bool:
    return token.kind == "remark" or (token.kind == "word" and is_unit(token.text, notation.units))


class Following:
    """`start` and `end` are the label's. Values follow it on its line, or fill the lines below a heading."""

    def __init__(self, output: Output, printout: Printout, notation: Notation, start: int, end: int) -> None:
        self._output, self._printout, self._notation = output, printout, notation
        self._start, self._end = start, end
        self._values: list[float] = []
        self._passed, self._begun = 0, False
        """How many numbers were counted, and whether any of them was more than digits in a text."""
        self._rows: list[tuple[int, int]] = []
        """From the first value on: where each line is, and how many numbers it has."""
        self._first_row: list[Token] = []
        self._begins_at_label = False

    def values(self) -> list[float]:
        text = self._printout.text
        label = text[self._start : self._end]
        assigned = label.rstrip(" \t\xa0").endswith(("=", ":"))
        for index, (start, end) in enumerate(self._printout.lines(self._end)):
            at_label = index == 0 and not label.endswith("\n")
            if at_label or not RULE.fullmatch(text, start, end):
                self._read_line(start, end, at_label, assigned and at_label)
            if len(self._values) == self._output.size:
                self._refuse_ragged_rows()
                return self._values
        raise self._too_few(self._start)

    def _read_line(self, start: int, end: int, at_label: bool, assigned: bool) -> None:
        """`assigned` holds from an '=' or ':' until the number that must follow it."""
        text, line = self._printout.text, tokens(self._printout.text, self._notation, start, end)
        if self._values and line:
            self._require_same_table(line)
        if not self._begun and not at_label and not self._is_table and line:
            self._require_bare_number(line)
        words, counts = list[Token](), self._output.skip or self._output.stride > 1
        for token in line:
            if token.kind == "equals":
                if words and at_label and self._start < self._end and not self._begun and not self._output.skip:
                    self._require_plain_assignment(words[0], line)
                assigned, words = True, []
            elif token.kind == "number":
                if words and not self._begun and (at_label or not self._is_table) and not self._output.skip:
                    self._pass_over(words[0], line)
                self._take(token, line, at_label)
                assigned, words = False, []
                if len(self._values) == self._output.size:
                    break
            elif (counts or token.kind == "doubtful") and HIDDEN_NUMBER.search(token.text):
                self._count_digits(token, line, at_label)
                assigned &= token.kind != "doubtful"
                if len(self._values) == self._output.size:
                    break
            elif token.kind in ("gap", "doubtful") and not self._in_heading(token, line):
                if assigned or not at_label or self._begun or not re.fullmatch(r"[-—_*]+|>>+", token.text):
                    value_of(token, self._printout)
                self._pass_over(token, line)
            elif token.kind == "word" and token.text not in (*_LINKING_WORDS, self._output.units):
                if assigned and not self._in_heading(token, line):
                    # In 'U =  V = 12', the value of U is missing.
                    ahead = takewhile(lambda other: other.kind != "number", line[line.index(token) :])
                    if self._begun or any(other.kind == "equals" for other in ahead):
                        value_of(token, self._printout)
                    self._pass_over(token, line)
                words.append(token)
        else:
            self._require_no_value_missing(start, assigned, words, at_label)
        if self._values and not (at_label and text[self._start : self._end]):
            self._rows.append((start, sum(token.repeats for token in line if token.kind == "number")))

    def _pass_over(self, word: Token, line: list[Token]) -> None:
        if not may_pass_over(line) or self._is_announced:
            raise self._printout.fault(word.position, f"expected a number, not {word.text!r:.60}")
        self._printout.warn(word.position, _PASSED_OVER)

    def _count_digits(self, token: Token, line: list[Token], at_label: bool) -> None:
        """Within text they count for skip and stride, but only a number with its unit can be a value."""
        output, digits = self._output, _COUNTED_DIGITS.findall(token.text)
        if token.kind == "gap" or "comma" in token.doubt:
            value_of(token, self._printout)
        alone = tokens(token.text, replace(self._notation, single=True))
        if token.kind == "doubtful" and token.text[0] not in "([" and [one.kind for one in alone] == ["number"]:
            self._take(alone[0]._replace(position=token.position), line, at_label)
            digits = digits[1:]
        elif token.kind == "doubtful" and self._next_wanted < self._passed + len(digits):
            value_of(token, self._printout)
        if len(self._values) == output.size:
            return
        self._passed += len(digits)
        advice = "read by column, or put this text in the label"
        if self._next_wanted < self._passed:
            raise self._printout.fault(
                token.position, f"skip and stride lead to digits in {token.text!r:.60}; {advice}"
            )
        self._printout.warn(token.position, f"skip and stride count the digits in {masked(token.text)!r:.60}; {advice}")

    @property
    def _is_announced(self) -> bool:
        """After 'Computing CD', the next number is anything but the result."""
        return bool(_ANNOUNCES.search(self._printout.text, self._printout.line_around(self._start)[0], self._start))

    @property
    def _next_wanted(self) -> int:
        return self._output.skip + len(self._values) * self._output.stride

    @property
    def _is_table(self) -> bool:
        return not self._notation.single or self._start == self._end

    def _in_heading(self, token: Token, line: list[Token]) -> bool:
        """A table's heading may hold anything, such as 'NODE NO.' or '-----', but a word of failure."""
        harmless = token.kind == "word" or token.text.lower().rstrip(".") in ("no", "") or not token.text.strip("-_")
        assigned = "=" in self._printout.text[self._printout.line_around(token.position)[0] : token.position]
        has_numbers = any(other.kind == "number" for other in line)
        return self._is_table and harmless and not (self._begun or assigned or has_numbers)

    def _require_plain_assignment(self, word: Token, line: list[Token]) -> None:
        """The label may be a part of 'MASS OF THE WING = 12', but not of 'corner when gain=-3 fall=1 failed!'."""
        kinds = [token.kind for token in line]
        if "gap" in kinds or kinds.count("equals") > 1:
            self._pass_over(word, line)

    def _require_bare_number(self, line: list[Token]) -> None:
        """Below its label, one value begins its line, and no sentence follows it."""
        words = [token for token in line if token.kind == "word" and not _is_unit(token, self._notation)]
        harmless = may_pass_over(line) if _has_number(line) else not tells_of_trouble(line)
        if words and (self._is_announced or not harmless):
            raise self._printout.fault(words[0].position, "expected a number alone, on the line below the label")
        if words:
            self._printout.warn(
                words[0].position, "text below the label was passed over; to confirm that, use a pattern"
            )

    def _require_no_value_missing(self, start: int, assigned: bool, words: list[Token], at_label: bool) -> None:
        if assigned and not self._begun and self._is_table:
            # A list may begin below its '=', and a heading may end in ':'. But an empty 'CD =' cannot be passed over.
            line = self._printout.text[slice(*self._printout.line_around(start))]
            assigned = "=" in line and (self._output.size == 1 or not at_label)
        if assigned and at_label and not self._begun:
            require_value_below(self._printout, self._notation, self._printout.text[self._start : self._end], start)
        elif assigned:
            raise self._printout.fault(start, "there is no value on this line")
        if words and not self._is_table:
            if tells_of_trouble(words) or self._is_announced:
                value_of(words[0], self._printout)
            self._printout.warn(words[0].position, _PASSED_OVER)

    def _take(self, token: Token, line: list[Token], at_label: bool) -> None:
        output, printout = self._output, self._printout
        self._passed, self._begun = self._passed + token.repeats, True
        while len(self._values) < output.size and self._next_wanted < self._passed:
            value = value_of(token, printout)
            if _ENDS_A_LABEL.match(printout.text, token.position + len(token.text)):
                raise printout.fault(token.position, f"{token.text!r:.60} is a part of a label, not a value")
            if _SPLIT_EXPONENT.match(printout.text, token.position + len(token.text)):
                raise printout.fault(token.position, f"a power of ten stands apart from {token.text!r:.60}")
            if self._notation.single and (split := _SPLIT_THOUSANDS.match(printout.text, token.position)):
                if self._notation.decimal or not _has_number(one for one in line if one.position > split.end()):
                    raise printout.fault(token.position, f"{split[0]!r} may be one number or several; use a pattern")
                printout.warn(token.position, "a space was taken to part two numbers, not thousands; use a pattern")
            if not self._values:
                self._first_row, self._begins_at_label = line, at_label and self._start < self._end
            self._values.append(value)

    def _require_same_table(self, line: list[Token]) -> None:
        """Further values stand in lines of numbers alone, or in lines that are built like the first."""
        if all(token.kind == "number" for token in line):
            return
        if self._begins_at_label:
            first = tokens(self._printout.text, self._notation, *self._printout.line_around(self._end))
            alike = _wording(line) == _wording(first)
        else:
            alike = _shape(line) == _shape(self._first_row)
        if alike:
            return
        # The last of a list may have its unit after it.
        missing = self._output.reach - self._passed
        if sum(1 for _ in takewhile(lambda one: one.kind == "number", line)) == missing:
            rest = line[missing:]
            if len(rest) == 1 and _is_unit(rest[0], self._notation) and may_pass_over(line):
                self._printout.warn(line[0].position, "the list was continued in a line that is unlike its first")
                return
        previous = tokens(self._printout.text, self._notation, *self._printout.line_around(self._first_row[0].position))
        if self._notation.commas == "join" or not (_each_named(previous) and _each_named(line) and may_pass_over(line)):
            raise self._too_few(line[0].position)
        self._printout.warn(
            line[0].position, "the list was continued under another name; give each an output of its own"
        )

    def _refuse_ragged_rows(self) -> None:
        """An empty cell would move every later value into another column."""
        stride = self._output.stride
        if stride > 1 and any(count == stride for _, count in self._rows):
            for start, count in self._rows:
                if count % stride:
                    raise self._printout.fault(start, f"the other rows have {stride} numbers, but this has {count}")

    def _too_few(self, position: int) -> AnalysisFailed:
        cause = f"there are {len(self._values)} of its {self._output.size} numbers"
        return self._printout.fault(position, cause, TooFew)


def _has_number(line: Iterable[Token]) -> bool:
    return any(token.kind == "number" for token in line)


def _each_named(line: list[Token]) -> bool:
    """As in 'FX = 1  FY = 2', or 'FZ 3 kN'."""
    kinds = "".join(token.kind[0] for token in line if token.kind != "remark")
    return bool(re.fullmatch(r"(?:w+e?n)+w?", kinds))


def _shape(line: list[Token]) -> list[str]:
    kinds = (token.kind for token in line)
    return [kind for kind, run in groupby(kinds) for _ in (run if kind == "number" else [kind])]


def _wording(line: list[Token]) -> list[str]:
    return [re.sub(r"\d+", "", token.text) for token in line if token.kind != "number"]
