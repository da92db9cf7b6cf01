"""Where to cut each loop, so that the rest reads from left to right, and which blocks lie on the way back."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from simrun.report.drawing.sketch import Sketch, Wire

_MEASURING = ("sensor", "gain", "low_pass", "unit_delay", "zoh", "transport_delay", "quantizer")
_CELLS = ("battery", "pack")
PLANTS = (*_CELLS, "transfer_function", "state_space", "integrator", "subsystem")


class Return(NamedTuple):
    """A way back from the block `start` to the block `end`, through `blocks`, which are drawn facing left."""

    start: str
    blocks: Sequence[str]
    end: str


def block_graph(wires: Collection[Wire]) -> nx.DiGraph:
    return nx.DiGraph([(wire.source.block, wire.target.block) for wire in wires])


def loops_of(graph: nx.DiGraph) -> list[set[str]]:
    return [loop for loop in nx.strongly_connected_components(graph) if len(loop) > 1]


def _deepest(depths: Iterable[Mapping[int, int]], step: int = 0) -> dict[int, int]:
    return {source: depth + step for source, depth in sorted(item for found in depths for item in found.items())}


class Feedback:
    def __init__(self, sketch: Sketch) -> None:
        self._boxes, self._whole = sketch.boxes, block_graph(sketch.wires)
        self._place_in_file = {path: index for index, path in enumerate(sketch.boxes)}

    @cached_property
    def _condensed(self) -> nx.DiGraph:
        return nx.condensation(self._whole)

    @cached_property
    def _depths(self) -> dict[int, dict[int, int]]:
        """For each node of that graph, its sources, and the most plants and sensors on a way from each."""
        found: dict[int, dict[int, int]] = {}
        for node in nx.topological_sort(self._condensed):
            kinds = {self._boxes[path].kind for path in self._condensed.nodes[node]["members"]}
            step = not kinds.isdisjoint((*PLANTS, "sensor"))
            found[node] = _deepest((found[before] for before in self._condensed.pred[node]), step) or {node: 0}
        return found

    def _entry(self, graph: nx.DiGraph, loop: set[str]) -> str | None:
        """A controller starts where it compares with its target. An observer starts where the plant's input enters,
        and compares with a measurement, which lies deeper behind the same source."""
        node_of = self._condensed.graph["mapping"]
        depths = {
            path: _deepest(self._depths[node_of[x]] for x in self._whole.pred[path] if node_of[x] != node_of[path])
            for path in loop
            if not set(self._whole.pred[path]) <= loop
        }

        def rank(path: str) -> tuple[bool, bool, bool, int]:
            compares = "-" in self._boxes[path].inputs.values()
            is_deeper = any(
                other.get(x, depth) < depth for x, depth in depths[path].items() for other in depths.values()
            )
            return set(graph.pred[path]) <= loop, compares and is_deeper, not compares, self._place_in_file[path]

        return min(depths, key=rank, default=None)

    def _plant_rank(self, path: str, loop: set[str]) -> tuple[bool, bool, bool]:
        kind = self._boxes[path].kind
        return kind in _CELLS, kind in PLANTS, not set(self._whole.succ[path]) <= loop

    def _cuts(self, graph: nx.DiGraph) -> Iterator[tuple[str, str, set[str]]]:
        graph = graph.copy()
        yield from ((path, path, {path}) for path, _ in nx.selfloop_edges(graph))
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        while loops := loops_of(graph):
            for loop in loops:
                if entry := self._entry(graph, loop):
                    cut = [(before, entry) for before in graph.pred[entry] if before in loop]
                else:
                    plant = max(loop, key=lambda path: (self._plant_rank(path, loop), self._place_in_file[path]))
                    cut = [(plant, after) for after in graph.succ[plant] if after in loop]
                graph.remove_edges_from(cut)
                yield from ((start, end, loop) for start, end in cut)

    def returns(self, wires: Collection[Wire]) -> list[Return]:
        """Those of the loops that these wires close."""
        graph, found = block_graph(wires), []
        cuts = list(self._cuts(graph))
        ends = {end for _, end, _ in cuts}
        for start, end, loop in cuts:
            best = max(self._plant_rank(path, loop) for path in loop)
            plants = {path for path in loop if self._plant_rank(path, loop) == best}
            blocks: list[str] = []
            while self._whole.in_degree(start) == graph.out_degree(start) == 1 and start not in ends | plants:
                box, [before] = self._boxes[start], graph.pred[start]
                is_output = self._plant_rank(start, loop)[-1] and not (box.kind in _MEASURING and all(best[1:]))
                if (
                    is_output
                    or box.kind in _CELLS
                    or (before == end and self._boxes[end].kind == "sum" and not best[-1])
                ):
                    break
                start, blocks = before, [start, *blocks]
            found.append(Return(start, blocks, end))
        return found

    def marked(self, wires: Collection[Wire]) -> set[Wire]:
        """The wires at which the loops are cut."""
        cut = {(start, end) for start, end, _ in self._cuts(block_graph(wires))}
        return {wire for wire in wires if (wire.source.block, wire.target.block) in cut}
