"""From a vector of cells to a scalar, and back."""

from typing import Annotated

from simrun import expr
from simrun.blocks.core.protocol import LIKE_INPUT, Block
from simrun.blocks.core.sim import Sim
from simrun.common.parameters import Measure
from simrun.expr import Signal


class _ToScalar(Block):
    outputs = {"out": LIKE_INPUT}

    def output_width(self, port: str, width: int) -> int:
        return 1


class Mean(_ToScalar):
    """The mean over the cells of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.mean(u)


class Min(_ToScalar):
    """The least of the cells of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.least(u)


class Max(_ToScalar):
    """The greatest of the cells of a vector."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.greatest(u)


class Total(_ToScalar):
    """The sum over the cells of a vector: of voltages, that of a series string."""

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.total(u)


class Pick(_ToScalar):
    """One cell of a vector.

    Parameters:
        index: Which cell, counted from 0.
    """

    index: Annotated[int, Measure("", least=0, whole=True)]

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return expr.pick(u, self.index)
