"""A table in a file, whatever the format: headers, and columns that are read on demand."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from simrun.logs.notation.values import BadCell, decimal_mark, is_missing, to_numbers
from simrun.logs.notes import Notes


class Parsed(NamedTuple):
    numbers: dict[int, np.ndarray | BadCell]  # each column as floats, or the reason why it is not
    decimal_mark: str | None  # None if the file holds its numbers as numbers


class Grid:
    """The cells under a header. A subclass fetches them when they are asked for."""

    def __init__(self, columns: Sequence[Any] = ()) -> None:
        self._columns = columns

    def cells(self, column: int) -> Sequence[Any]:
        return self._columns[column]

    def ends(self, column: int) -> list[Any]:
        cells = self.cells(column)
        return [next((cell for cell in order if not is_missing(cell)), None) for order in (cells, reversed(cells))]

    def parsed(self, columns: Sequence[int], decimal: str | None, separator: str | None) -> Parsed:
        cells = {column: self.cells(column) for column in columns}
        numbers: dict[int, np.ndarray | BadCell] = {
            column: np.asarray(found, dtype=float)
            for column, found in cells.items()
            if isinstance(found, np.ndarray) and found.dtype.kind in "fiub"
        }
        texts = {column: found for column, found in cells.items() if column not in numbers}
        decimal = decimal or decimal_mark(list(texts.values()), separator)
        for column, found in texts.items():
            try:
                numbers[column] = to_numbers(found, decimal)
            except BadCell as error:
                numbers[column] = error
        is_text = separator or any(isinstance(cell, str) for found in texts.values() for cell in found[:20])
        return Parsed(numbers, decimal if is_text else None)


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str
    headers: Sequence[str]
    grid: Grid
    lines: Sequence[int]  # where each row is in the file
    separator: str | None = None
    found: Mapping[str, Any] = field(default_factory=dict)  # how the file was understood, for `simrun inspect`
    notes: Notes = ()

    def cells(self, column: int) -> Sequence[Any]:
        return self.grid.cells(column)

    def array(self, column: int) -> np.ndarray:
        cells = self.cells(column)
        return cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)

    def ends(self, column: int) -> list[Any]:
        """The first and last cells that are not empty, without reading the rest."""
        return self.grid.ends(column)

    def parsed(self, columns: Sequence[int], decimal: str | None) -> Parsed:
        """The columns are read together, as they share one decimal mark."""
        return self.grid.parsed(columns, decimal, self.separator)

    def numbers(self, columns: Sequence[int], decimal: str | None) -> dict[int, np.ndarray | BadCell]:
        return self.parsed(columns, decimal).numbers

    def within(self, container: Mapping[str, Any]) -> Self:
        """With what was found of the file around it."""
        return replace(self, found={**container, **self.found})

    def noted(self, notes: Notes) -> Self:
        return replace(self, notes=self.notes + notes)


def sheet_of(name: str, headers: Iterable[str], columns: Sequence[Any]) -> Sheet:
    """For a format that has no lines, whose rows are counted from 1."""
    return Sheet(name, [header.strip() for header in headers], Grid(columns), range(1, len(columns[0]) + 1))
