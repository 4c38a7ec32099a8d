"""The block whose outputs are its inputs. It costs no call."""

from collections.abc import Sequence

from scipy import sparse

from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.sources.source import Answer, Query, Source, Want
from levelwise.formulation.block import Block
from levelwise.numerics.arrays import Array


class Echo(Source):
    def measure(self, queries: Sequence[Query], want: Want) -> list[Answer]:
        return [self.known(block, x, want) for block, x in queries]

    def known(self, block: Block, x: Array, want: Want) -> Answer:
        jacobian = None
        if want is Want.JACOBIAN:
            sizes = {name: at.stop - at.start for name, at in block.outputs.items()}
            jacobian = block.flat_jacobian({n: {n: sparse.eye_array(size, format="csr")} for n, size in sizes.items()})
        return Answer(Measurement(block, x, x[block.columns], jacobian))

    def hessians(self, queries: Sequence[tuple[Block, Array, Array]]) -> list[Answer]:
        return [Answer(hessian=block.flat_hessian({})) for block, _, _ in queries]
