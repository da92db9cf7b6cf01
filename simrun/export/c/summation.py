"""Compensated summation for float32, in which a day of small currents would otherwise add up to nothing."""

from collections.abc import Mapping

from simrun.engine.step import State
from simrun.expr.functions import is_finite, where
from simrun.expr.graph import Expr, Signal, walk

_SUMS, _CHOICES = ("add", "sub"), ("where", "min", "max")


def _dropped(following: Signal, state: Expr, carry: Expr) -> Signal:
    """What rounding has dropped from `following`. None if it is not made from the state, or only holds it.

    The carry takes the state's own way through the sums and choices, so a reset or a limit that discards the state
    discards its carry too. Each sum s = a + b adds its error, b - (s - a), as in Kahan's method.
    """
    dropped: dict[Expr, Signal] = {state: carry}

    def holds_state(value: Signal) -> bool:
        return isinstance(value, Expr) and value in dropped

    for node in walk([following], lambda node: node.args if node.op in _SUMS + _CHOICES else ()):
        if node.op not in _SUMS + _CHOICES:
            continue
        a, b = node.args[-2:]
        if node.op == "add" and not holds_state(a):
            a, b = b, a
        if node.op in _SUMS and holds_state(a):
            error = b - (node - a) if node.op == "add" else (a - node) - b
            dropped[node] = dropped[a] + error
        elif node.op in _CHOICES and (holds_state(a) or holds_state(b)):
            first_is_chosen = node.args[0] if node.op == "where" else a < b if node.op == "min" else a > b
            dropped[node] = where(first_is_chosen, *(dropped[x] if holds_state(x) else 0.0 for x in (a, b)))
    is_summed = any(node.op in _SUMS for node in dropped)
    return dropped[following] if holds_state(following) and is_summed else None


def compensated(states: Mapping[State, Signal]) -> dict[State, Signal]:
    """Each state that is a running sum gets a second one, which carries what rounding dropped into later steps."""
    result = dict(states)
    for state, following in states.items():
        carry = State(state.block, f"{state.name}_carry", 0.0, state.width)
        if (dropped := _dropped(following, state.symbol, carry.symbol)) is None:
            continue
        # The error of an infinite sum is NaN. The sum must stay infinite, so that a limit can bring it back.
        owed = where(is_finite(dropped), dropped, 0.0)
        result[state] = following + owed
        result[carry] = owed - (result[state] - following)
    return result
