"""Catching a user's block that draws random numbers itself. They would be drawn once, and then stay for the run."""

import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.trace import Trace
from simrun.expr.graph import Expr, Signal, identity, walk
from simrun.expr.tables import LookupTable

# A draw that only decides an `if` may come out alike many times.
_TRIES_AFTER_A_DRAW = 100


def _outline(trace: Trace) -> list[Any]:
    """Equal for two traces that compute the same."""
    roots = [
        *trace.outputs.values(),
        *(x for state in trace.states for x in (state.initial, state.next, state.rate) if x is not None),
        *(x for line in trace.lines for x in (line.value, line.initial)),
    ]
    places = {node: index for index, node in enumerate(walk(roots))}

    def key(value: Signal) -> int | str:
        return places.get(value, -1) if isinstance(value, Expr) else identity(value)

    def entries(node: Expr) -> tuple[Signal, ...]:
        return node.detail.entries if isinstance(node.detail, LookupTable) else ()

    return [*map(key, roots), *((node.op, *map(key, (*node.args, *entries(node)))) for node in places)]


def _shared_generators() -> tuple[Any, ...]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


def repeatable_trace(trace_once: Callable[[], Trace], block: type[Block]) -> Trace:
    if block.__module__.startswith("simrun."):
        return trace_once()
    before, trace = _shared_generators(), trace_once()
    outline = _outline(trace)
    for _ in range(1 if _shared_generators() == before else _TRIES_AFTER_A_DRAW):
        if _outline(trace_once()) != outline:
            raise ValueError(
                "its equations differ each time they are recorded, as they do with numpy.random or random. Such a "
                "number would stay the same for the whole run. Write sim.normal() or sim.uniform() for noise that is "
                "new at each sample, or sim.draw(name) for one number a run"
            )
    return trace
