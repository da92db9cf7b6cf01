"""A lock on a folder, between threads and between processes. The system drops it when its process dies."""

import errno
import importlib
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

LOCK_FILE = ".simrun-lock"
_PATIENCE = 2.0  # s: a run holds the lock only while it renames its files, and a sweep for all its length
_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)
# A POSIX lock belongs to the whole process, so threads are kept apart here.
_holders: dict[tuple[int, str], object] = {}


class FolderBusy(Exception):
    pass


def _lock_file(descriptor: int) -> None:
    """lockf and not flock, whose lock would live on in a forked child."""
    try:
        fcntl = importlib.import_module("fcntl")
    except ImportError:
        with suppress(ImportError):
            msvcrt = importlib.import_module("msvcrt")
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(descriptor: int, path: Path) -> None:
    """POSIX must remove the file while it is still locked. Windows can only once nobody has it open."""
    try:
        path.unlink()
    except OSError:
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        os.close(descriptor)


def _acquire(folder: Path) -> ExitStack | None:
    """What releases the lock, or None if another has it."""
    path, key, token = folder.absolute() / LOCK_FILE, (os.getpid(), os.path.realpath(folder)), object()
    if _holders.setdefault(key, token) is not token:
        return None
    with ExitStack() as held, ExitStack() as opened:
        held.callback(_holders.pop, key)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        opened.callback(os.close, descriptor)
        try:
            _lock_file(descriptor)
            if not os.path.samestat(os.fstat(descriptor), path.stat()):
                return None  # its last holder removed it just now
        except OSError as error:
            if error.errno in (*_TAKEN, errno.ENOENT):
                return None
            # Otherwise this file system has no locks, which is no reason to refuse all work on it.
        opened.pop_all()
        held.callback(_release, descriptor, path)
        return held.pop_all()


@contextmanager
def locked(folder: Path, patience: float | None = None) -> Iterator[None]:
    deadline = time.monotonic() + (_PATIENCE if patience is None else patience)
    while (held := _acquire(folder)) is None:
        if time.monotonic() >= deadline:
            raise FolderBusy(f"another sweep or run is writing to {folder}")
        time.sleep(0.02)
    with held:
        yield
