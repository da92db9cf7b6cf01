"""Shapes as PNG. It loads matplotlib, so import it only when that is wanted."""

from collections.abc import Sequence

from matplotlib import patches
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.text import Text

from simrun.report.drawing.shapes import INK, Label, Line, Polygon, Rectangle, Shape, bounds
from simrun.report.drawing.svg import MARGIN
from simrun.report.plots import figures

_POINTS_IN_INCH = 72
_DPI, _LONGEST_SIDE = 108, 8000


def _artist(shape: Shape) -> Artist:
    if isinstance(shape, Line):
        codes = [Path.MOVETO] + [Path.CURVE4 if shape.is_curved else Path.LINETO] * (len(shape.points) - 1)
        return patches.PathPatch(
            Path(shape.points, codes), fill=False, color=INK, lw=shape.width, capstyle="projecting"
        )
    if isinstance(shape, Polygon):
        return patches.Polygon(shape.points, facecolor=shape.fill, edgecolor=shape.edge, lw=1.2)
    if isinstance(shape, Rectangle):
        box, style = bounds([shape]), f"round,pad=0,rounding_size={shape.radius}"
        if max(box.width, box.height) < 2.001 * shape.radius:
            centre = box.left + shape.radius, box.top + shape.radius
            return patches.Circle(centre, shape.radius, fc=shape.fill, ec=shape.edge, lw=1.2)
        return patches.FancyBboxPatch(box[:2], box.width, box.height, style, fc=shape.fill, ec=shape.edge, lw=1.2)
    assert isinstance(shape, Label)
    side = {"start": "left", "middle": "center", "end": "right"}[shape.anchor]
    weight = "bold" if shape.is_bold else "normal"
    return Text(*shape.on_baseline, shape.text, size=shape.size, color=shape.colour, ha=side, weight=weight)


def png(shapes: Sequence[Shape]) -> bytes:
    box = bounds(shapes)
    inches = (box.width + 2 * MARGIN) / _POINTS_IN_INCH, (box.height + 2 * MARGIN) / _POINTS_IN_INCH
    with figures.styled():
        sheet = (figure := Figure(inches)).add_axes((0, 0, 1, 1))
        sheet.set(xlim=(box.left - MARGIN, box.right + MARGIN), ylim=(box.bottom + MARGIN, box.top - MARGIN))
        sheet.set_axis_off()
        for shape in shapes:
            sheet.add_artist(_artist(shape))
        return figures.png(figure, min(_DPI, _LONGEST_SIDE / max(inches)))
