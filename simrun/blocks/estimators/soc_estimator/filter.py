"""One sample of the estimator: screen, predict or start, innovate, correct, and report."""

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.soc_estimator import innovations, unknown_past
from simrun.blocks.estimators.soc_estimator.circuit import FOLLOWING, Circuit, OperatingPoint
from simrun.blocks.estimators.soc_estimator.hypotheses import blended
from simrun.blocks.estimators.soc_estimator.model import Doubts, Model
from simrun.blocks.estimators.soc_estimator.screening import Readings, idling, screened
from simrun.blocks.estimators.soc_estimator.starting import Starter, soc_range
from simrun.blocks.estimators.soc_estimator.state import (
    COUNTING,
    LASTING,
    LEAST_VARIANCE,
    WIDEST_STD,
    Estimate,
    State,
    at,
)
from simrun.blocks.estimators.soc_estimator.status import is_implausible, is_strained, status
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.blocks.general.covariance import Covariance, diagonal, propagated, symmetric
from simrun.common.trees import updated
from simrun.expr import Signal, clip, maximum, minimum, sqrt, where
from simrun.expr.functions import as_vector, choose, either, negation

_FADE_RANGE = (-0.4, 1.5)  # a capacity from 167 % down to 40 % of the cell file's
_LARGE_STD = 0.025  # of an SOC
_STD_PER_FADE = 0.03
_SMALL_CURRENT = 1e-3  # C, at which no branch saturates
_LEAST_RESISTANCE = 1e-12  # ohm


class _Memory:
    """The estimate and the circuit, from one sample to the next."""

    def __init__(self, sim: Sim, cell: Cell, soc0: Signal) -> None:
        self._sim, self._covariance = sim, Covariance(sim, State())
        mean = State(*(sim.state(name, initial) for name, initial in State(soc=soc0)._asdict().items()))
        self.estimate = Estimate(mean, self._covariance.value)
        names = cell.states(*FOLLOWING)
        self.circuit = Circuit(*(as_vector(sim.state(f"{part}_{name}") for name in names) for part in Circuit._fields))

    def keep(self, estimate: Estimate, circuit: Circuit) -> None:
        self._sim.next(self.estimate.mean.vector(), estimate.mean.vector())
        self._covariance.next(estimate.covariance)
        for stored, lags in zip(self.circuit, circuit):
            self._sim.next(stored, lags)


def _predicted(model: Model, last: Estimate, current: Signal, initial: Estimate, is_new: np.ndarray) -> Estimate:
    """P = F P F' + Q. A part that `is_new` has a row of 0 in F, and takes its initial values in place of Q."""
    transition = model.counting_transition(last.mean, current)
    within_widest = WIDEST_STD / sqrt(maximum(last.covariance[at.soc, at.soc], WIDEST_STD**2))
    is_old = as_vector(map(negation, is_new))
    kept = model.kept(current)._replace(soc=within_widest).vector() * is_old
    carried = propagated(diagonal(kept), symmetric(transition @ last.covariance @ transition.T))
    noise = diagonal(model.process_noise(current))
    added = np.array([choose(new, *rows) for new, *rows in zip(is_new, initial.covariance, noise)])
    advanced = model.advanced(last.mean, current).vector()
    mean = advanced * is_old + initial.mean.vector() * is_new
    # A choice, unlike a product, lets float32 C keep these as compensated sums.
    mean[COUNTING] = choose(is_new[at.soc], initial.mean[COUNTING], advanced[COUNTING])
    return Estimate(State(*mean), carried + added)


def _corrected(prior: Estimate, innovation: innovations.Innovation) -> Estimate:
    """Joseph's form, multiplied out: with gains scaled by a and b, an entry falls by a + b - a b of the usual."""
    scale = innovation.gain_scale
    gain = innovation.cross_covariance * where(innovation.is_used, 1 / innovation.variance, 0.0)
    fall = np.outer(gain, innovation.cross_covariance)
    fall[COUNTING, COUNTING] *= scale * (2 - scale)
    gain[COUNTING] *= scale
    return Estimate(State(*(prior.mean.vector() + gain * innovation.value)), symmetric(prior.covariance - fall))


def _constrained(estimate: Estimate, lowest: Signal, highest: Signal) -> Estimate:
    """What would push the SOC out of its range is taken back from the other parts too."""
    (x, p), inside = estimate, clip(estimate.mean.soc, lowest, highest)
    x = State(*(x.vector() + p[:, at.soc] * ((inside - x.soc) / maximum(p[at.soc, at.soc], LEAST_VARIANCE))))
    x = x._replace(soc=inside, fade=clip(x.fade, *_FADE_RANGE), hysteresis=clip(x.hysteresis, -1.0, 1.0))
    return Estimate(x, p)


def _resistance(cell: Cell, x: State) -> Signal:
    """The ratio of r0 and the RC resistances together, each weighted by its size in the cell file."""
    small = _SMALL_CURRENT * cell.capacity
    series = cell.series_resistance(0.5, cell.temperature) + _LEAST_RESISTANCE
    branches = sum(lag.settled for lag in cell.branches(small)) / small
    share = branches / (series + branches)
    return maximum(0.0, 1 + (1 - share) * x.series_growth + share * x.polarisation_growth)


def _honest(tuning: Tuning, variance: Signal, x: State) -> Signal:
    """The filter overstates the voltage's errors, to lean on the count. That inflates a small variance, but not a large
    one. And it cannot see the errors of the OCV curve itself, which grow as the cell ages."""
    deflated = variance * (variance + (tuning.std_scale * _LARGE_STD) ** 2) / (variance + _LARGE_STD**2)
    ageing = (tuning.std_per_growth * x.series_growth) ** 2 + (_STD_PER_FADE * x.fade) ** 2
    return deflated + tuning.least_std**2 + ageing


def _outputs(cell: Cell, estimate: Estimate, mean: State, variance: State) -> dict[str, Signal]:
    stretch = 1 + clip(mean.fade, *_FADE_RANGE)
    return {
        "soc": clip(mean.soc, 0.0, 1.0),
        "soc_std": minimum(sqrt(variance.soc), WIDEST_STD),
        "offset": mean.offset,
        "capacity": cell.capacity / stretch,
        "capacity_std": cell.capacity * sqrt(variance.fade) / stretch**2,
        "resistance": _resistance(cell, estimate.mean),
    }


def step(
    sim: Sim, cell: Cell, tuning: Tuning, doubts: Doubts, readings: Readings, soc0: Signal, soc0_std: Signal
) -> dict[str, Signal]:
    # 1. Screen the inputs.
    sample = screened(sim, cell, readings)
    idle = idling(sim, cell, sample, doubts.current_noise, doubts.voltage_noise)

    # 2. Set up the model at the last estimate.
    memory = _Memory(sim, cell, soc0)
    last = memory.estimate.mean
    starter = Starter(sim, soc0, soc0_std, sample, last.soc, cell.capacity)
    aged = updated(cell, capacity=cell.capacity / (1 + last.fade))
    lags = dict(zip(cell.states(*FOLLOWING), memory.circuit.known))
    point = OperatingPoint(aged, cell.at_rest(starter.table_soc(last.soc), last.hysteresis) | lags, sample.temperature)
    model = Model(point, tuning, doubts, sample, last, sim.dt)

    # 3. Predict up to this sample, or start. One current drives the circuit in both, so its tables are read once.
    current = where(either(sim.first, sample.is_gap), 0.0, sample.previous_current - last.offset)
    starter.count_on(model.counted(current))
    past = unknown_past.likely_past(model, cell.capacity)
    drive = where(starter.forgets_load, past.reference, current)
    started = unknown_past.initial_circuit(model, past, point.settled(drive))
    advanced = point.advanced(memory.circuit, drive, sim.dt, sample.asleep)
    circuit = Circuit(*(choose(starter.forgets_load, *pair) for pair in zip(started, advanced)))
    is_new = as_vector([starter.forgets_load] * len(last))
    is_new[LASTING] = starter.forgets_all
    initial = unknown_past.initial_estimate(model, past, starter.first_soc())
    prior = _predicted(model, memory.estimate, current, initial, is_new)
    prior = innovations.widened_for_charger(prior, sample.is_full)

    # 4. Innovate.
    by_voltage, is_outlier = innovations.from_voltage(sim, model, prior, circuit, starter)
    innovation = innovations.first_used(
        innovations.from_known_soc(prior, sample.is_full, starter),
        innovations.from_rest(prior, idle, cell.capacity),
        by_voltage,
    )

    # 5. Correct.
    estimate = _constrained(
        _corrected(prior, innovation), *soc_range(sim, sample, model.counted(current), starter.forgets_all)
    )
    memory.keep(estimate, circuit)
    disagrees = either(is_outlier, is_strained(estimate.mean))

    # 6. Report.
    mean, variance = blended(model, estimate)
    soc, soc_variance, contradicts = starter.with_stored(mean.soc, _honest(tuning, variance.soc, estimate.mean))
    starter.follow(model, current, estimate.mean.soc, disagrees, contradicts)
    outputs = _outputs(cell, estimate, mean._replace(soc=soc), variance._replace(soc=soc_variance))
    implausible = is_implausible(mean, outputs["resistance"], cell.capacity)
    flags = status(sim, sample, either(disagrees, contradicts), idle.is_restless, starter.has_restarted, implausible)
    return outputs | {"voltage": model.voltage(estimate.mean, circuit), "status": flags}
