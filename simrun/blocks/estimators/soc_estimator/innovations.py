"""What the filter measures: the voltage, a stored SOC, a rest, and the charger's word. A sample uses one of them."""

from typing import NamedTuple

import numpy as np

from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.soc_estimator.circuit import Circuit
from simrun.blocks.estimators.soc_estimator.model import Model
from simrun.blocks.estimators.soc_estimator.ocv import linearise_ocv
from simrun.blocks.estimators.soc_estimator.screening import Idling
from simrun.blocks.estimators.soc_estimator.starting import Starter
from simrun.blocks.estimators.soc_estimator.state import LEAST_VARIANCE, Estimate, State, at
from simrun.expr import Signal, jacobian, maximum, sqrt, where
from simrun.expr.functions import both, either, negation

_OUTLIER_SIGMAS = 4.0
_CURVE_SHIFT = 0.015  # SOC: at a knee, so small a shift of the curve explains a large voltage error
_OPENING_NOISE = 0.4  # of the lasting variance: the first look at the voltage repeats no earlier one
_FULL_STD = 0.003  # of the SOC at which a charger finishes
_FULL_SIGMAS = 3.0
_OFFSET_OVER_READING, _LEAST_OFFSET = 2.0, 0.001  # C


class Innovation(NamedTuple):
    cross_covariance: np.ndarray  # P h
    variance: Signal  # h' P h + R
    value: Signal  # measured minus predicted
    gain_scale: Signal  # for the parts that count charge
    is_used: Signal


def first_used(*innovations: Innovation) -> Innovation:
    """Sums of products make less code than choices do."""
    weights, is_used = [], 0.0
    for innovation in innovations:
        weights.append(both(innovation.is_used, negation(is_used)))
        is_used = either(is_used, innovation.is_used)
    weights[-1] = 1 - sum(weights[:-1])
    parts = (sum(x * weight for x, weight in zip(part, weights)) for part in list(zip(*innovations))[:-1])
    return Innovation._make([*parts, is_used])


def from_voltage(
    sim: Sim, model: Model, prior: Estimate, circuit: Circuit, starter: Starter
) -> tuple[Innovation, Signal]:
    """The innovation, and whether it is an outlier, which is not used."""
    (x, p), sample = prior, model.sample
    noise = model.voltage_noise(x, circuit)
    ocv = sample.voltage - model.overvoltage(x, circuit)
    h_over = jacobian(lambda trial: model.overvoltage(State(*trial), circuit), x)
    h_surface = jacobian(lambda trial: model.surface_soc(State(*trial), circuit), x)
    with_over, with_surface = p @ h_over, p @ h_surface

    ocv_std = sqrt(maximum(h_over @ with_over, 0.0) + noise.white + noise.discount + noise.lasting)
    surface, surface_variance = model.surface_soc(x, circuit), maximum(h_surface @ with_surface, 0.0)
    # Over a long rest, a line that this sample's own noise had placed would turn that noise into a drift.
    last_ocv = sim.state("last_ocv")
    placed_by = where(either(starter.forgets_load, sample.asleep > 0, model.load == 1), ocv, last_ocv)
    sim.next(last_ocv, ocv)
    line = linearise_ocv(model.cell.ocv, model.tuning, surface, surface_variance, placed_by, ocv_std, model.load)
    cross_covariance = with_over + with_surface * line.slope
    variance = maximum((h_over + h_surface * line.slope) @ cross_covariance, 0.0) + noise.white

    value, is_read = ocv - line.value, both(sample.is_whole, negation(sample.is_full))
    is_near = value**2 < _OUTLIER_SIGMAS**2 * (variance + noise.lasting + (_CURVE_SHIFT * line.slope) ** 2)
    has_recovered = both(
        starter.has_restarted, line.allows(starter.count + surface - x.soc), negation(line.allows(surface))
    )
    is_near = both(is_near, negation(has_recovered))
    # All the samples within the time that an error lasts tell no more than one of them does.
    repeats = where(starter.forgets_load, _OPENING_NOISE, noise.seconds / model.dt)
    innovation = Innovation(
        cross_covariance,
        variance + noise.discount + repeats * noise.lasting,
        value,
        line.gain_scale,
        both(is_read, is_near),
    )
    return innovation, both(is_read, negation(is_near))


def from_rest(prior: Estimate, idle: Idling, capacity: Signal) -> Innovation:
    """A small steady reading is a small load or a small offset. It cannot say which, but the offset is small.

    This is used only while it has something to add, so that many rests do not make it surer.
    """
    (x, p), part = prior, at.offset
    variance = (_OFFSET_OVER_READING * idle.reading) ** 2 + (_LEAST_OFFSET * capacity) ** 2
    return Innovation(
        p[:, part], p[part, part] + variance, -x.offset, 1.0, both(idle.has_begun, p[part, part] > variance)
    )


def widened_for_charger(prior: Estimate, is_full: Signal) -> Estimate:
    """If the charger contradicts the estimate, the SOC alone was wrong, and the capacity is not to blame."""
    covariance, least = prior.covariance.copy(), ((1 - prior.mean.soc) * (1 / _FULL_SIGMAS)) ** 2
    covariance[at.soc, at.soc] = where(is_full, maximum(least, covariance[at.soc, at.soc]), covariance[at.soc, at.soc])
    return prior._replace(covariance=covariance)


def from_known_soc(prior: Estimate, is_full: Signal, starter: Starter) -> Innovation:
    """From the charger, while that has something to add; or from a stored SOC at the end of its trial."""
    (x, p), part = prior, at.soc
    soc, variance = where(is_full, 1.0, starter.count), where(is_full, _FULL_STD**2, starter.count_variance)
    is_used = where(is_full, p[part, part] > variance, starter.accepts_stored)
    return Innovation(p[:, part], p[part, part] + variance + LEAST_VARIANCE, soc - x.soc, 1.0, is_used)
