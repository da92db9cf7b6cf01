"""Shapes as SVG, with no script, link or identifier."""

import html
from collections.abc import Sequence
from itertools import groupby

from simrun.report.drawing.shapes import INK, Label, Line, Polygon, Rectangle, Shape, Subject, bounds
from simrun.report.text import printable

MARGIN = 12
_CLICKED_WIDTH = 12
_NAMESPACE = 'xmlns="http://www.w3.org/2000/svg"'


def _points(shape: Shape) -> list[str]:
    return [f"{x:.1f},{y:.1f}" for x, y in shape.points]


def _path(line: Line) -> str:
    first, *rest = _points(line)
    return f"M{first} {'C' if line.is_curved else 'L'}{' '.join(rest)}"


def _element(shape: Shape) -> str:
    if isinstance(shape, Polygon):
        return f'<polygon points="{" ".join(_points(shape))}" fill="{shape.fill}" stroke="{shape.edge}"/>'
    if isinstance(shape, Rectangle):
        box = bounds([shape])
        place = f'x="{box.left:.1f}" y="{box.top:.1f}" width="{box.width:.1f}" height="{box.height:.1f}"'
        return f'<rect {place} rx="{shape.radius}" fill="{shape.fill}" stroke="{shape.edge}"/>'
    assert isinstance(shape, Label)
    x, y = shape.on_baseline
    look = f'font-size="{shape.size}" text-anchor="{shape.anchor}" fill="{shape.colour}"'
    look += ' font-weight="bold"' * shape.is_bold
    return f'<text x="{x:.1f}" y="{y:.1f}" {look}>{html.escape(printable(shape.text))}</text>'


def _group(subject: Subject | None, shapes: list[Shape], in_page: bool) -> str:
    """Lines that are one path show no seam where they meet. In a page, a wire has a broad unseen twin to click."""
    lines = [shape for shape in shapes if isinstance(shape, Line)]
    outline = f'd="{" ".join(map(_path, lines))}" fill="none"'
    elements = "".join(_element(shape) for shape in shapes if not isinstance(shape, Line))
    elements += f'<path {outline} stroke="{INK}" stroke-width="{lines[0].width}"/>' if lines else ""
    if not (subject and in_page):
        return elements
    name = html.escape(printable(subject.name))
    is_wire = subject.kind == "signal" and lines
    twin = f'<path class="twin" {outline} stroke-width="{_CLICKED_WIDTH}"/>' if is_wire else ""
    return f'<g data-{subject.kind}="{name}"><title>{name}</title>{twin}{elements}</g>'


def svg(shapes: Sequence[Shape], in_page: bool = False) -> str:
    """In a page, each block and signal is a group that names it."""
    box = bounds(shapes)
    lines = [_group(subject, list(own), in_page) for subject, own in groupby(shapes, lambda shape: shape.subject)]
    left, top, width, height = box.left - MARGIN, box.top - MARGIN, box.width + 2 * MARGIN, box.height + 2 * MARGIN
    size = f'width="{width:.0f}" height="{height:.0f}"'
    return "\n".join(
        [
            f'<svg {"" if in_page else _NAMESPACE} {size} viewBox="{left:.0f} {top:.0f} {width:.0f} {height:.0f}" '
            'font-family="Helvetica,Arial,sans-serif" stroke-width="1.2" stroke-linecap="square">',
            f'<rect x="{left:.0f}" y="{top:.0f}" {size} fill="#ffffff"/>',
            *lines,
            "</svg>\n",
        ]
    )
