"""Which wires become named tags. The blocks that stay joined by wires form a part, which is drawn in one piece."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import networkx as nx

from simrun.diagrams.wiring import Port
from simrun.report.drawing.feedback import Feedback, block_graph, loops_of
from simrun.report.drawing.grid import Grid, Slot
from simrun.report.drawing.routing import CHANNEL_WIDTH, OVERLAP, Routing, symbols_in
from simrun.report.drawing.shapes import Shape, bounds
from simrun.report.drawing.sketch import Sketch, Wire
from simrun.report.drawing.symbols import Symbol

_MANY_READERS = 4
_WIDEST = 1500  # a page shrinks a wider part until its text cannot be read
_WIRES_FOR_EACH_CROSSING, _FREE_CROSSINGS = 6, 3
_MOST_PASSES = 300  # of wires through columns. A part with more is a tangle, and slow to route.


class Part(NamedTuple):
    paths: list[str]
    shapes: list[Shape]


def _always_tagged(sketch: Sketch) -> set[Wire]:
    """Wires into scopes and scores, and those of a signal that goes to many blocks or into several loops."""
    loop_of = {path: number for number, loop in enumerate(loops_of(block_graph(sketch.wires))) for path in loop}
    tagged = {wire for wire in sketch.wires if sketch.boxes[wire.target.block].only_records}
    leaving = defaultdict(list)
    for wire in (wire for wire in sketch.wires if wire not in tagged):
        if loop_of.get(wire.source.block, -1) != loop_of.get(wire.target.block):
            leaving[wire.source].append(wire)
    for wires in leaving.values():
        readers = {wire.target.block for wire in wires}
        if len(readers) >= _MANY_READERS or len({loop_of[path] for path in readers if path in loop_of}) > 1:
            tagged.update(wires)
    return tagged


def _at_line_breaks(grid: Grid, symbols: Mapping[Slot, Symbol]) -> list[Wire]:
    """A part that is too wide is broken like a paragraph, where few signals cross."""
    widths = [
        max((bounds(symbols[slot].shapes).width for slot in column if slot.box), default=0) for column in grid.columns
    ]
    edges = list(accumulate((width + 1.5 * CHANNEL_WIDTH for width in widths), initial=0.0))

    def across(channel: int) -> list[Wire]:
        return [x for x in grid.wires if len({pin.slot.column < channel for pin in grid.ends(x)}) > 1]

    def cost(channel: int) -> float:
        return len({wire.source for wire in across(channel)}) + 4 * abs(edges[channel] - even) / _WIDEST

    broken, start = [], 0
    while (rest := edges[-1] - edges[start]) > _WIDEST and start < len(widths) - 1:
        even = edges[start] + rest / (rest // _WIDEST + 1)
        fitting = [n for n in range(start + 1, len(widths)) if edges[n] - edges[start] <= _WIDEST]
        start = min(fitting or [start + 1], key=cost)
        broken += across(start)
    return broken


def _longest(grid: Grid) -> list[Wire]:
    by_length = sorted(grid.wires, key=lambda wire: abs(grid.span(wire)))
    passes = accumulate(abs(grid.span(wire)) for wire in by_length)
    return [wire for wire, total in zip(by_length, passes) if total > _MOST_PASSES]


def _most_crossed(grid: Grid, crossings: Counter[Port]) -> list[Wire]:
    count = crossings.total() // 2
    if count <= min(_FREE_CROSSINGS + len(grid.wires) // _WIRES_FOR_EACH_CROSSING, OVERLAP - 1):
        return []
    tagged = []
    for source, _ in crossings.most_common(1 + len(grid.wires) // 20):
        wires = [wire for wire in grid.wires if wire.source == source]
        tagged += [wire for wire in wires if grid.span(wire)] or wires
    return tagged


def _joined(paths: Sequence[str], wires: Sequence[Wire]) -> Iterator[tuple[list[str], list[Wire]]]:
    graph = block_graph(wires)
    graph.add_nodes_from(paths)
    for group in nx.weakly_connected_components(graph):
        yield [path for path in paths if path in group], [wire for wire in wires if wire.source.block in group]


def parts(sketch: Sketch) -> Iterator[Part]:
    """A part that comes out too wide or too tangled has more of its wires made tags, and is tried again."""
    feedback, tagged = Feedback(sketch), _always_tagged(sketch)
    waiting = list(_joined(list(sketch.boxes), [wire for wire in sketch.wires if wire not in tagged]))
    while waiting:
        paths, wires = waiting.pop()
        grid = Grid([sketch.boxes[path] for path in paths], wires, feedback.returns(wires))
        tags = [
            x for x in sketch.wires if x in tagged and (x.source.block in grid.slots or x.target.block in grid.slots)
        ]
        if not (more := _longest(grid)):
            grid.arrange()
            routing = Routing(grid, symbols := symbols_in(grid, tags))
            more = _most_crossed(grid, routing.crossings) or _at_line_breaks(grid, symbols)
        if more:
            tagged.update(more)
            waiting += _joined(paths, [wire for wire in wires if wire not in tagged])
        else:
            yield Part(paths, routing.shapes())
