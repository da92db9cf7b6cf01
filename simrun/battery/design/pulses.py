"""A cell's parameters from one current pulse and the relaxation after it (Zhu et al., 2017)."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from simrun.expr.functions import relaxation

_RESTING = 0.02  # of the largest current
_FEWEST_SAMPLES_AT_REST = 10


class PulseRows(NamedTuple):
    """Rows: the first under load, the first at rest again, and one past the last at rest."""

    start: int
    end: int
    rested: int


class PulseFit(NamedTuple):
    r0: float
    resistances: np.ndarray
    taus: np.ndarray
    ocv: float


def find_pulses(time: np.ndarray, current: np.ndarray) -> list[PulseRows]:
    """Stretches of steady current that follow a rest, and are followed by one at least twice as long."""
    loaded = np.abs(current) > _RESTING * np.abs(current).max()
    edges = np.flatnonzero(np.diff(loaded)) + 1
    edges = np.append(edges[1:] if loaded[0] else edges, len(time))
    pulses = map(PulseRows, edges[0::2], edges[1::2], edges[2::2])
    return [
        pulse
        for pulse in pulses
        if pulse.rested - pulse.end >= _FEWEST_SAMPLES_AT_REST
        and time[pulse.rested - 1] - time[pulse.end] >= 2 * (time[pulse.end] - time[pulse.start])
        and current[pulse.start : pulse.end].std() < 0.1 * abs(current[pulse.start : pulse.end].mean())
    ]


def fit_pulse(
    time: np.ndarray, current: np.ndarray, voltage: np.ndarray, pulse: PulseRows, branches: int = 2
) -> PulseFit:
    """The paper's method with two corrections: the final voltage is fitted, and R uses the pulse's own length."""
    from scipy.optimize import least_squares

    start, end, rested = pulse
    r0 = np.mean([(voltage[n] - voltage[n - 1]) / (current[n] - current[n - 1]) for n in (start, end)])
    elapsed, relaxing = time[end:rested] - time[end], voltage[end:rested]

    def solve(log_taus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        decays = np.column_stack([np.exp(-elapsed[:, np.newaxis] / np.exp(log_taus)), np.ones(len(elapsed))])
        sizes = np.linalg.lstsq(decays, relaxing)[0]
        return decays @ sizes - relaxing, sizes

    bounds = np.log([elapsed[elapsed > 0][0] / 2, elapsed[-1]])
    guesses = map(np.array, combinations(np.linspace(bounds[0], bounds[1], 9)[1:-1], branches))
    guess = min(guesses, key=lambda log_taus: np.sum(solve(log_taus)[0] ** 2))
    log_taus = np.sort(least_squares(lambda x: solve(x)[0], guess, bounds=bounds).x)
    *at_the_end, ocv = solve(log_taus)[1]
    reached = relaxation(np.exp(log_taus), time[end] - time[start]) * current[start:end].mean()
    return PulseFit(float(r0), at_the_end / reached, np.exp(log_taus), float(ocv))


def ocv_polynomial(soc: np.ndarray, ocv: np.ndarray, degree: int = 7) -> np.ndarray:
    """Of the highest degree, up to this one, that the points support and that rises from empty to full."""
    for trial in range(min(degree, max(1, len(np.unique(soc.round(2))) - 2)), 0, -1):
        coefficients = np.polyfit(soc, ocv, trial)
        if np.all(np.polyval(np.polyder(coefficients), np.linspace(0, 1, 201)) > 0):
            return coefficients
    raise ValueError("the rested voltages do not rise with SOC; check the sign of the current")
