"""The stages of a Runge-Kutta method, written out as expressions.

Stage i has the states x + h sum(a[i][j] k[j]), and its rates there are k[i]. In an implicit stage that sum holds k[i]
itself. The unknown is then the change of the state, which starts from 0 and keeps its digits when it is small. k[i] is
taken back from that change, and not from the rate, which in a stiff system would magnify its rounding.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from simrun.common.timing import Timing
from simrun.engine.step import State
from simrun.expr.graph import Expr, Signal, dependence, identity
from simrun.expr.implicit import solve

# The rates at a share of the step, with these values of the states.
RatesAt = Callable[[float, Mapping[State, Signal]], dict[State, Signal]]


class Integrated(NamedTuple):
    following: dict[State, Signal]
    iterated: list[list[State]]  # the groups that Newton's method solves; they end as NaN where it fails


def _weighted(weights: Sequence[float], values: list[Signal]) -> Signal:
    """A held input has the same slope in every stage; rounding the weights must not change it."""
    if len({identity(value) for value in values}) == 1:
        return math.fsum(weights) * values[0]
    return sum(weight * value for weight, value in zip(weights, values))


def integrated(
    timing: Timing, start: Mapping[State, Signal], first_rates: Mapping[State, Signal], rates_at: RatesAt
) -> Integrated:
    tableau, slopes = timing.tableau, [first_rates]
    iterated: list[list[State]] = []

    def change(weights: Sequence[float], rates: Sequence[Mapping[State, Signal]]) -> dict[State, Signal]:
        return {s: timing.step * _weighted(weights, [rate[s] for rate in rates]) for s in start}

    def moved(changes: Mapping[State, Signal]) -> dict[State, Signal]:
        return {state: start[state] + changes[state] for state in start}

    if not tableau.is_implicit:
        for row in tableau.a[1:]:
            slopes.append(rates_at(sum(row), moved(change(row, slopes))))
        return Integrated(moved(change(tableau.b, slopes)), [])

    for row in tableau.a[1:]:
        unknowns = {state: Expr("unknown", detail=state, width=state.width) for state in start}
        rates = rates_at(round(sum(row), 15), moved(unknowns))
        images = {unknowns[state]: x for state, x in change(row, [*slopes, rates]).items()}
        found = solve(images, dict.fromkeys(images, 0.0), may_hold_switches=True)
        changes = {state: found.values[z] for state, z in unknowns.items()}
        felt, earlier = dependence(rates.values(), list(images)), change(row[:-1], slopes)
        solved = {s: (changes[s] - earlier[s]) / (timing.step * row[-1]) for s in start}
        slopes.append({s: solved[s] if isinstance(x, Expr) and felt[x] else x for s, x in rates.items()})
        iterated = [[z.detail for z in group] for group in found.iterated]
    return Integrated(moved(changes), iterated)  # the last stage is the step's end
