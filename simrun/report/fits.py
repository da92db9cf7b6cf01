"""What a fit shows: the cell file, a table of errors, a picture and a report."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from simrun.battery.cell_files import load_cell
from simrun.battery.curves import value_of
from simrun.common.yaml_files import dump_yaml
from simrun.report.tables import TextTable
from simrun.report.text import shortened, time_unit
from simrun.studies.fitting import Comparison, Fitted

_MOST_LOGS_DRAWN = 12


def error_table(fitted: Fitted) -> TextTable:
    def row(found: Comparison) -> list[str]:
        test = found.test
        degrees = "-" if test.temperature is None else f"{test.temperature.min():.0f} to {test.temperature.max():.0f}"
        use, span = "held out" if found.held_out else "fitted", f"{test.soc.max():.2f} to {test.soc.min():.2f}"
        return [test.name, use, span, degrees, f"{found.rmse * 1e3:.1f}", f"{np.abs(found.error).max() * 1e3:.0f}"]

    header = ["log", "use", "SOC", "degC", "RMSE", "max"]
    return TextTable("Open-loop voltage error (in mV)", header, list(map(row, fitted.comparisons)))


def cell_text(fitted: Fitted) -> str:
    notes = ["Fitted by simrun. Open-loop voltage RMSE:"]
    notes += [
        f"  {shortened(c.test.name, 80)}: {c.rmse * 1e3:.1f} mV{' (held out)' * c.held_out}" for c in fitted.comparisons
    ]
    notes += [line for note in fitted.coverage for line in textwrap.wrap(note, 116)]
    description = f"A {fitted.mapping['capacity']:.4g} Ah cell, fitted to measured data"
    return "".join(f"# {note}\n" for note in notes) + dump_yaml(
        {"version": 1, "description": description, **fitted.mapping}
    )


def _draw_model(panels: Any, fitted: Fitted) -> None:
    from matplotlib import colormaps

    from simrun.report.figures import COLOURS

    cell, soc = load_cell(fitted.mapping), np.linspace(0, 1, 401)
    for curve, colour in zip(fitted.slow, ("#999999", "#cccccc")):
        rows = slice(None, None, len(curve.soc) // 2000 + 1)
        label = f"slow {'charge' if curve.current > 0 else 'discharge'}"
        panels[0].plot(100 * curve.soc[rows], curve.voltage[rows], color=colour, linewidth=2.5, label=label)
    panels[0].plot(100 * soc, cell.ocv.at(soc), color=COLOURS[0], label="OCV")
    panels[0].set(ylabel="Voltage (V)", title="Open-circuit voltage")
    panels[0].legend()
    temperatures = getattr(cell.r0, "temperature", None) or (cell.temperature,)
    for index, degrees in enumerate(temperatures):
        style = {
            "color": colormaps["coolwarm"](index / (len(temperatures) - 1)) if len(temperatures) > 1 else COLOURS[0]
        }
        at = np.full(len(soc), degrees)
        series, branches = value_of(cell.r0, soc, at), sum(value_of(branch.r, soc, at) for branch in cell.rc)
        for panel, values in zip(panels[1:], (series, branches)):
            panel.plot(100 * soc, 1e3 * values + 0 * soc, label=f"{degrees:g} \u00b0C", **style)
    constants = ", ".join(f"{branch.tau:.3g}" for branch in cell.rc)
    for panel, title in zip(panels[1:], ("Series resistance", f"RC branches ({constants} s), summed")):
        panel.set(ylabel="Resistance (m\u03a9)", title=title, ylim=(0, None))
    panels[2].legend(ncols=2, fontsize=9)
    for panel in panels:
        panel.set_xlabel("SOC (%)")


def _draw_log(panels: Any, found: Comparison) -> None:
    from simrun.report.figures import COLOURS, TRUTH, extremes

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

    from simrun.report import figures

    shown = fitted.comparisons[-_MOST_LOGS_DRAWN:]
    with figures.styled():
        figure = Figure(figsize=(12, 3.3 + 2.1 * len(shown)), layout="constrained")
        top, bottom = np.ravel(figure.subfigures(2, height_ratios=(3.3, 2.1 * len(shown)), squeeze=False))
        _draw_model(top.subplots(1, 3), fitted)
        for panels, found in zip(bottom.subplots(len(shown), 2, squeeze=False), shown):
            _draw_log(panels, found)
        return figures.png(figure)


def picture_and_report(fitted: Fitted, name: str, settings: Mapping[str, Any]) -> tuple[bytes, bytes]:
    from simrun.report import pages

    picture = _picture(fitted)
    sections = [
        pages.Section("Fit", fitted.coverage, [error_table(fitted)], pictures={"the fit": picture}),
        pages.repeat_section(settings, fitted.files, {"The cell file:": cell_text(fitted)}),
    ]
    description = f"A {fitted.mapping['capacity']:.4g} Ah cell with {len(fitted.mapping['rc'])} RC branch(es)."
    return picture, pages.page(f"{name}: fit", description, fitted.warnings, sections)
