"""A part of a diagram as a C header and source file."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jinja2 import Environment, FileSystemLoader, PrefixLoader, StrictUndefined

from simrun.common.version import __version__
from simrun.diagrams.wiring import Port
from simrun.engine.noise import generator
from simrun.engine.schedule import Target
from simrun.engine.step import DelayLine, State
from simrun.export.c.c_text import FLOAT, Names, Precision, comment_text
from simrun.export.c.functions import Constants, FunctionBody
from simrun.export.c.summation import compensated
from simrun.export.c.system_names import conditions_that_forbid, file_stem
from simrun.export.parts import START_TIME, Part
from simrun.export.starts import Start
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.newton import EPSILON

_EXPORT = Path(__file__).parent.parent
_TEMPLATES = Environment(
    loader=PrefixLoader({target: FileSystemLoader(_EXPORT / target / "templates") for target in ("c", "fmu")}),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_SEAL = "/* Checksum {}: while it holds, simrun export may replace this file. */\n"

Key = TypeVar("Key")


class Field(NamedTuple):
    """Where one of `forbidden_if` holds, the member is called `second_name`. `macro` stands for whichever it is."""

    name: str
    type: str
    sizes: tuple[int, ...]
    note: str
    forbidden_if: tuple[str, ...] = ()
    second_name: str = ""
    macro: str = ""

    @property
    def member(self) -> str:
        return self.macro or self.name

    def declaration(self, name: str) -> str:
        note = f" /* {self.note} */" if self.note else ""
        return f"{self.type} {name}{''.join(f'[{size}]' for size in self.sizes)};{note}"


def _with_second_names(fields: Mapping[Key, Field], macro_prefix: str) -> dict[Key, Field]:
    """A name such as `I` or `export` is kept wherever it builds, so that the programs which use it go on building."""
    names, result = Names(*(field.name for field in fields.values())), dict(fields)
    for key, field in fields.items():
        if conditions := tuple(conditions_that_forbid(field.name)):
            second_name, macro = names.new(field.name), f"{macro_prefix.upper()}_{field.name}"
            result[key] = field._replace(forbidden_if=conditions, second_name=second_name, macro=macro)
    return result


def _sizes(width: int) -> tuple[int, ...]:
    return (width,) if width > 1 else ()


def _cell(width: int) -> str:
    return "[i]" if width > 1 else ""


def _sealed(text: str) -> str:
    return text + _SEAL.format(hashlib.sha256(text.encode()).hexdigest()[:12])


def is_untouched_export(content: bytes) -> bool:
    text = content.decode(errors="replace").replace("\r\n", "\n")  # git on Windows converts the line ends
    return text == _sealed(text[: text.rstrip("\n").rfind("\n") + 1])


class Sources:
    def __init__(self, part: Part, precision: Precision) -> None:
        self.part, self.precision = part, precision
        self.name = Names("math", "stdint", "stdio", "features").new(part.name)
        self.file_stem = file_stem(self.name)
        written = (part.diagram.subsystems.get(part.name) or part.diagram.blocks[part.name]).written
        self.title = comment_text(f"The {written.get('type')} '{part.name}' of the diagram '{part.diagram.name}'")
        self.description = comment_text(written.get("description") or "")
        self.inputs = _with_second_names(self._port_fields(part.input_ports), f"{self.name}_inputs")
        self.outputs = _with_second_names(self._port_fields(part.output_ports), f"{self.name}_outputs")
        self._states = compensated(part.states) if precision is FLOAT else dict(part.states)
        self._constants = Constants(precision, self._constant_leaf)
        starts = {"init_at": part.start_at, "init_stored": part.start_stored}
        self._starts = {function: start for function, start in starts.items() if start}
        self._given = {value for start in self._starts.values() for value in start.given.values()}
        self._output_places = {
            port: Expr("output", detail=port, width=part.diagram.widths[part.output_ports[port]])
            for port in part.outputs
        }

        leaves = [
            node
            for node in walk([*part.outputs.values(), *self._states.values(), *part.lines.values()])
            if not node.args
        ]
        # Counters that wrap at each period and each delay's length, so that they stay right after the tick stops.
        self._cycles = sorted(
            {node.detail for node in leaves if node.op == "due"} | {line.depth for line in part.lines}
        )
        self._counts_ticks = any(node.op == "tick" for node in leaves)
        counters = [Field("tick", "uint32_t", (), "steps taken; it stops at its largest value")] * self._counts_ticks
        self.has_start_time = any(node is START_TIME for node in leaves)
        counters += [
            Field("first_tick", precision.type, (), "the time of the first step, in steps")
        ] * self.has_start_time
        counters += [Field(f"phase{length}", "uint32_t", (), f"steps, modulo {length}") for length in self._cycles]
        names = Names(*(field.name for field in counters))
        self._fields: dict[State | DelayLine, Field] = {
            s: self._field(names, s.block, s.name, _sizes(s.width)) for s in self._states
        }
        self._fields |= {
            line: self._field(names, line.block, "delay", (line.depth, *_sizes(line.width))) for line in part.lines
        }
        self._fields = _with_second_names(self._fields, f"{self.name}_state")
        self.state = [*self._fields.values(), *counters]
        self._counters = counters

    def _port_fields(self, ports: Mapping[str, Port]) -> dict[str, Field]:
        names, diagram = Names(), self.part.diagram
        units = {name: {"%": "fraction"}.get(unit := diagram.units[port], unit) for name, port in ports.items()}
        return {
            n: Field(names.new(n), self.precision.type, _sizes(diagram.widths[p]), comment_text(units[n]))
            for n, p in ports.items()
        }

    def _field(self, names: Names, block: str, name: str, sizes: tuple[int, ...]) -> Field:
        inside = block.removeprefix(self.part.name)
        return Field(names.new(f"{inside}_{name}"), self.precision.type, sizes, comment_text(block if inside else ""))

    def _constant_leaf(self, leaf: Expr) -> Any:
        if leaf is EPSILON and self.precision is FLOAT:
            return np.full((1, 1), float(np.finfo(np.float32).eps))
        return (
            generator(self.part.diagram.solver.seed, leaf.detail).random((leaf.width, 1))
            if leaf.op == "draw"
            else leaf.detail
        )

    def _place(self, target: Target) -> str | None:
        if isinstance(target, DelayLine):
            return f"state->{self._fields[target].member}[state->phase{target.depth}]{_cell(target.width)}"
        match target.op:
            case "state":
                return f"state->{self._fields[target.detail].member}{_cell(target.width)}"
            case "input":
                return f"in->{self.inputs[target.detail].member}{_cell(target.width)}"
            case "output":
                return f"out->{self.outputs[target.detail].member}{_cell(target.width)}"
            case "tick":
                return f"({self.precision.type})state->tick"
            case "start time":
                return "state->first_tick"
            case "due":
                return f"({self.precision.type})(state->phase{target.detail} == 0u)"
            case "tap":
                line, age = target.detail
                row = f"(state->phase{line.depth} + {line.depth - age}u) % {line.depth}u"
                return f"state->{self._fields[line].member}[{row}]{_cell(line.width)}"
        return f"{target.detail}{_cell(target.width)}" if target in self._given else None

    def _body(self, writes: Mapping[Any, Signal]) -> str:
        return FunctionBody(writes, self._place, self._constants, self.part.owners, self.part.name).text()

    def _arguments(self, start: Start) -> str:
        real = self.precision.type
        return ", ".join(
            f"const {real} {name}[{x.width}]" if x.width > 1 else f"{real} {name}" for name, x in start.given.items()
        )

    def _layout_id(self, step: str) -> str:
        """Changes with the state's members, the equations and every number in them, but not with a comment."""
        members = (field.declaration(field.name) for field in self.state)
        code = re.sub(r"/\*.*?\*/|\s", "", "".join([*members, step, *self._step_constants(step)]), flags=re.DOTALL)
        return f"0x{hashlib.sha256(code.encode()).hexdigest()[:8]}u"

    def _step_constants(self, step: str) -> list[str]:
        used = set(re.findall(r"table\d+", step))
        return [text for text in self._constants.definitions() if used & set(re.findall(r"(table\d+)\[", text))]

    def files(self) -> dict[str, str]:
        part, diagram = self.part, self.part.diagram
        writes: dict[Target, Signal] = {self._output_places[port]: value for port, value in part.outputs.items()}
        writes.update({state.symbol: value for state, value in self._states.items()})
        writes.update(part.lines.items())
        bodies: dict[str, Any] = {
            "init": self._body({state.symbol: state.initial for state in self._states}),
            "lines": [(line.depth, self._body({line: line.initial})) for line in part.lines],
            **{
                function: self._body({state.symbol: value for state, value in start.initial.items()})
                for function, start in self._starts.items()
            },
            "step": self._body(writes),
        }
        context = {
            "source": self,
            "name": self.name,
            "file_stem": self.file_stem,
            "real": self.precision.type,
            "title": self.title,
            "description": self.description,
            "version": __version__,
            "step": repr(float(diagram.timing.step)),
            "step_literal": self.precision.number(diagram.timing.step),
            "method": diagram.timing.method if any(state.rate is not None for state in part.states) else None,
            "starts": {function: self._arguments(start) for function, start in self._starts.items()},
            "layout_id": self._layout_id(bodies["step"]),
            "counters": self._counters,
            "cycles": self._cycles,
            "counts_ticks": self._counts_ticks,
            "constants": list(self._constants.definitions()),
            "uses_search": self._constants.uses_search,
            "bodies": bodies,
        }
        return {f"{self.file_stem}.{end}": _sealed(render(f"c/block.{end}", context)) for end in "hc"}


def render(template: str, context: Mapping[str, Any]) -> str:
    return re.sub(r"\n{3,}", "\n\n", _TEMPLATES.get_template(f"{template}.jinja").render(context))
