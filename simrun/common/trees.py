"""Walking the numbers inside nested parameters."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from simrun.common.parameters import PerCell
from simrun.common.units import Quantity


class Caption(str):
    """Text that is only shown. Runs that differ in it, and in numbers, still have one shape."""


def _children(tree: Any) -> dict[Any, Any] | None:
    if isinstance(tree, float | str | int | None):
        return None
    if isinstance(tree, BaseModel):
        return vars(tree) | (tree.__pydantic_private__ or {})
    if isinstance(tree, tuple | list) and not isinstance(tree, PerCell):
        return dict(enumerate(tree))
    return tree if isinstance(tree, dict) else None


def _is_plain_row(tree: Any) -> bool:
    """Most of a fitted cell is rows of numbers, which are not worth walking one by one."""
    return type(tree) is tuple and set(map(type, tree)) <= {float, Quantity}


def leaves(tree: Any) -> Iterator[Any]:
    if _is_plain_row(tree):
        yield from tree
    elif (children := _children(tree)) is None:
        yield tree
    else:
        for child in children.values():
            yield from leaves(child)


class Shapes:
    """Numbers trees by their outline, with `leaf` of each leaf. A part that trees share is walked only once."""

    def __init__(self, leaf: Callable[[Any], Any]) -> None:
        self._leaf = leaf
        self._numbers: dict[Any, int] = {}
        self._seen: dict[int, tuple[Any, int]] = {}  # holding each tree keeps its id from being used again

    def __call__(self, tree: Any) -> Any:
        if id(tree) not in self._seen:
            if (children := _children(tree)) is None:
                return self._leaf(tree)
            outline = (type(tree), *children, *map(self, children.values()))
            self._seen[id(tree)] = tree, self._numbers.setdefault(outline, len(self._numbers))
        return Shapes, self._seen[id(tree)][1]


def outline(tree: Any) -> Any:
    """A key that is equal for trees that are equal."""
    if _is_plain_row(tree) or (children := _children(tree)) is None:
        return type(tree), tree, math.copysign(1, tree) if isinstance(tree, float) else None
    return type(tree), *children, *map(outline, children.values())


def merge(trees: Sequence[Any], leaf: Callable[[Sequence[Any]], Any]) -> Any:
    """One tree from several of one shape. `leaf` gets their values at each place, or just one if they are shared."""
    first = trees[0]
    if all(tree is first for tree in trees):
        if _is_plain_row(first):
            return first
        trees = [first]
    own = _children(first)
    if own is None:
        return leaf(trees)
    distinct = {id(tree): tree for tree in trees[1:]}
    opened = {key: _children(tree) or {} for key, tree in distinct.items()}
    others = [opened[id(tree)] for tree in trees[1:]]
    merged = {key: merge([child, *(other[key] for other in others)], leaf) for key, child in own.items()}
    if all(merged[key] is child for key, child in own.items()):
        return first
    if isinstance(first, BaseModel):
        return updated(first, **merged)
    return merged if isinstance(first, dict) else tuple(merged.values())


def updated(model: Any, **values: Any) -> Any:
    """A copy with other fields or private attributes. It is not validated, so the values may be signals."""
    copy = model.model_copy(update={name: value for name, value in values.items() if not name.startswith("_")})
    copy.__pydantic_fields_set__ = model.model_fields_set  # what the user wrote
    for name in values.keys() & (copy.__pydantic_private__ or {}).keys():
        copy.__pydantic_private__[name] = values[name]
    return copy


def typical(tree: Any) -> Any:
    """The tree with each per-cell list replaced by its mean."""
    return merge([tree], lambda found: sum(found[0]) / len(found[0]) if isinstance(found[0], PerCell) else found[0])
