"""The rows of a sweep so far, appended as they come, so that even a killed sweep can go on."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from simrun.common.errors import InputError
from simrun.common.files import WriteError, cause_of
from simrun.studies.batches import Row

NAME = ".sweep-journal"
_HEADER, _FINISHED = b"simrun sweep ", b"finished\n"
_MOST_CHANGES_SHOWN = 4


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise WriteError(f"cannot write {path}: {cause_of(error)}") from error


def _changes(header: bytes, fingerprint: Mapping[str, str]) -> list[str]:
    try:
        stored = dict(json.loads(header.removeprefix(_HEADER)))
    except (ValueError, TypeError):
        return ["simrun"]
    return [name for name in {**fingerprint, **stored} if stored.get(name) != fingerprint.get(name)]


class Journal:
    """A first line that identifies the sweep, then a line of JSON for each batch. A torn last line is dropped."""

    def __init__(
        self, file: BinaryIO, folder: Path, fingerprint: Mapping[str, str], resume: bool, overwrite: bool
    ) -> None:
        self._file, self._path = file, folder / NAME
        self.rows: dict[int, Row] = {}
        file.seek(0)
        header = file.readline()
        is_begun = header.endswith(b"\n")
        changes = _changes(header, fingerprint) if is_begun else []
        if resume and changes:
            changed = ", ".join(changes[:_MOST_CHANGES_SHOWN]) + " and more" * (len(changes) > _MOST_CHANGES_SHOWN)
            raise InputError(
                f"{folder} holds another sweep: {changed} changed; undo that, or leave out --resume and pass --force"
            )
        length, is_finished = self._read_rows()
        if not resume and self.rows and not is_finished and not overwrite:
            raise InputError(
                f"{folder} holds {len(self.rows):,} runs of another, unfinished sweep; "
                "finish that with --resume, choose another --out, or discard it with --force"
                if changes
                else f"{folder} holds {len(self.rows):,} runs of it; go on with --resume, or start again with --force"
            )
        if resume and is_begun:
            file.truncate(len(header) + length)
        else:
            self.rows = {}
            file.truncate(0)
            self._append(_HEADER + json.dumps(fingerprint).encode() + b"\n")

    def _read_rows(self) -> tuple[int, bool]:
        """Returns the length of the whole lines, and whether the last says that the results were written."""
        length, line = 0, b""
        for line in self._file:
            try:
                if line != _FINISHED:
                    self.rows |= {row[0]: Row(*row) for row in json.loads(line[: line.index(b"\n")])}
            except (ValueError, TypeError, LookupError):
                break
            length += len(line)
        return length, line == _FINISHED

    def _append(self, data: bytes) -> None:
        with _writing(self._path):
            self._file.write(data)
            self._file.flush()

    def add(self, rows: Sequence[Row]) -> None:
        self._append(json.dumps(rows).encode() + b"\n")

    def finish(self) -> None:
        """Until this is called, the rows are kept from any sweep that does not resume or force."""
        self._append(_FINISHED)


@contextmanager
def opened(folder: Path, fingerprint: Mapping[str, str], resume: bool, overwrite: bool) -> Iterator[Journal]:
    """The caller keeps other sweeps out of the folder."""
    with _writing(folder / NAME):
        file = (folder / NAME).open("a+b")
    try:
        with _writing(folder / NAME):
            journal = Journal(file, folder, fingerprint, resume, overwrite)
        yield journal
    finally:
        with suppress(OSError):  # it tries again a write that has failed, and has been reported
            file.close()
