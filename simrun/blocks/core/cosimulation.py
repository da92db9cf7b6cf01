"""What the solver needs of a block that runs another simulator beside the diagram."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simrun.blocks.core.protocol import HostBlock


class CoSimulated(HostBlock):
    """A host block whose outputs at t = 0 depend on its inputs at t = 0."""

    def first_outputs(self, signals: dict[str, np.ndarray], stop: float, memory: dict[str, Any]) -> Mapping[str, Any]:
        """Like `update`, for the first row alone. It is called again if other such blocks may have changed that row."""
        raise NotImplementedError
