"""Columns as the numbers that are written in them, with the unit if the cells carry one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from simrun.common.errors import shown
from simrun.logs.formats.sheets import Grid
from simrun.logs.notation.units import UNIT_SCALES, converted, fits, unit_key
from simrun.logs.notation.values import BadCell, is_missing, number_and_unit
from simrun.logs.table.table import Table


class Written(NamedTuple):
    numbers: np.ndarray | BadCell
    unit: str | None = None


def read_numbers(table: Table, quantities: Mapping[int, str | None]) -> tuple[dict[int, Written], str | None]:
    """These columns, in one pass through the file, and their decimal mark."""
    sheet, columns = table.sheet, list(quantities)
    try:
        numbers, mark = sheet.parsed(columns, table.options.decimal) if columns else ({}, None)
        refused = [(column, found.row) for column, found in numbers.items() if isinstance(found, BadCell)]
        if not any(number_and_unit(sheet.cells(column)[row])[1] for column, row in refused):
            return {column: Written(found) for column, found in numbers.items()}, mark
        split = [list(map(number_and_unit, sheet.cells(column))) for column in columns]  # cells such as `3.9 V`
        bare = Grid([[number for number, _ in cells] for cells in split])
        numbers, mark = bare.parsed(range(len(columns)), table.options.decimal, sheet.separator)
    except BadCell as error:
        raise table.error(str(error), error.row) from error
    written = {}
    for i, (column, quantity) in enumerate(quantities.items()):
        try:
            found = numbers[i]
            is_bad = isinstance(found, BadCell)
            written[column] = Written(found) if is_bad else _in_one_unit(table, column, quantity, found, split[i])
        except BadCell as error:
            written[column] = Written(error)
    return written, mark


def _in_one_unit(
    table: Table, column: int, quantity: str | None, numbers: Any, cells: list[tuple[Any, str]]
) -> Written:
    """A meter that changes its range writes 950 mA and then 1.2 A."""
    written = np.array([unit for _, unit in cells])
    units = [unit for unit in dict.fromkeys(written.tolist()) if unit]
    if not units:
        return Written(numbers)
    unitless = [row for row, (cell, unit) in enumerate(cells) if not unit and not is_missing(cell) and numbers[row]]
    for unit in units:
        if not (fits(unit_key(unit), quantity) if quantity else len(units) == 1 and not unitless):
            row = int(np.argmax(written == unit))
            kind = f"a {quantity}" if quantity else "a number in the unit of the other rows"
            raise BadCell(row, f"{shown(table.sheet.cells(column)[row])} is not {kind}; correct it")
    if len(unitless) > len(with_unit := np.flatnonzero(written != "").tolist()):
        raise BadCell(with_unit[0], f"{shown(table.sheet.cells(column)[with_unit[0]])} has a unit, unlike most rows")
    if unitless:
        raise BadCell(unitless[0], f"{shown(cells[unitless[0]][0])} has no unit, where other rows have {units[0]}")
    if len(keys := set(map(unit_key, units))) == 1:
        return Written(numbers, keys.pop())
    if quantity in table.options.units:
        raise BadCell(0, f"its cells are in {' and '.join(units)}, so no one unit can be stated; leave that out")
    for unit in units:
        numbers[written == unit] = converted(numbers[written == unit], quantity, unit_key(unit))
    return Written(numbers, next(iter(UNIT_SCALES.get(quantity or "", ["degc"]))))
