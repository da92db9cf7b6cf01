"""A long test overflows into further sheets, with the same headers and a clock that goes on."""

from dataclasses import replace

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.formats.sheets import Grid, Sheet
from simrun.logs.notation.headers import meaning_of
from simrun.logs.options import LogOptions
from simrun.logs.table.table import Table

_FORMATS_THAT_OVERFLOW = ("Excel", "Excel 97", "Gamry")


def _times(tables: list[Table], column: int | None) -> list[np.ndarray]:
    try:
        return [] if column is None else [table.order(column) for table in tables]
    except InputError:  # it is reported when that sheet is read
        return []


def _follow_on(times: list[np.ndarray]) -> bool:
    return bool(times) and all(later[0] >= earlier[-1] for earlier, later in zip(times, times[1:]))


def _is_one_test(tables: list[Table]) -> bool:
    """A test time that starts again in each sheet means separate tests, even if their dates follow on."""
    elapsed, dates = tables[0].time_column("time"), tables[0].time_column("timestamp")
    header = "" if elapsed is None else tables[0].sheet.headers[elapsed]
    is_doubtful = elapsed != dates and dates is not None and (header == "T" or meaning_of(header).is_guess)
    times = [] if is_doubtful else _times(tables, elapsed)
    has_test_time = bool(times) and not np.any(np.diff(times[0]) < 0)
    return _follow_on(times) or (not has_test_time and _follow_on(_times(tables, dates)))


def joined(sheets: list[Sheet], file: str, options: LogOptions) -> list[Sheet]:
    first = sheets[0]
    are_alike = len(sheets) > 1 and all(sheet.headers == first.headers for sheet in sheets)
    could_overflow = are_alike and first.found["format"] in _FORMATS_THAT_OVERFLOW
    if not could_overflow or not _is_one_test([Table(sheet, file, options) for sheet in sheets]):
        return sheets
    name = " + ".join(sheet.name for sheet in sheets)
    grid = Grid([[cell for sheet in sheets for cell in sheet.cells(column)] for column in range(len(first.headers))])
    lines = [line for sheet in sheets for line in sheet.lines]
    notes = tuple(note for sheet in sheets for note in sheet.notes)
    return [replace(first, name=name, grid=grid, lines=lines, found={**first.found, "sheet": name}, notes=notes)]
