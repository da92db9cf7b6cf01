"""Operations across the cells of a vector."""

from simrun.expr.graph import Signal, cell_of, node, width_of


def _reduce(kind: str, x: Signal, groups: int) -> Signal:
    if width_of(x) % groups:
        raise ValueError(f"{width_of(x)} cells do not split into {groups} equal groups")
    return x if width_of(x) == groups else node("reduce", x, detail=kind, width=groups)


def total(x: Signal, groups: int = 1) -> Signal:
    """The sum over all cells, or over each of `groups` equal runs of neighbouring cells."""
    return _reduce("add", x, groups)


def mean(x: Signal, groups: int = 1) -> Signal:
    return total(x, groups) / (width_of(x) // groups)


def least(x: Signal, groups: int = 1) -> Signal:
    return _reduce("min", x, groups)


def greatest(x: Signal, groups: int = 1) -> Signal:
    return _reduce("max", x, groups)


def pick(x: Signal, index: int) -> Signal:
    if not 0 <= index < width_of(x):
        raise ValueError(f"there is no cell {index} in a signal of {width_of(x)}; cells count from 0")
    return cell_of(x, index)


def cells_of(x: Signal) -> list[Signal]:
    return [cell_of(x, index) for index in range(width_of(x))]


def repeat(x: Signal, times: int) -> Signal:
    """Each cell's value `times` times over: from one value a group back to one a cell."""
    return x if width_of(x) == 1 or times == 1 else node("take", x, detail=(0, times), width=x.width * times)
