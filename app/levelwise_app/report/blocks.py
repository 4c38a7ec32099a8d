"""What a section of the report is made of. Every string is plain text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from levelwise_app.report.plots import Plot

MOST_ROWS = 60

Tone = Literal["good", "warn", "bad", "idle"]
TONES: dict[str, Tone] = {
    **dict.fromkeys(["converged", "feasible"], "good"),
    **dict.fromkeys(["infeasible", "unbounded", "stalled", "limit"], "warn"),
    "failed": "bad",
}


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone


@dataclass(frozen=True)
class Paragraph:
    text: str
    badge: Badge | None = None


@dataclass(frozen=True)
class Note:
    """Small print, on how to read what stands above it."""

    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Figures:
    """Headline numbers, each as its label, its value and a remark."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Facts:
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """A heading that starts with ">" is over numbers. Empty columns are left out, and so are rows past `most`."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str | Badge]]
    most: int = MOST_ROWS

    @property
    def columns(self) -> list[int]:
        return [k for k in range(len(self.headings)) if any(row[k] for row in self.rows[: self.most])]


@dataclass(frozen=True)
class Plots:
    """Side by side."""

    plots: Sequence[Plot]


@dataclass(frozen=True)
class Bars:
    """Each as its label, its length from 0 to 1, and a remark."""

    title: str
    items: Sequence[tuple[str, float, str]]


@dataclass(frozen=True)
class Listing:
    text: str
    folded_as: str | None = None
    """If given, the text is hidden behind these words, and is not printed."""


Block = Paragraph | Note | Bullets | Figures | Facts | Table | Plots | Bars | Listing
