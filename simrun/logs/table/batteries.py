"""A drone logs its two batteries, and a fleet its vehicles, in one table with a column to tell them apart."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from simrun.logs.formats.sheets import Grid, Sheet
from simrun.logs.notation.headers import meaning_of
from simrun.logs.notation.values import is_missing

_MOST_BATTERIES, _FEWEST_ROWS_A_BATTERY = 1000, 3


class _SomeRows(Grid):
    def __init__(self, whole_column: Callable[[int], np.ndarray], rows: np.ndarray) -> None:
        self._whole_column, self._rows = whole_column, rows

    def cells(self, column: int) -> Any:
        return self._whole_column(column)[self._rows]


def _parts(whole: Sheet, rows_by_name: dict[str, list[int]]) -> list[Sheet]:
    whole_column, parts = cache(whole.array), []  # shared by all the parts, so that the file is parsed once
    for label, rows in rows_by_name.items():
        name, lines = f"{whole.name}.{label}".lstrip("."), [whole.lines[row] for row in rows]
        grid = _SomeRows(whole_column, np.array(rows))
        parts.append(replace(whole, name=name, grid=grid, lines=lines, found={**whole.found, "sheet": name}))
    return parts


def by_battery(sheet: Sheet) -> list[Sheet]:
    for column, header in enumerate(sheet.headers):
        if meaning_of(header).role != "instance" or meaning_of(header).unit:
            continue
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(sheet.cells(column)):
            if not is_missing(cell):
                rows.setdefault(str(cell).strip().removesuffix(".0"), []).append(row)
        is_reading = any(re.fullmatch(r"-?\d*[.,]\d+", label) for label in rows)  # as in a column VIN of volts
        if 1 < len(rows) <= min(_MOST_BATTERIES, len(sheet.lines) / _FEWEST_ROWS_A_BATTERY) and not is_reading:
            return _parts(sheet, {f"{header} {label}": found for label, found in rows.items()})
    return [sheet]
