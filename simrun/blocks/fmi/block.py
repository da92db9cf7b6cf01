"""An FMU as a block type."""

import inspect
import keyword
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from simrun.blocks.core.cosimulation import CoSimulated
from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.sim import Sim
from simrun.blocks.fmi.instance import FmuError, Instance
from simrun.blocks.fmi.model import Model, Variable, read_model
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import Duration, Measure, PerCell, values_of
from simrun.common.timing import Timing
from simrun.common.trees import leaves, updated
from simrun.expr.graph import stack

_KEYS_OF_EVERY_BLOCK = ("type", "inputs", "description", "period")
_HAS_ENDED = "has ended"  # no port can have this name


class _Fmu(CoSimulated):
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

    def _sized(self, variables: Mapping[str, Variable]) -> dict[str, Variable]:
        """With the sizes that this block's structural parameters give them. An empty array is left out."""
        structure = {x.name: getattr(self, name) for name, x in self._parameters.items() if x.is_structural}
        return {name: sized for name, x in variables.items() if (sized := x.resized(structure)).size}

    def _given(self) -> dict[Variable, tuple[Any, ...]]:
        parameters, given = self._sized(self._parameters), {}
        for name in filter(self.model_fields_set.__contains__, parameters):
            values, size = values_of(getattr(self, name)), parameters[name].size
            if len(values) not in (1, size):
                raise ParameterError(name, f"needs one value or {size}, not {len(values)}")
            given[parameters[name]] = values * (size // len(values))
        return given

    def _instance(self, stop: float) -> Instance:
        outputs = tuple(self._sized(self._outputs).values())
        return Instance(self._model._replace(outputs=outputs), self._given(), max(stop, self.period))

    def output_units(self) -> Mapping[str, str]:
        return {port: variable.unit for port, variable in self._sized(self._outputs).items()}

    def vector_sizes(self) -> Mapping[str, int]:
        return {port: x.size for port, x in self._sized({**self._inputs, **self._outputs}).items() if x.size > 1}

    def prepared(self, timing: Timing) -> Self:
        period = self.period or timing.step
        timing.ticks_in(period, "period")
        for variables in (self._parameters, self._inputs, self._outputs):
            for name, variable in self._sized(variables).items():
                if variable.is_resizable and not 0 < variable.size <= limits.CELLS:
                    raise ValueError(f"'{name}' would have {variable.size:,} entries; the limit is {limits.CELLS:,}")
        try:
            with self._instance(max(self._model.usual_stop, period)) as instance:
                instance.start()
                found = [np.nan_to_num(x, posinf=0, neginf=0).tolist() for x in instance.outputs().values()]
        except FmuError as error:
            raise ValueError(f"the FMU does not start: {error}") from error
        return updated(self, period=period, _first_outputs=tuple(PerCell(x) if len(x) > 1 else x[0] for x in found))

    def width(self, inputs: Mapping[str, int]) -> int:
        sized = self._sized(self._inputs)
        for port, width in inputs.items():
            if port not in sized:
                raise ParameterError("inputs", f"with these structural parameters, the FMU's input '{port}' is empty")
            if width > 1 == sized[port].size:
                raise ParameterError("inputs", f"the FMU's input '{port}' is one number, not a vector of {width}")
        return 1

    def _equations(self, sim: Sim, inputs: Mapping[str, Any]) -> dict[str, Any]:
        sim.watch(**{port: stack(list(x)) if isinstance(x, np.ndarray) else x for port, x in inputs.items()})
        started = {self._parameters[name].name for name in self.model_fields_set & self._parameters.keys()}
        ports = self._sized(self._inputs).items()
        if unwired := [port for port, variable in ports if port not in inputs and variable.name not in started]:
            sim.warn(sim.first, f"inputs that are not wired keep the FMU's start values: {', '.join(unwired)}")
        sim.stop(sim.state(_HAS_ENDED), "the FMU asked for it")
        outputs = zip(self._sized(self._outputs).items(), self._first_outputs)
        return {port: sim.state(port, first, variable.size) for (port, variable), first in outputs}

    def _first_row(self, signals: dict[str, np.ndarray]) -> dict[Variable, list[float]]:
        return {self._inputs[port]: np.ravel(values[0]).tolist() for port, values in signals.items()}

    def _started(self, signals: dict[str, np.ndarray], memory: dict[str, Any]) -> Instance:
        """Only a started FMU is sure to have its outputs, so other first inputs need another instance."""
        if (inputs := self._first_row(signals)) != memory.get("first inputs"):
            self.products(memory)
            memory["first inputs"], memory["instance"] = None, self._instance(memory["stop"])
            memory["instance"].set(inputs)
            memory["instance"].start()
            memory["first inputs"] = inputs
        return memory["instance"]

    def first_outputs(self, signals: dict[str, np.ndarray], stop: float, memory: dict[str, Any]) -> Mapping[str, Any]:
        memory["stop"], memory["ports"] = stop, list(self.output_units())
        outputs = self._started(signals, memory).outputs().values()
        return {port: np.nan_to_num(x, posinf=0, neginf=0) for port, x in zip(memory["ports"], outputs)}

    def update(self, time: np.ndarray, signals: dict[str, np.ndarray], memory: dict[str, Any]) -> Mapping[str, Any]:
        instance = memory["instance"] if time[0] else self._started(signals, memory)
        instance.set(self._first_row(signals))
        has_ended = instance.advance(time[0], self.period)
        return {**dict(zip(memory["ports"], instance.outputs().values())), _HAS_ENDED: has_ended}

    def products(self, memory: dict[str, Any]) -> Mapping[str, Any]:
        if "instance" in memory:
            memory.pop("instance").terminate()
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
    is_start = variable.causality in ("input", "output", "local")
    text = f"The start value of `{variable.name}`. " * is_start + variable.description
    if variable.size == 1 and not variable.is_resizable:
        start = variable.start[0]
        return kind, Field(int(start) if kind is number and not variable.is_real else start, description=text.strip())
    flattened = BeforeValidator(lambda given: list(leaves(given)))
    return Annotated[tuple[kind, ...], flattened], Field(variable.start, description=text.strip())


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
    made.equations = _equations_with(inputs)  # type: ignore[method-assign]
    return made
