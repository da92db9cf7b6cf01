"""A loaded diagram: flat, checked, and immutable."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.registry import Registry
from simrun.common.errors import InputError, ParameterError, Problem
from simrun.common.timing import Timing
from simrun.diagrams.document import Document, Solver
from simrun.diagrams.flatten import Written
from simrun.diagrams.wiring import Port


@dataclass(frozen=True, eq=False)
class Placed:
    """A block in a diagram. Its path is its name, after those of the subsystems around it: `pack/cell`."""

    block: Block
    written: Written
    timing: Timing
    inputs: Mapping[str, Port]
    enables: Mapping[str, Port]  # by the path of each enabled subsystem around it

    @property
    def path(self) -> str:
        return self.written.path

    def input_unit(self, units: Mapping[Port, str]) -> str:
        """The first known unit among its inputs."""
        return next((unit for source in self.inputs.values() if (unit := units.get(source))), "")


def problems_from(error: Exception, written: Written) -> list[Problem]:
    """An error from a block's own code, placed in the diagram."""
    if isinstance(error, InputError):
        return [Problem(str(problem), written.place, written.path) for problem in error.problems]
    place = written.place_of(*error.keys) if isinstance(error, ParameterError) else written.place
    return [Problem(str(error), place, written.path)]


@dataclass(frozen=True, eq=False)
class Subsystem:
    written: Written
    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]
    enable: Port | None


class Reloader(Protocol):
    registry: Registry

    def load(self, overrides: Mapping[str, Any]) -> "FlatDiagram": ...

    def study(self, name: str, overrides: Mapping[str, Any]) -> Any: ...


@dataclass(frozen=True, eq=False)
class FlatDiagram:
    document: Document
    overrides: Mapping[str, Any]
    solver: Solver
    timing: Timing
    last_tick: int
    blocks: Mapping[str, Placed]
    subsystems: Mapping[str, Subsystem]
    routes: Mapping[tuple[str, str], list[tuple[str, str]]]  # as in Wiring
    widths: Mapping[str | Port, int]  # of each block and of each output
    units: Mapping[Port, str]
    warnings: tuple[str, ...]
    loader: Reloader

    def varied(self, overrides: Mapping[str, Any]) -> "FlatDiagram":
        return self.loader.load({**self.overrides, **overrides})

    def with_seed(self, seed: int) -> "FlatDiagram":
        """Like `varied`, at no cost: no block depends on the seed."""
        solver = self.solver.model_copy(update={"seed": seed})
        return replace(self, solver=solver, overrides={**self.overrides, "solver.seed": seed})

    @property
    def name(self) -> str:
        return self.document.name

    @cached_property
    def description(self) -> str:
        return str(self.document["description"]).strip()

    def solver_settings(self) -> dict[str, Any]:
        return self.solver.model_dump(warnings=False) | {"stop": self.timing.time_of(self.last_tick)}

    def times(self, rows: int, every: int) -> np.ndarray:
        return self.timing.time_of(np.arange(rows, dtype=float) * every)

    def input_unit(self, path: str) -> str:
        return self.blocks[path].input_unit(self.units)

    def level(self, subsystem: str) -> tuple[Document, str]:
        """A subsystem's document, and what the paths of its blocks start with. "" is the diagram itself."""
        inside = self.subsystems[subsystem].written.inside if subsystem else None
        return (inside.document, inside.prefix) if inside else (self.document, "")

    def files_read(self) -> list[Path]:
        """The diagram's own files, and the logs and cell files that its blocks name."""
        insides = (subsystem.written.inside for subsystem in self.subsystems.values())
        files = [self.document.path, *(inside.document.path for inside in insides if inside)]
        files += [file for placed in self.blocks.values() for file in placed.block.files_read()]
        for placed in self.blocks.values():
            for name, stored in placed.block.stored_fields().items():
                files += stored.files(placed.written.get(name))
        return list(dict.fromkeys(file for file in files if file))
