"""One discipline's samples, and the models of its outputs over those of its own inputs that vary."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.accuracy import UNIFORM, OutputAccuracy
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array, Matrix, dense
from levelwise.surrogates.failures import FailureRegion
from levelwise.surrogates.outputs import OutputModel
from levelwise.surrogates.process import Samples

# The entries of a longer output share their hyperparameters, and those of a longer coupling one weight as inputs.
LONGEST_APART = 8
# A Jacobian enters as further samples, this share of each input's spread away, while there are no more than so many.
SLOPE_STEP = 3e-3
MOST_ROWS_WITH_SLOPES = 330


@dataclass(frozen=True)
class Sample:
    x: Array
    outputs: Array
    jacobian: Array | None


class DisciplineModel:
    """Points are rows of its varied inputs. An output's model is fitted when it is first needed after a sample."""

    def __init__(self, block: Block, varied: Array, is_coupling: Array, accuracy: OutputAccuracy) -> None:
        """`varied` and `is_coupling` are flags for all the unknowns."""
        self.block, self._accuracy, self._kept = block, accuracy, np.flatnonzero(varied[block.columns])
        self.columns = block.columns[self._kept]
        """The unknowns that are its inputs."""
        groups = np.arange(len(block.columns))
        for at in (feed.place for feed in block.feeds.values()):
            if at.stop - at.start > LONGEST_APART and is_coupling[block.columns[at.start]]:
                groups[at] = at.start
        self.groups = np.unique(groups[self._kept], return_inverse=True)[1]
        self.samples: list[Sample] = []
        self.failed: list[Array] = []
        """Where it fails, as it does close by."""
        self.mishaps = 0
        """Failed calls close to which it worked."""
        self._outputs = {name: self._models_of(name, place) for name, place in block.outputs.items()}
        self._fitted: dict[OutputModel, int] = {}
        self._region: tuple[int, FailureRegion] | None = None
        self._seen: set[bytes] = set()
        self._rows: tuple[int, Samples] | None = None

    @property
    def points(self) -> Array:
        return np.array([sample.x for sample in self.samples]).reshape(len(self.samples), len(self.columns))

    @property
    def wants_jacobian(self) -> bool:
        size = len(self.columns)
        rows = len(self.samples) + size * (1 + sum(sample.jacobian is not None for sample in self.samples))
        return self.block.description.jacobian and size > 1 and rows < MOST_ROWS_WITH_SLOPES

    def learn(self, x: Array, outputs: Array, jacobian: Matrix | None = None) -> None:
        """`jacobian` is by all the block's columns."""
        if (key := x.tobytes()) in self._seen:
            return
        self._seen.add(key)
        noise = UNIFORM * self._accuracy.error(outputs)
        for model in self._fitted:
            model.foretell(x, outputs[model.place], noise[model.place])
        slopes = dense(jacobian)[:, self._kept] if jacobian is not None and self.wants_jacobian else None
        self.samples.append(Sample(x, outputs, slopes))

    def outputs(self, name: str) -> list[OutputModel]:
        for model in self._outputs[name]:
            if self._fitted.get(model) != len(self.samples):
                rows = self._all_rows()
                model.fit(Samples(rows.x, rows.y[:, model.place], rows.noise[:, model.place], self._limits(model)))
                self._fitted[model] = len(self.samples)
        return self._outputs[name]

    def predict(self, name: str, x: Array) -> Array:
        return np.hstack([model.process.mean(x) for model in self.outputs(name)])

    def seen(self, name: str) -> Array:
        """The output's values in the samples."""
        return self._all_rows().y[: len(self.samples), self.block.outputs[name]]

    def span(self, name: str, ranges: float) -> tuple[Array, Array]:
        """So many ranges beyond the output's least and largest values in the samples."""
        seen = self.seen(name)
        beyond = ranges * (np.ptp(seen, axis=0).max() + 1e-3 * np.abs(seen).max())
        return seen.min(0) - beyond, seen.max(0) + beyond

    def noise(self, name: str, values: Array) -> Array:
        """As a standard deviation, where the output has these values."""
        outputs, place = self.samples[-1].outputs.copy(), self.block.outputs[name]
        outputs[place] = values
        return UNIFORM * self._accuracy.error(outputs)[place]

    @property
    def region(self) -> FailureRegion | None:
        if not self.failed or not len(self.columns):
            return None
        if self._region is None or self._region[0] != len(self.samples) + len(self.failed):
            region = FailureRegion(self.points, np.array(self.failed), self.groups)
            self._region = len(self.samples) + len(self.failed), region
        return self._region[1]

    def _limits(self, model: OutputModel) -> Array:
        block, first = self.block, len(self.block.coupled)
        is_own = np.isin(block.row_outputs[first:], np.r_[model.place])
        limits = np.r_[block.lower[first:][is_own], block.upper[first:][is_own]]
        return limits[np.isfinite(limits)]

    def _models_of(self, name: str, place: slice) -> list[OutputModel]:
        size = place.stop - place.start
        parts = [(0, size)] if size > LONGEST_APART else [(k, k + 1) for k in range(size)]
        return [OutputModel(name, slice(a, b), slice(place.start + a, place.start + b), self.groups) for a, b in parts]

    def _all_rows(self) -> Samples:
        if self._rows is None or self._rows[0] != len(self.samples):
            x, y = [self.points], [np.array([sample.outputs for sample in self.samples])]
            steps = SLOPE_STEP * x[0].std(0)
            noise = [UNIFORM * self._accuracy.error(y[0])]
            for sample, own in zip(self.samples, noise[0], strict=True):
                if sample.jacobian is not None:
                    x.append(sample.x + np.diag(steps))
                    y.append(sample.outputs + (sample.jacobian * steps).T)
                    # The second is for the curvature over the step.
                    noise.append(np.tile(own + SLOPE_STEP**2 * y[0].std(0), (len(steps), 1)))
            self._rows = len(self.samples), Samples(*map(np.vstack, (x, y, noise)))
        return self._rows[1]
