"""Whether the step is short enough for the feedback loops among continuous states.

A loop can be much faster than any block in it. Past the method's stability limit it need not blow up: a saturation
can hold it at a smooth and wrong level. So the rates x' = f(x) are linearised, and each eigenvalue p of df/dx that
does not grow in truth is tested against the method's growth factor R(p step).

The derivative is taken twice: as the diagram stands, and with its limits removed, which is how a saturated loop acts
once it comes near its target. It is a finite difference and not the graph's own derivative, so that two sizes of
nudge can tell a true slope from a jump or a root at 0.

A smooth limit hides the steep part from both. But a state that rests while its rate is far from 0 has a sure sign:
the method's stages overshoot in turn and cancel.
"""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.tracing import Traced
from simrun.engine.memory import Values
from simrun.engine.step import State
from simrun.expr.evaluate import evaluate
from simrun.expr.functions import both, maximum
from simrun.expr.graph import Expr, Follow, Rewriter, Signal, dependence, set_bits
from simrun.expr.tables import LookupTable
from simrun.solver.linking import LinkedStep, Linker

_NUDGE = 1e-6  # as a share of the state, or of 1 if that is larger
_SLOPES_AGREE = 0.05
_NEUTRAL = 1e-6  # a pole whose real part is below this share of its size does not grow
_HARMFUL_GROWTH = 1.25  # over the whole run
_AT_REST, _FAR_FROM_REST = 1e-3, 0.01  # as shares of step * rate, and of the state
# These keep the check a small part of a run. Loops through several blocks come first.
_MOST_STATES, _MOST_VALUES = 200, 5_000_000


def _loops(rates: Mapping[State, Signal], felt: Mapping[Expr, int]) -> list[list[State]]:
    states, graph = list(rates), nx.DiGraph()
    for index, rate in enumerate(rates.values()):
        graph.add_edges_from((source, index) for source in set_bits(felt[rate] if isinstance(rate, Expr) else 0))
    groups = sorted(sorted(group) for group in nx.strongly_connected_components(graph))
    loops = [[states[i] for i in group] for group in groups if len(group) > 1 or graph.has_edge(group[0], group[0])]
    return sorted(loops, key=lambda loop: len({state.block for state in loop}) == 1)


def _without_limits(felt: Mapping[Expr, int]) -> Rewriter:
    def rule(node: Expr) -> Signal:
        if not felt[node]:
            return node
        moving = [arg for arg in node.args if isinstance(arg, Expr) and felt[arg]]
        return Follow(moving[0]) if node.op in ("min", "max") and len(moving) == 1 else None

    return Rewriter(rule)


def _at_false_rest(state: State, moved: Signal, expected: Signal) -> Signal:
    size = maximum(abs(state.symbol), abs(state.initial))
    return both(abs(moved) < _AT_REST * abs(expected), abs(expected) > _FAR_FROM_REST * size + _NUDGE)


class LoopStability:
    def __init__(self, traced: Traced, step: LinkedStep) -> None:
        linker = Linker(traced)
        nudged, is_implicit = linker.nudged(), traced.runs[0].timing.tableau.is_implicit
        rates = {} if is_implicit else {state: nudged(state.rate) for state in linker.nudges}
        felt = dependence(rates.values(), list(linker.nudges.values()))
        widest = max((node.width for node in felt), default=1)
        room = min(_MOST_STATES, _MOST_VALUES // (widest * len(felt) + 1))
        self._loops: list[list[State]] = []
        for loop in _loops(rates, felt):
            if len(loop) <= room and len({state.width for state in loop} - {1}) <= 1:
                self._loops.append(loop)
                room -= len(loop)
        self._places = {state: place for place, state in enumerate(state for loop in self._loops for state in loop)}
        self.values_for_a_lane = widest * len(felt) * 2 * len(self._places)
        unlimited = _without_limits(felt)
        self._rates = [rates[state] for state in self._places] + [unlimited(rates[state]) for state in self._places]
        self._at_false_rest = [
            _at_false_rest(
                state, step.states[state] - linker.start_of(state), traced.runs[0].timing.step * rates[state]
            )
            for state in self._places
        ]

    def _slopes(self, memory: Values, tick: Any, row: int) -> list[np.ndarray]:
        """For each rate, [cell, lane, state]. All cells of a state are nudged together, each nudge in its own lanes."""
        count, lanes = len(self._places), memory.lanes
        trials = 1 + 2 * count
        sizes = np.array([_NUDGE * np.maximum(np.abs(memory.view(s.symbol)).max(axis=0), 1) for s in self._places])

        def spread(values: Any) -> Any:
            return np.tile(values, trials) if np.ndim(values) == 2 and values.shape[1] > 1 else values

        def leaf(node: Expr) -> Any:
            if node.op != "nudge":
                return spread(memory.leaf(node, tick, row))
            nudges = np.zeros((node.width, trials, lanes))
            if (place := self._places.get(node.detail)) is not None:
                nudges[:, 1 + place], nudges[:, 1 + count + place] = sizes[place], 4 * sizes[place]
            return nudges.reshape(node.width, -1)

        def entries(table: LookupTable) -> np.ndarray:
            values = memory.entries(table)
            return spread(values) if values.ndim == 2 and values.shape[1] > 1 else values.ravel()

        slopes = []
        for rate in evaluate(self._rates, leaf, entries):
            values = (np.atleast_2d(rate) + np.zeros(trials * lanes)).reshape(-1, trials, lanes)
            changes = values[:, 1:] - values[:, :1]
            near, far = changes[:, :count] / sizes, changes[:, count:] / (4 * sizes)
            slopes.append(np.where(np.abs(near - far) < _SLOPES_AGREE * np.abs(far), near, 0.0).swapaxes(1, 2))
        return slopes

    def warnings(self, memory: Values, tick: Any, row: int) -> dict[int, str]:
        """By lane, for the states as they are now."""
        if not self._loops:
            return {}
        with np.errstate(all="ignore"):
            slopes = self._slopes(memory, tick, row)
        found: dict[int, str] = {}
        for loop in self._loops:
            places = [self._places[state] for state in loop]
            rows = np.broadcast_arrays(
                *(slopes[skip + place][..., places] for skip in (0, len(self._places)) for place in places)
            )
            matrices = np.stack(rows, axis=2).reshape(*rows[0].shape[:2], 2, len(loop), len(loop))
            poles = np.linalg.eigvals(matrices)  # [cell, lane, with and without limits, pole]
            timing = memory.runs[0].timing
            may_grow = (timing.tableau.growth(poles * timing.step) > 1 + 1e-12).any(axis=(0, 2, 3))
            for lane in np.flatnonzero(may_grow[: len(memory.runs)]).tolist():
                if lane not in found and (warning := _warning(memory.runs[lane], loop, poles[:, lane].ravel())):
                    found[lane] = warning
        return self._false_rests(memory, tick, row) | found if np.any(tick) else found

    def _false_rests(self, memory: Values, tick: Any, row: int) -> dict[int, str]:
        def leaf(node: Expr) -> Any:
            return 0.0 if node.op == "nudge" else memory.leaf(node, tick, row)

        found = {}
        for state, rests in zip(self._places, evaluate(self._at_false_rest, leaf, memory.entries)):
            for lane in np.flatnonzero((np.atleast_2d(rests) + np.zeros(memory.lanes)).any(axis=0)):
                found[int(lane)] = (
                    f"the results may be wrong: '{state.block}' ends at rest although its rate is not 0, so its loop "
                    "is too fast for the step. Use a shorter step or `method: trbdf2`, and confirm it with --check-step"
                )
        return found


def _warning(diagram: FlatDiagram, loop: list[State], poles: np.ndarray) -> str | None:
    timing, duration = diagram.timing, diagram.timing.time_of(max(diagram.last_tick, 1))
    poles = poles[poles.real < _NEUTRAL * np.abs(poles)]

    def is_stable(step: float) -> bool:
        return bool(np.all(timing.tableau.growth(poles * step) <= _HARMFUL_GROWTH ** (step / duration) + 1e-12))

    if not (advice := timing.step_advice(is_stable)):
        return None
    blocks = list(dict.fromkeys(state.block for state in loop))
    if len(blocks) == 1 and any(x.startswith(f"block '{blocks[0]}': ") and advice in x for x in diagram.warnings):
        return None
    through = ", ".join(f"'{block}'" for block in blocks[:8]) + ", ..." * (len(blocks) > 8)
    return (
        f"the results may be wrong: the loop through {through} is too fast for {timing.method}, which is {advice}. "
        "Use that method or a step well below the largest, and confirm it with --check-step"
    )
