"""Showing how far a long job has come, and the time that is left."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from simrun.report.text import printable

_QUIET_SECONDS, _SECONDS_BETWEEN_LINES = 0.3, 15.0

Progress = Callable[[float, str], None]


class Pace:
    """The rate since the first report, so that start-up and resumed work do not count. A fall starts a new stage."""

    def __init__(self) -> None:
        self._first, self._last_share = (0.0, 0.0), float("inf")

    def time_left(self, share: float) -> str:
        now = time.monotonic()
        if share < self._last_share:
            self._first = now, share
        (since, first_share), self._last_share = self._first, share
        if share <= first_share:
            return ""
        minutes, seconds = divmod(round((now - since) * (1 - share) / (share - first_share)), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02} left"


def _bar() -> Any:
    from rich import progress
    from rich.console import Console

    name, note = (progress.TextColumn(field, markup=False) for field in ("{task.description}", "{task.fields[note]}"))
    columns = name, progress.BarColumn(), progress.TaskProgressColumn(), note
    return progress.Progress(*columns, console=Console(stderr=True), transient=True)


@contextmanager
def progress_bar(name: str) -> Iterator[Progress]:
    """Gives a function of the share done and a note. Once the work proves slow, a terminal gets a bar, and a log file
    a line now and then."""
    last_shown, pace = time.monotonic(), Pace()
    shown: list[tuple[Any, Any]] = []
    with ExitStack() as stack:

        def update(share: float, note: str = "") -> None:
            nonlocal last_shown
            note, waited = (
                printable(", ".join(filter(None, (pace.time_left(share), note)))),
                time.monotonic() - last_shown,
            )
            if not shown and sys.stderr.isatty() and waited > _QUIET_SECONDS:
                bar = stack.enter_context(_bar())
                shown.append((bar, bar.add_task(printable(name), total=1.0, note="")))
            for bar, task in shown:
                bar.update(task, completed=share, note=note)
            if not shown and waited > _SECONDS_BETWEEN_LINES:
                print(f"{printable(name)}: {share:.0%}{note and ', '}{note}", file=sys.stderr, flush=True)
                last_shown = time.monotonic()

        yield update
