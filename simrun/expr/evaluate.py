"""The value of a graph, by NumPy. An array is [cell, run], and either axis may have length 1."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from simrun.expr import operations
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.iteration import Iteration
from simrun.expr.tables import LookupTable


def function_of(node: Expr, table_values: Callable[[LookupTable], np.ndarray]) -> Callable[..., Any]:
    """The NumPy function that gives a node's value from the values of its operands."""
    match node.op:
        case "search" | "fetch":
            return partial(getattr(operations, node.op), table_values(node.detail))
        case "fill":
            return np.ones((node.width, 1)).__mul__
        case "reduce":
            return partial(operations.reduce, node.detail, node.width)
        case "take":
            return partial(operations.take, node.detail[0], node.detail[1], node.width)
        case "stack":
            return operations.stack
        case "iterate":
            return _repeating(node.detail, table_values)
        case "result":
            return itemgetter(node.detail)
    return operations.ELEMENTWISE[node.op]


def _repeating(iteration: Iteration, table_values: Callable[[LookupTable], np.ndarray]) -> Callable[..., Any]:
    body = [(node, function_of(node, table_values)) for node in iteration.nodes]
    whole = {leaf: np.ones((leaf.width, 1)) for leaf in iteration.leaves}

    def repeat(*first: Any) -> list[np.ndarray]:
        values = {leaf: x * whole[leaf] for leaf, x in zip(iteration.leaves, first)}

        def value(signal: Signal) -> Any:
            return values[signal] if isinstance(signal, Expr) else np.float64(signal)

        for _ in range(iteration.most_passes):
            for node, function in body:
                values[node] = function(*map(value, node.args))
            values |= {leaf: value(x) * whole[leaf] for leaf, x in zip(iteration.carried, iteration.following)}
            if not values[iteration.carried[-1]].any():
                break
        return [values[leaf] for leaf in iteration.carried]

    return repeat


def table_values(table: LookupTable, leaf: Callable[[Expr], Any]) -> np.ndarray:
    """[entry] for a fixed table, else [entry, run]."""
    if table.fixed is not None:
        return table.fixed
    return np.concatenate(np.broadcast_arrays(*map(np.atleast_2d, evaluate(table.entries, leaf))))


def evaluate(
    roots: Iterable[Signal], leaf: Callable[[Expr], Any], tables: Callable[[LookupTable], np.ndarray] | None = None
) -> list[Any]:
    roots = list(roots)
    values: dict[Expr, Any] = {}

    def value(signal: Signal) -> Any:
        return values[signal] if isinstance(signal, Expr) else np.float64(signal)

    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.args:
                values[node] = function_of(node, tables or partial(table_values, leaf=leaf))(*map(value, node.args))
            else:
                values[node] = leaf(node)
    return [value(root) for root in roots]
