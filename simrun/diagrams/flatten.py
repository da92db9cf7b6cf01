"""Opening subsystems and applying params: from documents to one flat list of blocks as they were written."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean, shown
from simrun.common.yaml_files import Located, folder_of, place_of, with_values
from simrun.diagrams.document import Document, read_document
from simrun.diagrams.params import Budget, Params, assigned

STUDIES = ("sweep", "tune")
SUBSYSTEM = "subsystem"
SUBSYSTEM_KEYS = ("type", "description", "diagram", "params", "inputs")
ENABLE = "enable"
_NAME = re.compile(
    r"[^\s./\\:*?\"<>|$\x00-\x1f\x7f]([^./\\:*?\"<>|$\x00-\x1f\x7f]{0,78}[^\s./\\:*?\"<>|$\x00-\x1f\x7f])?"
)


@dataclass(eq=False)
class Namespace:
    """The names that a signal can use inside one diagram or one instance of a subsystem."""

    prefix: str
    document: Document
    instance: "Written | None" = None
    members: dict[str, "Written"] = field(default_factory=dict)


@dataclass(eq=False)
class Written:
    """A block as it was written, with its params replaced. `raw` is None if that failed."""

    path: str
    raw: Located | None
    place: Place
    scope: Namespace
    inside: Namespace | None = None

    def get(self, key: str) -> Any:
        return self.raw.get(key) if self.raw else None

    def place_of(self, *keys: str | int) -> Place:
        return place_of(self.raw, keys) or self.place


def keys_within(block: Any, keys: list[str]) -> list[str]:
    """A subsystem's params are set like any other block's parameters."""
    is_param = isinstance(block, dict) and block.get("type") == SUBSYSTEM and keys[0] not in SUBSYSTEM_KEYS
    return ["params", *keys] if is_param and not (keys[0] == ENABLE and ENABLE in block) else keys


class Flattener:
    def __init__(self, overrides: Mapping[str, Any], documents: dict[tuple[Path, str], Document]) -> None:
        self.problems: list[Problem] = []
        self.blocks: list[Written] = []
        self.subsystems: list[Written] = []
        self._documents = documents
        self._overrides = dict(overrides)
        self._unused = set(overrides)
        self._budget = Budget()

    def _params(self, document: Document) -> Params:
        written = with_values(document["params"], document["params"])
        for name, value in self._overrides.items():
            head, *rest = name.split(".")
            if head in written and not (rest and head in ("solver", *STUDIES, *document["blocks"])):
                self._unused.discard(name)
                if rest:
                    written[head] = Params(written, self._budget).value(head, None)
                written = assigned(written, [head, *rest], value, Place(f"--set {name}"))
        return Params(written, self._budget)

    def open(self, document: Document) -> tuple[Namespace, Any]:
        """The outermost scope, and the solver section."""
        params, scope = self._params(document), Namespace("", document)
        solver = self._resolved("solver", document["solver"], params, document.place("solver"), None)
        self._open(scope, params, [document])
        for name in sorted(self._unused):
            head, dot, _ = name.partition(".")
            if head in STUDIES and dot:
                continue
            if head in ("solver", *document["blocks"]) and not dot:
                message = f"name one of its parameters, as in {head}.NAME=VALUE"
            else:
                choices = [*document["params"], "solver", *(block.path for block in self.blocks + self.subsystems)]
                message = f"there is no param or block '{head}'{did_you_mean(head, choices)}"
            self.problems.append(Problem(message, Place(f"--set {name}")))
        return scope, solver

    def study(self, document: Document, name: str) -> Any:
        section = self._resolved(name, document[name], self._params(document), document.place(name), None)
        if self.problems:
            raise InputError(*self.problems)
        return section

    def _resolved(self, path: str, raw: Any, params: Params, place: Place, block: str | None) -> Any:
        try:
            raw = params.substitute(raw, place)
            for name, value in self._overrides.items():
                if name.startswith(f"{path}."):
                    self._unused.discard(name)
                    keys = keys_within(raw, name.split(".")[1:])
                    here = Place(f"--set {name}")
                    raw = assigned(raw, keys, params.substitute(value, here), here)
            return raw
        except InputError as error:
            if self._budget.exhausted:
                raise
            self._unused -= {name for name in self._overrides if name.startswith(f"{path}.")}
            own = (
                Problem(p.message, p.place, block if p.message.startswith("unknown") else None) for p in error.problems
            )
            self.problems += own
            return None

    def _open(self, scope: Namespace, params: Params, stack: list[Document]) -> None:
        for name, raw in scope.document["blocks"].items():
            path, place = scope.prefix + name, scope.document.place("blocks", name)
            if len(self.blocks) + len(self.subsystems) >= limits.BLOCKS:
                message = f"over the limit of {limits.BLOCKS:,} blocks; use a vector (count) for many alike cells"
                raise InputError(Problem(message, place))
            if not _NAME.fullmatch(name):
                message = 'a name has 1 to 80 characters, and none of . / \\ : * ? " < > | $; rename it'
                self.problems.append(Problem(message, place, path[:100]))
            if name in scope.document["inputs"]:
                self.problems.append(Problem("an input of this subsystem has the same name; rename one", place, path))
            resolved = self._resolved(path, raw, params, place, path)
            if not isinstance(resolved, dict) and (resolved is not None or raw is None):
                message = f"a block is a mapping such as {{type: gain, gain: 2, inputs: u}}, not {shown(raw)}"
                self.problems.append(Problem(message, place, path))
                resolved = None
            written = scope.members[name] = Written(path, resolved, place, scope)
            if resolved and resolved.get("type") == SUBSYSTEM:
                self.subsystems.append(written)
                self._open_subsystem(written, resolved, stack)
            else:
                self.blocks.append(written)

    def _open_subsystem(self, instance: Written, raw: Located, stack: list[Document]) -> None:
        def complain(message: str, *keys: str) -> None:
            self.problems.append(Problem(message, instance.place_of(*keys), instance.path))

        for key in raw.keys() - {*SUBSYSTEM_KEYS, ENABLE}:
            complain(f"unknown parameter '{key}'{did_you_mean(key, [*SUBSYSTEM_KEYS, ENABLE])}", key)
        name, given = raw.get("diagram"), raw.get("params") or Located()
        if not isinstance(name, str):
            return complain("a subsystem needs 'diagram': the path of a file, or a library name", "diagram")
        if not isinstance(given, Located):
            return complain(f"params must be a mapping, not {shown(given)}", "params")
        try:
            document = self._document(name)
        except InputError as error:
            self.problems += (Problem(p.message, p.place or instance.place, instance.path) for p in error.problems)
            return None
        if any(outer.path and document.path and outer.path.samefile(document.path) for outer in stack):
            chain = " -> ".join(outer.name for outer in [*stack, document])
            message = f"the subsystem includes itself ({chain}); remove one of the uses"
            raise InputError(*self.problems, Problem(message, instance.place, instance.path))
        if len(stack) > limits.SUBSYSTEM_DEPTH:
            message = f"subsystem nesting is over the limit of {limits.SUBSYSTEM_DEPTH} levels; flatten some"
            raise InputError(Problem(message, instance.place, instance.path))
        defaults = with_values(document["params"], document["params"])
        for key in given.keys() - defaults.keys():
            complain(f"'{document.name}' has no param '{key}'{did_you_mean(key, defaults)}", "params", key)
        instance.inside = Namespace(f"{instance.path}/", document, instance)
        params = Params(Located(defaults | given, defaults.places | given.places), self._budget)
        return self._open(instance.inside, params, [*stack, document])

    def _document(self, name: str) -> Document:
        key = folder_of(name), str(name)
        if key not in self._documents:
            self._documents[key] = read_document(name, self.problems, "subsystems")
        return self._documents[key]
