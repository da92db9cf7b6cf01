"""Tables with a row for each reading, as Home Assistant, InfluxDB and CAN decoders write, as one column a signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.logs.formats.sheets import Sheet, stated_headers
from simrun.logs.notation.headers import QUANTITY_OF_ROLE, TIME_ROLES, long_table_columns, meaning_of, same_header
from simrun.logs.notation.values import DAY, BadCell, is_clock, is_missing, to_seconds
from simrun.logs.options import LogOptions
from simrun.logs.roles.choice import sheet_error

_MOST_SIGNALS = 5000


class _Pivoted(Sheet):
    """The first column is the time. Each signal holds its value until its next reading."""

    def __init__(self, long: Sheet, headers: list[str], readings: list[np.ndarray], table: "_LongTable", rows: Any):
        super().__init__(long.name, headers, lines=np.asarray(long.lines)[rows].tolist())
        self.separator, self.found, self.warnings = long.separator, long.found, long.warnings
        self._readings, self._table, self._rows = readings, table, rows

    def cells(self, column: int) -> Any:
        table = self._table
        if column == 0:
            return table.times[self._rows]
        readings = self._readings[column - 1]
        latest = np.searchsorted(table.order[readings], table.order[self._rows], side="right") - 1
        return table.values[readings[np.maximum(latest, 0)]]


def _array(cells: Sequence[Any]) -> np.ndarray:
    return cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)


class _LongTable:
    def __init__(self, sheet: Sheet, file: str, options: LogOptions, time: int, value: int) -> None:
        self.sheet, self.file = sheet, file
        self.times, self.values = _array(sheet.cells(time)), _array(sheet.cells(value))
        self.has_value = np.array([not is_missing(cell) and cell == cell for cell in self.values.tolist()])
        self.is_clock = is_clock(sheet.ends(time)[0])
        try:
            if self.times.dtype.kind in "Mm":
                order: Any = (self.times - self.times[0]) / np.timedelta64(1, "s")
            elif self.is_clock:
                order = to_seconds(self.times.tolist(), options.date_order, options.units.get("time"))
            elif isinstance(order := sheet.numbers([time], options.decimal)[time], BadCell):
                raise order
        except BadCell as error:
            raise sheet_error(sheet, file, f"column '{sheet.headers[time]}': {error}", error.row) from error
        self.order: np.ndarray = np.array(order)

    def readings(self, name: str, rows: np.ndarray, is_used: bool) -> np.ndarray:
        """Those of a signal's rows that hold a value, in order of time."""
        is_kept = self.has_value[rows] & ~np.isnan(self.order[rows])
        if is_used and not is_kept.all():
            self.sheet.warnings.append(
                f"'{name}' has no value in {np.count_nonzero(~is_kept)} row(s), first at line "
                f"{self.sheet.lines[rows[is_kept.argmin()]]}; the value before was held"
            )
        rows = rows[is_kept]
        steps = np.diff(self.order[rows])
        if self.is_clock and len(steps) and self.order[rows].max() < DAY:
            self.order[rows[1:]] += DAY * np.cumsum(steps < -DAY / 2)  # times of day, across midnight
        elif is_used and not self.is_clock and np.any(steps < 0) and np.any(steps > 0) and self.order[rows].min() < 1e9:
            message = f"the time of '{name}' runs backwards. Split the file there, or sort it"
            raise sheet_error(self.sheet, self.file, message, rows[np.argmax(steps < 0) + 1])
        return rows[np.argsort(self.order[rows], kind="stable")]


def _time_column(sheet: Sheet, options: LogOptions) -> int | None:
    stated = options.columns.get("time")
    if isinstance(stated, str):
        return next((i for i, header in enumerate(sheet.headers) if same_header(stated, header)), None)
    ranks = [
        (meaning.rank, i) for i, meaning in enumerate(map(meaning_of, sheet.headers)) if meaning.role in TIME_ROLES
    ]
    return min(ranks)[1] if ranks else None


def _rows_by_name(cells: Sequence[Any]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(str(cell).strip(), []).append(row)
    return rows


def _is_measured(name: str) -> bool:
    return QUANTITY_OF_ROLE.get(meaning_of(name).role or "", "time") != "time"


def pivoted(sheet: Sheet, file: str, options: LogOptions) -> Sheet:
    """The sheet itself, unless it is a long table."""
    parts, time, stated = long_table_columns(sheet.headers), _time_column(sheet, options), stated_headers(options)
    if not parts or time is None:
        return sheet
    value = min(parts["value"], key=lambda column: "value" not in sheet.headers[column].lower())
    groupings = [_rows_by_name(sheet.cells(column)) for column in parts["name"]]
    groupings = [grouping for grouping in groupings if len(grouping) <= _MOST_SIGNALS]

    def is_used(name: str) -> bool:
        return _is_measured(name) or any(same_header(name, wanted) for wanted in stated)

    by_name = max(groupings, key=lambda rows: (sum(map(is_used, rows)), len(rows)), default={})
    numbers = [wanted for wanted in options.columns.values() if isinstance(wanted, int)]
    if not by_name or value + 1 in numbers or any(same_header(sheet.headers[value], wanted) for wanted in stated):
        if len(by_name) > 1:
            names = ", ".join(list(by_name)[:10])
            sheet.warnings.append(
                f"'{sheet.headers[value]}' mixes the readings of {names}; state one of those in columns"
            )
        return sheet
    if numbers:
        names = ", ".join([sheet.headers[time], *list(by_name)[:10]])
        raise sheet_error(sheet, file, f"this table has a row for each reading, so state columns by name: {names}")
    table = _LongTable(sheet, file, options, time, value)
    units = _array(sheet.cells(parts["unit"][0])) if parts["unit"] else None
    headers, readings, used = [sheet.headers[time]], [], []
    for name, rows in by_name.items():
        if not len(found := table.readings(name, np.array(rows), is_used(name))):
            continue
        written = (
            sorted({str(unit).strip() for unit in units[found] if not is_missing(unit)}) if units is not None else []
        )
        if len(written) > 1 and is_used(name):
            raise sheet_error(sheet, file, f"'{name}' is in {' and '.join(written)}; convert it to one unit", found[0])
        headers.append(f"{name} [{written[0]}]" if written and not name.endswith((")", "]")) else name)
        readings.append(found)
        used += [found] if is_used(name) or _is_measured(headers[-1]) else []
    if not readings:
        raise sheet_error(sheet, file, f"the column '{sheet.headers[value]}' is empty")
    timed = np.concatenate(used or readings)
    sheet.found["layout"] = "a row for each reading"
    return _Pivoted(sheet, headers, readings, table, timed[np.unique(table.order[timed], return_index=True)[1]])
