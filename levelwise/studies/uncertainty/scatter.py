"""A job's uncertain inputs, as unknowns that follow from independent standard normal scores."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import broadcast, joined
from levelwise.model.job import Variable
from levelwise.model.scatter import Law
from levelwise.numerics.arrays import Array
from levelwise.studies.problems import bounded_entries, edited
from levelwise.studies.uncertainty.laws import SCORES, looked_up, table


class Scatter:
    """Its `problem` has the uncertain parameters as further variables. A design is a vector of all its unknowns."""

    def __init__(self, stated: Problem, over_ranges: bool = False) -> None:
        """With `over_ranges`, each bounded variable is uniform between its bounds."""
        self.stated, job = stated, stated.job
        laws = {name: law for name, law in job.parameters.items() if isinstance(law, Law)}
        moved = {name: Variable(start=law.nominal, units=law.units) for name, law in laws.items()}
        kept = {name: given for name, given in job.parameters.items() if name not in laws}
        lifted = edited(stated, parameters=kept, variables=job.variables | moved)
        self.own = joined([np.r_[lifted.unknowns[name]] for name in stated.unknowns], int)
        """The places of the stated problem's unknowns."""
        start, is_coupling = lifted.start.copy(), np.isin(np.arange(lifted.size), lifted.coupling_places[1])
        start[self.own] = stated.start
        # Bounds hold for a variable's nominal value, and its scatter reaches beyond them.
        lower, upper = np.where(is_coupling, lifted.lower, -np.inf), np.where(is_coupling, lifted.upper, np.inf)
        self.problem = replace(lifted, start=start, lower=lower, upper=upper, warnings=[])
        self._laws: dict[int, tuple[str, float, float, float, float]] = {}
        for name, law in laws.items():
            entries = np.r_[lifted.unknowns[name]]
            for entry, *numbers in zip(*np.broadcast_arrays(entries, *law.numbers()), strict=True):
                self._laws |= {entry: (law.distribution, *numbers)} if numbers[1] > 0 else {}
        self._std, self._relative = np.zeros((2, lifted.size))
        for name, variable in job.variables.items():
            place = lifted.unknowns[name]
            for key, own in (("std", self._std), ("relative_std", self._relative)):
                own[place] = broadcast(getattr(variable, key), len(own[place]), f"variables.{name}.{key}", 0.0)
        for k in np.flatnonzero(bounded_entries(stated)) if over_ranges else ():
            self._laws[self.own[k]] = "uniform", np.nan, np.nan, stated.lower[k], stated.upper[k]
        self.varied = (self._std > 0) | (self._relative > 0) | np.isin(np.arange(lifted.size), list(self._laws))
        self.entries = np.flatnonzero(self.varied)
        """The unknown behind each score."""
        places = {name: np.flatnonzero(np.isin(self.entries, np.r_[at])) for name, at in lifted.unknowns.items()}
        self.inputs = {name: own for name, own in places.items() if len(own)}
        """Each uncertain input's scores."""

    @property
    def size(self) -> int:
        return len(self.entries)

    @cached_property
    def correlation(self) -> Array:
        matrix, seen = np.eye(self.size), set()
        for *names, value in self.stated.job.correlations:
            for name in map(str, names):
                if name not in self.inputs:
                    raise JobError(f"correlations: '{name}' does not scatter; {suggestion(name, self.inputs)}")
                if len(self.inputs[name]) > 1:
                    raise JobError(f"correlations: '{name}' is a vector, whose entries scatter independently")
            a, b = (int(self.inputs[str(name)][0]) for name in names)
            if a == b or frozenset(names) in seen:
                raise JobError(
                    f"correlations: '{names[0]}' is paired with {'itself' if a == b else f'{names[1]!r} twice'}"
                )
            seen.add(frozenset(names))
            matrix[a, b] = matrix[b, a] = value
        if self.size and np.linalg.eigvalsh(matrix)[0] < 1e-8:
            raise JobError("correlations: they contradict each other, as their matrix is not positive definite")
        return matrix

    def correlated(self, scores: Array) -> Array:
        return scores @ self._root if self.stated.job.correlations else scores

    def points(self, design: Array, scores: Array) -> Array:
        """For rows of independent scores. The design is one, or has a row for each."""
        return self.at(design, self.correlated(scores))

    def at(self, design: Array, correlated: Array) -> Array:
        x = np.array(np.broadcast_to(design, (len(correlated), self.problem.size)))
        own = x[:, self.entries]
        own += (self._std[self.entries] + self._relative[self.entries] * np.abs(own)) * correlated
        tabled = np.isin(self.entries, list(self._laws))
        own[:, tabled] = looked_up(self._tables, correlated[:, tabled])
        x[:, self.entries] = own
        return x

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.correlation).T

    @cached_property
    def _tables(self) -> Array:
        distinct = {law: table(*law) for law in set(self._laws.values())}
        return np.array([distinct[self._laws[entry]] for entry in sorted(self._laws)]).reshape(-1, len(SCORES))
