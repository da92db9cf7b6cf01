"""The one reader behind `from_file`, `inspect` and `fit`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.logs import electrical
from simrun.logs.clock import gaps_in, read_time
from simrun.logs.columns import Columns
from simrun.logs.formats import read_sheets
from simrun.logs.headers import header_score, same_header
from simrun.logs.options import LogOptions
from simrun.logs.sheets import Sheet, stated_headers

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

    def summary(self) -> dict[str, Any]:
        ranges = {name: [float(values.min()), float(values.max())] for name, values in self.signals.items()}
        cells = {"cells": self.signals["cell_voltages"].shape[1]} if "cell_voltages" in self.signals else {}
        own = {"columns": self.headers, "read_as": self.found, "warnings": list(self.warnings)}
        return ranges | {"file": str(self.path), "rows": len(self.time), "duration": self.duration} | cells | own


def read_log(path: str | Path, options: LogOptions | None = None) -> Log:
    """The log in a file. If there are several, the first, with a warning that names the others."""
    options = options or LogOptions()
    sheets = _data_sheets(Path(path), options)
    if len(sheets) > 1:
        names = ", ".join(sheet.name for sheet in sheets[1:20])
        sheets[0].warnings.append(f"read '{sheets[0].name}'; the file also holds {names}. State sheet to read another")
    return _log(sheets[0], Path(path), options)


def read_logs(path: str | Path, options: LogOptions | None = None) -> list[Log]:
    """Every log in a file: its sheets or structs, each with its own clock."""
    options = options or LogOptions()
    return [_log(sheet, Path(path), options) for sheet in _data_sheets(Path(path), options)]


def _data_sheets(path: Path, options: LogOptions) -> list[Sheet]:
    sheets = read_sheets(path, options)
    if not sheets:
        raise InputError(Problem("found no table: no sheet or struct has columns of one length", Place(str(path))))
    if options.sheet is not None:
        for sheet in sheets:
            if same_header(options.sheet, sheet.name) or same_header(options.sheet, sheet.name.split(".")[-1]):
                return [sheet]
        hint = did_you_mean(options.sheet, [sheet.name for sheet in sheets if sheet.name])
        raise InputError(Problem(f"there is no sheet or struct '{options.sheet}' with data{hint}", Place(str(path))))
    scores = [header_score(sheet.headers, stated_headers(options)) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, scores) if score == max(scores)]
    return _joined([sheet for sheet in best if "statistic" not in sheet.name.lower()] or best, str(path), options)


def _joined(sheets: list[Sheet], file: str, options: LogOptions) -> list[Sheet]:
    """A long test overflows into further sheets of a workbook, with the same headers and a clock that goes on."""
    first = sheets[0]
    if len(sheets) == 1 or "Excel" not in first.found["format"] or any(s.headers != first.headers for s in sheets):
        return sheets
    columns = [Columns(sheet, file, options) for sheet in sheets]
    times = [found.seconds("time") for found in columns if "time" in found.of_role]
    if len(times) < len(sheets) or not all(later[0] >= earlier[-1] for earlier, later in zip(times, times[1:])):
        return sheets
    cells = [[cell for sheet in sheets for cell in sheet.cells(column)] for column in range(len(first.headers))]
    joined = Sheet(" + ".join(s.name for s in sheets), first.headers, cells, [n for s in sheets for n in s.lines])
    joined.found = first.found | {"sheet": joined.name}
    return [joined]


def _filled(columns: Columns, role: str, rows: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """A column with its empty cells interpolated. None if it is unusable and nobody asked for it."""
    needed = role in ("current", "voltage") or role in columns.options.columns
    try:
        values = columns.values(role)
    except InputError as error:
        if needed:
            raise
        columns.warnings.append(f"the {role} column was left out: {error}")
        return None
    values = values if len(rows) == len(values) and rows[0] == 0 else values[rows]
    if role == "cell_voltages" and not needed:  # channels with nothing connected
        values = values[:, np.nan_to_num(values).any(axis=0)]
        if values.shape[1] < 2:
            return None
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all(axis=0).any():
        if needed:
            raise columns.error(f"the column '{columns.header(role)}' is empty")
        return None
    line = columns.sheet.lines[rows[np.argwhere(missing)[0, 0]]]
    columns.warnings.append(f"{missing.sum()} missing {role} value(s) were interpolated, first at line {line}")
    table = values.reshape(len(values), -1).copy()
    for column, holes in zip(table.T, missing.reshape(table.shape).T):
        column[holes] = np.interp(time[holes], time[~holes], column[~holes])
    return table.reshape(values.shape)


def _log(sheet: Sheet, path: Path, options: LogOptions) -> Log:
    columns = Columns(sheet, str(path), options)
    time, rows = read_time(columns)
    roles = [
        role for role in dict.fromkeys([*UNITS, "charged", "discharged", *options.columns]) if role in columns.of_role
    ]
    signals = {role: x for role in roles if role != "time" and (x := _filled(columns, role, rows, time)) is not None}
    for role in signals.keys() & {"voltage", "cell_voltages"}:
        signals[role] = electrical.in_volts(columns, role, signals[role])
    headers = {role: columns.header(role) for role in ("time", *signals)}
    pair = [signals.pop(role) for role in ("charged", "discharged") if role in signals and role not in options.columns]
    if "current" in signals and signals["current"].ndim == 1:
        voltage = signals.get("voltage", signals.get("cell_voltages"))
        voltage = voltage.mean(axis=1) if voltage is not None and voltage.ndim > 1 else voltage
        electrical.check_current(columns, signals["current"], voltage)
        current = signals["current"] = electrical.charge_positive(columns, rows, time, signals["current"], voltage)
        use_pair = len(pair) == 2 and "charge" not in options.columns
        if use_pair or "charge" in signals:
            charge = electrical.net_charge(columns, pair if use_pair else [signals["charge"]], time, current)
            headers["charge"] = f"{headers['charged']} - {headers['discharged']}" if use_pair else headers["charge"]
            if charge is not None:
                signals["charge"] = charge
            elif "charge" not in options.columns:
                signals.pop("charge", None)
    if len(gaps := gaps_in(time)):
        longest = gaps[np.argmax(time[gaps + 1] - time[gaps])]
        where = f"{time[longest + 1] - time[longest]:.6g} s, after line {sheet.lines[rows[longest]]}"
        columns.warnings.append(f"{len(gaps)} gap(s) in time, the longest {where}; values are held across a gap")
    ordered = {role: signals[role] for role in dict.fromkeys([*UNITS, *signals]) if role in signals}
    return Log(path, time, ordered, {r: headers[r] for r in ("time", *ordered)}, sheet.found, tuple(columns.warnings))
