"""The few points of a long record that look the same as all of them."""

import numpy as np

_BUCKETS = 1500
_GRID, _MOST_STROKES = 1000, 50_000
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


def distinct_strokes(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An XY curve without the strokes that only retrace others, with NaN where the pen lifts.

    Leaving out points would draw chords where the curve never was. So whole strokes go, from one cell of a fine grid
    to the next. If too many still differ, the longest stay, and an even sample of the rest.
    """
    if len(x) <= _MOST_STROKES:
        return x, y
    across, up = (_grid_lines(values) for values in (x, y))
    cells = np.where(np.isnan(x + y), -1, across * (_GRID + 1) + up)
    rows = np.flatnonzero(np.append(True, np.diff(cells) != 0))
    strokes = np.sort(np.unique(cells[rows[:-1]] * (_GRID + 2) ** 2 + cells[rows[1:]], return_index=True)[1])
    if len(strokes) > _MOST_STROKES:
        lengths = np.hypot(np.diff(across[rows]), np.diff(up[rows]))[strokes]
        longest = strokes[np.argpartition(lengths, -_BUCKETS)[-_BUCKETS:]]
        strokes = np.union1d(strokes[:: len(strokes) // _MOST_STROKES + 1], longest)
    points = np.union1d(strokes, [0, *(strokes + 1)])
    lifts = np.flatnonzero(~np.isin(points[:-1], strokes)) + 1
    return np.insert(x[rows[points]], lifts, np.nan), np.insert(y[rows[points]], lifts, np.nan)


def _grid_lines(values: np.ndarray) -> np.ndarray:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return np.nan_to_num((values - low) / (high - low or 1.0) * _GRID).astype(np.int64)
