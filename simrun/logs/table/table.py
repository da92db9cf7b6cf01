"""The rows of one log, with what is needed to say where a fault is."""

from dataclasses import dataclass

import numpy as np

from simrun.common.errors import InputError, Place, Problem
from simrun.logs.formats.sheets import Sheet
from simrun.logs.notation.headers import meaning_of, same_header
from simrun.logs.notation.values import BadCell, is_clock, to_seconds
from simrun.logs.options import LogOptions


@dataclass(frozen=True, eq=False)
class Table:
    sheet: Sheet
    file: str
    options: LogOptions

    def error(self, message: str, row: int | None = None) -> InputError:
        sheet, line = self.sheet.name, None if row is None else int(self.sheet.lines[row])
        return InputError(Problem(f"sheet '{sheet}': " * bool(sheet) + message, Place(self.file, line)))

    def name(self, column: int) -> str:
        return self.sheet.headers[column] or f"column {column + 1}"

    def listed_headers(self) -> str:
        return ", ".join(filter(None, self.sheet.headers))[:600] or "none (there is no header row)"

    def is_clock(self, column: int) -> bool:
        """It holds durations, times of day or dates, and not plain numbers."""
        first = self.sheet.ends(column)[0]
        return is_clock(first) or isinstance(first, np.datetime64 | np.timedelta64)

    def time_column(self, *roles: str) -> int | None:
        """The stated column of time, or else the one whose header best fits one of these roles."""
        stated, headers = self.options.columns.get("time"), self.sheet.headers
        if isinstance(stated, str):
            return next((column for column, header in enumerate(headers) if same_header(stated, header)), None)
        if isinstance(stated, int) and 1 <= stated <= len(headers):
            return stated - 1
        ranks = [(meaning.rank, i) for i, meaning in enumerate(map(meaning_of, headers)) if meaning.role in roles]
        return min(ranks)[1] if ranks else None

    def order(self, column: int) -> np.ndarray:
        """A column of time as numbers that rise with it, in any unit."""
        sheet, options = self.sheet, self.options
        try:
            if isinstance(sheet.ends(column)[0], np.datetime64 | np.timedelta64):
                moments = np.asarray(sheet.cells(column))
                return (moments - moments[0]) / np.timedelta64(1, "s")
            if self.is_clock(column):
                unit = options.units.get("time") or meaning_of(sheet.headers[column]).unit
                return to_seconds(sheet.cells(column), options.date_order, unit)
            if isinstance(numbers := sheet.numbers([column], options.decimal)[column], BadCell):
                raise numbers
        except BadCell as error:
            raise self.error(f"column '{sheet.headers[column]}': {error}", error.row) from error
        return numbers
