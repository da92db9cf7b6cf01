"""The time of a log's rows."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from simrun.logs.gaps import gaps_in
from simrun.logs.notes import Notes
from simrun.logs.time.stamps import Form


@dataclass(frozen=True, eq=False)
class Clock:
    time: np.ndarray
    rows: np.ndarray  # the rows of the sheet that the times belong to
    form: Form
    start: float = 0.0  # what was taken from each time, so that the first is 0
    restarts: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # the last time before each
    notes: Notes = ()

    @cached_property
    def gaps(self) -> np.ndarray:
        """The last time before each stretch that was not logged, whether its length is known or not."""
        return np.union1d(gaps_in(self.time), self.restarts)

    def mended(self, time: np.ndarray, *notes: str) -> Self:
        return replace(self, time=time, notes=self.notes + notes)
