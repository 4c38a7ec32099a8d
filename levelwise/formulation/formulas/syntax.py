"""Reads a formula's text into postfix instructions. The grammar is closed, and nothing is ever run as Python."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

DEEPEST_NESTING = 40
SHOWN_AROUND = 30

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)*)|(?P<quoted>`[^`]+`)|(?P<sign>\*\*|//|\S)"
)
_ADVICE = {
    "^": "write ** for a power",
    "`": "a name in backticks needs one at each end",
    "@": "write dot(a, b)",
    "−": "write the minus sign as -",
    "×": "write * to multiply",
    "·": "write * to multiply",
    **dict.fromkeys("<>=!", "a formula holds no comparison; limit it under constraints"),
}


class FormulaError(ValueError):
    def __init__(self, cause: str, place: int) -> None:
        super().__init__(cause)
        self.place = place

    def within(self, text: str) -> str:
        first = max(self.place - SHOWN_AROUND, 0)
        shown = " ".join(text[first : self.place + SHOWN_AROUND].split())
        shown = "..." * (first > 0) + shown + "..." * (self.place + SHOWN_AROUND < len(text))
        return f"at character {self.place + 1} of {shown!r}: {self}"


@dataclass(frozen=True)
class Instruction:
    """Takes `count` values from the stack, and leaves one."""

    kind: Literal["number", "name", "call", "index"]
    what: Any
    """The number; the name; the function or operator, with "[" for a join; or the index or slice."""
    place: int
    count: int = 0


@lru_cache(maxsize=1024)
def parse(text: str) -> tuple[Instruction, ...]:
    """Raises FormulaError."""
    return _Parser(text).whole()


def names_in(text: str) -> list[str]:
    return list(dict.fromkeys(step.what for step in parse(text) if step.kind == "name"))


class _Parser:
    def __init__(self, text: str) -> None:
        tokens = [(str(found.lastgroup), found[0], found.start()) for found in _TOKEN.finditer(text)]
        self._tokens = [("end", "", len(text)), *reversed(tokens)]
        self._steps: list[Instruction] = []
        self._depth = 0

    def whole(self) -> tuple[Instruction, ...]:
        self._sum()
        if len(self._tokens) > 1:
            raise self._unexpected("an operator")
        return tuple(self._steps)

    @property
    def _place(self) -> int:
        return self._tokens[-1][2]

    def _take(self, *signs: str) -> str | None:
        kind, text, _ = self._tokens[-1]
        return self._tokens.pop()[1] if kind == "sign" and text in signs else None

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._unexpected(f"'{sign}'")

    def _unexpected(self, expected: str) -> FormulaError:
        kind, text, place = self._tokens[-1]
        found = "the formula ends" if kind == "end" else f"found {text!r:.40}"
        advice = f"; {_ADVICE[text]}" if text in _ADVICE else ""
        return FormulaError(f"expected {expected}, but {found}{advice}", place)

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > DEEPEST_NESTING:
            raise FormulaError(f"it is nested deeper than the limit of {DEEPEST_NESTING} levels", self._place)
        yield
        self._depth -= 1

    def _chain(self, operand: Callable[[], None], *signs: str) -> None:
        operand()
        while (place := self._place) is not None and (sign := self._take(*signs)):
            operand()
            self._steps.append(Instruction("call", sign, place, 2))

    def _sum(self) -> None:
        self._chain(lambda: self._chain(self._factor, "*", "/"), "+", "-")

    def _factor(self) -> None:
        with self._nested():
            place = self._place
            if sign := self._take("-", "+"):
                self._factor()
                self._steps += [Instruction("call", "-", place, 1)] * (sign == "-")
                return
            self._atom()
            while (place := self._place) is not None and self._take("["):
                self._steps.append(Instruction("index", self._index(), place, 1))
            if self._take("**"):
                self._factor()
                self._steps.append(Instruction("call", "**", place, 2))

    def _atom(self) -> None:
        kind, text, place = self._tokens[-1]
        if self._take("("):
            self._sum()
            self._expect(")")
        elif self._take("["):
            self._steps.append(Instruction("call", "[", place, self._listed("]")))
        elif kind == "number":
            if not math.isfinite(value := float(self._tokens.pop()[1])):
                raise FormulaError("the number is too large", place)
            self._steps.append(Instruction("number", value, place))
        elif kind in ("name", "quoted"):
            self._tokens.pop()
            if kind == "name" and self._take("("):
                self._steps.append(Instruction("call", text, place, self._listed(")")))
            else:
                self._steps.append(Instruction("name", text.strip("`"), place))
        else:
            raise self._unexpected("a number, a name or a bracket")

    def _listed(self, closing: str) -> int:
        count = 0
        while not (count and self._take(closing)):
            self._sum()
            count += 1
            if not self._take(","):
                self._expect(closing)
                break
        return count

    def _index(self) -> int | slice:
        place, parts = self._place, [self._whole_number()]
        while len(parts) < 3 and self._take(":"):
            parts.append(self._whole_number())
        if parts == [None] or not self._take("]"):
            raise self._unexpected("a whole number or a slice such as 1:-1, and then ']'")
        if parts[2:] == [0]:
            raise FormulaError("a slice's step cannot be 0", place)
        return slice(*parts) if len(parts) > 1 else parts[0] or 0

    def _whole_number(self) -> int | None:
        sign = self._take("-", "+")
        kind, text, _ = self._tokens[-1]
        if kind == "number" and text.isdigit() and len(text) < 16:
            return int(self._tokens.pop()[1]) * (-1 if sign == "-" else 1)
        if sign:
            raise self._unexpected("a whole number")
        return None
