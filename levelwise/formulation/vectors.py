"""The numbers of a job document, broadcast to their sizes and checked."""

from collections.abc import Mapping, Sequence

import numpy as np

from levelwise.errors import JobError
from levelwise.model.job import Constraint, Limits, Variable
from levelwise.numerics.arrays import Array

# People write the largest float for "no bound", and arithmetic on it overflows.
NO_LIMIT = 1e100


def broadcast(value: float | Sequence[float | None] | None, size: int, field: str, missing: float = np.nan) -> Array:
    entries = value if isinstance(value, Sequence) else [value]
    if len(entries) not in (1, size):
        raise JobError(f"{field} has {len(entries)} entries, but the size is {size}")
    numbers = np.array([missing if entry is None else entry for entry in entries], dtype=float)
    return np.broadcast_to(numbers, size).copy()


def chosen(indices: Sequence[int] | None, size: int, field: str) -> Array:
    """The entries that `indices` picks, counted from 0; all of them without it."""
    if indices is None:
        return np.arange(size)
    for index in indices:
        if not -size <= index < size:
            raise JobError(f"{field}.indices: there is no entry {index!r:.30}; they run from 0 to {size - 1}")
    entries = np.array(indices) % size
    if (repeated := np.flatnonzero(np.bincount(entries) > 1)).size:
        raise JobError(f"{field}.indices: entry {repeated[0]} is listed twice")
    return entries


def spread(value: float | Sequence[float | None] | None, entries: Array, size: int, field: str, rest: float) -> Array:
    """The whole vector, with `rest` outside `entries`. The value has a number for each of those, or for every entry."""
    count = len(value) if isinstance(value, Sequence) else 1
    if len(entries) < size and count not in (1, len(entries), size):
        raise JobError(f"{field} has {count} entries, but 'indices' has {len(entries)} and the size is {size}")
    whole = np.full(size, rest)
    if len(entries) < size == count:
        whole[entries] = broadcast(value, size, field, rest)[entries]
    else:
        whole[entries] = broadcast(value, len(entries), field, rest)
    return whole


def limits(given: Limits | Variable, size: int, field: str) -> tuple[Array, Array]:
    """Of every entry; infinite where there is none."""
    entries = chosen(given.indices if isinstance(given, Constraint | Variable) else None, size, field)
    if isinstance(given, Limits) and given.equals is not None:
        lower, upper = (spread(given.equals, entries, size, f"{field}.equals", free) for free in (-np.inf, np.inf))
        return lower, upper
    lower = spread(given.lower, entries, size, f"{field}.lower", -np.inf)
    upper = spread(given.upper, entries, size, f"{field}.upper", np.inf)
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


def largest_within(places: Mapping[str, slice], values: Array) -> Array:
    """For each entry, the largest magnitude in its place. The places lie end to end."""
    ends = np.array([0, *(place.stop for place in places.values())])
    return np.repeat(np.maximum.reduceat(np.abs(values), ends[:-1]), np.diff(ends))


def joined(parts: Sequence[Array], dtype: type = float) -> Array:
    return np.concatenate([np.zeros(0, dtype), *parts])
