"""Where a log has no rows for a time."""

import numpy as np


def gaps_in(time: np.ndarray) -> np.ndarray:
    """The rows after which data is missing. Slow logging during a rest is no gap."""
    steps = np.diff(time)
    long = np.flatnonzero(steps > 10)
    if not len(long) or len(steps) < 10:
        return long[:0]
    usual = np.median(steps[steps > 0])
    around = np.maximum(steps[np.maximum(long - 1, 0)], steps[np.minimum(long + 1, len(steps) - 1)])
    return long[(steps[long] > 10 * usual) & ((steps[long] > 10 * np.maximum(around, usual)) | (steps[long] > 1000))]
