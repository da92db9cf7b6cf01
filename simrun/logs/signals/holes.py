"""Readings that are missing, and the one line that reports each kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simrun.logs.notes import Repeatable, in_a_row, quoted

_LARGE_SHARE = 0.1  # of a column's rows


@dataclass(frozen=True)
class EmptyCells(Repeatable):
    role: str
    count: int
    first_line: int

    def line(self, others: Sequence[Self]) -> str:
        found = [self, *others]
        return (
            f"{sum(x.count for x in found)} missing {in_a_row(x.role for x in found)} value(s) were interpolated, "
            f"first at line {min(x.first_line for x in found)}"
        )


@dataclass(frozen=True)
class LostReadings(Repeatable):
    header: str
    codes: tuple[float, ...]
    count: int
    share: float
    first_line: int

    def line(self, others: Sequence[Self]) -> str:
        found = [self, *others]
        codes = in_a_row((f"{code:.10g}" for x in found for code in x.codes), "or")
        count, worst = sum(x.count for x in found), max(found, key=lambda x: x.share)
        amount = f"are {codes} in {count} reading(s)" if others else f"is {codes} in {count} row(s)"
        return (
            f"{quoted(x.header for x in found)} {amount}, first at line {min(x.first_line for x in found)}; "
            "that is a sensor's code for no reading, so those values were interpolated"
            + f". They are {100 * worst.share:.0f} % of '{worst.header}'"
            * (worst.share > _LARGE_SHARE)
        )


def interpolated(time: np.ndarray, values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    table = values.reshape(len(values), -1).copy()
    for column, holes in zip(table.T, missing.reshape(table.shape).T):
        if holes.any():
            column[holes] = np.interp(time[holes], time[~holes], column[~holes])
    return table.reshape(values.shape)
