"""Conversions between the units on the two sides of a connection."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from levelwise.numerics.arrays import Array


@dataclass(frozen=True)
class Conversion:
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return values * self.scale + self.offset

    def inverse(self, values: Array) -> Array:
        return (values - self.offset) / self.scale


@cache
def _registry() -> Any:
    # Imported here because it takes half a second, and most jobs convert nothing.
    import pint

    return pint.UnitRegistry()


def conversion(source: str | None, target: str | None) -> Conversion:
    """Raises ValueError, with the reason, if the units cannot agree. A side without units takes the other's."""
    if source is None or target is None or source == target:
        return Conversion()
    try:
        zero, one = (_registry().Quantity(value, source).to(target).magnitude for value in (0.0, 1.0))
    except Exception as error:
        raise ValueError(str(error)) from None
    return Conversion(one - zero, zero)
