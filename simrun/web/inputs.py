"""The diagram's file and those that it uses: reading them, and noticing that one has changed."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from simrun.blocks.core.registry import Registry
from simrun.common.files import LIBRARY, on_file_wanted, version_of
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader
from simrun.web.sources import Source, moved_line, source_of, text_of


class Inputs:
    """One thread loads, while another may ask what has changed."""

    def __init__(self, source: str, path: Path, plugins: Sequence[str]) -> None:
        self.source, self.path, self.plugins = source, path, plugins
        self._read: dict[Path, Source] = {}  # each file just before it was read
        self._harmless: dict[Path, tuple[int, ...]] = {}  # later versions that mean the same
        self._loader: Loader | None = None
        self._is_current = False

    @property
    def advice(self) -> str:
        if self.path.is_relative_to(LIBRARY):
            return f'This is a library diagram. Run "simrun new {self.path.stem}" for a copy that you can edit.'
        return f"Save {self.path} to run it again. The page never writes to it."

    @property
    def meaning(self) -> int:
        """It differs once the files that were read mean something else."""
        return hash(frozenset((path, source.meaning) for path, source in self._read.items()))

    def versions(self) -> dict[Path, tuple[int, ...]]:
        return {path: version_of(path) for path in list(self._read)}

    def _changed(self) -> dict[Path, Source]:
        return {path: source for path, source in self._read.copy().items() if version_of(path) != source.version}

    def has_changed(self) -> bool:
        return any(version_of(path) != self._harmless.get(path) for path in self._changed())

    def pass_over_comments(self) -> bool:
        """Whether only comments have changed. If so, they no longer count for `has_changed`."""
        changed = self._changed()
        now = {path: source_of(path) for path in changed}
        if is_harmless := all(now[path].meaning == source.meaning for path, source in changed.items()):
            self._harmless = {path: source.version for path, source in now.items()}
        return is_harmless

    def _note(self, path: Path) -> None:
        if path not in self._read:
            self._read[path] = source_of(path)

    def loader(self) -> Loader:
        """For the files as they are now."""
        on_file_wanted.set(self._note)
        if changed := self._changed():
            self._is_current = False
            if changed.keys() != {self.path}:
                self._loader, self._read = None, {}
            self._read.pop(self.path, None)
        for path in (self.path, *map(Path, self.plugins)):
            self._note(path)
        if not (self._loader and self._is_current):
            self._loader = self._loader.reread() if self._loader else Loader(self.path, Registry(self.plugins))
            self._is_current = True
        return self._loader

    def load(self, loader: Loader, overrides: Mapping[str, Any]) -> FlatDiagram:
        on_file_wanted.set(self._note)  # each thread has its own
        return loader.load(overrides)

    def line_now(self, file: str, line: int) -> tuple[int, str] | None:
        """The number and the text of a line that was read, in the file as it is now. Only our own files are opened."""
        with suppress(KeyError, OSError, IndexError):
            before, now = self._read[Path(file)].lines, text_of(Path(file)).splitlines()
            line = line if before == now else moved_line(before, now, line)
            return line, now[line - 1]
        return None
