"""The H-infinity gain of Zhu et al. (2017), from a linear matrix inequality."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.battery.design.gains import FLATTEST_USABLE, slopes_of
from simrun.common.errors import import_extra

_SCALE = 0.01  # of the disturbance rows, which brings gamma near 10 and so within the solver's accuracy


class Design(NamedTuple):
    gain: tuple[float, ...]
    gamma: float
    lyapunov: np.ndarray
    epsilon: float
    slopes: tuple[float, float]


@lru_cache(maxsize=16)
def design(cell: Cell, dt: float, largest_gain: float) -> Design:
    """Minimises gamma subject to the inequality at both the least and the greatest OCV slope.

    The paper lets the solver choose the slope, which proves nothing about the other slopes that a cell goes through.
    """
    cvxpy = import_extra("cvxpy", "lmi", "designing a gain by LMI")
    local = slopes_of(cell.ocv).local
    least, greatest = max(float(local.min()), FLATTEST_USABLE), max(float(local.max()), FLATTEST_USABLE)
    size, epsilon = cell.size, 0.2 * least**2
    a = np.diag([-1 / lag.tau for lag in cell.branches()] + [0.0])
    soc = np.eye(size)[:, -1:]
    branches = 1 - soc
    on_states, on_output = np.eye(size, size + 1), np.eye(1, size + 1, size)

    p, gamma_squared = cvxpy.Variable((size, size), symmetric=True), cvxpy.Variable()
    bound = np.array([[min(largest_gain, 1 / (dt * greatest**2))]])
    constraints = [cvxpy.bmat([[p, soc], [soc.T, bound]]) >> 0]
    for slope in (least, greatest):
        decay = p @ a + a.T @ p - slope * (soc @ branches.T + branches @ soc.T)
        decay = decay + epsilon * np.eye(size) - 2 * least**2 * soc @ soc.T
        coupling = _SCALE * (p @ on_states - slope * soc @ on_output)
        matrix = cvxpy.bmat([[decay, coupling], [coupling.T, -gamma_squared * np.eye(size + 1)]])
        constraints.append((matrix + matrix.T) / 2 << -1e-6 * np.eye(2 * size + 1))
    problem = cvxpy.Problem(cvxpy.Minimize(gamma_squared), constraints)
    try:
        problem.solve(solver=cvxpy.CLARABEL)
    except cvxpy.SolverError as error:
        raise ValueError(_NO_SOLUTION) from error
    if p.value is None:
        raise ValueError(_NO_SOLUTION)
    gain = np.linalg.solve(p.value, soc)[:, 0]
    return Design(
        tuple(gain.tolist()), float(np.sqrt(gamma_squared.value)) / _SCALE, p.value, epsilon, (least, greatest)
    )


_NO_SOLUTION = "the LMI could not be solved for this cell, whose OCV slope varies too much; leave the gain out"
