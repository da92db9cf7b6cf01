"""exp, expm1 and log as plain arithmetic, which works on a whole SIMD vector where the C library takes one number.

A single run uses them too, so that it gives the same bits as a lane. They are within 2 units of the last place.
"""

import math
from typing import Any

from simrun.engine.native.llvm_code import Code, Shape
from simrun.expr.functions import polynomial

# ln 2 in two parts. The first is so short that its product with any exponent is exact.
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # added to a number, it leaves the nearest integer in the lowest bits
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_OF_HALF_BITS, _ONE_BITS, _TWO_TO_52_BITS = 0x3FE6A09E667F3BCD, 0x3FF0000000000000, 0x4330000000000000
_EXP_SERIES = [1 / math.factorial(n) for n in range(13, 1, -1)]
_ATANH_SERIES = [2 / n for n in range(21, 1, -2)]


class _Value:
    """A double, or a vector of them. Arithmetic on it writes instructions."""

    def __init__(self, code: Code, shape: Shape, name: str) -> None:
        self.code, self.shape, self.name = code, shape, name

    def _text(self, operand: Any) -> str:
        return operand.name if isinstance(operand, _Value) else self.shape.number(operand)

    def _let(self, instruction: str) -> "_Value":
        return _Value(self.code, self.shape, self.code.let(instruction))

    def _with(self, op: str, other: Any) -> "_Value":
        return self._let(f"{op} {self.shape} {self.name}, {self._text(other)}")

    def __add__(self, other: Any) -> "_Value":
        return self._with("fadd", other)

    def __sub__(self, other: Any) -> "_Value":
        return self._with("fsub", other)

    def __mul__(self, other: Any) -> "_Value":
        return self._with("fmul", other)

    def __truediv__(self, other: Any) -> "_Value":
        return self._with("fdiv", other)

    __radd__, __rmul__ = __add__, __mul__

    def choose(self, test: str, limit: float, chosen: Any, other: Any) -> "_Value":
        operands = self.name, self._text(limit), self._text(chosen), self._text(other)
        return _Value(self.code, self.shape, self.code.select(self.shape, test, *operands))

    def clipped(self, lower: float, upper: float) -> "_Value":
        raised = self.choose("olt", lower, lower, self)
        return raised.choose("ogt", upper, upper, raised)

    def in_bits(self, *steps: tuple[str, int]) -> "_Value":
        """The double that these integer operations make of its bits."""
        integers = self.shape.of("i64")
        bits = self.code.let(f"bitcast {self.shape} {self.name} to {integers}")
        for op, operand in steps:
            bits = self.code.let(f"{op} {integers} {bits}, {self.shape.literal('i64', operand)}")
        return self._let(f"bitcast {integers} {bits} to {self.shape}")


def _power_of_two(shifted: _Value, times_two_to: int = 0) -> _Value:
    """2^k, from k + _ROUNDER."""
    return shifted.in_bits(("add", _BIAS + times_two_to), ("shl", _FRACTION_BITS))


def _reduced(x: _Value) -> tuple[_Value, _Value]:
    """k + _ROUNDER and e^r - 1, where x = k ln 2 + r and |r| <= ln 2 / 2."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return shifted, r + r * r * polynomial(_EXP_SERIES, r)


def exp(code: Code, shape: Shape, operand: str) -> str:
    """2^k comes in two factors, since alone it may overflow where the result does not."""
    shifted, growth = _reduced(_Value(code, shape, operand).clipped(-750, 710))
    half = (shifted - _ROUNDER) * 0.5 + _ROUNDER
    return ((growth + 1) * _power_of_two(half) * _power_of_two(shifted - (half - _ROUNDER))).name


def expm1(code: Code, shape: Shape, operand: str) -> str:
    shifted, growth = _reduced(_Value(code, shape, operand).clipped(-40, 710))
    half = _power_of_two(shifted, -1)
    return ((half * growth + (half - 0.5)) * 2).name


def log(code: Code, shape: Shape, operand: str) -> str:
    """With x = 2^k (1 + f), where 1 + f is within a factor of sqrt(2) of 1: ln(1 + f) = 2 atanh(f / (2 + f))."""
    x = _Value(code, shape, operand)
    normal = x.choose("olt", 2.0 ** (1 - _BIAS), x * 2.0**54, x)
    moved = normal.in_bits(("add", _ONE_BITS - _ROOT_OF_HALF_BITS))
    k = moved.in_bits(("lshr", _FRACTION_BITS), ("or", _TWO_TO_52_BITS))
    k -= x.choose("olt", 2.0 ** (1 - _BIAS), 2.0**52 + _BIAS + 54, 2.0**52 + _BIAS)
    f = moved.in_bits(("and", 2**_FRACTION_BITS - 1), ("add", _ROOT_OF_HALF_BITS)) - 1
    s, half_square = f / (f + 2), f * f * 0.5
    z = s * s
    small_terms = s * (half_square + z * polynomial(_ATANH_SERIES, z)) + k * _LN2_LOW
    result = k * _LN2_HIGH + (f - (half_square - small_terms))
    usable = x.choose("olt", math.inf, result, x)
    return x.choose("ogt", 0, usable, x.choose("oeq", 0, -math.inf, math.nan)).name
