"""A file that is a table of SOC and OCV, and not a log."""

import re
from pathlib import Path

import numpy as np

from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.common.errors import InputError, Place, Problem
from simrun.logs.formats import Sheet, read_sheets
from simrun.logs.options import LogOptions

_SOC = re.compile(r"(?<![a-z])soc(?![a-z])|state.of.charge|^z$", re.IGNORECASE)
_DEPTH = re.compile(r"(?<![a-z])dod(?![a-z])|depth", re.IGNORECASE)
_VOLTAGE = re.compile(r"ocv|volt|^[uv](?![a-z])|^[uve]_?oc", re.IGNORECASE)
_OF_A_LOG = re.compile(r"time|date|current|^[ti](?![a-z])", re.IGNORECASE)
_NUMBER = re.compile(r"[\d.,]+$")
_FEWEST_POINTS, _LEAST_SPAN = 3, 0.5
_LARGEST_DIP = 0.01  # of the voltage
_SURELY_MILLIVOLTS = 1600


def _columns(sheet: Sheet) -> tuple[int, int] | None:
    """Those of SOC and of voltage. With no header to say so, SOC is taken to come first."""
    if any(_OF_A_LOG.search(header) for header in sheet.headers):
        return None
    socs = [
        n
        for n, header in enumerate(sheet.headers)
        if (_SOC.search(header) or _DEPTH.search(header)) and not _VOLTAGE.search(header)
    ]
    voltages = [n for n, header in enumerate(sheet.headers) if _VOLTAGE.search(header)]
    if socs and len(voltages) == 1:
        return socs[0], voltages[0]
    if len(sheet.headers) == 2:
        return (1, 0) if socs == [1] or voltages == [0] else (0, 1)
    if socs:
        raise ValueError("the table has several columns that could be the OCV; keep only SOC and one of them")
    return None


def _curve(name: str, sheet: Sheet, columns: tuple[int, int], decimal: str | None) -> OcvCurve:
    numbers = sheet.numbers(columns, decimal)
    for column, values in numbers.items():
        if isinstance(values, Exception):
            raise ValueError(f"line {sheet.lines[values.row]}, column {column + 1}: {values}")
    points = np.array([numbers[column] for column in columns])
    is_known = np.isfinite(points)
    broken = [sheet.lines[row] for row in np.flatnonzero(is_known[0] != is_known[1]).tolist()]
    # A first row with a bad value is taken for the header.
    broken = [sheet.lines[0] - 1] if any(_NUMBER.match(sheet.headers[n]) for n in columns) else broken
    if broken:
        raise ValueError(f"line {broken[0]} needs a number for both SOC and voltage; correct it, or remove it")
    soc, voltage = points[:, is_known[0]]
    if len(soc) < _FEWEST_POINTS:
        raise ValueError(f"an OCV table needs at least {_FEWEST_POINTS} rows of SOC and voltage")
    if not any(sheet.headers) and voltage.min() < 0.1 * voltage.max() < soc.min() * 100:
        soc, voltage = voltage, soc
    header = sheet.headers[columns[0]]
    if re.search(r"ah|capacity", header, re.IGNORECASE) and "%" not in header:
        raise ValueError(f"'{header}' is a charge; give SOC from 0 to 1, or in percent")
    soc = soc / 100 if soc.max() > 10 else soc
    soc = 1 - soc if _DEPTH.search(header) else soc
    if not -0.1 <= soc.min() < soc.min() + _LEAST_SPAN <= soc.max() <= 1.1:
        raise ValueError(
            f"as a table of SOC and voltage, its SOC runs from {soc.min():.3g} to {soc.max():.3g}; "
            "it must lie from 0 to 1 or to 100 %, and cover at least half of that"
        )
    soc, place = np.unique(soc, return_inverse=True)  # a table of both directions has each SOC twice
    voltage = (
        np.bincount(place, voltage) / np.bincount(place) / (1000 if np.median(voltage) > _SURELY_MILLIVOLTS else 1)
    )
    dips = np.maximum.accumulate(voltage) - voltage
    if voltage[-1] <= voltage[0] or dips.max() > _LARGEST_DIP * voltage.max():
        raise ValueError(
            f"its voltage falls as SOC rises, at SOC {soc[np.argmax(dips > 0)]:.3g}; correct that row, "
            "or if the column is the depth of discharge, head it DOD"
        )
    return OcvCurve(name, "table", 0, soc, voltage)


def read_ocv_table(path: Path, options: LogOptions) -> OcvCurve | None:
    """None if the file is not such a table."""
    for sheet in read_sheets(path, options):
        try:
            if columns := _columns(sheet):
                return _curve(path.name, sheet, columns, options.decimal)
        except ValueError as error:
            raise InputError(Problem(str(error), Place(str(path)))) from error
        if any(_OF_A_LOG.search(header) for header in sheet.headers):
            break
    return None
