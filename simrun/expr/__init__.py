"""Symbolic scalars. These functions take signals, numbers or NumPy arrays alike."""

from simrun.expr.derivatives import jacobian
from simrun.expr.functions import (
    acos,
    asin,
    atan,
    atan2,
    ceil,
    clip,
    cos,
    cosh,
    exp,
    expm1,
    floor,
    is_finite,
    log,
    log10,
    maximum,
    minimum,
    mod,
    nearest,
    polynomial,
    power,
    sign,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    where,
)
from simrun.expr.graph import Expr, Signal
from simrun.expr.reductions import greatest, least, mean, pick, repeat, total
from simrun.expr.tables import interpolate, interpolate2d

__all__ = [
    "Expr", "Signal", "acos", "asin", "atan", "atan2", "ceil", "clip", "cos", "cosh", "exp", "expm1", "floor",
    "greatest", "interpolate", "interpolate2d", "is_finite", "jacobian", "least", "log", "log10", "maximum", "mean",
    "minimum", "mod", "nearest", "pick", "polynomial", "power", "repeat", "sign", "sin", "sinh", "sqrt", "tan",
    "tanh", "total", "where",
]  # fmt: skip
