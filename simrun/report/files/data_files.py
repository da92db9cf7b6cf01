"""Tables as CSV and Parquet files. In CSV, each number has the fewest digits that read back exactly."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from pydantic_core import to_json

from simrun.common.errors import InputError, import_extra, shown
from simrun.report.text import spreadsheet_safe
from simrun.solver.results import Recorded

_VALUES_AT_A_TIME = 60_000
_VALUES_IN_ROW_GROUP = 2_000_000


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for row in chain([header], rows):
        writer.writerow([spreadsheet_safe(cell) if isinstance(cell, str) else cell for cell in row])


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        write_csv(file, header, rows)


def _lines(block: np.ndarray, nan: bytes) -> bytes:
    """A line for each row, with no line end after the last. Pydantic writes floats ten times faster than Python."""
    text = np.frombuffer(bytearray(to_json(block.ravel().tolist())), dtype=np.uint8)[1:-1]
    text[np.flatnonzero(text == ord(","))[block.shape[1] - 1 :: block.shape[1]]] = ord("\n")
    is_plain = np.isfinite(block).all()
    return text.tobytes() if is_plain else text.tobytes().replace(b"NaN", nan).replace(b"Infinity", b"inf")


@lru_cache(maxsize=1024)
def _quoted(text: str) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerow([spreadsheet_safe(text), ""])
    return buffer.getvalue().removesuffix(",\r\n")


def _field(value: Any) -> str:
    if type(value) is str:
        return _quoted(value)
    if type(value) in (int, float):
        return repr(value)
    return _quoted(json.dumps(value) if isinstance(value, list | dict | bool) else "" if value is None else str(value))


def write_columns(path: Path, header: Sequence[str], pages: Iterable[Sequence[Any]]) -> None:
    """A page has a list or an array of floats for each column. A NaN is left empty."""
    write_rows(path, header, [])
    with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
        for page in pages:
            parts: list[Iterable[str]] = []
            for is_array, columns in groupby(page, lambda column: isinstance(column, np.ndarray)):
                if is_array:
                    parts.append(_lines(np.column_stack(list(columns)), b"").decode().split("\n"))
                else:
                    parts += (
                        map(repr if set(map(type, column)) <= {int, float} else _field, column) for column in columns
                    )
            file.write("\n".join(map(",".join, zip(*parts))) + "\n")


def _write_csv(path: Path, recorded: Recorded) -> Iterator[int]:
    columns = recorded.columns()
    write_rows(path, list(columns), [])
    arrays, rows = [recorded.time, *recorded.signals.values()], _VALUES_AT_A_TIME // len(columns) + 1
    with path.open("ab") as file:
        for start in range(0, len(recorded.time), rows):
            file.write(_lines(np.column_stack([values[start : start + rows] for values in arrays]), b"nan") + b"\n")
            yield start


def _write_parquet(path: Path, recorded: Recorded) -> Iterator[int]:
    """Each column's unit is in its metadata."""
    import pyarrow.parquet

    columns = recorded.columns()
    widths = {label: 1 if values.ndim == 1 else values.shape[1] for label, values in recorded.signals.items()}
    units = ["s", *(recorded.units[label] for label, width in widths.items() for _ in range(width))]
    schema = pyarrow.schema(
        pyarrow.field(name, pyarrow.float64(), metadata={"unit": "fraction" if unit == "%" else unit})
        for name, unit in zip(columns, units)
    )
    rows = max(_VALUES_IN_ROW_GROUP // len(columns), 1000)
    with path.open("wb") as file, pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for start in range(0, len(recorded.time), rows):
            writer.write_table(pyarrow.table([x[start : start + rows] for x in columns.values()], schema=schema))
            yield start


def scope_writer(format: str) -> Callable[[Path, Recorded], Iterator[int]]:
    """A function that writes a scope's file, and meanwhile counts the rows that are written."""
    if format not in ("csv", "parquet"):
        raise InputError(f"a scope's format is csv or parquet, not {shown(format)}")
    if format == "parquet":
        import_extra("pyarrow.parquet", "formats", "the format parquet")
    return _write_csv if format == "csv" else _write_parquet
