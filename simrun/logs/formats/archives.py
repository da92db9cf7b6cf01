"""Gzip, zip and compressed arrays. Each is measured before it is unpacked, so that it cannot fill the memory."""

import gzip
import io
import re
import zipfile

from simrun.common import limits
from simrun.common.errors import InputError

TOO_LARGE = "split it, or keep fewer columns"
_ENCRYPTED = 0x1  # a bit of a member's flags
_NO_LOG = re.compile(
    r"(?:^|/)(?:\.[^./]|__MACOSX/|readme|licen[cs]e|thumbs\.db|desktop\.ini)|(?:/|\.(?:md|pdf|png|jpe?g|docx?|html?))$",
    re.I,
)


def _over_the_limit() -> InputError:
    return InputError(f"unpacked, it is over the limit of {limits.LOG_BYTES / 1e6:,.0f} MB; {TOO_LARGE}")


def check_array_size(size: int) -> None:
    """For a format that stores compressed arrays, which take `size` bytes in memory."""
    if size > (most := 4 * limits.LOG_BYTES):
        raise InputError(f"unpacked, it is over the limit of {most / 1e6:,.0f} MB; split it")


def gunzipped(data: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        if stream.seek(limits.LOG_BYTES + 1) > limits.LOG_BYTES:
            raise _over_the_limit()
    return gzip.decompress(data)


def names_in(data: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(data)).namelist()


def check_size(data: bytes) -> None:
    """For a format that is a zip archive, and that a library unpacks whole."""
    if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.LOG_BYTES:
        raise _over_the_limit()


def possible_logs(data: bytes) -> list[str]:
    """The members other than folders, hidden files and documents."""
    names = names_in(data)
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise InputError("this is an office document and not an Excel workbook; save it as .xlsx, or export it as text")
    return [name for name in names if not _NO_LOG.search(name)]


def unzipped(data: bytes, name: str) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    member = archive.getinfo(name)
    if member.flag_bits & _ENCRYPTED or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("this zip archive has a password, or an unusual compression; unpack it first")
    if member.file_size > limits.LOG_BYTES:
        raise _over_the_limit()
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)
