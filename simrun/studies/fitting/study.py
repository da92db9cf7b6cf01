"""Fitting a cell, checking it on every log, and saying how far to trust it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simrun.battery.cell.files import load_cell
from simrun.battery.cell.model import Cell
from simrun.battery.design import pulses
from simrun.battery.fitting import data_sheet, verdict
from simrun.battery.fitting.cell_fit import CellFit
from simrun.battery.fitting.expectation import Expectation
from simrun.battery.fitting.measurements import Test, has_only_constant_currents, refusal
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.smoothness import significant
from simrun.battery.fitting.starts import doubt_of_stated, find_start
from simrun.common.errors import InputError
from simrun.logs.options import LogOptions
from simrun.studies.fitting import electrodes
from simrun.studies.fitting.comparison import Comparison, compare
from simrun.studies.fitting.doubts import contradictions, lags
from simrun.studies.fitting.inputs import FitInputs, read_inputs
from simrun.studies.fitting.options import FitOptions

_SOC_SLACK = 0.1  # how far beyond empty or full a log's count may go
_LEAST_CHARGE = 1e-4  # of the capacity
_UNSURE_START = 0.03
_WORSE_THAN_EXPECTED, _HARMLESS = 2.0, 0.003  # a factor, and V
_POOR_FIT, _MOST_DROP = 0.008, 0.5  # of the voltage

Progress = Callable[[float, str], None]


@dataclass(frozen=True)
class Fitted:
    mapping: dict[str, Any]
    comparisons: list[Comparison]
    curves: list[OcvCurve]
    files: list[Path]
    coverage: list[str]
    verdict: list[str]
    warnings: list[str]

    @cached_property
    def cell(self) -> Cell:
        return load_cell(self.mapping)

    @property
    def is_rough(self) -> bool:
        return all(found.held_out for found in self.comparisons)


def _from_pulses(inputs: FitInputs, starts: Sequence[float], capacity: float, branches: int) -> dict[str, Any]:
    fits, socs, first = [], [], inputs.logs[0]
    for log, soc0 in zip(inputs.logs, starts):
        columns = log.time, log.signals["current"], log.signals["voltage"]
        for pulse in pulses.find_pulses(*columns[:2]):
            fits.append(pulses.fit_pulse(*columns, pulse, branches))
            socs.append(soc0 + log.charge()[pulse.end] / capacity)
    fits, socs = ([x for x, fit in zip(found, fits) if min(fit.r0, *fit.resistances) > 0] for found in (fits, socs))
    if len(fits) < 3 or np.ptp(socs) < 0.3:
        raise refusal(first, "the pulse method needs steady pulses with rests after them, over at least 30 % of SOC")
    r0, resistances, taus, _ = (np.median(values, axis=0) for values in zip(*fits))
    try:
        polynomial = pulses.ocv_polynomial(np.array(socs), np.array([fit.ocv for fit in fits]))
    except ValueError as error:
        raise refusal(first, str(error)) from error
    rc = [{"r": r, "tau": tau} for r, tau in zip(significant(resistances), significant(taus))]
    ocv = {"polynomial": significant(polynomial, 9)}
    return {"capacity": significant(capacity, 5), "ocv": ocv, "r0": significant(r0), "rc": rc}


def _check_range(inputs: FitInputs, capacity: float) -> None:
    for log, test, soc0 in zip(inputs.logs, inputs.tests, inputs.starts):
        if (span := np.ptp(test.charge)) > (1 + 2 * _SOC_SLACK) * capacity:
            message = f"it moves {span:.4g} Ah, but the capacity is {capacity:.4g} Ah"
            source = "the slow test" if inputs.curves else "that a fitted log spans the whole cell"
            raise refusal(log, f"{message}; check {source}, its unit of current and --capacity")
        ends = (soc0 or 0.0) + np.array([test.charge.max(), test.charge.min()]) / capacity
        if soc0 is not None and (beyond := np.abs(ends - 0.5) > 0.5 + _SOC_SLACK).any():
            message = f"starting from SOC {soc0:.3g}, it would reach {ends[beyond][0]:.3g}"
            raise refusal(log, f"{message}; leave --soc0 out to have its start found, and check the capacity")


def _found(soc0: float, std: float, test: Test, warnings: list[str]) -> str:
    if std > _UNSURE_START:
        warnings.append(
            f"the start of {test.name} is unsure, SOC {soc0:.2f} +- {std:.2f}, as the OCV is flat there; "
            "give it with --soc0 if you know it"
        )
    return f"found, +- {max(std, 0.001):.3f}"


def _compared(cell: Cell, inputs: FitInputs, held_out: bool, warnings: list[str]) -> Iterator[Comparison]:
    """On the logs that are held out, or on the others, from the starts that this cell gives them."""
    logs = list(zip(inputs.tests, inputs.starts))
    for test, stated in logs[inputs.fitted :] if held_out else logs[: inputs.fitted]:
        found = find_start(cell, test if test.has_temperature else test.at_temperature(cell.temperature))
        if stated is not None:
            warnings += doubt_of_stated(test.name, stated, found, "leave --soc0 out")
            yield compare(cell, test, stated, "stated", held_out)
        else:
            yield compare(
                cell,
                test,
                found.soc,
                "full" if found.is_full else _found(found.soc, found.std, test, warnings),
                held_out,
            )


def _about_the_axis(fitting: CellFit, options: FitOptions, capacity: float, ocv_when_full: float) -> Iterator[str]:
    if not fitting.curves and not options.capacity:
        yield f"with no slow test, the capacity is taken as the {capacity:.4g} Ah that the logs span; see --capacity"
    if fitting.setting.capacity_std:
        yield f"an OCV table has no capacity, so {capacity:.4g} Ah was found from the logs; see --capacity"
    if fitting.anchor is not None and not any(low < ocv_when_full < high for low, high in ((3.38, 3.7), (4.1, 4.5))):
        yield (
            f"with no slow test, the fullest point of the logs is taken as a full cell, "
            f"but it is at {ocv_when_full:.2f} V; if that is not full, give --soc0 and --capacity"
        )


def _from_logs(
    inputs: FitInputs, options: FitOptions, warnings: list[str], progress: Progress
) -> tuple[dict[str, Any], list[Comparison], list[str]]:
    tests, stated = inputs.tests[: inputs.fitted], inputs.starts[: inputs.fitted]
    most = max(float(np.ptp(test.charge)) for test in tests)
    capacity = options.capacity or next((curve.capacity for curve in inputs.curves if curve.capacity), None)
    if not most > _LEAST_CHARGE * (capacity or 0.0):
        raise refusal(inputs.logs[0], "hardly any charge flows in it; give a pulse test, a drive or a discharge")
    if capacity:
        _check_range(inputs, capacity)
    fitting = CellFit(tests, stated, inputs.curves, capacity, options.branches)
    _check_range(inputs, fitting.setting.scales.capacity)
    doubts = [
        doubt
        for test, soc0, found in zip(tests, stated, fitting.by_the_curves)
        if soc0 is not None
        for doubt in doubt_of_stated(test.name, soc0, found, "leave --soc0 out")
    ]
    solution = fitting.solve(lambda share: progress(0.1 + 0.8 * share, "fitting"))
    expectation = Expectation(fitting.posterior, solution)
    starts = [fitting.start_of(n, solution) for n in range(len(tests))]
    mapping = fitting.mapping(solution) | {"temperature": expectation.temperature}
    if options.method == "pulse":
        mapping = _from_pulses(inputs, [soc for soc, _ in starts], mapping["capacity"], options.branches or 2)
    cell = load_cell(mapping)
    words: dict[Any, str] = dict.fromkeys(solution.point.fixed, "full") | {fitting.anchor: "taken as full"}
    words |= {n: "stated" for n, soc0 in enumerate(stated) if soc0 is not None}
    comparisons = [
        compare(cell, test, soc, words.get(n) or _found(soc, std, test, warnings), False)
        for n, (test, (soc, std)) in enumerate(zip(tests, starts))
    ]
    # What the simpler cell of the pulse method loses against the whole-log one is an error to expect too.
    lost = [
        found.voltage - found.test.voltage - solution.error[span]
        for found, span in zip(comparisons, fitting.posterior.sample.spans)
    ]
    mapping["residual"], on_like_logs = expectation.residual(
        np.concatenate(lost) if options.method == "pulse" else None
    )
    lines = verdict.verdict(expectation, inputs.curves, on_like_logs)
    if options.method == "pulse":
        lines[1:-1] = ["The pulse method gives one value for each resistance, and takes the OCV from the rests."]
    warnings += [*doubts, *_about_the_axis(fitting, options, cell.capacity, cell.ocv.at(1.0))]
    if has_only_constant_currents(tests):
        warnings.append("the logs have only constant currents, so the cell's quick response is partly assumed")
    if (error := max(on_like_logs, min(x.usual_rmse or x.rmse for x in comparisons))) > _POOR_FIT * cell.ocv.at(0.5):
        warnings.append(
            f"the fit is poor, at {1e3 * error:.0f} mV; check that the logs are of one cell at one age, and "
            "that their signs, units and temperatures are right"
        )
    faults = ["a stated start contradicts the OCV"] * bool(doubts)
    faults += (others := [*contradictions(cell, inputs.curves, comparisons, options.capacity), *lags(tests)])
    warnings += others
    return mapping, comparisons, [f"Do not trust this cell: {fault}." for fault in faults[:1]] + lines


def _from_figures(inputs: FitInputs, options: FitOptions) -> tuple[dict[str, Any], list[str]]:
    if options.chemistry and inputs.curves:
        raise InputError("--chemistry stands in for --ocv; give only one of them")
    curves = [data_sheet.typical_curve(options.chemistry)] if options.chemistry else inputs.curves
    capacity = options.capacity or next((curve.capacity for curve in curves if curve.capacity), None)
    if not (curves and capacity and options.resistance):
        raise InputError(
            "give at least one log with a changing current, such as a pulse test or a drive; or for a rough cell, "
            "give --chemistry (or --ocv), --capacity and --resistance"
        )
    if (drop := options.resistance * capacity) > _MOST_DROP * np.median(curves[0].voltage):
        raise InputError(
            f"{options.resistance:g} ohm and {capacity:g} Ah give a drop of {drop:.3g} V at 1 C, which no cell has; "
            "write the units, as in --resistance '35 mohm' --capacity '3000 mAh'"
        )
    return data_sheet.rough_cell(curves, capacity, options.resistance, is_typical=bool(options.chemistry))


def _check_options(options: FitOptions) -> None:
    if options.electrodes:
        electrodes.check_names(*options.electrodes.split(","))
        if options.method == "pulse" or options.resistance:
            raise InputError("--electrodes needs the whole-log method and a measured test; leave it out, or the others")
    given = [name for name in ("capacity", "chemistry", "resistance", "branches") if getattr(options, name) is not None]
    if options.base is not None and (given := given + ["method"] * (options.method == "pulse")):
        raise InputError(f"--base fits only the losses and the resistance; leave out --{given[0]}")


def fit(
    paths: Sequence[Path],
    ocv: Sequence[Path],
    held_out: Sequence[Path],
    options: FitOptions,
    reading: LogOptions,
    progress: Progress,
) -> Fitted:
    if paths and (options.chemistry or options.resistance):
        raise InputError("--chemistry and --resistance are for a rough cell with no logs; leave them out, or the logs")
    _check_options(options)
    progress(0.0, "reading")
    inputs = read_inputs(paths, ocv, held_out, options, reading)
    comparisons: list[Comparison] = []
    warnings, coverage = list(inputs.warnings), []
    if options.base is not None:
        logs = list(zip(inputs.tests, inputs.starts))[: inputs.fitted]
        mapping, lines = electrodes.diagnosed(options.base, inputs.curves, logs, warnings)
        comparisons = list(_compared(load_cell(mapping), inputs, False, warnings))
    elif inputs.fitted:
        mapping, comparisons, lines = _from_logs(inputs, options, warnings, progress)
        if options.electrodes:
            names = options.electrodes.split(",")
            mapping, comparisons, more = electrodes.split(mapping, comparisons, inputs.curves, names, warnings)
            lines[-1:-1] = more
        coverage = verdict.coverage([x.test for x in comparisons], [x.soc for x in comparisons], bool(inputs.curves))
    else:
        mapping, lines = _from_figures(inputs, options)
    cell = load_cell(mapping)
    expected = cell.residual.rmse if cell.residual else np.inf
    checks = list(_compared(cell, inputs, True, warnings))
    lines += [
        f"On the held-out {found.test.name} the error is {1e3 * error:.0f} mV, far more than expected. "
        "Believe that figure; check the log's start, and fit it too."
        for found in checks
        if (error := found.usual_rmse or 0.0) > _WORSE_THAN_EXPECTED * expected + _HARMLESS
    ]
    files = [*ocv, *paths, *held_out]
    notes = [*inputs.left_out, *coverage]
    return Fitted(mapping, comparisons + checks, inputs.curves, files, notes, lines, list(dict.fromkeys(warnings)))
