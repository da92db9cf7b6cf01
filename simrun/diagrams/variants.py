"""Loading many runs of a diagram at once, where they differ only in some numbers."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from simrun.blocks.core.protocol import Block, HostBlock
from simrun.blocks.core.scorer import Scorer
from simrun.common.errors import InputError, Problem
from simrun.common.formulas import Formula, to_number
from simrun.common.parameters import PerCell
from simrun.common.per_run import Agreement, OneRunOnly, PerRun
from simrun.common.timing import Timing
from simrun.common.trees import Caption, Shapes, leaves, merge
from simrun.common.units import Kelvin, kelvin_of, unit_of
from simrun.common.yaml_files import with_values
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.flatten import Written
from simrun.diagrams.loader import Built, Loader

_MOST_ROUNDS, _MOST_SHAPES = 4, 4
_FEWEST_RUNS = 8


class Column(NamedTuple):
    """The values of one swept name."""

    values: np.ndarray
    unit: str | None = None
    kelvin: Kelvin | None = None

    def of(self, places: np.ndarray) -> "Column":
        return self._replace(values=self.values[places])


def column_of(values: Sequence[Any]) -> Column | None:
    """None unless they are all numbers, in one unit."""
    try:
        numbers = [to_number(value) for value in values if value != "pi"]  # a usual name for a PI block
    except (ValueError, OverflowError):
        return None
    kinds = {(unit_of(number), kelvin_of(number)) for number in numbers}
    return Column(np.array(numbers), *kinds.pop()) if len(kinds) == 1 and len(numbers) == len(values) else None


@dataclass(frozen=True)
class Varying:
    """Stands in a block for the array at this index of `Variants.data`."""

    index: int


@dataclass(frozen=True)
class Variants:
    """`places` says which of the runs that were asked for these are. Each array of `data` is [cell, run]."""

    diagram: FlatDiagram
    places: np.ndarray
    data: list[np.ndarray]
    warnings: Mapping[int, str]  # the first of a run's own, by its place

    def with_leaves(self, leaf: Callable[[np.ndarray, int], Any]) -> FlatDiagram:
        """The diagram, with `leaf` of each array and its index in place of each Varying."""

        def new(found: Sequence[Any]) -> Any:
            return leaf(self.data[found[0].index], found[0].index) if isinstance(found[0], Varying) else found[0]

        blocks = {path: replace(x, block=merge([x.block], new)) for path, x in self.diagram.blocks.items()}
        return replace(self.diagram, blocks=blocks)

    def one(self, run: int) -> FlatDiagram:
        diagram = self.with_leaves(lambda x, _: PerCell(x[:, run].tolist()) if len(x) > 1 else float(x[0, run]))
        own = self.warnings.get(int(self.places[run]))
        return replace(diagram, warnings=(*diagram.warnings, own)) if own else diagram


@dataclass
class Loaded:
    """Each run is in one of the three. Those that are `left` have to be loaded one by one."""

    variants: list[Variants] = field(default_factory=list)
    refused: dict[int, str] = field(default_factory=dict)
    left: list[int] = field(default_factory=list)


def _replaced(raw: Any, new: Callable[[PerRun], Any]) -> Any:
    """The very same object if it holds no PerRun."""
    if type(raw) is PerRun:
        return new(raw)
    if isinstance(raw, Formula) and (params := _replaced(raw.params, new)) is not raw.params:
        formula = copy(raw)
        formula.params = params
        return formula
    if not isinstance(raw, dict | list):
        return raw
    before = list(raw.values()) if isinstance(raw, dict) else raw
    after = [_replaced(item, new) for item in before]
    if all(a is b for a, b in zip(after, before)):
        return raw
    return with_values(raw, zip(raw, after)) if isinstance(raw, dict) else after


def _kind(leaf: Any) -> Any:
    if isinstance(leaf, PerCell):
        return PerCell, len(leaf)
    return (float, unit_of(leaf)) if isinstance(leaf, float) else Caption if isinstance(leaf, Caption) else leaf


class _BatchLoader(Loader):
    """Shares all that a loader has read and built. A block that cannot take a PerRun is built for each run."""

    def __init__(self, loader: Loader, count: int) -> None:
        vars(self).update(vars(loader))
        self.agreement = Agreement(count)
        self.refused: dict[int, str] = {}
        self.warnings: dict[int, str] = {}

    def _build(
        self, written: Written, cls: type[Block], solver: Timing | None, problems: list[Problem]
    ) -> Built | None:
        if _replaced(written.raw, lambda number: None) is written.raw:
            return super()._build(written, cls, solver, problems)
        before = self.agreement.mask.copy()
        try:
            if built := self._build_anew(written, cls, solver, []):
                return built
        except (OneRunOnly, TypeError):
            pass
        self.agreement.mask = before
        return self._build_for_each(written, cls, solver)

    def _build_for_each(self, written: Written, cls: type[Block], solver: Timing | None) -> Built:
        shape = Shapes(_kind)
        alike: dict[Any, dict[int, Built]] = {}
        for place in np.flatnonzero(self.agreement.mask).tolist():
            problems: list[Problem] = []
            raw = _replaced(written.raw, lambda number, place=place: number.of_run(place))  # type: ignore[misc]
            if built := self._build_anew(replace(written, raw=raw), cls, solver, problems):
                alike.setdefault((shape(built.block), built.timing), {})[place] = built
                if len(alike) > _MOST_SHAPES or built.block.duration() is not None:
                    raise OneRunOnly
            elif problems:
                self.refused[place] = str(InputError(*problems))
        if not alike:
            raise OneRunOnly
        chosen = max(alike.values(), key=len)
        self.agreement.mask = np.isin(np.arange(len(self.agreement.mask)), list(chosen))
        for place, built in chosen.items():
            if built.cautions:
                self.warnings.setdefault(place, f"block '{written.path}': {built.cautions[0]}")
        block = merge([built.block for built in chosen.values()], self._joined)
        return next(iter(chosen.values()))._replace(block=block, cautions=[])

    def _joined(self, found: Sequence[Any]) -> Any:
        first = found[0]
        if not isinstance(first, float | PerCell) or all(value == first for value in found):
            return first
        if isinstance(first, PerCell):
            return PerCell(map(self._joined, zip(*found)))
        values = np.full(len(self.agreement.mask), first)
        values[self.agreement.mask] = found
        return PerRun(values, self.agreement, unit_of(first), kelvin_of(first))


def _numbers_in(block: Block) -> list[PerRun]:
    entries = (entry for leaf in leaves(block) for entry in (leaf if isinstance(leaf, PerCell) else (leaf,)))
    return [entry for entry in entries if type(entry) is PerRun]


def _variants(diagram: FlatDiagram, loader: _BatchLoader, places: np.ndarray) -> Variants:
    varied = {path: found for path, placed in diagram.blocks.items() if (found := _numbers_in(placed.block))}
    for path, placed in diagram.blocks.items():
        if isinstance(placed.block, HostBlock) or isinstance(placed.block, Scorer) and path in varied:
            raise OneRunOnly  # Python reads their parameters during or after each run
    # A term with a factor of 0 is left out, as in a run alone. So such runs go apart.
    zeros = {id(number) for found in varied.values() for number in found if number == 0}
    mask, data = loader.agreement.mask, []

    def placeholder(found: Sequence[Any]) -> Any:
        entries = found[0] if isinstance(found[0], PerCell) else found
        if not any(type(entry) is PerRun for entry in entries):
            return found[0]
        if id(found[0]) in zeros:
            return found[0].of_run(mask.argmax())
        data.append(np.array([x.values[mask] if type(x) is PerRun else np.full(mask.sum(), x) for x in entries]))
        return Varying(len(data) - 1)

    blocks = {
        path: replace(placed, block=merge([placed.block], placeholder)) if path in varied else placed
        for path, placed in diagram.blocks.items()
    }
    warnings = {int(places[place]): warning for place, warning in loader.warnings.items()}
    return Variants(replace(diagram, blocks=blocks), places[mask], data, warnings)


def load_variants(
    loader: Loader, overrides: Mapping[str, Any], columns: Mapping[str, Column], places: np.ndarray
) -> Loaded:
    """The runs at these places of the columns."""
    loaded = Loaded()
    for _ in range(_MOST_ROUNDS):
        if len(places) < _FEWEST_RUNS:
            break
        batch = _BatchLoader(loader, len(places))
        numbers = {name: PerRun(x.values[places], batch.agreement, x.unit, x.kelvin) for name, x in columns.items()}
        try:
            loaded.variants.append(_variants(batch.load({**overrides, **numbers}), batch, places))
        except (OneRunOnly, InputError, TypeError):
            break
        loaded.refused |= {int(places[place]): message for place, message in batch.refused.items()}
        places = np.setdiff1d(places[~batch.agreement.mask], list(loaded.refused))
    loaded.left = places.tolist()
    return loaded


def can_vary(loader: Loader, overrides: Mapping[str, Any], name: str, column: Column) -> bool:
    """Whether most values of this name leave the diagram's structure as it is. It tries a few."""
    distinct = np.unique(column.values, return_index=True)[1]
    sample = distinct[np.linspace(0, len(distinct) - 1, _FEWEST_RUNS).round().astype(int)]
    loaded = load_variants(loader, overrides, {name: column.of(sample)}, np.arange(len(sample)))
    return any(len(set(sample[variants.places])) > 1 for variants in loaded.variants) or len(distinct) == 1
