"""What the filter believes at a start, of a cell whose past is unknown."""

from typing import NamedTuple

import numpy as np

from simrun.battery.cell.model import likely_direction
from simrun.blocks.estimators.soc_estimator.circuit import Circuit
from simrun.blocks.estimators.soc_estimator.model import Model
from simrun.blocks.estimators.soc_estimator.screening import IDLE
from simrun.blocks.estimators.soc_estimator.starting import BUSY, OPENING_SECONDS
from simrun.blocks.estimators.soc_estimator.state import WIDEST_STD, Estimate, State, at
from simrun.blocks.general.covariance import diagonal
from simrun.expr import Signal, clip, maximum, minimum, where
from simrun.expr.functions import as_vector, both

_RESTING = 0.01  # C
_HEAVIEST_LOAD, _LEAST_REFERENCE = 4.0, 0.3  # C
_SURELY_CHARGING = 0.5  # C, from which the hysteresis is unknown and not that of a discharge
_STEADY = 0.03  # of the current, from one sample to the next
_LEAST_ROOM = 0.02  # of the usual past, for a full cell
_HYSTERESIS_STD = 0.7


class Past(NamedTuple):
    """The load before the start. `mean` and `std` are in units of `reference`, a current in A that is never near 0."""

    reference: Signal
    mean: Signal
    std: Signal
    hysteresis: Signal


def likely_past(model: Model, capacity: Signal) -> Past:
    """A cell that is found in use has probably been discharging. A charging current may be a brake or a charger."""
    tuning, rate = model.tuning, clip(model.sample.current / capacity, -_HEAVIEST_LOAD, _HEAVIEST_LOAD)
    in_use = clip((abs(rate) - _RESTING) * (1 / (IDLE - _RESTING)), 0.0, 1.0)
    charging = clip(rate * (1 / _SURELY_CHARGING), 0.0, 1.0)
    mean = in_use * (tuning.present_share * rate - tuning.usual_load)
    std = tuning.rested_spread + in_use * tuning.load_spread + tuning.charge_spread * clip(rate, 0.0, 1.0)
    is_steady = abs(model.sample.current_step) < capacity * (_RESTING + _STEADY * abs(rate))
    on_charger = both(is_steady, rate > BUSY)
    mean = where(on_charger, tuning.steady_share * rate, mean)
    std = where(on_charger, tuning.steady_spread * rate + tuning.rested_spread, std)
    reference = where(mean > 0, maximum(mean, _LEAST_REFERENCE), minimum(mean, -_LEAST_REFERENCE))
    hysteresis = where(likely_direction(model.point.soc) > 0, 1.0, -in_use * (1 - charging))
    return Past(reference * capacity, mean / reference, std / abs(reference), hysteresis)


def initial_circuit(model: Model, past: Past, settled: np.ndarray) -> Circuit:
    """`settled` is where the lags would be after a long time at the past's reference."""
    tuning, taus = model.tuning, model.point.time_constants()
    # A cell that is nearly full cannot have been discharging for long.
    longest = (1 - model.point.soc) * (3600 / tuning.usual_load)
    room = as_vector(clip(longest / tau, _LEAST_ROOM, 1.0) for tau in taus)
    # The present current has lasted a while, and at least through the opening.
    present = clip(model.sample.current / past.reference, *(x * _HEAVIEST_LOAD / _LEAST_REFERENCE for x in (-1, 1)))
    lasted = minimum(longest + OPENING_SECONDS, tuning.present_seconds)
    loads = room * past.mean + as_vector(lasted / (lasted + tau) for tau in taus) * (present - room * past.mean)
    return Circuit(settled * loads, settled * (room * past.std))


def initial_estimate(model: Model, past: Past, soc: Signal) -> Estimate:
    tuning = model.tuning
    covariance: np.ndarray = diagonal(model.variances()._replace(soc=WIDEST_STD**2, hysteresis=_HYSTERESIS_STD**2))
    growths = [at.series_growth, at.polarisation_growth]
    covariance[growths, growths[::-1]] = tuning.series_share * tuning.polarisation_growth**2
    return Estimate(State(soc=soc, hysteresis=past.hysteresis), covariance)
