"""What one run leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from simrun.blocks.core.scorer import Scores
from simrun.diagrams.diagram import FlatDiagram

Status = Literal["done", "stopped", "interrupted", "failed", "refused"]


@dataclass(frozen=True)
class Recorded:
    """A scalar signal is [row], and a vector [row, cell]."""

    time: np.ndarray
    signals: dict[str, np.ndarray]
    units: dict[str, str]
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the values of a signal such as a state

    def columns(self) -> dict[str, np.ndarray]:
        columns = {"time": self.time}
        for label, values in self.signals.items():
            columns |= {label: values} if values.ndim == 1 else {f"{label}[{i}]": x for i, x in enumerate(values.T)}
        return columns


class Change(NamedTuple):
    """The most that a signal moves at half the step: in its own unit, at what time, and as a share of its range."""

    change: float
    time: float
    share: float


@dataclass
class Outcome:
    diagram: FlatDiagram
    engine: str
    status: Status = "done"
    message: str = ""
    last_tick: int = -1
    scopes: dict[str, Recorded] = field(default_factory=dict)
    scores: dict[str, dict[str, Scores]] = field(default_factory=dict)
    errors: dict[str, Recorded] = field(default_factory=dict)  # a bounded sample of each score's errors
    products: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    costs: dict[str, dict[str, float]] = field(default_factory=dict)  # seconds per step, by score and label
    step_check: dict[str, Change] = field(default_factory=dict)  # by "scope.label"
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    @property
    def is_complete(self) -> bool:
        """It reached the stop time, or a block stopped it on purpose."""
        return self.status in ("done", "stopped")

    @property
    def end_time(self) -> float:
        return self.diagram.timing.time_of(max(self.last_tick, 0))
