"""A cell by library name, by path, or as a mapping."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from simrun.battery.cell import Cell
from simrun.common.errors import InputError, Place, Problem, shown
from simrun.common.files import find_file, library_names, version_of
from simrun.common.parameters import Stored, validated
from simrun.common.yaml_files import Located, folder_of, read_yaml, with_values

_MOST_BASES = 16


def find_cell(name: str | Path) -> Path:
    return find_file(str(name), folder_of(name), "cells", "cell")


def cell_mapping(cell: Any, depth: int = 0) -> Located:
    """What a cell's name or mapping says, with the keys of its `base` filled in."""
    if isinstance(cell, str | Path):
        path = find_cell(cell)
        cell = read_yaml(path)
        if not isinstance(cell, dict):
            raise InputError(Problem("a cell file is a mapping with capacity, ocv and r0", Place(str(path), 1)))
    if not isinstance(cell, dict):
        raise InputError(f"expected a library name, a path or a mapping, not {shown(cell)}")
    if "base" not in cell:
        return with_values(cell, cell)
    if depth > _MOST_BASES:
        raise InputError(f"the cell's base includes itself, or nests past the limit of {_MOST_BASES}")
    base = cell_mapping(cell["base"], depth + 1)
    own = {key: value for key, value in cell.items() if key != "base"}
    return Located(base | own, base.places | getattr(cell, "places", {}))


def cell_files(cell: Any) -> list[Path]:
    """The files that a valid cell is read from."""
    if isinstance(cell, dict):
        return cell_files(cell.get("base"))
    if not isinstance(cell, str | Path):
        return []
    path = find_cell(cell)
    return [path, *cell_files(_cell_file(path, version_of(path))[1])]


@lru_cache(maxsize=64)
def _cell_file(path: Path, version: tuple[object, ...]) -> tuple[Cell, Any]:
    return validated(Cell, cell_mapping(path), Place(str(path), 1)), read_yaml(path).get("base")


def load_cell(cell: Any) -> Cell:
    if isinstance(cell, str | Path):
        path = find_cell(cell)
        loaded, base = _cell_file(path, version_of(path))
        if base is None:  # a base may have changed without this file changing
            return loaded
    return cell if isinstance(cell, Cell) else validated(Cell, cell_mapping(cell), None)


def _read(value: Any, as_cell: Any) -> Cell:
    return as_cell(cell_mapping(value)) if isinstance(value, dict) else load_cell(value)


def _json_schema(schema: Any, handler: Any) -> dict[str, Any]:
    by_name = {"type": "string", "examples": library_names("cells")}
    return {"anyOf": [by_name, handler(schema), {"type": "object", "required": ["base"]}]}


AnyCell = Annotated[
    Cell,
    Stored(cell_mapping, cell_files),
    GetPydanticSchema(
        lambda cls, handler: core_schema.no_info_wrap_validator_function(_read, handler(cls)), _json_schema
    ),
]
