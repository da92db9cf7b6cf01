"""What a user can state about a fit."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from simrun.common.errors import InputError
from simrun.common.parameters import Duration, Measure, Parameters, listed

Soc = Literal["auto"] | Annotated[float, Measure("%", least=0, most=1)]
Degrees = Literal["auto"] | Annotated[float, Measure("degC", least=-100, most=200)]


def _two_names(value: Any) -> str:
    names = [
        str(name).strip().lower() for name in (value if isinstance(value, list | tuple) else str(value).split(","))
    ]
    if len(names) != 2:
        raise ValueError("give the positive and the negative electrode, as in nmc811,graphite-silicon")
    return ",".join(names)


def _path_if_a_file(cell: Any) -> Any:
    """So that a report counts it among the files that the fit read."""
    return Path(cell) if isinstance(cell, str) and os.path.isfile(cell) else cell  # noqa: PTH113 (any text is safe)


def for_each_file(name: str, values: Sequence[Any], count: int, files: str) -> list[float | None]:
    """An option that is given once or for each file, with None where it is left to the file."""
    given: Sequence[Any] = values or ("auto",)
    if len(given) not in (1, count):
        raise InputError(f"give {name} once for all, or once for each of the {count} {files}")
    return [None if value == "auto" else value for value in given] * (count // len(given))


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
    electrodes: Annotated[str, BeforeValidator(_two_names)] | None = None
    base: Annotated[Any, BeforeValidator(_path_if_a_file)] = None

    def for_each(self, name: str, count: int) -> list[float | None]:
        files = "OCV files" if name.startswith("ocv") else "logs (held-out ones last; auto leaves it to the log)"
        return for_each_file(name, getattr(self, name), count, files)
