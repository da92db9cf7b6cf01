"""The results of a sweep: those of one batch, and all so far. The latter go to a file, so memory stays bounded."""

import io
import json
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import numpy as np

from simrun.common.files import WriteError, cause_of

_BYTES_IN_MEMORY = 4_000_000
_VALUES_AT_A_TIME = 100_000


@dataclass
class Rows:
    """`figures` has each run's end time and then its scores. NaN stands for none, so a failed run has only NaN.

    `traces` has, for each `block.label`, the error at evenly spaced times; in a vector, that of the worst cell.
    """

    runs: np.ndarray
    figures: np.ndarray
    has_warning: np.ndarray
    first_warning: tuple[int, str] | None = None
    messages: dict[int, str] = field(default_factory=dict)
    traces: dict[int, dict[str, list[float]]] = field(default_factory=dict)

    def warn(self, run: int, warning: str) -> None:
        self.first_warning = min((run, warning), self.first_warning or (run, warning))

    def below(self, count: int) -> "Rows":
        kept = self.runs < count
        warning = self.first_warning if self.first_warning and self.first_warning[0] < count else None
        messages = {run: message for run, message in self.messages.items() if run < count}
        traces = {run: trace for run, trace in self.traces.items() if run < count}
        return Rows(self.runs[kept], self.figures[kept], self.has_warning[kept], warning, messages, traces)


class Page(NamedTuple):
    """Some finished runs, in their order."""

    runs: np.ndarray
    end_times: np.ndarray
    scores: np.ndarray
    message_places: np.ndarray

    @property
    def has_failed(self) -> np.ndarray:
        return np.isnan(self.end_times)


class _Spool:
    """Bytes that move from memory to a temporary file once they are many."""

    def __init__(self) -> None:
        self.file: IO[bytes] = io.BytesIO()
        self.size = 0

    def write(self, offset: int, data: bytes) -> None:
        self.size = max(self.size, offset + len(data))
        try:
            if self.size > _BYTES_IN_MEMORY and isinstance(self.file, io.BytesIO):
                held, self.file = self.file.getvalue(), tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self.file.close)
                self.file.write(held)
            self.file.seek(offset)
            self.file.write(data)
        except OSError as error:
            raise WriteError(f"cannot write a temporary file in {tempfile.gettempdir()}: {cause_of(error)}") from error


class RunTable:
    """A record for each run lies at that run's own place: its figures, and where its message is, or 0."""

    def __init__(self, count: int, score_count: int) -> None:
        self.is_done = np.zeros(count, dtype=bool)
        self.done = self.failed = self.warned = 0
        self.first_warning: tuple[int, str] | None = None
        self.traces: dict[int, dict[str, list[float]]] = {}
        self._width, self._records, self._messages = score_count + 2, _Spool(), _Spool()
        self._messages.write(0, b"\n")

    def add(self, rows: Rows) -> None:
        records = np.column_stack([rows.figures, np.zeros(len(rows.runs))])
        if rows.messages:
            lines = [json.dumps(message).encode() + b"\n" for message in rows.messages.values()]
            order = np.argsort(rows.runs)
            places = order[np.searchsorted(rows.runs, list(rows.messages), sorter=order)]
            records[places, -1] = np.cumsum([self._messages.size, *map(len, lines[:-1])])
            self._messages.write(self._messages.size, b"".join(lines))
        starts = np.flatnonzero(np.diff(rows.runs, prepend=-2) != 1).tolist()
        for first, end in zip(starts, [*starts[1:], len(records)]):
            self._records.write(8 * self._width * int(rows.runs[first]), records[first:end].tobytes())
        self.is_done[rows.runs] = True
        self.done += len(rows.runs)
        self.failed += int(np.isnan(rows.figures[:, 0]).sum())
        self.warned += int(rows.has_warning.sum())
        self.first_warning = min(filter(None, [self.first_warning, rows.first_warning]), default=None)
        self.traces |= rows.traces

    def pages(self) -> Iterator[Page]:
        size = _VALUES_AT_A_TIME // self._width + 1
        for first in range(0, len(self.is_done), size):
            if len(places := np.flatnonzero(self.is_done[first : first + size])):
                self._records.file.seek(8 * self._width * first)
                data = self._records.file.read(8 * self._width * (int(places[-1]) + 1))
                records = np.frombuffer(data).reshape(-1, self._width)
                records = records if len(records) == len(places) else records[places]
                yield Page(first + places, records[:, 0], records[:, 1:-1], records[:, -1])

    def messages(self, places: Sequence[float] | np.ndarray) -> list[str]:
        found = [""] * len(places)
        for index in np.flatnonzero(places).tolist():
            self._messages.file.seek(int(places[index]))
            found[index] = json.loads(self._messages.file.readline())
        return found

    def failures(self) -> Iterator[tuple[int, str]]:
        for page in self.pages() if self.failed else ():
            for index in np.flatnonzero(page.has_failed).tolist():
                yield int(page.runs[index]), self.messages([page.message_places[index]])[0]

    def score(self, index: int) -> np.ndarray:
        """Over the runs that did not fail."""
        found, filled = np.empty(self.done - self.failed), 0
        for page in self.pages():
            values = page.scores[~page.has_failed, index]
            found[filled : (filled := filled + len(values))] = values
        return found
