"""How a job says that its inputs scatter."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from levelwise.model.fields import Document, Lower, Name, Number, Upper, Vector

# The standard deviation over the mean, for which a Weibull law is found.
WEIBULL_SPREADS = 1e-4, 10.0


def _not_negative(given: Any) -> Any:
    if np.min(given) < 0:
        raise ValueError("a standard deviation cannot be negative")
    return given


def _triple(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 3:
        raise ValueError(f"expected two names and a number, such as [load, strength, 0.3], not {given!r:.60}")
    return given


Spread = Annotated[Vector, AfterValidator(_not_negative)]
Correlation = Annotated[tuple[Name, Name, Annotated[Number, Field(gt=-1, lt=1)]], BeforeValidator(_triple)]


class Law(Document):
    """A parameter that scatters. A vector's entries do so independently."""

    distribution: Literal["normal", "lognormal", "gumbel", "weibull", "uniform"] = "normal"
    mean: Vector | None = Field(None, description="Of a normal law with bounds: before it is cut.")
    std: Spread | None = None
    lower: Lower = None
    upper: Upper = None
    units: Name | None = Field(None, description="The units of its numbers, if not the disciplines' own.")

    @model_validator(mode="after")
    def _is_a_law(self) -> Self:
        name, given = (
            self.distribution,
            {key for key in ("mean", "std", "lower", "upper") if getattr(self, key) is not None},
        )
        needed = ["lower", "upper"] if name == "uniform" else ["mean", "std"]
        if not given.issuperset(needed):
            hint = "; for a range, add `distribution: uniform`" * (name == "normal" and given == {"lower", "upper"})
            raise ValueError(f"a {name} law needs '{needed[0]}' and '{needed[1]}'{hint}")
        if name != "normal" and (others := sorted(given.difference(needed))):
            raise ValueError(f"a {name} law takes no '{others[0]}'")
        if len({len(own) for key in given if isinstance(own := getattr(self, key), list)} - {1}) > 1:
            raise ValueError("its lists differ in length")
        mean, std, lower, upper = self.numbers()
        if (lower >= upper).any() or (name == "uniform" and not np.isfinite(upper - lower).all()):
            raise ValueError("'lower' must be below 'upper'" + ", and both finite" * (name == "uniform"))
        if ((mean < lower) | (mean > upper)).any():
            raise ValueError("'mean' must lie between 'lower' and 'upper'")
        if name in ("lognormal", "weibull") and (mean <= 0).any():
            raise ValueError(f"the 'mean' of a {name} law must be above 0")
        least, most = WEIBULL_SPREADS
        if name == "weibull" and ((std > 0) & ((std < least * mean) | (std > most * mean))).any():
            raise ValueError(f"the 'std' of a weibull law must be between {least:g} and {most:g} times its mean")
        return self

    def numbers(self) -> list[Any]:
        """The mean, the standard deviation and the bounds, as arrays of one length."""
        lower, upper = (
            np.array([side if entry is None else entry for entry in (own if isinstance(own, list) else [own])])
            for own, side in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        if self.mean is None or self.std is None:
            with np.errstate(all="ignore"):
                return list(np.broadcast_arrays((lower + upper) / 2, (upper - lower) / 12**0.5, lower, upper))
        return list(np.broadcast_arrays(self.mean, self.std, lower, upper))

    @property
    def nominal(self) -> float | list[float]:
        means: list[float] = self.numbers()[0].tolist()
        return means if len(means) > 1 else means[0]
