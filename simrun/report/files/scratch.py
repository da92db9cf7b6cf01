"""The hidden folder in which results are written before they take their place. Its writer holds a lock on it."""

import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from simrun.report.files.locks import FolderBusy, locked

PREFIX = ".writing-"
_NAME = re.compile(re.escape(PREFIX) + "[0-9a-z_]{8}")
_TRIES = 3


def _new_locked(parent: Path, stack: ExitStack) -> Path:
    # Not mkdtemp, whose private permissions would stay with the files on Windows.
    (folder := parent / f"{PREFIX}{secrets.token_hex(4)}").mkdir(parents=True)
    stack.enter_context(locked(folder))
    return folder


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """The caller removes it, or gives it another name."""
    with ExitStack() as stack:
        for _ in range(_TRIES):
            with suppress(FileNotFoundError):  # another run took it for abandoned, just before it was locked
                folder = _new_locked(parent, stack)
                break
        else:
            folder = _new_locked(parent, stack)
        yield folder


def remove_abandoned(parent: Path) -> None:
    """Those of runs that were killed while they wrote."""
    for folder in parent.glob(f"{PREFIX}*"):
        if _NAME.fullmatch(folder.name) and not folder.is_symlink():
            with suppress(FolderBusy, OSError):
                with locked(folder, patience=0):
                    shutil.rmtree(folder, ignore_errors=True)
                folder.rmdir()  # Windows keeps it for as long as the lock's file is open
