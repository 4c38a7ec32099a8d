"""Limits and design variables in a driver's scaled units, which OpenMDAO handles differently from 3.44 on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array

# OpenMDAO's older stand-in for infinity is 1e30, which a scaler may since have shrunk.
NO_LIMIT = 1e20


def limits(driver: Any, kind: str, name: str, size: int) -> tuple[Array, Array]:
    """The lower and upper limits of a `design_var` or a `constraint`."""
    meta = (driver._designvars if kind == "design_var" else driver._cons)[name]
    # An autoscaler may put its own scaler in place of the model's.
    meta = getattr(getattr(driver, "autoscaler", None), "_var_meta", {}).get(kind, {}).get(name, meta)
    given = {side: meta.get(side) for side in ("lower", "upper", "equals")}
    lower, upper, equals = (_flat(value, size) for value in given.values())
    absent = [~(np.abs(side) < NO_LIMIT) for side in (lower, upper)]
    if hasattr(driver, "autoscaler"):
        lower, upper, equals = (_flat(side, size) for side in _autoscaled(driver, kind, name))
    if given["equals"] is not None:
        return equals, equals
    lower, upper = np.where(absent[0], np.nan, lower), np.where(absent[1], np.nan, upper)
    # A negative scaler turns a lower limit into an upper one.
    turned = _flat(meta["total_scaler"], size) < 0
    lower, upper = np.where(turned, upper, lower), np.where(turned, lower, upper)
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def set_design(driver: Any, design: Mapping[str, Array]) -> None:
    if hasattr(driver, "autoscaler"):
        driver._vectors["design_var"].set_data(np.concatenate(list(design.values())), driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
    else:
        for name, values in design.items():
            driver.set_design_var(name, values)


def _autoscaled(driver: Any, kind: str, name: str) -> list[Any]:
    bounds = driver.autoscaler.get_bounds_scaling(kind)
    if isinstance(bounds, tuple):  # Before 3.45.1.
        return [None if side is None else side[name] for side in bounds]
    return [bounds[name].lower, bounds[name].upper, bounds[name].equals]


def _flat(value: Any, size: int) -> Array:
    return np.broadcast_to(np.ravel(np.nan if value is None else value).astype(float), size)
