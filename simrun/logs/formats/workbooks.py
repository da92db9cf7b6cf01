"""Excel workbooks, as sheets."""

import io
from collections.abc import Iterable, Sequence
from typing import Any

from simrun.common.errors import InputError, ignoring_warnings, import_extra
from simrun.logs.formats.header_row import ROWS_SEARCHED_FOR_HEADER, find_header, is_footer, is_nested, text_in
from simrun.logs.formats.sheets import Grid, Sheet
from simrun.logs.notation.headers import header_score
from simrun.logs.options import LogOptions, stated_headers


def _sheet(name: str, rows: Sequence[Sequence[Any]], options: LogOptions) -> Sheet | None:
    """A workbook's sheet, if it holds a table."""
    score, headers, start = find_header(rows[:ROWS_SEARCHED_FOR_HEADER], options)
    indent = next((i for i, header in enumerate(headers) if header), 0) if is_nested(rows[: start - 1], headers) else 0
    kept = [
        i for i in range(start, len(rows)) if any(map(text_in, rows[i])) and not any(map(text_in, rows[i][:indent]))
    ]
    while kept and is_footer(rows[kept[-1]]):
        kept.pop()
    if not score or not kept:
        return None
    columns = [[rows[i][column] if column < len(rows[i]) else None for i in kept] for column in range(len(headers))]
    return Sheet(name, headers, Grid(columns), [i + 1 for i in kept], found={"first data row": kept[0] + 1})


def _sheets(tables: Iterable[tuple[str, Sequence[Sequence[Any]]]], options: LogOptions) -> list[Sheet]:
    sheets, bare = [], []
    for name, rows in tables:
        if sheet := _sheet(name, rows, options):
            sheets.append(sheet)
        elif find_header(rows[:ROWS_SEARCHED_FOR_HEADER], options)[0]:
            bare.append(name)
    if bare and not any(header_score(sheet.headers, stated_headers(options)) for sheet in sheets):
        raise InputError(
            f"this workbook's sheet '{bare[0]}' has a header but no rows of numbers; export it again, with its records"
        )
    return sheets


def read_xlsx(data: bytes, options: LogOptions) -> list[Sheet]:
    openpyxl = import_extra("openpyxl", "formats", "reading an Excel workbook")
    with ignoring_warnings():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # cycler software often writes a wrong size, which would cut rows off
        return _sheets(((sheet.title, list(sheet.values)) for sheet in book.worksheets), options)


def read_xls(data: bytes, options: LogOptions) -> list[Sheet]:
    xlrd = import_extra("xlrd", "formats", "reading an Excel workbook")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    tables = ((sheet.name, [list(map(value, row)) for row in sheet.get_rows()]) for sheet in book.sheets())
    return _sheets(tables, options)
