"""The numbers of a job document, broadcast to their sizes and checked."""

from collections.abc import Sequence

import numpy as np

from levelwise.errors import JobError
from levelwise.model.job import Limits, Variable
from levelwise.numerics.arrays import Array

# People write the largest float for "no bound", and arithmetic on it overflows.
NO_LIMIT = 1e100


def broadcast(value: float | Sequence[float | None] | None, size: int, field: str, missing: float = np.nan) -> Array:
    entries = value if isinstance(value, Sequence) else [value]
    if len(entries) not in (1, size):
        raise JobError(f"{field} has {len(entries)} entries, but the size is {size}")
    numbers = np.array([missing if entry is None else entry for entry in entries], dtype=float)
    return np.broadcast_to(numbers, size).copy()


def limits(given: Limits | Variable, size: int, field: str) -> tuple[Array, Array]:
    if isinstance(given, Limits) and given.equals is not None:
        target = broadcast(given.equals, size, f"{field}.equals")
        return target, target
    lower = broadcast(given.lower, size, f"{field}.lower", -np.inf)
    upper = broadcast(given.upper, size, f"{field}.upper", np.inf)
    if (crossed := np.flatnonzero(lower > upper)).size:
        i = crossed[0]
        where = f" at entry {i}" if size > 1 else ""
        raise JobError(f"{field}: lower {lower[i]:g} is above upper {upper[i]:g}{where}")
    return np.where(lower <= -NO_LIMIT, -np.inf, lower), np.where(upper >= NO_LIMIT, np.inf, upper)


def end_to_end(sizes: dict[str, int]) -> dict[str, slice]:
    places, end = {}, 0
    for name, size in sizes.items():
        places[name] = slice(end, end + size)
        end += size
    return places


def joined(parts: Sequence[Array], dtype: type = float) -> Array:
    return np.concatenate([np.zeros(0, dtype), *parts])
