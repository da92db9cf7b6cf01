"""The matrices a, b, c and d along a path, at an operating point.

With only continuous blocks on the path, they are the Jacobians of the rates and the outputs. Otherwise they are those
of the solver's own step. Over a period of N steps, the slow blocks run in the first and hold in the others, so the
matrix for the period is (Jacobian while they hold)^(N - 1) times (Jacobian while they run).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from simrun.common import limits
from simrun.common.errors import InputError
from simrun.engine.step import DelayLine
from simrun.expr.graph import Expr, Signal, walk
from simrun.solver.linking import Linker
from simrun.studies.linear.operating_point import OperatingPoint, Slopes
from simrun.studies.linear.paths import Path
from simrun.studies.linear.signals import Channel, Perturbed


class Model(NamedTuple):
    """`dt` is None for x' = a x + b u, and else the period of x[k+1] = a x[k] + b u[k]."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    dt: float | None
    states: list[str]

    @property
    def is_zero(self) -> bool:
        return not self.states and not self.d.any()

    def without_idle_states(self) -> "Model":
        """Leaves out the states that no chain of entries other than 0 joins to both an input and an output."""

        def reached(edges: np.ndarray, starts: Any) -> np.ndarray:
            graph = np.block([[edges, np.zeros((len(edges), 1), bool)], [starts[np.newaxis], np.zeros((1, 1), bool)]])
            return breadth_first_order(graph, len(edges), return_predecessors=False)[1:]

        kept = np.intersect1d(reached(self.a.T != 0, self.b.any(axis=1)), reached(self.a != 0, self.c.any(axis=0)))
        states = [self.states[index] for index in kept]
        return Model(self.a[np.ix_(kept, kept)], self.b[kept], self.c[:, kept], self.d, self.dt, states)


class Derived(NamedTuple):
    model: Model
    at_corners: list[str]  # the states and inputs with which some slope differs from side to side


def _entries(name: str, width: int) -> list[str]:
    return [name] if width == 1 else [f"{name}[{cell}]" for cell in range(width)]


def _state_names(path: Path) -> list[str]:
    count = sum(state.width for state in path.states) + sum(line.depth * line.width for line in path.lines)
    if count > limits.LINEARIZED_STATES:
        raise InputError(
            f"the linear model would have {count:,} states, over the limit of {limits.LINEARIZED_STATES:,}; use fewer "
            "cells, or a longer step, as a delay needs one state for each step"
        )
    names = [name for state in path.states for name in _entries(f"{state.block}.{state.name}", state.width)]
    for line in path.lines:
        names += [name for age in range(line.depth) for name in _entries(f"{line.block}.past{age + 1}", line.width)]
    return names


def _places(channels: Sequence[Channel], widths: dict, first: int) -> list[int]:
    """Of each channel, where whole signals of these widths lie side by side from `first` on."""
    starts = dict(zip(widths, np.cumsum([first, *widths.values()])))
    return [starts[channel.port] + channel.cell for channel in channels]


def _step_slopes(
    point: OperatingPoint, path: Path, linker: Linker, outputs: list[tuple[Signal, int]], added: list[Expr], size: int
) -> Slopes:
    """[states then outputs, states then inputs], over one period."""
    step = linker.link()
    signals = [(step.states[state], state.width) for state in path.states]
    signals += [(step.lines[line], line.width) for line in path.lines] + outputs
    nodes = list(walk(signal for signal, _ in signals))
    taps = [node for node in nodes if node.op == "tap" and node.detail[0] in path.lines]
    own = sum(state.width for state in path.states)
    starts = dict(zip(path.lines, np.cumsum([own, *(line.depth * line.width for line in path.lines)])))

    def sample(line: DelayLine, age: int) -> range:
        return range(first := starts[line] + (age - 1) * line.width, first + line.width)

    shape = size + sum(width for _, width in outputs), size + sum(leaf.width for leaf in added)
    rows = [*range(own), *(i for line in path.lines for i in sample(line, 1)), *range(size, shape[0])]
    columns = [*range(own), *(i for tap in taps for i in sample(*tap.detail)), *range(size, shape[1])]

    def whole(changed: dict) -> Slopes:
        found = point.slopes(signals, [*(state.symbol for state in path.states), *taps, *added], changed)
        matrix, corners = np.zeros(shape), np.zeros(shape, bool)
        np.add.at(matrix, np.ix_(rows, columns), found.matrix)
        np.logical_or.at(corners, np.ix_(rows, columns), found.corners)
        for line in path.lines:
            older = np.arange(starts[line] + line.width, starts[line] + line.depth * line.width)
            matrix[older, older - line.width] = 1
        return Slopes(matrix, corners)

    running = whole({})
    if (period := path.period or 1) == 1:
        return running
    held = [state for state in step.states if state.holds_output]
    after = point.values([step.states[state] for state in held])
    changed = {state.symbol: value + np.zeros((state.width, 1)) for state, value in zip(held, after)}
    holding = whole(changed | {node: 0.0 for node in nodes if node.op == "due" and node.detail == period})
    inputs_stay = np.eye(shape[1])[size:]
    first, later = (np.vstack([slopes.matrix[:size], inputs_stay]) for slopes in (running, holding))
    running.matrix[:size] = (np.linalg.matrix_power(later, period - 1) @ first)[:size]
    return Slopes(running.matrix, running.corners | holding.corners)


def derive(
    point: OperatingPoint,
    diagram: Perturbed,
    path: Path,
    inputs: Sequence[Channel],
    outputs: Sequence[Channel],
    signals: dict,
) -> Derived:
    """`signals` has the expression of each output's port."""
    flat, states = diagram.traced.runs[0], _state_names(path)
    linker, added, size = Linker(diagram.traced, settled=True), list(diagram.added.values()), len(states)
    instant = linker.nudged() if path.period is None else linker.on_tick
    measured = [(instant(signal), flat.widths[port]) for port, signal in signals.items()]
    if path.period is None:
        rates = [(instant(state.rate), state.width) for state in path.states]
        slopes = point.slopes(rates + measured, [*(linker.nudges[state] for state in path.states), *added])
    else:
        slopes = _step_slopes(point, path, linker, measured, added, size)
    rows = [*range(size), *_places(outputs, {port: flat.widths[port] for port in signals}, size)]
    columns = [*range(size), *_places(inputs, {port: leaf.width for port, leaf in diagram.added.items()}, size)]
    matrix, corners = (x[np.ix_(rows, columns)] for x in slopes)
    if len(bad := np.flatnonzero(~np.isfinite(matrix).all(axis=1))):
        name = [*states, *(channel.name for channel in outputs)][bad[0]]
        raise InputError(
            f"the slope of '{name}' is not finite at this point, as at a root of 0 or a division by 0; "
            "choose another time with --at, or other initial values"
        )
    matrix = matrix + 0.0  # no -0
    dt = None if path.period is None else flat.timing.time_of(path.period)
    model = Model(matrix[:size, :size], matrix[:size, size:], matrix[size:, :size], matrix[size:, size:], dt, states)
    variables = [*states, *(channel.name for channel in inputs)]
    return Derived(model, [variables[index] for index in np.flatnonzero(corners.any(axis=0))])
