"""Small linear systems whose entries are signals."""

import sys
from collections.abc import Sequence

from simrun.expr.functions import divide, where
from simrun.expr.graph import Expr, Signal, apply, is_constant

_CANCELLED = 8 * sys.float_info.epsilon


def difference(a: Signal, b: Signal) -> Signal:
    """a - b, or 0 if only rounding is left of it. A singular system then gives infinity, and not a large number."""
    if is_constant(a, 0) or is_constant(b, 0):
        return a - b
    return where(apply("le", abs(a - b), _CANCELLED * abs(a)), 0.0, a - b)


def _larger_first(upper: list[Signal], lower: list[Signal], column: int) -> tuple[list[Signal], list[Signal]]:
    swaps = apply("lt", abs(upper[column]), abs(lower[column]))
    if not isinstance(swaps, Expr):
        return (lower, upper) if swaps else (upper, lower)
    return [where(swaps, b, a) for a, b in zip(upper, lower)], [where(swaps, a, b) for a, b in zip(upper, lower)]


def solve_linear(matrix: Sequence[Sequence[Signal]], right: Sequence[Signal]) -> list[Signal]:
    """x with matrix x = right, by Gaussian elimination with partial pivoting.

    Known zeros cost nothing, and a matrix that does not change is factorised before the run, as any constant is.
    """
    rows, size = [[*row, value] for row, value in zip(matrix, right)], len(right)
    for k in range(size):
        below = [i for i in range(k + 1, size) if not is_constant(rows[i][k], 0)]
        for i in below:
            rows[k], rows[i] = _larger_first(rows[k], rows[i], k)
        for i in below:
            factor, pivot, row = divide(rows[i][k], rows[k][k]), rows[k], rows[i]
            rows[i] = [0.0] * (k + 1) + [a - factor * b for a, b in zip(row[k + 1 :], pivot[k + 1 :])]
            rows[i][size - 1] = difference(row[size - 1], factor * pivot[size - 1])  # where a lost rank shows
    solution: list[Signal] = [0.0] * size
    for k in reversed(range(size)):
        known = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = divide(rows[k][size] - known, rows[k][k])
    return solution
