"""Forward derivatives of the graph."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from simrun.expr import functions as f
from simrun.expr.elimination import solve_linear
from simrun.expr.graph import (
    Expr,
    Follow,
    Rewriter,
    Signal,
    cell_of,
    dependence,
    fill,
    is_constant,
    node,
    stack,
    substituted,
    walk,
    width_of,
)
from simrun.expr.iteration import Iteration, result
from simrun.expr.operations import ACROSS_CELLS, DISCONTINUOUS
from simrun.expr.reductions import repeat, total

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


def _across_cells(y: Expr, inner: Sequence[Signal]) -> Signal:
    if y.op == "stack":
        return stack(inner)
    [x], change = y.args, fill(inner[0], y.args[0].width)
    if y.op == "take" and y.width == 1:
        return cell_of(change, y.detail[0])
    if y.op == "take" or y.detail == "add":
        return node(y.op, change, detail=y.detail, width=y.width)
    is_extreme = x == repeat(y, x.width // y.width)  # cells that tie share the slope
    return total(fill(f.where(is_extreme, change, 0.0), x.width), y.width) / total(is_extreme, y.width)


def _of_solution(loop: Expr, inner: Sequence[Signal]) -> list[Signal]:
    """By the implicit function theorem: where F(z, p) = 0, dz = -(dF/dz)^-1 dF/dp dp. The passes play no part."""
    iteration: Iteration = loop.detail
    residuals, skipped = iteration.residuals, len(iteration.carried)
    unknowns = iteration.carried[: len(residuals)]
    changes = {leaf: x for leaf, x in zip(iteration.given, inner[skipped:]) if not is_constant(x, 0)}
    seeds = {leaf: Expr("seed", width=leaf.width) for leaf in changes}
    columns = [tangents(residuals, {z: 1.0}) for z in unknowns]
    slopes = solve_linear(list(zip(*columns)), [-change for change in tangents(residuals, seeds)])
    values = {z: result(loop, index) for index, z in enumerate(unknowns)} | dict(
        zip(iteration.given, loop.args[skipped:])
    )
    values |= {seeds[leaf]: change for leaf, change in changes.items()}
    return substituted(slopes, values) + [0.0] * (skipped - len(unknowns))


def _tangent(y: Expr, inner: Sequence[Signal]) -> Any:
    """The change of a node, given those of its operands. That of an iteration is a list, with one for each result."""
    if y.op in _RULES:
        return _RULES[y.op](y, *y.args, *inner)
    if y.op in ACROSS_CELLS:
        return _across_cells(y, inner)
    if y.op in ("iterate", "result"):
        return _of_solution(y, inner) if y.op == "iterate" else inner[0][y.detail]
    raise ValueError(f"cannot differentiate through '{y.op}'")


def tangents(
    outputs: Sequence[Signal], seeds: Mapping[Expr, Signal], nodes: Iterable[Expr] | None = None
) -> list[Signal]:
    """How the outputs change when some leaves change by their seeds. `nodes` are those between, if they are known."""
    known = dict(seeds)

    def of(value: Signal) -> Signal:
        return known.get(value, 0.0) if isinstance(value, Expr) else 0.0

    for y in walk(outputs) if nodes is None else nodes:
        inner = [of(arg) for arg in y.args]
        if y.op not in DISCONTINUOUS and not all(is_constant(d, 0) for d in inner):
            known[y] = _tangent(y, inner)
    return [of(output) for output in outputs]


def rounding_bounds(outputs: Sequence[Signal], variables: Sequence[Expr]) -> list[Signal]:
    """How far rounding can move each output as the variables vary, in units of epsilon.

    This is running error analysis: a node adds its own size to the bounds of its operands times its slopes.
    """
    bounds: dict[Expr, Signal] = {variable: abs(variable) for variable in variables}
    for y in walk(outputs):
        inner = [bounds.get(arg, 0.0) if isinstance(arg, Expr) else 0.0 for arg in y.args]
        moving = [index for index, bound in enumerate(inner) if not is_constant(bound, 0)]
        if not moving or y.op in DISCONTINUOUS:
            continue
        if y.op in ("iterate", "where", "min", "max", "fill", "stack", "take"):  # they round nothing themselves
            bounds[y] = _tangent(y, inner)
        else:
            alone = ([bound if i == index else 0.0 for i, bound in enumerate(inner)] for index in moving)
            bounds[y] = sum((abs(_tangent(y, seeds)) for seeds in alone), abs(y))
    return [bounds.get(output, 0.0) if isinstance(output, Expr) else 0.0 for output in outputs]


def jacobian(function: Callable[[np.ndarray], Signal], point: Sequence[Signal] | np.ndarray) -> np.ndarray:
    """d function / d x at `point`, as an object array: a matrix, or a vector if the function gives one value."""
    variables = [Expr("variable", width=width_of(value)) for value in point]
    outputs = np.array(function(np.array(variables, dtype=object)), dtype=object)
    if mixing := [y for y, felt in dependence(outputs.flat, variables).items() if felt and y.op in ("reduce", "take")]:
        raise ValueError(f"cannot differentiate through '{mixing[0].op}'")  # each cell is a problem of its own
    values = dict(zip(variables, point))
    at_point = Rewriter(lambda found: Follow(found.args[0]) if found.op == "with_slope" else values.get(found))
    columns = [[at_point(d) for d in tangents(list(outputs.flat), {variable: 1.0})] for variable in variables]
    return np.array(columns, dtype=object).T.reshape(*outputs.shape, len(variables))


def derivative(function: Callable[[Signal], Signal], at: Signal) -> Signal:
    """The slope of a function of one value."""
    return jacobian(lambda trial: function(trial[0]), [at])[0]
