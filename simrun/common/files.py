"""Finding, decoding and safely writing files."""

import codecs
import hashlib
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

from simrun.common.errors import InputError, Place, Problem, did_you_mean

LIBRARY = Path(__file__).parent.parent / "library"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@cache
def library_names(shelf: str) -> list[str]:
    return sorted(path.stem for path in (LIBRARY / shelf).glob("*.yaml"))


def find_file(name: str, folder: Path, shelf: str, what: str) -> Path:
    """The file `name` in `folder`, or else the entry of that name on a shelf of the library."""
    path = folder / Path(name).expanduser()
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists raises on an overlong name)
        return path
    if name in library_names(shelf):
        return LIBRARY / shelf / f"{name}.yaml"
    nearby = [file.name for file in folder.glob("*.y*ml")][:200]
    hint = did_you_mean(name, library_names(shelf) + nearby)
    raise InputError(f"no {what} '{name}': it is neither a file ({path}) nor in the library{hint}")


def read_bytes(path: Path, limit: int, advice: str) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(Problem("this is not a file", Place(str(path))))
        if path.stat().st_size > limit:
            message = f"the file size is over the limit of {limit / 1e6:,.0f} MB; {advice}"
            raise InputError(Problem(message, Place(str(path))))
        return path.read_bytes()
    except OSError as error:
        raise InputError(Problem(f"cannot read the file: {error.strerror}", Place(str(path)))) from error


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def decode(data: bytes) -> tuple[str, str]:
    """Text and the name of its encoding: by byte-order mark, else UTF-16 or UTF-8, else Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace"), encoding
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return data.decode(encoding, errors="replace"), encoding
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace"), "cp1252"


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or pass --force to replace it")


def check_writable(path: Path, overwrite: bool) -> None:
    """Raises now what writing the file after long work would run into."""
    refuse_to_overwrite(path, overwrite)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that can be written to")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` only if the body finishes."""
    temporary = path.with_name(f".{secrets.token_hex(4)}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def write_files(contents: Mapping[Path, bytes], *, overwrite: bool = False) -> None:
    """None of the files appears until all are written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            refuse_to_overwrite(path, overwrite)
            stack.enter_context(replacing(path)).write_bytes(content)


def write_text(path: Path, text: str, *, overwrite: bool = False) -> None:
    write_files({path: text.encode(errors="replace")}, overwrite=overwrite)
