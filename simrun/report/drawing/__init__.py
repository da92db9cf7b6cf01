"""Drawings of a diagram. Graphviz cannot join right-angled wires to ports, so the blocks are laid out here.

A `sketch` says what is shown. `tags` splits it into parts, `grid` orders each, `routing` places it and draws its
wires, and `sheet` sets the parts in rows. The result is `shapes`, which `svg` and `png` write.
"""

from collections.abc import Iterable

from simrun.common import limits
from simrun.common.errors import InputError, did_you_mean
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.drawing.chart_shapes import chart_shapes
from simrun.report.drawing.shapes import Shape
from simrun.report.drawing.sheet import framed, in_rows, shapes_of
from simrun.report.drawing.sketch import Sketch, flat_sketch, sketch, subsystem_title
from simrun.report.drawing.state_charts import ChartSketch, chart_paths, chart_sketch
from simrun.report.drawing.svg import svg
from simrun.report.drawing.text_formats import dot, mermaid

FORMATS = {".svg": "svg", ".png": "png", ".dot": "dot", ".gv": "dot", ".mmd": "mermaid", ".mermaid": "mermaid"}


def picture(diagram: FlatDiagram, levels: list[str], charts: list[ChartSketch], most: int) -> list[Shape]:
    """`levels` are the paths of subsystems, and "" for the diagram itself."""
    sketches = {path: sketch(diagram, path) for path in levels}
    wires = sum(len(level.wires) for level in sketches.values()) + sum(len(chart.arrows) for chart in charts)
    boxes = sum(len(level.boxes) for level in sketches.values()) + sum(len(chart.states) for chart in charts)
    if max(wires, boxes) > most:
        raise InputError(f"the drawing is over the limit of {most} blocks or wires; use subsystems, or the format dot")
    top = [shapes_of(sketches.pop(""))] if "" in sketches else []
    inner = [framed(subsystem_title(diagram.subsystems[path], path), shapes_of(x)) for path, x in sketches.items()]
    return in_rows([top, inner, [framed(chart.path, chart_shapes(chart)) for chart in charts]])


def _chosen(diagram: FlatDiagram, opened: bool, block: str | None) -> tuple[list[str], list[ChartSketch]]:
    if block is not None and block not in diagram.subsystems:
        return [], [chart_sketch(diagram, block)]

    def inside(paths: Iterable[str]) -> list[str]:
        return [path for path in paths if opened and (not block or path.startswith(f"{block}/"))]

    charts = [chart_sketch(diagram, path) for path in inside(chart_paths(diagram))]
    return [block or "", *inside(diagram.subsystems)], charts


def drawn(diagram: FlatDiagram, format: str, opened: bool, block: str | None) -> bytes:
    if format not in FORMATS.values():
        raise InputError(f"unknown format '{format}'{did_you_mean(format, dict.fromkeys(FORMATS.values()))}")
    levels, charts = _chosen(diagram, opened, block)
    if format in ("dot", "mermaid"):
        is_flat = opened and block is None
        blocks = flat_sketch(diagram) if is_flat else sketch(diagram, levels[0]) if levels else Sketch({}, [])
        return (dot if format == "dot" else mermaid)(blocks, charts).encode()
    shapes = picture(diagram, levels, charts, limits.DRAWN_WIRES)
    if format == "svg":
        return svg(shapes).encode()
    from simrun.report.drawing.png import png

    return png(shapes)
