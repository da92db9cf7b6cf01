"""The width and the unit of every signal."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping

from simrun.blocks.core.protocol import LIKE_INPUT
from simrun.common import limits
from simrun.common.errors import InputError, ParameterError, Problem
from simrun.common.parameters import values_of
from simrun.common.units import FRACTION, KINDS, UNITS, unit_of, wrong_kind
from simrun.diagrams.diagram import Placed, problems_from
from simrun.diagrams.wiring import Port

_MOST_JOINS_IN_A_ROW = 50


def _settle(blocks: Mapping[str, Placed], update: Callable[[Placed], bool]) -> None:
    """Updates each block, and again whenever one that feeds it changed. Feedback rules out a single ordered pass."""
    readers = defaultdict(list)
    for placed in blocks.values():
        for source in placed.inputs.values():
            readers[source.block].append(placed.path)
    queue, queued = deque(sorted(blocks)), set(blocks)
    while queue:
        path = queue.popleft()
        queued.remove(path)
        if update(blocks[path]):
            waiting = set(readers[path]) - queued
            queue += sorted(waiting)
            queued |= waiting


def infer_widths(blocks: Mapping[str, Placed]) -> dict[str | Port, int]:
    """A width that settles is 1 or final. One that is joined from others is not, so it is fixed for a whole pass."""
    joined: dict[Port, int] = {}
    for _ in range(_MOST_JOINS_IN_A_ROW):
        widths, problems = _settled_widths(blocks, joined)
        before, joined = joined, {}
        for path, placed in blocks.items():
            found = placed.block.joined_widths({port: widths.get(x, 1) for port, x in placed.inputs.items()})
            joined |= {Port(path, name): width for name, width in found.items() if width > 1}
        growing = [port for port in joined if joined[port] != before.get(port)]
        if too_wide := [port for port in growing if joined[port] > limits.STACKED]:
            message = f"its vector is over the limit of {limits.STACKED:,} entries, or it is an input of itself"
            raise InputError(*problems_from(ValueError(message), blocks[too_wide[0].block].written))
        if joined == before:
            if problems:
                raise InputError(*problems)
            return widths
    message = f"its width does not settle: it is an input of itself, or follows over {_MOST_JOINS_IN_A_ROW} others"
    raise InputError(*problems_from(ValueError(message), blocks[(growing or list(before))[0].block].written))


def _settled_widths(
    blocks: Mapping[str, Placed], joined: Mapping[Port, int]
) -> tuple[dict[str | Port, int], list[Problem]]:
    widths: dict[str | Port, int] = {}
    problems: dict[str, list[Problem]] = {}

    def update(placed: Placed) -> bool:
        if placed.path in problems:
            return False
        try:
            width = placed.block.width({port: widths.get(source, 1) for port, source in placed.inputs.items()})
        except ValueError as error:
            problems[placed.path] = problems_from(error, placed.written)
            return False
        widths[placed.path], changed = width, False
        for name in placed.block.output_units():
            port = Port(placed.path, name)
            new = joined.get(port) or placed.block.output_width(name, width)
            changed |= new != widths.get(port, 1)
            widths[port] = new
        return changed

    _settle(blocks, update)
    return widths, [problem for found in problems.values() for problem in found]


def infer_units(blocks: Mapping[str, Placed]) -> dict[Port, str]:
    """A unit is "" where it is not known."""
    units: dict[Port, str] = {}

    def update(placed: Placed) -> bool:
        changed = False
        for name, unit in placed.block.output_units().items():
            port = Port(placed.path, name)
            if not units.get(port):
                units[port] = placed.input_unit(units) if unit == LIKE_INPUT else unit
                changed |= bool(units[port])
        return changed

    _settle(blocks, update)
    check_units(blocks.values(), units)
    return units


def check_wiring(blocks: Mapping[str, Placed], units: Mapping[Port, str], ports_read: Iterable[Port]) -> None:
    """Lets each block check itself against what it reads, and what is read of it."""
    read, problems = defaultdict(set), []
    for source in ports_read:
        read[source.block].add(source.name)
    for path, placed in blocks.items():
        try:
            placed.block.check_wiring({port: units.get(x, "") for port, x in placed.inputs.items()}, read[path])
        except ValueError as error:
            problems += problems_from(error, placed.written)
    if problems:
        raise InputError(*problems)


def check_units(blocks: Iterable[Placed], units: Mapping[Port, str]) -> None:
    """Of the inputs that need a certain kind, and of the parameters that are in the unit of their block's input."""
    problems = []
    for placed in blocks:
        unit, block, needed = placed.input_unit(units), placed.block, placed.block.input_units()
        for port, source in placed.inputs.items():
            if (wanted := needed.get(port)) and units.get(source) in {*needed.values()} - {wanted}:
                message = f"'{port}' needs {KINDS[wanted]}, but {source} is {KINDS[units[source]]}; name the inputs"
                problems += problems_from(ParameterError("inputs", message), placed.written)
        for name in block.model_fields_set & type(block).model_fields.keys() if unit in UNITS else ():
            written = [value for value in values_of(getattr(block, name)) if unit_of(value) not in (None, unit)]
            if written and (measure := block.measure(name)) and measure.like_input:
                hint = "; a percentage here is not of the reading" if unit_of(written[0]) == FRACTION else ""
                expected = wrong_kind(written[0], unit)
                error = ParameterError(name, f"{expected}, to match the block's input{hint}")
                problems += problems_from(error, placed.written)
    if problems:
        raise InputError(*problems)
