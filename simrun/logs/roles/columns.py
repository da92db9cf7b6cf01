"""A sheet's columns by role, read in s, A, V, degC and Ah."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.common.errors import InputError, did_you_mean, shown
from simrun.logs.formats.sheets import Sheet
from simrun.logs.notation.headers import QUANTITY_OF_ROLE, TIME_ROLES, meaning_of
from simrun.logs.notation.numeric_dates import NumericDates, numeric_dates
from simrun.logs.notation.units import TEMPERATURE_UNITS, UNIT_SCALES, converted, fits, is_clock_format, unit_key
from simrun.logs.notation.values import LARGEST_NUMBER, BadCell, is_clock, is_missing, number_and_unit, to_seconds
from simrun.logs.options import LogOptions
from simrun.logs.roles.choice import ESSENTIAL, Choice, sheet_error

_ALWAYS_READ = ("time", "current", "voltage", "temperature", "charge", "charged", "discharged", "cell_voltages")


class Columns:
    """The columns of one sheet by role. A role is one of those in `headers`, or a name that the user gave."""

    def __init__(self, sheet: Sheet, file: str, options: LogOptions) -> None:
        self.sheet, self.file, self.options = sheet, file, options
        self.warnings = sheet.warnings
        self._stated_units = {quantity: self._known_unit(quantity, unit) for quantity, unit in options.units.items()}
        choice = Choice(sheet, file, options)
        self.of_role, self.candidates = choice.of_role, choice.candidates
        self.time_role = next((role for role in TIME_ROLES if role in self.of_role), None)
        self.dates: dict[str, NumericDates] = {}  # the columns of numbers that turned out to be dates
        self._numbers: dict[int, np.ndarray | BadCell] = {}
        self._unit_in_cells: dict[int, str] = {}
        roles = [role for role in self.of_role if role in (*_ALWAYS_READ, self.time_role, *options.columns)]
        wanted = dict.fromkeys(column for role in roles for column in self.of_role[role])
        self._load([column for column in wanted if not self._is_clock(column)])

    def error(self, message: str, row: int | None = None) -> InputError:
        return sheet_error(self.sheet, self.file, message, row)

    def name(self, column: int) -> str:
        return self.sheet.headers[column] or f"column {column + 1}"

    def header(self, role: str) -> str:
        return ", ".join(map(self.name, self.of_role[role]))

    def warn_if_doubtful(self, role: str) -> None:
        meaning = meaning_of(self.header(role))
        if meaning.doubt and role not in self.options.columns and len(self.of_role[role]) == 1:
            doubt = meaning.doubt.format(role=role)
            self.warnings.append(f"'{self.header(role)}' was used, though it {doubt}; state the {role} in columns")

    def _is_clock(self, column: int) -> bool:
        first = self.sheet.ends(column)[0]
        return is_clock(first) or isinstance(first, np.datetime64 | np.timedelta64)

    def is_clock(self, role: str) -> bool:
        return self._is_clock(self.of_role[role][0])

    def _load(self, columns: Sequence[int]) -> None:
        try:
            numbers = self.sheet.numbers(columns, self.options.decimal) if columns else {}
            refused = [(column, found.row) for column, found in numbers.items() if isinstance(found, BadCell)]
            if any(number_and_unit(self.sheet.cells(column)[row])[1] for column, row in refused):
                numbers = self._numbers_with_units(columns)
        except BadCell as error:
            raise self.error(str(error), error.row) from error
        self._numbers |= numbers

    def _numbers_with_units(self, columns: Sequence[int]) -> dict[int, np.ndarray | BadCell]:
        """Cells such as `3.9 V`. The columns are read together, as they share one decimal mark."""
        split = [list(map(number_and_unit, self.sheet.cells(column))) for column in columns]
        bare = Sheet("", [""] * len(columns), [[number for number, _ in cells] for cells in split])
        bare.separator, bare.found = self.sheet.separator, self.sheet.found
        numbers = bare.numbers(range(len(columns)), self.options.decimal)
        return {
            column: found if isinstance(found := numbers[i], BadCell) else self._in_one_unit(column, found, split[i])
            for i, column in enumerate(columns)
        }

    def _in_one_unit(self, column: int, numbers: np.ndarray, cells: list[tuple[Any, str]]) -> np.ndarray | BadCell:
        """A meter that changes its range writes 950 mA and then 1.2 A."""
        role = next((role for role, found in self.of_role.items() if column in found), "")
        quantity, written = QUANTITY_OF_ROLE.get(role), np.array([unit for _, unit in cells])
        units = [unit for unit in dict.fromkeys(written.tolist()) if unit]
        if not units:
            return numbers
        unitless = [row for row, (cell, unit) in enumerate(cells) if not unit and not is_missing(cell) and numbers[row]]
        for unit in units:
            if not (fits(unit_key(unit), quantity) if quantity else len(units) == 1 and not unitless):
                row = int(np.argmax(written == unit))
                kind = f"a {quantity}" if quantity else "a number in the unit of the other rows"
                return BadCell(row, f"{shown(self.sheet.cells(column)[row])} is not {kind}; correct it")
        if len(unitless) > len(with_unit := np.flatnonzero(written != "").tolist()):
            return BadCell(
                with_unit[0], f"{shown(self.sheet.cells(column)[with_unit[0]])} has a unit, unlike most rows"
            )
        if unitless:
            return BadCell(unitless[0], f"{shown(cells[unitless[0]][0])} has no unit, where other rows have {units[0]}")
        if len(keys := set(map(unit_key, units))) == 1:
            self._unit_in_cells[column] = keys.pop()
            return numbers
        if quantity in self._stated_units:
            return BadCell(0, f"its cells are in {' and '.join(units)}, so no one unit can be stated; leave that out")
        for unit in units:
            numbers[written == unit] = converted(numbers[written == unit], quantity, unit_key(unit))
        self._unit_in_cells[column] = next(iter(UNIT_SCALES.get(quantity or "", ["degc"])))
        return numbers

    def _known_unit(self, quantity: str, unit: str) -> str:
        if not fits(unit_key(unit), quantity):
            known = UNIT_SCALES.get(quantity, TEMPERATURE_UNITS)
            raise self.error(f"'{unit}' is not a unit of {quantity}{did_you_mean(unit, known)}")
        return unit_key(unit)

    def unit(self, role: str, column: int | None = None) -> str | None:
        """As stated, or else as the file gives it. A stated unit of time is that of the column that gives the time."""
        quantity = QUANTITY_OF_ROLE.get(role, "")
        if quantity in self._stated_units and (quantity != "time" or role == self.time_role):
            return self._stated_units[quantity]
        return self.unit_in_file(role, self.of_role[role][0] if column is None else column)

    def unit_in_file(self, role: str, column: int) -> str | None:
        quantity, header = QUANTITY_OF_ROLE.get(role), self.sheet.headers[column]
        unit = self._unit_in_cells.get(column) or meaning_of(header).unit
        if unit and quantity and fits(unit, quantity):
            return unit
        if unit and role in ESSENTIAL and not self._is_clock(column):
            raise self.error(f"the unit of '{header}' is not one of {role}; state it, as in units: {{{role}: ...}}")
        return None

    def raw(self, column: int) -> np.ndarray:
        """The numbers as written; NaN where a cell is empty."""
        if column not in self._numbers:
            self._load([column])
        numbers = self._numbers[column]
        if isinstance(numbers, BadCell):
            raise self.error(f"column '{self.sheet.headers[column] or column + 1}': {numbers}", numbers.row)
        if (infinite := np.abs(numbers) > LARGEST_NUMBER).any():
            raise self.error(f"column '{self.sheet.headers[column]}' is infinite here", int(infinite.argmax()))
        return numbers

    def seconds(self, role: str, cells: Any = None) -> np.ndarray:
        """A column of times, or just the given cells of it, however they are spelled. Bare numbers stay as they are."""
        [column, *_] = self.of_role[role]
        if self._is_clock(column):
            return self.clock_seconds(role, self.sheet.cells(column) if cells is None else cells)
        numbers = self.raw(column) if cells is None else np.array(cells, dtype=float)
        unit = self.unit(role)
        if unit and is_clock_format(unit) and role == self.time_role and "time" in self._stated_units:
            raise self.error(f"'{self.name(column)}' holds plain numbers, not {unit}; state a unit such as s or ms")
        if unit is None and (dates := numeric_dates(numbers, self.name(column), lambda: self.sheet.cells(column))):
            self.dates[role] = dates
            return dates.seconds
        return converted(numbers, "time", unit)

    def clock_seconds(self, role: str, cells: Any) -> np.ndarray:
        if isinstance(cells[0], np.datetime64 | np.timedelta64):
            moments = np.asarray(cells)
            return (moments - moments[np.argmin(np.isnat(moments))]) / np.timedelta64(1, "s")
        try:
            return to_seconds(cells, self.options.date_order, self.unit(role))
        except BadCell as error:
            raise self.error(f"column '{self.header(role)}': {error}", error.row) from error
