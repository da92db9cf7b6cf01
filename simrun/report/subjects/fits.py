"""What a fit shows: the cell file, a table of errors, a picture and a report."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simrun.battery.cell.curves import value_of
from simrun.battery.cell.effect import Kind
from simrun.battery.fitting.expectation import LOWEST_USUAL_SOC
from simrun.common.yaml_files import dump_yaml
from simrun.report.commands import Words, command_line
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.plots.panels import COLOURS, TRUTH
from simrun.report.plots.thinning import extremes
from simrun.report.tables import TextTable
from simrun.report.text import number_text, shortened, time_unit
from simrun.studies.fitting.comparison import Comparison
from simrun.studies.fitting.study import Fitted

_WIDTH_INCHES, _MODEL_INCHES, _LOG_INCHES = 12.0, 3.3, 2.1
_MOST_LOGS_DRAWN = 12
_TEMPERATURES_DRAWN = (-10.0, 0.0, 10.0, 25.0, 45.0)


def error_tables(fitted: Fitted) -> list[TextTable]:
    def row(found: Comparison) -> list[str]:
        test = found.test
        degrees = " to ".join(dict.fromkeys(str(round(x)) for x in (test.temperature.min(), test.temperature.max())))
        errors = (found.rmse, found.usual_rmse, np.abs(found.error).max())
        return [
            test.name,
            "held out" if found.held_out else "fitted",
            f"{round(found.soc0, 3) + 0.0:.3f} ({found.start})",
            f"{round(found.soc.max(), 2) + 0.0:.2f} to {round(found.soc.min(), 2) + 0.0:.2f}",
            degrees if test.has_temperature else "-",
            *("-" if error is None else f"{error * 1e3:.1f}" for error in errors),
        ]

    header = ["log", "use", "start", "SOC", "degC", "RMSE", f"above {100 * LOWEST_USUAL_SOC:g} %", "max"]
    rows = list(map(row, fitted.comparisons))
    return [TextTable("Open-loop voltage error (in mV)", header, rows)] if rows else []


def description_of(fitted: Fitted) -> str:
    capacity = f"{fitted.cell.capacity:.4g} Ah"
    return (
        f"A rough {capacity} cell, from a data sheet's figures"
        if fitted.is_rough
        else f"A {capacity} cell, fitted to measured data"
    )


def cell_text(fitted: Fitted) -> str:
    notes = [
        "Made by simrun fit." + " Each log's starting SOC, and its open-loop voltage RMSE:" * bool(fitted.comparisons)
    ]
    notes += [
        f"  {shortened(c.test.name, 70)}: {c.soc0:.3f}, {c.rmse * 1e3:.1f} mV{' (held out)' * c.held_out}"
        for c in fitted.comparisons
    ]
    notes += [line for note in (*fitted.coverage, *fitted.verdict) for line in textwrap.wrap(shortened(note, 600), 116)]
    return "".join(f"# {note}\n" for note in notes) + dump_yaml(
        {"version": 1, "description": description_of(fitted), **fitted.mapping}
    )


def _resistance_axis(panel: Any) -> None:
    low, high = panel.dataLim.intervaly
    if high > 8 * low > 0:
        panel.set_yscale("log")
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter("")
        panel.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
    else:
        panel.set_ylim(0, 1.1 * high or 1)


def _draw_model(panels: Any, fitted: Fitted) -> None:
    from matplotlib import colormaps

    cell, soc = fitted.cell, np.linspace(0, 1, 401)
    for index, curve in enumerate(fitted.curves):
        rows, marks = slice(None, None, len(curve.soc) // 2000 + 1), "-" if curve.kind == "slow" else "."
        label = None if curve.label in [other.label for other in fitted.curves[:index]] else curve.label
        colour = "#cccccc" if curve.direction > 0 else "#999999"
        panels[0].plot(100 * curve.soc[rows], curve.voltage[rows], marks, color=colour, linewidth=2.5, label=label)
    panels[0].plot(100 * soc, cell.ocv.at(soc), color=COLOURS[0], label="OCV")
    panels[0].set(ylabel="Voltage (V)", title="Open-circuit voltage")
    panels[0].legend()
    temperatures = (
        _TEMPERATURES_DRAWN if any(found.test.has_temperature for found in fitted.comparisons) else (cell.temperature,)
    )
    small = 1e-4 * cell.capacity
    for index, degrees in enumerate(temperatures):
        style = {
            "color": colormaps["turbo"](0.1 + 0.8 * index / (len(temperatures) - 1))
            if len(temperatures) > 1
            else COLOURS[0]
        }
        rested, at = cell.at_rest(soc), np.full(len(soc), degrees)
        lags = cell.lags(rested, -small, at)
        series = (cell.voltage(rested, 0.0, at) - cell.voltage(rested, -small, at)) / small
        branches = -sum(lags[name].settled for name in cell.states(Kind.VOLTAGE)) / small
        for panel, values in zip(panels[1:], (series, branches)):
            panel.plot(100 * soc, 1e3 * values + 0 * soc, label=f"{degrees:g} \u00b0C", **style)
    constants = ", ".join(number_text(value_of(branch.tau, 0.5, cell.temperature)) for branch in cell.branches())
    for panel, title in zip(panels[1:], ("Series resistance", f"RC sum ({constants} s)")):
        panel.set(ylabel="Resistance on discharge (m\u03a9)", title=title)
        _resistance_axis(panel)
    panels[1].legend(ncols=3, fontsize=8, columnspacing=1, handlelength=1.2)
    for panel in panels:
        panel.set_xlabel("SOC (%)")


def _draw_log(panels: Any, found: Comparison) -> None:
    test = found.test
    unit, length = time_unit(test.time[-1])
    time, colour = test.time[test.measured] / length, COLOURS[found.held_out]
    curves = [(0, test.voltage[test.measured], TRUTH, "measured"), (0, found.voltage[test.measured], colour, "model")]
    for index, values, ink, label in [*curves, (1, 1e3 * found.error, colour, "error")]:
        rows = extremes(values)
        panels[index].plot(time[rows], values[rows], color=ink, linewidth=0.7, label=label)
    panels[0].set(ylabel="Voltage (V)", title=shortened(test.name, 50) + " (held out)" * found.held_out)
    panels[0].legend(loc="lower left", ncols=2)
    panels[1].set(ylabel="Error (mV)", title=f"RMSE {found.rmse * 1e3:.1f} mV")
    for panel in panels:
        panel.set_xlabel(f"Time ({unit})")


def _picture(fitted: Fitted) -> bytes:
    from matplotlib.figure import Figure

    from simrun.report.plots import figures

    shown = fitted.comparisons[-_MOST_LOGS_DRAWN:]
    with figures.styled():
        height = _MODEL_INCHES + _LOG_INCHES * len(shown)
        figure = Figure(figsize=(_WIDTH_INCHES, height))

        def row(top: float, inches: float, count: int) -> list[Any]:
            """Placed by hand: a layout engine would draw everything twice."""
            bottom, size = (
                1 - (top + inches - 0.52) / height,
                (1 / count - 0.92 / _WIDTH_INCHES, (inches - 0.85) / height),
            )
            return [figure.add_axes((n / count + 0.76 / _WIDTH_INCHES, bottom, *size)) for n in range(count)]

        _draw_model(row(0, _MODEL_INCHES, 3), fitted)
        for index, found in enumerate(shown):
            _draw_log(row(_MODEL_INCHES + index * _LOG_INCHES, _LOG_INCHES, 2), found)
        return figures.png(figure)


def picture_and_report(fitted: Fitted, name: str, command: Words, settings: Mapping[str, str]) -> tuple[bytes, bytes]:
    """`name` is that of the cell file."""
    from simrun.report.html.pages import Attachment, Section, page
    from simrun.report.html.recipe import recipe_section

    with noting_missing_letters(fitted.warnings):
        picture = _picture(fitted)
    undrawn = ", ".join(found.test.name for found in fitted.comparisons[:-_MOST_LOGS_DRAWN])
    notes = [*fitted.coverage, *[f"The picture leaves out {undrawn}."] * bool(undrawn)]
    sections = [
        Section("Verdict", fitted.verdict),
        Section("Fit", notes, error_tables(fitted), pictures={"the fit": picture}),
        Section("The cell file", attachments=[Attachment(name, cell_text(fitted).encode())]),
        recipe_section(command, [word for word in command if isinstance(word, Path)]),
    ]
    description = f"{description_of(fitted)}, with {len(fitted.cell.rc)} RC branch(es)."
    about = {**settings, "command": command_line(command)}
    return picture, page(f"Fit of the cell {name}", description, about, fitted.warnings, sections)
