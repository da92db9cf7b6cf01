"""What is known of a lithium-ion cell before its data is seen.

Every unknown is mean + loadings @ z, where z is standard normal. Resistances, times and rates are handled as
logarithms, so they stay positive. A table's logarithm is

    level + shape(SOC) + activation u + bend(u) + tilt(SOC, u)        u = 1000 / T - 1000 / T_ref

where `shape`, `bend` and `tilt` are smooth random functions, and the last two are 0 at u = 0. Beyond the measured
temperatures only the term in `activation` goes on, which is Arrhenius' law.
"""

from typing import Any, NamedTuple

import numpy as np

from simrun.battery.regression import hats
from simrun.common.units import ZERO_CELSIUS

TYPICAL_VOLTAGE = 3.7  # voltages here suit one cell, and are scaled for a string

# Closer together at the ends, where a cell changes fastest.
OCV_KNOTS = (
    np.array(
        [-3, 0, 0.5, 1, 2, 3, 4, 5, 6, 8, *np.arange(10, 95.1, 2.5), 96, 97, 98, 98.5, 99, 99.5, 99.75, 100, 103, 106]
    )
    / 100
)
TABLE_KNOTS = np.array([0, 3, 6, 9, 12, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
TEMPERATURE_KNOTS = np.array([-20.0, -10, 0, 10, 22, 32, 45, 60])
_LOADINGS_KEPT, _TILTS_KEPT = 0.06, 0.12  # directions of less deviation than this are dropped


class Belief(NamedTuple):
    """A positive quantity: its median, and the standard deviations of its logarithm's terms."""

    median: float
    level: float
    shape: float = 0.0  # in the middle of the SOC range
    shape_at_ends: float = 0.0
    activation: float = 0.0  # Ea / R in 1000 K; 1 is 8.3 kJ/mol
    activation_spread: float = 0.0


# Resistances are multiples of the one that the cell shows within a second.
SERIES = Belief(0.85, 0.3, 0.12, 0.3, 1.8, 1.0)
BRANCHES = (
    Belief(0.2, 0.8, 0.25, 0.7, 4.5, 1.5),
    Belief(0.3, 0.7, 0.25, 0.5, 3.0, 1.5),
    Belief(0.3, 0.8, 0.2, 0.3, 3.0, 1.5),
)
TIME_CONSTANTS = (Belief(2.5, 0.7), Belief(25.0, 0.6), Belief(250.0, 0.25))
# r times its saturation current. The Butler-Volmer law gives 2 R T / F, or 51 mV, for one electrode.
SATURATION_VOLTAGE = Belief(0.05, 0.6)
DIFFUSION_LEAD = Belief(150, 0.4, 0.3, 0.5, 3.5, 1.0)
DIFFUSION_TIME = Belief(800, 0.2)
HYSTERESIS = Belief(0.006, 0.5, 0.2, 0.3, 0.5, 0.3)
HYSTERESIS_RATE = Belief(25.0, 0.7)
KNEE = Belief(0.25, 0.4)
TYPICAL_OHM_AMP_HOURS = 0.06  # for logs in which the current never jumps

_SHAPE_LENGTH, _END_LENGTH = 0.22, 0.12  # of SOC, over which a shape stays alike
_EMPTY_END, _FULL_END, _EMPTY_OVER_FULL = 0.15, 0.06, 2  # the ends' widths in SOC, and how much more the first varies
_TILT, _BEND = 1.5, 0.3  # as multiples of the shape's deviation, and of the activation's
_COLDNESS_LENGTH = 0.5  # of u; about 40 K
# The OCV's deviations from its first guess, in V: smoothly, from knot to knot, and at the two ends.
_OCV_SMOOTH, _OCV_LOCAL, _OCV_EMPTY, _OCV_FULL = 0.04, 0.005, 0.1, 0.03
_OCV_SHIFT = 0.005  # of SOC


class Grid(NamedTuple):
    """One knot on an axis makes a table constant along it."""

    soc: tuple[float, ...] = (0.5,)
    temperature: tuple[float, ...] = (25.0,)

    def weights(self, soc: np.ndarray, temperature: np.ndarray) -> Any:
        """The sparse matrix that interpolates a table's entries, row after row, at each SOC and temperature."""
        from scipy.sparse import csr_array

        across, down = hats(np.array(self.soc), soc), hats(np.array(self.temperature), temperature)
        shares = down.data.reshape(len(soc), -1, 1) * across.data.reshape(len(soc), 1, -1)
        entries = down.indices.reshape(len(soc), -1, 1) * len(self.soc) + across.indices.reshape(len(soc), 1, -1)
        starts = np.arange(0, shares.size + 1, shares.size // len(soc))
        return csr_array((shares.ravel(), entries.ravel(), starts), (len(soc), len(self.soc) * len(self.temperature)))


def smooth_covariance(x: np.ndarray, length: float, deviation: np.ndarray | float = 1.0) -> np.ndarray:
    """Of a random curve with a continuous slope: the Matern kernel of order 3/2."""
    distance = np.sqrt(3) * np.abs(x - x[:, np.newaxis]) / length
    return (1 + distance) * np.exp(-distance) * np.outer(deviation + 0 * x, deviation + 0 * x)


def loadings_of(covariance: np.ndarray, least: float = _LOADINGS_KEPT) -> np.ndarray:
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > least**2
    return directions[:, kept] * np.sqrt(variances[kept])


def coldness(degrees: np.ndarray | float) -> np.ndarray:
    return 1000 / (np.asarray(degrees) + float(ZERO_CELSIUS))


def table_prior(
    belief: Belief, grid: Grid, reference: float, measured: tuple[float, float]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The mean of a table's logarithms, and their loadings by term. `reference` is where the median holds."""
    soc, degrees = np.array(grid.soc), np.array(grid.temperature)
    u = coldness(degrees) - coldness(reference)
    ends = belief.shape_at_ends * (_EMPTY_OVER_FULL * np.exp(-soc / _EMPTY_END) + np.exp((soc - 1) / _FULL_END))
    shape = smooth_covariance(soc, _SHAPE_LENGTH, belief.shape) + smooth_covariance(soc, _END_LENGTH, ends)
    # A smooth curve over the measured temperatures that is 0 at the reference.
    around = smooth_covariance(coldness(np.append(degrees.clip(*measured), reference)), _COLDNESS_LENGTH)
    around = around[:-1, :-1] - around[:-1, -1:] - around[-1:, :-1] + 1
    across_soc, across_degrees = np.ones((len(soc), 1)), np.ones((len(degrees), 1))
    loadings = {
        "level": belief.level * np.kron(across_degrees, across_soc),
        "shape": np.kron(across_degrees, loadings_of(shape)),
        "activation": belief.activation_spread * np.kron(u[:, np.newaxis], across_soc),
        "bend": np.kron(loadings_of(around * (_BEND * belief.activation_spread) ** 2), across_soc),
        "tilt": loadings_of(np.kron(around, shape) * _TILT**2, _TILTS_KEPT),
    }
    return np.log(belief.median) + belief.activation * np.repeat(u, len(soc)), loadings


def ocv_loadings(knots: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The OCV may differ from its first guess by a smooth curve, and by more where it is steep."""
    volts = float(np.median(guess)) / TYPICAL_VOLTAGE
    slope = np.gradient(guess, knots)
    ends = _OCV_EMPTY * np.exp(-knots.clip(0) / 0.04) + _OCV_FULL * np.exp((knots.clip(max=1) - 1) / 0.02)
    covariance = smooth_covariance(knots, 0.3, _OCV_SMOOTH * volts)
    covariance += smooth_covariance(
        np.arange(len(knots), dtype=float), 3, volts * (_OCV_LOCAL + ends) + _OCV_SHIFT * slope
    )
    return loadings_of(covariance, 1e-4 * volts)
