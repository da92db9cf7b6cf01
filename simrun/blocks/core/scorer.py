"""What the solver needs of a block that sums up a whole run in a few figures."""

import math
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from simrun.blocks.core.protocol import Block
from simrun.common.parameters import Measure
from simrun.common.timing import Timing

Scores = dict[str, float | None]


class Scorer(Block):
    """A block that keeps sums in its states, and turns them into figures when the run ends.

    Parameters:
        after: The time from which errors count.
    """

    outputs = ()

    after: Annotated[float, Measure("s", least=0)] = 0.0

    def figures(
        self, states: Mapping[str, np.ndarray], last_ticks: np.ndarray, timing: Timing, unit: str
    ) -> dict[str, dict[str, np.ndarray]]:
        """For each label and metric, each run's figure or NaN. The states are [cell, run], after its last tick."""
        raise NotImplementedError(f"{type(self).__name__} has no figures method")

    def scores(self, states: Mapping[str, np.ndarray], last_tick: int, timing: Timing, unit: str) -> dict[str, Scores]:
        """The figures of one run."""
        return {
            label: {name: None if math.isnan(x[0]) else float(x[0]) for name, x in figures.items()}
            for label, figures in self.figures(states, np.array([last_tick]), timing, unit).items()
        }
