"""A diagram's states at one step of its run, and the slopes of its signals there."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from simrun.common.errors import InputError, SimrunError
from simrun.diagrams.tracing import Traced
from simrun.expr.derivatives import tangents
from simrun.expr.evaluate import evaluate
from simrun.expr.graph import Expr, Signal, walk
from simrun.solver.loop import Group
from simrun.solver.program import Program

_VALUES_AT_A_TIME = 20_000_000
# Slopes are also taken this far to each side, as shares of a variable or of 1. Only a corner shows alike at both.
_NEAR, _FAR = 1e-9, 1e-6
_CORNER = 0.01  # as a share of the slope


class Slopes(NamedTuple):
    matrix: np.ndarray  # [entry of a signal, entry of a variable]
    corners: np.ndarray  # true where the slope differs from one side to the other


class OperatingPoint:
    def __init__(self, traced: Traced, tick: int, progress: Callable[[float, str], None]) -> None:
        until_then = replace(traced, runs=[replace(traced.runs[0], last_tick=max(tick - 1, 0))])
        group = Group(Program(until_then, "native" if tick > 1 else "numpy", scopes=False, steps=tick), [0])
        self.tick, self.step, self._memory = tick, group.program.step, group.memory
        self.warnings = list(traced.runs[0].warnings)
        if tick:
            [outcome] = group.run(lambda group: progress(group.tick / tick, ""))
            if outcome.status != "done":
                error = SimrunError if outcome.status == "failed" else InputError
                raise error(f"the run did not reach the time to linearise at: {outcome.message}")
            self.warnings = outcome.warnings
        for stream in self._memory.streams:
            stream.fill(tick, 1)

    def _leaves(self, changed: Mapping[Expr, Any]) -> Callable[[Expr], Any]:
        def leaf(node: Expr) -> Any:
            if node in changed:
                return changed[node]
            return np.zeros((node.width, 1)) if node.op == "nudge" else self._memory.leaf(node, self.tick, 0)

        return leaf

    def values(self, signals: Sequence[Signal], changed: Mapping[Expr, Any] = {}) -> list[np.ndarray]:
        """[cell, column], with other values for some leaves."""
        return [np.atleast_2d(x) for x in evaluate(signals, self._leaves(changed), self._memory.entries)]

    def slopes(
        self, signals: Sequence[tuple[Signal, int]], variables: Sequence[Expr], changed: Mapping[Expr, Any] = {}
    ) -> Slopes:
        """The exact Jacobian of signals, each with its width. One derivative graph is evaluated for every column."""
        seeds = {variable: Expr("seed", width=variable.width) for variable in variables}
        changes = tangents([signal for signal, _ in signals], seeds)
        ends = np.cumsum([variable.width for variable in variables])
        columns = max(1, _VALUES_AT_A_TIME // (1 + sum(node.width for node in walk(changes))))
        point = dict(zip(variables, self.values(variables, changed)))
        # Unequal, so that a difference of two variables moves too.
        sideways = np.split(np.random.default_rng(0).uniform(0.5, 1.5, (ends[-1], 1)), ends[:-1])
        sizes = self.values([x.detail.symbol if hasattr(x.detail, "symbol") else x for x in variables])

        def matrix(shift: float) -> np.ndarray:
            moved = {
                x: point[x] + shift * way * np.maximum(abs(size), 1) for x, way, size in zip(point, sideways, sizes)
            }
            parts = []
            for first in range(0, ends[-1], columns):
                unit = np.eye(ends[-1], min(columns, ends[-1] - first), -first)
                found = self.values(
                    changes, {**changed, **moved, **dict(zip(seeds.values(), np.split(unit, ends[:-1])))}
                )
                parts.append(np.vstack([np.broadcast_to(x, (n, unit.shape[1])) for x, (_, n) in zip(found, signals)]))
            return np.hstack(parts)

        with np.errstate(all="ignore"):
            at, left, right, far_left, far_right = map(matrix, (0, -_NEAR, _NEAR, -_FAR, _FAR))

            def is_jump(near: np.ndarray, far: np.ndarray) -> np.ndarray:
                return (abs(near) > _CORNER * np.maximum(abs(left), abs(right))) & (abs(near) > abs(far) / 2)

            corners, around = is_jump(right - left, far_right - far_left), (left + right) / 2
            # The rules give sign(x) f(|x|) a slope of 0 at exactly 0, though it may be smooth there.
            is_lone = ~corners & (is_jump(around - at, (far_left + far_right) / 2 - at) | np.isnan(at))
        return Slopes(np.where(is_lone, around, at), corners)
