"""Where the calls began that a run inherits. Its scales, its fall and its symmetries are judged from there."""

from dataclasses import dataclass

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement, Point
from levelwise.methods.multilevel.scaling import initial, variables
from levelwise.numerics.arrays import Array


@dataclass(frozen=True)
class Origin:
    x: Array
    objective: float
    """Minus infinity if some term of it is not known."""

    @staticmethod
    def of(evaluator: Evaluator, start: Point) -> "Origin":
        """The start itself, if nothing is inherited."""
        blocks, x, firsts = evaluator.problem.blocks, start.x.copy(), evaluator.warm.first_samples
        firsts = {
            b.name: firsts[b.name] for b in blocks if b.name in firsts and len(firsts[b.name][0]) == len(b.columns)
        }
        if not firsts:
            return Origin(start.x, -np.inf)
        for block in (block for block in blocks if block.name in firsts):
            x[block.columns] = firsts[block.name][0]
        x = np.clip(x, evaluator.problem.lower, evaluator.problem.upper)
        terms = [
            Measurement(block, x, firsts[block.name][1]) if block.name in firsts else evaluator.known(block, x)
            for block in blocks
            if block.weights is not None
        ]
        if evaluator.problem.arithmetic.objective is not None:
            return Origin(x, -np.inf)
        return Origin(x, sum(term.objective if term else -np.inf for term in terms))

    def guessed_scales(self, start: Point) -> Array:
        """An unknown that has come near to zero is not small by its units."""
        guess = initial.from_values(start.problem, self.x, start.measurements)
        return guess if self.x is start.x else variables.followed(start.problem, guess, start.x, self.x)
