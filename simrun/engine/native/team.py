"""The helper threads of one run, and finding out whether they pay."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from simrun.engine.memory import aligned
from simrun.engine.native.llvm_threads import CLOSED, IDLE, MAILBOX_WORDS

_CHUNKS_BETWEEN_TRIALS = 32


class Team:
    """On a busy machine, threads that wait for each other are slower than one. So both ways are timed now and then."""

    def __init__(self, threads: int) -> None:
        self.mailboxes = aligned((threads, MAILBOX_WORDS)).view(np.int64)
        self._chunks, self._seconds = 0, {True: 0.0, False: 0.0}  # for a step, with helpers and without

    def run(self, kernel: Callable[[], None], helper: Callable[[int], None], steps: int) -> None:
        self._chunks += 1
        is_helped = (self._seconds[True] <= self._seconds[False]) != (self._chunks % _CHUNKS_BETWEEN_TRIALS == 0)
        started, helping = time.perf_counter(), []
        self.mailboxes[:, 0] = IDLE
        try:
            with suppress(RuntimeError):  # the system allows no more threads, and the kernel does their parts
                for part in range(1, len(self.mailboxes)) if is_helped else ():
                    (thread := threading.Thread(target=helper, args=(part,), daemon=True)).start()
                    helping.append(thread)
            kernel()
        finally:
            self.mailboxes[:, 0] = CLOSED
            for thread in helping:
                thread.join()
        self._seconds[is_helped] = (time.perf_counter() - started) / steps
