"""The values that were set on the page or with --set, and what an edit of the file does to them.

An edit is a change of what is written for that very name. A change of a param that it is derived from is none.
"""

from collections.abc import Callable, Mapping
from typing import Any

from simrun.common.errors import InputError, Problem
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.document import Document
from simrun.diagrams.flatten import keys_within
from simrun.web.params import param_values


def _text_at(written: Any, keys: list[str]) -> str:
    """Where the keys lead into a name, such as a cell's, it is that name."""
    for key in keys:
        if isinstance(written, list):
            written = {str(index): item for index, item in enumerate(written)}
        if isinstance(written, dict):
            written = written.get(key)
    return repr(written)


def _param_texts(document: Document) -> dict[str, str]:
    """By the name of each field on the page."""
    params = document["params"]
    names = [*params, *param_values(document)]
    return {name: _text_at(params, [name] if name in params else name.split(".")) for name in names}


def _setting_text(diagram: FlatDiagram, name: str) -> str:
    """Of any other name that --set takes, such as `cell.r0`, `solver.stop` or `inner/gain.gain`."""
    path, *keys = name.split(".")
    subsystem, _, block = path.rpartition("/")
    document, _ = diagram.level(subsystem)
    if keys and (raw := document["blocks"].get(block)):
        return _text_at(raw, keys_within(raw, keys))
    return _text_at(document["params"] if path in document["params"] else document.sections, [path, *keys])


class Overrides:
    """An edit of a param wins over its override. Any other override wins over the file, as it does in a run.

    Only a file that loads can end an override, so that a typing mistake loses none.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)
        self._params: dict[str, str] = {}  # as the file has them now
        self._params_when_set: dict[str, str] = {}
        self._settings_at_start: dict[str, str] = {}
        self._loaded: dict[str, Any] = {}
        self.hiding_an_edit: list[str] = []

    def set(self, name: str, value: Any) -> None:
        self._values[name] = value
        if name in self._params:
            self._params_when_set[name] = self._params[name]

    def remove(self, name: str) -> None:
        for by_name in (self._values, self._params_when_set, self._settings_at_start):
            by_name.pop(name, None)

    def read(self, document: Document) -> None:
        self._params = _param_texts(document)

    def _is_outdated(self, name: str) -> bool:
        return name in self._params_when_set and self._params_when_set[name] != self._params.get(name)

    @property
    def in_force(self) -> dict[str, Any]:
        return {name: value for name, value in self._values.items() if not self._is_outdated(name)}

    @property
    def untried(self) -> list[str]:
        """Those with which no diagram has loaded yet."""
        return [name for name, value in self.in_force.items() if (name, value) not in self._loaded.items()]

    def accept(self, diagram: FlatDiagram, loaded_with: Mapping[str, Any]) -> None:
        """A param that is gone from the file keeps its override, in case that its name was only mistyped."""
        for name in [name for name in self._values if name in self._params and self._is_outdated(name)]:
            self.remove(name)
        self._loaded, self.hiding_an_edit = dict(loaded_with), []
        for name in (name for name in loaded_with if name in self._values):
            if name in self._params:
                self._params_when_set.setdefault(name, self._params[name])
            elif self._settings_at_start.setdefault(name, text := _setting_text(diagram, name)) != text:
                self.hiding_an_edit.append(name)


def causes(
    error: InputError, overrides: Mapping[str, Any], suspects: list[str], load: Callable[[Mapping[str, Any]], object]
) -> dict[Problem, str]:
    """For each problem that goes away when one of the suspects is left out, that one's name."""
    found: dict[Problem, str] = {}
    for suspect in suspects:
        try:
            load({name: value for name, value in overrides.items() if name != suspect})
            left: tuple[Problem, ...] = ()
        except InputError as other:
            left = other.problems
        found |= {problem: suspect for problem in error.problems if problem not in left}
    return found
