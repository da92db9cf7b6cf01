"""Slow work beside the event loop, which Ctrl-C need not wait for."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from simrun.common.errors import SimrunError

Value = TypeVar("Value")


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

    threading.Thread(target=attempt, daemon=True).start()
    return result
