"""The default method: a multilevel trust-region method on quadratic models of every output."""

from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.algorithm import run

__all__ = ["refusal", "run"]


def refusal(problem: Problem) -> str | None:
    return None
