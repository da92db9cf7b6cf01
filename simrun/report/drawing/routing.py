"""From an arranged grid to shapes: the height of each slot, and a vertical track for each signal that turns."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, combinations, pairwise
from math import ceil

import networkx as nx

from simrun.diagrams.wiring import Port
from simrun.report.drawing import shapes as draw
from simrun.report.drawing.feedback import PLANTS, block_graph, loops_of
from simrun.report.drawing.grid import Grid, Link, Pin, Slot
from simrun.report.drawing.positions import Gap, Pull, positions
from simrun.report.drawing.shapes import INK, Bounds, Point, Shape
from simrun.report.drawing.sketch import Wire
from simrun.report.drawing.symbols import DOT_RADIUS, Ports, Symbol, subject_of, symbol_of, wire_shapes

CHANNEL_WIDTH = 26
# Two signals that share a stretch of line would read as one, which is far worse than any crossing.
OVERLAP = 1000
_TRACK_PITCH, _CLEARANCE, _SMALL_STEP = 12, 5, 14
_BETWEEN_BLOCKS, _BETWEEN_WIRES = 20, 15
_MAIN_PATH, _PASSING, _OTHER, _TURNING = 40, 12, 3, 1  # how much it matters that a link is straight


@dataclass(eq=False)
class Track:
    """One signal in one channel, with the heights at which it leaves to the left and to the right."""

    source: Port
    links: list[Link] = field(default_factory=list)
    left: set[float] = field(default_factory=set)
    right: set[float] = field(default_factory=set)
    number: int = 0

    @property
    def top(self) -> float:
        return min(self.left | self.right)

    @property
    def bottom(self) -> float:
        return max(self.left | self.right)


def _crossings(first: Track, second: Track) -> int:
    """If `first` runs to the left of `second`."""
    crossed = sum(second.top < y < second.bottom for y in first.right)
    crossed += sum(first.top < y < first.bottom for y in second.left)
    return crossed + OVERLAP * any(abs(a - b) < _CLEARANCE for a in first.right for b in second.left)


def _numbered(tracks: Sequence[Track]) -> list[Track]:
    """From left to right, each put where it crosses least. Those that keep clear of each other share a number."""
    order: list[Track] = []
    for track in [*tracks, *tracks]:
        order = [other for other in order if other is not track]
        changes = (_crossings(other, track) - _crossings(track, other) for other in order)
        costs = list(accumulate(changes, initial=0))
        order.insert(costs.index(min(costs)), track)
    turning = [track for track in order if track.top < track.bottom]
    for index, track in enumerate(turning):
        near = (
            x for x in turning[:index] if x.top - _TRACK_PITCH < track.bottom and track.top < x.bottom + _TRACK_PITCH
        )
        track.number = 1 + max((other.number for other in near), default=0)
    return order


def symbols_in(grid: Grid, tagged: Sequence[Wire]) -> dict[Slot, Symbol]:
    def symbol(path: str, slot: Slot) -> Symbol:
        assert slot.box
        inputs = {wire.target.name: wire for wire in tagged if wire.target.block == path}
        forward = [wire for wire in grid.wires if wire.target.block == path and _runs_forward(grid, wire)]
        main = max(forward, key=lambda wire: depths[wire.source.block]).target.name if forward else ""
        ports = Ports(
            slot.inputs,
            slot.outputs,
            main or next(iter(slot.inputs), ""),
            inputs,
            {wire.source.name: wire for wire in tagged if wire.source.block == path},
            {wire.source.name: wire for wire in grid.wires if wire.source.block == path},
            faces_left=bool(slot.lane),
        )
        return symbol_of(slot.box, ports)

    levels = nx.topological_generations(_forward_graph(grid))
    depths = {path: depth for depth, paths in enumerate(levels) for path in paths}
    return {slot: symbol(path, slot) for path, slot in grid.slots.items()}


def _runs_forward(grid: Grid, wire: Wire) -> bool:
    return grid.span(wire) >= 0 and not any(pin.slot.lane for pin in grid.ends(wire))


def _forward_graph(grid: Grid) -> nx.DiGraph:
    """Its longest path is the main one. A loop's plant counts for several blocks, so that the path passes there."""
    graph: nx.DiGraph = nx.DiGraph()
    in_loops = set().union(*loops_of(block_graph(grid.wires)))
    plants = {path for path in in_loops if (box := grid.slots[path].box) and box.kind in PLANTS}
    for wire in (wire for wire in grid.wires if _runs_forward(grid, wire)):
        graph.add_edge(wire.source.block, wire.target.block, weight=4 if wire.target.block in plants else 1)
    return graph


class Routing:
    """`crossings` counts, for each signal, how often it meets another."""

    def __init__(self, grid: Grid, symbols: Mapping[Slot, Symbol]) -> None:
        self._grid, self._symbols = grid, symbols
        self._extents = defaultdict(lambda: Bounds(0, 0, 0, 0), {slot: _extent(x) for slot, x in symbols.items()})
        self._y = self._heights()
        self._stretched: dict[Pin, float] = {}
        self._risers = {link.start: link for link in grid.links if self._rises_into_sum(link)}  # by their feet
        self._channels = self._tracks()
        self.crossings: Counter[Port] = Counter()
        for first, second in (pair for tracks in self._channels for pair in combinations(tracks, 2)):
            self.crossings.update(dict.fromkeys((first.source, second.source), _crossings(first, second)))

    def _lead(self, pin: Pin) -> list[Point]:
        if not (symbol := self._symbols.get(pin.slot)):
            return [(0, 0)]
        return [symbol.outputs[pin.port]] if pin.is_output else symbol.inputs[pin.port]

    def _height(self, pin: Pin) -> float:
        return self._stretched.get(pin, self._y[pin.slot] + self._lead(pin)[0][1])

    def _heights(self) -> dict[Slot, int]:
        def gap(upper: Slot, lower: Slot) -> Gap[Slot]:
            room = _BETWEEN_BLOCKS if upper.box and lower.box else _BETWEEN_WIRES
            return Gap(upper, lower, ceil(self._extents[upper].bottom - self._extents[lower].top) + room)

        def pull(link: Link) -> Pull[Slot]:
            start, end = link.start.slot, link.end.slot
            if link.turns_round or len(self._lead(link.end)) > 1:
                weight = _TURNING
            elif start.box and end.box and (start.box.path, end.box.path) in main:
                weight = _MAIN_PATH
            else:
                weight = _PASSING if start.lane or not (start.box or end.box) else _OTHER + (not start.box)
            return Pull(start, end, round(self._lead(link.start)[0][1] - self._lead(link.end)[0][1]), weight)

        main = set(pairwise(nx.dag_longest_path(_forward_graph(self._grid))))
        gaps = [gap(*pair) for column in self._grid.columns for pair in pairwise(column)]
        slots, pulls = [slot for column in self._grid.columns for slot in column], list(map(pull, self._grid.links))
        y = positions(slots, gaps, pulls)
        # A small step in a wire looks like a mistake. So a second pass pulls harder on the wires that have one.
        if small := {x for x in pulls if 0 < abs(y[x.second] - y[x.first] - x.distance) < _SMALL_STEP}:
            return positions(slots, gaps, [x._replace(weight=3 * x.weight) if x in small else x for x in pulls])
        return y

    def _rises_into_sum(self, link: Link) -> bool:
        """Whether it passes right under a sum, so that it can turn up into it there."""
        lead, slot, passing = self._lead(link.end), link.end.slot, link.start.slot
        if len(lead) == 1 or lead[0][1] < 0 or passing.box or not link.turns_round or passing.row < slot.row:
            return False
        return not any(between.box for between in self._grid.columns[slot.column][slot.row + 1 : passing.row])

    def _stretch_lead(self, link: Link) -> None:
        """A wire from far above or below a sum needs only one corner, if nothing is in its way."""
        slot, offset, y = link.end.slot, self._lead(link.end)[0][1], self._height(link.start)
        side, column = (1 if offset > 0 else -1), self._grid.columns[slot.column]
        if 0 <= slot.row + side < len(column):
            beside = column[slot.row + side]
            edge = self._y[beside] + (self._extents[beside].top if side > 0 else self._extents[beside].bottom)
            if beside.box and beside.box.kind == "sum":  # its own lead may stretch this way
                edge = (edge + self._height(link.end)) / 2
            if side * (edge - y) < _BETWEEN_WIRES:
                return
        is_outermost = all(side * lead[0][1] <= side * offset for lead in self._symbols[slot].inputs.values())
        if side * (y - self._height(link.end)) > 0 and is_outermost and not link.turns_round:
            self._stretched[link.end] = y

    def _tracks(self) -> list[list[Track]]:
        channels: list[dict[Port, Track]] = [{} for _ in range(len(self._grid.columns) + 1)]
        for link in (link for link in self._grid.links if self._risers.get(link.start) != link):
            if len(self._lead(link.end)) > 1:
                self._stretch_lead(link)
            track = channels[link.channel].setdefault(link.source, Track(link.source))
            track.links.append(link)
            for pin in (link.start, link.end):
                (track.left if pin.slot.column < link.channel else track.right).add(self._height(pin))
        return [_numbered(list(tracks.values())) for tracks in channels]

    def shapes(self) -> list[Shape]:
        starts, centres, x = [], [], 0.0
        for tracks, column in zip(self._channels, [*self._grid.columns, []]):
            starts.append(x)
            x += CHANNEL_WIDTH + _TRACK_PITCH * max((track.number for track in tracks), default=0)
            centres.append(x - min((self._extents[slot].left for slot in column), default=0))
            x = centres[-1] + max((self._extents[slot].right for slot in column), default=0)
        wires = {wire.source: wire for wire in self._grid.wires}
        found = [
            shape
            for start, tracks in zip(starts, self._channels)
            for track in tracks
            for shape in self._track_shapes(track, wires[track.source], start + _TRACK_PITCH * track.number, centres)
        ]
        for link in self._risers.values():
            foot, wire = self._points(link.start, centres)[0], wires[link.source]
            found += wire_shapes(wire, [foot, self._points(link.end, centres)[-1]], True)
            if sum(other.start == link.start for other in self._grid.links) > 1:
                found.append(draw.circle(foot, DOT_RADIUS, INK, subject_of(wire)))
        found.sort(key=lambda shape: str(shape.subject))
        for slot, symbol in self._symbols.items():
            found += draw.moved(symbol.shapes, centres[slot.column], self._y[slot])
        return found

    def _points(self, pin: Pin, centres: Sequence[float]) -> list[Point]:
        (x, _), *rest = ((centres[pin.slot.column] + x, self._y[pin.slot] + y) for x, y in self._lead(pin))
        x += self._lead(self._risers[pin].end)[0][0] if pin in self._risers else 0
        return [(x, self._height(pin)), *rest]

    def _track_shapes(self, track: Track, wire: Wire, x: float, centres: Sequence[float]) -> Iterator[Shape]:
        """No stretch is drawn twice, which would look thicker."""
        [start] = self._points(track.links[0].start, centres)
        if track.top < track.bottom:
            yield from wire_shapes(wire, [start, (x, start[1])], False)
            yield from wire_shapes(wire, [(x, track.top), (x, track.bottom)], False)
        for link in track.links:
            end = self._points(link.end, centres)
            yield from wire_shapes(
                wire, [(x, end[0][1]) if track.top < track.bottom else start, *end], bool(link.end.slot.box)
            )
        for y in sorted(track.left | track.right):
            if (y in track.left) + (y in track.right) + (y > track.top) + (y < track.bottom) > 2:
                yield draw.circle((x, y), DOT_RADIUS, INK, subject_of(wire))


def _extent(symbol: Symbol) -> Bounds:
    return draw.bounds([*symbol.shapes, *map(Shape, symbol.inputs.values())])
