"""The models' values at many points, and the quantities that are read from them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from levelwise.formulation.formulas.program import Program
from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array


@dataclass(eq=False)
class State:
    """Each array has a row for each point."""

    problem: Problem
    x: Array
    """All the unknowns. The couplings that were needed are resolved."""
    outputs: dict[str, Array] = field(default_factory=dict)
    depths: dict[str, Array] = field(default_factory=dict)
    """For each discipline that has a region of failure: how far inside it the points are."""
    unsettled: dict[str, Array] = field(default_factory=dict)
    """For a coupling that closes a cycle: the points at which the models found no consistent state."""

    def __getitem__(self, name: str) -> Array:
        """An output, a variable or a formula."""
        if node := self.problem.arithmetic.named.get(name):
            return self.worked_out(Program([node]))[0]
        return self.outputs[name] if name in self.outputs else self.x[:, self.problem.unknowns[name]]

    def worked_out(self, program: Program) -> list[Array]:
        fixed = self.problem.arithmetic.parameters
        found = program({name: fixed[name] if name in fixed else self[name] for name in program.leaves})
        return [np.broadcast_to(values, (len(self.x), values.shape[-1])) for values in found]

    @property
    def depth(self) -> Array:
        """Positive where one of the disciplines that were needed is expected to fail."""
        return np.max([np.full(len(self.x), -np.inf), *self.depths.values()], axis=0)

    def copy(self) -> "State":
        return State(self.problem, self.x.copy(), dict(self.outputs), dict(self.depths), dict(self.unsettled))


@dataclass(frozen=True, eq=False)
class Reading:
    names: tuple[str, ...]
    """What it reads. Only the models behind these are evaluated."""
    of: Callable[[State], Array]
    """A row for each point, and a column for each quantity."""


def output_reading(names: Sequence[str]) -> Reading:
    """Their entries, end to end."""
    return Reading(tuple(names), lambda state: np.hstack([np.zeros((len(state.x), 0)), *(state[n] for n in names)]))


def objective_reading(problem: Problem) -> Reading:
    """As minimized."""
    arithmetic = problem.arithmetic
    weights = {name: own for name, own in problem.weights.items() if name not in arithmetic.named}
    share = Program([arithmetic.objective] if arithmetic.objective else [])

    def objective(state: State) -> Array:
        terms = [*(state[name] @ own[:, None] for name, own in weights.items()), *state.worked_out(share)]
        return sum(terms, np.zeros((len(state.x), 1)))

    return Reading((*weights, *share.leaves), objective)


def limits_reading(problem: Problem, names: Sequence[str]) -> tuple[Reading, Array, Array]:
    """The limited entries of these constraints and then the job's linear rows, with their lower and upper limits."""
    limited, linear, stated = [problem.constraints[name] for name in names], problem.linear, len(problem.job.linear)
    matrix = sparse.csr_array(linear.matrix)[:stated]
    read = [name for name, place in problem.unknowns.items() if matrix[:, place].nnz]

    def rows(state: State) -> Array:
        own = [state[name][:, limits.entries] for name, limits in zip(names, limited, strict=True)]
        return np.hstack([*own, (matrix @ state.x.T).T])

    lower = np.concatenate([*(limits.lower for limits in limited), linear.lower[:stated]])
    upper = np.concatenate([*(limits.upper for limits in limited), linear.upper[:stated]])
    return Reading((*names, *read), rows), lower, upper


def leaves(problem: Problem, names: Iterable[str]) -> list[str]:
    """With what a formula reads in the place of that formula."""
    named, fixed = problem.arithmetic.named, problem.arithmetic.parameters
    found = (Program([named[name]]).leaves.keys() - fixed.keys() if name in named else {name} for name in names)
    return sorted(set().union(*found))
