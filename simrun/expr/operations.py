"""What each operation means, as NumPy functions. Folding and the numpy engine both read these tables."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

# Functions of the C maths library, by their C names; the compiled back ends call them by these names.
MATH_LIBRARY: dict[str, np.ufunc] = {
    "exp": np.exp, "expm1": np.expm1, "log": np.log, "log10": np.log10, "pow": np.power,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
}  # fmt: skip

# Truth is 1.0 or 0.0. min and max give their second operand when either is NaN, as the processor's own do.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "min": lambda a, b: np.where(a < b, a, b),
    "max": lambda a, b: np.where(a > b, a, b),
    "lt": lambda a, b: np.where(a < b, 1.0, 0.0),
    "le": lambda a, b: np.where(a <= b, 1.0, 0.0),
    "eq": lambda a, b: np.where(a == b, 1.0, 0.0),
    "where": lambda condition, a, b: np.where(condition != 0, a, b),
    **MATH_LIBRARY,
}

_TRUE, _FALSE = np.float64(1), np.float64(0)

# np.where costs a microsecond, which is most of a step when the operands are single numbers.
ON_SCALARS: dict[str, Callable[..., Any]] = ELEMENTWISE | {
    "min": lambda a, b: a if a < b else b,
    "max": lambda a, b: a if a > b else b,
    "lt": lambda a, b: _TRUE if a < b else _FALSE,
    "le": lambda a, b: _TRUE if a <= b else _FALSE,
    "eq": lambda a, b: _TRUE if a == b else _FALSE,
    "where": lambda condition, a, b: a if condition != 0 else b,
}

# Operations whose result jumps: their derivative is zero. Those of a table join up again to a continuous curve.
SWITCHES = frozenset({"lt", "le", "eq", "floor"})
DISCONTINUOUS = SWITCHES | {"search", "fetch"}

# Operations that read other cells than their own.
ACROSS_CELLS = frozenset({"reduce", "take", "stack"})


def search(grid: np.ndarray, x: Any) -> Any:
    """The index of the interval of `grid` that holds x; the outer intervals go on for ever."""
    if grid.ndim == 1:
        return np.searchsorted(grid[1:-1], x, side="right") * np.float64(1)
    return (grid[1:-1, np.newaxis, :] <= x).sum(axis=0, dtype=float)


def fetch(table: np.ndarray, index: Any) -> Any:
    rows = np.intp(index)
    return table.take(rows) if table.ndim == 1 else table[rows, np.arange(table.shape[1])]


def reduce(kind: str, groups: int, x: np.ndarray) -> np.ndarray:
    """Folds equal runs of neighbouring cells. x is [cell, run]."""
    grouped = x.reshape(groups, -1, x.shape[1])
    # Accumulating adds in the order that a compiled loop does; np.sum adds pairwise.
    return {"add": np.add, "min": np.minimum, "max": np.maximum}[kind].accumulate(grouped, axis=1)[:, -1]


def stack(*scalars: Any) -> np.ndarray:
    return np.concatenate(np.broadcast_arrays(*map(np.atleast_2d, scalars)))


def take(start: int, repeats: int, width: int, x: np.ndarray) -> np.ndarray:
    return x[start + np.arange(width) // repeats]
