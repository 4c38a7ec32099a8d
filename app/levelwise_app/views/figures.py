"""Numbers and times as an engineer reads them, and as the dashboard's own scripts write them."""

import re

import numpy as np

from levelwise.numerics.arrays import Array

UNKNOWN = "–"
MOST_ENTRIES = 4


def number(value: float | None, digits: int = 6) -> str:
    if value is None or np.isnan(value):
        return UNKNOWN
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value and not 1e-3 <= abs(value) < 1e7:
        return re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.{digits - 1}e}")
    digits = max(digits, len(str(int(abs(value)))))
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def vector(values: Array, digits: int = 6) -> str:
    """The entries of a short one, and the range of a long one."""
    if len(values) <= MOST_ENTRIES:
        return ", ".join(number(value, digits) for value in values)
    if not len(known := values[np.isfinite(values)]):
        return UNKNOWN
    least, greatest = known.min(), known.max()
    span = number(least, digits) if least == greatest else f"{number(least, 4)} to {number(greatest, 4)}"
    return (
        f"{span} ({len(values):,} values)"
        if len(known) == len(values)
        else f"{span} ({len(known):,} of {len(values):,})"
    )


def entry_label(name: str, index: int, size: int) -> str:
    return name if size == 1 else f"{name}[{index}]"


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{number(seconds, 2)} s"
    minutes, hours, days = (round(seconds) // unit for unit in (60, 3600, 86400))
    if days:
        return f"{days} d {hours % 24} h"
    return f"{hours} h {minutes % 60} min" if hours else f"{minutes} min {round(seconds) % 60} s"
