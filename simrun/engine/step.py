"""What an engine repeats: states with their next values, the streams that they read, and what is recorded."""

from dataclasses import dataclass, field
from typing import Literal

from simrun.expr.graph import Expr, Signal
from simrun.logs.series import Series


@dataclass(eq=False)
class State:
    """Discrete if it has `next`, continuous if it has `rate`. `start` is what a continuous step starts from."""

    block: str
    name: str
    initial: Signal
    width: int
    next: Signal = None
    rate: Signal = None
    start: Signal = None
    holds_output: bool = False
    symbol: Expr = field(init=False)

    def __post_init__(self) -> None:
        self.symbol = Expr("state", detail=self, width=self.width)


@dataclass(eq=False)
class DelayLine:
    """The last `depth` values of a signal. A "tap" node reads one of them."""

    block: str
    value: Signal
    initial: Signal
    width: int
    depth: int = 1


@dataclass(frozen=True, eq=False)
class Stream:
    """Values that depend on time alone, which Python makes a chunk at a time: noise, or a series for each run."""

    block: str
    name: str
    every: int
    source: Literal["uniform"] | tuple[Series, ...]


@dataclass(eq=False)
class Record:
    """Signals that are kept at every `every`-th step. With `every` None, a sample of bounded size is kept."""

    block: str
    signals: dict[str, Signal]
    every: int | None
    for_host: bool = False


@dataclass(frozen=True)
class Step:
    states: dict[State, Signal]  # with the next value of each
    lines: dict[DelayLine, Signal]  # with the value that enters each
    records: list[Record]

    def roots(self) -> list[Signal]:
        recorded = (signal for record in self.records for signal in record.signals.values())
        return [*recorded, *self.states.values(), *self.lines.values()]
