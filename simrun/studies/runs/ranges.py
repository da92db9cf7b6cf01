"""The ranges and distributions that a study takes values from."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from simrun.common.parameters import Measure, Parameters
from simrun.common.units import kelvin_of, unclear_kelvin
from simrun.expr.special import normal_quantile

Bound = Annotated[float, Measure(kelvin="either")]


class Range(Parameters):
    min: Bound
    max: Bound
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        return dict(zip(("min", "max", "scale"), value)) if isinstance(value, list) and len(value) in (2, 3) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        return {"anyOf": [handler(schema), {"type": "array", "minItems": 2, "maxItems": 3}]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if {kelvin_of(self.min), kelvin_of(self.max)} == {"difference", "temperature"}:
            raise ValueError(unclear_kelvin(self.min))
        if self.min >= self.max or (self.scale == "log" and self.min <= 0):
            raise ValueError("min must be below max, and above 0 on a log scale")
        return self

    def at(self, share: float) -> float:
        if self.scale == "log":
            return float(self.min * (self.max / self.min) ** share)
        return float(self.min + (self.max - self.min) * share)

    def at_each(self, shares: np.ndarray) -> np.ndarray:
        if self.scale == "log":  # NumPy's power differs from one processor to another
            return np.array(list(map(self.at, shares.tolist())))
        return self.min + (self.max - self.min) * shares


class Points(Range):
    points: Annotated[int, Measure("", least=2, most=1_000_000, whole=True)]

    def values(self) -> list[float]:
        return [float(f"{self.at(n / (self.points - 1)):.12g}") for n in range(self.points)]


class Normal(Parameters):
    mean: Bound = 0.0
    std: Annotated[float, Measure(least=0, kelvin="difference")]

    def at_each(self, shares: np.ndarray) -> np.ndarray:
        return self.mean + self.std * normal_quantile(shares)
