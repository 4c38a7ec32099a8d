"""The problem with one block in place of a group, and the way from its figures back to the job's."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources.coupled.group import Group
from levelwise.formulation.block import Block, Feed
from levelwise.formulation.problem import LinearRows
from levelwise.formulation.units import Conversion
from levelwise.formulation.vectors import end_to_end, joined
from levelwise.model.description import Description, Quantity
from levelwise.numerics.arrays import Array, scaled
from levelwise.numerics.optimality import Stationarity

LINEAR = "(linear)"


class Reduction:
    """The eliminated couplings' bounds, and the linear rows that they enter, become rows of the group's block."""

    def __init__(self, group: Group, x: Array, has_jacobian: bool) -> None:
        self._group, whole = group, group.problem
        self.kept = np.setdiff1d(np.arange(whole.size), group.couplings)
        self._position = np.full(whole.size, -1)
        self._position[self.kept] = np.arange(len(self.kept))
        self._bounded = np.flatnonzero((np.isfinite(whole.lower) | np.isfinite(whole.upper))[group.couplings])
        self.block, own_rows = self._block(has_jacobian)

        blocks, rows = [], []
        for block, place in zip(whole.blocks, whole.row_slices, strict=False):
            if block is group.members[0]:
                blocks.append(self.block)
                rows.append(own_rows)
            elif block not in group.members:
                blocks.append(
                    replace(block, columns=self._position[block.columns], coupled=self._position[block.coupled])
                )
                rows.append(np.r_[place])
        # The rows that have moved stay as blanks, so that the others keep their numbers.
        stays = ~np.isin(np.arange(len(whole.linear.lower)), group.linear_rows)
        self._rows = joined([*rows, np.r_[whole.formula_rows], np.where(stays, np.r_[whole.row_slices[-1]], -2)], int)
        """For each row, the job's; -1 for a bound, and -2 for a blank."""
        matrix = sparse.csr_array(scaled(whole.linear.matrix, stays.astype(float))[:, self.kept])
        matrix.eliminate_zeros()
        limits = np.where(stays, whole.linear.lower, -np.inf), np.where(stays, whole.linear.upper, np.inf)
        names = [name for name in whole.unknowns if name not in group.names]
        self.problem = replace(
            whole,
            unknowns=end_to_end({name: whole.unknowns[name].stop - whole.unknowns[name].start for name in names}),
            couplings=whole.couplings.difference(group.names),
            start=x[self.kept],
            lower=whole.lower[self.kept],
            upper=whole.upper[self.kept],
            blocks=blocks,
            bystanders=[],
            linear=LinearRows(matrix, *limits),
            order=[],
        )

    def unknowns(self, x: Array, couplings: Array) -> Array:
        whole = np.empty(len(self._position))
        whole[self.kept], whole[self._group.couplings] = x, couplings
        return whole

    def rows(self, values: Array) -> Array:
        """Zero for the eliminated couplings' own rows."""
        whole = np.zeros(len(self._group.problem.row_lower))
        whole[self._rows[self._rows >= 0]] = values[self._rows >= 0]
        return whole

    def stationarity(self, known: Stationarity) -> Stationarity:
        bounds = np.zeros(len(self._group.couplings))
        bounds[self._bounded] = known.row_multipliers[self._rows == -1]
        return replace(
            known,
            row_multipliers=self.rows(known.row_multipliers),
            bound_multipliers=self.unknowns(known.bound_multipliers, bounds),
        )

    def output_multipliers(self, point: Point, known: Stationarity) -> Array:
        """The weight of each of the block's outputs in the Lagrangian."""
        block, place = self.block, self.problem.row_slices[self.problem.blocks.index(self.block)]
        held = np.bincount(block.row_outputs, known.row_multipliers[place], block.output_size)
        if len(block.read):
            by_result = np.append(-known.row_multipliers[self.problem.formula_rows], 1)
            held = held - point.derived.weights(by_result, signed=True)[self.problem.blocks.index(block)]
        return -held if block.weights is None else block.weights - held

    def _block(self, has_jacobian: bool) -> tuple[Block, Array]:
        """With the job's row behind each of its own."""
        group, whole = self._group, self._group.problem
        places = dict(zip(whole.blocks, whole.row_slices, strict=False))
        rows = joined([np.r_[places[block]] for block in group.members], int)
        entries = joined([group.places[block].start + block.row_outputs for block in group.members], int)
        tied = np.full(len(whole.row_lower), -1)
        tied[whole.coupling_places[0]] = whole.coupling_places[1]
        couplings = np.flatnonzero((tied[rows] >= 0) & (self._position[tied[rows]] >= 0))
        order = np.concatenate([couplings, np.flatnonzero(tied[rows] < 0)])
        linear, bounded = group.linear_rows, group.couplings[self._bounded]
        rows = np.concatenate([rows[order], whole.row_slices[-1].start + linear])
        outputs = group.outputs | (
            {LINEAR: slice(group.output_size, group.output_size + len(linear))} if len(linear) else {}
        )
        shares = [np.zeros(block.output_size) if block.weights is None else block.weights for block in group.members]

        def quantities(places: dict[str, slice]) -> dict[str, Quantity]:
            return {name: Quantity.model_construct(size=at.stop - at.start) for name, at in places.items()}

        name = " + ".join(block.name for block in group.members)
        block = Block(
            name=name,
            service=name,
            description=Description.model_construct(
                inputs=quantities(group.inputs),
                outputs=quantities(outputs),
                jacobian=has_jacobian,
                separate_derivatives=True,
            ),
            columns=self._position[group.design],
            feeds={name: Feed(name, place, Conversion()) for name, place in group.inputs.items()},
            constants={},
            outputs=outputs,
            row_outputs=joined(
                [entries[order], group.output_size + np.arange(len(linear)), group.produced[self._bounded]], int
            ),
            coupled=self._position[tied[rows[: len(couplings)]]],
            lower=np.concatenate([whole.row_lower[rows], whole.lower[bounded]]),
            upper=np.concatenate([whole.row_upper[rows], whole.upper[bounded]]),
            weights=joined([*shares, np.zeros(len(linear))])
            if any(b.weights is not None for b in group.members)
            else None,
            read=joined([group.places[block].start + block.read for block in group.members], int),
        )
        return block, np.concatenate([rows, np.full(len(bounded), -1)])
