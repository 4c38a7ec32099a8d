"""The methods. Each is deterministic: it sees measurements, and never a socket, a clock or a log."""

from importlib import import_module
from typing import Protocol, cast

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Run


class Method(Protocol):
    """What each method's package offers."""

    def refusal(self, problem: Problem) -> str | None:
        """Why it cannot take the problem, and which method can. Makes no call."""

    def run(self, evaluator: Evaluator, start: Point) -> Run:
        """`start` has been measured for values. Call `evaluator.begin_iteration()` before each trial step."""


def method_named(name: str) -> Method:
    return cast(Method, import_module(f"{__name__}.{name}"))
