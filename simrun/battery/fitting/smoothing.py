"""Least squares for tables that must be positive and smooth."""

from collections.abc import Sequence

import numpy as np

from simrun.battery.regression import nonnegative_solution


def _constant_tables(matrix: np.ndarray, moment: np.ndarray, free_penalty: np.ndarray, sizes: list[int]) -> np.ndarray:
    """The starting point, for which the problem is linear."""
    from scipy.linalg import block_diag

    free = len(free_penalty)
    spread = block_diag(np.eye(free), *(np.ones((size, 1)) for size in sizes))
    matrix, moment = spread.T @ matrix @ spread, spread.T @ moment
    inverse = np.linalg.pinv(matrix[:free, :free] + 1e-6 * free_penalty, hermitian=True)
    coupling = matrix[free:, :free] @ inverse
    levels = nonnegative_solution(
        matrix[free:, free:] - coupling @ matrix[:free, free:], moment[free:] - coupling @ moment[:free]
    )
    levels = np.maximum(levels, 0.1 * levels.max() + 1e-9)
    return np.append(inverse @ (moment[:free] - matrix[:free, free:] @ levels), np.repeat(np.log(levels), sizes))


def positive_and_smooth(
    gram: np.ndarray, free_roughness: np.ndarray, roughness: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The free values and then each table, from the Gram matrix of [free columns, tables' columns, target].

    It is Levenberg-Marquardt over the logarithms of the tables' entries. Roughness is weighed by the residual's own
    variance, so that clean data is followed closely and poor data is not.
    """
    from scipy.linalg import block_diag

    free, sizes = free_roughness.shape[1], [rows.shape[1] for rows in roughness]
    matrix, moment = gram[:-1, :-1], gram[:-1, -1]
    penalty = block_diag(*(rows.T @ rows for rows in (free_roughness, *roughness)))

    def values_of(point: np.ndarray) -> np.ndarray:
        return np.append(point[:free], np.exp(point[free:]))

    def misfit(values: np.ndarray) -> float:
        return max(float(values @ matrix @ values - 2 * values @ moment + gram[-1, -1]), 1e-12)

    point, damping = _constant_tables(matrix, moment, penalty[:free, :free], sizes), 1e-6
    for _ in range(40):
        values = values_of(point)
        variance, scale = misfit(values), np.append(np.ones(free), values[free:])
        cost = variance * (1 + point @ penalty @ point)
        hessian = matrix * np.outer(scale, scale) + variance * penalty
        gradient = scale * (matrix @ values - moment) + variance * penalty @ point
        while damping < 1e6:
            step = np.linalg.solve(hessian + np.diag(damping * np.diag(hessian) + 1e-16), gradient)
            trial = point - np.append(step[:free], step[free:].clip(-1.5, 1.5))
            if (reached := misfit(values_of(trial)) + variance * trial @ penalty @ trial) < cost:
                break
            damping *= 10
        else:
            break
        point, damping = trial, damping / 10
        if reached > cost * (1 - 1e-4):
            break
    return np.split(values_of(point), np.cumsum([free, *sizes[:-1]]))
