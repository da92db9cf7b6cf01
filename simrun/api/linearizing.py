"""The linear model of a diagram."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simrun.api.diagrams import Diagram, Plugins, Source, load
from simrun.common.errors import InputError, import_extra
from simrun.common.parameters import Measure
from simrun.report.files.folders import OutputFolder
from simrun.report.subjects.linear import expected_files, summary_of, write_linearized
from simrun.studies.linear.response import response
from simrun.studies.linear.study import Linearized, linearized

Names = str | Sequence[str]


class LinearModel:
    """x' = a x + b u and y = c x + d u, for small deviations. If `dt` is not None, x' is the next sample of x."""

    def __init__(self, found: Linearized) -> None:
        self._found = found
        self.a, self.b, self.c, self.d, self.dt, self.states = found.model
        self.inputs, self.outputs = [x.name for x in found.inputs], [x.name for x in found.outputs]
        self.notes, self.warnings = found.notes, found.warnings

    @property
    def poles(self) -> np.ndarray:
        return self._found.poles

    @property
    def margins(self) -> dict[str, Any] | None:
        """For a loop: gain_margin as a factor, phase_margin in degrees, their crossovers in Hz, and is_stable."""
        return None if self._found.margins is None else self._found.margins._asdict()

    @property
    def summary(self) -> dict[str, Any]:
        return summary_of(self._found)

    def response(self, hertz: Any) -> np.ndarray:
        """The complex gain at these frequencies: [frequency], or [frequency, output, input] if there are several."""
        found = response(self._found.model, np.ravel(hertz))
        return found.reshape(np.shape(hertz) + (() if self.d.size == 1 else self.d.shape))

    def to_control(self) -> Any:
        """A StateSpace of python-control."""
        return import_extra("control", "control", "to_control").ss(self.a, self.b, self.c, self.d, self.dt or 0)

    def to_scipy(self) -> Any:
        """A scipy.signal.StateSpace."""
        from scipy import signal

        return signal.StateSpace(self.a, self.b, self.c, self.d, **({"dt": self.dt} if self.dt else {}))

    def __repr__(self) -> str:
        return f"<LinearModel from {self.inputs} to {self.outputs}: {len(self.states)} states, dt={self.dt}>"


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def linearize(
    source: Source | Diagram,
    input: Names = (),
    output: Names = (),
    set: Mapping[str, Any] | None = None,
    *,
    loop: str | None = None,
    open: Names = (),
    at: float | str = 0.0,
    out: str | Path | None = None,
    plots: bool = True,
    overwrite: bool = False,
    plugins: Plugins = (),
    progress: Callable[[float, str], None] | None = None,
) -> LinearModel:
    """The linear model from a small signal added at `input` to `output`, about the states at the time `at`.

    With `loop` in their place, it is the gain of the loop through that signal, with its margins. The signals in `open`
    are held at their values, which cuts the feedback through them.
    """
    try:
        time = Measure("s", least=0).read(at)
    except ValueError as error:
        raise InputError(f"--at: {error}") from error
    traced = load(source, set, plugins=plugins)._traced
    found = linearized(
        traced, _listed(input), _listed(output), loop, _listed(open), time, progress or (lambda share, note: None)
    )
    if out is not None:
        folder = OutputFolder(out, overwrite)
        folder.check(expected_files(found, plots), found.diagram.files_read())
        asked = {"loop": _listed(loop or ()), "input": _listed(input), "output": _listed(output), "open": _listed(open)}
        write_linearized(found, asked | {"at": [str(at)] if time else []}, folder, plots)
    return LinearModel(found)
