"""Blocks in columns, and their order within each, by the layered method of Sugiyama et al. (1981).

Channel c lies to the left of column c. A wire turns only within a channel, and has a slot of its own in each column
that it passes. What runs back lies under all that runs forward, the shortest way back uppermost.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from statistics import fmean
from typing import NamedTuple

from simrun.diagrams.wiring import Port
from simrun.report.drawing.feedback import Return
from simrun.report.drawing.positions import Gap, Pull, positions
from simrun.report.drawing.sketch import Box, Wire

_SWEEPS = 6
_FORWARD_PULL = 12  # against 1 on the way back


@dataclass(eq=False)
class Slot:
    """A block, or with no `box` a wire that passes. `lane` is 0 on the way forward, and larger for longer ways back."""

    column: int
    box: Box | None = None
    lane: tuple[int, ...] = ()
    inputs: list[str] = field(default_factory=list)  # from the top
    outputs: list[str] = field(default_factory=list)
    row: int = 0


class Pin(NamedTuple):
    slot: Slot
    port: str = ""
    is_output: bool = False

    @property
    def channel(self) -> int:
        """Of a block's pin."""
        return self.slot.column + (self.is_output != bool(self.slot.lane))

    @property
    def level(self) -> float:
        ports = self.slot.outputs if self.is_output else self.slot.inputs
        return self.slot.row + ((ports.index(self.port) + 1) / (len(ports) + 1) if ports else 0.5)


class Link(NamedTuple):
    """The way of a signal across one channel."""

    source: Port
    channel: int
    start: Pin
    end: Pin

    @property
    def turns_round(self) -> bool:
        return self.start.slot.column == self.end.slot.column


def _columns(boxes: Sequence[Box], wires: Sequence[Wire], returns: Sequence[Return]) -> dict[str, int]:
    kinds = {box.path: box.kind for box in boxes}
    back = {pair for way in returns for pair in pairwise([way.start, *way.blocks, way.end])}
    forward = dict.fromkeys((wire.source.block, wire.target.block) for wire in wires)
    gaps = [Gap(*pair, 1) for pair in forward if pair not in back]
    readers = Counter(gap.first for gap in gaps)  # they share one wire
    pulls = [Pull(*gap, max(1, _FORWARD_PULL // readers[gap.first])) for gap in gaps]
    for way in returns:
        chain = [way.end, *reversed(way.blocks), way.start]
        # The place under a sum stays free, for the wire that rises into it.
        steps = [int(kinds[way.end] == "sum"), *[1] * (len(way.blocks) - 1), 0] if way.blocks else [0]
        own = [Gap(*pair, step) for pair, step in zip(pairwise(chain), steps) if pair[0] != pair[1]]
        gaps += own[:-1] if way.start == way.end else own
        pulls += [Pull(*gap, 1) for gap in own]
    found = positions(kinds, gaps, pulls)
    return {path: column - min(found.values()) for path, column in found.items()}


class Grid:
    def __init__(self, boxes: Sequence[Box], wires: Sequence[Wire], returns: Sequence[Return]) -> None:
        column_of = _columns(boxes, wires, returns)
        self.wires = wires
        self.slots = {x.path: Slot(column_of[x.path], x, (), list(x.inputs), list(x.outputs)) for x in boxes}
        self._lanes: dict[tuple[str, str], tuple[int, ...]] = {}
        for number, way in enumerate(returns):
            lane = column_of[way.start] - column_of[way.end], number
            self._lanes |= dict.fromkeys(pairwise([way.start, *way.blocks, way.end]), lane)
            for path in way.blocks:
                self.slots[path].lane = lane
        self.columns: list[list[Slot]] = [[] for _ in range(max(column_of.values()) + 1)]
        for slot in self.slots.values():
            self.columns[slot.column].append(slot)
        self.links: list[Link] = []

    def ends(self, wire: Wire) -> tuple[Pin, Pin]:
        source, target = self.slots[wire.source.block], self.slots[wire.target.block]
        return Pin(source, wire.source.name, True), Pin(target, wire.target.name)

    def span(self, wire: Wire) -> int:
        """The columns that it passes, negative on the way back."""
        start, end = self.ends(wire)
        return end.channel - start.channel

    def _links_from(self, wires: list[Wire]) -> Iterator[Link]:
        source, start = wires[0].source, self.ends(wires[0])[0]
        feeding = {start.channel: start}
        for wire in sorted(wires, key=lambda wire: -abs(self.span(wire))):
            end = self.ends(wire)[1]
            way = 1 if end.channel > start.channel else -1
            for channel in range(start.channel, end.channel, way):
                if channel + way not in feeding:
                    lane = self._lanes.get((source.block, wire.target.block), ())
                    passing = Pin(Slot(min(channel, channel + way), lane=lane))
                    self.columns[passing.slot.column].append(passing.slot)
                    feeding[channel + way] = passing
                    yield Link(source, channel, feeding[channel], passing)
            yield Link(source, end.channel, feeding[end.channel], end)

    def arrange(self) -> None:
        """Gives the wires their slots, and sorts each column by the mean level of what it is joined to."""
        by_source = defaultdict(list)
        for wire in self.wires:
            by_source[wire.source].append(wire)
        self.links = [link for wires in by_source.values() for link in self._links_from(wires)]
        joined: dict[Slot, list[tuple[Pin, Pin]]] = defaultdict(list)
        for link in self.links:
            joined[link.start.slot].append((link.start, link.end))
            joined[link.end.slot].append((link.end, link.start))
        for column in self.columns:
            _sort(column, {slot: row for row, slot in enumerate(column)})
        tried = []
        for sweep in range(_SWEEPS):
            side = 1 if sweep % 2 else -1
            for column in self.columns[::-side]:
                _sort(column, {slot: _mean_level(slot, joined[slot], side) for slot in column})
            for slot in self.slots.values():
                _sort_ports(slot, joined[slot])
            state = [(slot, slot.row, slot.inputs, slot.outputs) for column in self.columns for slot in column]
            tried.append((self._crossings(), state))
        for slot, slot.row, slot.inputs, slot.outputs in min(tried, key=lambda item: item[0])[1]:
            self.columns[slot.column][slot.row] = slot

    def _crossings(self) -> int:
        levels = defaultdict(list)
        for link in (link for link in self.links if not link.turns_round):
            pins = sorted((link.start, link.end), key=lambda pin: pin.slot.column)
            levels[link.channel].append([pin.level for pin in pins])
        return sum((a - c) * (b - d) < 0 for pairs in levels.values() for (a, b), (c, d) in combinations(pairs, 2))


def _sort(column: list[Slot], levels: dict[Slot, float]) -> None:
    column.sort(key=lambda slot: (slot.lane, levels[slot]))
    for row, slot in enumerate(column):
        slot.row = row


def _mean_level(slot: Slot, joined: list[tuple[Pin, Pin]], side: int) -> float:
    levels = [other.level for _, other in joined if other.slot.column == slot.column + side]
    has_feedback = any(other.slot.lane for _, other in joined)
    return fmean(levels or [slot.row + 0.5]) + 0.1 * has_feedback


def _sort_ports(slot: Slot, joined: list[tuple[Pin, Pin]]) -> None:
    """Ports that show their names may stand in any order: tags first, and last the ways back, nested."""

    def rank(pin: Pin) -> tuple[int, float]:
        others = [other for own, other in joined if own == pin]
        if back := [other.level for other in others if other.slot.lane and not slot.lane]:
            return 2, -fmean(back)
        return (1, fmean(other.level for other in others)) if others else (0, 0.0)

    if slot.box and not slot.box.has_ordered_inputs:
        slot.inputs = sorted(slot.inputs, key=lambda port: rank(Pin(slot, port)))
    slot.outputs = sorted(slot.outputs, key=lambda port: rank(Pin(slot, port, True)))
