"""What the subproblem advises, and what came of trying it."""

from dataclasses import dataclass, field

import numpy as np

from levelwise.methods.multilevel.parameters import PRECISION
from levelwise.numerics.arrays import Array


@dataclass(frozen=True)
class Step:
    """Values are scaled."""

    step: Array
    multipliers: Array
    objective_reduction: float
    left: Array
    """How far the step leaves each row beyond its limits."""
    length: float
    """In the trust region's norm."""
    is_exploratory: bool = False
    """Advised by a model that the samples allow, and not by the likeliest one."""
    likeliest: "Step | None" = None
    """For an exploratory step: the likeliest model's own, which sets the multipliers and the penalty."""
    edge_gain: float | None = None
    """For a step along the edge of a region of failures: its expected reduction over the least that is worth a call."""

    @property
    def violation(self) -> float:
        return float(np.linalg.norm(self.left))

    @property
    def is_feasible(self) -> bool:
        return self.violation < 1e-8 + PRECISION * min(self.length, 0.1) ** 2


@dataclass
class Trial:
    x: Array
    revision: Array | float = 0.0
    """What the calls change in the values that were estimated at the iterate."""
    values: Array | None = None
    """The rows and the objective there, by the refreshed models. None if the sweep was abandoned."""
    failed: str | None = None
    """The discipline whose failure ended the sweep."""
    is_estimated: bool = False
    """Whether some discipline was not called at x itself."""
    substeps: dict[str, float] = field(default_factory=dict)
