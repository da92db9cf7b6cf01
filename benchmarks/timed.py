"""Runs the command line of whichever simrun is on the path, and writes to timed.json where its time went."""

import atexit
import json
import os
import resource
import time
from collections import Counter
from pathlib import Path

import simrun.cli

SECONDS = Counter(kernel=0.0, noise=0.0)


def counted(name, function):
    def timed(*arguments):
        started = time.perf_counter()
        result = function(*arguments)
        SECONDS[name] += time.perf_counter() - started
        return result

    return timed


def count_kernel_and_noise():
    from simrun.engine.memory import StreamBuffer
    from simrun.engine.native.engine import NativeEngine

    bind = NativeEngine.bind
    NativeEngine.bind = lambda *arguments: counted("kernel", bind(*arguments))
    StreamBuffer._make = counted("noise", StreamBuffer._make)


def write():
    summaries = sorted(Path("out").glob("*/summary.json"), key=os.path.getmtime)
    own = json.loads(summaries[-1].read_text())["seconds"] if summaries else {}
    memory = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)) / 1000
    found = {**SECONDS, **(own if isinstance(own, dict) else {"sweep": own}), "memory": memory}
    Path("timed.json").write_text(json.dumps(found))


if __name__ == "__main__":
    if simrun.__version__ != "0.2.0":  # the release keeps its engine elsewhere
        count_kernel_and_noise()
    atexit.register(write)
    simrun.cli.main()
