"""How to repeat a job in an empty folder of another machine.

The page carries the diagrams and cells. It only names the user's logs and plugins, which may be large or private.
"""

import os
import platform
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count
from pathlib import Path
from pprint import pformat
from typing import Any

import numpy as np
from yaml import YAMLError

from simrun.common.errors import InputError
from simrun.common.files import LIBRARY, checksum, decode, distinct_names
from simrun.common.version import __version__
from simrun.common.yaml_files import dump_yaml, folder_of, read_yaml
from simrun.diagrams.saving import with_texts
from simrun.report.commands import Words, command_line
from simrun.report.html.pages import Attachment, Section
from simrun.report.tables import TextTable


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111 (these neither raise nor ask the disk)


def _is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def _checksum(path: Path) -> str:
    try:
        return checksum(path)
    except OSError as error:
        return f"unknown: {error.strerror}"


class _Folder:
    """The inputs under the names that they have in the new folder. Every simrun has the library's YAML files."""

    def __init__(self, files: Iterable[Path], taken: Collection[str]) -> None:
        own = [x for x in dict.fromkeys(map(_absolute, files)) if not (_is_yaml(x) and x.is_relative_to(LIBRARY))]
        self.carried = [path for path in own if _is_yaml(path) or path.is_relative_to(LIBRARY)]
        self.needed = [path for path in own if path not in self.carried]
        self.names = dict(zip(self.needed, distinct_names(self.needed)))
        for path in self.carried:  # a browser saves no folders, so these differ by a number
            names = chain([path.name], (f"{path.stem}-{number}{path.suffix}" for number in count(2)))
            self.names[path] = next(name for name in names if name not in (*taken, *self.names.values()))

    def name_of(self, text: str | Path) -> str:
        return self.names.get(_absolute(folder_of(text) / os.path.expanduser(text)), str(text))  # noqa: PTH111

    def attachment(self, path: Path) -> Attachment:
        """As it is, with its comments, unless it names a file whose name changes."""
        name = self.names[path]
        try:
            content = path.read_bytes()
        except OSError as error:
            return Attachment(name, f"# It could not be read again: {error.strerror}\n".encode())
        if not _is_yaml(path):
            return Attachment(name, content, is_listed=False)
        try:
            renamed = with_texts(document := read_yaml(path), self.name_of)
        except InputError:  # a sweep goes on past a broken file
            renamed = document = None
        return Attachment(name, (decode(content)[0] if renamed == document else dump_yaml(renamed)).encode())


def _document_attachment(name: str, document: Any, notes: list[str]) -> Attachment:
    try:
        return Attachment(name, dump_yaml(document).encode())
    except YAMLError:
        notes.append(f"{name} holds Python objects, so it has no YAML form. Only its own script can repeat it.")
        return Attachment(f"{name}.txt", pformat(document).encode())


def recipe_section(
    command: Words,
    files: Iterable[Path],
    documents: Mapping[str, Any] | None = None,
    overrides: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
) -> Section:
    """`documents` are diagrams or cells in memory, by the names that `command` uses. `files` are the other inputs."""
    notes, documents = list(notes), documents or {}
    folder = _Folder(files, documents)
    attachments = [_document_attachment(name, with_texts(x, folder.name_of), notes) for name, x in documents.items()]
    attachments += map(folder.attachment, folder.carried)
    steps = ["Save the files below in one folder."] * bool(attachments)
    if folder.needed:
        steps.append(
            f"This page does not hold the files in the table: copy them to {'that' if steps else 'one'} folder."
        )
    steps.append("Run this command there:" if steps else "Run this command:")
    words = [folder.name_of(word) if isinstance(word, Path) else word for word in command]
    needed = [[folder.names[path], _checksum(path)] for path in folder.needed]
    machine = (
        f"Python {platform.python_version()} and NumPy {np.__version__}, on {platform.system()} {platform.machine()}"
    )
    return Section(
        "To repeat it",
        [f"It was made by simrun {__version__}, with {machine}.", *notes, " ".join(steps)],
        [TextTable("", ["file to copy", "SHA-256"], needed, False)],
        command=command_line(words, (), with_texts(dict(overrides or {}), folder.name_of)),
        attachments=attachments,
    )
