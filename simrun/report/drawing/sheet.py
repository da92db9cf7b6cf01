"""A whole picture: the parts of a sketch in rows, and under them the opened subsystems and charts."""

import math
from collections.abc import Sequence
from itertools import groupby

import networkx as nx

from simrun.report.drawing import shapes as draw
from simrun.report.drawing.feedback import block_graph
from simrun.report.drawing.shapes import Label, Rectangle, Shape
from simrun.report.drawing.sketch import Sketch
from simrun.report.drawing.tags import Part, parts
from simrun.report.text import shortened

_ROW_WIDTH = 1080
_BESIDE, _BELOW, _IN_FRAME = 36, 28, 14


def _width(pieces: Sequence[Sequence[Shape]]) -> float:
    return max(draw.bounds(piece).width for piece in pieces)


def _rows(pieces: Sequence[Sequence[Shape]], width: float) -> list[list[Sequence[Shape]]]:
    rows: list[list[Sequence[Shape]]] = []
    x = math.inf
    for piece in pieces:
        if x + _width([piece]) > width:
            rows, x = [*rows, []], 0
        rows[-1].append(piece)
        x += _width([piece]) + _BESIDE
    return rows


def in_rows(groups: Sequence[Sequence[Sequence[Shape]]]) -> list[Shape]:
    """Pieces are set like words, and each group starts a new row. Rows that are alike line up as a table."""
    width = max(_ROW_WIDTH, _width([piece for group in groups for piece in group]))
    shapes, top = [], 0.0
    for rows in (list(alike) for group in groups for _, alike in groupby(_rows(group, width), len)):
        columns = list(map(_width, zip(*rows)))
        for row in rows:
            boxes, x = list(map(draw.bounds, row)), 0.0
            height = max(box.height for box in boxes)
            for piece, box, column in zip(row, boxes, columns):
                shapes += draw.moved(piece, round(x - box.left), round(top + (height - box.height) / 2 - box.top))
                x += (column if sum(columns) <= width else box.width) + _BESIDE
            top += height + _BELOW
    return shapes


def _in_reading_order(sketch: Sketch, found: list[Part]) -> list[Part]:
    """As in the file, but a part follows those that it reads."""
    place = {path: index for index, path in enumerate(sketch.boxes)}
    part_of = {path: number for number, part in enumerate(found) for path in part.paths}
    graph: nx.DiGraph = nx.DiGraph([(part_of[a], part_of[b]) for a, b in block_graph(sketch.wires).edges])
    graph.add_nodes_from(range(len(found)))
    groups = nx.condensation(graph)
    members = {
        group: sorted((found[number] for number in numbers), key=lambda part: place[part.paths[0]])
        for group, numbers in groups.nodes(data="members")
    }
    order = nx.lexicographical_topological_sort(groups, key=lambda group: place[members[group][0].paths[0]])
    return [part for group in order for part in members[group]]


def shapes_of(sketch: Sketch) -> list[Shape]:
    found = _in_reading_order(sketch, list(parts(sketch)))
    recording = [part for part in found if sketch.boxes[part.paths[0]].only_records]
    return in_rows([[part.shapes for part in found if part not in recording], [part.shapes for part in recording]])


def framed(title: str, shapes: Sequence[Shape]) -> list[Shape]:
    box = draw.bounds(shapes)
    heading = Label([(box.left, box.top - 18)], text=shortened(title, 90), size=13, anchor="start", is_bold=True)
    box = draw.bounds([heading, *shapes])
    corners = [(box.left - _IN_FRAME, box.top - 8), (box.right + _IN_FRAME, box.bottom + _IN_FRAME)]
    return [Rectangle(corners, fill="#fbf9fd", edge="#b79fc6", radius=6), heading, *shapes]
