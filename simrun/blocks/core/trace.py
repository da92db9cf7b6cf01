"""What calling a block's equations leaves behind."""

from dataclasses import dataclass, field
from typing import Literal

from simrun.engine.step import DelayLine, Record, State
from simrun.expr.graph import Expr, Signal
from simrun.expr.tables import LookupTable

# The number of the step, and how far into that step a solver stage lies, from 0 to 1.
TICK = Expr("tick")
STAGE = Expr("stage")

AlarmKind = Literal["warn", "stop", "fail", "unsolved", "not finite"]


@dataclass(eq=False)
class Alarm:
    """`tick` holds the first step at which a condition was true."""

    block: str
    kind: AlarmKind
    message: str
    tick: State


@dataclass(eq=False)
class Refusal:
    """Checked once, in Python, so it costs the steps nothing."""

    block: str
    condition: Signal
    message: str
    value: Signal


@dataclass(eq=False)
class Trace:
    inputs: dict[str, Expr] = field(default_factory=dict)
    enables: dict[str, Expr] = field(default_factory=dict)  # by the path of each enabled subsystem around the block
    outputs: dict[str, Signal] = field(default_factory=dict)
    guesses: dict[str, Signal] = field(default_factory=dict)  # where an algebraic loop's search for an output starts
    first: Signal = 0.0  # true at the block's first sample
    states: list[State] = field(default_factory=list)
    lines: list[DelayLine] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    tables: dict[str, LookupTable] = field(default_factory=dict)
