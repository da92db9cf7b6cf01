"""Timing and printing. The two sides of a ratio come from the same run."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REFERENCE = Path(__file__).with_name("reference.yaml")
SIMRUN = [sys.executable, "-m", "simrun"]


def in_turns(*works, rounds=5):
    """Each one's best time. They take turns, so that a slow spell of the machine does not fall on one alone."""
    times = [[] for _ in works]
    for _ in range(rounds):
        for work, taken in zip(works, times):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return list(map(min, times))


def seconds(work, repeats=3):
    return in_turns(work, rounds=repeats)[0]


def ratio(work, other, rounds=5):
    first, second = in_turns(work, other, rounds=rounds)
    return first / second


def process(*command):
    """What a command prints, when run in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True, check=True).stdout


def figure(name, value, unit=""):
    print(
        f"  {name:<66}{value:>12,.{0 if value >= 1000 else 1 if value >= 10 else 2 if value >= 1 else 3}f} {unit}",
        flush=True,
    )


def data_folder():
    if "SIMRUN_DATA" not in os.environ:
        sys.exit("set SIMRUN_DATA to the folder of measured data; docs/accuracy.md says where to get it")
    return Path(os.environ["SIMRUN_DATA"]).absolute()
