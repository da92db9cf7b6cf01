"""YAML that remembers where each value was written, and has none of YAML 1.1's surprises."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml

from simrun.common import limits
from simrun.common.errors import InputError, Place, Problem, shown
from simrun.common.files import decode, read_bytes
from simrun.common.units import NUMBER_PATTERN

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"nesting is over the limit of {limits.YAML_DEPTH} levels; flatten it"
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS_FOR_NUMBERS = {".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf"), ".nan": float("nan")}
# Such as [1 -2], which would be worked out as -1.
_FACTOR = rf"(?:{NUMBER_PATTERN}|\$\w+|pi)"
_ENTRY = rf"[-+]?{_FACTOR}(?:[*/^]-?{_FACTOR})*"
_MATLAB_ROW = re.compile(rf"{_ENTRY}(?:[ ;]+{_ENTRY})+;?")


class Text(str):
    """A string that knows the folder it was written in, so that a path stays relative to its own file."""

    folder: Path


class Located(dict[str, Any]):
    """A mapping that knows where each of its keys was written."""

    def __init__(self, items: Any = (), places: dict[str, Place] | None = None) -> None:
        super().__init__(items)
        self.places = dict(places or {})


def text_in(folder: Path, value: str) -> Text:
    text = Text(value)
    text.folder = folder
    return text


def folder_of(value: object) -> Path:
    return getattr(value, "folder", Path())


def with_values(original: object, items: Any) -> Located:
    """New contents for a mapping, keeping its places."""
    return Located(items, getattr(original, "places", None))


def place_of(document: object, keys: Sequence[str | int], default: Place | None = None) -> Place | None:
    """The place of the deepest of `keys` that the document has."""
    for key in keys:
        if isinstance(document, dict) and key in document:
            default = getattr(document, "places", {}).get(key, default)
            document = document[key]
        elif isinstance(document, list) and isinstance(key, int) and key < len(document):
            document = document[key]
    return default


def read_yaml(path: Path, problems: list[Problem] | None = None) -> Any:
    """With `problems`, mistakes that leave the rest readable are added to it and not raised."""
    data = read_bytes(path, limits.YAML_BYTES, "move long tables into a file for from_file, or split the diagram")
    document = parse_yaml(decode(data)[0], str(path), path.parent, problems)
    if document is None:
        raise InputError(Problem("the file is empty", Place(str(path), 1)))
    return document


def parse_yaml(text: str, file: str, folder: Path, problems: list[Problem] | None = None) -> Any:
    # Editors and web pages put no-break spaces where the eye sees spaces; DOS ends a file with Ctrl-Z.
    text = text.replace("\u00a0", " ").replace("\ufeff", "").rstrip("\x1a\x00")
    try:
        builder = _Builder(yaml.parse(text, Loader=_PARSER), file, folder)
        document = builder.document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        lines = text.splitlines()
        if line < len(lines) and re.match(r" *\t", lines[line]):
            message = "a tab in the indentation; indent with spaces"
        elif line < len(lines) and lines[line].lstrip().startswith("```"):
            message = "a line of ``` marks code in Markdown, and is no part of the YAML; remove it"
        elif "cannot start any token" in str(error.problem) and error.problem_mark and line < len(lines):
            message = f"a value that starts with {shown(lines[line][error.problem_mark.column :][:1])} needs quotes"
        elif "nesting depth" in str(error.problem):
            message = _TOO_DEEP
        else:
            begun = f" ({error.context} on line {error.context_mark.line + 1})" if error.context_mark else ""
            message = f"not valid YAML: {error.problem}{begun}"
        raise InputError(Problem(message, Place(file, line + 1))) from error
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(Problem(f"not a YAML text file: {str(error).splitlines()[0]}", Place(file))) from error
    if problems is not None:
        problems += builder.problems
    elif builder.problems:
        raise InputError(*builder.problems)
    return document


def _row_advice(entry: str) -> str | None:
    """For an entry of a list that is really several, written as in MATLAB."""
    if not _MATLAB_ROW.fullmatch(entry):
        return None
    rows = [f"[{', '.join(row.split())}]" for row in entry.split(";") if row.strip()]
    spelled = rows[0] if len(rows) == 1 else f"[{', '.join(rows)}]"
    example = spelled if len(spelled) <= 80 and (" " in entry.split(";")[0] or len(rows) > 2) else "[[1, 2], [3, 4]]"
    advice = f"put commas between the numbers in {shown(entry)}, and each row in its own brackets, as in {example}"
    return advice + "; for a sum, put a space after the sign" * bool(re.search(" [-+]", entry))


class _Builder:
    """Builds values from parser events, counting as it goes, so that no limit is passed before it is noticed."""

    def __init__(self, events: Iterator[Any], file: str, folder: Path) -> None:
        self.events, self.file, self.folder = events, file, folder
        self.anchors: dict[str, tuple[Any, int, int]] = {}
        self.count = 0
        self.deepest = 0
        self.problems: list[Problem] = []

    def document(self) -> Any:
        document = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), 0)
                if value is not None and document is not None:
                    self.refuse(event, "a second YAML document starts here; keep one in a file")
                document = document if value is None else value
        return document

    def place(self, event: Any) -> Place:
        return Place(self.file, event.start_mark.line + 1)

    def refuse(self, event: Any, message: str) -> NoReturn:
        raise InputError(*self.problems, Problem(message, self.place(event)))

    def grow(self, event: Any, count: int, depth: int) -> None:
        self.count += count
        self.deepest = max(self.deepest, depth)
        if self.count > limits.YAML_VALUES:
            self.refuse(
                event,
                f"over the limit of {limits.YAML_VALUES:,} values once aliases are expanded; "
                "use fewer aliases or blocks, or move long tables into a file for from_file",
            )
        if depth > limits.YAML_DEPTH:
            self.refuse(event, _TOO_DEEP)

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(event, f"the alias *{event.anchor} has no finished anchor &{event.anchor} before it")
            value, count, height = self.anchors[str(event.anchor)]
            self.grow(event, count, depth + height)
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            self.refuse(event, f"YAML tags such as {event.tag} are not allowed; write the plain value")
        before, deepest_before, self.deepest = self.count, self.deepest, 0
        self.grow(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, depth + 1))
                if getattr(item, "style", "'") in (None, "") and (advice := _row_advice(item.value)):
                    self.problems.append(Problem(advice, self.place(item)))
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest_before)
        return value

    def scalar(self, event: Any) -> Any:
        text = event.value
        if event.implicit[0]:
            if _FLOAT.fullmatch(text):
                return int(text) if _INTEGER.fullmatch(text) else float(text)
            for words in (_WORDS, _WORDS_FOR_NUMBERS):
                if text.lower() in words:
                    return words[text.lower()]
        return text_in(self.folder, text)

    def mapping(self, depth: int) -> Located:
        mapping, merged = Located(), []
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse(event, "a key must be plain text")
            self.count += 1
            key, value = event.value, self.value(next(self.events), depth)
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(source, Located) for source in merged):
                    self.refuse(event, "<< merges mappings only")
            elif key in mapping:
                message = f"duplicate key '{key}', first on line {mapping.places[key].line}; rename or remove one"
                self.problems.append(Problem(message, self.place(event)))
            else:
                mapping[key], mapping.places[key] = value, self.place(event)
        for source in merged:
            for key in (key for key in source if key not in mapping):
                mapping[key], mapping.places[key] = source[key], source.places[key]
        return mapping


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# Text that this reader would take for a number, such as 1e3, has to be quoted.
_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(_FLOAT.pattern + "$"), list("-+.0123456789"))


def plain(value: Any) -> Any:
    """`value` in built-in types only."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value)
    return str(value) if isinstance(value, str | Path) else value


def dump_yaml(value: Any, one_line: bool = False) -> str:
    layout: dict[str, Any] = {"default_flow_style": one_line or None, "width": limits.YAML_BYTES if one_line else 120}
    return str(yaml.dump(plain(value), Dumper=_Dumper, sort_keys=False, allow_unicode=True, **layout))


def inline_yaml(value: Any) -> str:
    """As it would stand after `--set NAME=`."""
    return dump_yaml([value], one_line=True).strip()[1:-1]
