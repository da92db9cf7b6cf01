"""What the filter estimates."""

from typing import Any, NamedTuple

import numpy as np

from simrun.expr.functions import as_vector

WIDEST_STD = 0.3  # of an SOC about which nothing is known: one that is uniform from 0 to 1 has 0.29
LEAST_VARIANCE = 1e-9  # of an SOC, where it is divided by


class State(NamedTuple):
    """One value for each part of the state. All but `soc` are 0 for a cell and a sensor that are as in the model."""

    soc: Any = 0.0
    fade: Any = 0.0  # the cell file's capacity over the present one, minus 1
    offset: Any = 0.0  # the current's reading minus the true current, in A
    polarisation_growth: Any = 0.0  # of the RC branches, as a share
    series_growth: Any = 0.0  # of r0
    polarisation_error: Any = 0.0  # like polarisation_growth, but it lasts only minutes
    bias: Any = 0.0  # a voltage error that lasts for a whole discharge, in standard deviations
    ripple: Any = 0.0  # one that changes along the discharge
    earlier_load: Any = 0.0  # the error of the guess at the load before the start, in standard deviations
    recent_load: Any = 0.0  # likewise, in the last minute before it
    hysteresis: Any = 0.0  # from -1 after a discharge to 1 after a charge

    def vector(self) -> np.ndarray:
        return as_vector(self)


# Each part's place in a vector or a matrix.
at = State(*range(len(State._fields)))
# The parts that count charge, and those that a gap in the current does not make stale.
COUNTING, LASTING = slice(at.offset + 1), slice(at.series_growth + 1)


class Estimate(NamedTuple):
    mean: State
    covariance: np.ndarray
