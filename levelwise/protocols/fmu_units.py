"""The units of an FMU's variable. Its own definition of a unit counts, and not what the name means elsewhere."""

import math
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from levelwise.formulation.units import conversion, defined_as

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
_DIFFERENCES = {"K": "delta_degC", "degC": "delta_degC", "degF": "delta_degF", "degR": "delta_degF"}
# Tools round their factors, as in 6894.76 for psi.
SAME_FACTOR = 1e-5


def unit_name(variable: Any) -> str | None:
    name: str | None = variable.unit or getattr(variable.declaredType, "unit", None)
    return name


def mark_differences(model: Any, path: Path) -> None:
    """FMPy reads `relativeQuantity` from a variable's type, but overlooks it on the variable itself."""
    with zipfile.ZipFile(path) as fmu:
        elements = ElementTree.fromstring(fmu.read("modelDescription.xml")).findall("ModelVariables/*")
    stated = {
        element.get("name"): part.get("relativeQuantity") in ("true", "1")
        for element in elements
        for part in element.iter()
        if "relativeQuantity" in part.attrib
    }
    for variable in model.modelVariables:
        variable.relativeQuantity = stated.get(variable.name, getattr(variable.declaredType, "relativeQuantity", False))


def units_of(variable: Any, model: Any) -> str | None:
    """The FMU's own spelling if it means the same here, else one made from the FMU's definition of it."""
    name = unit_name(variable)
    if not name or name == "1":
        return None
    spelt = _respelt(name)
    if relative := variable.relativeQuantity:
        spelt = _DIFFERENCES.get(spelt, spelt)
    base = next((unit.baseUnit for unit in model.unitDefinitions if unit.name == name), None)
    if base is None:
        return spelt
    factor, offset = base.factor, 0.0 if relative else base.offset
    product = "*".join(f"{unit}**{power}" for unit in _BASE_UNITS if (power := getattr(base, unit)))
    if relative and product == "K**1":
        product = "delta_degC"
    if factor == 1 and not offset:
        return spelt if not product or _means(spelt, product, 1, 0) else product
    product = product or "dimensionless"
    # Some tools leave the radian out of deg and rpm.
    if any(_means(spelt, product + angle, factor, offset) for angle in ("", "*rad")):
        return spelt
    return defined_as(spelt, factor, product, offset)


def _means(units: str, product: str, factor: float, offset: float) -> bool:
    with suppress(ValueError):
        change = conversion(units, product)
        pairs = (change.scale, factor), (change.offset, offset)
        return all(math.isclose(*pair, rel_tol=SAME_FACTOR) for pair in pairs)
    return False


def _respelt(units: str) -> str:
    """Modelica writes `kg.m2/s2` and `m.s-1`."""
    if "*" in units or "^" in units:
        return units
    return re.sub(r"(?<=[A-Za-z])([-+]?\d+)(?![A-Za-z\d])", r"**\1", units).replace(".", "*").replace("Ohm", "ohm")
