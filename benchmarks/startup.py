"""Start-up, compile time and memory: python -m benchmarks.startup"""

import json
import re
import sys
from functools import partial

import simrun
from benchmarks.common import REFERENCE, SIMRUN, figure, in_turns, process


def compile_seconds(*options):
    """Linking, LLVM's own import and compiling, in a new process."""
    command = [*SIMRUN, REFERENCE, "--no-plots", "--json", "--set", "solver.stop=1", *options]
    return min(json.loads(process(*command))["seconds"]["compile"] for _ in range(3))


def peak_memory(changes):
    """In MB, by the child's own high-water mark: the figure from getrusage starts at its parent's."""
    code = f"import simrun; simrun.run({str(REFERENCE)!r}, {changes}, out='o', plots=False)"
    code += "; print(open('/proc/self/status').read())"
    return int(re.search(r"VmHWM:\s*(\d+)", process(sys.executable, "-c", code))[1]) / 1024


def chain(size, gain):
    kinds = [
        {"type": "gain", "gain": gain},
        {"type": "saturation", "lower": -2, "upper": 2},
        {"type": "transfer_function", "num": 1, "den": [0.5, 1]},
        {"type": "pid", "ki": 0.1},
    ]
    blocks = {"b0": {"type": "sine"}} | {f"b{n}": kinds[n % 4] | {"inputs": f"b{n - 1}"} for n in range(1, size - 1)}
    return {"solver": {"step": 0.1, "stop": 0}, "blocks": blocks | {"s": {"type": "scope", "inputs": f"b{size - 2}"}}}


def main():
    figure("compile the reference diagram", compile_seconds(), "s")
    figure("the same with 1,000 cells", compile_seconds("--set", "cell.count=1000"), "s")

    gains = (1 + n / 100 for n in range(99))  # a new constant each time, so that no compiled kernel is reused
    small, large = in_turns(*(lambda size=size: simrun.run(chain(size, next(gains))) for size in (200, 2000)))
    figure("load and compile 200 blocks", small, "s")
    figure("2,000 blocks against 200", large / small, "x")

    quickstart, python = partial(process, *SIMRUN, "quickstart"), partial(process, sys.executable, "-c")
    short, importing = in_turns(partial(quickstart, "--no-plots"), partial(python, "import pathsim"))
    figure("simrun quickstart --no-plots", short, "s")
    figure("against importing PathSim", short / importing, "x")

    whole, empty = in_turns(quickstart, partial(python, "import matplotlib.pyplot as p; p.figure().savefig('e.png')"))
    figure("simrun quickstart, with all pictures and the report", whole, "s")
    figure("against saving one empty figure", whole / empty, "x")

    peaks = [peak_memory({"solver.stop": n * 1e5, "soc.every": n * 1000}) for n in (1, 10)]
    figure("peak memory for a million steps", peaks[0], "MB")
    figure("ten times the steps, for the same rows", peaks[1] / peaks[0], "x")


if __name__ == "__main__":
    main()
