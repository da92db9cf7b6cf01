"""The OCV curve as a straight line, for one correction."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from simrun.battery.cell.curves import Ocv
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.expr import Signal, clip, interpolate, maximum, minimum, sqrt
from simrun.expr.functions import both

_POLYNOMIAL_KNOTS = 51
_TILT = 1e-5  # V over the whole curve, so that a level stretch can be inverted
_LEAST_WIDTH, _LEAST_REACH = 1e-4, 0.0025  # SOC
_FLAT_AT_REST = 0.025  # added to Tuning.flat_slope: a resting cell passes no feature of the curve
_FAR_OUTSIDE = 0.035  # SOC


class Line(NamedTuple):
    """`value` is at the prior's SOC. `gain_scale` is the share of its Kalman gain that the count should get."""

    value: Signal
    slope: Signal
    gain_scale: Signal
    lowest: Signal  # of the SOCs that the voltage allows
    highest: Signal

    def allows(self, soc: Signal) -> Signal:
        return both(soc > self.lowest, soc < self.highest)


def _soc_at(ocv: Ocv, voltage: Signal) -> Signal:
    knots = ocv.soc or tuple(np.linspace(0, 1, _POLYNOMIAL_KNOTS).tolist())
    points = ocv.voltage or tuple(accumulate(map(ocv.at, knots), maximum))
    return interpolate([point + _TILT * knot for point, knot in zip(points, knots)], knots, voltage)


def linearise_ocv(
    curve: Ocv, tuning: Tuning, soc: Signal, variance: Signal, measured: Signal, measured_std: Signal, load: Signal
) -> Line:
    """The chord across the place where the SOC probably is, given the prior and the OCV that was `measured`.

    A tangent at the prior would send a guess on a plateau far beyond the knee, and leave a guess on a knee stuck there.
    Where the curve is flat and the prior is plausible, the gain is 0: there the model's error would outweigh the count.
    """
    margin = tuning.plausible_sigmas * measured_std
    low, high = _soc_at(curve, measured - margin), _soc_at(curve, measured + margin)
    width = high - low + _LEAST_WIDTH
    measured_variance = (width * (0.5 / tuning.plausible_sigmas)) ** 2
    weight = variance / (variance + measured_variance)
    centre = soc + weight * ((low + high) * 0.5 - soc)
    reach = tuning.chord_sigmas * sqrt(weight * measured_variance) + _LEAST_REACH
    below, above = curve.at(centre - reach), curve.at(centre + reach)
    slope = (above - below) * (0.5 / reach)

    flattest = minimum(curve.slope(soc), 2 * margin / width) * (1 / curve.at(0.5))
    sloped = (flattest - tuning.flat_slope - _FLAT_AT_REST * (1 - load)) * (1 / tuning.full_slope)
    outside = maximum(low - soc, soc - high) * (1 / _FAR_OUTSIDE)
    gain_scale = clip(maximum(sloped, outside), 0.0, 1.0)
    return Line((above + below) * 0.5 + slope * (soc - centre), slope, gain_scale, low, high)
