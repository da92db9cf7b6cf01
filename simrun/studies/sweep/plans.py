"""What each run of a sweep is. A run's number alone decides its values, so any run can be made again."""

import glob
import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem
from simrun.common.formulas import to_number
from simrun.common.parameters import Measure, Parameters, listed, validated
from simrun.common.units import Quantity, unit_of
from simrun.common.yaml_files import folder_of, plain
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader
from simrun.studies.runs.ranges import Normal, Points, Range

SEED = "solver.seed"
_MOST_TRIES = 200


class SweepSection(Parameters):
    """The runs of `simrun sweep`: every combination of `grid` and `files`, each `runs` times.

    Parameters:
        grid: For each name, as in `--set`, a list of values, or `{min, max, points, scale}`.
        files: For each name, paths or patterns such as `logs/*.csv`.
        random: For each name, `{mean, std}` for a normal draw, or `{min, max, scale}` for a uniform one.
        runs: How many times to repeat each combination, with new noise and new draws.
    """

    grid: dict[str, Annotated[list[Any], Field(min_length=1)] | dict[str, Any]] = {}
    files: dict[str, Annotated[tuple[Any, ...], listed(), Field(min_length=1)]] = {}
    random: dict[str, list[Any] | dict[str, Any]] = {}
    runs: Annotated[int, Measure("", least=1, most=limits.RUNS, whole=True)] | None = None


def _unit_among(values: Iterable[Any]) -> str:
    for value in itertools.islice(values, _MOST_TRIES):
        with suppress(ValueError):
            if unit := unit_of(to_number(value)):
                return unit
    return ""


def _matching_files(patterns: tuple[Any, ...], place: Place) -> list[str]:
    """A named file that is missing stays in the list, to be recorded as a failed run."""
    found = []
    for pattern in patterns:
        folder = folder_of(pattern)
        is_pattern = glob.has_magic(str(pattern)) and not (folder / str(pattern)).exists()
        names = sorted(glob.glob(str(pattern), root_dir=folder, recursive=True)) if is_pattern else [str(pattern)]  # noqa: PTH207
        if not names:
            raise InputError(Problem(f"no file matches '{pattern}' in {folder.absolute()}", place))
        found += [str(folder / name) for name in names]
    return found


class SweepRun(NamedTuple):
    """Which run of a sweep a diagram is. `overrides` are those of the whole sweep."""

    number: int
    overrides: Mapping[str, Any]
    values: Mapping[str, Any]


class Plan:
    def __init__(self, loader: Loader, overrides: Mapping[str, Any], runs: int | None) -> None:
        self.loader, self.overrides, self.asked_runs = loader, dict(overrides), runs
        document = loader.document
        section = validated(SweepSection, loader.study("sweep", overrides), document.place("sweep"), within="sweep")
        self._places = {
            name: document.place("sweep", part, name)
            for part in ("grid", "files", "random")
            for name in getattr(section, part)
        }
        if len(self._places) < len(section.grid) + len(section.files) + len(section.random):
            raise InputError(Problem("a name is in more than one of grid, files and random", document.place("sweep")))
        if clash := self._places.keys() & self.overrides.keys():
            raise InputError(Problem(f"'{min(clash)}' is swept, so it cannot also be set", self._places[min(clash)]))

        def read(model: Any, name: str, raw: Any) -> Any:
            return validated(model, raw, self._places[name], within=f"sweep: {name}")

        points = {name: read(Points, name, x) for name, x in section.grid.items() if not isinstance(x, list)}
        self.grid = {name: x if isinstance(x, list) else points[name].values() for name, x in section.grid.items()}
        self.files = {name: _matching_files(patterns, self._places[name]) for name, patterns in section.files.items()}
        self.random = {name: read(Normal if "std" in x else Range, name, x) for name, x in section.random.items()}
        self.axes, self._ranges = self.files | self.grid, points | self.random
        self.combinations = math.prod(map(len, self.axes.values()))
        if runs is not None and runs < 1:
            raise InputError(f"runs must be at least 1, not {runs}")
        self.count = self.combinations * (runs or section.runs or (1 if self.axes and not self.random else 100))
        if self.count > limits.RUNS:
            raise InputError(
                Problem(
                    f"{self.count:,} runs are over the limit of {limits.RUNS:,}; use fewer", document.place("sweep")
                )
            )
        self._seed = 0
        self.base = self._first_that_loads()
        self._seed = self.base.solver.seed
        self._latest: tuple[Any, FlatDiagram] = None, self.base

    def _first_that_loads(self) -> FlatDiagram:
        """If none does, the mistake is in the diagram or the section, and not in one run."""
        failures = []
        spread = range(0, self.count, max(1, self.count // _MOST_TRIES))
        for run in itertools.chain(range(min(self.count, _MOST_TRIES // 4)), spread):
            try:
                return self.loader.load(self.overrides | self._changes(run))
            except InputError as error:
                failures.append(error)
        places = {f"--set {name}": place for name, place in self._places.items()}
        raise InputError(
            *(
                Problem(p.message, places.get(p.place.file, p.place) if p.place else None, p.block)
                for p in failures[0].problems
            )
        )

    def indices(self, runs: np.ndarray) -> dict[str, np.ndarray]:
        """Which value of each axis the runs have."""
        places, found = runs % self.combinations, {}
        for name, values in reversed(self.axes.items()):
            places, found[name] = divmod(places, len(values))
        return found

    def draws(self, runs: np.ndarray) -> dict[str, np.ndarray]:
        repeats, places = np.unique(runs // self.combinations, return_inverse=True)
        starts, found = [b"%d\0%d\0" % (self._seed, repeat) for repeat in repeats.tolist()] if self.random else [], {}
        for name, distribution in self.random.items():
            ending = name.encode()
            digests = b"".join([hashlib.sha256(start + ending).digest() for start in starts])
            shares = ((np.frombuffer(digests, dtype=">u8")[::4] >> 16) + 0.5) / 2**48
            found[name] = distribution.at_each(shares)[places]
        return found

    def seeds(self, runs: np.ndarray) -> list[int]:
        if SEED in self._places:
            return [self.values(run)[SEED] for run in runs.tolist()]
        return [self._seed + repeat for repeat in (runs // self.combinations).tolist()]

    def _changes(self, run: int) -> dict[str, Any]:
        indices = self.indices(np.array([run]))
        drawn = {name: float(values[0]) for name, values in self.draws(np.array([run])).items()}
        return {name: values[indices[name][0]] for name, values in self.axes.items()} | drawn

    def values(self, run: int) -> dict[str, Any]:
        """What to `--set` to make this run."""
        changes = self._changes(run)
        return changes | {
            SEED: int(to_number(changes[SEED]) if SEED in changes else self._seed) + run // self.combinations
        }

    @cached_property
    def _shown_axes(self) -> dict[str, list[Any]]:
        def shown(name: str, value: Any) -> Any:
            is_a_name = name in self.files or value == "pi"  # a usual name for a PI block
            try:
                return value if is_a_name or isinstance(value, int) else float(to_number(value))
            except ValueError:
                return plain(value)

        return {name: [shown(name, value) for value in values] for name, values in self.axes.items()}

    def shown_values(self, runs: np.ndarray) -> dict[str, Any]:
        """A list or an array for each name, for a table. Numbers have no units there."""
        indices = self.indices(runs)
        of_axes = {name: [values[i] for i in indices[name].tolist()] for name, values in self._shown_axes.items()}
        return of_axes | self.draws(runs) | {SEED: self.seeds(runs)}

    @cached_property
    def units(self) -> dict[str, str]:
        """Of each swept name: as its values were written, or else as the diagram has that param or parameter."""
        written = {**self.grid, **{name: list(vars(x).values()) for name, x in self._ranges.items()}}
        return {name: _unit_among(written.get(name, ())) or self._declared_unit(name) for name in self._places}

    def _declared_unit(self, name: str) -> str:
        path, *keys = name.split(".")
        if not keys:
            return _unit_among([self.base.document["params"].get(name)])
        owner: Any = self.base.blocks[path].block if path in self.base.blocks else getattr(self.base, path, None)
        for key in keys[:-1]:
            owner = getattr(owner, key, None)
        measure = isinstance(owner, Parameters) and keys[-1] in type(owner).model_fields and owner.measure(keys[-1])
        if measure and measure.like_input and path in self.base.blocks:
            return self.base.input_unit(path)
        return measure and measure.unit or ""

    def swept_values(self, run: int) -> dict[str, Any]:
        """For a person to read: a bare number gains its unit."""
        values = {name: x for name, x in self.values(run).items() if name in self._places}
        return {name: self.with_unit(name, value) for name, value in values.items()}

    def with_unit(self, name: str, value: Any) -> Any:
        is_bare = isinstance(value, int | float) and not isinstance(value, bool)
        return Quantity(value, self.units[name]) if is_bare and self.units[name] else value

    def diagram(self, run: int) -> FlatDiagram:
        *changes, (_, seed) = (
            (name, value) for name, value in sorted(self.values(run).items(), key=lambda x: x[0] == SEED)
        )
        if changes != self._latest[0]:
            self._latest = changes, self.loader.load(self.overrides | dict(changes))
        return self._latest[1].with_seed(seed)

    def contrasts(self) -> list[FlatDiagram]:
        """A few runs, all on one file, in which each swept number takes more than one value."""
        found = [self.base]
        for run in {math.prod(map(len, self.grid.values())) - 1, self.combinations} if self.grid or self.random else ():
            try:
                found.append(self.base.varied({k: v for k, v in self._changes(run).items() if k not in self.files}))
            except InputError:
                continue
        return found

    def runs_at(self, places: np.ndarray) -> np.ndarray:
        """In the order of work, which has all the runs of one combination together, so that a file is read once."""
        combinations, repeats = divmod(places, self.count // self.combinations)
        return combinations + repeats * self.combinations
