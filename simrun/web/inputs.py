"""The diagram's file and those that it uses: reading them, and noticing that one has changed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simrun.blocks.core.registry import Registry
from simrun.common.files import LIBRARY, on_file_wanted, version_of
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader


class Inputs:
    """One thread loads, while another may ask for `versions` and `has_changed`."""

    def __init__(self, source: str, path: Path, plugins: Sequence[str]) -> None:
        self.source, self.path, self.plugins = source, path, plugins
        self._read: dict[Path, tuple[int, ...]] = {}  # each file's version from just before it was read
        self._loader: Loader | None = None
        self._is_current = False
        self.revision = 0  # it counts the changes to what the files mean, and so not those to comments

    @property
    def advice(self) -> str:
        if self.path.is_relative_to(LIBRARY):
            return f'This is a library diagram. Run "simrun new {self.path.stem}" for a copy that you can edit.'
        return f"Save {self.path} to run it again. The page never writes to it."

    def versions(self) -> dict[Path, tuple[int, ...]]:
        return {path: version_of(path) for path in list(self._read)}

    def _changed(self) -> set[Path]:
        return {path for path, version in self._read.copy().items() if version_of(path) != version}

    def has_changed(self) -> bool:
        return bool(self._changed())

    def _note(self, path: Path) -> None:
        self._read.setdefault(path, version_of(path))

    def loader(self) -> Loader:
        """For the files as they are now."""
        on_file_wanted.set(self._note)
        if changed := self._changed():
            self._is_current = False
            if changed != {self.path}:
                self._loader, self._read = None, {}
            self._read.pop(self.path, None)
        for path in (self.path, *map(Path, self.plugins)):
            self._note(path)
        if not (self._loader and self._is_current):
            old = self._loader
            new = old.reread() if old else Loader(self.path, Registry(self.plugins))
            self.revision += not old or repr(old.document.sections) != repr(new.document.sections)
            self._loader, self._is_current = new, True
        return self._loader

    def load(self, loader: Loader, overrides: Mapping[str, Any]) -> FlatDiagram:
        on_file_wanted.set(self._note)  # each thread has its own
        return loader.load(overrides)

    def uses(self, file: str) -> bool:
        return Path(file) in self._read
