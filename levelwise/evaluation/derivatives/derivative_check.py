"""Names the wrong entries of a discipline's Jacobian, by checking it along each input in turn; or its wrong rows."""

from dataclasses import dataclass, replace

import numpy as np

from levelwise.evaluation.derivatives.differences import site_at
from levelwise.evaluation.derivatives.jacobian_check import RELATIVE_TOLERANCE, Check, check_along, line_through
from levelwise.evaluation.derivatives.probing import Probing, Site, irregular, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.block import Block
from levelwise.formulation.problem import entry_label
from levelwise.numerics.arrays import Array, Matrix, dense, largest, row_maxima, scaled

# An entry is not held to less than this share of the largest in its row.
LEAST_ENTRY = 1e-3
MOST_ENTRIES_NAMED = 5
# Noise or rounding passes for a wrong derivative now and then, so a fault must show over these shares of a line too.
SECOND_LOOKS = (0.87, 0.73)


@dataclass(frozen=True)
class Mismatch:
    output: str
    input: str
    given: float
    differenced: float

    def __str__(self) -> str:
        entry = f"d {self.output} / d {self.input}"
        return f"{entry} is given as {self.given:.6g}, but differences give {self.differenced:.6g}"


def mismatches(evaluator: Evaluator, block: Block, x: Array) -> list[Mismatch]:
    """The worst first. A sound column costs one call or two."""
    problem = evaluator.problem
    [base] = evaluator.derivatives([(block, x)])
    if base is None or not len(block.columns):
        return []
    site, given, columns = site_at(problem, base), dense(base.output_jacobian), np.arange(len(block.columns))
    lines, negligible = [line_through(site, columns == j) for j in columns], _negligible(site, given)
    checks = run_together(evaluator.probe, [_confirmed(site, given, line, negligible) for line in lines])
    wrong = [
        (int(i), j, check.differenced[i] / lines[j][j])
        for j, check in enumerate(checks)
        for i in np.flatnonzero(check.is_wrong)
    ]
    wrong.sort(key=lambda entry: -abs(entry[2] - given[entry[:2]]) * site.scales[entry[1]])
    return [
        Mismatch(entry_label(block.outputs, i), problem.unknown_label(block.columns[j]), given[i, j], differenced + 0.0)
        for i, j, differenced in wrong
    ]


def row_mismatches(evaluator: Evaluator, block: Block, x: Array) -> list[Mismatch]:
    """Along one direction in each input, where entries are too many. The worst row of each output by each input."""
    problem = evaluator.problem
    [base] = evaluator.derivatives([(block, x)])
    if base is None or base.output_jacobian is None:
        return []
    inputs = {name: np.isin(block.columns, np.arange(problem.size)[at]) for name, at in problem.unknowns.items()}
    site, jacobian = site_at(problem, base), base.output_jacobian
    site = replace(
        site, scales=np.select(list(inputs.values()), [largest(site.x[at]) or 1.0 for at in inputs.values()])
    )
    lines = [line_through(site, at * irregular(len(at))) for at in inputs.values()]
    # The sum of a long row's magnitudes would hide one wrong entry. Its entries' errors add up as squares.
    terms = [np.abs(jacobian @ line) + np.sqrt((jacobian * jacobian) @ line**2) for line in lines]
    negligible = _negligible(site, jacobian)
    probings = [_confirmed(site, jacobian, line, negligible, own) for line, own in zip(lines, terms, strict=True)]
    found = []
    for name, line, check in zip(inputs, lines, run_together(evaluator.probe, probings), strict=True):
        given, differenced = jacobian @ line / largest(line), check.differenced / largest(line) + 0.0
        misses = np.where(check.is_wrong, np.abs(given - differenced), 0)
        for rows in (np.arange(len(given))[at] for at in block.outputs.values()):
            if check.is_wrong[i := int(rows[misses[rows].argmax()])]:
                found.append(Mismatch(entry_label(block.outputs, i), name, given[i], differenced[i]))
    return found


def _confirmed(
    site: Site, jacobian: Matrix, line: Array, negligible: Array, terms: Array | None = None
) -> Probing[Check]:
    first = yield from check_along(site, jacobian, line, negligible, terms=terms)
    # An output that did not change at all has no noise to blame.
    given, is_flat = jacobian @ line, first.differenced == 0
    in_doubt, side = first.is_wrong & ~is_flat, np.sign(first.differenced - given)
    for share in SECOND_LOOKS:
        if in_doubt.any():
            own = None if terms is None else share * terms
            again = yield from check_along(site, jacobian, share * line, share * negligible, terms=own)
            in_doubt &= again.is_wrong & (np.sign(again.differenced - share * given) == side)
    return replace(first, is_wrong=in_doubt | (first.is_wrong & is_flat))


def _negligible(site: Site, jacobian: Matrix) -> Array:
    return RELATIVE_TOLERANCE * LEAST_ENTRY * row_maxima(scaled(jacobian, columns=site.scales))


def describe_mismatches(block: Block, found: list[Mismatch]) -> str:
    more = f"; and {len(found) - MOST_ENTRIES_NAMED} more" if len(found) > MOST_ENTRIES_NAMED else ""
    entries = "; ".join(str(mismatch) for mismatch in found[:MOST_ENTRIES_NAMED])
    return f"Suspect derivative in discipline '{block.name}': {entries}{more}."
