"""An output folder that holds the files of one run, whole, and never loses a file of the user's."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from simrun.common.errors import InputError
from simrun.common.files import WriteError, cause_of, replace_together, why_not_replaced
from simrun.common.version import __version__
from simrun.report.files.file_names import storable_name
from simrun.report.files.locks import LOCK_FILE, FolderBusy, locked
from simrun.report.files.scratch import remove_abandoned, scratch_folder

SUMMARY, REPORT = "summary.json", "report.html"
RESULT_FORMAT = 1
_ASIDE = "new-results"


class KeptAside(InputError):
    """The results were written, but could not take the place of the last run's."""


class OutputFolder:
    """summary.json lists the files that simrun wrote. Only those are ever replaced or removed."""

    def __init__(self, path: str | Path, overwrite: bool = False) -> None:
        self.path, self._overwrite = Path(path), overwrite
        self._stored_as: dict[str, str] = {}
        self._is_held = False

    def _summary(self) -> dict[str, Any]:
        """That of the last run, or an empty one."""
        try:
            summary = json.loads((self.path / SUMMARY).read_text(encoding="utf-8"))
            files = [name for name in summary["files"] if Path(name).name == name]
            return summary | {"files": [SUMMARY, *files]} if summary["simrun"] else {}
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def _ours(self) -> set[str]:
        return set(self._summary().get("files", ()))

    def holds_finished_results(self) -> bool:
        summary = self._summary()
        return bool(summary) and summary.get("status") != "interrupted"

    def _stored(self, names: list[str]) -> list[str]:
        """What each file is called in this folder."""
        for name in (name for name in names if name not in self._stored_as):
            stored = storable_name(name, self.path)
            while stored != name and stored in (*names, *self._stored_as.values()):
                stored = stored.replace(".", "_.", 1)
            self._stored_as[name] = stored
        return [self._stored_as[name] for name in names]

    def _unwritable(self, error: OSError) -> WriteError:
        advice = "choose another with --out"
        return WriteError(f"cannot write to the output folder {self.path}: {cause_of(error)}; {advice}")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with ExitStack() as stack:
            if not self._is_held:
                stack.enter_context(locked(self.path))
                self._is_held = True
                stack.callback(setattr, self, "_is_held", False)
            yield

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keeps every other run and sweep out of the folder."""
        with ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(self._locked())
            except FolderBusy as error:
                raise InputError(f"{error}; wait for it, or choose another --out") from error
            except OSError as error:
                raise self._unwritable(error) from error
            yield

    def check(self, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        """Raises now what writing these files later would run into."""
        with self.held():
            try:
                remove_abandoned(self.path)
                tempfile.TemporaryFile(dir=self.path).close()
                stored = self._stored(list(names))
            except OSError as error:
                raise self._unwritable(error) from error
            self._check_targets([SUMMARY, *stored], inputs)

    def _check_targets(self, names: list[str], inputs: Iterable[Path] = ()) -> None:
        if len({name.casefold() for name in names}) < len(names):
            twice = next(name for name in names if sum(other.casefold() == name.casefold() for other in names) > 1)
            raise InputError(f"two results would both be written to {twice}; rename one of the blocks")
        read, ours = {path.resolve() for path in inputs}, self._ours()
        for name in sorted({*names, *ours}):
            target = self.path / name
            if target.resolve() in read:
                raise InputError(
                    f"{target} is read by this run and would be replaced; choose another folder with --out"
                )
            if os.path.lexists(target) and (target.is_dir() or (name not in ours and not self._overwrite)):
                raise InputError(
                    f"{target} exists and is not from an earlier run; choose another --out, or pass --force"
                )

    @contextmanager
    def replacing(self, summary: Mapping[str, Any]) -> Iterator[Callable[[str], Path]]:
        """Gives the path at which to write each file. They take the place of the last run's once all are written."""
        with ExitStack() as writing:
            try:
                scratch = writing.enter_context(scratch_folder(self.path))
                try:
                    yield lambda name: scratch / self._stored([name])[0]
                    names = sorted(file.name for file in scratch.iterdir() if file.name != LOCK_FILE)
                    self._write_summary(scratch, summary, names)
                except BaseException:
                    writing.close()
                    shutil.rmtree(scratch, ignore_errors=True)
                    raise
            except OSError as error:
                raise WriteError(f"cannot write the results to {self.path}: {cause_of(error)}") from error
            try:
                self._put_in_place(scratch, [SUMMARY, *names])
            except (OSError, FolderBusy, InputError) as error:
                writing.close()
                reason = why_not_replaced(error) if isinstance(error, OSError) else error
                raise KeptAside(f"{reason}. The new results are in {self._keep_aside(scratch)}") from error
        shutil.rmtree(scratch, ignore_errors=True)

    def _write_summary(self, scratch: Path, summary: Mapping[str, Any], names: list[str]) -> None:
        whole = {"simrun": __version__, "format": RESULT_FORMAT, **summary, "files": names}
        if renamed := {name: stored for name, stored in self._stored_as.items() if stored != name}:
            whole["renamed"] = renamed
        (scratch / SUMMARY).write_bytes(json.dumps(whole, indent=2, allow_nan=False).encode() + b"\n")

    def _put_in_place(self, scratch: Path, names: list[str]) -> None:
        with self._locked():
            self._check_targets(names)
            # The summary goes last and comes first, so a kill at any point leaves files of one run, all listed.
            old = [*sorted({*self._ours(), *names} - {SUMMARY}), SUMMARY]
            replace_together([self.path / name for name in old], {scratch / name: self.path / name for name in names})

    def _keep_aside(self, scratch: Path) -> Path:
        places = (self.path / (_ASIDE if number == 1 else f"{_ASIDE}-{number}") for number in count(1))
        with suppress(OSError):
            return scratch.rename(next(place for place in places if not os.path.lexists(place)))
        return scratch
