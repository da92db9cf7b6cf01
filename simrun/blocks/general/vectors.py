"""From scalars to a vector, and back."""

from collections.abc import Mapping
from typing import Annotated

from simrun import expr
from simrun.blocks.core.protocol import LIKE_INPUT, Block
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import Measure
from simrun.expr import Signal
from simrun.expr.graph import stack
from simrun.expr.reductions import cells_of


class _OfVectors(Block):
    def expects_vector(self, port: str, size: int, wired: int) -> bool:
        return True


class Stack(_OfVectors):
    """Joins its inputs into one vector, in their order.

    An input that is itself a vector gives all its entries.
    """

    def width(self, inputs: Mapping[str, int]) -> int:
        return 1

    def joined_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        return {"out": sum(inputs.values())}

    def equations(self, sim: Sim, *inputs: Signal) -> Signal:
        return stack([entry for signal in inputs for entry in cells_of(signal)])


class _ToScalar(_OfVectors):
    outputs = {"out": LIKE_INPUT}

    def output_width(self, port: str, width: int) -> int:
        return 1


class Mean(_ToScalar):
    """Outputs the mean of the entries of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.mean(u)


class Min(_ToScalar):
    """Outputs the smallest entry of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.least(u)


class Max(_ToScalar):
    """Outputs the largest entry of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.greatest(u)


class Total(_ToScalar):
    """Adds up the entries of a vector, such as the voltages of cells in series."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.total(u)


class Pick(_ToScalar):
    """Outputs one entry of a vector.

    Parameters:
        index: Which cell, counted from 0.
    """

    index: Annotated[int, Measure("", least=0, whole=True)]

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.pick(u, self.index)
