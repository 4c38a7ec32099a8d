"""Works out the models in the job's call order, for many points at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.numerics.arrays import Array
from levelwise.surrogates.discipline import DisciplineModel
from levelwise.surrogates.readings import State

MOST_SWEEPS = 25
MOST_SECANTS = 4
# In ranges of a coupling's samples: when it agrees, and when it is clearly unsettled.
AGREEMENT, UNSETTLED = 1e-6, 1e-3
# Far from its samples a model can run away, so a coupling is kept within so many of their ranges.
FARTHEST = 8.0

Shifts = Mapping[str, Array]
"""What is added to some outputs' models."""


@dataclass(frozen=True)
class Step:
    """A stage of the call order, with those of its outputs that are needed."""

    outputs: list[tuple[DisciplineModel, str]]
    feedback: list[str]
    reads: set[str]


class Chain:
    """All that some names depend on."""

    def __init__(self, problem: Problem, producers: Mapping[str, DisciplineModel], names: Iterable[str]) -> None:
        self._problem, self._producers = problem, producers
        needed, waiting = set(), [name for name in names if name in producers]
        while waiting:
            if (name := waiting.pop()) not in needed:
                needed.add(name)
                waiting += _couplings_read(problem, producers[name])
        self.steps = []
        for stage in (stage for level in problem.order for stage in level):
            own = [
                (m, name) for n in stage.names for name, m in producers.items() if m.block.name == n and name in needed
            ]
            reads = {name for model, _ in own for name in _couplings_read(problem, model)}
            self.steps += [Step(own, [name for name in stage.feedback if name in needed], reads)] if own else []
        self.outputs = [pair for step in self.steps for pair in step.outputs]
        self.models = list(dict.fromkeys(model for model, _ in self.outputs))

    def state(self, x: Array) -> State:
        state = State(self._problem, x.copy())
        for step in self.steps:
            for name in step.feedback:
                state.x[:, self._problem.unknowns[name]] = np.median(self._producers[name].seen(name), axis=0)
            self._resolve(step, state, {})
        return state

    def shifted(self, base: State, shifts: Shifts) -> State:
        """Only what the shifts reach is worked out again."""
        state, changed = base.copy(), set[str]()
        for step in self.steps:
            names = [name for _, name in step.outputs]
            if step.reads & changed or step.reads & shifts.keys():
                self._resolve(step, state, shifts)
                changed.update(names)
            else:
                for name in (name for name in names if name in shifts):
                    self._hand_on(state, name, base.outputs[name] + shifts[name])
        return state

    def _resolve(self, step: Step, state: State, shifts: Shifts) -> None:
        if step.feedback:
            self._converge(step, state, shifts)
        self._sweep(step.outputs, state, shifts)
        for model in dict.fromkeys(model for model, _ in step.outputs):
            if region := model.region:
                state.depths[model.block.name] = region.depth(state.x[:, model.columns])

    def _sweep(self, outputs: list[tuple[DisciplineModel, str]], state: State, shifts: Shifts) -> None:
        for model, name in outputs:
            self._hand_on(state, name, model.predict(name, state.x[:, model.columns]) + shifts.get(name, 0.0))

    def _hand_on(self, state: State, name: str, values: Array) -> None:
        state.outputs[name] = values
        if name in self._problem.couplings:
            place = self._problem.unknowns[name]
            values = np.clip(values, *self._producers[name].span(name, FARTHEST))
            state.x[:, place] = np.clip(values, self._problem.lower[place], self._problem.upper[place])

    def _converge(self, step: Step, state: State, shifts: Shifts) -> None:
        """Anderson's acceleration for each point by itself."""
        places = [self._problem.unknowns[name] for name in step.feedback]
        columns = np.r_[tuple(places)]
        seen = [self._producers[name].seen(name) for name in step.feedback]
        scale = np.concatenate([np.full(y.shape[1], np.ptp(y, axis=0).max() + 1e-6 * np.abs(y).max()) for y in seen])
        scale += 1e-150
        lower, upper = np.hstack([self._producers[name].span(name, FARTHEST) for name in step.feedback]) / scale
        handed = [(model, name) for model, name in step.outputs if name in step.reads]
        rows, gaps = np.arange(len(state.x)), np.zeros(len(state.x))
        history: list[tuple[Array, Array]] = []
        for _ in range(MOST_SWEEPS):
            part = State(self._problem, state.x[rows])
            guess = part.x[:, columns] / scale
            self._sweep(handed, part, {name: shift[rows] for name, shift in shifts.items()})
            produced = part.x[:, columns] / scale
            gaps[rows] = np.abs(produced - guess).max(1)
            history = [*history[-min(MOST_SECANTS, len(columns)) :], (produced, produced - guess)]
            state.x[rows[:, None], columns] = np.clip(_accelerated(history), lower, upper) * scale
            if not (is_open := gaps[rows] > AGREEMENT).any():
                break
            rows, history = rows[is_open], [(a[is_open], b[is_open]) for a, b in history]
        state.unsettled[step.feedback[0]] = gaps > UNSETTLED


def _accelerated(history: list[tuple[Array, Array]]) -> Array:
    produced, residual = history[-1]
    if len(history) == 1:
        return produced
    moves, changes = (np.stack([pair[k] - history[-1][k] for pair in history[:-1]], axis=1) for k in range(2))
    normal = changes @ changes.transpose(0, 2, 1)
    normal += np.eye(normal.shape[1]) * (1e-8 * normal + 1e-30)
    shares = np.linalg.solve(normal, -changes @ residual[:, :, None])
    return produced + (shares * moves).sum(1)


def _couplings_read(problem: Problem, model: DisciplineModel) -> list[str]:
    return [feed.source for feed in model.block.feeds.values() if feed.source in problem.couplings]
