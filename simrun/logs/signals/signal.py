"""One measured quantity, as far as it has been read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simrun.logs.notes import Notes, Repeatable


@dataclass(frozen=True, eq=False)
class Signal:
    values: np.ndarray  # [row], or [row, column] for several columns
    headers: Sequence[str]
    has_unit: bool = True
    lost: np.ndarray | None = None  # where a value is interpolated, if any is
    notes: Notes = ()

    @property
    def source(self) -> str:
        return ", ".join(self.headers)

    def noted(self, *notes: str | Repeatable) -> Self:
        return replace(self, notes=self.notes + notes)

    def mended(self, values: np.ndarray, *notes: str | Repeatable) -> Self:
        return replace(self, values=values, notes=self.notes + notes)


@dataclass(frozen=True)
class LeftOut:
    """In place of a signal that is of no use. The notes say why, if the user should hear it."""

    notes: Notes = ()
