"""The one reader behind `from_file`, `inspect` and `fit`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from simrun.logs.formats.sheets import Sheet
from simrun.logs.gaps import gaps_in
from simrun.logs.notation.headers import TIME_ROLES
from simrun.logs.options import LogOptions
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.derived_current import derived_current
from simrun.logs.signals.electrical import check_current
from simrun.logs.signals.reading import read_signals
from simrun.logs.signals.sign import charge_positive
from simrun.logs.signals.time_unit import in_seconds
from simrun.logs.table.sheet_choice import data_sheets
from simrun.logs.time.clock import Clock, read_time

UNITS = {"current": "A", "voltage": "V", "temperature": "degC", "charge": "Ah", "cell_voltages": "V"}


@dataclass(frozen=True, eq=False)
class Log:
    """Time starts at 0 and never falls; current is positive when charging; nothing is NaN."""

    path: Path
    time: np.ndarray
    signals: dict[str, np.ndarray]
    headers: dict[str, str]  # where each signal came from
    found: dict[str, Any]
    warnings: tuple[str, ...]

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
    sheets = data_sheets(Path(path), options)
    if len(sheets) > 1:
        names = ", ".join(sheet.name for sheet in sheets[1:20])
        sheets[0].warnings.append(f"read '{sheets[0].name}'; the file also holds {names}. State sheet to read another")
    return _log(sheets[0], Path(path), options)


def read_logs(path: str | Path, options: LogOptions | None = None) -> list[Log]:
    """Every log in a file: its sheets or structs, each with its own clock."""
    options = options or LogOptions()
    return [_log(sheet, Path(path), options) for sheet in data_sheets(Path(path), options)]


def _log(sheet: Sheet, path: Path, options: LogOptions) -> Log:
    columns = Columns(sheet, str(path), options)
    clock = read_time(columns)
    signals = read_signals(columns, clock)
    counters = Counters(columns, signals)
    time = in_seconds(columns, clock, signals, counters)
    headers = {"time": clock.source} | {role: columns.header(role) for role in signals}
    for role in {"charged", "discharged"} - options.columns.keys():
        signals.pop(role, None)
    _settle_current_and_charge(columns, replace(clock, time=time), signals, headers, counters)
    if not signals:
        raise columns.error(f"found no column that can be used. {'; '.join(columns.warnings)}")
    if len(gaps := gaps_in(time)):
        longest = gaps[np.argmax(time[gaps + 1] - time[gaps])]
        where = f"{time[longest + 1] - time[longest]:.6g} s, after line {sheet.lines[clock.rows[longest]]}"
        columns.warnings.append(f"{len(gaps)} gap(s) in time, the longest {where}; values are held across a gap")
    columns.warnings += [f"the stated {option} was not used: {why}" for option, why in _unused(columns, signals)]
    ordered = {role: signals[role] for role in dict.fromkeys([*UNITS, *signals]) if role in signals}
    return Log(path, time, ordered, {r: headers[r] for r in ("time", *ordered)}, sheet.found, tuple(columns.warnings))


def _settle_current_and_charge(
    columns: Columns, clock: Clock, signals: dict[str, np.ndarray], headers: dict[str, str], counters: Counters
) -> None:
    voltage = signals.get("voltage", signals.get("cell_voltages"))
    voltage = voltage.mean(axis=1) if voltage is not None and voltage.ndim > 1 else voltage
    if "current" not in signals:
        if not (derived := derived_current(columns, clock, signals.get("voltage"), counters)):
            return
        signals["current"], headers["current"] = derived
    current = signals["current"]
    if current.ndim > 1:
        signals["current"] = 0.0 - current if columns.options.sign == "discharge-positive" else current
        return
    check_current(columns, current, voltage)
    current = signals["current"] = charge_positive(columns, clock.rows, clock.time, current, voltage, counters)
    if (charge := counters.net_charge(clock.time, current)) is not None:
        signals["charge"], headers["charge"] = charge, counters.name
    elif "charge" not in columns.options.columns:
        signals.pop("charge", None)


def _unused(columns: Columns, signals: dict[str, np.ndarray]) -> list[tuple[str, str]]:
    """The stated options that this file gave no use for. That is no error, as `fit` states them for all its files."""
    options, found = columns.options, columns.sheet.found
    has = {"time", *signals, *(["voltage"] if "cell_voltages" in signals else [])}
    has -= set() if columns.of_role.keys() & {"current", "charging_current"} else {"current"}
    has |= {"charge"} if "charge_per_row" in columns.of_role else set()
    unused = [(f"unit of {name}", f"no {name} column was read") for name in options.units if name not in has]
    if options.sign and "current" not in signals:
        unused.append(("sign", "no current column was read"))
    for name in ("encoding", "separator"):
        if getattr(options, name) and name not in found:
            unused.append((name, f"a file of this format ({found['format']}) has none"))
    if options.decimal and "decimal mark" not in found:
        unused.append(("decimal mark", "the file holds its numbers as numbers, not as text"))
    if options.date_order and not any(role in columns.of_role and columns.is_clock(role) for role in TIME_ROLES):
        unused.append(("date_order", "no column of dates in text was read"))
    return unused
