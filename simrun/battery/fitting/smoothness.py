"""How a fitted table may vary. It is mean + loadings @ z, where z is standard normal. A table's logarithm is

    level + shape(SOC) + activation u + bend(u) + tilt(SOC, u)        u = 1 / (R T) - 1 / (R T_ref)

`shape`, `bend` and `tilt` are smooth random functions, and the last two are 0 at u = 0. Beyond the measured
temperatures only the term in `activation` goes on, which is Arrhenius' law.
"""

from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell.priors import Prior
from simrun.battery.design.regression import hats
from simrun.common.units import ZERO_CELSIUS

# Closer together at the ends, where a cell changes fastest.
OCV_KNOTS = (
    np.r_[-3, 0, 0.5, 1, 2, 3, 4, 5, 6, 8, np.arange(10, 95.1, 2.5), 96, 97, 98, 98.5, 99, 99.5, 99.75, 100, 103, 106]
    / 100
)
TABLE_KNOTS = np.array([0, 3, 6, 9, 12, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 95, 100]) / 100
TEMPERATURE_KNOTS = np.array([-20.0, -10, 0, 10, 22, 32, 45, 60])

SHAPE_LENGTH = 0.25  # SOC, over which a curve stays alike: about one stage of graphite
END_WIDTH = 0.06  # SOC, within which an electrode runs full or empty
OCV_STD = 0.04  # V, between the OCVs of two cells of one chemistry
SOC_SHIFT = 0.005  # between two tests of one cell, by which the same feature of its OCV may lie apart
CAPACITY_STD = 0.03  # between two tests of one cell, as a share; so a count may go as far beyond empty or full
_ALIKE_DEGREES = 40.0  # K, over which one process rules a resistance
_BEND = 0.3  # of the activation energy's deviation, over that range
_LEAST_DEVIATION = 0.06  # of a logarithm; directions with less are dropped


class Grid(NamedTuple):
    """One knot on an axis makes a table constant along it."""

    soc: tuple[float, ...] = (0.5,)
    temperature: tuple[float, ...] = (25.0,)

    def weights(self, soc: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        """The matrix that interpolates a table's entries, row after row, at each SOC and temperature."""
        across, down = (hats(np.array(knots), x).toarray() for knots, x in zip(self, (soc, temperature)))
        return (down[:, :, np.newaxis] * across[:, np.newaxis]).reshape(len(soc), -1)

    def table(self, entries: np.ndarray, digits: int = 4) -> Any:
        """For a cell file: a number, or a table over the axes along which it changes."""
        values = np.array(significant(entries.reshape(len(self.temperature), -1), digits))
        axes = {name: axis for name, axis in (("soc", 1), ("temperature", 0)) if np.ptp(values, axis=axis).any()}
        values = values[: None if "temperature" in axes else 1, : None if "soc" in axes else 1].squeeze().tolist()
        return {name: list(getattr(self, name)) for name in axes} | {"values": values} if axes else values


def significant(values: Any, digits: int = 4) -> Any:
    return [significant(value, digits) for value in values] if np.ndim(values) else float(f"{values:.{digits}g}")


def smooth_covariance(x: np.ndarray, length: float, deviation: np.ndarray | float = 1.0) -> np.ndarray:
    """Of a random curve with a continuous slope: the Matern kernel of order 3/2."""
    distance = np.sqrt(3) * np.abs(x - x[:, np.newaxis]) / length
    return (1 + distance) * np.exp(-distance) * np.outer(deviation + 0 * x, deviation + 0 * x)


def loadings_of(covariance: np.ndarray, least: float = _LEAST_DEVIATION) -> np.ndarray:
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > least**2
    return directions[:, kept] * np.sqrt(variances[kept])


def _coldness(degrees: np.ndarray | float) -> np.ndarray:
    """1 / (R T), in mol/kJ."""
    from scipy.constants import R

    return 1000 / (R * (np.asarray(degrees) + float(ZERO_CELSIUS)))


def table_prior(
    prior: Prior, grid: Grid, reference: float, measured: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of a table's logarithms, the loadings that are alike at every SOC, and those that are not.

    `reference` is the temperature at which the median holds. Near empty a cell varies twice as much and as far.
    """
    (middle, ends), (energy, energy_std) = prior.shape or (0.0, 0.0), prior.cold
    soc, degrees = np.array(grid.soc), np.array(grid.temperature)
    u = _coldness(degrees) - _coldness(reference)
    of_median = reference if prior.degrees is None else prior.degrees
    at_ends = ends * (2 * np.exp(-soc / (2.5 * END_WIDTH)) + np.exp((soc - 1) / END_WIDTH))
    shape = smooth_covariance(soc, SHAPE_LENGTH, middle) + smooth_covariance(soc, 2 * END_WIDTH, at_ends)
    around = smooth_covariance(np.append(degrees.clip(*measured), reference), _ALIKE_DEGREES)
    around = around[:-1, :-1] - around[:-1, -1:] - around[-1:, :-1] + 1  # given that it is 0 at the reference
    bend = _BEND * energy_std * (_coldness(reference - _ALIKE_DEGREES) - _coldness(reference + _ALIKE_DEGREES))
    by_degrees = [np.full(len(u), prior.spread), *[energy_std * u] * (len(u) > 1), loadings_of(around * bend**2)]
    tilt = loadings_of(2 * np.kron(around, shape), 2 * _LEAST_DEVIATION)
    return (
        np.log(prior.median) + energy * np.repeat(_coldness(degrees) - _coldness(of_median), len(soc)),
        np.repeat(np.column_stack(by_degrees), len(soc), axis=0),
        np.hstack([np.tile(loadings_of(shape), (len(u), 1)), tilt]),
    )


def ocv_loadings(knots: np.ndarray, guess: np.ndarray, volts: float) -> np.ndarray:
    """The OCV may differ from its first guess by a smooth curve, and by more at its ends and where it is steep."""
    ends = 2.5 * np.exp(-knots.clip(0) / (END_WIDTH / 1.5)) + np.exp((knots.clip(max=1) - 1) / (END_WIDTH / 3))
    local = volts * OCV_STD * (1 / 8 + ends) + SOC_SHIFT * np.gradient(guess, knots)
    covariance = smooth_covariance(knots, SHAPE_LENGTH, OCV_STD * volts)
    return loadings_of(covariance + smooth_covariance(np.arange(len(knots), dtype=float), 3, local), 0.0)
