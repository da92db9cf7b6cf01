"""What a user can state about a fit."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from simrun.common.errors import InputError
from simrun.common.parameters import Duration, Measure, Parameters, listed

Soc = Literal["auto"] | Annotated[float, Measure("%", least=0, most=1)]
Degrees = Literal["auto"] | Annotated[float, Measure("degC", least=-100, most=200)]


class FitOptions(Parameters):
    soc0: Annotated[tuple[Soc, ...], listed()] = ("auto",)
    temperature: Annotated[tuple[Degrees, ...], listed()] = ()
    ocv_temperature: Annotated[tuple[Degrees, ...], listed()] = ()
    capacity: Annotated[float, Measure("Ah", above=0)] | None = None
    chemistry: Literal["nmc", "nca", "lfp"] | None = None
    resistance: Annotated[float, Measure("ohm", above=0)] | None = None
    method: Literal["whole-log", "pulse"] = "whole-log"
    branches: Annotated[int, Measure("", least=0, most=5, whole=True)] | None = None
    step: Duration | None = None

    def for_each(self, name: str, count: int) -> list[float | None]:
        """An option that is given once or for each file, with None where it is left to the file."""
        values: Sequence[Any] = getattr(self, name) or ("auto",)
        if len(values) not in (1, count):
            logs = "logs (held-out ones last; auto leaves it to the log)"
            files = f"{count} {'OCV files' if name.startswith('ocv') else logs}"
            raise InputError(f"give {name} once for all, or once for each of the {files}")
        return [None if value == "auto" else value for value in values] * (count // len(values))
