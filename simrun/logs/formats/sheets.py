"""A table in a file, whatever the format: headers, and columns that are read on demand."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from simrun.common.errors import InputError
from simrun.logs.notation.headers import TIME_ROLES, header_score, is_unit, long_table_columns, meaning_of, roles_in
from simrun.logs.notation.values import BadCell, decimal_mark, is_missing, looks_like_data, to_numbers
from simrun.logs.options import LogOptions

ROWS_SEARCHED_FOR_HEADER = 1500


class Sheet:
    """`found` says how the file was understood, for `simrun inspect`."""

    def __init__(self, name: str, headers: Sequence[str], columns: Sequence[Any] = (), lines: Any = None) -> None:
        self.name, self.headers = name, [header.strip() for header in headers]
        self._columns = columns
        self.lines: Sequence[int] = range(1, len(columns[0]) + 1) if lines is None else lines
        self.separator: str | None = None
        self.found: dict[str, Any] = {}
        self.warnings: list[str] = []

    def cells(self, column: int) -> Sequence[Any]:
        return self._columns[column]

    def ends(self, column: int) -> list[Any]:
        """The first and last cells that are not empty, without reading the rest."""
        cells = self.cells(column)
        return [next((cell for cell in order if not is_missing(cell)), None) for order in (cells, cells[::-1])]

    def numbers(self, columns: Sequence[int], decimal: str | None) -> dict[int, np.ndarray | BadCell]:
        """Each column as floats, or the reason why it is not."""
        cells = {column: self.cells(column) for column in columns}
        numbers: dict[int, np.ndarray | BadCell] = {
            column: np.asarray(found, dtype=float)
            for column, found in cells.items()
            if isinstance(found, np.ndarray) and found.dtype.kind in "fiub"
        }
        texts = {column: found for column, found in cells.items() if column not in numbers}
        decimal = decimal or decimal_mark(list(texts.values()), self.separator)
        if self.separator or any(isinstance(cell, str) for found in texts.values() for cell in found[:20]):
            self.found["decimal mark"] = decimal
        for column, found in texts.items():
            try:
                numbers[column] = to_numbers(found, decimal)
            except BadCell as error:
                numbers[column] = error
        return numbers


def stated_headers(options: LogOptions) -> list[str]:
    named = (item for value in options.columns.values() for item in (value if isinstance(value, tuple) else [value]))
    return [item for item in named if isinstance(item, str)]


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def is_data(row: Sequence[Any]) -> bool:
    return sum(map(looks_like_data, row)) >= 2


def is_footer(row: Sequence[Any]) -> bool:
    return not is_data(row) or _text(row[0]).lower().rstrip(":") in ("total", "totals", "sum", "mean", "average")


def _is_units_row(row: Sequence[str], headers: Sequence[str]) -> bool:
    return any(map(is_unit, row)) and not long_table_columns(headers)


def _under_groups(above: Sequence[Any], headers: list[str]) -> list[str]:
    """A header of two rows, where the upper one names the time and the device that each column comes from."""
    groups = [_text(cell) for cell in above]
    if len(groups) != len(headers) or is_data(above) or roles_in(headers) & set(TIME_ROLES):
        return headers
    if not roles_in(groups) & set(TIME_ROLES) or header_score(groups, []):
        return headers
    return [
        group if meaning_of(group).role in TIME_ROLES else f"{group} {name}".strip()
        for group, name in zip(groups, headers)
    ]


def find_header(rows: Sequence[Sequence[Any]], options: LogOptions) -> tuple[int, list[str], int]:
    """How sure it is (0 for not at all), the headers, and the index of the first row after them."""
    stated = stated_headers(options)
    best: tuple[int, list[str], int] = (0, [], 0)
    data_rows = 0
    for index, row in enumerate(rows):
        if is_data(row) and not any(isinstance(cell, str) and meaning_of(cell).role for cell in row):
            data_rows += 1
            if best[0] >= 3 or (best[0] and data_rows > 200):
                break
            continue
        if len(row) < 2 or not (score := header_score(headers := [_text(cell) for cell in row], stated)):
            continue
        headers = _under_groups(rows[index - 1], headers) if index else headers
        score = max(score, header_score(headers, stated))
        after = [i for i in range(index + 1, min(index + 40, len(rows))) if any(map(_text, rows[i]))][:4]
        start = index + 1
        if after and not is_data(below := [_text(cell) for cell in rows[after[0]]]) and _is_units_row(below, headers):
            units = [unit.strip("[]() ") if unit.strip("- ") else "" for unit in below] + [""] * len(headers)
            headers, start = (
                [
                    f"{name} [{unit}]" if unit and not name.endswith((")", "]")) else name
                    for name, unit in zip(headers, units)
                ],
                after[0] + 1,
            )
        if score > best[0] and (not after or any(is_data(rows[i]) for i in after) or score >= 3):
            best = (score, headers, start)
    if best[0]:
        return best
    # Nothing is recognised: take the first run of numbers, under whatever stands above it.
    for index, row in enumerate(rows):
        if all(
            is_data(other) and len(other) == len(row) for other in rows[index : index + 3] if any(map(_text, other))
        ) and is_data(row):
            above = next((other for other in rows[:index][::-1] if any(map(_text, other))), ())
            return 1, [_text(cell) for cell in above] if len(above) == len(row) else [""] * len(row), index
    return best


def sheet_of_rows(name: str, rows: Sequence[Sequence[Any]], options: LogOptions) -> Sheet | None:
    """A workbook's sheet, if it holds a table."""
    score, headers, start = find_header(rows[:ROWS_SEARCHED_FOR_HEADER], options)
    indent = next((i for i, header in enumerate(headers) if header), 0) if is_nested(rows[: start - 1], headers) else 0
    kept = [i for i in range(start, len(rows)) if any(map(_text, rows[i])) and not any(map(_text, rows[i][:indent]))]
    while kept and is_footer(rows[kept[-1]]):
        kept.pop()
    if not score or not kept:
        return None
    columns = [[rows[i][column] if column < len(rows[i]) else None for i in kept] for column in range(len(headers))]
    sheet = Sheet(name, headers, columns, [i + 1 for i in kept])
    sheet.found["first data row"] = kept[0] + 1
    return sheet


def sheets_of_workbook(tables: Iterable[tuple[str, Sequence[Sequence[Any]]]], options: LogOptions) -> list[Sheet]:
    sheets, bare = [], []
    for name, rows in tables:
        if sheet := sheet_of_rows(name, rows, options):
            sheets.append(sheet)
        elif find_header(rows[:ROWS_SEARCHED_FOR_HEADER], options)[0]:
            bare.append(name)
    if bare and not any(header_score(sheet.headers, stated_headers(options)) for sheet in sheets):
        raise InputError(
            f"this workbook's sheet '{bare[0]}' has a header but no rows of numbers; export it again, with its records"
        )
    return sheets


def is_nested(above: Sequence[Sequence[Any]], headers: Sequence[str]) -> bool:
    """Neware's three levels: the records' header is indented by two columns, under that of the steps."""
    return headers[:2] == ["", ""] and any(
        len(row) > 2 and not _text(row[0]) and "step" in _text(row[1]).lower() for row in above
    )
