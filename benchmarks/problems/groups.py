"""Evaluates an S2MPJ problem with matrices. Its own loops take milliseconds a point, which differences multiply."""

from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array, dense

# Asks an element or a group function for its value and its slopes.
WITH_SLOPES = 2


class Groups:
    """A group is a function of a linear form plus weighted elements. Each row is a group, and the objective a sum."""

    def __init__(self, source: Any) -> None:
        source.getglobs()
        self._source, size = source, np.size(source.x0)
        rows = [int(group) for group in getattr(source, "congrps", [])]
        groups = rows + [int(group) for group in getattr(source, "objgrps", [])]
        self._rows, self._hessian = len(rows), dense(getattr(source, "H", np.zeros((size, size))))
        given, linear = dense(getattr(source, "A", np.zeros((0, 0)))), np.zeros((max(groups, default=0) + 1, size))
        linear[: len(given), : given.shape[1]] = given[: len(linear)]
        self._linear = linear[groups]
        self._constants = np.array([_number(self._entry("gconst", group, 0.0)) for group in groups])
        self._scales = np.array([_number(self._entry("gscale", group, 1.0)) or 1.0 for group in groups])
        kinds = [self._entry("grftype", group, "TRIVIAL") for group in groups]
        self._functions = [(k, getattr(source, kind), groups[k]) for k, kind in enumerate(kinds) if kind != "TRIVIAL"]
        self._weights = np.zeros((len(groups), len(getattr(source, "elftype", []))))
        for k, group in enumerate(groups):
            elements = self._entry("grelt", group, [])
            for element, weight in zip(elements, self._entry("grelw", group, np.ones(len(elements))), strict=False):
                self._weights[k, int(element)] += _number(weight)
        self._elements = [
            (element, getattr(source, source.elftype[element]), np.array(source.elvar[element], dtype=int))
            for element in np.flatnonzero(self._weights.any(axis=0))
        ]

    def values_and_slopes(self, x: Array) -> tuple[Array, Array]:
        """Of the rows, and then the objective."""
        inner, inner_slopes = np.zeros(self._weights.shape[1]), np.zeros((self._weights.shape[1], len(x)))
        for element, function, reads in self._elements:
            value, slopes = function(self._source, WITH_SLOPES, x[reads, None], element)
            inner[element], inner_slopes[element] = _number(value), np.bincount(reads, np.ravel(slopes), len(x))
        values = self._linear @ x - self._constants + self._weights @ inner
        slopes = self._linear + self._weights @ inner_slopes
        for k, function, group in self._functions:
            value, slope = function(self._source, WITH_SLOPES, values[k], group)
            values[k], slopes[k] = _number(value), _number(slope) * slopes[k]
        values, slopes, rows = values / self._scales, slopes / self._scales[:, None], self._rows
        return (
            np.append(values[:rows], values[rows:].sum() + 0.5 * x @ self._hessian @ x),
            np.vstack([slopes[:rows], slopes[rows:].sum(axis=0) + self._hessian @ x]),
        )

    def _entry(self, table: str, group: int, default: Any) -> Any:
        """S2MPJ leaves out a table, its end or an entry where the default holds."""
        entries = getattr(self._source, table, [])
        return default if group >= len(entries) or entries[group] is None else entries[group]


def _number(value: Any) -> float:
    return float(value) if isinstance(value, float) else float(np.ravel(value)[0])
