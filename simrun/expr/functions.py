"""Elementwise maths on signals."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from simrun.expr.graph import Expr, Signal, apply, node, walk

_ROUNDING = 2 * sys.float_info.epsilon
_DECIMALS = 1e9
_NO_FRACTION = 1.5 * 2**52  # adding this rounds to a whole number, and unlike `floor` is no jump to the solver


def _unary(op: str) -> Callable[[Signal], Signal]:
    return lambda x: apply(op, x)


sqrt, exp, expm1, log, log10, floor = map(_unary, ("sqrt", "exp", "expm1", "log", "log10", "floor"))
sin, cos, tan, asin, acos, atan = map(_unary, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh = map(_unary, ("sinh", "cosh", "tanh"))


def atan2(y: Signal, x: Signal) -> Signal:
    return apply("atan2", y, x)


def power(x: Signal, exponent: Signal) -> Signal:
    general = apply("pow", x, exponent)
    # A known exponent of 2 becomes a product. The runs of a sweep must give the same bits.
    return where(exponent == 2, x * x, general) if isinstance(exponent, Expr) and exponent.op == "data" else general


def divide(a: Signal, b: Signal) -> Signal:
    """a / b that gives infinity, not an exception, when both are known and b is 0."""
    return apply("div", a, b)


def where(condition: Signal, a: Signal, b: Signal) -> Signal:
    """a where the condition is not 0, else b. Both are computed; only the chosen one matters."""
    return apply("where", condition, a, b)


def choose(condition: Signal, a: Signal, b: Signal) -> Signal:
    """`where` for each entry of two arrays of signals."""
    return np.frompyfunc(partial(where, condition), 2, 1)(np.array(a, dtype=object), np.array(b, dtype=object))


def both(*conditions: Signal) -> Signal:
    return reduce(lambda rest, condition: where(condition, rest, 0.0), conditions, 1.0)


def either(*conditions: Signal) -> Signal:
    return reduce(lambda rest, condition: where(condition, 1.0, rest), conditions, 0.0)


def negation(condition: Signal) -> Signal:
    return where(condition, 0.0, 1.0)


def minimum(a: Signal, b: Signal) -> Signal:
    return apply("min", a, b)


def maximum(a: Signal, b: Signal) -> Signal:
    return apply("max", a, b)


def clip(x: Signal, lower: Signal, upper: Signal) -> Signal:
    return minimum(upper, maximum(lower, x))  # in this order a NaN stays a NaN


def sign(x: Signal) -> Signal:
    return apply("lt", 0.0, x) - apply("lt", x, 0.0)


def ceil(x: Signal) -> Signal:
    return -floor(-x)


def nearest(x: Signal) -> Signal:
    """The nearest whole number; a half goes away from zero."""
    return sign(x) * floor(abs(x) + 0.5)


def decimal_floor(x: Signal) -> Signal:
    """`floor`, allowing for the rounding of decimals: 0.3 / 0.1 is a hair below 3, and gives 3."""
    return floor(x + minimum(_ROUNDING * abs(x), 1e-3))


def mod(x: Signal, divisor: Signal) -> Signal:
    """The remainder, with the divisor's sign, as it would be if decimals were exact: 0.3 mod 0.1 is 0.

    x carries a rounding error of its own. A remainder that is within that error of 0, or of a number with nine
    decimals, is taken to be that number.
    """
    quotient = divide(x, divisor)
    whole = floor(quotient + 0.5)
    is_multiple = both(floor(divisor) != divisor, abs(quotient - whole) <= _ROUNDING * abs(whole))
    rest = x - divisor * where(is_multiple, whole, floor(quotient))
    decimal = (rest * _DECIMALS + _NO_FRACTION - _NO_FRACTION) / _DECIMALS
    tidy = where(is_multiple, 0.0, where(abs(decimal - rest) <= _ROUNDING * abs(x), decimal, rest))
    return with_slope(tidy, rest, 1.0)


def with_slope(value: Signal, x: Signal, slope: Signal) -> Signal:
    """`value`, a function of x alone, with a derivative that is shorter than the one the rules would give."""
    is_differentiated = any(found.op == "variable" for found in walk([x]))
    return node("with_slope", value, x, slope) if is_differentiated else value


def is_finite(x: Signal) -> Signal:
    return apply("lt", abs(x), math.inf)


def polynomial(coefficients: Sequence[Signal], x: Signal) -> Signal:
    """Highest power first, as in numpy.polyval. Estrin's scheme: its chain of dependent steps is half of Horner's."""
    terms = list(coefficients)[::-1]
    while len(terms) > 1:
        terms = [terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def relaxation(tau: Signal, dt: float) -> Signal:
    """The share of the way to its input that a first-order lag, such as an RC branch, covers in dt."""
    return -expm1(-dt / tau)


def as_vector(values: Any) -> np.ndarray:
    """An object array, on which matrix algebra works for signals and numbers alike."""
    values = list(values)
    return np.fromiter(values, dtype=object, count=len(values))
