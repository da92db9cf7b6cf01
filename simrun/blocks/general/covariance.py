"""The covariance algebra that every Kalman filter shares."""

from typing import Any

import numpy as np

from simrun.blocks.core.sim import Sim
from simrun.expr import Signal
from simrun.expr.functions import as_vector
from simrun.expr.graph import is_constant


def diagonal(values: Any) -> np.ndarray:
    matrix = np.full((len(values),) * 2, 0.0, dtype=object)
    np.fill_diagonal(matrix, as_vector(values))
    return matrix


def symmetric(matrix: np.ndarray) -> np.ndarray:
    """The upper triangle, mirrored. The lower one is then never computed."""
    return np.where(np.tri(len(matrix), dtype=bool), matrix.T, matrix)


class Covariance:
    """A symmetric matrix of states, of which only the upper triangle is stored. It starts as a matrix or a diagonal."""

    def __init__(self, sim: Sim, variances: Any, name: str = "p") -> None:
        self._sim, self.value = sim, variances.copy() if np.ndim(variances) == 2 else diagonal(variances)
        self._upper = np.triu_indices(len(self.value))
        self.value[self._upper] = sim.state(name, self.value[self._upper])
        self.value = symmetric(self.value)

    def next(self, matrix: np.ndarray) -> None:
        self._sim.next(self.value[self._upper], matrix[self._upper])


def measurement_update(p: np.ndarray, h: np.ndarray, r: Signal) -> tuple[np.ndarray, np.ndarray]:
    """The gain and the new covariance for one measurement, in Joseph's form, which rounding cannot make negative."""
    ph = p @ h
    gain = ph * (1 / (h @ ph + r))
    reduced = p - np.outer(gain, ph)
    return gain, symmetric(reduced - np.outer(reduced @ h - gain * r, gain))


def propagated(a: np.ndarray, p: np.ndarray) -> np.ndarray:
    """a p a'. For a diagonal `a`, its products are formed first: they are constants, which halves the work."""
    is_diagonal = all(is_constant(entry, 0) for entry in a[~np.eye(len(a), dtype=bool)])
    return p * np.outer(a.diagonal(), a.diagonal()) if is_diagonal else a @ p @ a.T
