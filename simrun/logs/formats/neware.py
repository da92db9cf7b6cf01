"""Neware's binary files, through the package NewareNDA."""

import re
import tempfile
from pathlib import Path

import numpy as np

from simrun.common.errors import InputError, ignoring_warnings, import_extra
from simrun.logs.formats.sheets import Sheet, sheet_of
from simrun.logs.options import LogOptions

_EXPORT = "export it as text or Excel from Neware's BTSDA"
_VERSION_BYTE = 14
# In version 29, a record of 86 bytes with a status, before another or the end of the file.
_RECORD_OF_VERSION_29 = re.compile(rb"\0{4}\x55\0(?:.{10}[^\0].{73}\x55|.{0,84}\Z)", re.DOTALL)


def read_nda(data: bytes, options: LogOptions) -> list[Sheet]:
    # NewareNDA would search such a file for its first record without end.
    if data[_VERSION_BYTE : _VERSION_BYTE + 1] == bytes([29]) and not _RECORD_OF_VERSION_29.search(data):
        raise InputError(f"this Neware binary file (.nda) holds no records; {_EXPORT}")
    return _read(data, ".nda")


def read_ndax(data: bytes, options: LogOptions) -> list[Sheet]:
    return _read(data, ".ndax")


def _read(data: bytes, suffix: str) -> list[Sheet]:
    what = f"Neware binary file ({suffix})"
    try:
        package = import_extra("NewareNDA", "neware", f"reading a {what}")
    except InputError as error:
        raise InputError(f"{error}, or {_EXPORT}") from error
    # The package takes only a path, and tells the format from its ending.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder, ignoring_warnings():
        (path := Path(folder, f"log{suffix}")).write_bytes(data)
        try:
            table = package.read(str(path), software_cycle_number=False, log_level="CRITICAL")
        except Exception as error:  # it has no error of its own for a damaged file
            raise InputError(
                f"this {what} is damaged, or of a version that cannot be read ({error}); {_EXPORT}"
            ) from error
    if table.empty:
        raise InputError(f"this {what} holds no records; {_EXPORT}")
    columns = {str(name): table[name].to_numpy() for name in table.columns}
    # The package gives single precision, which shows 3.9 as 3.9000001.
    columns |= {name: x.astype(str).astype(float) for name, x in columns.items() if x.dtype == np.float32}
    columns["Step Time (s)"] = columns.pop("Time")
    columns = {"Total Time (s)": _total_time(columns["Step Time (s)"], columns["Step"]), **columns}
    return [sheet_of("", columns, list(columns.values()))]


def _total_time(step_time: np.ndarray, step: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero((step[1:] != step[:-1]) | (step_time[1:] < step_time[:-1])) + 1
    carried = np.zeros(len(step_time))
    carried[starts] = step_time[starts - 1]
    return (step_time + np.cumsum(carried)).round(6)
