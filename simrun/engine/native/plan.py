"""What the native kernel computes where: once for all lanes, ahead of the steps, or in each step's segments."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from simrun.engine.layout import VECTOR, Layout
from simrun.engine.memory import is_shared
from simrun.engine.native.intervals import Intervals
from simrun.engine.schedule import Schedule, Segment, Target
from simrun.expr.graph import Expr, Signal, walk, width_of
from simrun.expr.iteration import with_bodies
from simrun.expr.operations import ELEMENTWISE, MATH_LIBRARY

_SHORTEST_AHEAD, _MOST_AHEAD = 6, 12
_LEAST_OPERATIONS_IN_PART = 20_000  # about 2 us, against 0.3 us to hand them to another thread


class Stage(NamedTuple):
    """Loops over the same cells that follow each other. Each of `parts` threads takes some of the cells."""

    segments: list[Segment]
    parts: int


def _stages(schedule: Schedule, threads: int) -> Iterator[Stage]:
    for width, group in groupby(schedule.segments, lambda segment: 1 if segment.stands_alone else segment.width):
        segments = list(group)
        operations = width * sum(len(segment.nodes) for segment in segments)
        if (parts := min(threads, width // VECTOR, operations // _LEAST_OPERATIONS_IN_PART)) > 1:
            yield Stage(segments, parts)


def _same_in_all_lanes(layout: Layout) -> set[Expr]:
    """The scalars that depend on time alone, and not on the run: one sine serves eight runs."""
    found = {node for node in layout.invariants if layout.lanes == 1 and node.width == 1}
    for node in layout.nodes:
        if node.op == "iterate" or node.op in ("search", "fetch") and node.detail.fixed is None:
            continue
        if node.args:
            same = all(not isinstance(arg, Expr) or arg in found for arg in node.args)
        else:
            same = node.op in ("tick", "due") or (node.op == "stream" and (layout.lanes == 1 or is_shared(node.detail)))
        if same and node.width == 1:
            found.add(node)
    return found


def _worth_computing_ahead(layout: Layout, shared: set[Expr]) -> list[Expr]:
    """Long formulas of time alone, such as a sine or noise. Before the steps, they can take eight ticks at a time."""
    depth = {node: 0 for node in shared if node in layout.slots or node.op in ("tick", "stream")}
    for node in layout.nodes:
        operands = [arg for arg in node.args if isinstance(arg, Expr)]
        if node in shared and node.op in ELEMENTWISE and all(arg in depth for arg in operands):
            depth[node] = max(depth[arg] for arg in operands) + (_SHORTEST_AHEAD if node.op in MATH_LIBRARY else 1)
    read = [*(arg for node in layout.nodes if node not in depth for arg in node.args), *layout.step.roots()]
    long = (node for node in read if isinstance(node, Expr) and depth.get(node, 0) >= _SHORTEST_AHEAD)
    return list(dict.fromkeys(long))[:_MOST_AHEAD]


class NativePlan:
    """It adds the kernel's working slots to the layout. `recorded` has a place for each signal of each record."""

    def __init__(self, layout: Layout, threads: int) -> None:
        step = layout.step
        self.shared = _same_in_all_lanes(layout)
        self.ahead = _worth_computing_ahead(layout, self.shared)
        stepwise = set(layout.nodes) - set(self.ahead)
        needed = walk(step.roots(), lambda node: node.args if node in stepwise else ())
        nodes = [node for node in needed if node.args and node in stepwise]

        self.recorded = [
            [Expr("recorded", width=width_of(x)) for x in record.signals.values()] for record in step.records
        ]
        writes: dict[Target, Signal] = {state.symbol: value for state, value in step.states.items()}
        writes.update(step.lines.items())
        for places, record in zip(self.recorded, step.records):
            writes.update(zip(places, record.signals.values()))
        self.schedule = Schedule(nodes, writes)
        self.stages = list(_stages(self.schedule, threads))
        iterations = dict.fromkeys(node.detail for node in with_bodies(nodes) if node.op == "iterate")
        self.bodies = {body: Schedule(body.nodes, dict(zip(body.carried, body.following))) for body in iterations}
        self.schedules = [self.schedule, *self.bodies.values()]
        stored = [*(schedule.kept for schedule in self.schedules), *self.recorded, *(x.leaves for x in iterations)]
        for node in (node for nodes in stored for node in nodes):
            layout.reserve(node, layout.padded(node.width))
        self.operands = {x for schedule in self.schedules for operands in schedule.operands.values() for x in operands}
        self.intervals = Intervals(
            [*nodes, *(node for body in iterations for node in body.nodes)],
            [*writes.values(), *(x for body in iterations for x in body.following)],
            set(layout.invariants),
            lambda node: (node.width, node in self.shared),
        )
        for node in self.intervals.stored:
            layout.reserve(("kept", id(node)), layout.padded(node.width))
        for guard, (node, *_) in self.intervals.renewed.items():
            for bound in ("lower", "upper"):
                layout.reserve(guard.key(bound), layout.padded(node.width))
