"""A cell by library name, by path, or as a mapping."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from simrun.battery.cell.model import Cell
from simrun.common.errors import InputError, Place, Problem, shown
from simrun.common.files import find_file, library_names, version_of
from simrun.common.parameters import Stored, validated
from simrun.common.trees import updated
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
    own = with_values(cell, {key: value for key, value in cell.items() if key != "base"})
    if isinstance(own.get("electrodes"), dict):
        own["electrodes"] = _merged(base.get("electrodes"), own["electrodes"])
        base = with_values(base, {key: value for key, value in base.items() if key not in ("capacity", "ocv")})
    return Located(base | own, base.places | own.places)


def _merged(base: Any, own: Any) -> Any:
    """Within `electrodes` one key can be changed alone, such as `lost`. A table is replaced whole."""
    if not (isinstance(base, dict) and isinstance(own, dict)) or own.keys() & {"values", "voltage"}:
        return own
    merged = base | {key: _merged(base.get(key), value) for key, value in own.items()}
    return Located(merged, getattr(base, "places", {}) | getattr(own, "places", {}))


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
    cell, base = validated(Cell, cell_mapping(path), Place(str(path), 1)), read_yaml(path).get("base")
    return (updated(cell, _scale_in_file=cell.resistance_scale) if base is None else cell), base


def _with_scale_in_file(loaded: Cell, cell: Any) -> Cell:
    """That of the file at the end of its chain of bases."""
    last = next(reversed(cell_files(cell)), None)
    return updated(loaded, _scale_in_file=_cell_file(last, version_of(last))[0]._scale_in_file) if last else loaded


def load_cell(cell: Any) -> Cell:
    if isinstance(cell, str | Path):
        path = find_cell(cell)
        loaded, base = _cell_file(path, version_of(path))
        if base is None:  # a base may have changed without this file changing
            return loaded
    return cell if isinstance(cell, Cell) else _with_scale_in_file(validated(Cell, cell_mapping(cell), None), cell)


def _read(value: Any, as_cell: Any) -> Cell:
    return _with_scale_in_file(as_cell(cell_mapping(value)), value) if isinstance(value, dict) else load_cell(value)


def _json_schema(schema: Any, handler: Any) -> dict[str, Any]:
    by_name = {"type": "string", "examples": library_names("cells")}
    partial = [{"type": "object", "required": [key]} for key in ("base", "electrodes")]
    return {"anyOf": [by_name, handler(schema), *partial]}


AnyCell = Annotated[
    Cell,
    Stored(cell_mapping, cell_files),
    GetPydanticSchema(
        lambda cls, handler: core_schema.no_info_wrap_validator_function(_read, handler(cls)), _json_schema
    ),
]
