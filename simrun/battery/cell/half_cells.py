"""Two electrodes and the lithium that they share, and the OCV that follows from them.

x and y are the stoichiometries of the negative and the positive electrode: how full of lithium each is.

    lithium = x Qn + y Qp      OCV = Up(y) - Un(x)

Both potentials are tables, so the OCV is exactly linear between the knots of the two together.
"""

from functools import cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from simrun.common.errors import ParameterError, did_you_mean
from simrun.common.files import LIBRARY, library_names
from simrun.common.parameters import Measure, Parameters, require_increasing
from simrun.common.yaml_files import plain, read_yaml

_HIGHEST_POTENTIAL = 6.0  # V
_WALL_WIDTH, _WALL_HEIGHT = 1e-3, 5.0  # of stoichiometry; V


class Potential(Parameters):
    """Volts against lithium, at each stoichiometry."""

    description: str | None = None
    stoichiometry: tuple[Annotated[float, Measure("%", least=0, most=1)], ...]
    voltage: tuple[Annotated[float, Measure("V")], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_increasing("stoichiometry", self.stoichiometry)
        if len(self.voltage) != len(self.stoichiometry):
            message = f"has {len(self.voltage)} points, but stoichiometry has {len(self.stoichiometry)}"
            raise ParameterError("voltage", message)
        if (highest := max(self.voltage)) > _HIGHEST_POTENTIAL:
            raise ParameterError("voltage", f"reaches {highest:g} V, which no electrode does; give it in V, not mV")
        return self


@cache
def _from_library(name: str) -> dict[str, Any]:
    return plain(read_yaml(LIBRARY / "electrodes" / f"{name}.yaml"))


def _named(value: Any) -> Any:
    if isinstance(value, str) and value not in (names := library_names("electrodes")):
        raise ValueError(f"the library has no electrode '{value}'{did_you_mean(value, names)}")
    return _from_library(str(value)) if isinstance(value, str) else value


AnyPotential = Annotated[Potential, BeforeValidator(_named, json_schema_input_type=Potential | str)]


class Curve(NamedTuple):
    stoichiometry: np.ndarray
    voltage: np.ndarray

    def at(self, x: np.ndarray | float) -> np.ndarray:
        return np.interp(x, *self)

    def with_walls(self) -> "Curve":
        """An electrode that is empty or full can pass no more charge, so its potential runs away."""
        (x, voltage), ends = self, np.array([-1.0, 1.0])
        before, after = zip(x[[0, -1]] + _WALL_WIDTH * ends, voltage[[0, -1]] - _WALL_HEIGHT * ends)
        return Curve(*(np.r_[a, values, b] for a, values, b in zip(before, self, after)))


class Balance(NamedTuple):
    """The capacities and the lithium are in Ah."""

    negative: Curve
    positive: Curve
    negative_capacity: float
    positive_capacity: float
    lithium: float

    def y(self, x: Any) -> Any:
        return (self.lithium - x * self.negative_capacity) / self.positive_capacity

    def ocv(self, x: np.ndarray) -> np.ndarray:
        return self.positive.at(self.y(x)) - self.negative.at(x)

    def room(self) -> np.ndarray:
        """The least and the most lithium that the two can hold."""
        negative, positive = (curve.stoichiometry[[0, -1]] for curve in (self.negative, self.positive))
        return negative * self.negative_capacity + positive * self.positive_capacity

    def knots(self) -> np.ndarray:
        """The values of x at which either curve has a point, as far as both curves go."""
        own = self.negative.stoichiometry
        others = (self.lithium - self.positive.stoichiometry[::-1] * self.positive_capacity) / self.negative_capacity
        x = np.union1d(own, others)
        return x[(x >= max(own[0], others[0])) & (x <= min(own[-1], others[-1]))]

    def window(self, lowest: float, highest: float) -> np.ndarray:
        """x where the OCV meets these voltages."""
        x = self.knots()
        return np.interp([lowest, highest], np.maximum.accumulate(self.ocv(x)), x)  # a correction may leave dips

    def with_walls(self) -> "Balance":
        return self._replace(negative=self.negative.with_walls(), positive=self.positive.with_walls())

    def after(self, lithium: float, negative: float, positive: float) -> "Balance":
        """With these shares lost."""
        kept = np.multiply(self[2:], 1 - np.array([negative, positive, lithium]))
        return Balance(self.negative, self.positive, *kept.tolist())
