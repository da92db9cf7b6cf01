"""The value of a graph, by NumPy. An array is [cell, run], and either axis may have length 1."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from simrun.expr import operations
from simrun.expr.graph import Expr, Signal, walk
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
    return operations.ELEMENTWISE[node.op]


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
