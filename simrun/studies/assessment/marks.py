"""What an estimator's run is reduced to, and the means over runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simrun.studies.assessment.scenarios import Trial

_POINTS_KEPT = 500
_LEAST_STD = 1e-6


class Mark(NamedTuple):
    """Errors are fractions of SOC. `sigmas` is the RMS of error / soc_std, and `outside` its share beyond 3.

    A run that failed has no figures. `time` (in the log), `error` and `std` are a few hundred points, for a picture.
    """

    log: str
    trial: Trial
    estimator: str
    rmse: float | None = None
    worst: float | None = None
    sigmas: float | None = None
    outside: float | None = None
    time: np.ndarray = np.empty(0)
    error: np.ndarray = np.empty(0)
    std: np.ndarray | None = None


def marked(blank: Mark, time: np.ndarray, error: np.ndarray, std: np.ndarray | None) -> Mark:
    size = -(-len(error) // _POINTS_KEPT)
    buckets = np.pad(np.abs(error), (0, -len(error) % size)).reshape(-1, size)
    rows = np.arange(len(buckets)) * size + buckets.argmax(axis=1)
    mark = blank._replace(
        rmse=float(np.sqrt(np.mean(error**2))), worst=float(np.abs(error).max()), time=time[rows], error=error[rows]
    )
    if std is None:
        return mark
    sigmas = np.abs(error) / np.maximum(std, _LEAST_STD)
    return mark._replace(sigmas=float(np.sqrt(np.mean(sigmas**2))), outside=float(np.mean(sigmas > 3)), std=std[rows])


def mean_of(marks: Sequence[Mark], figure: str) -> float | None:
    """Each run counts the same, however long it is. None if any run lacks the figure."""
    values = [getattr(mark, figure) for mark in marks]
    if not values or None in values:
        return None
    return float(np.sqrt(np.mean(np.square(values))) if figure == "sigmas" else np.mean(values))
