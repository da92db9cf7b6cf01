"""An FMU as a block type."""

import inspect
import keyword
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.sim import Sim
from simrun.blocks.fmi.instance import FmuError, Instance
from simrun.blocks.fmi.model import Model, Variable, read_model
from simrun.common.errors import ParameterError
from simrun.common.parameters import Duration, Measure, PerCell, values_of
from simrun.common.timing import Timing
from simrun.common.trees import leaves, updated
from simrun.expr.graph import stack

_KEYS_OF_EVERY_BLOCK = ("type", "inputs", "description", "period")
_HAS_ENDED = "has ended"  # no port can have this name


class _Fmu(HostBlock):
    """The base of each FMU's class.

    Parameters:
        period: The communication step: a whole multiple of the step, and the step itself by default.
    """

    state_is_in_memory = True
    _model: ClassVar[Model]
    _parameters: ClassVar[Mapping[str, Variable]]
    _inputs: ClassVar[Mapping[str, Variable]]
    _outputs: ClassVar[Mapping[str, Variable]]

    period: Duration = 0.0
    _first_outputs: tuple[float | PerCell, ...] = ()

    @classmethod
    def type_name(cls) -> str:
        return cls.__name__

    def _instance(self) -> Instance:
        given = {variable: values_of(getattr(self, name)) for name, variable in self._parameters.items()}
        return Instance(self._model, {variable: x for variable, x in given.items() if x != variable.start})

    def prepared(self, timing: Timing) -> Self:
        period = self.period or timing.step
        timing.ticks_in(period, "period")
        try:
            with self._instance() as instance:
                instance.start()
                found = [np.nan_to_num(x, posinf=0, neginf=0).tolist() for x in instance.outputs().values()]
        except FmuError as error:
            raise ValueError(f"the FMU does not start: {error}") from error
        return updated(self, period=period, _first_outputs=tuple(PerCell(x) if len(x) > 1 else x[0] for x in found))

    def width(self, inputs: Mapping[str, int]) -> int:
        for port, width in inputs.items():
            if width > 1 == self._inputs[port].size:
                raise ParameterError("inputs", f"the FMU's input '{port}' is one number, not a vector of {width}")
        return 1

    def _equations(self, sim: Sim, inputs: Mapping[str, Any]) -> dict[str, Any]:
        sim.watch(**{port: stack(list(x)) if isinstance(x, np.ndarray) else x for port, x in inputs.items()})
        if unwired := [port for port in self._inputs if port not in inputs]:
            sim.warn(sim.first, f"inputs that are not wired keep the FMU's start values: {', '.join(unwired)}")
        sim.stop(sim.state(_HAS_ENDED), "the FMU asked for it")
        ports = zip(self._outputs.items(), self._first_outputs)
        return {port: sim.state(port, first, variable.size) for (port, variable), first in ports}

    def update(self, time: np.ndarray, signals: dict[str, np.ndarray], memory: dict[str, Any]) -> Mapping[str, Any]:
        if "instance" not in memory:
            memory["instance"] = self._instance()
        instance = memory["instance"]
        instance.set({self._inputs[port]: np.ravel(values[0]) for port, values in signals.items()})
        has_ended = instance.advance(time[0], self.period)
        return {**dict(zip(self._outputs, instance.outputs().values())), _HAS_ENDED: has_ended}

    def products(self, memory: dict[str, Any]) -> Mapping[str, Any]:
        if "instance" in memory:
            memory["instance"].terminate()
        return {}


def _identifier(text: str) -> str:
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
    return name if name[:1].isalpha() else f"x{name}"


def _named(variables: Iterable[Variable], is_taken: Callable[[str], bool] = lambda name: False) -> dict[str, Variable]:
    named: dict[str, Variable] = {}
    for variable in variables:
        name = _identifier(variable.name)
        while name in named or keyword.iskeyword(name) or is_taken(name):
            name += "_"
        named[name] = variable
    return named


def _field(variable: Variable) -> tuple[Any, Any]:
    number = Annotated[float, Measure(variable.unit, whole=not variable.is_real, infinite=variable.is_real)]
    kind: Any = {"Boolean": bool, "String": str}.get(variable.type, number)
    if variable.size == 1:
        return kind, Field(variable.start[0], description=variable.description)

    def entries(given: Any) -> list[Any]:
        flat = list(leaves(given)) if isinstance(given, list) else [given] * variable.size
        if len(flat) != variable.size:
            raise ValueError(f"needs one value or {variable.size}, not {len(flat)}")
        return flat

    return Annotated[tuple[kind, ...], BeforeValidator(entries)], Field(
        variable.start, description=variable.description
    )


def _equations_with(ports: Iterable[str]) -> Callable[..., Any]:
    def equations(self: _Fmu, sim: Sim, /, **inputs: Any) -> Any:
        return self._equations(sim, inputs)

    first = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in ("_self", "_sim")]
    optional = [inspect.Parameter(port, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None) for port in ports]
    equations.__signature__ = inspect.Signature([*first, *optional])  # type: ignore[attr-defined]
    return equations


def block_type(name: str, archive: bytes, module: str) -> type[HostBlock]:
    model = read_model(archive)
    parameters = _named(model.parameters, lambda name: name in _KEYS_OF_EVERY_BLOCK or hasattr(_Fmu, name))

    inputs = _named(model.inputs)
    outputs = _named(model.outputs, lambda name: name in inputs)
    fields: dict[str, Any] = {name: _field(variable) for name, variable in parameters.items()}
    text = model.description or f"The FMU {name}."
    made = create_model(_identifier(name), __base__=_Fmu, __module__=module, __doc__=text, **fields)
    made._model, made._parameters, made._inputs, made._outputs = model, parameters, inputs, outputs
    made.outputs = {port: variable.unit for port, variable in outputs.items()}
    made.vector_ports = {port: x.size for port, x in (inputs | outputs).items() if x.size > 1}
    made.equations = _equations_with(inputs)  # type: ignore[method-assign]
    return made
