"""Immutable, checked sets of parameters, and the kinds of number that they hold."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, GetPydanticSchema, PlainValidator, ValidationError, WithJsonSchema
from pydantic_core import core_schema

from simrun.common import limits
from simrun.common.errors import InputError, ParameterError, Place, Problem, did_you_mean, shown
from simrun.common.files import on_file_wanted
from simrun.common.formulas import to_number
from simrun.common.units import FRACTION, Kelvin, kelvin_of, unclear_kelvin, wrong_kind
from simrun.common.yaml_files import Located, folder_of, place_of


class PerCell(tuple[float, ...]):
    """One value of a parameter for each cell of a vector."""


@dataclass(frozen=True)
class Measure:
    """How a numeric field is read. `unit` None takes any unit; "" takes a plain number or a percentage.

    `kelvin` is what a number in K may stand for.
    """

    unit: str | None = None
    above: float | None = None
    least: float | None = None
    most: float | None = None
    per_cell: bool = False
    whole: bool = False
    infinite: bool = False
    like_input: bool = False
    kelvin: Kelvin | Literal["either"] = "temperature"

    def read(self, value: Any) -> Any:
        if self.per_cell and isinstance(value, list | tuple):
            if not 1 <= len(value) <= limits.CELLS:
                raise ValueError(f"a list needs one value a cell, from 1 to the limit of {limits.CELLS:,}")
            return PerCell(map(self._one, value)) if len(value) > 1 else self._one(value[0])
        return self._one(value)

    def _one(self, value: Any) -> float:
        number = to_number(value)
        if self.unit is not None and (message := wrong_kind(number, self.unit)):
            raise ValueError(message)
        if self.kelvin != "either" and kelvin_of(number) not in (None, self.kelvin):
            raise ValueError(unclear_kelvin(number))
        if number != number or (abs(number) == math.inf and not self.infinite):
            raise ValueError(f"must be a finite number, not {number}")
        if self.above is not None and number <= self.above:
            raise ValueError(f"must be {f'above {self.above:g}' if self.above else 'positive'}, not {number:g}")
        if self.least is not None and number < self.least:
            raise ValueError(f"must be at least {self.least:g}, not {number:g}")
        if self.most is not None and number > self.most:
            if self.unit == FRACTION and number <= 100:
                raise ValueError(f"is a fraction from 0 to 1, not {number:g}; write {number / 100:g} or '{number:g} %'")
            raise ValueError(f"{number:,.10g} is over the limit of {self.most:,.15g}; use a smaller value")
        if self.whole and number != int(number):
            raise ValueError(f"must be a whole number, not {number:g}")
        return (value if isinstance(value, int) else int(number)) if self.whole else number

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        one = {"type": ["integer" if self.whole else "number", "string"]}
        return {"anyOf": [one, {"type": "array", "items": one}]} if self.per_cell else one


Number = Annotated[float, Measure(per_cell=True)]
Level = Annotated[float, Measure(per_cell=True, like_input=True)]
Difference = Annotated[float, Measure(per_cell=True, kelvin="difference")]
Shift = Annotated[float, Measure(per_cell=True, like_input=True, kelvin="difference")]
Size = Annotated[float, Measure(least=0, per_cell=True, like_input=True, kelvin="difference")]
Limit = Annotated[float, Measure(per_cell=True, infinite=True)]
Coefficient = Annotated[float, Measure()]
Seconds = Annotated[float, Measure("s", least=0, per_cell=True)]
Duration = Annotated[float, Measure("s", above=0)]
Hertz = Annotated[float, Measure("Hz", least=0, per_cell=True)]
Amperes = Annotated[float, Measure("A", per_cell=True)]
Volts = Annotated[float, Measure("V", per_cell=True)]
Celsius = Annotated[float, Measure("degC", least=-100, most=200, per_cell=True)]
Share = Annotated[float, Measure(FRACTION, least=0, most=1, per_cell=True)]
Positive = Annotated[float, Measure("", above=0, per_cell=True)]
NonNegative = Annotated[float, Measure("", least=0, per_cell=True)]
Count = Annotated[int, Measure("", least=1, most=limits.STEPS, whole=True)]
CellCount = Annotated[int, Measure("", least=1, most=limits.CELLS, whole=True)]


def _path(value: object) -> Path:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError(f"expected the path of a file, not {shown(value)}")
    path = folder_of(value) / Path(value).expanduser()
    on_file_wanted.get()(path)
    return path


FilePath = Annotated[Path, PlainValidator(_path), WithJsonSchema({"type": "string"})]


@dataclass(frozen=True)
class Stored:
    """Marks a field whose mapping may be kept in a file, and given by that file's name.

    `mapping` opens the value as it was written, so that a part of it can be set. `files` lists what it is read from.
    """

    mapping: Callable[[Any], Located]
    files: Callable[[Any], list[Path]]


class Parameters(BaseModel):
    # Building each model's validator only when it is first used keeps start-up short.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        """Let a plain `float` or `int` field take units and arithmetic like any other."""
        plain: dict[Any, Measure] = {float: Measure(per_cell=True), int: Measure("", whole=True)}
        for field in cls.model_fields.values():
            if field.annotation in (float, int) and not field.metadata:
                field.metadata.append(plain[field.annotation])

    @classmethod
    def _marks(cls, name: str) -> tuple[Any, ...]:
        field = cls.model_fields[name]
        return (*field.metadata, *_within(field.annotation))

    @classmethod
    def measure(cls, name: str) -> Measure | None:
        return next((x for x in cls._marks(name) if isinstance(x, Measure)), None)

    @classmethod
    def stored_fields(cls) -> dict[str, Stored]:
        return {name: x for name in cls.model_fields for x in cls._marks(name) if isinstance(x, Stored)}


def _within(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _within(argument)


def _known_keys(model: type[BaseModel], keys: tuple[str | int, ...]) -> list[str]:
    for key in keys:
        if isinstance(key, str) and key in model.model_fields:
            inner = _within(model.model_fields[key].annotation)
            model = next((x for x in inner if isinstance(x, type) and issubclass(x, BaseModel)), model)
    return [field.alias or name for name, field in model.model_fields.items()]


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], raw: Any, place: Place | None, block: str | None = None, within: str = "") -> Model:
    """`raw` as a `model`, or an InputError that lists every mistake in it at its own line."""
    try:
        return model.model_validate(raw)
    except ValidationError as error:
        problems = []
        for detail in error.errors(include_url=False):
            if detail["type"] == "literal_error" and str(detail["loc"][-1]).startswith("literal["):
                continue  # a word or a number: the number's own complaint says more
            keys, cause = detail["loc"], detail.get("ctx", {}).get("error")
            if isinstance(cause, ParameterError):
                keys, cause = (*keys, *cause.keys), cause.message
            keys = tuple(
                key for key in keys if not re.search(r"[\[(]", str(key))
            )  # pydantic's names for a union's arms
            name = ".".join(filter(None, (within, *map(str, keys))))
            here = place_of(raw, keys, place)
            for message in cause.problems if isinstance(cause, InputError) else [cause]:
                if isinstance(message, Problem) and message.place and here and message.place.file == here.file:
                    problems.append(Problem(f"{name}: {message.message}", message.place, block))
                else:
                    problems.append(Problem(_explain(model, detail, name, message), here, block))
        raise InputError(*problems) from None


def _explain(model: type[BaseModel], detail: Any, name: str, cause: object) -> str:
    kind, value = detail["type"], detail["input"]
    if kind == "extra_forbidden":
        return f"unknown parameter '{name}'{did_you_mean(detail['loc'][-1], _known_keys(model, detail['loc'][:-1]))}"
    if kind == "missing":
        return f"the parameter '{name}' is missing; add it"
    if kind == "literal_error":
        choices = [choice.strip(" '") for choice in detail["ctx"]["expected"].replace(" or ", ",").split(",")]
        if isinstance(value, str) and value in choices:
            return f"{name}: it is a number; write {value} without quotes"
        return f"{name}: unknown choice {shown(value)}{did_you_mean(str(value), choices)}"
    if kind == "too_long":
        return f"{name}: it is over the limit of {detail['ctx']['max_length']:,} entries"
    wanted = {"tuple": "a list", "model": "a mapping", "dict": "a mapping", "string": "text", "bool": "true or false"}
    if cause is None and kind.split("_")[0] in wanted:
        cause = f"expected {wanted[kind.split('_')[0]]}, not {shown(value)}"
    return ": ".join(filter(None, (name, str(cause or detail["msg"]))))


def values_of(value: float | tuple[float, ...]) -> tuple[float, ...]:
    """The numbers in a parameter that may hold one for each cell."""
    return value if isinstance(value, tuple) else (value,)


def require_increasing(name: str, values: tuple[float, ...]) -> None:
    if len(values) < 2:
        raise ParameterError(name, "needs at least two points")
    for before, after in zip(values, values[1:]):
        if after <= before:
            raise ParameterError(name, f"is out of order: {after:g} follows {before:g}; sort it, with no repeats")


def require_ordered(name: str, lower: float, upper: float, message: str) -> None:
    lowers, uppers = values_of(lower), values_of(upper)
    pairs = zip(lowers, uppers) if len(lowers) == len(uppers) else [(max(lowers), min(uppers))]
    if any(low > high for low, high in pairs):
        raise ParameterError(name, message)


def listed() -> GetPydanticSchema:
    """Lets a field that holds a list take a single value too."""

    def as_list(value: Any) -> Any:
        return value if isinstance(value, list | tuple) else (value,)

    return GetPydanticSchema(
        lambda source, handler: core_schema.no_info_before_validator_function(as_list, handler(source)),
        lambda schema, handler: {"anyOf": [handler(schema), {"type": ["number", "string"]}]},
    )
