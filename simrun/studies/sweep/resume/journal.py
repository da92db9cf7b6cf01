"""The rows of a sweep so far, appended as they come, so that even a killed sweep can go on."""

import base64
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from simrun.common.errors import InputError
from simrun.common.files import WriteError, cause_of
from simrun.studies.runs.rows import Rows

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


def _line_of(rows: Rows) -> bytes:
    numbers = np.column_stack([rows.runs, rows.has_warning, rows.figures]).astype("<f8")
    notes = [numbers.shape[1], rows.first_warning, list(rows.messages.items()), list(rows.traces.items())]
    return base64.b64encode(numbers.tobytes()) + b" " + json.dumps(notes).encode()


def _rows_of(line: bytes) -> Rows:
    packed, notes = line.split(b" ", 1)
    width, warning, messages, traces = json.loads(notes)
    numbers = np.frombuffer(base64.b64decode(packed, validate=True), dtype="<f8").reshape(-1, width)
    warning = warning and (warning[0], warning[1])
    return Rows(numbers[:, 0].astype(int), numbers[:, 2:], numbers[:, 1] != 0, warning, dict(messages), dict(traces))


class Journal:
    """A first line that identifies the sweep, then a line for each batch. A torn last line is dropped."""

    def __init__(
        self, file: BinaryIO, folder: Path, fingerprint: Mapping[str, str], resume: bool, overwrite: bool
    ) -> None:
        self._file, self._path = file, folder / NAME
        file.seek(0)
        header = file.readline()
        is_begun = header.endswith(b"\n")
        changes = _changes(header, fingerprint) if is_begun else []
        if resume and changes:
            changed = ", ".join(changes[:_MOST_CHANGES_SHOWN]) + " and more" * (len(changes) > _MOST_CHANGES_SHOWN)
            raise InputError(
                f"{folder} holds another sweep: {changed} changed; undo that, or leave out --resume and pass --force"
            )
        length, count, is_finished = 0, 0, False
        for line, rows in self._lines():
            length, count, is_finished = length + len(line), count + (len(rows.runs) if rows else 0), rows is None
        if not resume and count and not is_finished and not overwrite:
            raise InputError(
                f"{folder} holds {count:,} runs of another, unfinished sweep; "
                "finish that with --resume, choose another --out, or discard it with --force"
                if changes
                else f"{folder} holds {count:,} runs of this sweep, which was stopped; "
                "go on with --resume, or start again with --force"
            )
        if resume and is_begun:
            file.truncate(len(header) + length)
        else:
            file.truncate(0)
            self._append(_HEADER + json.dumps(fingerprint).encode() + b"\n")

    def _lines(self) -> Iterator[tuple[bytes, Rows | None]]:
        """The whole lines after the first. One with no rows says that the results were written."""
        self._file.seek(0)
        self._file.readline()
        with suppress(ValueError, TypeError, LookupError):
            for line in self._file:
                yield line, None if line == _FINISHED else _rows_of(line[: line.index(b"\n")])

    def rows(self) -> Iterator[Rows]:
        return (rows for _, rows in self._lines() if rows)

    def _append(self, data: bytes) -> None:
        with _writing(self._path):
            self._file.write(data)
            self._file.flush()

    def add(self, rows: Rows) -> None:
        self._append(_line_of(rows) + b"\n")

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
