"""What a drawing of a diagram shows, in no particular format or place: boxes and wires."""

import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from simrun.blocks.core.protocol import Inputs, inputs_of
from simrun.blocks.core.registry import FAMILIES, family
from simrun.blocks.general.arithmetic import Gain
from simrun.blocks.general.charts import Chart
from simrun.blocks.general.sinks import Scope, Score
from simrun.common.errors import InputError
from simrun.common.formulas import Formula, to_number
from simrun.common.parameters import values_of
from simrun.common.units import FRACTION, unit_of
from simrun.diagrams.diagram import FlatDiagram, Placed, Subsystem
from simrun.diagrams.flatten import ENABLE, SUBSYSTEM, Written
from simrun.diagrams.wiring import Port, signals_by_port
from simrun.report.drawing.fractions import fraction_of, number_text
from simrun.report.text import shortened

INPUT, OUTPUT = "(input)", "(output)"  # the kinds of a subsystem's ports, which no block type can have
_MOST_DETAILS, _MOST_STATES, _DETAIL_LENGTH, _FORMULA_LINES = 5, 6, 24, 4
_NOT_DETAILS = ("type", "inputs", "description", "signs", "operations", "num", "den", ENABLE)
_FILLS = {title: "#dcebf7" for title, modules in FAMILIES.items() if modules[0].startswith(("estimators.", "bms."))}
_FILLS |= {"Sources": "#e3f1e3", "Measured data": "#e3f1e3", "Batteries": "#fde8cf", "Sinks": "#ececec"}
_SUBSYSTEM_FILL = "#efe6f5"


@dataclass(frozen=True)
class Box:
    """`inputs` and `outputs` give the text to show at each port, which is empty where a name would say nothing."""

    path: str
    name: str
    kind: str
    fill: str
    details: list[str]
    inputs: dict[str, str]
    outputs: dict[str, str]
    fraction: tuple[str, str] | None = None
    has_ordered_inputs: bool = False
    only_records: bool = False


@dataclass(frozen=True)
class Wire:
    """`source` is a port of a box, and `signal` the output of a block that it stands for."""

    source: Port
    target: Port
    signal: Port
    name: str
    width: int


@dataclass(frozen=True)
class Sketch:
    boxes: dict[str, Box]
    wires: list[Wire]
    frames: dict[str, str] = field(default_factory=dict)  # the title of each opened subsystem, by its path


def _value_text(value: Any) -> str:
    if isinstance(value, Formula):
        with suppress(ValueError, InputError):
            number = to_number(value)
            return f"{number_text(number)} {unit if (unit := unit_of(number)) not in (None, FRACTION) else ''}"
    return str(value).lower() if isinstance(value, bool) else number_text(value) if isinstance(value, float) else value


def _details(written: Written) -> list[str]:
    """The first few parameters that are single values, and an ellipsis if there are others."""

    def lines(key: str, value: Any) -> list[str]:
        if key in ("path", "diagram", "cell"):
            return [shortened(PurePath(str(value)).name, _DETAIL_LENGTH)]
        if key in ("expr", "message"):
            return textwrap.wrap(shortened(value, 400), _DETAIL_LENGTH, max_lines=_FORMULA_LINES, placeholder="\u2026")
        name = "" if key in ("profile", "operator", "function") else key
        return [shortened(f"{name} {_value_text(value)}", _DETAIL_LENGTH + 6)]

    given = {key: value for key, value in (written.raw or {}).items() if key not in _NOT_DETAILS}
    shown = [(key, value) for key, value in given.items() if isinstance(value, str | int | float)][:_MOST_DETAILS]
    return [line for item in shown for line in lines(*item)] + ["\u2026"] * (len(shown) < len(given))


def _gain_text(gain: Gain) -> str:
    factor, *others = set(values_of(gain.gain))
    if not gain.matrix:
        return "K" if others else number_text(factor)
    return ("k " if others else {1.0: "", -1.0: "\u2212"}.get(factor, f"{number_text(factor)} ")) + "K\u00b7u"


def _block_details(placed: Placed) -> list[str]:
    block = placed.block
    if isinstance(block, Chart):
        return list(block.states) if len(block.states) <= _MOST_STATES else [f"{len(block.states)} states"]
    if isinstance(block, Gain):
        return [_gain_text(block)]
    return [] if isinstance(block, Scope | Score) else _details(placed.written)


def _own_name(path: str) -> str:
    return path.rpartition("/")[2]


def _block_box(placed: Placed, used: set[Port]) -> Box:
    block, ports, path = placed.block, inputs_of(type(placed.block)), placed.path
    inputs = {port: port if len(placed.inputs) > 1 or ports.more else "" for port in placed.inputs}
    if ports.more == "list":
        default = {"sum": "+", "product": "*"}.get(block.type_name(), " ") * len(inputs)
        symbols = placed.written.get("signs") or placed.written.get("operations") or default
        inputs = dict(zip(inputs, [*filter(lambda mark: mark in "+-*/", symbols), *[""] * len(inputs)]))
    outputs = {name: "" if name == "out" else name for name in block.output_units() if Port(path, name) in used}
    has_order = ports.more == "list" and not all(inputs.values()) or block.type_name() in ("compare", "switch")
    title = next((title for title in FAMILIES if type(block) in family(title).values()), "")
    return Box(
        path,
        _own_name(path),
        block.type_name(),
        _FILLS.get(title, "#ffffff"),
        _block_details(placed),
        inputs,
        outputs,
        fraction_of(block),
        has_ordered_inputs=has_order,
        only_records=isinstance(block, Scope | Score),
    )


def _subsystem_box(subsystem: Subsystem, used: set[Port]) -> Box:
    path = subsystem.written.path
    outputs = {name: name for name in subsystem.outputs if Port(path, name) in used}
    inputs = {name: name for name in [*subsystem.inputs, *[ENABLE] * bool(subsystem.enable)]}
    return Box(path, _own_name(path), SUBSYSTEM, _SUBSYSTEM_FILL, _details(subsystem.written), inputs, outputs)


def _boxes(shown: Mapping[str, Placed | Subsystem], wires: list[Wire]) -> dict[str, Box]:
    used = {wire.source for wire in wires}
    return {
        path: _block_box(found, used) if isinstance(found, Placed) else _subsystem_box(found, used)
        for path, found in shown.items()
    }


def _as_written(reader: Placed | Subsystem) -> Iterator[tuple[Port, Any, Port]]:
    """Each input, what the file names for it, and the output that this turns out to be."""
    ports = inputs_of(type(reader.block)) if isinstance(reader, Placed) else Inputs(tuple(reader.inputs), (), None)
    texts = signals_by_port(reader.written, ports, [])
    yield from ((Port(reader.written.path, port), texts[port][0], signal) for port, signal in reader.inputs.items())
    if isinstance(reader, Subsystem) and reader.enable:
        yield Port(reader.written.path, ENABLE), reader.written.get(ENABLE), reader.enable


def _terminal(path: str, name: str, kind: str) -> Box:
    """Its path has a dot, which that of no block has."""
    ports = ({}, {"": ""}) if kind == INPUT else ({"": ""}, {})
    return Box(f"{path}.{kind}.{name}", name, kind, _SUBSYSTEM_FILL, [], *ports)


def sketch(diagram: FlatDiagram, within: str = "") -> Sketch:
    """One level: the diagram itself, or the inside of one subsystem. Subsystems in it stay closed."""
    outer = diagram.subsystems.get(within)
    document, prefix = diagram.level(within)
    everything: dict[str, Placed | Subsystem] = {**diagram.blocks, **diagram.subsystems}
    shown = {prefix + name: everything[prefix + name] for name in document["blocks"]}
    entries = {str(name): _terminal(within, str(name), INPUT) for name in document["inputs"]}
    exits = {name: _terminal(within, name, OUTPUT) for name in (outer.outputs if outer else ())}

    def wire(target: Port, text: Any, signal: Port) -> Wire:
        text = text if isinstance(text, str) else str(text).lower()
        name, _, port = text.partition(".")
        if text in entries:
            return Wire(Port(entries[text].path, ""), target, signal, text, diagram.widths[signal])
        source = shown[prefix + name]
        ports = source.outputs if isinstance(source, Subsystem) else source.block.output_units()
        port = port or (next(iter(ports)) if isinstance(source, Subsystem) else signal.name)
        label = name if len(ports) == 1 or port == "out" else f"{name}.{port}"
        return Wire(Port(prefix + name, port), target, signal, label, diagram.widths[signal])

    wires = [wire(*found) for reader in shown.values() for found in _as_written(reader)]
    for name, signal in outer.outputs.items() if outer else ():
        wires.append(wire(Port(exits[name].path, ""), document["outputs"][name], signal))
    read = {wire.source.block for wire in wires}
    boxes = {box.path: box for box in entries.values() if box.path in read} | _boxes(shown, wires)
    return Sketch(boxes | {box.path: box for box in exits.values()}, wires)


def flat_sketch(diagram: FlatDiagram) -> Sketch:
    """All levels at once, with a frame round the blocks of each subsystem."""
    wires = [
        Wire(signal, Port(path, port), signal, str(signal), diagram.widths[signal])
        for path, placed in diagram.blocks.items()
        for port, signal in placed.inputs.items()
    ]
    frames = {path: subsystem_title(found, _own_name(path)) for path, found in diagram.subsystems.items()}
    return Sketch(_boxes(diagram.blocks, wires), wires, frames)


def subsystem_title(subsystem: Subsystem, name: str) -> str:
    return f"{name}, enabled by {subsystem.written.get(ENABLE)}" if subsystem.enable else name
