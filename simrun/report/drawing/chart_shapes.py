"""A chart's states and transitions as shapes. Graphviz places them, and is given their sizes but none of their text.

A condition is a box that its arrow runs through. Graphviz's own edge labels only stand near their arrows: in a crowded
chart other arrows cross them, and a reader cannot tell whose they are. The chart runs downwards, to fit a page.
"""

import threading
from collections.abc import Iterator, Sequence
from functools import lru_cache

import networkx as nx

from simrun.common.errors import InputError, import_extra
from simrun.report.drawing import shapes as draw
from simrun.report.drawing.shapes import FAINT, INK, Label, Line, Point, Rectangle, Shape, Subject
from simrun.report.drawing.state_charts import ChartSketch

_GRAPHVIZ = threading.Lock()  # it keeps its state in globals
_POINTS_IN_INCH, _LINE_HEIGHT = 72, 14
_CONDITION_EDGE = "#c8c8c8"
_LAYOUT = "nodesep=0.2; ranksep=0.3; nslimit=5"  # with no limit, straightening a large tangle takes minutes


def _centred(lines: Sequence[str], is_state: bool) -> list[Shape]:
    labels = [
        Label([(0, _LINE_HEIGHT * n)], text=text, size=10, colour=FAINT if is_state else INK)
        for n, text in enumerate(lines)
    ]
    if is_state:
        labels[0] = Label([(0, 0)], text=labels[0].text, size=12, is_bold=True)
    return draw.moved(labels, 0, -_LINE_HEIGHT * (len(lines) - 1) / 2)


def _state(lines: Sequence[str], subject: Subject) -> list[Shape]:
    box = draw.bounds(labels := _centred(lines, True))
    corners = [(box.left - 10, box.top - 7), (box.right + 10, box.bottom + 7)]
    return [Rectangle(corners, subject, "#fff6d6", radius=8), *labels]


def _condition(lines: Sequence[str], subject: Subject) -> list[Shape]:
    box = draw.bounds(labels := _centred(lines, False))
    corners = [(box.left - 3, box.top - 3), (box.right + 3, box.bottom + 3)]
    return [Rectangle(corners, subject, edge=_CONDITION_EDGE, radius=2), *labels]


def _point(text: str) -> Point:
    x, y = text.split(",")[-2:]
    return float(x), -float(y)


def _depths(chart: ChartSketch) -> dict[int, int]:
    """An order of the states in which an arrow leads upwards only if it closes a cycle: reverse postorder."""
    graph: nx.DiGraph = nx.DiGraph()
    graph.add_nodes_from(range(len(chart.states)))
    graph.add_edges_from(arrow[:2] for arrow in chart.arrows)
    return {state: -place for place, state in enumerate(nx.dfs_postorder_nodes(graph))}


def _links(chart: ChartSketch) -> Iterator[str]:
    """In DOT. The nodes are the states, then the conditions, and then the dot that marks the start."""
    depth, first = _depths(chart), len(chart.states)
    yield f"{first + len(chart.arrows)} -> 0"
    for label, (source, target, _) in enumerate(chart.arrows, first):
        is_down = depth[target] > depth[source]
        start = f"{source} -> {label}" if is_down or source == target else f"{label} -> {source}"
        yield f"{start} [dir=none, weight=2]"  # the weight keeps a condition near the state that tests it
        yield f"{label} -> {target}" if is_down else f"{target} -> {label} [dir=back]"


def _line(position: str) -> list[Shape]:
    """Graphviz gives the tip of an arrowhead first, after `s` if it is at the curve's start, or else `e`."""
    points = list(map(_point, position.split()))
    if position[0] not in "se":
        return [Line(points, is_curved=True)]
    tip, *curve = points
    return [Line(curve, is_curved=True), draw.arrowhead(curve[0 if position[0] == "s" else -1], tip)]


@lru_cache(maxsize=16)  # the live page draws the same chart after each run
def _laid_out(dot: str) -> tuple[dict[int, Point], list[str]]:
    """The centre of each node, and the position of each edge."""
    import pygraphviz

    with _GRAPHVIZ:
        graph = pygraphviz.AGraph(string=dot)
        try:
            graph.layout(prog="dot")
        except (OSError, ValueError) as error:
            raise InputError(f"Graphviz could not lay the chart out: {error}; try the format mermaid") from error
        return {int(x): _point(x.attr["pos"]) for x in graph.nodes()}, [edge.attr["pos"] for edge in graph.edges()]


def chart_shapes(chart: ChartSketch) -> list[Shape]:
    import_extra("pygraphviz", "draw", "a picture of a chart's states")
    subject = Subject("block", chart.path)
    nodes = [_state(lines, subject) for lines in chart.states]
    nodes += [*(_condition(arrow.lines, subject) for arrow in chart.arrows), [draw.circle((0, 0), 4, INK)]]
    lines = [_LAYOUT, 'node [shape=box, fixedsize=true, label=""]; edge [arrowsize=0.7]']
    for n, box in enumerate(map(draw.bounds, nodes)):
        lines.append(f"{n} [width={box.width / _POINTS_IN_INCH:.3f}, height={box.height / _POINTS_IN_INCH:.3f}]")
    places, curves = _laid_out("digraph {\n" + "\n".join([*lines, *_links(chart)]) + "\n}")
    shapes = [shape for curve in curves for shape in _line(curve)]
    return shapes + [shape for n, node in enumerate(nodes) for shape in draw.moved(node, *places[n])]
