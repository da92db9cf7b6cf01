"""Names of result files. A name is changed only where the system cannot store it, so that scripts still find it."""

import hashlib
import re
import sys
import tempfile
from pathlib import Path

from simrun.common.files import is_disk_full
from simrun.report.files.scratch import PREFIX

# To Windows these are devices, whatever follows a dot. Opening one may succeed, and store nothing.
_DEVICE = re.compile(r"^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)
_FORBIDDEN = re.compile(r'[<>:"/\\|?*\x00-\x1f]|[. ]$')
_SAFE_BYTES = 64
_START_KEPT, _END_KEPT = 20, 30  # bytes; the end has the block's own name and the file's ending


def file_stem(block: str) -> str:
    return block.replace("/", ".")


def _legal_on_windows(name: str) -> str:
    return _DEVICE.sub(r"\1_", _FORBIDDEN.sub("_", name))


def _short(name: str) -> str:
    data = name.encode(errors="replace")
    if len(data) <= _SAFE_BYTES:
        return name
    digest = hashlib.sha256(data).hexdigest()[:8]
    return (data[:_START_KEPT] + f"-{digest}-".encode() + data[-_END_KEPT:]).decode(errors="ignore")


def _can_store(name: str, folder: Path | None) -> bool:
    """By trying, because the limits depend on the file system and on the length of the whole path."""
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=folder, ignore_cleanup_errors=True) as scratch:
        try:
            Path(scratch, name).write_bytes(b"")
        except OSError as error:
            if is_disk_full(error):
                raise
        return [file.name for file in Path(scratch).iterdir()] == [name]


def storable_name(name: str, folder: Path | None = None) -> str:
    """`name`, or if `folder` cannot hold a file of that name, one that is legal everywhere: `aux_.csv`."""
    legal = _legal_on_windows(name)
    if sys.platform == "win32" or "/" in name:
        name = legal
    portable = _short(legal)
    return name if name == portable or _can_store(name, folder) else portable
