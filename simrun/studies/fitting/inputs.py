"""The files of a fit, read and checked."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from simrun.battery.fitting.measurements import Test, refusal, require_signals, resampled
from simrun.battery.fitting.ocv_tests import OcvCurve, aligned, passes_in
from simrun.common.errors import InputError
from simrun.common.files import distinct_names
from simrun.logs.formats import read_sheets
from simrun.logs.gaps import gaps_in
from simrun.logs.options import LogOptions
from simrun.logs.reader import Log, read_log, read_logs
from simrun.studies.fitting.ocv_tables import read_ocv_table
from simrun.studies.fitting.options import FitOptions

_USUAL_STEPS, _MOST_STEPS = 400_000, 2_000_000
_SAME_BATTERY = (0.6, 1.6)  # the ratio of two files' voltages
_ANODE = re.compile(r"(anode|negative).*(potential|voltage|vs\W*li)|^[uve][ _]?(anode|neg)", re.IGNORECASE)
_AGAINST_LITHIUM = (-0.2, 1.7)  # V

Read = TypeVar("Read")


@dataclass(frozen=True)
class FitInputs:
    """`logs`, `tests` and `starts` hold the fitted ones first, and then those that are held out."""

    logs: list[Log]
    tests: list[Test]
    starts: list[float | None]  # as stated
    fitted: int
    curves: list[OcvCurve]
    left_out: list[str]
    warnings: list[str]


def _timed(read: Callable[[Path, LogOptions], Read], path: Path, reading: LogOptions) -> Read:
    """One sample time is stated for all files, and is meant for those that have no clock."""
    try:
        return read(path, reading.model_copy(update={"sample_time": None}))
    except InputError as error:
        if reading.sample_time is None or "no time column" not in str(error):
            raise
    return read(path, reading)


def _curves(paths: Sequence[Path], options: FitOptions, reading: LogOptions) -> tuple[list[OcvCurve], list[Log]]:
    curves, logs, reading = [], [], reading.model_copy(update={"sheet": None})
    # One temperature for all logs is that of the laboratory, and so also of a slow test with none of its own.
    [*_, common] = options.for_each("temperature", 1) if len(options.temperature) == 1 else [None]
    for path, degrees in zip(paths, options.for_each("ocv_temperature", len(paths))):
        if table := read_ocv_table(path, reading):
            found = [table]
        else:
            logs += (own := _timed(read_logs, path, reading))
            found = passes_in(own)
        for curve in found:
            known = (value for value in (degrees, curve.temperature, common) if value is not None)
            curves.append(replace(curve, temperature=next(known, None)))
    return curves, logs


def _with_reference_electrode(log: Log, reading: LogOptions) -> Log:
    """With the signal `anode_potential` in V, if a column is stated or plainly headed as that."""
    if "anode_potential" not in log.signals:
        headers = {header for sheet in read_sheets(log.path, reading) for header in sheet.headers}
        if len(named := [header for header in headers if _ANODE.search(header)]) != 1:
            return log
        columns = {**reading.columns, "anode_potential": named[0]}
        log = _timed(read_log, log.path, reading.model_copy(update={"columns": columns}))
    header, values = log.headers["anode_potential"], log.signals["anode_potential"]
    volts = values / 1000 if "mv" in header.lower() else values
    if volts.ndim > 1 or not _AGAINST_LITHIUM[0] < np.median(volts) < _AGAINST_LITHIUM[1]:
        raise refusal(log, f"'{header}' is not one anode's potential against lithium in V; check the column and unit")
    return replace(log, signals=log.signals | {"anode_potential": volts})


def _loses_charge_in_a_gap(log: Log) -> bool:
    """A gap is harmless where a counter bridges it, or the current is the same on both sides."""
    current, gaps = log.signals["current"], gaps_in(log.time)
    return "charge" not in log.signals and bool(np.any(np.abs(np.diff(current)[gaps]) > 0.01 * np.abs(current).max()))


def read_inputs(
    paths: Sequence[Path], ocv: Sequence[Path], held_out: Sequence[Path], options: FitOptions, reading: LogOptions
) -> FitInputs:
    if options.base is not None and not ocv:  # the slow test needs no flag then
        ocv, paths = paths[:1], paths[1:]
    found, slow_logs = _curves(ocv, options, reading)
    curves, left_out = aligned(found)
    if not paths and options.resistance is None:  # the test of the OCV is then the log too
        paths = [path for path in ocv if any(c.name == path.name and c.kind != "table" for c in curves)]
    logs = [_timed(read_log, path, reading) if ocv else read_log(path, reading) for path in (*paths, *held_out)]
    if options.electrodes:
        logs = [_with_reference_electrode(log, reading) for log in logs]
    for log in logs:
        require_signals(log)
    voltages = [*((c.name, c.voltage) for c in curves), *((log.path.name, log.signals["voltage"]) for log in logs)]
    for name, voltage in voltages[1:]:
        if not _SAME_BATTERY[0] < (ratio := np.median(voltage) / np.median(voltages[0][1])) < _SAME_BATTERY[1]:
            raise InputError(
                f"{name}: its voltage is {ratio:.3g} times that of {voltages[0][0]}, so it is of another battery"
            )

    duration = sum(log.duration for log in logs)
    step = options.step or float(np.ceil(duration / _USUAL_STEPS))
    if logs and duration / step > _MOST_STEPS:
        raise InputError(f"the logs are over the limit of {_MOST_STEPS:,} steps for a fit; use a longer --step")
    names = dict(zip([*slow_logs, *logs], distinct_names([log.path for log in (*slow_logs, *logs)])))
    tests = [replace(resampled(log, step), name=names[log]) for log in logs]
    degrees = options.for_each("temperature", len(logs)) if logs else []
    tests = [test if value is None else test.at_temperature(value) for test, value in zip(tests, degrees)]
    for log, test in zip(logs, tests):
        if np.count_nonzero(test.measured) < 10:
            raise refusal(log, "it has too few rows to fit")

    warnings = [
        f"{names[log]}: {warning}"
        for log in (*slow_logs, *logs)
        for warning in log.warnings
        if "gap(s)" not in warning or _loses_charge_in_a_gap(log)
    ]
    if any(test.has_temperature for test in tests):
        warnings += [
            f"{test.name} has no temperature, so 25 degC is assumed; state --temperature once for each log"
            for test in tests
            if not test.has_temperature
        ]
    if sum(curve.direction < 0 and curve.temperature is None for curve in curves) > 1:
        warnings.append("several slow tests have no temperature, so 25 degC is assumed for all; see --ocv-temperature")
    starts = options.for_each("soc0", len(logs)) if logs else []
    return FitInputs(logs, tests, starts, len(paths), curves, left_out, warnings)
