"""A diagram as a document again, with its overrides written into it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simrun.common.errors import Place
from simrun.common.files import relative_path
from simrun.common.formulas import PARAM
from simrun.common.yaml_files import folder_of, plain, with_values
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.flatten import STUDIES, keys_within
from simrun.diagrams.params import assigned


def reaches_into_subsystem(name: str) -> bool:
    return "/" in name.split(".")[0]


def _opened(value: Any, keys: list[str], params: Mapping[str, Any]) -> Any:
    """`value`, with any `$param` on the way to `keys` replaced, so that a part of it can be changed."""
    while keys and isinstance(value, str) and (whole := PARAM.fullmatch(value.strip())):
        value = params[whole[1]]
    if keys and isinstance(value, dict) and keys[0] in value:
        return with_values(value, {**value, keys[0]: _opened(value[keys[0]], keys[1:], params)})
    if keys and isinstance(value, list) and keys[0].isdecimal():
        return [_opened(item, keys[1:], params) if str(i) == keys[0] else item for i, item in enumerate(value)]
    return value


def _rebased(value: Any, files: set[Path], folder: Path) -> Any:
    if isinstance(value, dict):
        keep = ("type", "inputs", "description", "title")
        return {key: item if key in keep else _rebased(item, files, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_rebased(item, files, folder) for item in value]
    if isinstance(value, str) and not Path(value).is_absolute() and (path := folder_of(value) / value) in files:
        return relative_path(path, folder)
    return value


def document_of(diagram: FlatDiagram, folder: Path) -> dict[str, Any]:
    """With paths relative to `folder`. Overrides of blocks inside a subsystem's own file cannot be written here."""
    sections: Any = diagram.document.sections
    blocks = diagram.document["blocks"]
    by_section: dict[str, list[tuple[list[str], Any]]] = {name: [] for name in ("params", "solver", *STUDIES, "blocks")}
    for name, value in diagram.overrides.items():
        head, *rest = name.split(".")
        if rest and head in ("solver", *STUDIES) and head not in blocks:
            by_section[head].append((rest, value))
        elif rest and head in blocks:
            by_section["blocks"].append(([head, *keys_within(blocks[head], rest)], value))
        elif not reaches_into_subsystem(name):
            by_section["params"].append(([head, *rest], value))
    for section, changes in by_section.items():
        for keys, value in changes:
            sections = _opened(sections, [section, *keys], sections.get("params") or {})
            sections = assigned(sections, [section, *keys], value, Place(diagram.name))
    return plain(_rebased(sections, set(diagram.files_read()), folder))
