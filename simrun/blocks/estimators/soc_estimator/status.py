"""What the estimator doubts, as a sum of flags."""

from enum import IntFlag

from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.soc_estimator.screening import Sample
from simrun.blocks.estimators.soc_estimator.state import State
from simrun.expr import Signal, maximum
from simrun.expr.functions import either, negation, relaxation

_DISAGREEMENT_SECONDS, _DISAGREEMENT_SHARE = 120.0, 0.05
_RESTLESS_WEIGHT = 3.0  # a load that the ammeter misses shows only at its steps
_PLAUSIBLE_RESISTANCE, _PLAUSIBLE_FADE = (0.5, 2.5), (-0.2, 0.7)
_STRAIN_SIGMAS = 7.0
_PLAUSIBLE_OFFSET = 0.1  # C


class Status(IntFlag):
    NO_CURRENT = 1
    NO_VOLTAGE = 2
    NO_TEMPERATURE = 4
    DISAGREES = 8
    RESTARTED = 16
    IMPLAUSIBLE = 32


def _outside(value: Signal, lower: float, upper: float) -> Signal:
    return either(value < lower, value > upper)


def is_strained(x: State) -> Signal:
    """A voltage that drifts away slowly gives no outlier, because the filter takes it as an error of the model."""
    return x.bias**2 + x.ripple**2 > _STRAIN_SIGMAS**2


def is_implausible(mean: State, resistance: Signal, capacity: Signal) -> Signal:
    has_large_offset = abs(mean.offset) > _PLAUSIBLE_OFFSET * capacity
    return either(_outside(resistance, *_PLAUSIBLE_RESISTANCE), _outside(mean.fade, *_PLAUSIBLE_FADE), has_large_offset)


def status(
    sim: Sim, sample: Sample, disagrees: Signal, is_restless: Signal, has_restarted: Signal, implausible: Signal
) -> Signal:
    """A single sample that `disagrees` is no news. Its flag is for a share of the recent ones."""
    stored, weight = (
        sim.state("disagreement"),
        min(relaxation(_DISAGREEMENT_SECONDS, sim.dt), 0.3 * _DISAGREEMENT_SHARE),
    )
    share = stored * (1 - weight) + weight * maximum(disagrees, _RESTLESS_WEIGHT * is_restless)
    sim.next(stored, share)
    flags = {
        Status.NO_CURRENT: negation(sample.has_current),
        Status.NO_VOLTAGE: negation(sample.has_voltage),
        Status.NO_TEMPERATURE: negation(sample.has_temperature),
        Status.DISAGREES: share > _DISAGREEMENT_SHARE,
        Status.RESTARTED: has_restarted,
        Status.IMPLAUSIBLE: implausible,
    }
    return sum(float(flag) * is_set for flag, is_set in flags.items())
