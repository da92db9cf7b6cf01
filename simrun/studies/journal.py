"""The rows of a sweep so far, appended as they come, so that even a killed sweep can go on."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from simrun.common.errors import InputError
from simrun.studies.batches import Row

NAME = ".sweep-journal"
_FINISHED = b"finished\n"


class Journal:
    """A first line that identifies the sweep, then a line of JSON for each batch. A torn last line is dropped."""

    def __init__(self, file: BinaryIO, folder: Path, fingerprint: str, resume: bool, overwrite: bool) -> None:
        self._file = file
        self.rows: dict[int, Row] = {}
        header = f"simrun sweep {fingerprint}\n".encode()
        file.seek(0)
        first = file.readline()
        if first.endswith(b"\n") and first != header and resume:
            raise InputError(
                f"{folder} holds another sweep: the diagram, its files or the options changed; leave out --resume"
            )
        last, end = b"", len(first) if first == header else 0
        for last in file if first == header else ():
            try:
                self.rows |= (
                    {} if last == _FINISHED else {row[0]: Row(*row) for row in json.loads(last[: last.index(b"\n")])}
                )
            except (ValueError, TypeError):
                break
            end += len(last)
        if not resume:
            if self.rows and last != _FINISHED and not overwrite:
                raise InputError(
                    f"{folder} holds {len(self.rows):,} runs of it; go on with --resume, or start again with --force"
                )
            self.rows, end = {}, 0
        file.truncate(end)
        self._append(b"" if end else header)

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()

    def add(self, rows: Sequence[Row]) -> None:
        self._append(json.dumps(rows).encode() + b"\n")

    def finish(self) -> None:
        self._append(_FINISHED)


@contextmanager
def opened(folder: Path, fingerprint: str, resume: bool, overwrite: bool) -> Iterator[Journal]:
    with (folder / NAME).open("a+b") as file:
        try:
            if hasattr(os, "lockf"):
                os.lockf(file.fileno(), os.F_TLOCK, 0)
        except (BlockingIOError, PermissionError) as error:
            raise InputError(f"another sweep is writing to {folder}; wait for it, or choose another --out") from error
        yield Journal(file, folder, fingerprint, resume, overwrite)
