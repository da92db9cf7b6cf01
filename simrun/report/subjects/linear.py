"""The tables, pictures and files of a linear model."""

import io
import math
from collections.abc import Mapping, Sequence
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from simrun.report.commands import repeated
from simrun.report.files.data_files import write_csv, write_rows
from simrun.report.files.folders import REPORT, OutputFolder
from simrun.report.plots.fonts import noting_missing_letters
from simrun.report.tables import TextTable
from simrun.report.text import display_unit, duration_text, number_text, shortened
from simrun.studies.linear import response
from simrun.studies.linear.signals import channels
from simrun.studies.linear.study import Linearized

if TYPE_CHECKING:
    from simrun.report.plots.linear_plots import Curves

RESPONSE, MATRICES = "response.csv", "matrices.csv"
_MOST_BYTES_IN_PAGE = 2_000_000
_MOST_SHOWN = 12  # rows or columns of a table, and curves of a plot


def expected_files(found: Linearized, plots: bool) -> list[str]:
    return [RESPONSE, MATRICES, *[REPORT, "bode.png", "poles.png", *["impedance.png"] * found.is_impedance] * plots]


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


def _fits_tables(found: Linearized) -> bool:
    return max(len(found.model.states), *found.model.d.shape) <= _MOST_SHOWN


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
            f"Matrix {name}",
            ["", *columns],
            [[row, *(number_text(x, 6) for x in values)] for row, values in zip(rows, getattr(model, name))],
        )
        for name, (rows, columns) in sides.items()
        if rows and columns and _fits_tables(found)
    ]


def _pole_row(pole: complex, rate: complex) -> list[str]:
    text = number_text(pole.real, 6) + f" \u00b1 {number_text(pole.imag, 6)}j" * bool(pole.imag)
    if not 1e-12 < abs(rate) < math.inf:
        return [text, "-", "-", "-"]
    time_constant = duration_text(1 / abs(rate.real)) if abs(rate.real) > 1e-12 * abs(rate) else "-"
    return [text, number_text(abs(rate) / (2 * math.pi), 4), number_text(-rate.real / abs(rate)), time_constant]


def tables(found: Linearized) -> list[TextTable]:
    poles = found.poles[found.poles.imag >= 0]
    rows = [_pole_row(*pair) for pair in zip(poles[:_MOST_SHOWN], response.in_s_plane(poles, found.model.dt))]
    title = (
        "Poles"
        + " of the open loop" * found.is_loop
        + f", the slowest of {len(found.poles)}" * (len(poles) > _MOST_SHOWN)
    )
    header = ["in 1/s" if found.model.dt is None else "in z", "frequency (Hz)", "damping", "time constant"]
    return _matrix_tables(found) + [TextTable(title, header, rows)] * bool(rows)


def _hertz(frequency: float | None) -> str:
    return f"{number_text(frequency or 0.0, 4)} Hz"


def statements(found: Linearized) -> list[str]:
    lines = [f"Linearised at t = {duration_text(found.time)}, with {len(found.model.states)} state(s).", *found.notes]
    if not _fits_tables(found):
        lines.append(f"The matrices are too large to show. They are in {MATRICES}.")
    if margins := found.margins:
        gain, phase = "none, as the phase never reaches -180\u00b0", "none, as the gain never crosses 1"
        if margins.gain_margin is not None:
            decibels, factor = number_text(20 * math.log10(margins.gain_margin)), number_text(margins.gain_margin, 4)
            gain = f"{decibels} dB (a factor of {factor}) at {_hertz(margins.phase_crossover)}"
        if margins.phase_margin is not None:
            phase = f"{number_text(margins.phase_margin)}\u00b0 at {_hertz(margins.gain_crossover)}"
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


def _matrices_csv(found: Linearized) -> bytes:
    """[[a, b], [c, d]], with the names of the rows and columns."""
    model, text = found.model, io.StringIO()
    names = [*model.states, *(channel.name for channel in found.outputs)]
    entries = (np.block([[model.a, model.b], [model.c, model.d]]) + 0.0).tolist()
    header = ["", *model.states, *(channel.name for channel in found.inputs)]
    write_csv(text, header, ([name, *row] for name, row in zip(names, entries)))
    return text.getvalue().encode(errors="replace")


def _report(
    found: Linearized, asked: Mapping[str, Sequence[str]], pictures: dict[str, bytes], matrices: bytes, curves: int
) -> bytes:
    from simrun.report.html import diagram_parts
    from simrun.report.html.pages import Attachment, Section, page

    diagram = found.diagram
    options = [word for option, values in asked.items() for word in repeated(f"--{option}", values)]
    about = diagram_parts.diagram_settings(diagram, ["linearize"], options, diagram.overrides)
    for option, name in (("loop", "loop opened at"), ("input", "input"), ("output", "output"), ("open", "held open")):
        units = (display_unit(diagram.units[channels(diagram, text, option)[0].port])[0] for text in asked[option])
        about[name] = ", ".join(
            text + f" (in {unit})" * (unit not in ("", "%")) for text, unit in zip(asked[option], units)
        )
    pairs = found.model.d.size
    notes = [f"The Bode plot shows the first {curves} of {pairs:,} pairs of an input and an output."] * (curves < pairs)
    layout = f"{MATRICES} has the matrices as [a b; c d], with their rows and columns named. Time is in seconds."
    sections = [
        Section("Result", statements(found) + notes, pictures=pictures),
        Section(
            "The model",
            [layout],
            tables(found),
            attachments=[Attachment(MATRICES, matrices if len(matrices) <= _MOST_BYTES_IN_PAGE else None, False)],
        ),
        diagram_parts.diagram_section(diagram),
        diagram_parts.diagram_recipe(diagram, ["linearize"], options, diagram.files_read()),
    ]
    inputs, outputs = (shortened(", ".join(asked[side]), 60) for side in ("input", "output"))
    subject = f"loop gain at {asked['loop'][0]}" if found.is_loop else f"linear model from {inputs} to {outputs}"
    return page(f"{diagram.name}: {subject}", diagram.description, about, found.warnings, sections)


def write_linearized(found: Linearized, asked: Mapping[str, Sequence[str]], folder: OutputFolder, plots: bool) -> None:
    """`asked` has the values of the options loop, input, output, open and at."""
    (hertz, curves), contents = _curves(found), {MATRICES: _matrices_csv(found)}
    if plots:
        from simrun.report.plots import linear_plots

        with noting_missing_letters(found.warnings):
            pictures = linear_plots.pictures(found, (hertz, curves))
        contents |= pictures | {REPORT: _report(found, asked, pictures, contents[MATRICES], len(curves))}
    with folder.replacing(summary_of(found)) as path_of:
        header = ["frequency", *(f"{part} {label}" for label in curves for part in ("real", "imaginary"))]
        columns = [hertz, *(part for values in curves.values() for part in (values.real, values.imag))]
        write_rows(path_of(RESPONSE), header, np.column_stack(columns).tolist())
        for name, content in contents.items():
            path_of(name).write_bytes(content)
