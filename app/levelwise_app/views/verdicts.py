"""What became of a study's design, in the words that every table uses."""

from collections.abc import Mapping
from typing import Any

Json = Mapping[str, Any]

CUT_OFF = "cut off"


def verdict(design: Json) -> str:
    """Of a design that has ended. An analysis converges whether or not its limits hold, which is what a reader asks."""
    if design["outcome"] == "converged":
        return "feasible" if design["feasible"] else "infeasible"
    # Rows that an earlier release stored have only the message.
    is_given_up = design.get("heading_for") is not None or design["message"].startswith("Ended early")
    return "not needed" if is_given_up else str(design["outcome"])


def best_design(result: Json) -> Json:
    """The one whose values are the result's own. Only it has the parameters that they belong to. Empty if none."""
    shared = ("objective", "variables", "outputs")
    return next((one for one in result["designs"] if all(one[key] == result[key] for key in shared)), {})
