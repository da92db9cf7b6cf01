"""The tables, pictures and files of a linear model."""

import math
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from simrun.report.files.data_files import write_rows
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.tables import TextTable
from simrun.report.text import duration_text
from simrun.studies.linear import response
from simrun.studies.linear.study import Linearized

if TYPE_CHECKING:
    from simrun.report.plots.linear_plots import Curves

RESPONSE = "response.csv"
_MOST_SHOWN = 12  # rows or columns of a table, and curves of a plot


def expected_files(found: Linearized, plots: bool) -> list[str]:
    return [RESPONSE, *[REPORT, "bode.png", "poles.png", *["impedance.png"] * found.is_impedance] * plots]


def summary_of(found: Linearized) -> dict[str, Any]:
    model = found.model
    return {
        "diagram": found.diagram.name,
        "at": found.time,
        **{name: getattr(model, name).tolist() for name in "abcd"},
        "dt": model.dt,
        "states": model.states,
        "inputs": [channel.name for channel in found.inputs],
        "outputs": [channel.name for channel in found.outputs],
        "poles": [[pole.real, pole.imag] for pole in found.poles.tolist()],
        "margins": found.margins and found.margins._asdict(),
        "notes": found.notes,
        "warnings": found.warnings,
    }


def _matrix_tables(found: Linearized) -> list[TextTable]:
    model, inputs, outputs = found.model, [x.name for x in found.inputs], [x.name for x in found.outputs]
    sides = {
        "a": (model.states,) * 2,
        "b": (model.states, inputs),
        "c": (outputs, model.states),
        "d": (outputs, inputs),
    }
    return [
        TextTable(
            "",
            [name, *columns],
            [[row, *(f"{x:.6g}" for x in values)] for row, values in zip(rows, getattr(model, name))],
        )
        for name, (rows, columns) in sides.items()
        if rows and columns and max(len(model.states), len(inputs), len(outputs)) <= _MOST_SHOWN
    ]


def _pole_row(pole: complex, rate: complex) -> list[str]:
    text = f"{pole.real:.6g}" + f" \u00b1 {pole.imag:.6g}j" * bool(pole.imag)
    if not 1e-12 < abs(rate) < math.inf:
        return [text, "-", "-", "-"]
    time_constant = duration_text(1 / abs(rate.real)) if abs(rate.real) > 1e-12 * abs(rate) else "-"
    return [text, f"{abs(rate) / (2 * math.pi):.4g}", f"{0.0 - rate.real / abs(rate):.3g}", time_constant]


def tables(found: Linearized) -> list[TextTable]:
    poles = found.poles[found.poles.imag >= 0]
    rows = [_pole_row(*pair) for pair in zip(poles[:_MOST_SHOWN], response.in_s_plane(poles, found.model.dt))]
    title = "Poles" + f", the slowest of {len(found.poles)}" * (len(poles) > _MOST_SHOWN)
    header = ["in 1/s" if found.model.dt is None else "in z", "frequency (Hz)", "damping", "time constant"]
    return _matrix_tables(found) + [TextTable(title, header, rows)] * bool(rows)


def statements(found: Linearized) -> list[str]:
    lines = [f"Linearised at t = {duration_text(found.time)}, with {len(found.model.states)} state(s).", *found.notes]
    if margins := found.margins:
        gain, phase = "none, as the phase never reaches -180\u00b0", "none, as the gain never crosses 1"
        if margins.gain_margin is not None:
            decibels = 20 * math.log10(margins.gain_margin)
            gain = f"{decibels:.3g} dB (a factor of {margins.gain_margin:.4g}) at {margins.phase_crossover:.4g} Hz"
        if margins.phase_margin is not None:
            phase = f"{margins.phase_margin:.3g}\u00b0 at {margins.gain_crossover:.4g} Hz"
        lines += [f"Gain margin: {gain}.", f"Phase margin: {phase}."]
        lines.append(f"The closed loop is {'stable' if margins.is_stable else 'NOT stable'}.")
    return lines


def _curves(found: Linearized) -> "Curves":
    hertz = response.frequencies(found.model, found.is_loop)
    first = found.model._replace(b=found.model.b[:, :_MOST_SHOWN], c=found.model.c[:_MOST_SHOWN])
    values = response.response(first._replace(d=first.d[:_MOST_SHOWN, :_MOST_SHOWN]), hertz)
    pairs = islice(product(enumerate(found.inputs[:_MOST_SHOWN]), enumerate(found.outputs[:_MOST_SHOWN])), _MOST_SHOWN)
    return hertz, {
        f"loop at {u.name}" if found.is_loop else f"{u.name} to {y.name}": values[:, i, j] for (j, u), (i, y) in pairs
    }


def write_linearized(found: Linearized, folder: OutputFolder, plots: bool) -> None:
    hertz, curves = _curves(found)
    with folder.replacing(summary_of(found)) as path_of:
        header = ["frequency", *(f"{part} {label}" for label in curves for part in ("real", "imaginary"))]
        columns = [hertz, *(part for values in curves.values() for part in (values.real, values.imag))]
        write_rows(path_of(RESPONSE), header, np.column_stack(columns).tolist())
        if plots:
            from simrun.report.html import pages
            from simrun.report.plots import linear_plots

            pictures, diagram = linear_plots.pictures(found, (hertz, curves)), found.diagram
            sections = [
                pages.Section(notes=statements(found), pictures=pictures),
                pages.Section("The model", tables=tables(found)),
                pages.diagram_section(diagram),
                pages.repeat_section(diagram.solver_settings() | dict(diagram.overrides), diagram.files_read(), {}),
            ]
            report = pages.page(f"{diagram.name}, linearised", diagram.description, found.warnings, sections)
            for name, content in (pictures | {REPORT: report}).items():
                path_of(name).write_bytes(content)
