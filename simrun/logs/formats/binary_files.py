"""MATLAB, Excel and Parquet files, as sheets."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simrun.common import limits
from simrun.common.errors import InputError, ignoring_warnings, import_extra
from simrun.logs.formats.matlab_text import with_text_as_characters
from simrun.logs.formats.sheets import Sheet, sheets_of_workbook
from simrun.logs.options import LogOptions


def _struct_array(value: Any) -> list[Mapping[str, Any]]:
    return value if isinstance(value, list) and all(isinstance(item, Mapping) for item in value) else []


def _structs(name: str, fields: Mapping[str, Any], depth: int = 0) -> Iterator[Sheet]:
    """A sheet for each struct that holds vectors of one length, however deeply it is nested."""
    vectors = {}
    for key, value in fields.items():
        if key.startswith(("__", "#")) or depth > limits.YAML_DEPTH:
            continue
        if isinstance(value, Mapping):
            yield from _structs(f"{name}.{key}".lstrip("."), value, depth + 1)
        elif items := _struct_array(value):
            if items[0] and all(
                np.isscalar(field) for item in items for field in item.values()
            ):  # a struct for each row
                columns_of_rows = [[item.get(field) for item in items] for field in items[0]]
                yield Sheet(f"{name}.{key}".lstrip("."), list(items[0]), columns_of_rows)
            for index, item in enumerate(items):
                yield from _structs(f"{name}.{key}({index + 1})".lstrip("."), item, depth + 1)
        elif hasattr(value, "shape") and (array := np.squeeze(np.asarray(value))).ndim in (1, 2):
            if array.ndim == 1:
                vectors[key] = array
            elif min(array.shape) <= 1000:
                columns = array.T if array.shape[0] >= array.shape[1] else array
                vectors |= {f"{key} {index + 1}": column for index, column in enumerate(columns)}
    lengths = [len(vector) for vector in vectors.values()]
    usual = max(sorted(set(lengths), reverse=True), key=lengths.count, default=0)
    if usual and lengths.count(usual) >= 2:
        kept = {key: vector for key, vector in vectors.items() if len(vector) == usual}
        sheet = Sheet(name, list(kept), list(kept.values()))
        if odd := [key for key, vector in vectors.items() if len(vector) != usual and len(vector) > usual / 2]:
            sheet.warnings.append(f"{', '.join(odd)} left out: not {usual} values long like the other vectors")
        yield sheet


def read_matlab(data: bytes, options: LogOptions) -> list[Sheet]:
    from scipy.io import loadmat

    return list(_structs("", loadmat(io.BytesIO(with_text_as_characters(data)), simplify_cells=True)))


def read_hdf5(data: bytes, options: LogOptions) -> list[Sheet]:
    with import_extra("h5py", "formats", "reading a MATLAB 7.3 file").File(io.BytesIO(data)) as file:
        return list(_structs("", file))


def zip_members(data: bytes) -> list[str]:
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    if sum(member.file_size for member in members) > limits.LOG_BYTES:
        raise InputError(f"unpacked, it is over the limit of {limits.LOG_BYTES / 1e6:,.0f} MB; save it as Parquet")
    return [member.filename for member in members]


def read_xlsx(data: bytes, options: LogOptions) -> list[Sheet]:
    if not any(name.startswith("xl/") for name in zip_members(data)):
        raise InputError("this is a zip archive and not an Excel workbook; unpack it, or export it as text")
    openpyxl = import_extra("openpyxl", "formats", "reading an Excel workbook")
    with ignoring_warnings():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # cycler software often writes a wrong size, which would cut rows off
        return sheets_of_workbook(((sheet.title, list(sheet.values)) for sheet in book.worksheets), options)


def read_xls(data: bytes, options: LogOptions) -> list[Sheet]:
    xlrd = import_extra("xlrd", "formats", "reading an Excel workbook")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    tables = ((sheet.name, [list(map(value, row)) for row in sheet.get_rows()]) for sheet in book.sheets())
    return sheets_of_workbook(tables, options)


def read_parquet(data: bytes, options: LogOptions) -> list[Sheet]:
    file = import_extra("pyarrow.parquet", "formats", "reading a Parquet file").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows * file.metadata.num_columns * 8 > 4 * limits.LOG_BYTES:
        raise InputError(f"unpacked, it is over the limit of {4 * limits.LOG_BYTES / 1e6:,.0f} MB; split it")
    table = file.read()
    return [Sheet("", table.column_names, [column.to_numpy() for column in table.columns])]
