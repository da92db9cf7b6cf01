"""An output folder that holds the files of one run, whole, and never loses a file of the user's."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simrun.common.errors import InputError
from simrun.common.version import __version__

SUMMARY, REPORT = "summary.json", "report.html"
RESULT_FORMAT = 1


class OutputFolder:
    """summary.json lists the files that simrun wrote. Only those are ever replaced or removed."""

    def __init__(self, path: str | Path, overwrite: bool = False) -> None:
        self.path, self._overwrite = Path(path), overwrite

    def _ours(self) -> set[str]:
        try:
            summary = json.loads((self.path / SUMMARY).read_text(encoding="utf-8"))
            return (
                {SUMMARY, *(name for name in summary["files"] if Path(name).name == name)}
                if summary["simrun"]
                else set()
            )
        except (OSError, ValueError, KeyError, TypeError):
            return set()

    def check(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Raises now what writing these files later would run into."""
        names, ours = [SUMMARY, *names], self._ours()
        if len({name.casefold() for name in names}) < len(names):
            twice = next(name for name in names if sum(other.casefold() == name.casefold() for other in names) > 1)
            raise InputError(f"two results would both be written to {twice}; rename one of the blocks")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise InputError(
                f"cannot write to the output folder {self.path}: {error.strerror}; choose another with --out"
            ) from error
        read = {path.resolve() for path in inputs}
        for name in sorted({*names, *ours}):
            target = self.path / name
            if target.resolve() in read:
                raise InputError(
                    f"{target} is read by this run and would be replaced; choose another folder with --out"
                )
            if target.is_dir() or (os.path.lexists(target) and name not in ours and not self._overwrite):
                raise InputError(
                    f"{target} exists and is not from an earlier run; choose another --out, or pass --force"
                )

    @contextmanager
    def replacing(self, summary: Mapping[str, Any]) -> Iterator[Path]:
        """A scratch folder whose files take the place of the last run's, once all of them are written."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=self.path))
            try:
                yield scratch
                names = sorted(file.name for file in scratch.iterdir())
                self.check(names)
                whole = {"simrun": __version__, "format": RESULT_FORMAT, **summary, "files": names}
                (scratch / SUMMARY).write_text(json.dumps(whole, indent=2, allow_nan=False) + "\n", encoding="utf-8")
                # In this order a kill at any point leaves files of one run only, all of them listed.
                for name in self._ours() - {SUMMARY}:
                    (self.path / name).unlink(missing_ok=True)
                for name in (SUMMARY, *names):
                    (scratch / name).replace(self.path / name)
            finally:
                shutil.rmtree(scratch, ignore_errors=True)
        except OSError as error:
            raise InputError(f"cannot write the results to {self.path}: {error.strerror or error}") from error
