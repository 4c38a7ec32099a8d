"""The models of all a problem's disciplines, as one."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.numerics.arrays import Array
from levelwise.surrogates import calls
from levelwise.surrogates.discipline import DisciplineModel
from levelwise.surrogates.estimates import Doubt, Error, Estimate
from levelwise.surrogates.readings import Reading, State, leaves
from levelwise.surrogates.resolution import Chain

# Beyond one for each input, the first samples are so many more.
SPARE_SAMPLES = 3
# The arithmetic grows with the cube of a discipline's samples.
MOST_SAMPLES = 800
# No discipline is called with a coupling more than so many ranges beyond its samples.
FARTHEST_CALL = 1.0
# A batch is chosen blind to its own results, so it is no larger than this share of the samples.
LARGEST_BATCH = 0.5
# With many samples one more changes little, so this share of them is added between fits.
SMALLEST_BATCH = 0.03


class System:
    """Points are rows of all the problem's unknowns, whose couplings are ignored. Nothing depends on timing.

    `begin` makes the first calls. `values` and `estimate` make none. `refine` and `check` call, and learn from it.
    """

    def __init__(self, evaluator: Evaluator, varied: Array, rng: np.random.Generator) -> None:
        """`varied` flags the unknowns in which points will differ."""
        self.evaluator, self.problem, self._rng = evaluator, evaluator.problem, rng
        is_coupling = np.isin(np.arange(self.problem.size), self.problem.coupling_places[1])
        self._roots = varied & ~is_coupling
        self.models = [
            DisciplineModel(block, varied | is_coupling, is_coupling, evaluator.accuracy[block])
            for block in [*self.problem.blocks, *self.problem.bystanders]
            if block.output_size and not block.is_echo
        ]
        self._producers = {name: model for model in self.models for name in model.block.outputs}
        self._chains: dict[tuple[str, ...], Chain] = {}

    def chain(self, names: Iterable[str]) -> Chain:
        if (key := tuple(names)) not in self._chains:
            self._chains[key] = Chain(self.problem, self._producers, leaves(self.problem, key))
        return self._chains[key]

    def inputs_behind(self, names: Iterable[str]) -> Array:
        """Flags the varied unknowns on which these depend."""
        behind = np.zeros(self.problem.size, bool)
        for model in self.chain(names := tuple(names)).models:
            behind[model.columns] = True
        for name in self.problem.unknowns.keys() & leaves(self.problem, names):
            behind[self.problem.unknowns[name]] = True
        return behind & self._roots

    def first_count(self, model: DisciplineModel) -> int:
        """How many samples it needs to begin with. A long coupling varies in no more ways than what lies behind it."""
        size = min(len(model.columns), int(self.inputs_behind(model.block.outputs).sum()))
        if size and model.wants_jacobian:
            return SPARE_SAMPLES + 1
        return size + SPARE_SAMPLES if size else 1

    def adopt(self, evaluator: Evaluator, points: Array) -> None:
        """Learns from the calls of an evaluator of the same blocks, as far as they lie about these points."""
        for model in self.models:
            calls.adopt(model, evaluator, points)

    def begin(self, points: Array, names: Iterable[str]) -> DisciplineModel | None:
        """Samples the disciplines behind the names at the first of the points, which should fill the range.

        Their couplings are first guesses for the cycles. Returns a discipline that failed too often to be modelled.
        """
        x = points.copy()
        for step in self.chain(names).steps:
            models = list(dict.fromkeys(model for model, _ in step.outputs))
            lacking = {model: self.first_count(model) - self._rank(model, x) for model in models}
            # The first point is the centre, which an earlier call is likeliest to have had.
            first = int(all(model.samples for model in models))
            spare = list(range(first + max(lacking.values()), len(x)))
            # A cycle's second wave guesses what its first produced, so that its feedback varies as it will.
            for wave in range(waves := 2 if step.feedback else 1):
                for model in models:
                    rows = np.array_split(first + np.arange(max(lacking[model], 0)), waves)[wave]
                    self._sample(model, x, rows.tolist(), spare)
                    if len(model.samples) < min(wave + 3 - waves, self.first_count(model)):
                        return model
                    for name in self.problem.couplings.intersection(model.block.outputs):
                        x[:, self.problem.unknowns[name]] = self._first_values(model, name, x, name in step.feedback)
        return None

    def state(self, x: Array, names: Iterable[str]) -> State:
        return self.chain(names).state(x)

    def values(self, x: Array, reading: Reading) -> Array:
        return reading.of(self.state(x, reading.names))

    def estimate(self, x: Array, reading: Reading) -> Estimate:
        """With the deviations, at some times the cost of `values`."""
        state = self.state(x, reading.names)
        values = reading.of(state)
        errors = [error for error in self._errors(state, reading, values) if error.moves.any()]
        return Estimate(state.x, values, errors, state.depth)

    def noise(self, x: Array, reading: Reading) -> Array:
        """How far the outputs' rounding and known noise move the values, as a standard deviation."""
        chain = self.chain(reading.names)
        values = reading.of(state := chain.state(x))
        shifts = {name: np.array([model.noise(name, row) for row in state[name]]) for model, name in chain.outputs}
        moves = [reading.of(chain.shifted(state, {name: own})) - values for name, own in shifts.items() if own.any()]
        return np.nan_to_num(np.sqrt(sum((move**2 for move in moves), np.zeros(values.shape))))

    def sample(self, x: Array, names: Iterable[str]) -> None:
        """Calls the disciplines behind the names at one point, with its own couplings."""
        wanted = [(model, x) for model in self.chain(names).models]
        calls.teach(wanted, calls.answers(self.evaluator, wanted))

    def batch_size(self, model: DisciplineModel) -> int:
        """Zero once it has all the samples that a model can hold."""
        count = len(model.samples) + len(model.failed)
        wide = min(self.evaluator.gateway.concurrency(model.block), int(LARGEST_BATCH * count))
        return min(max(wide, int(SMALLEST_BATCH * count), 1), max(MOST_SAMPLES - count, 0))

    def refine(self, doubts: Sequence[Doubt]) -> int:
        """One round of calls, in which each discipline serves its first doubt. Returns how many taught anything."""
        firsts = {doubt.model: doubt for doubt in reversed(doubts)}
        before = sum(len(model.samples) + len(model.failed) for model in firsts)
        chosen = [
            (m, x)
            for m, doubt in firsts.items()
            for x in self._callable(doubt.best_points(self.batch_size(m), self._rng))
        ]
        calls.teach(chosen, calls.answers(self.evaluator, chosen))
        return sum(len(model.samples) + len(model.failed) for model in firsts) - before

    def check(self, x: Array, reading: Reading) -> Array:
        """Calls every discipline behind the reading at these points, all in one round, with the models' couplings.

        Returns the values as those calls correct them.
        """
        chain = self.chain(reading.names)
        state = chain.state(x)
        wanted = [(model, row) for model in chain.models for row in self._callable(state.x)]
        replies = calls.answers(self.evaluator, wanted)
        misses, failed = {}, {}
        for k, model in enumerate(chain.models):
            own = [reply.measured for reply in replies[k * len(x) : (k + 1) * len(x)]]
            failed[model.block.name] = np.array([measured is None for measured in own])
            inputs = np.array([(m.x if m else row)[model.columns] for m, row in zip(own, state.x, strict=True)])
            for name in (name for producer, name in chain.outputs if producer is model):
                foretold, place = model.predict(name, inputs), model.block.outputs[name]
                real = np.array([m.outputs[place] if m else row for m, row in zip(own, foretold, strict=True)])
                misses[name] = real - foretold
        corrected = chain.shifted(state, misses)
        for name, has_failed in failed.items():
            if has_failed.any() or name in corrected.depths:
                depth = corrected.depths.get(name, np.full(len(x), -np.inf))
                is_wrong = (depth > 0) != has_failed
                corrected.depths[name] = np.where(is_wrong, np.where(has_failed, 1.0, -1.0), depth)
        calls.teach(wanted, replies)
        return reading.of(corrected)

    def _errors(self, state: State, reading: Reading, values: Array) -> Iterator[Error]:
        chain = self.chain(reading.names)
        for model, name in chain.outputs:
            for output in model.outputs(name):
                deviation = output.deviation(state.x[:, model.columns], state.outputs[name][:, output.entries])
                for mode in output.process.modes:
                    shift = np.zeros(state.outputs[name].shape)
                    shift[:, output.entries] = mode * deviation
                    moves = reading.of(chain.shifted(state, {name: shift})) - values
                    if (is_lost := state.unsettled.get(name)) is not None:
                        moves[is_lost] = 10 * (np.abs(values[is_lost]) + np.std(values, axis=0))
                    yield Error(model, output, np.nan_to_num(moves, posinf=0, neginf=0))
        for model in chain.models:
            if region := model.region:
                moved, name = state.copy(), model.block.name
                moved.depths[name] = state.depths[name] + region.deviation(state.x[:, model.columns])
                yield Error(model, region, np.nan_to_num(reading.of(moved) - values, posinf=0, neginf=0))

    def _rank(self, model: DisciplineModel, x: Array) -> int:
        """How many first samples those that it has are worth."""
        if len(model.samples) < 2 or not len(model.columns):
            return len(model.samples)
        width = np.maximum(np.nan_to_num(x[:, model.columns].std(0)), model.points.std(0)) + 1e-300
        rank = int((np.linalg.svd((model.points - model.points.mean(0)) / width, compute_uv=False) > 0.5).sum())
        return len(model.samples) if rank >= self.first_count(model) - SPARE_SAMPLES else rank + 1

    def _sample(self, model: DisciplineModel, x: Array, rows: list[int], spare: list[int]) -> None:
        """Spare points stand in for those that fail."""
        while rows:
            wanted = [(model, x[row]) for row in rows]
            calls.teach(wanted, replies := calls.answers(self.evaluator, wanted))
            lost = sum(reply.measured is None for reply in replies) if len(model.columns) else 0
            rows, spare = spare[:lost], spare[lost:]

    def _first_values(self, model: DisciplineModel, name: str, x: Array, is_fed_back: bool) -> Array:
        seen, inputs = model.seen(name), x[:, model.columns]
        if is_fed_back:
            return seen[np.arange(len(x)) % len(seen)]
        if len(seen) >= self.first_count(model):
            return np.clip(model.predict(name, inputs), *model.span(name, FARTHEST_CALL))
        width = model.points.std(0) + 1e-300
        return seen[[int((np.abs(model.points - row) / width).sum(1).argmin()) for row in inputs]]

    def _callable(self, x: Array) -> Array:
        """Rows of unknowns, with couplings that their producers' samples make plausible."""
        x = x.copy()
        for name in (name for name in self.problem.couplings if self._producers[name].samples):
            place = self.problem.unknowns[name]
            x[:, place] = np.clip(x[:, place], *self._producers[name].span(name, FARTHEST_CALL))
        return x
