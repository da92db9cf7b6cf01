"""Tables with a row for each reading, as Home Assistant, InfluxDB and CAN decoders write, as one column a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simrun.logs.formats.sheets import Grid
from simrun.logs.notation.headers import QUANTITY_OF_ROLE, TIME_ROLES, long_table_columns, meaning_of, same_header
from simrun.logs.notation.values import DAY, is_clock, is_missing
from simrun.logs.notes import Likewise, Notes
from simrun.logs.options import stated_headers
from simrun.logs.table.table import Table

_MOST_SIGNALS = 5000


@dataclass(frozen=True, eq=False)
class _Readings:
    """The rows in which one signal has a value, in order of time."""

    rows: np.ndarray
    order: np.ndarray
    notes: Notes


class _Held(Grid):
    """The first column is the time. Each signal holds its value until its next reading."""

    def __init__(self, times: np.ndarray, order: np.ndarray, values: np.ndarray, signals: list[_Readings]) -> None:
        self._times, self._order, self._values, self._signals = times, order, values, signals

    def cells(self, column: int) -> Any:
        if column == 0:
            return self._times
        signal = self._signals[column - 1]
        latest = np.searchsorted(signal.order, self._order, side="right") - 1
        return self._values[signal.rows[np.maximum(latest, 0)]]


class _LongTable:
    def __init__(self, table: Table, time: int, value: int) -> None:
        self.table, self.values, self.order = table, table.sheet.array(value), table.order(time)
        self.has_value = np.array([not is_missing(cell) and cell == cell for cell in self.values.tolist()])
        self.is_clock = is_clock(table.sheet.ends(time)[0])

    def readings(self, name: str, rows: np.ndarray, is_used: bool) -> _Readings:
        is_kept = self.has_value[rows] & ~np.isnan(self.order[rows])
        notes: Notes = ()
        if is_used and not is_kept.all():
            text = (
                f"'{name}' has no value in {np.count_nonzero(~is_kept)} row(s), first at line "
                f"{self.table.sheet.lines[rows[is_kept.argmin()]]}; the value before was held"
            )
            notes = (Likewise("held", name, text),)
        rows = rows[is_kept]
        steps = np.diff(order := self.order[rows])
        if self.is_clock and len(steps) and order.max() < DAY:
            order[1:] += DAY * np.cumsum(steps < -DAY / 2)  # times of day, across midnight
        elif is_used and not self.is_clock and np.any(steps < 0) and np.any(steps > 0) and order.min() < 1e9:
            message = f"the time of '{name}' runs backwards. Split the file there, or sort it"
            raise self.table.error(message, rows[np.argmax(steps < 0) + 1])
        by_time = np.argsort(order, kind="stable")
        return _Readings(rows[by_time], order[by_time], notes)


def _rows_by_name(cells: Sequence[Any]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(str(cell).strip(), []).append(row)
    return rows


def _is_measured(name: str) -> bool:
    return QUANTITY_OF_ROLE.get(meaning_of(name).role or "", "time") != "time"


def _is_used(table: Table, name: str) -> bool:
    return _is_measured(name) or any(same_header(name, wanted) for wanted in stated_headers(table.options))


def pivoted(table: Table) -> Table:
    """The table itself, unless it is a long one."""
    sheet, options = table.sheet, table.options
    parts, time = long_table_columns(sheet.headers), table.time_column(*TIME_ROLES)
    if not parts or time is None:
        return table
    value = min(parts["value"], key=lambda column: "value" not in sheet.headers[column].lower())
    groupings = [_rows_by_name(sheet.cells(column)) for column in parts["name"]]
    groupings = [grouping for grouping in groupings if len(grouping) <= _MOST_SIGNALS]
    by_name = max(groupings, key=lambda rows: (sum(_is_used(table, name) for name in rows), len(rows)), default={})
    numbers = [wanted for wanted in options.columns.values() if isinstance(wanted, int)]
    is_stated = value + 1 in numbers or any(same_header(sheet.headers[value], x) for x in stated_headers(options))
    if not by_name or is_stated:
        names = ", ".join(list(by_name)[:10])
        note = f"'{sheet.headers[value]}' mixes the readings of {names}; state one of those in columns"
        return replace(table, sheet=sheet.noted((note,))) if len(by_name) > 1 else table
    if numbers:
        names = ", ".join([sheet.headers[time], *list(by_name)[:10]])
        raise table.error(f"this table has a row for each reading, so state columns by name: {names}")
    return _column_a_signal(table, by_name, time, value, parts["unit"])


def _column_a_signal(table: Table, by_name: dict[str, list[int]], time: int, value: int, unit: list[int]) -> Table:
    sheet, long = table.sheet, _LongTable(table, time, value)
    units = sheet.array(unit[0]) if unit else None
    headers, signals, used, notes = [sheet.headers[time]], [], [], sheet.notes
    for name, rows in by_name.items():
        is_used = _is_used(table, name)
        signal = long.readings(name, np.array(rows), is_used)
        notes += signal.notes
        if not len(signal.rows):
            continue
        written = [] if units is None else sorted({str(x).strip() for x in units[signal.rows] if not is_missing(x)})
        if len(written) > 1 and is_used:
            raise table.error(f"'{name}' is in {' and '.join(written)}; convert it to one unit", signal.rows[0])
        headers.append(f"{name} [{written[0]}]" if written and not name.endswith((")", "]")) else name)
        signals.append(signal)
        used += [signal] if is_used or _is_measured(headers[-1]) else []
    if not signals:
        raise table.error(f"the column '{sheet.headers[value]}' is empty")
    order, first = np.unique(np.concatenate([signal.order for signal in used or signals]), return_index=True)
    timed = np.concatenate([signal.rows for signal in used or signals])[first]
    grid, lines = _Held(sheet.array(time)[timed], order, long.values, signals), np.asarray(sheet.lines)[timed].tolist()
    found = {**sheet.found, "layout": "a row for each reading"}
    return replace(table, sheet=replace(sheet, headers=headers, grid=grid, lines=lines, found=found, notes=notes))
