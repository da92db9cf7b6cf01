"""Forward derivatives of the graph."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simrun.expr import functions as f
from simrun.expr.graph import Expr, Follow, Rewriter, Signal, is_constant, walk, width_of
from simrun.expr.operations import DISCONTINUOUS

# The derivative of y = op(operands), given y, the operands, and then the operands' derivatives.
_RULES: dict[str, Callable[..., Signal]] = {
    "add": lambda y, a, b, da, db: da + db,
    "sub": lambda y, a, b, da, db: da - db,
    "mul": lambda y, a, b, da, db: da * b + a * db,
    "div": lambda y, a, b, da, db: f.divide(da - y * db, b),
    "neg": lambda y, a, da: -da,
    "abs": lambda y, a, da: f.sign(a) * da,
    "sqrt": lambda y, a, da: da / (2 * y),
    "min": lambda y, a, b, da, db: f.where(a < b, da, db),
    "max": lambda y, a, b, da, db: f.where(a > b, da, db),
    "where": lambda y, c, a, b, dc, da, db: f.where(c, da, db),
    "with_slope": lambda y, value, x, slope, dvalue, dx, dslope: slope * dx,
    "fill": lambda y, a, da: da,
    "exp": lambda y, a, da: y * da,
    "expm1": lambda y, a, da: (y + 1) * da,
    "log": lambda y, a, da: da / a,
    "log10": lambda y, a, da: da / (a * math.log(10)),
    "pow": lambda y, a, b, da, db: b * f.power(a, b - 1) * da + (0.0 if is_constant(db, 0) else y * f.log(a) * db),
    "sin": lambda y, a, da: f.cos(a) * da,
    "cos": lambda y, a, da: -f.sin(a) * da,
    "tan": lambda y, a, da: (1 + y * y) * da,
    "asin": lambda y, a, da: da / f.sqrt(1 - a * a),
    "acos": lambda y, a, da: -da / f.sqrt(1 - a * a),
    "atan": lambda y, a, da: da / (1 + a * a),
    "atan2": lambda y, a, b, da, db: (b * da - a * db) / (a * a + b * b),
    "sinh": lambda y, a, da: f.cosh(a) * da,
    "cosh": lambda y, a, da: f.sinh(a) * da,
    "tanh": lambda y, a, da: (1 - y * y) * da,
}


def _derivatives(outputs: Sequence[Signal], variable: Expr) -> list[Signal]:
    known: dict[Expr, Signal] = {variable: 1.0}

    def of(value: Signal) -> Signal:
        return known.get(value, 0.0) if isinstance(value, Expr) else 0.0

    for y in walk(outputs):
        inner = [of(arg) for arg in y.args]
        if y.op not in DISCONTINUOUS and not all(is_constant(d, 0) for d in inner):
            if y.op not in _RULES:
                raise ValueError(f"cannot differentiate through '{y.op}'")
            known[y] = _RULES[y.op](y, *y.args, *inner)
    return [of(output) for output in outputs]


def jacobian(function: Callable[[np.ndarray], Signal], point: Sequence[Signal] | np.ndarray) -> np.ndarray:
    """d function / d x at `point`, as an object array: a matrix, or a vector if the function gives one value."""
    variables = [Expr("variable", width=width_of(value)) for value in point]
    outputs = np.array(function(np.array(variables, dtype=object)), dtype=object)
    values = dict(zip(variables, point))
    at_point = Rewriter(lambda found: Follow(found.args[0]) if found.op == "with_slope" else values.get(found))
    columns = [[at_point(d) for d in _derivatives(list(outputs.flat), variable)] for variable in variables]
    return np.array(columns, dtype=object).T.reshape(*outputs.shape, len(variables))
