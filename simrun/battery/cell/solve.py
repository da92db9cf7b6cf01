"""The current that gives a voltage: in one cell, or in cells that are in parallel."""

from collections.abc import Callable

from simrun.expr import Expr, Signal, greatest, maximum, repeat, total, where
from simrun.expr.derivatives import derivative
from simrun.expr.functions import divide
from simrun.expr.graph import fill, walk
from simrun.expr.iteration import iterate

Response = Callable[[Signal], Signal]  # a voltage, as a function of the current

_LEAST_RESISTANCE = 1e-9  # ohm
_CLOSE_ENOUGH = 1e-12  # of the voltage
_NEAR_ZERO = 1e-6
_MOST_PASSES, _PASSES_FROM_REST = 40, 5


def _depends_on_current(function: Response, width: int) -> bool:
    current = Expr("unknown", width=width)
    return any(node is current for node in walk([function(current)]))


def current_for(room: Response, sign: float) -> Signal:
    """The size of the current in the direction `sign` at which a voltage's `room` to its bound is 0, or else 0.

    This is Newton's method from rest. A resistance that falls with the current makes it approach from below.
    """
    size: Signal = 0.0
    is_curved = _depends_on_current(lambda current: derivative(lambda x: derivative(room, x), current), 1)
    for _ in range(_PASSES_FROM_REST if is_curved else 1):
        resistance = -sign * derivative(room, sign * maximum(size, 1e-30)) + 1e-30
        size = size + divide(maximum(room(sign * size), 0.0), resistance)
    return size


class Parallel:
    """`groups` groups of `size` cells, each group with one voltage and its own `current`."""

    def __init__(self, groups: int, size: int, current: Signal) -> None:
        self._groups, self._size, self._current = groups, size, current

    def shared(self, sources: Signal, resistances: Signal) -> Signal:
        """The currents, where each cell's voltage is its source plus its resistance times its current."""
        conductance = fill(1 / maximum(resistances, _LEAST_RESISTANCE), self._groups * self._size)
        voltage = (self._current + total(sources * conductance, self._groups)) / total(conductance, self._groups)
        return (repeat(voltage, self._size) - sources) * conductance

    def tangents(self, voltage: Response) -> tuple[Signal, Signal]:
        """The source and the resistance of each cell's tangent, at the currents that give a group one voltage.

        Where the resistance depends on the current, Newton's method finds those: it shares the current among the
        tangents, again and again. Moving along a tangent changes the result only to second order, so the search
        itself needs no derivative.
        """
        cells = self._groups * self._size

        def tangent(current: Signal) -> tuple[Signal, Signal]:
            resistance = derivative(voltage, current)
            return voltage(current) - resistance * current, resistance

        if not _depends_on_current(lambda current: derivative(voltage, current), cells):
            return tangent(0.0)
        trial = Expr("unknown", width=cells)
        source, resistance = tangent(trial)
        better = self.shared(source, resistance)
        is_far = abs(better - trial) * resistance > _CLOSE_ENOUGH * abs(source)
        goes_on = repeat(greatest(is_far, self._groups), self._size)
        # A tangent from far out on a curve that flattens would overshoot, so a current that turns starts near 0.
        better = where(better * trial < 0, _NEAR_ZERO * better, better)
        even = fill(repeat(self._current, self._size) / self._size, cells)
        return tangent(iterate({trial: even}, {trial: better}, goes_on, [trial], _MOST_PASSES)[trial])
