"""The command and the settings behind a result, as a person would type and read them."""

import re
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from yaml import YAMLError

from simrun.common.parameters import Parameters
from simrun.common.yaml_files import inline_yaml
from simrun.diagrams.document import from_python
from simrun.report.text import quantity_text

# What follows `simrun`. A Path is an input file.
Words = Sequence[str | Path]

_FLAGS = {"columns": "--column", "units": "--unit"}


def _typed(value: Any) -> str:
    try:
        return inline_yaml(from_python(value))
    except YAMLError:
        return f"<a {type(value).__name__} from Python>"


def command_line(command: Words, plugins: Iterable[str | Path] = (), overrides: Mapping[str, Any] | None = None) -> str:
    """Quoted for this system's shell: Windows' cmd does not know single quotes."""
    words = ["simrun", *map(str, [*command, *repeated("--plugin", plugins)])]
    words += [word for name, value in (overrides or {}).items() for word in ("--set", f"{name}={_typed(value)}")]
    if sys.platform != "win32":
        return shlex.join(words)

    def quoted(word: str) -> str:
        text = subprocess.list2cmdline([word])
        return text if text.startswith('"') or re.fullmatch(r"[\w.:/\\=+-]+", text) else f'"{text}"'

    return " ".join(map(quoted, words))


def repeated(flag: str, values: Iterable[str | Path]) -> list[str | Path]:
    return [word for value in values for word in (flag, value)]


def value_text(value: Any, unit: str = "") -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_within(item, unit)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_within(item, unit) for item in value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return quantity_text(value, unit)
    return str(value) if isinstance(value, str | Path) else _typed(value)


def _within(value: Any, unit: str) -> str:
    return f"({value_text(value, unit)})" if isinstance(value, Mapping | list | tuple) else value_text(value, unit)


def _stated(options: Iterable[Parameters]) -> Iterator[tuple[str, Any, str]]:
    """The name, value and unit of each option that is not at its default."""
    for own in options:
        for name, field in type(own).model_fields.items():
            if (value := getattr(own, name)) not in (field.default, ()):
                yield name, value, getattr(own.measure(name), "unit", None) or ""


def option_words(*options: Parameters) -> list[str | Path]:
    """Each field's flag is named after it."""
    words: list[str | Path] = []
    for name, value, _ in _stated(options):
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        if isinstance(value, Mapping):
            value = tuple(f"{key}={value_text(item)}" for key, item in value.items())
        values = value if isinstance(value, tuple) else [value]
        words += repeated(flag, (x if isinstance(x, Path) else str(x) for x in values))
    return words


def option_texts(*options: Parameters) -> dict[str, str]:
    return {name.replace("_", " "): value_text(value, unit) for name, value, unit in _stated(options)}
