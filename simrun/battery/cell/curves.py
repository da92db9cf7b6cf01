"""A cell's quantities as functions of SOC and temperature."""

from itertools import accumulate
from typing import Annotated, Any, Self

from pydantic import GetPydanticSchema, model_validator
from pydantic_core import core_schema

from simrun.common.errors import ParameterError
from simrun.common.parameters import Coefficient, Measure, Parameters, require_increasing
from simrun.expr import Signal, clip, interpolate, interpolate2d, polynomial, where
from simrun.expr.derivatives import derivative
from simrun.expr.functions import with_slope
from simrun.expr.tables import table

SocGrid = tuple[Annotated[float, Measure("%", least=-0.5, most=1.5)], ...]


class Ocv(Parameters):
    """Open-circuit voltage: a table, or a polynomial with the highest power first. Both go on straight at the ends."""

    soc: SocGrid | None = None
    voltage: tuple[Annotated[float, Measure("V")], ...] | None = None
    polynomial: tuple[Coefficient, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.polynomial and self.soc is None and self.voltage is None:
            if not 0 <= (empty := self.at(0.0)) <= (full := self.at(1.0)):
                message = f"gives {empty:.4g} V when empty and {full:.4g} V when full; put the highest power first"
                raise ParameterError("polynomial", message)
        elif self.soc is not None and self.voltage is not None and self.polynomial is None:
            require_increasing("soc", self.soc)
            if len(self.voltage) != len(self.soc):
                raise ParameterError("voltage", f"has {len(self.voltage)} points, but soc has {len(self.soc)}")
            for soc, before, after in zip(self.soc[1:], self.voltage, self.voltage[1:]):
                if after < before:
                    message = f"is out of order: it falls from {before:g} to {after:g} V at SOC {soc:g}"
                    raise ParameterError("voltage", f"{message}; list it from empty to full")
        else:
            raise ValueError("give either soc and voltage, or polynomial")
        return self

    def at(self, soc: Signal) -> Signal:
        if self.soc and self.voltage:
            return interpolate(self.soc, self.voltage, soc, extend=True)
        terms = self.polynomial or ()
        slope = [term * (len(terms) - 1 - i) for i, term in enumerate(terms[:-1])] or [0.0]
        inside = clip(soc, 0.0, 1.0)
        value = polynomial(terms, inside) + where(soc < 0, slope[-1], polynomial(slope, 1.0)) * (soc - inside)
        return with_slope(value, soc, polynomial(slope, inside))

    def area(self, soc: Signal) -> Signal:
        """The integral of the OCV from 0 to an SOC between 0 and 1."""
        if not (self.soc and self.voltage):
            terms = self.polynomial or ()
            return soc * polynomial([term / (len(terms) - i) for i, term in enumerate(terms)], soc)
        grid, volts = self.soc, self.voltage
        pieces = ((b - a) * (u + v) / 2 for a, b, u, v in zip(grid, grid[1:], volts, volts[1:]))
        knots, before = table(grid), table(accumulate(pieces, initial=0.0))

        def from_first_knot(x: Signal) -> Signal:
            index = knots.search(x)
            return before.fetch(index) + (x - knots.fetch(index)) * (table(volts).fetch(index) + self.at(x)) / 2

        return from_first_knot(soc) - from_first_knot(0.0)

    def slope(self, soc: Signal) -> Signal:
        return derivative(self.at, soc)


class Surface(Parameters):
    """A table over SOC, temperature or both, with one row for each temperature. Beyond its edges it stays level."""

    soc: SocGrid | None = None
    temperature: tuple[Annotated[float, Measure("degC", least=-100, most=200)], ...] | None = None
    values: tuple[Any, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        grids = {name: grid for name in ("temperature", "soc") if (grid := getattr(self, name)) is not None}
        if not grids:
            raise ValueError("a table needs soc, temperature or both")
        level: list[Any] = [self.values]
        for name, grid in grids.items():
            require_increasing(name, grid)
            if any(not isinstance(row, tuple) or len(row) != len(grid) for row in level):
                rows = ", in one row for each temperature" if len(grids) == 2 and name == "soc" else ""
                raise ParameterError("values", f"needs {len(grid)} entries to match {name}{rows}")
            level = [entry for row in level for entry in row]
        if any(isinstance(entry, tuple) for entry in level):
            raise ParameterError("values", "has rows, so the table needs both soc and temperature")
        return self

    def at(self, soc: Signal, temperature: Signal) -> Signal:
        if self.soc and self.temperature:
            return interpolate2d(self.soc, self.temperature, self.values, soc, temperature)
        return interpolate(self.soc or self.temperature or (), self.values, soc if self.soc else temperature)


def value_of(quantity: Signal | Surface, soc: Signal, temperature: Signal) -> Signal:
    """A table is anything that has `at`, as the fit's own tables do."""
    return quantity.at(soc, temperature) if hasattr(quantity, "at") else quantity


def number_or_table(unit: str, above: float | None = None) -> GetPydanticSchema:
    number, entry = Measure(unit, above, least=0, per_cell=True), Measure(unit, above, least=0)

    def entries(values: Any) -> Any:
        return tuple(map(entries, values)) if isinstance(values, list | tuple) else entry.read(values)

    def read(value: Any, as_table: Any) -> Any:
        if isinstance(value, dict) and "values" in value:
            value = value | {"values": entries(value["values"])}
        return as_table(value) if isinstance(value, dict | Surface) else number.read(value)

    return GetPydanticSchema(
        lambda _, handler: core_schema.no_info_wrap_validator_function(read, handler.generate_schema(Surface)),
        lambda schema, handler: {"anyOf": [handler(schema), {"type": ["number", "string", "array"]}]},
    )


Resistance = Annotated[float | Surface, number_or_table("ohm")]
Voltage = Annotated[float | Surface, number_or_table("V")]
