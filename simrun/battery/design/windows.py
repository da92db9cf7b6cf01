"""Identifying a cell from its own driving, with no laboratory test (Xu et al., 2014)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.design.lags import branch_response
from simrun.battery.design.regression import hats, nonnegative_solution, rising
from simrun.common.search import evolve

_LOG_TAU = (np.log(3.0), np.log(20_000.0))
_BIN = 0.025
_REST_SECONDS, _REST_C_RATE = 120.0, 0.01


@dataclass(frozen=True)
class History:
    """Evenly spaced samples from a rested cell on. `soc` is NaN where it is not known."""

    dt: float
    current: np.ndarray
    voltage: np.ndarray
    soc: np.ndarray


@dataclass(frozen=True)
class WindowRules:
    samples: int
    largest_current: float
    least_swing: float
    least_fitness: float

    def select(self, history: History) -> np.ndarray:
        """[window, sample] indices of the windows that are lively enough, and gentle enough for the OCV to stay put."""
        windows = np.arange(len(history.current) // self.samples * self.samples).reshape(-1, self.samples)
        current = history.current[windows]
        usable = (np.abs(current).max(axis=1) < self.largest_current) & (np.ptp(current, axis=1) >= self.least_swing)
        return windows[usable & ~np.isnan(history.soc[windows]).any(axis=1)]


class Impedance(NamedTuple):
    r0: float
    resistances: np.ndarray
    taus: np.ndarray

    def branch_voltages(self, history: History) -> np.ndarray:
        """[sample, branch], with one more row for the sample after the last."""
        current = np.append(history.current, 0.0)
        return np.column_stack([branch_response(current, tau, history.dt) for tau in self.taus]) * self.resistances


def offset_at_rest(current: np.ndarray, dt: float, capacity: float) -> float:
    """The current sensor's mean reading over stretches where nothing seems to flow."""
    samples = max(2, round(_REST_SECONDS / dt))
    stretches = current[: len(current) // samples * samples].reshape(-1, samples)
    means, limit = stretches.mean(axis=1), _REST_C_RATE * capacity
    resting = (np.abs(means) < limit) & (stretches.std(axis=1) < 2 * limit)
    return float(means[resting].mean()) if resting.any() else 0.0


def fitness(voltage: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """R squared, along the last axis."""
    return 1 - (residual**2).mean(axis=-1) / np.maximum(voltage.var(axis=-1), 1e-30)


def _search_taus(
    regressors: Any, target: np.ndarray, branches: int, population: int, generations: int
) -> tuple[np.ndarray, np.ndarray]:
    """The time constants, and the resistances, for which `regressors(taus)` best explains the target."""

    def solve(log_taus: np.ndarray) -> tuple[float, np.ndarray]:
        gram, moment = regressors(np.exp(log_taus), target)
        solution = nonnegative_solution(gram, moment)
        return float(solution @ gram @ solution - 2 * solution @ moment), solution

    best = np.sort(evolve(lambda trial: [solve(x)[0] for x in trial], [_LOG_TAU] * branches, population, generations))
    return np.exp(best), solve(best)[1]


def impedance_from_whole_log(history: History, branches: int) -> Impedance:
    """Each branch runs through the whole log, rests and charges included. That is what tells it from the OCV."""
    known = ~np.isnan(history.soc)
    soc = history.soc[known]
    basis = hats(np.linspace(soc.min(), soc.max() + 1e-9, 2 + int(np.ptp(soc) / _BIN)), soc)
    onto_basis = basis.T.tocsr()
    inverse = np.linalg.pinv((onto_basis @ basis).toarray(), hermitian=True)

    def regressors(taus: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        responses = (branch_response(history.current, tau, history.dt)[known] for tau in taus)
        columns = np.array([history.current[known], *responses, target])
        projected = np.array([onto_basis @ column for column in columns])
        gram = columns @ columns.T - projected @ inverse @ projected.T  # with the best OCV curve taken out
        return gram[:-1, :-1], gram[:-1, -1]

    target = history.voltage[known] - history.voltage[known].mean()
    taus, solution = _search_taus(regressors, target, branches, 8 * branches, 6 + 6 * branches)
    return Impedance(float(solution[0]), solution[1:], taus)


def ocv_of_windows(history: History, windows: np.ndarray, impedance: Impedance, rules: WindowRules) -> np.ndarray:
    """[SOC, OCV] rows, from the windows that pass the fitness gate once the branch voltages are subtracted."""
    voltage, current = history.voltage[windows], history.current[windows]
    ocv = voltage - impedance.branch_voltages(history).sum(axis=1)[windows] - impedance.r0 * current
    passes = fitness(voltage, ocv - ocv.mean(axis=1, keepdims=True)) >= rules.least_fitness
    return np.column_stack([history.soc[windows].mean(axis=1), ocv.mean(axis=1)])[passes]


def fit_window_as_printed(history: History, window: np.ndarray, rules: WindowRules) -> list[float] | None:
    """SOC, OCV, r0, r1 and tau of one window whose branch is assumed to start at 0; its true voltage biases the OCV."""
    current, voltage = history.current[window], history.voltage[window]

    def columns(taus: np.ndarray) -> np.ndarray:
        return np.array([current, branch_response(current, taus[0], history.dt)])

    def regressors(taus: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centred = (found := columns(taus)) - found.mean(axis=1, keepdims=True)
        return centred @ centred.T, centred @ target

    taus, solution = _search_taus(regressors, voltage - voltage.mean(), 1, 5, 5)
    ocv = voltage - solution @ columns(taus)
    passes = fitness(voltage, ocv - ocv.mean()) >= rules.least_fitness
    return [history.soc[window].mean(), ocv.mean(), *solution, *taus] if passes else None


def ocv_table(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean SOC and the mean OCV in each bin of SOC that has points, made monotone."""
    _, bins, counts = np.unique(np.floor(points[:, 0] / _BIN), return_inverse=True, return_counts=True)
    soc, ocv = (np.bincount(bins, column) / counts for column in points.T[:2])
    return soc, rising(ocv, counts.astype(float))
