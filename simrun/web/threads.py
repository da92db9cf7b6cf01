"""Slow work beside the event loop, which Ctrl-C need not wait for."""

import asyncio
import atexit
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn, TypeVar

from simrun.common.errors import SimrunError

Value = TypeVar("Value")

_THREAD_NAME = "simrun work"
_SECONDS_TO_FINISH = 1.0


def from_thread(loop: asyncio.AbstractEventLoop, call: Callable[[], object]) -> None:
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(call)


def in_thread(work: Callable[[], Value]) -> "asyncio.Future[Value]":
    """A pool's threads would keep the program alive after Ctrl-C, until a long log had been read."""
    loop = asyncio.get_running_loop()
    result: asyncio.Future[Value] = loop.create_future()

    def attempt() -> None:
        try:
            value = work()
        except (Exception, SystemExit) as error:
            cause = error if isinstance(error, Exception) else SimrunError("a plugin called sys.exit")
            from_thread(loop, lambda: None if result.done() else result.set_exception(cause))
        else:
            from_thread(loop, lambda: None if result.done() else result.set_result(value))

    threading.Thread(target=attempt, name=_THREAD_NAME, daemon=True).start()
    return result


def end_process() -> NoReturn:
    """Lets the work finish if it is quick, runs the exit hooks, which remove scratch files, and exits with status 0.

    Python's own exit unwinds the threads that are left, and one that is inside C++ (NumPy, LLVM) aborts the process.
    """
    try:
        signal.signal(signal.SIGINT, lambda *_: None)
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        for thread in threading.enumerate():
            if thread.name == _THREAD_NAME and thread.is_alive():
                thread.join(deadline - time.monotonic())
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a way out of a plugin's hook that hangs
        atexit._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(0)
