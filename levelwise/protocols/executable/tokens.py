"""Splits a line into numbers and the rest. A number is a whole token, never a part of one."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from levelwise.protocols.executable.suffixes import is_suffix, may_be_suffix

Kind = Literal["number", "doubtful", "word", "remark", "equals", "gap"]


class Token(NamedTuple):
    """A remark is text in brackets, such as a unit. A gap, such as '--' or 'n/a', may stand for a missing value."""

    kind: Kind
    text: str
    position: int
    value: float = math.nan
    repeats: int = 1
    doubt: str = ""
    """Why it cannot be taken as a value."""
    caution: str = ""
    """What to warn of if it is."""


@dataclass(frozen=True)
class Notation:
    decimal: str | None = None
    units: str | None = None
    single: bool = True
    """One number is wanted at this place, by all the outputs that are read there."""
    commas: Literal["part", "join"] | None = None
    """With no `decimal`, whether 10,20 is tried as two numbers or as one."""


HIDDEN_NUMBER = re.compile(r"(?<![\w.])\d")
_SCAN = re.compile(
    r"""
     (?P<equals>:?=+>?|-+>|:+|→)
    |(?P<remark>\([^()=:]*\)|\[[^][=:]*\]|</?[A-Za-z][^<>]*>)
    |(?P<empty>,\ *(?=,)|;\ *(?=;)|\|\ +(?=\|))
    |(?P<leader>(?:\.\ +)+\.(?![\d.])|\.{2,}+(?!\d+(?![\d.,]))|(?:np\.float\d+|array)\()
    |(?P<stars>\*{3,})
    |(?P<chunk>(?!,)(?:[^\s=:;|,()\[\]{}"'<>±*\u2500-\u257f]|\*(?!\*\*)
        |(?<=\d)[:'\xa0\u202f\u2009](?=\d)|(?<=[\d.]),(?=\d))+
        |(?<![^\s=:;|]),\d++(?:[eE][-+]?\d+)?(?!\.)|[<>±])
    """,
    re.VERBOSE,
)
_NOT_FINITE = re.compile(r"[-+]?(?:[qs]?nan[qs]?|inf|infinity|∞|1\.\#\w+)\.?|\#{3,}", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+]*[.,]*[0-9]")
_ORDINARY = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
# Fortran drops the letter before an exponent of three digits, and Nastran before any.
_PART = re.compile(
    r"(?P<digits>[-+]?(?:\d+\.\d*|\.\d+))(?:[edq](?P<exponent>[-+]?\d+)|(?P<bare>[-+]\d{1,3})(?![.\ded]))?"
    r"|(?P<whole>[-+]?\d+)(?:[edq](?P<power>[-+]?\d+))?",
    re.IGNORECASE | re.ASCII,
)
_REPEATED = re.compile(r"(\d{1,9})\*([^*]+)", re.ASCII)
_EXPONENT = r"(?:[eEdDqQ][-+]?\d+)?"
_THOUSANDS = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:,\d\d)*(?:,\d{{3}})+(?:\.\d*)?{_EXPONENT}")
_DECIMAL_COMMA = re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:\.\d{{3}})+),\d+{_EXPONENT}")
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:['’\xa0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_SUFFIXED = re.compile(r"(.*?[\d.])(?![eEdDqQ][-+\d])((?:[^\W\d_]|[%°]).*?)\.?")
_PARTED_OTHERWISE = re.compile(r"\d[\s;|]+[-+.]?\d")
_NO_VALUE = re.compile(
    r"[-—_?.*<>≤≥]+|[^a-z]*(?:n/a|n\.a|na|not|no|none|null|nil|missing|unknown|undef\w*|unavailable|invalid"
    r"|fail(?:ed|ure|s)?|diverge\w*|(?:un|non-?)converge\w*|abort\w*|overflow|singular|skipped)[^a-z]*",
    re.IGNORECASE,
)
_COMMA = 'the comma in {!r} may be decimal, or part thousands or two numbers; state decimal = "," or decimal = "."'


def tokens(text: str, notation: Notation, start: int = 0, end: int | None = None) -> list[Token]:
    """Of one line, or a part of one."""
    end = len(text) if end is None else end
    found: list[Token] = []
    only_commas = not _PARTED_OTHERWISE.search(text, start, end)
    for match in _SCAN.finditer(text, start, end):
        piece, position = match[0], match.start()
        if match.lastgroup == "equals":
            found.append(Token("equals", piece, position))
        elif match.lastgroup == "remark":
            found += _bracketed(text, notation, position, match.end())
        elif match.lastgroup == "stars" or _NOT_FINITE.fullmatch(piece):
            found.append(Token("number", piece, position))
        elif match.lastgroup == "empty":
            found.append(Token("gap", piece, position, doubt="a cell is empty"))
        elif match.lastgroup == "leader":
            continue
        elif _NUMERIC.match(piece):
            found += _numbers(piece, position, notation, only_commas)
        elif comma := piece.find(",") + 1:
            found.append(Token("word", piece[: comma - 1], position))
            found += tokens(text, notation, position + comma, match.end())
        else:
            found.append(Token("gap" if _NO_VALUE.fullmatch(piece) else "word", piece, position))
    return found


def _bracketed(text: str, notation: Notation, start: int, end: int) -> list[Token]:
    """Brackets hold either a list of numbers or a remark."""
    piece, inner = text[start:end], tokens(text, notation, start + 1, end - 1)
    kinds = [token.kind for token in inner]
    if any(token.kind == "gap" and token.text != "-" for token in inner):
        return [Token("gap", piece, start)]
    # With no number after it, it can hardly be an index or a unit.
    alone = not re.search(r"\d", text[end : end + 200].partition("\n")[0]) and text[start - 1 : start] in " \t=:"
    if alone and kinds in (["number"], ["number", "word"]) and piece[0] == "(" and notation.commas != "join":
        return [inner[0]._replace(caution="a number in brackets was read as it stands; to confirm that, use a pattern")]
    if kinds[:1] == ["number"] and "word" in kinds:
        return [Token("doubtful", piece, start, doubt=f"{piece!r} may be a value or a unit")]
    if kinds == ["number"] and piece[0] == "(" and notation.commas != "join":
        return [inner[0]._replace(doubt=f"{piece!r} may be negative, or an index; use a pattern")]
    if "number" in kinds[:1] or (kinds[:1] == ["doubtful"] and not re.search(r"[/^a-df-z]", piece, re.IGNORECASE)):
        return inner
    return inner if piece[0] != "<" and piece[1] in "([" else [Token("remark", piece, start)]


def _numbers(piece: str, position: int, notation: Notation, only_commas: bool) -> list[Token]:
    if notation.decimal != "," and _ORDINARY.fullmatch(piece):
        return [Token("number", piece, position, float(piece))]
    try:
        # A full stop may end the sentence.
        bare, caution = _without_unit(piece, notation)
        bare = re.sub(r"(?<=\d)\.$", "", bare)
        values = [value for part in _with_points(bare, notation, only_commas) for value in _touching(part, piece)]
    except ValueError as error:
        return [Token("doubtful", piece, position, doubt=str(error))]
    return [Token("number", piece, position, value, repeats, caution=caution) for value, repeats in values]


def _without_unit(piece: str, notation: Notation) -> tuple[str, str]:
    """And a caution, if the letters may be something else."""
    stated = "" if re.match(r"[\d.]", notation.units or "") else notation.units or ""
    if (bare := piece.removesuffix(stated)) != piece and bare[-1:] in "0123456789.":
        return bare, ""
    found = _SUFFIXED.fullmatch(piece)
    # Where numbers are counted, the 2 of m/s^2 might be one.
    if found and (notation.single or not HIDDEN_NUMBER.search(found[2])):
        if is_suffix(found[2], notation.units):
            return found[1], ""
        if may_be_suffix(found[2], notation.units):
            doubt = f"{found[2]!r} after the number was taken for a unit, and not for a power of ten"
            return found[1], f"{doubt}; to confirm that, give it as the output's units"
    return piece, ""


def _with_points(piece: str, notation: Notation, only_commas: bool) -> list[str]:
    """The numbers that commas part, each with a decimal point and no marks between thousands."""
    if _SPACED_THOUSANDS.fullmatch(piece):
        piece = re.sub(r"[^-+.,\d]", "", piece)
    if notation.decimal == ",":
        if "." in piece and not _DECIMAL_COMMA.fullmatch(piece):
            raise ValueError(f'{piece!r} has a point, though decimal is ","')
        return [piece.replace(".", "").replace(",", ".")]
    if _THOUSANDS.fullmatch(piece) or _DECIMAL_COMMA.fullmatch(piece):
        if notation.decimal and notation.single and _THOUSANDS.fullmatch(piece):
            return [piece.replace(",", "")]
        if notation.commas == "join":
            return [re.sub(r"[.,]", "", piece)]
        if not ((notation.decimal or notation.commas) and only_commas and not notation.single):
            raise ValueError(_COMMA.format(piece))
    elif re.search(r"\d,\d+(?:[eEdD][-+]?\d+)?[-+]\d+,", piece):
        raise ValueError(_COMMA.format(piece))
    return piece.split(",")


def _touching(text: str, piece: str) -> Iterator[tuple[float, int]]:
    """Each value and how often it stands. Fixed columns may touch, as in -1.5-2.5, and 3*0.0 is three zeros."""
    repeats = 1
    if repeated := _REPEATED.fullmatch(text):
        repeats, text = int(repeated[1]), repeated[2]
    parts = list(_PART.finditer(text))
    short = [part for part in parts if part["bare"] and len(part["bare"]) < 4]
    if (
        not parts
        or not repeats
        or "".join(part[0] for part in parts) != text
        or any(part["whole"] or part[0][0] not in "+-" for part in parts[1:])
        # 2.5-31.5-3 is 0.0025 and 0.0015, or 2.5 and -0.0315.
        or (short and not all(part["bare"] for part in parts))
    ):
        hint = "; if it ends in a unit, give that as the output's units" if re.search(r"[^-+\d.]$", piece) else ""
        raise ValueError(f"{piece!r} is not a number{hint}")
    for part in parts:
        yield (
            float(f"{part['digits'] or part['whole']}e{part['exponent'] or part['bare'] or part['power'] or 0}"),
            repeats,
        )
