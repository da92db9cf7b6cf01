"""Which of a file's sheets are logs, joined where a test runs on, and split where batteries share one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.logs.formats.detection import read_sheets
from simrun.logs.formats.sheets import Sheet, stated_headers
from simrun.logs.notation.headers import header_score, meaning_of, same_header
from simrun.logs.notation.values import is_missing
from simrun.logs.options import LogOptions
from simrun.logs.roles.columns import Columns
from simrun.logs.table.long_tables import pivoted

_SUMMARY = re.compile(r"statis|summary|统计", re.I)
_RUN_ON = ("Excel", "Excel 97", "Gamry")
_MOST_BATTERIES, _FEWEST_ROWS_A_BATTERY = 1000, 3


class _Part(Sheet):
    """Some of another sheet's rows."""

    def __init__(self, whole: Sheet, name: str, rows: np.ndarray, parsed: dict[int, Any]) -> None:
        super().__init__(f"{whole.name}.{name}".lstrip("."), whole.headers, lines=[whole.lines[row] for row in rows])
        self.separator, self.found, self.warnings = (
            whole.separator,
            whole.found | {"sheet": self.name},
            [*whole.warnings],
        )
        self._whole, self._rows, self._parsed = whole, rows, parsed

    def cells(self, column: int) -> Any:
        if column not in self._parsed:  # shared by all the parts, so that the file is parsed once
            cells = self._whole.cells(column)
            self._parsed[column] = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
        return self._parsed[column][self._rows]


def data_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    file, sheets = str(path), read_sheets(path, options)
    if not sheets:
        message = "found no table: no sheet or struct has columns of numbers of one length"
        raise InputError(Problem(f"{message}. Export the measurements as text, or as a struct of vectors", Place(file)))
    if options.sheet is None:
        chosen = _joined(_best(sheets, options), file, options)
        chosen = [part for sheet in chosen for part in _by_battery(sheet)]
    elif whole := _named(sheets, options.sheet):
        chosen = [part for sheet in whole for part in _by_battery(sheet)]
    else:
        parts = [part for sheet in sheets for part in _by_battery(sheet)]
        if not (chosen := _named(parts, options.sheet)):
            hint = did_you_mean(options.sheet, [sheet.name for sheet in parts if sheet.name])
            raise InputError(Problem(f"there is no sheet or struct '{options.sheet}' with data{hint}", Place(file)))
    return [pivoted(sheet, file, options) for sheet in chosen]


def _named(sheets: Sequence[Sheet], name: str) -> list[Sheet]:
    """By the whole name, or else by a part of a nested one, as `cycle(2)` is of `B5.cycle(2).data`."""
    exact = [sheet for sheet in sheets if same_header(name, sheet.name)]
    return exact[:1] or [sheet for sheet in sheets if f".{name.strip().casefold()}." in f".{sheet.name.casefold()}."]


def _best(sheets: list[Sheet], options: LogOptions) -> list[Sheet]:
    scores = [header_score(sheet.headers, stated_headers(options)) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, scores) if score == max(scores)]
    best = [sheet for sheet in best if not _SUMMARY.search(sheet.name)] or best
    longest = max(best, key=lambda sheet: len(sheet.lines))
    if "Excel" not in longest.found["format"]:
        return best
    # A short sheet with other headers has a row for each step or cycle.
    return sorted(best, key=lambda s: s.headers != longest.headers and 2 * len(s.lines) < len(longest.lines))


def _runs_on(columns: list[Columns], role: str) -> bool:
    if not all(role in found.of_role for found in columns):
        return False
    try:
        times = [found.seconds(role) for found in columns]
    except InputError:
        return False
    is_comparable = not any(found.dates for found in columns)  # each counts from its own first date
    return is_comparable and all(later[0] >= earlier[-1] for earlier, later in zip(times, times[1:]))


def _joined(sheets: list[Sheet], file: str, options: LogOptions) -> list[Sheet]:
    """A long test overflows into further sheets, with the same headers and a clock that goes on."""
    first = sheets[0]
    if len(sheets) == 1 or first.found["format"] not in _RUN_ON or any(s.headers != first.headers for s in sheets):
        return sheets
    warnings = [list(sheet.warnings) for sheet in sheets]
    columns = [Columns(sheet, file, options) for sheet in sheets]
    for sheet, before in zip(sheets, warnings):
        sheet.warnings = before
    has_total_time = "time" in columns[0].of_role and not np.any(np.diff(columns[0].seconds("time")) < 0)
    if not _runs_on(columns, "time") and (has_total_time or not _runs_on(columns, "timestamp")):
        return sheets
    cells = [[cell for sheet in sheets for cell in sheet.cells(column)] for column in range(len(first.headers))]
    joined = Sheet(" + ".join(s.name for s in sheets), first.headers, cells, [n for s in sheets for n in s.lines])
    joined.separator, joined.found = first.separator, first.found | {"sheet": joined.name}
    joined.warnings = [warning for sheet in sheets for warning in sheet.warnings]
    return [joined]


def _by_battery(sheet: Sheet) -> list[Sheet]:
    """A drone logs its two batteries, and a fleet its vehicles, in one table with a column to tell them apart."""
    for column, header in enumerate(sheet.headers):
        if meaning_of(header).role != "instance" or meaning_of(header).unit:
            continue
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(sheet.cells(column)):
            if not is_missing(cell):
                rows.setdefault(str(cell).strip().removesuffix(".0"), []).append(row)
        is_reading = any(re.fullmatch(r"-?\d*[.,]\d+", label) for label in rows)  # as in a column VIN of volts
        if 1 < len(rows) <= min(_MOST_BATTERIES, len(sheet.lines) / _FEWEST_ROWS_A_BATTERY) and not is_reading:
            parsed: dict[int, Any] = {}
            return [_Part(sheet, f"{header} {label}", np.array(found), parsed) for label, found in rows.items()]
    return [sheet]
