"""Transfer functions and state-space systems."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from simrun.blocks.core.protocol import Block, sampled_every
from simrun.blocks.core.sim import Sim
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import (
    Coefficient,
    Duration,
    Number,
    listed,
)
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal
from simrun.expr.functions import as_vector
from simrun.expr.graph import stack
from simrun.expr.reductions import cells_of

Row = Annotated[tuple[Coefficient, ...], listed(), Field(max_length=limits.LINEAR_STATES + 1)]
Matrix = Annotated[tuple[Row, ...], listed(), Field(max_length=limits.LINEAR_STATES)]


def fitted_together(
    a: Matrix, b: Matrix, c: Matrix, d: Matrix | None, initial: tuple[float, ...] | None
) -> dict[str, Any]:
    """Checks the sizes of a state-space model, and gives `c`, `d` and `initial` in full."""
    states, inputs = len(a), len(b[0]) if b else 0
    c = c if c and len(c[0]) == states else (tuple(x for row in c for x in row),)
    d = ((0.0,) * inputs,) * len(c) if d in (None, ((0.0,),)) else d
    wanted = {"a": (states, states), "b": (states, inputs), "c": (len(c), states), "d": (len(c), inputs)}
    for (name, (rows, columns)), matrix in zip(wanted.items(), (a, b, c, d or ())):
        if [len(row) for row in matrix] != [columns] * rows or not rows * columns:
            raise ParameterError(name, f"must have {rows or 'some'} row(s) of {columns or 'some'} number(s)")
    if initial is not None and len(initial) != states:
        raise ParameterError("initial", f"needs {states} values, one for each state")
    return {"c": c, "d": d, "initial": initial or (0.0,) * states}


class _LinearSystem(Block):
    """A linear system in s, or in z when it has a period.

    Parameters:
        period: Makes the system discrete, so that its coefficients are in z. A whole multiple of the step.
    """

    period: Duration | None = None

    def timing(self, solver: Timing) -> Timing:
        return solver if self.period is None else sampled_every(self.period, solver)

    def _poles(self) -> np.ndarray:
        raise NotImplementedError

    def cautions(self, timing: Timing) -> list[str]:
        advice = None if self.period else timing.pole_advice(self._poles())
        return [f"its fastest pole is {advice}"] if advice else []

    def _evolve(self, sim: Sim, state: np.ndarray, change: Any) -> None:
        (sim.rate if self.period is None else sim.next)(state, change)


def _without_leading_zeros(coefficients: Any) -> Any:
    if isinstance(coefficients, list | tuple):
        return coefficients[next((i for i, c in enumerate(coefficients) if c != 0), len(coefficients) - 1) :]
    return coefficients


class TransferFunction(_LinearSystem):
    """Simulates a linear system that is given as a ratio of two polynomials, num(s) / den(s).

    The system starts at rest.

    Parameters:
        num: The numerator's coefficients, highest power first.
        den: The denominator's coefficients. There must be at least as many as in `num`.
    """

    num: Annotated[Row, BeforeValidator(_without_leading_zeros)]
    den: Annotated[Row, BeforeValidator(_without_leading_zeros)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.den or self.den[0] == 0:
            raise ParameterError("den", "needs a first coefficient that is not 0")
        if not 0 < len(self.num) <= len(self.den):
            raise ParameterError("num", "must not be empty or of higher order than den; add a fast pole to den")
        return self

    def _poles(self) -> np.ndarray:
        return np.roots(self.den)

    def equations(self, sim: Sim, u: Signal) -> Signal:
        den = as_vector(self.den) / self.den[0]
        num = as_vector([0.0] * (len(self.den) - len(self.num)) + list(self.num)) / self.den[0]
        x = sim.state("x", [0.0] * (len(den) - 1))
        chain = [*x, 0.0]  # observable canonical form
        y = chain[0] + num[0] * u
        self._evolve(sim, x, as_vector(chain[1:]) + num[1:] * u - den[1:] * y)
        return y


class StateSpace(_LinearSystem):
    """Simulates a linear system that is given by the matrices `a`, `b`, `c` and `d`.

        x' = a x + b u      y = c x + d u

    It takes a list of single inputs, or vectors that hold them all. With one row in `c`, the output is `out`. With more
    rows, the outputs are `y1`, `y2` and so on, and the vector `y` of them all. See
    [Vectors for control](diagrams.md#vectors-for-control).

    Parameters:
        a: The state matrix, as a list of rows.
        b: The input matrix: a row for each state. A plain list is a column.
        c: The output matrix: a row for each output. A plain list is a row.
        d: The feedthrough matrix: a row for each output. Zero by default.
        initial: The state at t = 0. Zero by default.
    """

    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix | None = None
    initial: Annotated[tuple[Number, ...], listed()] | None = None

    def prepared(self, timing: Timing) -> Self:
        return updated(self, **fitted_together(self.a, self.b, self.c, self.d, self.initial))

    def output_units(self) -> Mapping[str, str]:
        return {"out": ""} if len(self.c) == 1 else {f"y{i + 1}": "" for i in range(len(self.c))} | {"y": ""}

    def whole_output(self) -> tuple[str, int] | None:
        return ("y", len(self.c)) if len(self.c) > 1 else None

    def expects_vector(self, port: str, size: int, wired: int) -> bool:
        return wired < len(self.b[0])

    def width(self, inputs: Mapping[str, int]) -> int:
        return super().width(inputs if len(inputs) == len(self.b[0]) else {})

    def joined_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        has_copies = self.parameter_widths() or (len(inputs) == len(self.b[0]) and max(inputs.values()) > 1)
        return {} if has_copies or len(self.c) == 1 else {"y": len(self.c)}

    def _poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.a)

    def equations(self, sim: Sim, *inputs: Signal) -> dict[str, Signal]:
        a, b, c, d = (np.array(matrix, dtype=object) for matrix in (self.a, self.b, self.c, self.d))
        u = as_vector(inputs if len(inputs) == b.shape[1] else (entry for x in inputs for entry in cells_of(x)))
        if b.shape[1] != len(u):
            raise ParameterError("b", f"has {b.shape[1]} column(s), but {len(u)} input(s) are wired")
        x = sim.state("x", self.initial)
        self._evolve(sim, x, a @ x + b @ u)
        y = list(c @ x + d @ u)
        return dict(zip(self.output_units(), [*y, stack(y) if sim.width == 1 else y[0]]))
