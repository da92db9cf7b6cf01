"""Choosing a sheet's columns, and reading them in s, A, V, degC and Ah."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.logs.headers import (
    QUANTITY_OF_ROLE,
    TEMPERATURE_UNITS,
    UNIT_SCALES,
    fits,
    meaning_of,
    same_header,
    unit_key,
)
from simrun.logs.options import Column, LogOptions
from simrun.logs.sheets import Sheet
from simrun.logs.values import DAY, BadCell, is_clock, to_seconds

_ESSENTIAL = ("time", "current", "voltage")
_TIMES = ("time", "step_time", "timestamp")
_READ_ONLY_IF_NEEDED = ("state", "step", "timestamp", "step_time")


class Columns:
    """The columns of one sheet by role. A role is one of those in `headers`, or a name that the user gave."""

    def __init__(self, sheet: Sheet, file: str, options: LogOptions) -> None:
        self.sheet, self.file, self.options = sheet, file, options
        self.warnings = sheet.warnings
        self.of_role = self._choose()
        self._numbers: dict[int, np.ndarray | BadCell] = {}
        wanted = [c for role, found in self.of_role.items() if role not in _READ_ONLY_IF_NEEDED for c in found]
        self._load([column for column in dict.fromkeys(wanted) if not self._is_clock(column)])

    def error(self, message: str, row: int | None = None) -> InputError:
        line = None if row is None else self.sheet.lines[row]
        return InputError(
            Problem(f"sheet '{self.sheet.name}': " * bool(self.sheet.name) + message, Place(self.file, line))
        )

    def header(self, role: str) -> str:
        return ", ".join(self.sheet.headers[column] or f"column {column + 1}" for column in self.of_role[role])

    def _index(self, wanted: Column) -> int:
        headers = self.sheet.headers
        if isinstance(wanted, int):
            if not 1 <= wanted <= len(headers):
                raise self.error(f"there is no column {wanted}; they are numbered 1 to {len(headers)}")
            return wanted - 1
        for matches in (str.__eq__, same_header, lambda a, b: same_header(a, b.split("[")[0].split("(")[0])):
            found = [index for index, header in enumerate(headers) if matches(wanted, header)]
            if len(found) > 1:
                raise self.error(f"columns {found[0] + 1} and {found[1] + 1} are both '{wanted}'; give its number")
            if found:
                return found[0]
        raise self.error(f"there is no column '{wanted}'{did_you_mean(wanted, filter(None, headers))}")

    def _choose(self) -> dict[str, list[int]]:
        stated = {
            role: [self._index(item) for item in (wanted if isinstance(wanted, tuple) else [wanted])]
            for role, wanted in self.options.columns.items()
        }
        taken = {column for role, columns in stated.items() if role in QUANTITY_OF_ROLE for column in columns}
        candidates: dict[str, list[tuple[int, int]]] = {}
        for column, meaning in enumerate(map(meaning_of, self.sheet.headers)):
            if meaning.role and meaning.role not in stated and column not in taken:
                candidates.setdefault(meaning.role, []).append((meaning.rank, column))
        chosen = {role: [min(found)[1]] for role, found in candidates.items()}
        cells = [column for _, column in candidates.pop("cell_voltages", [])]
        chosen.pop("cell_voltages", None)
        if len(cells) > 1:
            chosen["cell_voltages"] = cells
        elif cells and "voltage" not in chosen:
            chosen["voltage"] = cells
        for role in set(_ESSENTIAL) & candidates.keys():
            tied = [column for rank, column in candidates[role] if rank == min(candidates[role])[0]]
            names = [self.sheet.headers[column] for column in tied]
            # One quantity in two units is no rivalry.
            if len({meaning_of(name).unit for name in names}) < len(names):
                raise self.error(f"{' and '.join(map(repr, names))} could each be the {role}; state it in columns")
        chosen |= stated
        if not chosen.keys() & set(_TIMES) or not chosen.keys() - {*_TIMES, "state", "step"}:
            missing = "current or voltage" if chosen.keys() & set(_TIMES) else "time"
            headers = ", ".join(filter(None, self.sheet.headers))[:600] or "none (there is no header row)"
            example = "columns: {time: 1, current: 'I (mA)', voltage: 3}"
            raise self.error(f"found no {missing} column. The headers are: {headers}. State them, as in {example}")
        return chosen

    def _is_clock(self, column: int) -> bool:
        first = self.sheet.ends(column)[0]
        return is_clock(first) or isinstance(first, np.datetime64 | np.timedelta64)

    def _load(self, columns: Sequence[int]) -> None:
        try:
            self._numbers |= self.sheet.numbers(columns, self.options.decimal) if columns else {}
        except BadCell as error:
            raise self.error(str(error), error.row) from error

    def unit(self, role: str, column: int | None = None) -> str | None:
        """As stated, or else as the header gives it."""
        quantity = QUANTITY_OF_ROLE.get(role, role)
        if stated := self.options.units.get(quantity):  # type: ignore[call-overload]
            if not fits(unit_key(stated), quantity):
                known = UNIT_SCALES.get(quantity, TEMPERATURE_UNITS)
                raise self.error(f"'{stated}' is not a unit of {quantity}{did_you_mean(stated, known)}")
            return unit_key(stated)
        header = self.sheet.headers[self.of_role[role][0] if column is None else column]
        unit = meaning_of(header).unit
        if unit and role in _ESSENTIAL and not fits(unit, quantity):
            raise self.error(
                f"the unit of '{header}' is not one of {quantity}; state it, as in units: {{{quantity}: ...}}"
            )
        return unit if unit and role in QUANTITY_OF_ROLE and fits(unit, quantity) else None

    def raw(self, column: int) -> np.ndarray:
        if column not in self._numbers:
            self._load([column])
        numbers = self._numbers[column]
        if isinstance(numbers, BadCell):
            raise self.error(f"column '{self.sheet.headers[column] or column + 1}': {numbers}", numbers.row)
        if np.isinf(numbers).any():
            raise self.error(f"column '{self.sheet.headers[column]}' is infinite here", int(np.isinf(numbers).argmax()))
        return numbers

    def values(self, role: str) -> np.ndarray:
        """[row], or [row, cell] for several columns. NaN where a cell is empty."""
        converted = [
            _converted(self.raw(c), QUANTITY_OF_ROLE.get(role), self.unit(role, c)) for c in self.of_role[role]
        ]
        return converted[0] if len(converted) == 1 else np.column_stack(converted)

    def seconds(self, role: str, cells: Any = None) -> np.ndarray:
        """A column of times, or just the given cells of it, however they are spelled."""
        [column, *_] = self.of_role[role]
        if not self._is_clock(column):
            numbers = self.raw(column) if cells is None else np.array(cells, dtype=float)
            unit, size = self.unit(role) if role != "timestamp" else None, np.nanmax(np.append(numbers, 0))
            if unit is None and size > 1e11:  # since 1970, in ms, us or ns
                return (numbers - np.nanmin(numbers)) / 1000 ** np.ceil(np.log(size / 1e11) / np.log(1000))
            is_serial_date = role == "timestamp" and 2e4 < np.nanmin(numbers) <= size < 8e5 and np.ptp(numbers) < 1000
            return numbers * DAY if is_serial_date else _converted(numbers, "time", unit)
        cells = self.sheet.cells(column) if cells is None else cells
        if isinstance(cells[0], np.datetime64 | np.timedelta64):
            return (np.asarray(cells) - cells[0]) / np.timedelta64(1, "s")
        try:
            return to_seconds(cells, self.options.date_order)
        except BadCell as error:
            raise self.error(f"column '{self.header(role)}': {error}", error.row) from error

    def is_clock(self, role: str) -> bool:
        return self._is_clock(self.of_role[role][0])


def _converted(numbers: np.ndarray, quantity: str | None, unit: str | None) -> np.ndarray:
    if quantity == "temperature":
        known = numbers[~np.isnan(numbers)]
        scale = TEMPERATURE_UNITS[unit] if unit else "K" if len(known) and known.min() > 200 else "degC"
        return numbers - 273.15 if scale == "K" else (numbers - 32) / 1.8 if scale == "degF" else numbers
    factor = UNIT_SCALES.get(quantity or "", {}).get(unit or "", 1)
    return numbers if factor == 1 else numbers * factor if factor > 1 else numbers / round(1 / factor)
