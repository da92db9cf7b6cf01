"""What a file that the diagram uses held when it was read, so that a change of its comments can be told from others."""

import ast
import difflib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simrun.common import limits
from simrun.common.errors import InputError
from simrun.common.files import decode, version_of
from simrun.common.yaml_files import parse_yaml


class Source(NamedTuple):
    """`meaning` leaves out the comments and layout of YAML and Python. Of any other file, it is the version."""

    version: tuple[int, ...]
    meaning: str
    lines: list[str]


def text_of(path: Path) -> str:
    with path.open("rb") as file:
        return decode(file.read(limits.YAML_BYTES))[0]


def source_of(path: Path) -> Source:
    version = version_of(path)
    with suppress(OSError, InputError, SyntaxError, ValueError, RecursionError):
        if version and path.suffix.lower() in (".yaml", ".yml", ".py") and path.stat().st_size <= limits.YAML_BYTES:
            text = text_of(path)
            meaning = ast.dump(ast.parse(text)) if path.suffix == ".py" else parse_yaml(text, str(path), path.parent)
            return Source(version, repr(meaning), text.splitlines())
    return Source(version, repr(version), [])


def moved_line(before: list[str], now: list[str], line: int) -> int:
    """The number, from 1, that a line has after others were added or removed."""
    for _, first, end, new_first, new_end in difflib.SequenceMatcher(None, before, now).get_opcodes():
        if first < line <= end:
            return min(new_first + line - first, new_end)
    return line
