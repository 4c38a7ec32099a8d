"""Phrases that several sections use."""

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise_app.views.figures import entry_label, number, vector
from levelwise_app.views.limits import Limit
from levelwise_app.views.quantities import Aim, aim_of

MOST_TERMS = 6


def counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def with_units(text: str, units: str | None) -> str:
    return f"{text} {units}" if units else text


def titled(name: str, units: str | None) -> str:
    return f"{name} ({units})" if units else name


def change(start: float, end: float, units: str | None = None) -> str:
    """In per cent, where that has a meaning: not across zero, nor for a temperature in degrees."""
    if start == end:
        return "none"
    if start * end < 0 or not start or is_temperature(units) or abs(end) > 100 * abs(start):
        return "+" * (end > start) + number(end - start, 4)
    return f"{'+' * (end > start)}{number(100 * (end - start) / abs(start), 3)}%"


def is_temperature(units: str | None) -> bool:
    return units in ("degC", "degF", "°C", "°F")


def expression(terms: dict[str, np.ndarray]) -> str:
    """Such as `mass + 2 cost[1]`."""
    used = [
        (name, weight, index) for name, weight in terms.items() for index in np.flatnonzero(weight)[: MOST_TERMS + 1]
    ]
    if len(used) > MOST_TERMS:
        return f"a weighted sum of {', '.join(terms)}"
    parts = [
        f"{'−' if weight[k] < 0 else '+'} {'' if abs(weight[k]) == 1 else number(abs(weight[k])) + ' '}"
        + entry_label(name, k, len(weight))
        for name, weight, k in used
    ]
    return " ".join(parts).removeprefix("+ ") or "0"


def aim_name(aim: Aim) -> tuple[str, str | None]:
    """What it is, and its units if it is one quantity as it stands."""
    if aim.objective.fit:
        return "sum of squared misses", None
    factors = np.concatenate([weight[weight != 0] for weight in aim.weights.values()])
    name = f"worst case of {expression(aim.weights)}" if aim.is_worst_case else expression(aim.weights)
    return name, next(iter(aim.units.values())) if len(aim.units) == 1 and factors.tolist() == [1] else None


def objective_name(problem: Problem) -> tuple[str, str | None]:
    assert problem.job.objective is not None
    return aim_name(aim_of(problem, problem.job.objective))


def limit_name(problem: Problem, limit: Limit) -> str:
    return expression(limit.factors(problem)) if limit.kind == "linear" else limit.name


def sides(lower: np.ndarray, upper: np.ndarray) -> str:
    """Such as `≥ 0, ≤ 300`."""
    signs = {"=": lower} if (lower == upper).all() else {"≥": lower, "≤": upper}
    parts = []
    for sign, side in signs.items():
        if len(finite := side[np.isfinite(side)]):
            parts.append(f"{sign} {number(finite[0])}" if np.ptp(finite) == 0 else f"{sign} [{vector(finite)}]")
    return ", ".join(parts)


def requirement(problem: Problem, limit: Limit) -> str:
    limited = int((np.isfinite(limit.lower) | np.isfinite(limit.upper)).sum())
    where = f", in {limited:,} of its {len(limit.lower):,} entries" * (limited < len(limit.lower))
    return with_units(f"{limit_name(problem, limit)} {sides(limit.lower, limit.upper)}", limit.units) + where
