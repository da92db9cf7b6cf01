"""Telling a file's format from its first bytes, since cyclers use any extension they like."""

import gzip
import io
from collections.abc import Callable
from pathlib import Path

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.common.files import read_bytes
from simrun.logs import binary_files
from simrun.logs.options import LogOptions
from simrun.logs.sheets import Sheet
from simrun.logs.text_files import read_text

FORMATS: dict[bytes, tuple[str, Callable[[bytes, LogOptions], list[Sheet]]]] = {
    b"MATLAB 7.3": ("MATLAB 7.3", binary_files.read_hdf5),
    b"\x89HDF": ("HDF5", binary_files.read_hdf5),
    b"MATLAB 5": ("MATLAB", binary_files.read_matlab),
    b"PK\x03\x04": ("Excel", binary_files.read_xlsx),
    b"\xd0\xcf\x11\xe0": ("Excel 97", binary_files.read_xls),
    b"PAR1": ("Parquet", binary_files.read_parquet),
}
_TOO_LARGE = "split it, or keep fewer columns"


def _unpacked(data: bytes) -> bytes:
    """Measured before it is kept, so that a small file cannot fill the memory."""
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        if stream.seek(limits.LOG_BYTES + 1) > limits.LOG_BYTES:
            raise InputError(f"unpacked, it is over the limit of {limits.LOG_BYTES / 1e6:,.0f} MB; {_TOO_LARGE}")
    return gzip.decompress(data)


def read_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*")][:500] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside)
        raise InputError(Problem(f"no such file{hint if 'mean' in hint else '; check the path'}", Place(str(path))))
    data = read_bytes(path, limits.LOG_BYTES, _TOO_LARGE)
    name = "gzip"
    try:
        data = _unpacked(data) if data.startswith(b"\x1f\x8b") else data
        name, reader = next((entry for mark, entry in FORMATS.items() if data.startswith(mark)), ("text", None))
        sheets = reader(data, options) if reader else None
    except InputError as error:
        raise InputError(Problem(str(error), Place(str(path)))) from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(Problem(f"this {name} file is damaged or cut short: {error}", Place(str(path)))) from error
    sheets = [read_text(data, str(path), options)] if sheets is None else sheets
    for sheet in sheets:
        sheet.found = {"format": name, **({"sheet": sheet.name} if sheet.name else {}), **sheet.found}
    return sheets
