"""Finding, decoding and safely writing files."""

import codecs
import errno
import hashlib
import os
import secrets
import stat
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import count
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
# It is told of each input file before that is looked for, so also of one that turns out to be missing or wrong.
on_file_wanted: ContextVar[Callable[[Path], None]] = ContextVar("on_file_wanted", default=lambda path: None)


class WriteError(InputError):
    """The system refused to write a file, as on a full disk."""


@cache
def library_names(shelf: str) -> list[str]:
    return sorted(path.stem for path in (LIBRARY / shelf).glob("*.yaml"))


def find_file(name: str, folder: Path, shelf: str, what: str) -> Path:
    """The file `name` in `folder`, or else the entry of that name on a shelf of the library."""
    path = folder / Path(name).expanduser()
    on_file_wanted.get()(path)
    if os.path.exists(path) and not path.is_dir():  # noqa: PTH110 (Path.exists raises on an overlong name)
        return path
    if name in library_names(shelf):
        return LIBRARY / shelf / f"{name}.yaml"
    nearby = [file.name for file in folder.glob("*.y*ml")][:200]
    hint = did_you_mean(name, library_names(shelf) + nearby)
    raise InputError(f"no {what} '{name}': it is neither a file ({path}) nor in the library{hint}")


def read_bytes(path: Path, limit: int, advice: str) -> bytes:
    on_file_wanted.get()(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(Problem("this is not a file", Place(str(path))))
        if path.stat().st_size > limit:
            message = f"the file size is over the limit of {limit / 1e6:,.0f} MB; {advice}"
            raise InputError(Problem(message, Place(str(path))))
        return path.read_bytes()
    except OSError as error:
        raise InputError(Problem(f"cannot read the file: {error.strerror}", Place(str(path)))) from error


def version_of(path: Path) -> tuple[int, ...]:
    """It differs once the file has changed. It is empty if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return ()
    times = status.st_mtime_ns, status.st_ctime_ns  # a copy may keep the first
    return (status.st_dev, status.st_ino, status.st_size, *times) if stat.S_ISREG(status.st_mode) else ()


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def relative_path(path: Path, folder: Path) -> str:
    """With forward slashes. It stays absolute if no way leads there from `folder`, as between two drives."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return path.resolve().as_posix()


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Each file's name, after as many of its folders as it takes to tell it from the others: `a/log.csv`."""
    parts = [Path(os.path.abspath(path)).parts[1:] for path in paths]  # noqa: PTH100 (resolve would follow links)
    endings = Counter(own[-length:] for own in set(parts) for length in range(1, len(own) + 1))
    return ["/".join(next((own[-n:] for n in range(1, len(own)) if endings[own[-n:]] == 1), own)) for own in parts]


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


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def cause_of(error: OSError) -> str:
    cause = error.strerror or str(error)
    return f"the disk is full ({cause})" if is_disk_full(error) else cause


def why_not_replaced(error: OSError) -> str:
    hint = "; it may be open in another program, such as Excel" if isinstance(error, PermissionError) else ""
    return f"cannot replace {error.filename or 'a file'}: {cause_of(error)}{hint}"


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(4)}-{path.name[-40:]}")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _move(source: Path, target: Path, known_as: Path) -> None:
    try:
        source.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), str(known_as)) from error


def replace_together(old: Sequence[Path], new: Mapping[Path, Path]) -> None:
    """Removes the `old` files and moves each of the `new` to its target, in their order: all of that, or none."""
    present = [path for path in old if os.path.lexists(path)]
    for path in present:
        _move(path, path, path)  # changes nothing, but fails on Windows while another program has the file open
    aside = {path: _hidden_beside(path) for path in present}
    moves = [*((path, hidden, path) for path, hidden in aside.items()), *((*move, move[1]) for move in new.items())]
    begun = []
    try:
        for source, target, known_as in moves:
            begun.append((source, target))
            _move(source, target, known_as)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                with suppress(OSError):
                    target.replace(source)
        raise
    for hidden in aside.values():
        _remove(hidden)


def _keep_beside(temporary: Path, path: Path) -> Path:
    places = (path.with_stem(f"{path.stem}-new{number if number > 1 else ''}") for number in count(1))
    with suppress(OSError):
        return temporary.rename(next(place for place in places if not os.path.lexists(place)))
    return temporary


@contextmanager
def _replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """If one of the files cannot be replaced, none is, and the new ones are kept under other names."""
    moves = {_hidden_beside(path): path for path in paths}
    try:
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        yield list(moves)
    except BaseException as error:
        for temporary in moves:
            _remove(temporary)
        if isinstance(error, OSError):
            raise WriteError(f"cannot write {' and '.join(map(str, paths))}: {cause_of(error)}") from error
        raise
    try:
        if len(paths) == 1:
            _move(next(iter(moves)), paths[0], paths[0])
        else:
            replace_together(paths, moves)
    except OSError as error:
        kept = ", ".join(str(_keep_beside(temporary, path)) for temporary, path in moves.items())
        raise InputError(f"{why_not_replaced(error)}. The new results are in {kept}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` only if the body finishes."""
    with _replacing_all([path]) as [temporary]:
        yield temporary


def write_files(contents: Mapping[Path, bytes], *, overwrite: bool = False) -> None:
    """None of the files appears until all are written."""
    for path in contents:
        refuse_to_overwrite(path, overwrite)
    with _replacing_all(list(contents)) as temporaries:
        for temporary, content in zip(temporaries, contents.values()):
            temporary.write_bytes(content)


def write_text(path: Path, text: str, *, overwrite: bool = False) -> None:
    write_files({path: text.encode(errors="replace")}, overwrite=overwrite)
