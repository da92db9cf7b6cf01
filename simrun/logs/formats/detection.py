"""Telling a file's format from its first bytes, since cyclers use any extension they like."""

import gzip
import io
import re
from collections.abc import Callable
from pathlib import Path

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.common.files import read_bytes
from simrun.logs.formats import binary_files, neware
from simrun.logs.formats.sheets import Sheet
from simrun.logs.formats.text_layouts import read_text
from simrun.logs.options import LogOptions

FORMATS: dict[bytes, tuple[str, Callable[[bytes, LogOptions], list[Sheet]]]] = {
    b"MATLAB 7.3": ("MATLAB 7.3", binary_files.read_hdf5),
    b"\x89HDF": ("HDF5", binary_files.read_hdf5),
    b"MATLAB 5": ("MATLAB", binary_files.read_matlab),
    b"PK\x03\x04": ("Excel", binary_files.read_xlsx),
    b"\xd0\xcf\x11\xe0": ("Excel 97", binary_files.read_xls),
    b"PAR1": ("Parquet", binary_files.read_parquet),
    b"NEWARE": ("Neware", neware.read_nda),
}
_DECODE_CAN = "decode it with its DBC file, and export the signals as text"
# Files that are not read: a pattern for their first bytes, what they are, and what to do.
_NOT_READ = {
    rb"BIO-LOGIC MODULAR FILE": ("a BioLogic binary file (.mpr)", "export it as text (.mpt) from EC-Lab or BT-Lab"),
    rb"....Standard (?:Jet|ACE) DB": ("an Access database, such as Arbin's .res", "export it as text or Excel"),
    rb"ULog\x01\x12\x35": ("a PX4 binary log (.ulg)", "export battery_status as text, with ulog2csv"),
    rb"\xa3\x95\x80": ("an ArduPilot binary log (.bin)", "export it as text (.log) from Mission Planner"),
    rb"H Product:Blackbox": ("a Betaflight or INAV binary log", "export it as text, with blackbox_decode"),
    rb"MDF {5}|UnFinMF ": ("an ASAM MDF binary file (.mdf, .mf4)", "export its signals as text or Parquet"),
    rb"LOGG.\0\0\0": ("a Vector binary log of CAN frames (.blf)", _DECODE_CAN),
    rb"\s*\(\d+\.\d+\) +\w+ +[0-9A-F]{3,8}[# ]": ("a candump log of CAN frames", _DECODE_CAN),
    rb"date [^\n]*\nbase (?:hex|dec)": ("a Vector log of CAN frames (.asc)", _DECODE_CAN),
    rb"SQLite format 3\0": ("an SQLite database", "export the table of measurements as text"),
    rb"TDSm": ("a LabVIEW binary file (.tdms)", "export it as text or Excel"),
    rb"#ROSBAG|\x89MCAP": ("a binary ROS recording", "export the battery's topic as text"),
    rb"ARROW1": ("an Arrow (Feather) binary file", "export it as Parquet or text"),
    rb"\x93NUMPY|\x80[\x02-\x05]": ("a NumPy or pickle binary file", "export it as text or Parquet"),
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": ("an archive", "unpack it first"),
    rb"%PDF-|\x89PNG|\xff\xd8\xff": ("a document or a picture", "export the measurements as text"),
    rb"version https://git-lfs": ("a Git LFS pointer, and not the data", "fetch the file with git lfs pull"),
    rb"[./]*(?:git/)?annex/objects/": ("a git-annex pointer, and not the data", "fetch the file with git annex get"),
    rb"(?i)\s*<(?:!doctype html|html)": ("a web page (HTML)", "download the raw file, or export its table as text"),
}
_FIRST_BYTES = 512
_TOO_LARGE = "split it, or keep fewer columns"


def _unpacked(data: bytes) -> bytes:
    """Measured before it is kept, so that a small file cannot fill the memory."""
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        if stream.seek(limits.LOG_BYTES + 1) > limits.LOG_BYTES:
            raise InputError(f"unpacked, it is over the limit of {limits.LOG_BYTES / 1e6:,.0f} MB; {_TOO_LARGE}")
    return gzip.decompress(data)


def _format_of(data: bytes) -> tuple[str, Callable[[bytes, LogOptions], list[Sheet]] | None]:
    head = data[:_FIRST_BYTES]
    for pattern, (what, advice) in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"this is {what}; {advice}")
    if head.startswith(b"NEWARE") and not re.search(rb"[\0\xff]", head):
        return "text", None  # an export with the maker's name as its title
    return next((entry for mark, entry in FORMATS.items() if head.startswith(mark)), ("text", None))


def read_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*")][:500] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside)
        raise InputError(Problem(f"no such file{hint if 'mean' in hint else '; check the path'}", Place(str(path))))
    data = read_bytes(path, limits.LOG_BYTES, _TOO_LARGE)
    name = "gzip"
    try:
        data = _unpacked(data) if data.startswith(b"\x1f\x8b") else data
        name, reader = _format_of(data)
        if name == "Excel" and "data.ndc" in binary_files.zip_members(data):
            name, reader = "Neware", neware.read_ndax
        sheets = reader(data, options) if reader else None
    except InputError as error:
        raise InputError(Problem(str(error), Place(str(path)))) from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(Problem(f"this {name} file is damaged or cut short: {error}", Place(str(path)))) from error
    sheets = read_text(data, str(path), options) if sheets is None else sheets
    for sheet in sheets:
        sheet.found = {"format": name, **({"sheet": sheet.name} if sheet.name else {}), **sheet.found}
    return sheets
