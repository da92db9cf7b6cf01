"""A chart's states and transitions as shapes. Graphviz places them, and is given their sizes but none of their text."""

import threading
from collections.abc import Sequence

from simrun.common.errors import InputError, import_extra
from simrun.report.drawing import shapes as draw
from simrun.report.drawing.shapes import FAINT, INK, Label, Line, Point, Rectangle, Shape, Subject
from simrun.report.drawing.state_charts import ChartSketch
from simrun.report.text import shortened

_GRAPHVIZ = threading.Lock()  # it keeps its state in globals
_POINTS_IN_INCH, _LINE_HEIGHT = 72, 14


def _centred(lines: Sequence[str], is_state: bool) -> list[Shape]:
    labels = [
        Label([(0, _LINE_HEIGHT * n)], text=shortened(text, 44), size=10, colour=FAINT if is_state else INK)
        for n, text in enumerate(lines)
    ]
    if is_state:
        labels[0] = Label([(0, 0)], text=labels[0].text, size=12, is_bold=True)
    return draw.moved(labels, 0, -_LINE_HEIGHT * (len(lines) - 1) / 2)


def _state(lines: Sequence[str], subject: Subject) -> list[Shape]:
    box = draw.bounds(labels := _centred(lines, True))
    corners = [(box.left - 10, box.top - 7), (box.right + 10, box.bottom + 7)]
    return [Rectangle(corners, subject, "#fff6d6", radius=8), *labels]


def _point(text: str) -> Point:
    x, y = text.split(",")[-2:]
    return float(x), -float(y)


def chart_shapes(chart: ChartSketch) -> list[Shape]:
    pygraphviz = import_extra("pygraphviz", "draw", "a picture of a chart's states")
    subject = Subject("block", chart.path)
    nodes: list[list[Shape]] = [*(_state(lines, subject) for lines in chart.states), [draw.circle((0, 0), 4, INK)]]
    labels = [_centred(arrow.lines, False) for arrow in chart.arrows]
    lines = ["rankdir=LR; nodesep=0.3; ranksep=0.3", 'node [shape=box, fixedsize=true, label=""]; edge [arrowsize=0.7]']
    for n, box in enumerate(map(draw.bounds, nodes)):
        lines.append(f"{n} [width={box.width / _POINTS_IN_INCH:.3f}, height={box.height / _POINTS_IN_INCH:.3f}]")
    lines.append(f"{len(chart.states)} -> 0")
    for n, (arrow, box) in enumerate(zip(chart.arrows, map(draw.bounds, labels))):
        room = f'<table border="0"><tr><td width="{box.width:.0f}" height="{box.height:.0f}"></td></tr></table>'
        lines.append(f"{arrow.source} -> {arrow.target} [id={n}, label=<{room}>]")
    with _GRAPHVIZ:
        graph = pygraphviz.AGraph(string="digraph {\n" + "\n".join(lines) + "\n}")
        try:
            graph.layout(prog="dot")
        except (OSError, ValueError) as error:
            raise InputError(f"Graphviz could not lay the chart out: {error}; try the format mermaid") from error
        places = [_point(graph.get_node(n).attr["pos"]) for n in range(len(nodes))]
        edges = [dict(edge.attr) for edge in graph.edges()]
    shapes = [shape for node, place in zip(nodes, places) for shape in draw.moved(node, *place)]
    for edge in edges:
        tip, *curve = map(_point, edge["pos"].split())
        shapes += [Line(curve, is_curved=True), draw.arrowhead(curve[-1], tip)]
        shapes += draw.moved(labels[int(edge["id"])], *_point(edge["lp"])) if edge.get("id") else []
    return shapes
