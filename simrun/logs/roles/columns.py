"""A table's columns by role, with their numbers and units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simrun.common.errors import InputError, did_you_mean
from simrun.logs.formats.sheets import Sheet
from simrun.logs.notation.headers import QUANTITY_OF_ROLE, TIME_ROLES, meaning_of, sums_up_temperatures
from simrun.logs.notation.units import TEMPERATURE_UNITS, UNIT_SCALES, fits, unit_key
from simrun.logs.notation.values import LARGEST_NUMBER, BadCell
from simrun.logs.notes import Notes
from simrun.logs.options import LogOptions
from simrun.logs.roles.choice import ESSENTIAL, MEASURED, ByRole, choose_roles
from simrun.logs.roles.numbers import Written, read_numbers
from simrun.logs.table.table import Table


@dataclass(frozen=True, eq=False)
class Columns:
    table: Table
    of_role: ByRole
    candidates: ByRole
    written: Mapping[int, Written]  # the columns that have been parsed
    decimal_mark: str | None
    notes: Notes

    @property
    def sheet(self) -> Sheet:
        return self.table.sheet

    @property
    def options(self) -> LogOptions:
        return self.table.options

    @property
    def time_role(self) -> str | None:
        return _time_role(self.of_role)

    def error(self, message: str, row: int | None = None) -> InputError:
        return self.table.error(message, row)

    def header(self, role: str) -> str:
        return ", ".join(map(self.table.name, self.of_role[role]))

    def is_clock(self, role: str) -> bool:
        return self.table.is_clock(self.of_role[role][0])

    def doubts(self, role: str) -> Notes:
        """What the user should hear if this role's column is used."""
        doubt = meaning_of(self.header(role)).doubt.format(role=role)
        if not doubt or role in self.options.columns or len(self.of_role[role]) > 1:
            return ()
        return (f"'{self.header(role)}' was used, though it {doubt}; state the {role} in columns",)

    def using(self, role: str, columns: Sequence[int]) -> Self:
        """With these columns in the role, and parsed."""
        unread = {column: QUANTITY_OF_ROLE.get(role) for column in columns if column not in self.written}
        written = {**self.written, **read_numbers(self.table, unread)[0]}
        return replace(self, of_role={**self.of_role, role: list(columns)}, written=written)

    def unit(self, role: str, column: int | None = None) -> str | None:
        """As stated, or else as the file gives it. A stated unit of time is that of the column that gives the time."""
        quantity = QUANTITY_OF_ROLE.get(role, "")
        stated = next((unit for name, unit in self.options.units.items() if name == quantity), None)
        if stated and (quantity != "time" or role == self.time_role):
            return unit_key(stated)
        return self.unit_in_file(role, self.of_role[role][0] if column is None else column)

    def unit_in_file(self, role: str, column: int) -> str | None:
        quantity, header = QUANTITY_OF_ROLE.get(role), self.sheet.headers[column]
        unit = (self.written[column].unit if column in self.written else None) or meaning_of(header).unit
        if unit and quantity and fits(unit, quantity):
            return unit
        if unit and role in ESSENTIAL and not self.table.is_clock(column):
            raise self.error(f"the unit of '{header}' is not one of {role}; state it, as in units: {{{role}: ...}}")
        return None

    def raw(self, column: int) -> np.ndarray:
        """The numbers as written; NaN where a cell is empty."""
        numbers = (self.written if column in self.written else read_numbers(self.table, {column: None})[0])[column][0]
        if isinstance(numbers, BadCell):
            raise self.error(f"column '{self.sheet.headers[column] or column + 1}': {numbers}", numbers.row)
        if (infinite := np.abs(numbers) > LARGEST_NUMBER).any():
            raise self.error(f"column '{self.sheet.headers[column]}' is infinite here", int(infinite.argmax()))
        return numbers


def _time_role(of_role: ByRole) -> str | None:
    return next((role for role in TIME_ROLES if role in of_role), None)


def find_columns(table: Table) -> Columns:
    """Those that are sure to be needed are parsed now, as one pass through a long file is far quicker than many."""
    for quantity, unit in table.options.units.items():
        if not fits(unit_key(unit), quantity):
            known = UNIT_SCALES.get(quantity, TEMPERATURE_UNITS)
            raise table.error(f"'{unit}' is not a unit of {quantity}{did_you_mean(unit, known)}")
    roles = choose_roles(table)
    needed = {*MEASURED, _time_role(roles.chosen), *table.options.columns}
    quantities: dict[int, str | None] = {}
    for role, columns in roles.chosen.items():
        for column in columns if role in needed else ():
            quantities.setdefault(column, QUANTITY_OF_ROLE.get(role))
    summaries = [c for c in roles.candidates.get("temperature", []) if sums_up_temperatures(table.sheet.headers[c])]
    quantities = quantities | {column: "temperature" for column in summaries[:1] if column not in quantities}
    written, mark = read_numbers(table, {c: quantity for c, quantity in quantities.items() if not table.is_clock(c)})
    return Columns(table, roles.chosen, roles.candidates, written, mark, table.sheet.notes + roles.notes)
