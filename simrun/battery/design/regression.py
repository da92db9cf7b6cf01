"""Pieces of least squares on a cell's voltage, which is linear in its OCV points and its resistances."""

from typing import Any

import numpy as np


def hats(knots: np.ndarray, x: np.ndarray, extend: bool = False) -> Any:
    """The sparse matrix that interpolates values on the knots at each x."""
    from scipy.sparse import csr_array

    if len(knots) == 1:
        return csr_array(np.ones((len(x), 1)))
    left = np.searchsorted(knots[1:-1], x, side="right")
    share = (x - knots[left]) / np.diff(knots)[left]
    share = share if extend else share.clip(0, 1)
    entries, columns = np.column_stack([1 - share, share]).ravel(), np.column_stack([left, left + 1]).ravel()
    return csr_array((entries, columns, np.arange(0, len(entries) + 1, 2)), shape=(len(x), len(knots)))


def nonnegative_solution(gram: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """The least-squares solution with no negative entry, from the normal equations."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    scale = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-300))
    factor = cholesky(gram * np.outer(scale, scale) + 1e-12 * np.eye(len(gram)))
    return scale * nnls(factor, solve_triangular(factor, moment * scale, trans="T"), maxiter=50 * len(gram))[0]


def rising(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The nearest sequence that never falls."""
    from scipy.optimize import isotonic_regression

    return isotonic_regression(values, weights=weights).x
