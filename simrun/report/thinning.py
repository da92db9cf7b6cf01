"""The few points of a long record that look the same as all of them."""

import numpy as np

_BUCKETS = 1500
_LARGEST_DRAWN = 1e300


def drawable(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _LARGEST_DRAWN, values, np.nan)


def extremes(values: np.ndarray) -> np.ndarray | slice:
    """The rows worth drawing: the lowest and highest of each bucket, so that no spike is lost."""
    size = len(values) // _BUCKETS
    if size < 4:
        return slice(None)
    buckets = values[: len(values) // size * size].reshape(-1, size)
    starts = np.arange(len(buckets)) * size
    rest = np.arange(buckets.size - 1, len(values))
    gaps = np.isnan(buckets)
    lowest, highest = np.where(gaps, np.inf, buckets).argmin(axis=1), np.where(gaps, -np.inf, buckets).argmax(axis=1)
    return np.unique(np.concatenate([[0], starts + lowest, starts + highest, rest]))


def envelope(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.arange(0, len(x), max(1, len(x) // _BUCKETS))
    starts = np.append(starts, len(x) - 1) if starts[-1] != len(x) - 1 else starts
    return x[starts], np.fmin.reduceat(drawable(low), starts), np.fmax.reduceat(drawable(high), starts)


def changes(values: np.ndarray) -> np.ndarray:
    """The rows at which a signal that holds its value takes a new one."""
    return np.unique([0, *(np.flatnonzero(np.diff(values)) + 1), len(values) - 1])
