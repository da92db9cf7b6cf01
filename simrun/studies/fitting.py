"""From log files to a cell, checked by running that cell on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from simrun.battery import pulses
from simrun.battery.cell import Cell
from simrun.battery.cell_files import load_cell
from simrun.battery.fitting.cell_fit import CellFit, significant
from simrun.battery.fitting.measurements import SlowCurve, Test, refusal, require_signals, resampled, slow_curves
from simrun.blocks.core.protocol import Block
from simrun.blocks.core.registry import Registry
from simrun.blocks.core.sim import Sim
from simrun.common.errors import InputError
from simrun.common.parameters import Duration, Measure, Parameters, listed
from simrun.diagrams.loader import Loader
from simrun.diagrams.tracing import trace
from simrun.expr import Signal
from simrun.logs.options import LogOptions
from simrun.logs.reader import Log, read_log, read_logs
from simrun.logs.series import Series
from simrun.solver.running import run_one

_MOST_STEPS = 400_000
_SOC_SLACK = 0.1
_FRACTION = Measure("%", least=0, most=1)


class FitOptions(Parameters):
    soc0: Literal["auto"] | Annotated[tuple[Annotated[float, _FRACTION], ...], listed()] = (1.0,)
    temperature: Annotated[tuple[Annotated[float, Measure("degC", least=-100, most=200)], ...], listed()] = ()
    capacity: Annotated[float, Measure("Ah", above=0)] | None = None
    method: Literal["whole-log", "pulse"] = "whole-log"
    branches: Annotated[int, Measure("", least=0, most=5, whole=True)] | None = None
    step: Duration | None = None


@dataclass(frozen=True)
class Comparison:
    """The fitted cell's open-loop voltage on one log."""

    test: Test
    voltage: np.ndarray
    held_out: bool

    @property
    def error(self) -> np.ndarray:
        return (self.voltage - self.test.voltage)[self.test.measured]

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.error**2)))


@dataclass(frozen=True)
class Fitted:
    mapping: dict[str, Any]
    comparisons: list[Comparison]
    slow: list[SlowCurve]
    files: list[Path]
    coverage: list[str]
    warnings: list[str]


class Playback(Block):
    outputs = ("current", "temperature")

    current: Series
    temperature: Series

    def equations(self, sim: Sim) -> tuple[Signal, Signal]:
        return sim.play("current", self.current), sim.play("temperature", self.temperature)


def open_loop_voltage(cell: Cell, test: Test) -> np.ndarray:
    temperature = np.full(len(test.soc), cell.temperature) if test.temperature is None else test.temperature
    blocks = {
        "log": {
            "type": "playback",
            "current": Series(test.time, test.current),
            "temperature": Series(test.time, temperature),
        },
        "cell": {"type": "battery", "cell": cell, "soc0": test.soc[0].clip(0, 1), "inputs": ["log", "log.temperature"]},
        "scope": {"type": "scope", "inputs": ["cell"]},
    }
    source = {"solver": {"step": test.dt, "stop": test.time[-1]}, "blocks": blocks}
    outcome = run_one(trace([Loader(source, Registry([Playback])).load({})]))
    if outcome.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.status != "done":
        raise InputError(f"the fitted cell fails on {test.name}; check that log with `simrun inspect`")
    return outcome.scopes["scope"].signals["cell"]


def _one_for_each(name: str, values: Sequence[Any], count: int) -> list[Any]:
    if len(values) not in (1, count):
        raise InputError(f"give {name} once for all, or once for each of the {count} logs (held-out ones last)")
    return list(values) * (count // len(values))


def _guessed_start(log: Log, slow: Sequence[SlowCurve], capacity: float) -> float:
    """From the log's fullest point if that is a full cell, and else from its first voltage."""
    charge, voltage = log.charge(), log.signals["voltage"]
    if not slow or voltage[charge >= charge.max() - 1e-3 * capacity].max() >= slow[0].voltage[-1]:
        return 1 - float(charge.max()) / capacity
    return float(np.interp(voltage[0], np.maximum.accumulate(slow[0].voltage), slow[0].soc))


def _check_start(log: Log, test: Test, slow: Sequence[SlowCurve]) -> list[str]:
    advice = "give its true start with --soc0, or --soc0 auto"
    if test.soc.max() > 1 + _SOC_SLACK or test.soc.min() < -_SOC_SLACK:
        reached = test.soc.max() if test.soc.max() > 1 + _SOC_SLACK else test.soc.min()
        raise refusal(
            log, f"starting from SOC {test.soc[0]:.3g}, it would reach {reached:.3g}; {advice}, and check the capacity"
        )
    if not slow:
        return []
    ratio = np.median(test.voltage) / np.median(slow[0].voltage)
    if not 0.6 < ratio < 1.6:
        raise refusal(log, f"its voltage is {ratio:.3g} times that of the slow test, so it is of another battery")
    first, loaded = log.signals["voltage"][0], abs(log.signals["current"][0]) > 0.1 * slow[0].capacity
    [expected] = slow[0].at(np.array([min(test.soc[0], 0.97)]))
    if first < expected * (0.9 if loaded else 0.975):
        return [f"{log.path.name} starts at {first:.3f} V, which is too low for SOC {test.soc[0]:.3g}; {advice}"]
    return []


def _from_pulses(logs: Sequence[Log], tests: Sequence[Test], capacity: float, branches: int) -> dict[str, Any]:
    fits, socs = [], []
    for log, test in zip(logs, tests):
        columns = log.time, log.signals["current"], log.signals["voltage"]
        for pulse in pulses.find_pulses(*columns[:2]):
            fits.append(pulses.fit_pulse(*columns, pulse, branches))
            socs.append(test.soc[0] + log.charge()[pulse.end] / capacity)
    fits, socs = ([x for x, fit in zip(found, fits) if min(fit.r0, *fit.resistances) > 0] for found in (fits, socs))
    if len(fits) < 3 or np.ptp(socs) < 0.3:
        raise refusal(logs[0], "the pulse method needs steady pulses with rests after them, over at least 30 % of SOC")
    r0, resistances, taus, _ = (np.median(values, axis=0) for values in zip(*fits))
    try:
        polynomial = pulses.ocv_polynomial(np.array(socs), np.array([fit.ocv for fit in fits]))
    except ValueError as error:
        raise refusal(logs[0], str(error)) from error
    rc = [{"r": r, "tau": tau} for r, tau in zip(significant(resistances), significant(taus))]
    return {
        "capacity": significant(capacity, 5),
        "ocv": {"polynomial": significant(polynomial, 9)},
        "r0": significant(r0),
        "rc": rc,
    }


def _tests(logs: Sequence[Log], slow: Sequence[SlowCurve], capacity: float, options: FitOptions) -> list[Test]:
    step = options.step or float(np.ceil(sum(log.duration for log in logs) / _MOST_STEPS))
    if sum(log.duration for log in logs) / step > 5 * _MOST_STEPS:
        raise InputError(f"the logs are over the limit of {5 * _MOST_STEPS:,} steps for a fit; use a longer --step")
    if options.soc0 == "auto":
        starts = [_guessed_start(log, slow, capacity) for log in logs]
    else:
        starts = _one_for_each("soc0", options.soc0, len(logs))
    tests = [resampled(log, step, capacity, start) for log, start in zip(logs, starts)]
    if options.temperature:
        stated = _one_for_each("temperature", options.temperature, len(logs))
        tests = [replace(test, temperature=np.full(len(test.soc), value)) for test, value in zip(tests, stated)]
    return tests


def fit(
    paths: Sequence[Path],
    slow_test: Path | None,
    held_out: Sequence[Path],
    options: FitOptions,
    reading: LogOptions,
    progress: Callable[[float, str], None],
) -> Fitted:
    if not paths:
        raise InputError("give at least one log with a changing current: a pulse test or a drive")
    progress(0.0, "reading")
    logs = [read_log(path, reading) for path in (*paths, *held_out)]
    for log in logs:
        require_signals(log)
    slow_logs = read_logs(slow_test, reading.model_copy(update={"sheet": None})) if slow_test else []
    slow = [curve for curve in slow_curves(slow_logs) if curve] if slow_logs else []
    warnings = [
        f"{log.path.name}: {warning}"
        for log in (*slow_logs, *logs)
        for warning in log.warnings
        if "gap(s)" not in warning
    ]
    capacity = options.capacity or (
        slow[0].capacity if slow else max(float(np.ptp(log.charge())) for log in logs[: len(paths)])
    )
    if not any(np.ptp(log.signals["current"]) > 0.02 * capacity > 0 for log in logs[: len(paths)]):
        raise refusal(
            logs[0], "the current hardly changes, so resistance cannot be told from OCV; add a pulse test or a drive"
        )
    if not slow and not options.capacity:
        warnings.append(
            f"with no slow test, the capacity is taken as the {capacity:.4g} Ah that the logs span; see --capacity"
        )
    tests = _tests(logs, slow, capacity, options)
    warnings += [warning for log, test in zip(logs, tests) for warning in _check_start(log, test, slow)]

    fitting = CellFit(tests[: len(paths)], slow, capacity)
    if options.method == "pulse":
        mapping = _from_pulses(logs[: len(paths)], tests, capacity, options.branches or 2)
    else:
        mapping = fitting.cell(options.branches, lambda share: progress(0.1 + 0.8 * share, "searching"))
    cell = load_cell(mapping)
    comparisons = [Comparison(test, open_loop_voltage(cell, test), n >= len(paths)) for n, test in enumerate(tests)]
    mapping["residual"] = fitting.residual([c.voltage - c.test.voltage for c in comparisons[: len(paths)]])
    files = [*([slow_test] if slow_test else []), *paths, *held_out]
    return Fitted(mapping, comparisons, slow, files, fitting.coverage(), list(dict.fromkeys(warnings)))
