"""Quick measures of a column of numbers."""

import numpy as np

_ROWS_SAMPLED = 2000


def sample_of(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // 999 + 1]


def typical(values: np.ndarray) -> float:
    return float(np.median(np.abs(sample_of(values))))


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    sizes = np.abs(a).max(), np.abs(b).max()
    a, b = a - a.mean(), b - b.mean()
    spreads = np.sqrt(np.einsum("i,i", a, a)), np.sqrt(np.einsum("i,i", b, b))
    if any(spread <= 1e-6 * size for spread, size in zip(spreads, sizes)):
        return 0.0
    return float(np.einsum("i,i", a, b) / (spreads[0] * spreads[1]))


def usual_step(time: np.ndarray) -> float:
    """The median time between rows that differ, from a sample of them; 0 if none do."""
    stride = len(time) // _ROWS_SAMPLED | 1
    for steps in (np.abs(time[1::stride] - time[:-1:stride]), None):
        steps = np.abs(np.diff(time)) if steps is None else steps
        if np.any(steps > 0):
            return float(np.median(steps[steps > 0]))
    return 0.0


def is_whole(values: np.ndarray | float, tolerance: float = 0.0) -> bool:
    return not np.any(np.abs(values - np.round(values)) > tolerance)
