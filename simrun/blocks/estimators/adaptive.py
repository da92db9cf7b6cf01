"""The online identification and the multi-cell estimator of Tran et al. (2018)."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np

from simrun.battery.cell.effects.ocv import soc_rate
from simrun.battery.cell.files import AnyCell
from simrun.battery.design import gains
from simrun.blocks.batteries.cell_states import Circuit
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.base import Estimate
from simrun.blocks.estimators.observers import NonlinearObserver
from simrun.blocks.general.covariance import Covariance, measurement_update
from simrun.blocks.general.linear import smoothing
from simrun.common.parameters import Measure, NonNegative, Positive
from simrun.common.timing import Timing
from simrun.common.trees import merge, typical, updated
from simrun.expr import Expr, Signal, log, maximum, mean, minimum, where
from simrun.expr.derivatives import derivative
from simrun.expr.functions import as_vector, both, choose, relaxation
from simrun.expr.graph import width_of

Cutoff = Annotated[float, Measure("Hz", above=0, per_cell=True)]
_EXCITED_C_RATE = 0.05
_EXCITATION_TIME = 10.0
_LARGEST_TRACE = 1e4


def high_passed(sim: Sim, name: str, x: Signal, cutoff: Signal, drift: Signal = 0.0) -> Signal:
    """Starts at 0. `drift` is a known part of x's change to the next sample, which is kept out."""
    slow = sim.state(name, 0.0, width_of(x) if width_of(drift) == 1 and width_of(cutoff) == 1 else None)
    fast = (1 - smoothing(cutoff, sim.dt)) * (x - where(sim.first, x, slow))
    sim.next(slow, x - fast + drift)
    return fast


class Rls(Sampled):
    """Identifies a cell's series resistance and one RC branch while it runs, by recursive least squares.

    The method is that of Tran et al. (2018), on an autoregressive model with an input (ARX). The current and the
    voltage go through a high-pass filter, which removes the OCV, and are then smoothed.

    A rest loses nothing of what was learned. Learning pauses while the filtered current is below 0.05 C, the covariance
    has an upper limit, and a result that is not physical is ignored.

    The outputs come from earlier samples, so they may feed an observer whose `soc` is wired back to this block. With
    `soc` wired, the change of the OCV is subtracted too. Without it, some of that change passes the filter and makes
    `r1` too large.

    Parameters:
        cell: Gives the first guesses, the capacity and the OCV slope.
        cutoff: The high-pass corner.
        smoothing: The pole of the low-pass filter, from 0 (none) to below 1.
        forgetting: The share of its memory that it keeps at each sample.
        p0: The initial variance of each ARX coefficient.
        inverse: How coefficients become parameters. `exact` inverts the held-current model that the cell uses.
            `backward_euler` inverts the paper's equation 7. `printed` is its equation 16, which is wrong.
        max_tau: A longer time constant is taken as not physical.
    """

    outputs = {"r0": "ohm", "r1": "ohm", "tau": "s", "uncertainty": ""}

    cell: AnyCell
    cutoff: Cutoff = 0.01
    smoothing: Annotated[float, Measure("", least=0, most=0.999, per_cell=True)] = 0.5
    forgetting: Annotated[float, Measure("", above=0.5, most=1, per_cell=True)] = 0.999
    p0: Positive = 100.0
    inverse: Literal["exact", "backward_euler", "printed"] = "exact"
    max_tau: Annotated[float, Measure("s", above=0)] = 300.0

    def _guesses(self) -> list[Signal]:
        cell = self.cell
        r0 = cell.series_resistance(0.5, cell.temperature)
        if cell.size == 1:
            return [r0, r0 / 2, 10.0]
        return [r0, derivative(lambda current: cell.branches(current)[0].settled, 0.0), cell.branches()[0].tau]

    def _parameters(self, theta: np.ndarray, dt: float) -> list[Signal]:
        a1, b0, b1 = theta
        if self.inverse == "exact":
            return [b0, (b1 - a1 * b0) / (1 + a1), -dt / log(-a1)]
        r1, tau = (a1 * b0 - b1) / (a1 * (1 + a1)), -a1 * dt / (1 + a1)
        return [b1 / a1, r1, tau] if self.inverse == "backward_euler" else [b1 / a1, r1 * (1 - a1), tau / (1 + a1)]

    def _regression(self, sim: Sim, current: Signal, voltage: Signal, soc: Signal) -> tuple[Signal, np.ndarray, Signal]:
        """The filtered voltage, what predicts it, and whether the current is lively enough to learn from."""
        cell = self.cell
        drift = 0.0 if soc is None else cell.ocv.slope(soc) * sim.dt * soc_rate(current, cell.capacity, cell.efficiency)
        fast = as_vector(
            [high_passed(sim, "slow_i", current, self.cutoff), high_passed(sim, "slow_v", voltage, self.cutoff, drift)]
        )
        before = sim.state("smooth", [0.0, 0.0])
        now = before * self.smoothing + fast * (1 - self.smoothing)
        sim.next(before, now)
        power = sim.state("excitation")
        excitation = power + relaxation(_EXCITATION_TIME, sim.dt) * (fast[0] * fast[0] - power)
        sim.next(power, excitation)
        return now[1], as_vector([-before[1], now[0], before[0]]), excitation > (_EXCITED_C_RATE * cell.capacity) ** 2

    def equations(self, sim: Sim, current: Signal, voltage: Signal, soc: Signal = None) -> dict[str, Signal]:
        r0, r1, tau = guesses = self._guesses()
        share = relaxation(tau, sim.dt)
        theta = sim.state("theta", [share - 1, r0, r1 * share - (1 - share) * r0])
        covariance, known = Covariance(sim, [self.p0] * 3), sim.state("known", guesses)
        target, regressors, excited = self._regression(sim, current, voltage, soc)

        gain, p = measurement_update(covariance.value, regressors, self.forgetting)
        learned = theta + gain * (target - regressors @ theta)
        p = p * minimum(1 / self.forgetting, _LARGEST_TRACE / p.trace())
        sim.next(theta, choose(excited, learned, theta))
        covariance.next(choose(excited, p, covariance.value))

        found = self._parameters(learned, sim.dt)
        ceiling = maximum(0.5, 20 * (r0 + r1))
        ranges = zip(
            found, (0.0, 0.0, sim.dt / 2), (ceiling, ceiling, math.inf if self.inverse == "printed" else self.max_tau)
        )
        physical = both(excited, learned[0] < 0, *(both(low < x, x < high) for x, low, high in ranges))
        sim.next(known, choose(physical, as_vector(found), known))
        return dict(zip(self.outputs, [*known, covariance.value.trace()]))


def _mean_over_cells(values: Sequence[Signal]) -> Signal:
    return mean(values[0]) if isinstance(values[0], Expr) else values[0]


class RatioVector(NonlinearObserver):
    """Estimates the SOC of every cell in a series string with only one observer (Tran et al., 2018).

    The input `voltage` is the vector of cell voltages. A `nonlinear_observer` follows their mean. Each cell then has
    only two states. One is the `ratio` of its impedance to the mean. The other is its offset from the mean SOC.

        ratio' = ratio_gain m (fast - ratio m)      m = mean of fast
        offset' = offset_gain (voltage - ratio overvoltage - ocv(soc) - ocv'(soc) offset - e)

    Here "fast" is a cell's voltage after a high-pass filter, and e is the observer's own voltage error. The paper
    leaves out e, and without it every offset overshoots after a wrong start.

    Parameters:
        cutoff: The high-pass corner.
        ratio_gain: How fast the ratios are learned, per volt squared and second.
        offset_gain: How fast the offsets are learned, per volt and second. By default an offset settles with a time
            constant of 500 s where the OCV curve is flattest.
    """

    outputs = {"soc": "%", "voltage": "V", "ratio": "", "mean_soc": "%"}

    cutoff: Cutoff = 0.01
    ratio_gain: NonNegative = 1.0
    offset_gain: NonNegative | None = None

    def prepared(self, timing: Timing) -> Self:
        default = gains.soc_gain(typical(self.cell), timing.dt, speed=0.5)
        return updated(super().prepared(timing), offset_gain=default if self.offset_gain is None else self.offset_gain)

    def output_width(self, port: str, width: int) -> int:
        return 1 if port == "mean_soc" else width

    def estimate(self, sim: Sim, circuit: Circuit, voltage: Signal) -> Estimate:
        with sim.shared_by_all_cells():
            of_mean = Circuit(*merge([circuit], _mean_over_cells))
            average = updated(self, soc0=mean(self.soc0), cell=of_mean.cell)
            x, _ = NonlinearObserver.estimate(average, sim, of_mean, mean(voltage))
            m = high_passed(sim, "slow_mean", mean(voltage), self.cutoff)
        soc, predicted = x[-1], of_mean.voltage(x)
        ocv, slope = self.cell.ocv.at(circuit.surface(x)), circuit.ocv_slope(x)
        ratio, offset = sim.state("ratio", 1.0), sim.state("offset", self.soc0 - average.soc0)

        # Each gain is held below the one that would remove the whole error in a single sample.
        pull = self.ratio_gain * sim.dt
        fast = high_passed(sim, "slow", voltage, self.cutoff)
        new_ratio = ratio + pull * m / maximum(1.0, pull * m * m) * (fast - ratio * m)
        at_mean_soc = ocv + new_ratio * (predicted - ocv)
        pull, shared_error = as_vector([self.offset_gain])[0] * sim.dt, mean(voltage) - predicted
        new_offset = offset + pull / maximum(1.0, pull * slope) * (
            voltage - at_mean_soc - slope * offset - shared_error
        )
        sim.next([ratio, offset], [new_ratio, new_offset])
        outputs = {"voltage": at_mean_soc + slope * new_offset, "ratio": new_ratio, "mean_soc": soc}
        return as_vector([*x[:-1], soc + new_offset]), outputs
