"""Telling a file's format from its first bytes, since cyclers use any extension they like."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.common.files import read_bytes
from simrun.logs.formats import archives, hdf5, matlab, neware, parquet, workbooks
from simrun.logs.formats.sheets import Sheet
from simrun.logs.formats.text_layouts import read_text
from simrun.logs.notes import quoted
from simrun.logs.options import LogOptions

Reader = Callable[[bytes, LogOptions], list[Sheet]]

# By their first bytes. Any other file is taken for text.
FORMATS: dict[bytes, tuple[str, Reader]] = {
    b"MATLAB 7.3": ("MATLAB 7.3", hdf5.read_hdf5),
    b"\x89HDF": ("HDF5", hdf5.read_hdf5),
    b"MATLAB 5": ("MATLAB", matlab.read_matlab),
    b"\xd0\xcf\x11\xe0": ("Excel 97", workbooks.read_xls),
    b"PAR1": ("Parquet", parquet.read_parquet),
    b"NEWARE": ("Neware", neware.read_nda),
}
# Formats that are zip archives, by how the name of one of their members begins.
ZIPPED_FORMATS: dict[str, tuple[str, Reader]] = {
    "data.ndc": ("Neware", neware.read_ndax),
    "xl/workbook": ("Excel", workbooks.read_xlsx),
}
_GZIP, _ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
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


@contextmanager
def _reading(kind: str, file: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(Problem(str(error), Place(file))) from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(Problem(f"this {kind} file is damaged or cut short: {error}", Place(file))) from error


def _format_of(data: bytes) -> tuple[str, Reader | None]:
    head = data[:_FIRST_BYTES]
    for pattern, (what, advice) in _NOT_READ.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"this is {what}; {advice}")
    if head.startswith(_ZIP):
        names = archives.names_in(data)
        for start, entry in ZIPPED_FORMATS.items():
            if any(name.startswith(start) for name in names):
                archives.check_size(data)
                return entry
        return "zip", None
    if head.startswith(b"MATLAB") and data.startswith(b"\x89HDF", _FIRST_BYTES):
        return FORMATS[b"MATLAB 7.3"]  # whatever version its title gives
    if head.startswith(b"NEWARE") and not re.search(rb"[\0\xff]", head):
        return "text", None  # an export with the maker's name as its title
    return next((entry for mark, entry in FORMATS.items() if head.startswith(mark)), ("text", None))


def _chosen_member(members: list[str], stated: str | None) -> tuple[str, str]:
    """A zip archive's file, and the part of the stated sheet that named it. The rest may name a sheet within it."""
    for member in sorted(members, key=len, reverse=True):
        for name in (member, member.rpartition("/")[2]):
            is_unique = name == member or sum(other.rpartition("/")[2] == name for other in members) == 1
            if is_unique and f"{stated or ''}.".casefold().startswith(f"{name}.".casefold()):
                return member, name
    if not members:
        raise InputError("this zip archive holds no log")
    if len(members) > 1:
        raise InputError(f"this zip archive holds {quoted(members)}; state which, as in sheet: '{members[0]}'")
    return members[0], ""


def _sheets(data: bytes, file: str, options: LogOptions, is_member: bool = False) -> list[Sheet]:
    with _reading("gzip", file):
        data = archives.gunzipped(data) if data.startswith(_GZIP) else data
    with _reading("zip", file):
        kind, reader = _format_of(data)
        if kind == "zip":
            if is_member:
                raise InputError("this is an archive within an archive; unpack it first")
            member, name = _chosen_member(archives.possible_logs(data), options.sheet)
            data = archives.unzipped(data, member)
    if kind == "zip":
        sheets = _sheets(data, f"{file}/{member}", options, is_member=True)
        return [replace(s, name=f"{name}.{s.name}".strip(".")).within({"zipped file": member}) for s in sheets]
    if reader:
        with _reading(kind, file):
            sheets = reader(data, options)
    else:
        sheets = read_text(data, file, options)
    return [sheet.within({"format": kind, **({"sheet": sheet.name} if sheet.name else {})}) for sheet in sheets]


def read_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    if not path.exists():
        beside = [file.name for file in path.parent.glob("*")][:500] if path.parent.is_dir() else []
        hint = did_you_mean(path.name, beside)
        raise InputError(Problem(f"no such file{hint if 'mean' in hint else '; check the path'}", Place(str(path))))
    return _sheets(read_bytes(path, limits.LOG_BYTES, archives.TOO_LARGE), str(path), options)
