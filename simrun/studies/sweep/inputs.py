"""The files that the runs of a sweep read, and noticing that one changes while it runs."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from simrun.common.errors import InputError
from simrun.common.yaml_files import folder_of, read_yaml
from simrun.diagrams.diagram import FlatDiagram
from simrun.studies.runs.batches import Batch
from simrun.studies.sweep.plans import Plan


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)


def _file_named(text: str) -> Path | None:
    path = folder_of(text) / os.path.expanduser(text)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    return path if os.path.isfile(path) else None  # noqa: PTH113 (Path.is_file raises on an overlong name)


def texts_within(value: Any) -> list[str]:
    """The texts in a swept value, and in the YAML files that it leads to.

    Loading each run would find its files too, but would read a whole fleet twice, and miss a file that is broken.
    """
    texts, opened = list(_texts(value)), set()
    for text in texts:
        path = _file_named(text) if text.lower().endswith((".yaml", ".yml")) else None
        if path and path.resolve() not in opened:
            opened.add(path.resolve())
            with suppress(InputError):
                texts += _texts(read_yaml(path, []))
    return texts


def _files_within(value: Any) -> list[Path]:
    return list(filter(None, map(_file_named, texts_within(value))))


def files_of(plan: Plan) -> list[Path]:
    return list(dict.fromkeys([*plan.base.files_read(), *_files_within(plan.axes)]))


def _stamps(files: Iterable[Path]) -> dict[Path, tuple[int, int] | None]:
    stamps: dict[Path, tuple[int, int] | None] = dict.fromkeys(files)
    for file in stamps:
        with suppress(OSError):
            status = file.stat()
            stamps[file] = status.st_size, status.st_mtime_ns
    return stamps


class FileWatch:
    """Runs read their files as their turn comes, so an edit half way would give rows of two models."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        # The documents of the first run stay in memory, so they may be edited.
        self._in_memory = set(replace(plan.base, blocks={}).files_read())
        self._shared = _stamps({*plan.base.files_read(), *_files_within(plan.grid)} - self._in_memory)
        self._fleet = {name: _stamps(_files_within(name)) for names in plan.files.values() for name in names}

    def _read_anew(self, diagram: FlatDiagram) -> list[Path]:
        known = {id(placed.block) for placed in self._plan.base.blocks.values()}
        rebuilt = {path: placed for path, placed in diagram.blocks.items() if id(placed.block) not in known}
        return replace(diagram, blocks=rebuilt).files_read()

    def check(self, batch: Batch) -> None:
        """Raises if the batch, which has just been loaded, may have read a file that has changed."""
        expected = dict(self._shared)
        for run in batch.runs.tolist() if self._fleet else ():
            values = self._plan.values(run)
            for name in self._plan.files:
                expected |= self._fleet[values[name]]
        changed = {file for file, stamp in _stamps(expected).items() if stamp != expected[file]} - self._in_memory
        if changed and not batch.unloadable:
            changed &= {file for diagram in batch.all_diagrams() for file in self._read_anew(diagram)}
        if changed:
            raise InputError(
                f"{min(changed)} changed while the sweep ran; "
                "put it back and go on with --resume, or start again with --force"
            )
