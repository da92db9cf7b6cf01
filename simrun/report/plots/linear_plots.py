"""The Bode plot, the poles, and a cell's impedance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from simrun.report.plots.figures import add_legend, png, stack, styled
from simrun.report.plots.panels import COLOURS, TRUTH
from simrun.report.plots.thinning import drawable
from simrun.report.text import shortened
from simrun.studies.linear import response
from simrun.studies.linear.study import Linearized

# The frequencies, and the response at them under each label.
Curves = tuple[np.ndarray, dict[str, np.ndarray]]

_GUIDE: dict[str, Any] = {"color": TRUTH, "linewidth": 0.8}
_MOST_TURNS = 3  # of the phase; a delay would go on for hundreds
_TRUSTED_SHARE = 0.02  # of the sample rate, up to which a hold turns the phase by under 4 degrees


def _phase(hertz: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Unwrapped, from the turn that suits its first slope: each integrator starts it 90 degrees lower."""
    phase = np.degrees(np.unwrap(np.nan_to_num(np.angle(values))))
    integrators = -np.nan_to_num(np.log(abs(values[1] / values[0])) / np.log(hertz[1] / hertz[0]), posinf=0, neginf=0)
    return phase - 360 * np.round((phase[0] + 90 * integrators + 45) / 360)


def _mark_margin(panel: Axes, frequency: float, value: float, edge: float) -> Any:
    panel.axhline(edge, **_GUIDE)
    return panel.plot([frequency] * 2, [value, edge], color=COLOURS[1], marker="o", markersize=3)[0]


def _plain_ticks(axis: Axis) -> None:
    """The usual labels of a logarithmic axis are mathematical text, which is switched off so that names stay text."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _bode(figure: Figure, found: Linearized, curves: Curves) -> None:
    hertz, labels, margins = curves[0], [shortened(label, 50) for label in curves[1]], found.margins
    gain, phase = stack(figure, "Bode plot", [labels, ["margin"] * found.is_loop])
    lines = []
    for index, values in enumerate(curves[1].values()):
        colour, degrees = COLOURS[index % len(COLOURS)], _phase(hertz, values)
        lines += gain.plot(hertz, drawable(20 * np.log10(abs(values))), color=colour)
        phase.plot(hertz, np.where(abs(degrees - degrees[0]) < 360 * _MOST_TURNS, degrees, np.nan), color=colour)
    if margins and margins.gain_margin and margins.phase_crossover is not None:
        decibels = 20 * np.log10(margins.gain_margin)
        lines.append(_mark_margin(gain, max(margins.phase_crossover, hertz[0]), -decibels, 0.0))
        labels.append(f"gain margin {decibels:.3g} dB")
    if margins and margins.phase_margin is not None and margins.gain_crossover:
        there = float(np.interp(margins.gain_crossover, hertz, degrees))
        mark = _mark_margin(phase, margins.gain_crossover, there, 180 * round((there - margins.phase_margin) / 180))
        add_legend(phase, [mark], [f"phase margin {margins.phase_margin:.3g}\u00b0"])
    add_legend(gain, lines, labels)
    gain.set(
        xscale="log", ylabel="Impedance (dB above 1 \u03a9)" if found.is_impedance else "Gain (dB)", xlim=hertz[[0, -1]]
    )
    phase.set(xlabel="Frequency (Hz)", ylabel="Phase (\u00b0)")
    phase.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 3, 4.5, 9, 10]))
    _plain_ticks(phase.xaxis)


def _poles(figure: Figure, found: Linearized) -> None:
    is_discrete, poles = found.model.dt is not None, found.poles
    [panel] = stack(
        figure, f"Poles{' of the open loop' * found.is_loop} in the {'z' if is_discrete else 's'} plane", [[]]
    )
    panel.plot(poles.real, poles.imag, "x", color=COLOURS[0], markersize=8, markeredgewidth=1.8, zorder=3)
    if is_discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 361))
        panel.plot(circle.real, circle.imag, **_GUIDE)
        panel.set_aspect("equal", "datalim")
    else:
        panel.axvline(0, **_GUIDE)
        sizes = abs(poles[abs(poles) > 1e-8 * abs(poles).max(initial=0)])
        if len(sizes) and sizes.max() > 100 * sizes.min():
            panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(sizes.min())))
            _plain_ticks(panel.xaxis)
    unit = "" if is_discrete else " (1/s)"
    panel.set(xlabel=f"Real part{unit}", ylabel=f"Imaginary part{unit}", xmargin=0.05, ymargin=0.1)


def _impedance(figure: Figure, found: Linearized) -> None:
    """As a spectrometer shows it. A sampled cell is exact for a held current, so the hold's delay can be taken out."""
    model = response.with_same_samples(found.model) or found.model
    hertz = response.frequencies(model)
    hertz = hertz if model.dt is None else hertz[hertz <= _TRUSTED_SHARE / model.dt]
    milliohms = 1000 * response.response(model, hertz).ravel()
    # The tail of the stored charge rises without end, and would flatten the arcs.
    shown = -milliohms.imag <= max(np.ptp(milliohms.real), 0.2 * abs(milliohms.real).max())
    hertz, milliohms = (hertz[shown], milliohms[shown]) if shown.sum() > 1 else (hertz, milliohms)
    [panel] = stack(figure, f"Impedance, from {found.inputs[0].name} to {found.outputs[0].name}", [[]])
    panel.plot(milliohms.real, -milliohms.imag, color=COLOURS[0])
    last, reach = np.inf, abs(milliohms[0] - milliohms[-1])
    for decade in 10.0 ** np.arange(np.ceil(np.log10(hertz[0])), np.log10(hertz[-1])):
        if abs((value := 1000 * response.response(model, np.array([decade])).item()) - last) > 0.15 * reach:
            panel.plot(value.real, -value.imag, "o", color=COLOURS[0], markersize=4)
            panel.annotate(f"{decade:g} Hz", (value.real, -value.imag), (5, 4), textcoords="offset points")
            last = value
    panel.set(xlabel="Real part (m\u03a9)", ylabel="Minus the imaginary part (m\u03a9)", xmargin=0.1)
    panel.set_aspect("equal", "datalim")


def pictures(found: Linearized, curves: Curves) -> dict[str, bytes]:
    figures = {name: Figure() for name in [*["impedance.png"] * found.is_impedance, "bode.png", "poles.png"]}
    with styled(), np.errstate(all="ignore"):
        _bode(figures["bode.png"], found, curves)
        _poles(figures["poles.png"], found)
        if found.is_impedance:
            _impedance(figures["impedance.png"], found)
        return {name: png(figure) for name, figure in figures.items()}
