"""Plots as the few shapes that the page draws in SVG. However many points there are, each pixel is drawn once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise_app.views.figures import number

WIDTH, HEIGHT = 360, 220
LEFT, RIGHT, TOP, BOTTOM = 58, 350, 8, 198
MOST_TICKS = 6
# Beyond this, the differences of two numbers overflow.
LARGEST = 1e300

Style = Literal["line", "dashed", "dots", "rings", "crosses"]
_MARKS = {"dots": "h0", "rings": "m-2.5 0a2.5 2.5 0 1 0 0-.01", "crosses": "m-3-3l6 6m0-6l-6 6"}


@dataclass(frozen=True)
class Series:
    """A point with NaN is left out, and breaks a line. A cross that lacks only its height sits on the lower edge."""

    label: str
    x: Array | Sequence[float | None]
    y: Array | Sequence[float | None]
    style: Style = "line"
    colour: str = "c0"
    """c0 to c7, `ink`, `dull`, `good` or `bad`."""


@dataclass(frozen=True)
class Axis:
    least: float
    greatest: float
    start: float
    end: float
    """The last two are in pixels."""

    @classmethod
    def over(cls, values: Array, start: float, end: float) -> "Axis":
        known = values[np.isfinite(values)]
        least, greatest = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        size = max(abs(least), abs(greatest))
        room = 0.05 * (greatest - least) if greatest - least > max(1e-10 * size, 1 / LARGEST) else 0.1 * size or 1.0
        room = max(room, 1 / LARGEST)
        return cls(least - room, greatest + room, start, end)

    def pixels(self, values: Array) -> Array:
        return self.start + (values - self.least) / (self.greatest - self.least) * (self.end - self.start)

    def ticks(self, whole: bool, log: bool = False) -> list[tuple[float, str]]:
        wanted = max((self.greatest - self.least) / MOST_TICKS, 1 if whole or log else 0)
        decade = 10.0 ** math.floor(math.log10(wanted))
        stride = next(lead * decade for lead in (1, 2, 5, 10) if lead * decade >= wanted)
        values = stride * np.arange(math.ceil(self.least / stride), math.floor(self.greatest / stride) + 1)
        digits = min(math.ceil(math.log10(max(-self.least, self.greatest, stride) / stride)) + 1, 15)
        labels = [f"1e{value + 0.0:.0f}" if log else number(value, digits) for value in values]
        return list(zip(self.pixels(values).round(1).tolist(), labels, strict=True))


@dataclass(frozen=True)
class Drawing:
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    paths: list[tuple[Series, str]]
    """Each series that has something to show, with its SVG path."""
    left: float
    frame = (WIDTH, HEIGHT, RIGHT, TOP, BOTTOM)


@dataclass(frozen=True)
class Plot:
    title: str
    """What the height is."""
    across: str
    series: Sequence[Series]
    floor: float | None = None
    """If given, heights are on a log scale, and those below this lie on it."""

    def drawing(self) -> Drawing:
        xs, ys = ([_finite(getattr(one, side)) for one in self.series] for side in "xy")
        if self.floor is not None:
            ys = [np.log10(np.maximum(y, self.floor)) for y in ys]
        all_x, all_y = np.concatenate(xs), np.concatenate(ys)
        if self.floor is not None and np.isfinite(all_y).any():
            all_y = np.append(all_y, [np.floor(np.nanmin(all_y)), np.ceil(np.nanmax(all_y))])
        up = Axis.over(all_y, BOTTOM, TOP)
        y_ticks = up.ticks(False, self.floor is not None)
        left = max(LEFT, 10 + 6 * max((len(label) for _, label in y_ticks), default=0))
        across = Axis.over(all_x, left, RIGHT)
        x_ticks = across.ticks(whole=bool((np.nan_to_num(all_x) % 1 == 0).all()))
        if sum(10 + 6 * len(label) for _, label in x_ticks) > RIGHT - left:
            x_ticks = x_ticks[::2]
        pairs = zip(self.series, xs, ys, strict=True)
        paths = [(one, path) for one, x, y in pairs if (path := _path(one.style, across.pixels(x), up.pixels(y)))]
        return Drawing(x_ticks, y_ticks, paths, left)


def _finite(values: Array | Sequence[float | None]) -> Array:
    numbers = np.array(values, float)
    return np.where(np.abs(numbers) < LARGEST, numbers, np.nan)


def _path(style: Style, x: Array, y: Array) -> str:
    if style == "crosses":
        y = np.where(np.isnan(y), BOTTOM - 3, y)
    known = np.isfinite(x + y)
    if style in _MARKS:
        points = np.column_stack([x, y])[known]
        # A crowd is thinned more, to keep the page small.
        cell = 1 if len(points) < 1000 else 4
        distinct = np.unique((points // cell).astype(int), axis=0, return_index=True)[1]
        return "".join(f"M{a:.1f} {b:.1f}{_MARKS[style]}" for a, b in points[distinct])
    pieces, breaks = [], np.cumsum(~known)
    kept = _outline(x, y, np.flatnonzero(known))
    for before, at in zip([None, *kept], kept, strict=False):
        goes_on = before is not None and breaks[before] == breaks[at]
        pieces.append(f"L{x[at]:.1f} {y[at]:.1f}" if goes_on else f"M{x[at]:.1f} {y[at]:.1f}h0")
    return "".join(pieces)


def _outline(x: Array, y: Array, indices: Array) -> list[int]:
    """Of the points of a line that share a column of pixels, the highest and the lowest."""
    if not len(indices):
        return []
    columns = np.split(indices, np.flatnonzero(np.diff(x[indices].astype(int))) + 1)
    return [int(at) for column in columns for at in sorted({column[y[column].argmin()], column[y[column].argmax()]})]
