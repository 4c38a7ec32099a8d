"""Builds a job's formulas from their texts, and refuses any whose names, sizes or units do not fit."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.formulation import units
from levelwise.formulation.formulas import dimensions, nodes
from levelwise.formulation.formulas.dimensions import Term
from levelwise.formulation.formulas.nodes import Join, Node, Sum, apply, constant
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.formulas.syntax import FormulaError, Instruction, names_in, parse
from levelwise.model.formula import Formula

LARGEST_RESULT = 1_000_000
# Of all a job's formulas together.
MOST_OPERATIONS, MOST_ENTRIES = 50_000, 20_000_000
# The derivatives of a running sum fill a triangle.
LONGEST_RUNNING_SUM = 3000

_ANGLE_TO_NUMBER, _NUMBER_TO_ANGLE = ("sin", "cos", "tan"), ("asin", "acos", "atan")
_OF_ONE = ("abs", "sqrt", "exp", "log", "log10", *_ANGLE_TO_NUMBER, *_NUMBER_TO_ANGLE, "sum", "mean", "cumsum", "diff")
# None stands for any number.
ARGUMENTS = dict.fromkeys(_OF_ONE, 1) | {"atan2": 2, "hypot": 2, "dot": 2, "interp": 3, "min": None, "max": None}
_OPERATORS = ("+", "-", "*", "/", "**", "[")


def names_read(name: str, formula: Formula) -> list[str]:
    """By the job's names."""
    try:
        return [formula.meaning(written) for written in names_in(formula.formula)]
    except FormulaError as error:
        raise JobError(f"formulas.{formula.written_as(name)}: {error.within(formula.formula)}") from None


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    """Each after those that it reads."""
    reads = {name: [read for read in names_read(name, own) if read in formulas] for name, own in formulas.items()}
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise JobError(
            f"formulas.{cycle[0]}: it reads itself, as {' <- '.join(cycle)}; "
            "to solve such an equation, make one of them a variable and limit the difference to equal 0"
        ) from None


def build(formulas: Mapping[str, Formula], leaf: Callable[[str], Term | None], known: Iterable[str]) -> dict[str, Term]:
    """`leaf` gives the variable, parameter or output of a name. `known` are the names to suggest."""
    builder = _Builder(leaf, [*known, *formulas])
    for name in in_order(formulas):
        formula, field = formulas[name], f"formulas.{formulas[name].written_as(name)}"
        try:
            term = builder.term(formula)
            builder.named[name] = dimensions.stated(term, formula.units) if formula.units else term
        except FormulaError as error:
            raise JobError(f"{field}: {error.within(formula.formula)}") from None
        except ValueError as error:
            raise JobError(f"{field}.units: {error}") from None
    return {name: builder.named[name] for name in formulas}


class _Builder:
    def __init__(self, leaf: Callable[[str], Term | None], known: list[str]) -> None:
        self._leaf, self._known = leaf, known
        self.named: dict[str, Term] = {}
        self._operations = self._entries = 0

    def term(self, formula: Formula) -> Term:
        stack: list[Term] = []
        for step in parse(formula.formula):
            arguments = [stack.pop() for _ in range(step.count)][::-1]
            try:
                stack.append(self._step(formula, step, arguments))
                self._count(stack[-1].node.size + sum(argument.node.size for argument in arguments))
            except ValueError as error:
                raise FormulaError(str(error), step.place) from None
        return stack[0]

    def _count(self, entries: int) -> None:
        self._operations, self._entries = self._operations + 1, self._entries + entries
        if self._operations > MOST_OPERATIONS or self._entries > MOST_ENTRIES:
            raise ValueError(
                f"together, the formulas pass the limit of {MOST_OPERATIONS:,} operations or {MOST_ENTRIES:,} entries"
            )

    def _step(self, formula: Formula, step: Instruction, arguments: list[Term]) -> Term:
        if step.kind == "number":
            return Term(constant(step.what), is_literal=True)
        if step.kind == "name":
            return self._name(formula.meaning(step.what))
        if step.kind == "index":
            return replace(arguments[0], node=_indexed(arguments[0].node, step.what))
        name = step.what
        if name not in _OPERATORS:
            _check_call(name, step.count)
        _check_sizes(name, [argument.node.size for argument in arguments])
        term = _called(name, arguments)
        if all(argument.is_literal for argument in arguments):
            [values] = Program([term.node])({})
            if not np.isfinite(values).all():
                raise ValueError("the result is not a finite number")
            return Term(constant(values), is_literal=True)
        return replace(term, has_factor=term.has_factor or any(argument.has_factor for argument in arguments))

    def _name(self, name: str) -> Term:
        if name not in self.named and (term := self._leaf(name)):
            self.named[name] = term
        if name in self.named:
            return self.named[name]
        if name == "pi":
            return Term(constant(np.pi), is_literal=True)
        hint = f"it is a function, so write {name}(...)" if name in ARGUMENTS else suggestion(name, self._known)
        if longer := [other for other in self._known if other.startswith(name) and not _is_plain(other)]:
            hint = f"a name such as `{longer[0]}` goes in backticks"
        raise ValueError(f"'{name}' is no variable, parameter, output or formula; {hint}")


def _is_plain(name: str) -> bool:
    return all(part.isidentifier() for part in name.split("."))


def _indexed(node: Node, index: int | slice) -> Node:
    if isinstance(index, int) and not -node.size <= index < node.size:
        raise ValueError(f"there is no entry {index}; they run from 0 to {node.size - 1}")
    if not (indices := np.atleast_1d(np.arange(node.size)[index])).size:
        raise ValueError(f"the slice takes none of the {node.size} entries")
    return nodes.picked(node, indices)


def _check_call(name: str, count: int) -> None:
    if name not in ARGUMENTS:
        bare = name.rpartition(".")[2].replace("arc", "a")
        raise ValueError(f"there is no function '{name}'; {suggestion(bare, ARGUMENTS)}")
    if (wanted := ARGUMENTS[name]) not in (None, count):
        raise ValueError(f"{name} takes {wanted} argument{'s' * (wanted != 1)}, not {count}")


def _check_sizes(name: str, sizes: list[int]) -> None:
    total = sum(sizes) if name == "[" else max(sizes) * (len(sizes) if name in ("min", "max") else 1)
    if total > LARGEST_RESULT:
        raise ValueError(f"it would have {total:,} entries, and the limit is {LARGEST_RESULT:,}")
    if name == "interp":
        if sizes[1] != sizes[2] or sizes[1] < 2:
            raise ValueError(
                f"interp(x, xs, ys) needs as many ys as xs, and two or more, not {sizes[2]} and {sizes[1]}"
            )
    elif name != "[" and len(distinct := sorted(set(sizes) - (set() if name == "dot" else {1}))) > 1:
        raise ValueError(f"'{name}' is given {distinct[0]} entries and {distinct[1]}, which do not match")
    if name == "diff" and sizes[0] < 2:
        raise ValueError("diff needs at least two entries")
    if name == "cumsum" and sizes[0] > LONGEST_RUNNING_SUM:
        raise ValueError(f"cumsum takes at most {LONGEST_RUNNING_SUM:,} entries, not {sizes[0]:,}")


def _called(name: str, terms: list[Term]) -> Term:
    first, node = terms[0], terms[0].node
    match name:
        case "-" if len(terms) == 1:
            return Term(apply("negative", node), first.units)
        case "+" | "-":
            return dimensions.added(name, *terms)
        case "*" | "/":
            return dimensions.multiplied(name, *terms)
        case "**":
            is_plain = terms[1].is_literal and terms[1].node.size == 1
            power = float(Program([terms[1].node])({})[0][0]) if is_plain else None
            return dimensions.raised(apply(name, node, terms[1].node), first, power)
        case "sqrt":
            return dimensions.raised(apply(name, node), first, 0.5)
        case "dot":
            product = dimensions.multiplied("*", *terms)
            return replace(product, node=Sum(product.node))
        case "abs":
            return Term(nodes.greatest(node, apply("negative", node)), first.units)
        case "sum" | "cumsum":
            return Term(Sum(node, name == "cumsum"), first.units)
        case "mean":
            return Term(apply("/", Sum(node), constant(node.size)), first.units)
        case "diff":
            ends = (nodes.picked(node, np.arange(node.size - 1) + shift) for shift in (1, 0))
            return dimensions.added("-", *(Term(end, first.units) for end in ends))
        case "interp":
            return _interpolated(*terms)
        case "[":
            return _joined(terms)
        case "min" | "max" | "hypot" | "atan2":
            alike, common = dimensions.alike(terms)
            if name in ("min", "max"):
                return Term((nodes.least if name == "min" else nodes.greatest)(*alike), common)
            return Term(apply(name, *alike), common if name == "hypot" else "rad")
    if name in _ANGLE_TO_NUMBER:
        is_number = units.is_pure(first.units)
        return Term(apply(name, dimensions.in_units(first, units.PURE if is_number else "rad")), units.PURE)
    node = dimensions.in_units(first, units.PURE) if units.is_pure(first.units) else node
    return Term(apply(name, node), "rad" if name in _NUMBER_TO_ANGLE else None)


def _joined(terms: list[Term]) -> Term:
    """Unlike things may be listed together, and the list then has no units."""
    try:
        alike, common = dimensions.alike(terms)
    except ValueError:
        alike, common = [term.node for term in terms], None
    return Term(Join(alike), common)


def _interpolated(x: Term, knots: Term, table: Term) -> Term:
    if knots.is_literal and (np.diff(Program([knots.node])({})[0]) <= 0).any():
        raise ValueError("the xs of interp(x, xs, ys) must rise")
    return Term(nodes.interpolated(dimensions.in_units(x, knots.units), knots.node, table.node), table.units)
