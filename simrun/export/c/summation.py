"""Compensated summation for float32, in which a day of small currents would otherwise add up to nothing."""

from collections.abc import Mapping

from simrun.blocks.core.trace import State
from simrun.expr.functions import where
from simrun.expr.graph import Expr, Signal, is_constant, walk

_PASSES_A_SUM = ("add", "sub", "where", "min", "max")


def _increment(following: Signal, state: Expr) -> Signal:
    """following - state, formed from the small terms alone. None unless `following` is the state plus something."""
    found: dict[Expr, Signal] = {state: 0.0}

    def of(value: Signal) -> Signal:
        return found.get(value) if isinstance(value, Expr) else None

    for node in walk([following], lambda node: node.args if node.op in _PASSES_A_SUM else ()):
        a, b = node.args[-2:] if node.op in _PASSES_A_SUM else (None, None)
        if of(a) is None and of(b) is None:
            continue
        if node.op == "add":
            found[node] = of(a) + b if of(a) is not None else of(b) + a
        elif node.op == "sub":
            found[node] = None if of(a) is None else of(a) - b
        elif all(of(x) is None or is_constant(of(x), 0) for x in (a, b)):
            found[node] = node - state  # a choice of the state itself or another value: nothing is summed yet
        else:
            chosen = node.args[0] if node.op == "where" else a < b if node.op == "min" else a > b
            found[node] = where(chosen, *(x - state if of(x) is None else of(x) for x in (a, b)))
    return of(following)


def compensated(states: Mapping[State, Signal]) -> dict[State, Signal]:
    """Each state that is a running sum gets a second one, which carries what rounding dropped into later steps."""
    result = dict(states)
    for state, following in states.items():
        increment = _increment(following, state.symbol)
        if increment is None or is_constant(increment, 0) or increment is following - state.symbol:
            continue
        carry = State(state.block, f"{state.name}_carry", 0.0, state.width)
        owed = carry.symbol + (increment - (following - state.symbol))
        result[state] = following + owed
        result[carry] = owed - (result[state] - following)
    return result
