"""Piecewise-linear look-up, built from two operations: search a grid, and fetch an entry."""

import weakref
from collections.abc import Iterable, Sequence

import numpy as np

from simrun.expr import operations
from simrun.expr.functions import clip
from simrun.expr.graph import Expr, Signal, identity, node, width_of


class LookupTable:
    """Numbers that a step reads by index. They may differ between runs, and a host block may rewrite its own."""

    def __init__(self, entries: Iterable[Signal], writable: bool = False) -> None:
        self.entries, self.writable = tuple(entries), writable
        has_signals = Expr in set(map(type, self.entries))
        if has_signals and any(width_of(entry) > 1 for entry in self.entries):
            raise ValueError("a table is shared by all cells, so its entries cannot be lists")
        self.fixed = None if writable or has_signals else np.array(self.entries, dtype=float)

    def __len__(self) -> int:
        return len(self.entries)

    def search(self, x: Signal) -> Signal:
        if len(self) <= 2:
            return 0.0
        if isinstance(x, Expr) or self.fixed is None:
            return node("search", x, detail=self)
        return _plain(operations.search(self.fixed, x))

    def fetch(self, index: Signal) -> Signal:
        if isinstance(index, Expr) or self.writable:
            return node("fetch", index, detail=self)
        return self.entries[int(index)] if self.fixed is None else _plain(operations.fetch(self.fixed, index))


def _plain(value: Signal) -> Signal:
    return value if np.ndim(value) else float(value)


_INTERNED: weakref.WeakValueDictionary[tuple[int | str, ...] | bytes, LookupTable] = weakref.WeakValueDictionary()


def table(entries: Iterable[Signal]) -> LookupTable:
    """The one table with these entries, so that curves on the same grid share one search."""
    entries = tuple(entries)
    key = tuple(map(identity, entries)) if Expr in set(map(type, entries)) else np.array(entries, dtype=float).tobytes()
    found = _INTERNED.get(key)
    if found is None:
        found = _INTERNED[key] = LookupTable(entries)
    return found


def _locate(grid: Sequence[Signal], x: Signal, extend: bool) -> tuple[Signal, Signal]:
    """The interval that holds x, and how far into it x lies."""
    knots = table(grid)
    index = knots.search(x)
    return index, (x if extend else clip(x, grid[0], grid[-1])) - knots.fetch(index)


def _share(grid: Sequence[Signal], index: Signal, offset: Signal) -> Signal:
    """An offset, as a share of its interval."""
    return offset * table(1 / (b - a) for a, b in zip(grid, grid[1:])).fetch(index)


def neighbours(grid: Sequence[Signal], x: Signal, extend: bool = False) -> tuple[Signal, Signal]:
    """The knot at the start of the interval that holds x, and the share of the next knot in a value there."""
    index, offset = _locate(grid, x, extend)
    return index, _share(grid, index, offset)


def _between(first: Signal, second: Signal, share: Signal) -> Signal:
    return first + (second - first) * share


def _check(grid: Sequence[Signal], values: Sequence[object]) -> None:
    if len(grid) != len(values):
        raise ValueError(f"a table has {len(grid)} points on its grid and {len(values)} values; give one for each")
    known = [point for point in grid if not isinstance(point, Expr)]
    if any(after < before for before, after in zip(known, known[1:])):
        raise ValueError("a table's grid must increase; sort it, and its values with it")


def interpolate(grid: Sequence[Signal], values: Sequence[Signal], x: Signal, extend: bool = False) -> Signal:
    """Linear between the points. Beyond them the end value holds, or with `extend` the end slope."""
    _check(grid, values)
    index, offset = _locate(grid, x, extend)
    slopes = [(values[i + 1] - values[i]) / (grid[i + 1] - grid[i]) for i in range(len(grid) - 1)]
    return table(values).fetch(index) + table([*slopes, 0.0]).fetch(index) * offset


def interpolate2d(
    columns: Sequence[Signal],
    rows: Sequence[Signal],
    values: Sequence[Sequence[Signal]],
    x: Signal,
    y: Signal,
    extend: bool = False,
) -> Signal:
    """Bilinear in values[row][column], where x runs along `columns` and y along `rows`."""
    _check(rows, values)
    for entries in values:
        _check(columns, entries)
    column, across = _locate(columns, x, extend)
    row, down = _locate(rows, y, extend)
    index = row * len(columns) + column
    # Slopes are not stored, as they would double a large table on a microcontroller.
    flat, share = table(value for entries in values for value in entries), _share(columns, column, across)
    near, far = (_between(flat.fetch(first), flat.fetch(first + 1), share) for first in (index, index + len(columns)))
    return _between(near, far, _share(rows, row, down))
