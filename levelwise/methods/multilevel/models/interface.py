"""What the method asks of one discipline's model, whichever kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from levelwise.evaluation.derivatives import jumps
from levelwise.evaluation.derivatives.probing import Probing, Site
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.block import Block
from levelwise.methods.steps import Notice
from levelwise.numerics.arrays import Array, Matrix, row_maxima
from levelwise.numerics.quadratics import Quadratics

# A lone jump or a pole would be looked at again and again.
MOST_LOOKS_FOR_TEETH = 3


@dataclass(frozen=True)
class Sample:
    """The used outputs at a point given by the block's own columns."""

    x: Array
    values: Array
    jacobian: Matrix = None
    error_bound: Array | None = None
    """How far each output's gradient may be off, per unit of the unknowns' scales."""
    looseness: Array | float = 0.0
    """How much farther it was left off on purpose, as no more was needed after so long a step."""


class News(Flag):
    """What a model's own calls have shown."""

    NONE = 0
    CHANGED = auto()
    BETTER_GEOMETRY = auto()
    """Ill-placed samples were to blame for a poor step, and not the radius."""
    SHARPER = auto()
    """Its Jacobian is more accurate than before."""
    BLURRED = auto()
    """Its Jacobian is not accurate enough for the claim, and cannot be made so."""
    KINK = auto()
    UNSOUND = auto()
    """What it rested on was wrong, so the descent must begin again."""
    FAILED = auto()
    """The discipline does not work at the iterate."""


@dataclass(frozen=True)
class Review:
    """How the last step went, as it bears on one model."""

    weights: Array
    """Of its outputs in the merit function."""
    radius: float
    poor_slope: float | None
    """Of the merit, that a poor step counted on. None after a fair one."""
    is_lost_in_noise: bool
    may_seek_kinks: bool


@dataclass(frozen=True)
class Claim:
    """What the end of a descent rests on, as it bears on one model. Inputs are the block's columns."""

    is_solution: bool
    is_stall: bool
    weights: Array
    """Of its outputs in the scaled Lagrangian, or in the violation if that is what cannot be lowered."""
    noise_weights: Array
    """Of those outputs whose noise could excuse a violation or hide a gain."""
    least_gain: float | None
    """That the outputs' precision can show. None unless that precision is what ends the descent."""
    gradient_tolerance: float
    """The error that it can bear in its share of that function's gradient, where that was measured."""
    tangent_tolerance: float
    """The same for a fitted gradient, along the limits that hold the iterate."""
    along_limits: Callable[[], Array]
    """The projection onto those directions."""
    normal_tolerance: float
    """And across the limits, where the gradient only sets the multipliers."""
    is_held: Array
    """The inputs that are pressed against a bound."""
    is_faint: Array
    """Those that have had no measurable effect."""
    is_unmoved: Array
    """Those that are free, and still where they began."""


class LocalModel(ABC):
    """A block's used outputs as quadratics. Points and scales are the whole problem's, unless a name says otherwise.

    What returns a `Probing` may call the discipline, together with the other models. Nothing else does.
    """

    anchor: Sample
    """Where the quadratics are centred, with their Jacobian there."""
    latest: Sample
    """The measured values that the model agrees with."""
    quadratics: Quadratics
    """In the user's units, of a step from the anchor."""
    keeps_symmetries: bool
    """Whether its steps from a symmetric start stay symmetric, which can hide a saddle."""

    def __init__(self, evaluator: Evaluator, block: Block) -> None:
        self.evaluator, self.block, self.used = evaluator, block, block.used_outputs
        self.accuracy = evaluator.accuracy[block]
        self.has_begun, self._looks_for_teeth = False, 0
        self.notices: list[Notice] = []

    # --- What it knows

    def distance(self, x: Array, sample: Sample, scales: Array) -> float:
        columns = self.block.columns
        return float(np.linalg.norm((x[columns] - sample.x) / scales[columns]))

    def estimate(self, x: Array) -> Array:
        return self.quadratics.values_at(x[self.block.columns] - self.anchor.x)

    def magnitudes(self, own_scales: Array) -> Array:
        """About how much each output changes over these scales; zero while unknown."""
        if not self.has_begun:
            return np.zeros(len(self.used))
        shape = self.quadratics.rescaled(columns=own_scales)
        return np.maximum(row_maxima(shape.jacobian), shape.curvatures())

    def plausible(self, random: np.random.Generator) -> tuple[Quadratics, Quadratics]:
        """Two other models that its calls allow as well, on either side of this one."""
        return self.quadratics, self.quadratics

    def jacobian_draw(self, random: np.random.Generator, scales: Array) -> Matrix:
        """Of what its Jacobian at the anchor may be off by."""
        bound = np.zeros(len(self.used)) if self.anchor.error_bound is None else self.anchor.error_bound
        return bound[:, None] * random.uniform(-1, 1, self.anchor.jacobian.shape) / scales[self.block.columns]

    def extents(self, x: Array) -> Array:
        """How far from x each input has been tried, as far as that counts in `plausible`."""
        return np.zeros(len(self.block.columns))

    @abstractmethod
    def warm_start(self) -> WarmStart:
        """What it leaves for a neighbouring run."""

    # --- How far it may be off

    @property
    @abstractmethod
    def precision(self) -> Array:
        """Each output's absolute error near the anchor; zero for a clean one."""

    @property
    def noise(self) -> Array:
        """Each output's standard deviation near the anchor."""
        return self.accuracy.noise[self.used]

    @abstractmethod
    def value_error(self, sample: Sample) -> Array:
        """How far these measured values may be off, the rounding of arithmetic included."""

    def estimate_error(self, x: Array) -> Array:
        """The standard deviation of each estimate; zero where it is unknown, or a call would say nothing new."""
        return np.zeros(len(self.used))

    @abstractmethod
    def jacobian_error(self, x: Array, scales: Array) -> Array:
        """The likely error of each output's gradient at x, per unit of the scales."""

    @abstractmethod
    def jacobian_age(self, x: Array, scales: Array) -> float:
        """How far from x its Jacobian was measured, in scales. Zero if `differentiate` would add nothing."""

    def needs_values(self, x: Array, scales: Array) -> bool:
        """Whether it must be called at x, however small its likely error."""
        return False

    def needs_jacobian(self, error: float, worst_error: float, residual: float) -> bool:
        """Whether this weighted error is worth a Jacobian's price, beside the worst model's and the KKT residual."""
        return False

    @property
    @abstractmethod
    def is_unfit(self) -> bool:
        """Whether the discipline has turned out to need the other kind of model."""

    @property
    def suspect_outputs(self) -> Array:
        """Those whose given derivatives were found wrong."""
        return np.zeros(0, int)

    # --- Learning without a call

    @abstractmethod
    def learn_values(self, measured: Measurement, scales: Array) -> None: ...

    def centre_at(self, x: Array, scales: Array) -> bool:
        """Gives its best account of the neighbourhood of x. True if that has changed it."""
        return False

    def return_to(self, x: Array, scales: Array) -> None:
        """After a trial that was rejected."""
        self.centre_at(x, scales)

    def reconsider(self) -> bool:
        """Spends more arithmetic on its fit, before the method concludes that nothing is left. True if it did."""
        return False

    def forget_curvature(self) -> None:  # noqa: B027
        """As far as it was carried over from earlier steps."""

    # --- Learning by calls

    @abstractmethod
    def begin(self, x: Array, scales: Array) -> Probing[bool]:
        """Starts afresh at x. False if the discipline fails there."""

    @abstractmethod
    def differentiate(self, x: Array, scales: Array, insist: bool) -> Probing[bool]:
        """Measures its Jacobian at x. False if that fails. With `insist`, differences stand in for a given one."""

    @abstractmethod
    def improve(self, x: Array, scales: Array, review: Review) -> Probing[News]:
        """After every step, at the iterate. It calls only if the step has shown a fault."""

    @abstractmethod
    def certify(self, x: Array, scales: Array, claim: Claim) -> Probing[News]:
        """Before a descent ends: the calls without which its part in the claim would be a guess."""

    def look_for_teeth(self, x: Array, scales: Array) -> Probing[Array]:
        """Their heights, if the calls near x suggest any and more calls bear that out; else zeros."""
        base, found = self.evaluator.known(self.block, x), np.zeros(len(self.used))
        if base is None or self._looks_for_teeth >= MOST_LOOKS_FOR_TEETH:
            return found
        site, errors = self.site(base, scales), self.accuracy.error(base.outputs)[self.used]
        if gap := jumps.suspect_gap(site, self.evaluator.samples[self.block], np.maximum(errors, self.noise)):
            self._looks_for_teeth += 1
            found = yield from jumps.measure_teeth(site, *gap)
        return found

    def site(self, base: Measurement, scales: Array) -> Site:
        return Site(self.evaluator.problem, base, self.used, scales[self.block.columns])
