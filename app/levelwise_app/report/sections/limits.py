"""Each limit's margin and price."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise_app.report.blocks import Badge, Block, Note, Plots, Table
from levelwise_app.report.sections.design import MOST_ENTRIES, MOST_PLOTS, profile
from levelwise_app.report.words import is_temperature, limit_name, requirement, sides
from levelwise_app.views.figures import entry_label, number
from levelwise_app.views.limits import Limit, limits_of
from levelwise_app.views.stored_job import StoredJob

Row = tuple[str | Badge, ...]

BROKEN, ACTIVE, MET = Badge("not met", "bad"), Badge("active", "warn"), Badge("met", "good")
HEADINGS = ("Must be", ">Value", "Units", ">Margin", "State", ">Price")


def blocks(job: StoredJob) -> Iterator[Block]:
    result = job.final
    known = [(one, values) for one in limits_of(job.problem) if (values := one.values(result)) is not None]
    if not known:
        yield from _over_the_front(job) if job.state.study == "pareto" else ()
        return
    for title, is_bound in (("Constraint", False), ("Bound on", True)):
        rows = [row for one, values in known if (one.kind == "bounds") == is_bound for row in _rows(job, one, values)]
        # Whatever is cut from a long table is what matters least.
        yield Table((title, *HEADINGS), sorted(rows, key=lambda row: (BROKEN, ACTIVE, MET).index(row[5])))
    priced = (
        "The price is the change of the optimal objective when the limit's number rises by one of its units. It holds "
        "for small changes, and a limit that is not active has none."
    )
    unpriced = "Prices are known only at an optimum." * bool(job.problem.job.objective)
    yield Note(
        "The margin is the distance to the nearer limit. An active limit has none left, and holds the design back. "
        + (priced if result.multipliers else unpriced)
    )
    if governing := result.governing:
        worst = [("the objective", governing["objective"]), *governing["constraints"].items()]
        yield Table(("The worst case of", "Is the scenario"), [(name, ", ".join(own)) for name, own in worst if own])
    long = [(one, values) for one, values in known if one.kind == "constraints" and len(values) > MOST_ENTRIES]
    yield Plots([profile(one.name, one.units, values, None, one) for one, values in long[:MOST_PLOTS]])


def _over_the_front(job: StoredJob) -> Iterator[Block]:
    problem, front, rows = job.problem, job.final.designs, []
    for limit in limits_of(problem):
        found = [(one, limit.margins(values).min()) for one in front if (values := limit.values(one)) is not None]
        if found and np.isfinite(least := min(margin for _, margin in found)):
            resting = sum(1 for one, margin in found if margin <= limit.slack(problem, one))
            most = max(margin for _, margin in found)
            span = " to ".join(
                dict.fromkeys([number(0 if resting else least, 4), number(most if resting < len(found) else 0, 4)])
            )
            rows.append((requirement(problem, limit), span, f"{resting:,} of {len(found):,}"))
    if rows:
        yield Table(("Limit", ">Margin on the front", ">Designs that rest on it"), rows)
        yield Note(
            "The margin is the distance to the nearer limit. To price a limit, run one design as a job of its own."
        )


def _rows(job: StoredJob, limit: Limit, values: Array) -> Iterator[Row]:
    """One for each entry of a short vector. A long one has its tightest, and the price of moving all its limits."""
    problem, result = job.problem, job.final
    margins, name = limit.margins(values), limit_name(problem, limit)
    reported, prices = _of(limit, result.active), _of(limit, result.multipliers)
    # A variable that a study holds is reported on equal bounds, which the job never stated.
    is_held = np.array([side == "equals" for side in reported or [None] * len(values)]) & (limit.lower != limit.upper)
    rests = np.array([side is not None for side in reported]) & ~is_held if reported else np.zeros(len(values), bool)
    rests |= np.abs(margins) <= (0 if limit.kind == "bounds" else limit.slack(problem, result))
    limited = np.flatnonzero(np.isfinite(margins))

    def row(label: str, k: int, entries: Array) -> Row:
        active = entries[rests[entries]]
        state = BROKEN if not limit.is_met(problem, result, margins[k]) else ACTIVE if len(active) else MET
        worths = [prices[entry] for entry in active if not is_held[entry]] if prices else []
        price = number(sum(worths), 4) if worths and None not in worths else ""
        required, margin = sides(limit.lower[[k]], limit.upper[[k]]), _margin(limit, k, values[k], margins[k], state)
        return label, required, number(values[k]), limit.units or "", margin, state, price

    if len(limited) <= MOST_ENTRIES:
        yield from (row(entry_label(name, k, len(values)), k, np.array([k])) for k in limited.tolist())
        return
    tightest, resting = int(margins.argmin()), int(rests[limited].sum())
    together = f"; {resting:,} are active, and priced together" * (resting > 1 and bool(prices))
    yield row(f"{name}[{tightest}], the tightest of {len(limited):,}{together}", tightest, limited)


def _margin(limit: Limit, k: int, value: float, margin: float, state: Badge) -> str:
    nearer = limit.lower[k] if value - limit.lower[k] < limit.upper[k] - value else limit.upper[k]
    # What is left at an active limit is an error of convergence, which the checks give.
    if state is ACTIVE:
        return "0"
    if limit.kind == "bounds" or not nearer or is_temperature(limit.units):
        return number(margin, 4)
    return f"{number(margin, 4)} ({number(100 * margin / abs(nearer), 2)}%)"


def _of(limit: Limit, reported: Any) -> list[Any] | None:
    """Its part of a result's `active` or `multipliers`."""
    if not reported:
        return None
    return (
        reported["linear"][limit.row : limit.row + 1]
        if limit.kind == "linear"
        else reported[limit.kind].get(limit.name)
    )
