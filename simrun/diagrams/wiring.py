"""Which output feeds each input."""

from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from simrun.blocks.core.protocol import Block, Inputs
from simrun.common.errors import InputError, Place, Problem, did_you_mean, shown
from simrun.common.yaml_files import place_of
from simrun.diagrams.flatten import ENABLE, Namespace, Written


class Port(NamedTuple):
    """An output of a block."""

    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


class _Unknown(Exception):
    """The signal comes from a block whose own mistake has already been reported."""


def signals_by_port(block: Written, ports: Inputs, problems: list[Problem]) -> dict[str, tuple[Any, Place]]:
    """What `inputs` names for each port, whichever of its three forms it has."""

    def complain(message: str, *keys: str) -> None:
        problems.append(Problem(message, block.place_of("inputs", *keys), block.path))

    written = block.get("inputs")
    named = ports.required + ports.optional
    if not isinstance(written, dict):
        signals = [] if written is None else written if isinstance(written, list) else [written]
        rest = signals[len(named) :]
        if rest and not ports.more:
            takes = f"at most {len(named)} input(s): {', '.join(named)}" if named else "no inputs"
            complain(f"{len(signals)} input(s) are wired, but it takes {takes}")
            rest = []
        labels = [str(signal) if ports.more == "labels" else f"u{i + 1}" for i, signal in enumerate(rest)]
        if len(set(labels) - set(named)) < len(labels):
            complain("a signal is listed twice; give each its own label, as in {a: x, b: x}")
        written = dict(zip((*named, *labels), signals))
    elif ports.more == "list":
        complain("its inputs are a list, such as [a, b], because their order matters")
    unknown = [port for port in written if port not in named and not ports.more]
    for port in unknown:
        complain(f"unknown input port '{port}'{did_you_mean(port, named) or '; this block takes no inputs'}", port)
    hints = "".join(did_you_mean(port, named) for port in unknown)
    for port in ports.required:
        if written.get(port) is None and f"'{port}'?" not in hints:
            complain(f"the input '{port}' is not wired; add it, as in inputs: {{{port}: SIGNAL}}")
    if ports.needs_more and not written:
        complain("its inputs are not wired; add at least one to 'inputs'")
    return {
        port: (signal, block.place_of("inputs", port))
        for port, signal in written.items()
        if port not in unknown and (signal is not None or port not in named)
    }


class Wiring:
    """`outputs` holds each block's output ports; a block that is missing from it failed to load."""

    def __init__(self, outputs: Mapping[str, tuple[str, ...]], subsystems: list[Written]) -> None:
        self.problems: list[Problem] = []
        self._outputs = outputs
        # For each reader and port, the subsystem inputs that its signal comes in by, from the inside out.
        self.routes: dict[tuple[str, str], list[tuple[str, str]]] = {}
        self._bare_names: dict[tuple[str | None, str], Written] = {}  # by reader and name
        self._entering = {
            instance: signals_by_port(
                instance, Inputs(tuple(map(str, instance.inside.document["inputs"])), (), None), self.problems
            )
            for instance in subsystems
            if instance.inside
        }
        self.subsystem_inputs = {
            instance.path: self._sources(instance.scope, instance.path, signals)
            for instance, signals in self._entering.items()
        }
        self.subsystem_outputs = {
            instance.path: self.outputs_of(instance.inside) for instance in subsystems if instance.inside
        }
        self.enables = {w.path: port for w in self._entering if w.get(ENABLE) is not None for port in self._enable(w)}

    def _enable(self, instance: Written) -> Iterable[Port]:
        place = instance.place_of(ENABLE)
        if ENABLE in self._entering[instance]:
            self.problems.append(Problem(f"it also has an input named '{ENABLE}'; rename that", place, instance.path))
        for name, source in self.subsystem_outputs[instance.path].items():
            if instance.path in dict(self.routes[f"{instance.path}/", name]):
                message = (
                    f"its output '{name}' is the signal '{source}' itself, so it cannot hold; put a gain of 1 between"
                )
                self.problems.append(Problem(message, place, instance.path))
        return self._sources(instance.scope, instance.path, {ENABLE: (instance.get(ENABLE), place)}).values()

    def enables_around(self, block: Written) -> dict[str, Port]:
        found, instance = {}, block.scope.instance
        while instance and self.enables:
            if instance.path in self.enables:
                found[instance.path] = self.enables[instance.path]
            instance = instance.scope.instance
        return found

    def outputs_of(self, scope: Namespace) -> dict[str, Port]:
        document = scope.document
        signals = {name: (signal, document.place("outputs", name)) for name, signal in document["outputs"].items()}
        return self._sources(scope, scope.prefix, signals)

    def inputs_of(self, block: Written, ports: Inputs, built: Mapping[Written, Block]) -> dict[str, Port]:
        """The bare name of a block with a vector of its outputs means that vector, where the reader expects one."""
        signals = signals_by_port(block, ports, self.problems)
        for port, (signal, place) in signals.items():
            source = block.scope.members.get(signal) if isinstance(signal, str) else None
            whole = built[source].whole_output() if source and source in built else None
            if whole and block in built and built[block].expects_vector(port, whole[1], len(signals)):
                signals[port] = f"{signal}.{whole[0]}", place
        return self._sources(block.scope, block.path, signals)

    def unclear_bare_names(self, units: Mapping[Port, str], side_outputs: Container[Port]) -> Iterator[str]:
        """A bare name means the first output. Among several of one kind, its writer may have meant all of them."""
        for (reader, name), member in self._bare_names.items():
            own = {port: Port(member.path, port) for port in self._outputs.get(member.path, ())}
            (first, source), *others = self.subsystem_outputs.get(member.path, own).items()
            others = [(port, other) for port, other in others if other not in side_outputs or member.inside]
            # `soc_std` and `group_voltage` are plainly not the main output.
            rivals = [port for port, other in others if units[other] == units[source] and first not in port.split("_")]
            if rivals and first != "out":
                yield (
                    f"{f'block {reader!r}: ' * bool(reader)}'{name}' means only its first output, '{first}', "
                    f"and not '{rivals[0]}'; write {name}.{first} to say so"
                    + f", or {name}.y for the vector of them all"
                    * (first == "y1" and "y" in own)
                )

    def _sources(self, scope: Namespace, reader: str, signals: Mapping[str, tuple[Any, Place]]) -> dict[str, Port]:
        sources = {}
        for port, (signal, place) in signals.items():
            try:
                sources[port] = self._source(
                    scope, reader.rstrip("/") or None, signal, place, self.routes.setdefault((reader, port), [])
                )
            except InputError as error:
                self.problems += error.problems
            except _Unknown:
                continue
        return sources

    def _source(
        self, scope: Namespace, block: str | None, signal: Any, place: Place, route: list[tuple[str, str]]
    ) -> Port:
        """Follows a signal in and out of subsystems to the block that makes it."""
        seen = set()

        def refuse(message: str) -> InputError:
            return InputError(Problem(message, place, block))

        while True:
            if not isinstance(signal, str):
                signal = str(signal).lower() if str(signal).lower() in scope.members else signal
            if not isinstance(signal, str):
                hint = "; for a number, add a constant block" if isinstance(signal, int | float) else ""
                raise refuse(f"a signal is written block or block.port, not {shown(signal)}{hint}")
            if (scope, signal) in seen:
                raise refuse(f"the signal '{signal}' is an algebraic loop of wires alone; put a block in it")
            seen.add((scope, signal))
            if scope.instance and signal in scope.document["inputs"]:
                if signal not in self._entering[scope.instance]:
                    raise _Unknown
                route.append((scope.instance.path, signal))
                block, (signal, place) = scope.instance.path, self._entering[scope.instance][signal]
                scope = scope.instance.scope
                continue
            name, dot, port = signal.partition(".")
            if name not in scope.members:
                known = [*scope.members, *map(str, scope.document["inputs"])]
                raise refuse(f"unknown signal '{signal}': there is no block '{name}'{did_you_mean(name, known)}")
            member = scope.members[name]
            if not member.inside and member.path not in self._outputs:
                raise _Unknown
            ports = tuple(member.inside.document["outputs"]) if member.inside else self._outputs[member.path]
            if not ports:
                raise refuse(f"'{name}' has no outputs, so it cannot be wired to an input")
            if dot and port not in ports:
                raise refuse(
                    f"unknown signal '{signal}': '{name}' has no output port '{port}'{did_you_mean(port, ports)}"
                )
            if not port and len(ports) > 1:
                self._bare_names[block, name] = member
            port = port or ports[0]
            if not member.inside:
                return Port(member.path, port)
            scope, block = member.inside, member.path
            signal = scope.document["outputs"][port]
            place = place_of(scope.document["outputs"], [port]) or place
