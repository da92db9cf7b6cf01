"""The errors a user can meet, and how they name their place."""

import difflib
import importlib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

MOST_PROBLEMS_SHOWN = 25


@dataclass(frozen=True)
class Place:
    file: str
    line: int | None = None

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


@dataclass(frozen=True)
class Problem:
    message: str
    place: Place | None = None
    block: str | None = None

    def __str__(self) -> str:
        parts = [str(self.place) if self.place else "", f"block '{self.block}'" if self.block else "", self.message]
        return ": ".join(part for part in parts if part)


class SimrunError(Exception):
    """Base of the errors that simrun raises on purpose."""


class InputError(SimrunError, ValueError):
    """A diagram, cell, log or option is wrong. `problems` holds every mistake that was found."""

    def __init__(self, *problems: Problem | str) -> None:
        self.problems = tuple(dict.fromkeys(Problem(p) if isinstance(p, str) else p for p in problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS_SHOWN]]
        if len(self.problems) > MOST_PROBLEMS_SHOWN:
            lines.append(f"... and {len(self.problems) - MOST_PROBLEMS_SHOWN} more")
        return "\n".join(lines)


class ParameterError(ValueError):
    """Raised by a block or a cell about one of its own parameters; the loader adds the file and line.

    `within` leads to a part of a parameter that is a mapping or a list.
    """

    def __init__(self, parameter: str, message: str, *within: str | int) -> None:
        super().__init__(parameter, message, *within)
        self.keys, self.message = (parameter, *within), message
        self.parameter = ".".join(map(str, self.keys))

    def __str__(self) -> str:
        return f"{self.parameter}: {self.message}"


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else all of them if they are few."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known}
    if close := difflib.get_close_matches(str(name).lower()[:100], by_lower_case, n=1):
        return f"; did you mean '{by_lower_case[close[0]]}'?"
    return f"; choose from {', '.join(known)}" if 0 < len(known) <= 20 else ""


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the extra '{extra}': in the simrun folder, run pip install '.[{extra}]'"
        ) from error


@contextmanager
def ignoring_warnings(message: str = "") -> Iterator[None]:
    """Takes back only its own filter. With catch_warnings, two threads that overlap could leave one on for good."""
    filters: Any = warnings.filters
    filters.insert(0, ignored := ("ignore", re.compile(message, re.IGNORECASE), Warning, None, 0))
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(ignored)
