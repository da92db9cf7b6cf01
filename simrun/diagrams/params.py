"""Replacing `$names`, and applying `--set`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from simrun.blocks.core.registry import stored_parameters
from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.common.formulas import PARAM, Formula, to_number
from simrun.common.yaml_files import Located, parse_yaml, text_in, with_values

# Fields that are only ever shown to a person, where a $ is just a character.
_PROSE = ("description", "title", "label")
_MOST_VALUES = 10 * limits.YAML_VALUES


class Budget:
    """Counts the values that substitution produces, over a whole diagram."""

    def __init__(self) -> None:
        self.spent = 0

    def spend(self, values: int, place: Place | None) -> None:
        self.spent += values
        if self.exhausted:
            message = f"over the limit of {_MOST_VALUES:,} values once $params and subsystems are expanded"
            raise InputError(Problem(f"{message}; use fewer, or put a large cell in its own file", place))

    @property
    def exhausted(self) -> bool:
        return self.spent > _MOST_VALUES


class Params:
    """A diagram's params. One may be written in terms of others."""

    def __init__(self, written: Located, budget: Budget) -> None:
        self._written, self._budget = written, budget
        self._values: dict[str, tuple[Any, int]] = {}
        self._open: list[str] = []

    def value(self, name: str, place: Place | None) -> Any:
        if name not in self._written:
            raise InputError(Problem(f"unknown param '${name}'{did_you_mean(name, self._written)}", place))
        here = self._written.places.get(name, place)
        if name not in self._values:
            if self._written[name] is None:
                raise InputError(Problem(f"the param '{name}' has no value; give one, as in --set {name}=VALUE", here))
            if name in self._open or len(self._open) > limits.YAML_DEPTH:
                message = f"the param '{name}' depends on itself, or on a chain past the limit of {limits.YAML_DEPTH}"
                raise InputError(Problem(message, here))
            self._open.append(name)
            before = self._budget.spent
            try:
                value = self.substitute(self._written[name], here, 5 * len(self._open))
            finally:
                self._open.pop()
            if isinstance(value, Formula):
                with suppress(ValueError):  # a formula that is not plain arithmetic may still suit `expression`
                    value = to_number(value)
            self._values[name] = value, self._budget.spent - before
        else:
            self._budget.spend(self._values[name][1], place)
        return self._values[name][0]

    def substitute(self, value: Any, place: Place | None, depth: int = 0) -> Any:
        self._budget.spend(1, place)
        if depth > 6 * limits.YAML_DEPTH:
            raise InputError(Problem("nesting through $params is over the limit; flatten it", place))
        if isinstance(value, dict):
            places = getattr(value, "places", {})
            return with_values(
                value,
                (
                    (key, item if key in _PROSE else self.substitute(item, places.get(key, place), depth + 1))
                    for key, item in value.items()
                ),
            )
        if isinstance(value, list):
            return [self.substitute(item, place, depth + 1) for item in value]
        if not isinstance(value, str) or isinstance(value, Formula) or "$" not in value:
            return value
        if whole := PARAM.fullmatch(value.strip()):
            return self.value(whole[1], place)
        formula = Formula(value)
        vars(formula).update(getattr(value, "__dict__", {}))
        formula.params = {name: self.value(name, place) for name in PARAM.findall(value) if name in self._written}
        formula.known = tuple(self._written)
        return formula


def parse_assignments(assignments: Sequence[str]) -> dict[str, Any]:
    """`NAME=VALUE` texts. A value is YAML if it reads as such, and a path in it is relative to the working folder."""
    values = {}
    for assignment in assignments:
        name, equals, text = assignment.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {assignment}: write NAME=VALUE, such as --set solver.stop=600")
        value = text_in(Path(), text)
        if text.lstrip()[:1] in ("[", "{", '"', "'"):
            value = parse_yaml(text, f"--set {name}", Path())
        elif not any(mark in text for mark in " #:"):
            with suppress(InputError):
                parsed = parse_yaml(text, f"--set {name}", Path())
                value = value if isinstance(parsed, list) else parsed
        values[name.strip()] = value
    return values


def _opened(value: Any, key: str) -> Located:
    """A param may have any name, so its text is tried as each kind of stored mapping."""
    kinds = stored_parameters()
    *others, last = [kinds[key]] if key in kinds else kinds.values()
    for stored in others:
        with suppress(InputError):
            return stored.mapping(value)
    return last.mapping(value)


def assigned(container: Any, keys: Sequence[str], value: Any, place: Place, key_above: str = "") -> Any:
    """A copy of `container` with `value` at `keys`. A file's name is opened, so that its fields can be set."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(container, str) or (key_above in stored_parameters() and isinstance(container, dict)):
        try:
            container = _opened(container, key_above)
        except InputError as error:
            raise InputError(Problem(f"'{key_above}' has no part '{key}': {error}", place)) from error
    if isinstance(container, list):
        if not key.isdecimal() or int(key) >= len(container):
            raise InputError(Problem(f"'{key_above}' is a list with entries 0 to {len(container) - 1}", place))
        return [assigned(item, rest, value, place, key) if i == int(key) else item for i, item in enumerate(container)]
    if not isinstance(container, Mapping | None) or (container is None and key.isdecimal()):
        raise InputError(Problem(f"'{key_above}' has no part '{key}' in the diagram; set the whole of it", place))
    copy = with_values(container, container or {})
    copy[key] = assigned(copy.get(key), rest, value, place, key)
    if not rest or key not in copy.places:
        copy.places[key] = place
    return copy
