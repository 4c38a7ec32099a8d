"""Text with places for inputs: {{span}}, {{load[3]}}, {{span:12.5E}}, {{load:.8D|\\n}}."""

import re
from collections.abc import Mapping

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.numerics.arrays import Array

_PLACE = re.compile(r"\{\{(?!\{)(.*?)\}\}")
_PARTS = re.compile(r"\s*(?P<name>.+?)(?:\[(?P<index>\d+)\])?(?::(?P<format>[^:|]*?))?\s*(?:\|(?P<separator>.*))?")


class Template:
    def __init__(self, text: str, sizes: Mapping[str, int], source: str) -> None:
        """Raises JobError, naming the line, for a place that cannot be filled."""
        self._text, self._names = text, sizes.keys()
        self.used: set[str] = set()
        for place in _PLACE.finditer(text):
            try:
                name, index, _, _ = self._parts(place[1])
                if name not in sizes:
                    raise ValueError(f"there is no input '{name}'; {suggestion(name, sizes)}")
                if index is not None and int(index) >= sizes[name]:
                    raise ValueError(f"the entries of '{name}' are numbered 0 to {sizes[name] - 1}")
                self._fill(place[1], {name: np.ones(sizes[name])})
            except ValueError as error:
                line = text.count("\n", 0, place.start()) + 1
                raise JobError(f"{source}, line {line}, {place[0]}: {error}") from None
            self.used.add(name)

    def render(self, inputs: Mapping[str, Array]) -> str:
        return _PLACE.sub(lambda place: self._fill(place[1], inputs), self._text)

    def _parts(self, place: str) -> tuple[str, str | None, str | None, str | None]:
        # A name may itself hold a colon or brackets.
        if place.strip() in self._names or not (parts := _PARTS.fullmatch(place)):
            return place.strip(), None, None, None
        name, style = parts["name"], parts["format"]
        return name, parts["index"], style, parts["separator"]

    def _fill(self, place: str, inputs: Mapping[str, Array]) -> str:
        name, index, style, separator = self._parts(place)
        values = inputs[name].tolist() if index is None else [float(inputs[name][int(index)])]
        between = " " if separator is None else separator.replace("\\n", "\n").replace("\\t", "\t")
        return between.join(_written(value, style or "") for value in values)


def _written(value: float, style: str) -> str:
    """With no format, every digit is kept."""
    if style.endswith("D"):
        return format(value, style[:-1] + "E").replace("E", "D")
    return format(round(value) if style.endswith("d") else value, style)
