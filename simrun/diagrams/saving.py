"""A diagram as a document again, with its overrides written into it."""

import glob
from collections.abc import Callable, Mapping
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


def with_texts(value: Any, change: Callable[[str], str]) -> Any:
    """A copy of a document, with a change to each text that could be the name of a file."""
    if isinstance(value, dict):
        keep = ("type", "inputs", "description", "title")
        return {key: item if key in keep else with_texts(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [with_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def with_overrides(diagram: FlatDiagram) -> dict[str, Any]:
    """Its sections. Overrides of blocks inside a subsystem's own file cannot be written there."""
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
    return sections


def _rebased_pattern(pattern: str, folder: Path) -> str:
    """A path or a pattern of a sweep's `files`."""
    way = relative_path(folder_of(pattern), folder)
    if way == "." or Path(pattern).is_absolute() or PARAM.match(pattern):
        return pattern
    is_pattern = glob.has_magic(pattern) and not (folder_of(pattern) / pattern).exists()
    return f"{glob.escape(way) if is_pattern else way}/{pattern}"


def document_of(diagram: FlatDiagram, folder: Path) -> dict[str, Any]:
    """With its overrides, and with paths relative to `folder`."""
    files = set(diagram.files_read())

    def rebased(text: str) -> str:
        path = folder_of(text) / text
        return relative_path(path, folder) if path in files and not Path(text).is_absolute() else text

    sections = with_overrides(diagram)
    document = with_texts(sections, rebased)
    if isinstance(sweep := sections.get("sweep"), dict) and isinstance(patterns := sweep.get("files"), dict):
        document["sweep"]["files"] = with_texts(patterns, lambda text: _rebased_pattern(text, folder))
    return plain(document)
