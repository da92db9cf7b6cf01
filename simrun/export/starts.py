"""Starting an exported part from values that are given at run time: a stored SOC, and how sure it is."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simrun.common.errors import InputError
from simrun.common.parameters import PerCell
from simrun.common.trees import updated
from simrun.diagrams.tracing import Traced, trace
from simrun.engine.step import State
from simrun.expr.functions import both, where
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.reductions import least


class Start(NamedTuple):
    """The values that are given, by parameter, and the initial values that depend on them."""

    given: Mapping[str, Expr]
    initial: Mapping[State, Signal]


def _is_a_fraction(value: Expr) -> Signal:
    return both(value >= 0, value <= 1)  # false for NaN, which is what erased flash reads as


def _given_or_own(is_usable: Signal, given: Expr, own: Any) -> Signal:
    if isinstance(own, PerCell):
        own = Expr("data", detail=np.array([own]).T, width=len(own))
    return where(is_usable, given, own) if isinstance(own, Expr | float | int) else given


def free_start(
    traced: Traced, members: list[str], states: Iterable[State], parameters: tuple[str, ...]
) -> Start | None:
    """Traces again with these parameters unknown, of which `soc0` is the first.

    None unless the start depends on each of them, and no step does. A certainty counts only with a usable SOC.
    """
    diagram = traced.runs[0]
    having = [path for path in members if "soc0" in type(diagram.blocks[path].block).model_fields]
    widths = {diagram.widths[path] for path in having}
    given = {name: Expr("data", detail=name, width=min(widths) if len(widths) == 1 else 1) for name in parameters}
    soc0, unknown = given["soc0"], set(given.values())
    usable = {
        name: _is_a_fraction(x) if x is soc0 else both(*map(_is_a_fraction, (x, soc0))) for name, x in given.items()
    }
    starts = {
        path: {name: _given_or_own(usable[name], x, own[name]) for name, x in given.items() if name in own}
        for path, own in ((path, vars(diagram.blocks[path].block)) for path in having)
    }
    freed: Any = {
        path: replace(diagram.blocks[path], block=updated(diagram.blocks[path].block, **start))
        for path, start in starts.items()
    }

    def checked(state: State, initial: Signal) -> Signal:
        """Where a block's own soc0 is not a number, such as None, its states fall back one by one."""
        if starts[state.block]["soc0"] is not soc0:
            return initial
        return where(usable["soc0"] if soc0.width <= state.width else least(usable["soc0"]), initial, state.initial)

    with suppress(InputError):
        traces = trace([replace(diagram, blocks={**diagram.blocks, **freed})]).traces
        traced_anew = {(state.block, state.name): state.initial for path in members for state in traces[path].states}
        moving = [
            x for p in having for s in traces[p].states for x in (s.next, s.rate, s.start, *traces[p].outputs.values())
        ]
        initial = {state: traced_anew.get((state.block, state.name), state.initial) for state in states}
        initial = {state: checked(state, value) for state, value in initial.items() if unknown & set(walk([value]))}
        if unknown <= set(walk(initial.values())) and not unknown & set(walk(moving)):
            return Start(given, initial)
    return None
