"""Blocks that record, score or end a run."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from simrun.blocks.core.protocol import Block, common_width
from simrun.blocks.core.scorer import Scorer
from simrun.blocks.core.sim import Sim
from simrun.blocks.core.trace import TICK
from simrun.common.errors import ParameterError
from simrun.common.parameters import Count, Measure
from simrun.common.timing import ON_GRID, Timing
from simrun.common.units import FRACTION
from simrun.expr import Signal, maximum, minimum, where
from simrun.expr.functions import negation
from simrun.expr.graph import width_of

# The label `true` is a boolean to YAML wherever it is not a key.
Label = Annotated[
    str,
    BeforeValidator(lambda value: str(value).lower() if isinstance(value, int) else value),
    WithJsonSchema({"type": ["string", "boolean", "integer"]}),
]
METRICS = ("rmse", "mae", "max", "rise_time", "settling_time")
_SCORE_STATES = ("squares", "sum", "max", "goal", "risen", "settled")


class Scope(Block):
    """Records its inputs, and writes them as a CSV file and a plot.

    Signals of different units get separate panels in the plot. So do signals with no unit whose sizes are far apart.

    Parameters:
        every: Records every n-th step.
        title: The plot's title; the block's name by default.
        unit: The unit of those inputs whose unit is not known from their blocks. `%` plots a fraction as percent.
        reference: The label of the true value. The plot gains a panel with each other signal's error.
        sigma: For a label, the label of its standard deviation, which is drawn as a band of 3 sigma around it.
    """

    outputs = ()

    every: Count = 1
    title: str | None = None
    unit: str = ""
    reference: Label | None = None
    sigma: dict[str, Label] = {}

    def width(self, inputs: Mapping[str, int]) -> int:
        return 1

    def equations(self, sim: Sim, /, **signals: Signal) -> None:
        if "time" in signals:
            raise ParameterError("inputs", "the label 'time' is taken by the first column; choose another")
        for label in signals:
            vector = label.rpartition("[")[0]
            width = width_of(signals.get(vector, 0.0))
            if width > 1 and width_of(signals[label]) == 1 and label in (f"{vector}[{i}]" for i in range(width)):
                raise ParameterError(
                    "inputs", f"the label '{label}' is taken by a column of '{vector}'; choose another"
                )
        named = {"reference": [self.reference] if self.reference else [], "sigma": [*self.sigma, *self.sigma.values()]}
        for parameter, labels in named.items():
            if unknown := [label for label in labels if label not in signals]:
                raise ParameterError(parameter, f"'{unknown[0]}' is not one of the labels: {', '.join(signals)}")
        sim.record(signals, self.every)


class XyScope(Scope):
    """Records its inputs like `scope`, but plots them against the first input in place of time."""

    def equations(self, sim: Sim, /, **signals: Signal) -> None:
        if len(signals) < 2:
            raise ParameterError("inputs", "needs two or more: the first is the horizontal axis")
        across, *others = signals
        for label in others:
            common_width({across: width_of(signals[across]), label: width_of(signals[label])})
        super().equations(sim, **signals)


class Score(Scorer):
    """Measures the error of each estimate against a reference signal.

    It compares each labelled input with the input `reference` at every step, and does not record the signals.

    - `rmse` is the root-mean-square error, `mae` is the mean absolute error, and `max` is the largest error. They are
      in the signal's unit. They count from the time `after`, over all the cells of a vector.
    - `rise_time` is when the error first falls to a tenth of the initial error. It is 0 for an SOC that starts within
      `band`. For another kind of signal, it is 0 if the error starts within `band` and never falls to a tenth.
    - `settling_time` is the time from which the error stays within `band`.

    Both times count from t = 0. For a vector, they are those of the slowest cell.

    Parameters:
        band: The error within which an estimate has settled.
        initial_error: The error that `rise_time` starts from, in place of the error at t = 0. An estimator corrects
            before its first output, so give the error of its guess here.
        cost: Also measure each estimate's time for a step on this machine: that of all its blocks after the sensors.
    """

    band: Annotated[float, Measure(least=0, like_input=True, kelvin="difference")] = 0.02
    initial_error: Annotated[float, Measure(like_input=True, kelvin="difference")] | None = None
    cost: bool = False

    def width(self, inputs: Mapping[str, int]) -> int:
        for label, width in inputs.items():
            common_width({"reference": inputs.get("reference", 1), label: width})
        return 1

    def equations(self, sim: Sim, /, reference: Signal, **estimates: Signal) -> None:
        if not estimates:
            raise ParameterError("inputs", "needs an estimate beside 'reference', such as {reference: a, estimate: b}")
        errors = {label: estimate - reference for label, estimate in estimates.items()}
        for label, error in errors.items():
            size = abs(error)
            counted = where(sim.reached(self.after), size, 0.0)
            names = (f"{label}.{name}" for name in _SCORE_STATES)
            squares, total, worst, goal, risen, settled = (
                sim.state(name, initial, width_of(error)) for name, initial in zip(names, (0, 0, 0, 0, math.inf, 0))
            )
            tenth = where(sim.first, 0.1 * size, goal) if self.initial_error is None else 0.1 * abs(self.initial_error)
            sim.next(squares, squares + counted * counted)
            sim.next(total, total + counted)
            sim.next(worst, maximum(worst, counted))
            sim.next(goal, tenth)
            sim.next(risen, minimum(where(size <= tenth, TICK, math.inf), risen))
            sim.next(settled, where(size <= self.band, settled, TICK + 1))
        sim.record(errors, every=None)

    def figures(
        self, states: Mapping[str, np.ndarray], last_ticks: np.ndarray, timing: Timing, unit: str
    ) -> dict[str, dict[str, np.ndarray]]:
        steps = last_ticks + 1.0 - math.ceil(self.after / timing.step - ON_GRID)
        found = {}
        for label in (name.removesuffix(".squares") for name in states if name.endswith(".squares")):
            # With each run's cells side by side, its sum has the same bits in a batch of any size.
            squares, total, worst, goal, risen, settled = (
                np.ascontiguousarray(states[f"{label}.{name}"].T) for name in _SCORE_STATES
            )
            count = np.where(steps > 0, steps * total.shape[1], np.nan)
            # The default band suits an SOC. Another signal may be much smaller, and then still has a rise time.
            starts_right = (10 * goal <= self.band) & ((unit == FRACTION) | (risen > last_ticks[:, np.newaxis]))
            ticks = np.array([np.where(starts_right, 0, risen).max(axis=1), settled.max(axis=1)])
            with np.errstate(all="ignore"):
                sizes = np.sqrt(squares.sum(axis=1) / count), total.sum(axis=1) / count, worst.max(axis=1) + 0 * count
            values = np.array([*sizes, *np.where(ticks <= last_ticks, timing.time_of(ticks), np.nan)])
            found[label] = dict(zip(METRICS, np.where(np.isfinite(values), values, np.nan)))
        return found


class Stop(Block):
    """Ends the run at the first step where its input is not 0.

    That step is the last row. For a vector, one cell that is not 0 is enough.
    """

    outputs = ()

    def equations(self, sim: Sim, condition: Signal) -> None:
        sim.stop(condition, "its condition was met")


class Assert(Block):
    """Fails the run at the first step where its input is 0, so that a diagram can be a test.

    For a vector, one cell that is 0 is enough. The error gives the time and `message`, the rows up to that step are
    written, and the command exits with status 1.

    Parameters:
        message: What the failure means.
    """

    outputs = ()

    message: str = "its input is 0"

    def equations(self, sim: Sim, condition: Signal) -> None:
        sim.alarm("fail", negation(condition), str(self.message))
