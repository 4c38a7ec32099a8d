"""Conversions between the units on the two sides of a connection. Reads pint's spellings and OpenMDAO's."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array

# OpenMDAO's units that pint lacks. Each takes prefixes.
_DEFINITIONS = """
USD = [money]
pax = [passengers]
unitless = count
drag_count = 1e-4 * count
lbm = pound
psf = force_pound / foot ** 2
NM = nautical_mile
Ang = angstrom
wk = week
mo = month
rev = revolution
galUS = gallon
galUK = imperial_gallon
cali = international_calorie
MMBtu = 1e6 * Btu
inHg32 = 3386.389 * pascal
inHg60 = 3376.85 * pascal
sb = stilb
phot = 1e4 * lux
c0 = speed_of_light
"""
# OpenMDAO's units that pint would read as something else, such as a picohour.
_RESPELLED = {
    "AU": "astronomical_unit",
    "ua": "astronomical_unit",
    "me": "electron_mass",
    "ph": "phot",
}
_WORD_OR_NUMBER = re.compile(r"([^\W\d]\w*)|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][-+]?\d+)?")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_DEFINED = re.compile(rf"(?P<name>.+) = (?P<factor>{_NUMBER}) (?P<base>[^ =]+)(?: \+ (?P<offset>{_NUMBER}))?")
PURE = "dimensionless"
# Far enough from zero that an offset costs the scale no digits.
_FAR = 2.0**40


@dataclass(frozen=True)
class Conversion:
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, values: Array) -> Array:
        return values * self.scale + self.offset

    def inverse(self, values: Array) -> Array:
        return (values - self.offset) / self.scale


@lru_cache(maxsize=1024)
def conversion(source: str | None, target: str | None) -> Conversion:
    """Raises ValueError, with the reason, if the units cannot agree. A side without units takes the other's."""
    if source is None or target is None or source == target:
        return Conversion()
    if _DEFINED.fullmatch(source) or _DEFINED.fullmatch(target):
        return _by_definition(source, target)
    origin, goal = _parse(source), _parse(target)
    if origin.dimensionality != goal.dimensionality:
        raise ValueError(f"one measures {origin.dimensionality}, and the other {goal.dimensionality}")
    if _angle_power(origin) != _angle_power(goal):
        raise ValueError("only one holds an angle, so a factor of 2π would be a guess; write rad/s or rev/s for Hz")
    try:
        with np.errstate(all="raise"):
            zero, one, far = (_registry().convert(value, origin, goal) for value in (0.0, 1.0, _FAR))
        scale = (far - zero) / _FAR
    except Exception:
        scale = math.nan
    if not (0 < abs(scale) < math.inf and math.isclose(one, zero + scale, rel_tol=1e-9)):
        raise ValueError("no scale and offset turn one into the other")
    return Conversion(float(scale), float(zero))


def defined_as(name: str, factor: float, base: str, offset: float) -> str:
    """Spells a unit that its owner defines: a value in it, times `factor` and plus `offset`, is in `base`."""
    return f"{name} = {factor:.15g} {base}" + (f" + {offset:.15g}" if offset else "")


def as_meant(stated: str | None, own: Iterable[str | None]) -> str | None:
    """A job that names a unit which its discipline defines means that definition."""
    return next((units for units in own if units and _definition(units)[0] == stated), stated)


def _definition(units: str) -> tuple[str, str, Conversion]:
    """The name, the base, and the conversion to the base."""
    found = _DEFINED.fullmatch(units)
    if not found or not 0 < abs(float(found["factor"])) < math.inf:
        return units, units, Conversion()
    return found["name"], found["base"], Conversion(float(found["factor"]), float(found["offset"] or 0))


def _by_definition(source: str, target: str) -> Conversion:
    (name, origin, up), (other, goal, down) = _definition(source), _definition(target)
    if origin == source and goal == target:
        raise ValueError("a unit's factor must be a number other than zero")
    if name == other and name in (source, target):
        if unreadable(name):
            return Conversion()
        raise ValueError(f"'{name}' usually means something else, so either may be meant; state other units, or none")
    between = conversion(origin, goal)
    offset = (up.offset * between.scale + between.offset - down.offset) / down.scale
    return Conversion(up.scale * between.scale / down.scale, offset)


def unreadable(units: str) -> str | None:
    """Why these units can meet only the very same spelling."""
    try:
        _parse(_definition(units)[1])
    except ValueError as error:
        return str(error)
    return None


@cache
def _registry() -> Any:
    # Imported here because it takes half a second, and most jobs convert nothing.
    import pint

    registry: Any = pint.UnitRegistry()
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


def _parse(units: str) -> Any:
    from pint.util import string_preprocessor

    def respell(found: re.Match[str]) -> str:
        # As floats, a tower of powers overflows at once. As integers, it would run for years.
        return _RESPELLED.get(found[1], found[1]) if found[1] else repr(float(found[0]))

    registry = _registry()
    try:
        parsed = registry.parse_units(_WORD_OR_NUMBER.sub(respell, string_preprocessor(units.replace("%", "percent"))))
        registry.get_root_units(parsed)
    except Exception:
        raise ValueError(f"'{units}' is not a known unit, or a product of powers of known units") from None
    return parsed


def _angle_power(units: Any) -> float:
    """Pint gives angles no dimension, and would equate Hz with rad/s."""
    root = _registry().Quantity(1.0, _registry().get_root_units(units)[1])
    return float(dict(root.unit_items()).get("radian", 0))


def product(*factors: tuple[str | None, float]) -> str | None:
    """Of units to powers. None if any is unstated or unknown, or has an offset."""
    if any(units is None for units, _ in factors):
        return None
    return None if any(unreadable(str(u)) or has_offset(str(u)) for u, _ in factors) else _spelled(factors)


@lru_cache(maxsize=1024)
def _spelled(factors: tuple[tuple[str, float], ...]) -> str:
    if any(_DEFINED.fullmatch(units) for units, _ in factors):
        parts = [(*_definition(units), power) for units, power in factors]
        name = "*".join(name if power == 1 else f"({name})**{power:g}" for name, _, _, power in parts)
        scale = math.prod(change.scale**power for _, _, change, power in parts)
        return defined_as(name, scale, _spelled(tuple((base, power) for _, base, _, power in parts)) or PURE, 0)
    whole = math.prod((_parse(units) ** power for units, power in factors), start=_parse(PURE))
    # An angle times a length is a length, and a turning rate times a torque is a power.
    if all(power > 0 for _, power in factors) and len(factors) > 1 and whole.dimensionality["[length]"] > 0:
        whole /= _parse("rad") ** max(_angle_power(whole), 0)
    short = f"{whole:~C}"
    return short if short and not unreadable(short) and _parse(short) == whole else f"{whole:C}"


@lru_cache(maxsize=1024)
def has_offset(units: str) -> bool:
    """As degrees Celsius do."""
    if _DEFINED.fullmatch(units):
        return bool(_definition(units)[2].offset)
    if "deg" not in units.lower() and not any(word in units for word in ("°", "elsius", "ahrenheit")):
        return False
    return not unreadable(units) and _registry().Quantity(0.0, _parse(units)).to_root_units().magnitude != 0


def is_difference(units: str) -> bool:
    return units.startswith(("delta_", "Δ"))


def difference(units: str) -> str:
    """The units of the difference of two values."""
    if not has_offset(units):
        return units
    if _DEFINED.fullmatch(units):
        name, base, change = _definition(units)
        return defined_as(f"delta_{name}", change.scale, "delta_degC" if base == "K**1" else base, 0)
    return f"delta_{units}" if units in ("degC", "degF") else f"delta_{_parse(units)}"


def are_proportional(one: str | None, other: str | None) -> bool:
    try:
        return bool(one and other) and not conversion(one, other).offset
    except ValueError:
        return False


def is_pure(units: str | None) -> bool:
    return are_proportional(units, PURE)
