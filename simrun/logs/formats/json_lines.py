"""A line of JSON that holds objects or lists, as flat names and values."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from simrun.logs.notation.headers import names_another_part

_NESTED = re.compile(r'"\s*:\s*[\[{]')
_NUMBERS_AS_TEXT = json.JSONDecoder(parse_float=str, parse_int=str)


def _leaves(owner: str, name: str, value: Any) -> Iterator[tuple[str, str, str]]:
    if isinstance(value, list):  # `cells` gives `cell 1`, `cell 2` and so on
        for number, item in enumerate(value, start=1):
            yield from _leaves(owner, f"{name.removesuffix('s')} {number}", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(f"{owner} {name}".strip(), key, item)
    elif isinstance(value, str):
        yield owner, name, value


def nested_pairs(line: str) -> list[tuple[str, str]]:
    """Empty for any other line.

    A name starts with those of the objects around it where that matters: if it comes twice, or is a charger's, say.
    """
    if "{" not in line or not _NESTED.search(line):
        return []
    try:
        leaves = list(_leaves("", "", _NUMBERS_AS_TEXT.raw_decode(line, line.index("{"))[0]))
    except (ValueError, RecursionError):
        return []
    counts = Counter(name for owner, name, _ in leaves if not names_another_part(owner))
    return [
        (f"{owner} {name}".strip() if counts[name] > 1 or names_another_part(owner) else name, value)
        for owner, name, value in leaves
    ]
