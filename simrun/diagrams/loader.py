"""From a document to a FlatDiagram, with every mistake that can be found reported together."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from simrun.blocks.core.protocol import Block, HostBlock, inputs_of
from simrun.blocks.core.registry import Registry
from simrun.blocks.core.scorer import Scorer
from simrun.common import limits
from simrun.common.errors import InputError, Problem, did_you_mean, shown
from simrun.common.parameters import validated
from simrun.common.spellings import type_advice
from simrun.common.timing import Timing
from simrun.common.units import format_time, kelvin_of, unit_of
from simrun.common.yaml_files import Located, folder_of, place_of, with_values
from simrun.diagrams.diagram import FlatDiagram, Placed, Subsystem, problems_from
from simrun.diagrams.document import Document, Solver, from_python, read_document
from simrun.diagrams.flatten import ENABLE, SUBSYSTEM, Flattener, Written
from simrun.diagrams.signals import check_units, check_wiring, infer_units, infer_widths
from simrun.diagrams.wiring import Port, Wiring

_NOT_PARAMETERS = ("type", "inputs", "description")


class Built(NamedTuple):
    raw: Any
    solver: Timing
    block: Block
    timing: Timing
    cautions: list[str]


class Loader:
    """Loads one diagram any number of times with different overrides, and redoes only the blocks that change."""

    def __init__(self, source: str | Path | Mapping[str, Any], registry: Registry) -> None:
        self._problems: list[Problem] = []
        self.document = read_document(source, self._problems)
        self.registry = registry
        self._documents: dict[tuple[Path, str], Document] = {}
        self._built: dict[str, list[Built]] = {}
        self._first: FlatDiagram | None = None

    def load(self, overrides: Mapping[str, Any]) -> FlatDiagram:
        overrides = from_python(overrides)
        if self.document["inputs"]:
            message = "this diagram has inputs, so it is a subsystem; use it in another with {type: subsystem}"
            raise InputError(Problem(message, self.document.place("inputs")))
        flat = Flattener(overrides, self._documents)
        scope, raw_solver = flat.open(self.document)
        problems = self._problems + flat.problems
        solver = self._solver(raw_solver, problems)
        timing = Timing(solver.step, solver.method) if solver else None

        types = {w: known for w in flat.blocks if w.raw is not None and (known := self._type_of(w, problems))}
        built = {w: found for w, cls in types.items() if (found := self._build(w, cls, timing, problems))}
        outputs = {w.path: tuple(cls.outputs) for w, cls in types.items() if cls.output_units is Block.output_units}
        outputs |= {w.path: tuple(found.block.output_units()) for w, found in built.items()}
        wiring = Wiring(outputs, flat.subsystems)
        wiring.outputs_of(scope)
        models = {w: found.block for w, found in built.items()}
        inputs = {w: wiring.inputs_of(w, inputs_of(cls), models) for w, cls in types.items()}
        problems += wiring.problems

        blocks = {
            w.path: Placed(found.block, w, found.timing, inputs[w], wiring.enables_around(w))
            for w, found in built.items()
        }
        last_tick = 0
        signals: tuple[Any, Any] = {}, {}
        try:
            signals = self._signals(blocks)
            exposed = (port for ports in wiring.subsystem_outputs.values() for port in ports.values())
            wired = (port for ports in inputs.values() for port in ports.values())
            check_wiring(blocks, signals[1], [*wired, *exposed, *wiring.enables.values()])
            problems += _enabling_problems(blocks, signals[0], flat.subsystems, wiring.enables)
            if solver and timing and len(built) == len(flat.blocks):
                last_tick = self._last_tick(solver, timing, raw_solver, blocks)
        except InputError as error:
            problems += error.problems
        if problems or not solver or not timing:
            raise InputError(*sorted(problems, key=lambda p: (p.place.file, p.place.line or 0) if p.place else ("", 0)))

        diagram = FlatDiagram(
            self.document,
            overrides,
            solver,
            timing,
            last_tick,
            blocks,
            {
                w.path: Subsystem(
                    w, wiring.subsystem_inputs[w.path], wiring.subsystem_outputs[w.path], wiring.enables.get(w.path)
                )
                for w in flat.subsystems
            },
            wiring.routes,
            *signals,
            (
                *(f"block '{w.path}': {caution}" for w, found in built.items() for caution in found.cautions),
                *wiring.unclear_bare_names(
                    signals[1], {Port(p.path, x) for p in blocks.values() for x in p.block.side_outputs()}
                ),
            ),
            self,
        )
        self._first = self._first or diagram
        return diagram

    def reread(self) -> "Loader":
        """A loader of the diagram's file as it is now. It keeps the blocks that have read a log, which is slow."""
        loader = Loader(self.document.path or self.document.sections, self.registry)
        loader._built = {path: found for path, found in self._built.items() if found[-1].block.files_read()}
        return loader

    def study(self, name: str, overrides: Mapping[str, Any]) -> Any:
        """The `sweep` or `tune` section, with params and overrides applied."""
        flat = Flattener(from_python(overrides), self._documents)
        return flat.study(self.document, name)

    def _signals(self, blocks: Mapping[str, Placed]) -> tuple[Any, Any]:
        first = self._first
        if (
            first
            and first.blocks.keys() == blocks.keys()
            and all(_wired_alike(p, first.blocks[p.path]) for p in blocks.values())
        ):
            check_units((p for p in blocks.values() if p.block is not first.blocks[p.path].block), first.units)
            return first.widths, first.units
        return infer_widths(blocks), infer_units(blocks)

    def _solver(self, raw: Any, problems: list[Problem]) -> Solver | None:
        try:
            return None if raw is None else validated(Solver, raw, self.document.place("solver"), within="solver")
        except InputError as error:
            problems += error.problems
            return None

    def _type_of(self, written: Written, problems: list[Problem]) -> type[Block] | None:
        name = written.get("type")
        if isinstance(name, str) and name in self.registry:
            return self.registry[name]
        if name is None:
            message = "it has no 'type'; add one, as listed by `simrun blocks`"
        else:
            hint = type_advice(str(name)) or did_you_mean(str(name), [*self.registry, SUBSYSTEM])
            hint = hint or "; see `simrun blocks`, or pass --plugin FILE"
            message = f"unknown block type {shown(name)}{hint}"
        problems.append(Problem(message, written.place_of("type"), written.path))
        return None

    def _build(
        self, written: Written, cls: type[Block], solver: Timing | None, problems: list[Problem]
    ) -> Built | None:
        for known in self._built.get(written.path, ()):
            if known.solver == solver and known.raw == written.raw and _means_the_same(known.raw, written.raw):
                return known
        if built := self._build_anew(written, cls, solver, problems):
            self._built[written.path] = [*self._built.get(written.path, [])[:1], built]  # the first and the latest
        return built

    def _build_anew(
        self, written: Written, cls: type[Block], solver: Timing | None, problems: list[Problem]
    ) -> Built | None:
        raw = written.raw or Located()
        parameters = with_values(raw, (item for item in raw.items() if item[0] not in _NOT_PARAMETERS))
        try:
            block = validated(cls, parameters, written.place, written.path)
        except InputError as error:
            problems += error.problems
            return None
        if solver is None:
            return None
        try:
            timing = block.timing(solver)
            block = block.prepared(timing)
            return Built(written.raw, solver, block, timing, block.cautions(timing))
        except ValueError as error:
            problems += problems_from(error, written)
            return None

    def _last_tick(self, solver: Solver, timing: Timing, raw: Any, blocks: Mapping[str, Placed]) -> int:
        place = place_of(raw, ["stop"], self.document.place("solver"))
        ends = [(end, path) for path, placed in blocks.items() if (end := placed.block.duration()) is not None]
        if solver.stop is None and not ends:
            raise InputError(Problem("solver.stop is missing, and no file is read that would set it; add it", place))
        stop = min(ends)[0] if solver.stop is None else solver.stop
        if stop / solver.step > limits.STEPS:
            message = f"stop / step is over the limit of {limits.STEPS:,} steps; use a longer step or an earlier stop"
            raise InputError(Problem(message, place))
        if ends and stop > min(ends)[0] + 1e-6 * solver.step:
            end, path = min(ends)
            message = f"solver.stop, {format_time(stop)}, is beyond the end of its file at {format_time(end)}"
            raise InputError(Problem(f"{message}; stop earlier, or leave stop out", place, path))
        return timing.ticks_within(stop)


def _enabling_problems(
    blocks: Mapping[str, Placed], widths: Mapping[Any, int], subsystems: list[Written], enables: Mapping[str, Port]
) -> Iterator[Problem]:
    for instance in subsystems:
        if widths.get(enables.get(instance.path), 1) > 1:
            message = f"{ENABLE} must be a single signal, not a vector; reduce it with max, min or pick"
            yield Problem(message, instance.place_of(ENABLE), instance.path)
    for placed in blocks.values():
        if placed.enables and isinstance(placed.block, Scorer | HostBlock):
            message = "it works on the steps of the whole run, so it cannot be in an enabled subsystem; move it out"
            yield Problem(message, placed.written.place, placed.path)


def _means_the_same(a: Any, b: Any) -> bool:
    """Of two equal values. Equal paths may still start in different folders, and equal numbers differ in their unit."""
    if a is b:
        return True
    if isinstance(a, dict):
        return list(a) == list(b) and all(map(_means_the_same, a.values(), b.values()))
    if isinstance(a, list):
        return all(map(_means_the_same, a, b))
    if isinstance(a, str):
        return folder_of(a) == folder_of(b) and _means_the_same(getattr(a, "params", None), getattr(b, "params", None))
    return (type(a), unit_of(a), kelvin_of(a)) == (type(b), unit_of(b), kelvin_of(b))


def _wired_alike(new: Placed, old: Placed) -> bool:
    if new.inputs != old.inputs:
        return False
    a, b = new.block, old.block
    return a is b or (
        type(a) is type(b)
        and a.output_units() == b.output_units()
        and a.vector_sizes() == b.vector_sizes()
        and a.parameter_widths() == b.parameter_widths()
        and all(a.output_width(port, 1) == b.output_width(port, 1) for port in a.output_units())
    )
