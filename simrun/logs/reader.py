"""The one reader behind `from_file`, `inspect` and `fit`. Each step makes a new value, which carries its notes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from simrun.logs.formats import read_sheets
from simrun.logs.notation.headers import TIME_ROLES
from simrun.logs.notes import Notes, in_a_row, warnings_of
from simrun.logs.options import LogOptions
from simrun.logs.roles.columns import Columns, find_columns
from simrun.logs.signals.channels import OF_CELLS
from simrun.logs.signals.counters import counters_in
from simrun.logs.signals.reading import read_signals
from simrun.logs.signals.settling import settled
from simrun.logs.signals.signal import Signal
from simrun.logs.signals.time_unit import in_seconds
from simrun.logs.table.sheet_choice import tables_in
from simrun.logs.table.table import Table
from simrun.logs.time.clock import Clock
from simrun.logs.time.reading import read_clock

UNITS = {"current": "A", "voltage": "V", "temperature": "degC", "charge": "Ah"} | dict.fromkeys(OF_CELLS, "V")


@dataclass(frozen=True, eq=False)
class Log:
    """Time starts at 0 and never falls; current is positive when charging; nothing is NaN."""

    path: Path
    time: np.ndarray
    signals: dict[str, np.ndarray]
    headers: dict[str, str]  # where each signal came from
    found: dict[str, Any]
    warnings: tuple[str, ...]
    restarts: tuple[int, ...] = ()  # the rows after which the logger restarted: gaps whose length `time` does not show
    lost: Mapping[str, np.ndarray] = field(default_factory=dict)  # where a signal is interpolated, if it is anywhere
    cell_headers: tuple[str, ...] = ()  # one for each column of `cell_voltages`

    @property
    def duration(self) -> float:
        return float(self.time[-1])

    def charge(self) -> np.ndarray:
        """Ah since the first row: by the tester's counter, which also saw what was not logged, or else by summing."""
        if "charge" in self.signals:
            return self.signals["charge"] - self.signals["charge"][0]
        return np.concatenate([[0.0], np.cumsum(self.signals["current"][:-1] * np.diff(self.time))]) / 3600

    def missing_column(self) -> str | None:
        """What it lacks as the log of one cell, in words that follow "needs"."""
        for name in ("current", "voltage"):
            if name not in self.signals or self.signals[name].ndim > 1:
                return f"one {name} column, and none was found; name it with --column {name}=HEADER"
        return None

    def summary(self) -> dict[str, Any]:
        ranges = {name: [float(values.min()), float(values.max())] for name, values in self.signals.items()}
        cells = {"cells": self.signals["cell_voltages"].shape[1]} if "cell_voltages" in self.signals else {}
        own = {"columns": self.headers, "read_as": self.found, "warnings": list(self.warnings)}
        return ranges | {"file": str(self.path), "rows": len(self.time), "duration": self.duration} | cells | own


def read_log(path: str | Path, options: LogOptions | None = None) -> Log:
    """The log in a file. If there are several, the first, with a warning that names the others."""
    options = options or LogOptions()
    first, *others = tables_in(read_sheets(Path(path), options), str(Path(path)), options)
    if others:
        names = ", ".join(table.sheet.name for table in others[:19])
        note = f"read '{first.sheet.name}'; the file also holds {names}. State sheet to read another"
        first = replace(first, sheet=first.sheet.noted((note,)))
    return _log(first)


def read_logs(path: str | Path, options: LogOptions | None = None) -> list[Log]:
    """Every log in a file: its sheets or structs, each with its own clock."""
    options = options or LogOptions()
    return list(map(_log, tables_in(read_sheets(Path(path), options), str(Path(path)), options)))


def _log(table: Table) -> Log:
    columns = find_columns(table)
    clock = read_clock(columns)
    measured = read_signals(columns, clock)
    counters = counters_in(columns, measured.signals)
    clock = in_seconds(columns, clock, measured, counters)
    result = settled(columns, clock, measured, counters)

    notes = columns.notes + clock.notes + measured.notes + result.notes
    signals = {role: result.signals[role] for role in (*UNITS, *result.signals) if role in result.signals}
    if not signals:
        raise table.error(f"found no column that can be used. {'; '.join(warnings_of(notes))}")
    found = {"decimal mark": columns.decimal_mark, "time": clock.form.numeric_dates, "sign": result.sign_in_file}
    return Log(
        Path(table.file),
        clock.time,
        signals={role: signal.values for role, signal in signals.items()},
        headers={"time": clock.form.source} | {role: signal.source for role, signal in signals.items()},
        found={**table.sheet.found, **{name: value for name, value in found.items() if value}},
        warnings=warnings_of(notes + _gaps(table, clock) + _unused_options(columns, signals)),
        restarts=tuple(clock.restarts.tolist()),
        lost={role: signal.lost for role, signal in signals.items() if signal.lost is not None},
        cell_headers=tuple(signals["cell_voltages"].headers) if "cell_voltages" in signals else (),
    )


def _gaps(table: Table, clock: Clock) -> Notes:
    if not len(gaps := np.setdiff1d(clock.gaps, clock.restarts)):
        return ()
    lengths = clock.time[gaps + 1] - clock.time[gaps]
    where = f"{lengths.max():.6g} s, after line {table.sheet.lines[clock.rows[gaps[lengths.argmax()]]]}"
    return (f"{len(gaps)} gap(s) in time, the longest {where}; values are held across a gap",)


def _unused_options(columns: Columns, signals: Mapping[str, Signal]) -> Notes:
    """The stated options that this file gave no use for. That is no error, as `fit` states them for all its files."""
    options, found = columns.options, columns.sheet.found
    has = {"time", *signals, *(["voltage"] if signals.keys() & set(OF_CELLS) else [])}
    has -= set() if columns.of_role.keys() & {"current", "charging_current"} else {"current"}
    has |= {"charge"} if "charge_per_row" in columns.of_role else set()
    unused = []
    if absent := [name for name in options.units if name not in has]:
        unused.append((f"unit of {in_a_row(absent)}", f"no {in_a_row(absent, 'or')} column was read"))
    if options.sign and "current" not in signals:
        unused.append(("sign", "no current column was read"))
    for name in ("encoding", "separator"):
        if getattr(options, name) and name not in found:
            unused.append((name, f"a file of this format ({found['format']}) has none"))
    if options.decimal and not columns.decimal_mark:
        unused.append(("decimal mark", "the file holds its numbers as numbers, not as text"))
    if options.date_order and not any(role in columns.of_role and columns.is_clock(role) for role in TIME_ROLES):
        unused.append(("date_order", "no column of dates in text was read"))
    return tuple(f"the stated {option} was not used: {why}" for option, why in unused)
