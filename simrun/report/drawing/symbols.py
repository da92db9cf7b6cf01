"""What each block looks like, with the tags at its ports. A symbol's origin is the centre of its body."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from simrun.report.drawing import shapes as draw
from simrun.report.drawing.shapes import FAINT, INK, Label, Line, Point, Polygon, Rectangle, Shape, Subject
from simrun.report.drawing.sketch import INPUT, OUTPUT, Box, Wire
from simrun.report.text import shortened

DOT_RADIUS = 2.6
_MOST_ROUND_A_SUM = 5
_LONGEST_NAME = 80  # that a block may have. Names that were cut could look the same.
_PORT_PITCH, _BRANCH_RISE, _LINE_HEIGHT = 20, 17, 13
_SUM_RADIUS, _SUM_LEAD = 17, 18
_TAG_LEAD, _TAG_HALF_HEIGHT, _TAG_POINT = 16, 8, 6
_TAG_FILL, _TAG_EDGE = "#fffbe8", "#a39659"
_SIGNS = {"-": "\u2212", "*": "\u00d7", "/": "\u00f7"}
_GRAPHS: dict[str, Sequence[Point]] = {
    "saturation": [(-15, 9), (-7, 9), (7, -9), (15, -9)],
    "dead_zone": [(-15, 10), (-6, 0), (6, 0), (15, -10)],
}


class Ports(NamedTuple):
    """In their order from the top. `main` is the input of a sum that enters from the left."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    main: str
    tagged_inputs: Mapping[str, Wire]
    tagged_outputs: Mapping[str, Wire]
    wired_outputs: Mapping[str, Wire]
    faces_left: bool


@dataclass
class Symbol:
    """A wire comes level with the first point of an input's lead, and follows the rest to the body."""

    shapes: list[Shape] = field(default_factory=list)
    inputs: dict[str, list[Point]] = field(default_factory=dict)
    outputs: dict[str, Point] = field(default_factory=dict)

    def mirrored(self) -> "Symbol":
        inputs = {port: [(-x, y) for x, y in lead] for port, lead in self.inputs.items()}
        outputs = {port: (-x, y) for port, (x, y) in self.outputs.items()}
        return Symbol(list(map(draw.mirrored, self.shapes)), inputs, outputs)


def subject_of(wire: Wire) -> Subject:
    return Subject("signal", str(wire.signal))


def wire_shapes(wire: Wire, points: Sequence[Point], has_arrow: bool) -> list[Shape]:
    subject, width = subject_of(wire), 2.8 if wire.width > 1 else 1.3
    if not has_arrow:
        return [Line(points, subject, width)]
    head = draw.arrowhead(points[-2], points[-1], subject)
    (x1, y1), (x2, y2) = head.points[1:]
    return [Line([*points[:-1], ((x1 + x2) / 2, (y1 + y2) / 2)], subject, width), head]


def _name(box: Box, x: float, y: float) -> Label:
    return Label([(x, y)], text=shortened(box.name, _LONGEST_NAME), size=12, is_bold=True)


def _levels(ports: Sequence[str], raised: Sequence[str] = ()) -> tuple[dict[str, float], float]:
    """Each port's height about the middle, and the height of all. A `raised` one has a tag above its wire."""
    levels: dict[str, float] = {}
    level = 0
    for index, port in enumerate(ports):
        level += (_PORT_PITCH + _BRANCH_RISE * (port in raised)) * bool(index)
        levels[port] = level
    return {port: y - level // 2 for port, y in levels.items()}, level + _PORT_PITCH + 4


def _framed(box: Box, ports: Ports, content: list[Shape]) -> Symbol:
    """A rectangle round the content, with the names of the ports along its sides."""
    raised = [port for port in ports.tagged_outputs if port in ports.wired_outputs]
    (ins, in_height), (outs, out_height) = _levels(ports.inputs), _levels(ports.outputs, raised)

    def names(levels: dict[str, float], texts: Mapping[str, str]) -> list[Label]:
        return [
            Label([(0, y)], text=_SIGNS.get(text, text), size=13 if text in "+-*/" else 10, anchor="start")
            for port, y in levels.items()
            if (text := shortened(texts[port], _LONGEST_NAME))
        ]

    left, right = names(ins, box.inputs), names(outs, box.outputs)
    left_room, right_room = (max((label.width + 4 for label in side), default=0) for side in (left, right))
    inner = draw.bounds(content)
    x, y = max(inner.width + left_room + right_room + 14, 38) / 2, max(inner.height + 10, in_height, out_height, 38) / 2
    frame = Rectangle([(-x, -y), (x, y)], fill=box.fill)
    shadow = draw.moved([frame], 3, 3) * (box.kind == "subsystem")
    shapes = [*shadow, frame, *draw.moved(content, (left_room - right_room) / 2, -(inner.top + inner.bottom) / 2)]
    shapes += draw.moved(left, 4 - x, 0) + draw.moved(map(draw.mirrored, right), x - 4, 0)
    return Symbol(shapes, {port: [(-x, y)] for port, y in ins.items()}, {port: (x, y) for port, y in outs.items()})


def _described(box: Box, ports: Ports) -> Symbol:
    lines = enumerate([box.kind] * (box.kind not in (box.name, "expression")) + box.details)
    words = (Label([(0, 15 + _LINE_HEIGHT * n)], text=text, size=10, colour=FAINT) for n, text in lines)
    return _framed(box, ports, [_name(box, 0, 0), *words])


def _named_below(box: Box, symbol: Symbol, details: Sequence[str] = ()) -> Symbol:
    y = draw.bounds(symbol.shapes).bottom + 10
    symbol.shapes.append(_name(box, 0, y))
    for n, text in enumerate(details, 1):
        symbol.shapes.append(Label([(0, y + _LINE_HEIGHT * n)], text=text, size=10, colour=FAINT))
    return symbol


def _fraction(above: str, below: str) -> list[Shape]:
    labels = [Label([(0, y)], text=text, size=13) for y, text in ((-10, above), (10, below))]
    half = max(label.width for label in labels) / 2 + 2
    return [*labels, Line([(-half, 0), (half, 0)], width=1.0)]


def _triangle(box: Box, ports: Ports) -> Symbol:
    label = Label([(0, 0)], text=box.details[0], size=11, anchor="start")
    x = max(42, 1.5 * label.width + 14) / 2
    shapes = [Polygon([(-x, -21), (x, 0), (-x, 21)], fill=box.fill), *draw.moved([label], 4 - x, 0)]
    return Symbol(shapes, {port: [(-x, 0)] for port in ports.inputs}, dict.fromkeys(ports.outputs, (x, 0)))


def _round_sum(box: Box, ports: Ports) -> Symbol:
    """One input enters from the left, and up to two from above and two from below."""
    left = min(max(ports.inputs.index(ports.main), len(ports.inputs) - 3), 2)
    above, below = ports.inputs[:left][::-1], ports.inputs[left + 1 :]
    r = _SUM_RADIUS + 4 * (max(len(above), len(below)) > 1)
    name = replace(_name(box, 8 * max(len(above), 1), -r - 8), anchor="start", size=10)
    symbol = Symbol([draw.circle((0, 0), r, box.fill), name], outputs=dict.fromkeys(ports.outputs, (r, 0)))
    symbol.inputs[ports.inputs[left]] = [(-r, 0)]
    for side, group in ((-1, above), (1, below)):
        for n, (port, x) in enumerate(zip(group, (-7.0, 7.0) if len(group) > 1 else (0.0,))):
            symbol.inputs[port] = [(x, side * (r + _SUM_LEAD + _PORT_PITCH * n)), (x, side * math.sqrt(r * r - x * x))]
    for port, lead in symbol.inputs.items():
        x, y = lead[-1]
        sign, inwards = box.inputs[port], 1 - 7.5 / r
        symbol.shapes.append(
            Label([(x * inwards * (1 + 0.5 * bool(y)), y * inwards)], text=_SIGNS.get(sign, sign), size=12)
        )
    return symbol


def _terminal(box: Box, ports: Ports) -> Symbol:
    name = _name(box, 0, 0)
    x = name.width / 2 + 10
    shapes = [Rectangle([(-x, -11), (x, 11)], fill=box.fill, radius=10), name]
    return Symbol(shapes, {port: [(-x, 0)] for port in ports.inputs}, dict.fromkeys(ports.outputs, (x, 0)))


def _body(box: Box, ports: Ports) -> Symbol:
    if box.kind in (INPUT, OUTPUT):
        return _terminal(box, ports)
    if box.kind == "sum" and len(ports.inputs) <= _MOST_ROUND_A_SUM:
        return _round_sum(box, ports)
    if box.kind == "gain":
        return _named_below(box, _triangle(box, ports))
    if box.fraction:
        content = _fraction(*box.fraction)
    elif box.kind in _GRAPHS:
        content = [draw.mirrored(Line(_GRAPHS[box.kind])) if ports.faces_left else Line(_GRAPHS[box.kind])]
    elif box.kind in ("sum", "product"):
        content = [Label([(0, 0)], text="\u03a3" if box.kind == "sum" else "\u03a0", size=17)]
    else:
        return _described(box, ports)
    return _named_below(box, _framed(box, ports, content), box.details)


def _tag(wire: Wire, x: float, y: float, side: int) -> list[Shape]:
    """A flag that points along the signal. It lies to the right of x for side 1, and to the left for -1."""
    label = Label([(0, 0)], subject_of(wire), shortened(wire.name, 2 * _LONGEST_NAME), size=10, anchor="start")
    length, half = label.width + 7, _TAG_HALF_HEIGHT
    corners = [(0, -half), (length, -half), (length + _TAG_POINT, 0), (length, half), (0, half)]
    flag = [Polygon(corners, label.subject, _TAG_FILL, _TAG_EDGE), *draw.moved([label], 4, 0)]
    return draw.moved(flag, x if side > 0 else x - length - _TAG_POINT, y)


def _at_output(port: str, start: Point, clear: float, ports: Ports) -> Iterator[Shape]:
    """A vector's width, and the tag. `clear` is where the block and its name end."""
    (x, y), tagged = start, ports.tagged_outputs.get(port)
    wire = tagged or ports.wired_outputs[port]
    if wire.width > 1:
        count = Label([(x + 4, y - 8)], subject_of(wire), str(wire.width), size=9, anchor="start", colour=FAINT)
        x += count.width
        yield count
    if tagged and port in ports.wired_outputs:
        fork = max(x + 10, clear + 4)
        yield from wire_shapes(wire, [(fork, y), (fork, y - _BRANCH_RISE), (fork + 7, y - _BRANCH_RISE)], False)
        yield draw.circle((fork, y), DOT_RADIUS, INK, subject_of(wire))
        yield from _tag(wire, fork + 7, y - _BRANCH_RISE, 1)
    elif tagged:
        yield from wire_shapes(wire, [start, (x + _TAG_LEAD, y)], True)
        yield from _tag(wire, x + _TAG_LEAD, y, 1)


def symbol_of(box: Box, ports: Ports) -> Symbol:
    symbol = _body(box, ports)
    subject = Subject("block", box.path) if box.kind not in (INPUT, OUTPUT) else None
    symbol.shapes = [replace(shape, subject=subject) for shape in symbol.shapes]
    above = draw.bounds(shape for shape in symbol.shapes if min(y for _, y in shape.points) < 0)
    for port, wire in ports.tagged_inputs.items():
        x, y = (lead := symbol.inputs[port])[0]
        x = min(x, 0.0) - _TAG_LEAD
        symbol.shapes += wire_shapes(wire, [(x, y), *lead], True) + _tag(wire, x, y, -1)
    for port, start in symbol.outputs.items():
        symbol.shapes += _at_output(port, start, above.right, ports)
    return symbol.mirrored() if ports.faces_left else symbol
