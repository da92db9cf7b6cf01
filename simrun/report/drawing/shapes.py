"""The shapes that a picture is made of. Lengths are in pixels, and y grows downwards."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

Point = tuple[float, float]

INK, FAINT = "#2b2b2b", "#5f5f5f"
_ARROW_LENGTH, _ARROW_HALF_WIDTH = 8.0, 3.6
_MIRRORED: dict[str, Literal["start", "middle", "end"]] = {"start": "end", "middle": "middle", "end": "start"}
# In units of the font's size. They suit DejaVu Sans, which is the widest font that is likely to be used.
_NARROW, _BROAD = "iljItfr.,:;'|!()[]/ -", "mwMW%@=+<>^#"


class Subject(NamedTuple):
    """What a shape stands for, so that a page can tell what was clicked."""

    kind: Literal["block", "signal"]
    name: str


@dataclass(frozen=True)
class Shape:
    points: Sequence[Point]
    subject: Subject | None = None


@dataclass(frozen=True)
class Line(Shape):
    """With `is_curved`, the points are those of joined cubic Bezier curves."""

    width: float = 1.3
    is_curved: bool = False


@dataclass(frozen=True)
class Polygon(Shape):
    fill: str = INK
    edge: str = INK


@dataclass(frozen=True)
class Rectangle(Shape):
    """Its points are two opposite corners. A circle is a square whose `radius` is half its side."""

    fill: str = "#ffffff"
    edge: str = INK
    radius: float = 0.0


@dataclass(frozen=True)
class Label(Shape):
    """Its one point is on the middle of the text's height."""

    text: str = ""
    size: float = 11
    anchor: Literal["start", "middle", "end"] = "middle"
    colour: str = INK
    is_bold: bool = False

    @property
    def width(self) -> float:
        return text_width(self.text, self.size) * (1.13 if self.is_bold else 1)

    @property
    def on_baseline(self) -> Point:
        [(x, y)] = self.points
        return x, y + 0.35 * self.size


class Bounds(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top


def text_width(text: str, size: float) -> float:
    def of(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF":
            return 1.0
        return 0.36 if letter in _NARROW else 0.93 if letter in _BROAD else 0.72 if letter.isupper() else 0.62

    return size * sum(map(of, text))


def _corners(shape: Shape) -> Sequence[Point]:
    if not isinstance(shape, Label):
        return shape.points
    [(x, y)] = shape.points
    left = x - shape.width * {"start": 0, "middle": 0.5, "end": 1}[shape.anchor]
    return (left, y - 0.6 * shape.size), (left + shape.width, y + 0.6 * shape.size)


def bounds(shapes: Iterable[Shape]) -> Bounds:
    xs, ys = zip(*[point for shape in shapes for point in _corners(shape)] or [(0.0, 0.0)])
    return Bounds(min(xs), min(ys), max(xs), max(ys))


def moved(shapes: Iterable[Shape], x: float, y: float) -> list[Shape]:
    return [replace(shape, points=[(a + x, b + y) for a, b in shape.points]) for shape in shapes]


def mirrored(shape: Shape) -> Shape:
    turned = replace(shape, points=[(-x, y) for x, y in shape.points])
    return replace(turned, anchor=_MIRRORED[turned.anchor]) if isinstance(turned, Label) else turned


def circle(centre: Point, radius: float, fill: str, subject: Subject | None = None) -> Rectangle:
    x, y = centre
    return Rectangle([(x - radius, y - radius), (x + radius, y + radius)], subject, fill, radius=radius)


def arrowhead(before: Point, tip: Point, subject: Subject | None = None) -> Polygon:
    way = complex(*tip) - complex(*before)
    way /= abs(way) or 1
    corners = (complex(*tip) - way * complex(_ARROW_LENGTH, side * _ARROW_HALF_WIDTH) for side in (1, -1))
    return Polygon([tip, *((corner.real, corner.imag) for corner in corners)], subject, edge="none")
