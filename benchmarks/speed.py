"""simrun beside its peers, and how it scales: python -m benchmarks.speed"""

import importlib
import os
import sys
from contextlib import contextmanager
from functools import partial

import numpy as np

import simrun
from benchmarks.common import REFERENCE, SIMRUN, data_folder, figure, in_turns, process, ratio, seconds
from benchmarks.peers import model, with_c, with_filterpy
from simrun.common.yaml_files import plain, read_yaml
from tests.helpers import ROOT

GAINS = {"pi.kp": model.KP, "pi.ki": model.KI}
PEERS = {"pathsim": "PathSim", "bdsim": "bdsim", "control": "python-control", "thevenin": "thevenin"}


@contextmanager
def one_core():
    """Threads that are started within it stay on that core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    yield
    os.sched_setaffinity(0, cores)


def check(name, peer, tolerance=1e-9):
    """Gives the peer simrun's own noise, and compares the four SOCs after 1,000 steps."""
    diagram = read_yaml(REFERENCE)
    diagram["blocks"]["meters"] = {"type": "scope", "inputs": ["meter", "cell"]}
    result = simrun.run(diagram, GAINS | {"solver.stop": 100})
    ours = [result["soc"][label][-1] for label in ("true", "ekf", "pi", "counter")]
    difference = np.abs(np.array(peer.run(1000, result["meters.meter"] - result["meters.cell"])) - ours).max()
    if not difference < tolerance:
        sys.exit(f"{name} differs from simrun by {difference:.3g}")


def per_step(*jobs):
    """For each (function, steps), the nanoseconds for each further step: no tool is charged for its start-up."""
    times = in_turns(*(partial(work, count) for work, steps in jobs for count in (1, steps)), rounds=7)
    return [(long - short) / (steps - 1) * 1e9 for short, long, (_, steps) in zip(times[::2], times[1::2], jobs)]


def growth(work, size):
    """The time for ten times the size. The small job is done ten times over, or it alone could fit in a quiet spell."""
    return 10 * ratio(partial(work, 10 * size), lambda: [work(size) for _ in range(10)], 3)


def run(steps, cells=1):
    """Ten times the steps gives the same rows."""
    simrun.run(REFERENCE, GAINS | {"solver.stop": steps / 10, "cell.count": cells, "soc.every": steps // 100 + 1})


ONE_RUN = run, 5_000_000


def sweep(steps, runs=256, workers=1):
    simrun.sweep(REFERENCE, GAINS | {"solver.stop": steps / 10}, runs=runs, workers=workers)


def one_run():
    print("One run, ns a step")
    peers = {name: importlib.import_module(f"benchmarks.peers.with_{module}") for module, name in PEERS.items()}
    for name, peer in {"C": with_c, **peers}.items():
        check(name, peer, 1e-4 if name == "thevenin" else 1e-9)
    with one_core():
        ours, in_c, *others = per_step(ONE_RUN, (with_c.run, 5_000_000), *((peer.run, 2000) for peer in peers.values()))
    figure("simrun", ours)
    figure("C, gcc -O3 -march=native", in_c)
    figure("  simrun's time over C's", ours / in_c, "x")
    for name, theirs in zip(peers, others):
        figure(name, theirs)
        figure("  over simrun's", theirs / ours, "x")


def many_runs():
    print("Many runs, ns a run and step, on one core")
    alone = partial(sweep, 1_000_000)
    figure("two workers over one", ratio(alone, partial(alone, workers=2)), "x")
    figure("ten times the runs", growth(partial(sweep, 100_000), 256), "x")
    with one_core():
        from benchmarks.peers import with_jax

        check("JAX", with_jax)
        sizes = [(2000, 256), (2000, 1024), (1000, 4096)]
        single, ours, *theirs = in_turns(
            partial(run, 10**7), alone, *(partial(with_jax.run_many, *size) for size in sizes)
        )
    figure("simrun sweep, 256 runs", ours := ours / 256 * 1e3)
    figure("  rate over that of one run", single * 100 / ours, "x")
    figure("JAX, at its best batch size", best := min(np.divide(theirs, np.prod(sizes, axis=1))) * 1e9)
    figure("  over simrun's", best / ours, "x")


def many_cells():
    print("1,000 cells")
    single, ours = per_step(ONE_RUN, (partial(run, cells=1000), 20_000))
    figure("ns a cell and step", ours / 1000)
    figure("  rate over that of one cell", 1000 * single / ours, "x")
    start = partial(process, *SIMRUN, REFERENCE, "--no-plots", "--set", "solver.stop=1", "--set")
    figure(
        "start-up over that of one cell", ratio(partial(start, "cell.count=1000"), partial(start, "cell.count=1")), "x"
    )
    figure("ten times the cells", growth(partial(run, 20_000), 1000), "x")
    figure("ten times the steps", growth(run, 3_000_000), "x")


def tables():
    print("A cell with tables on a measured drive, ns a step")
    cell, tuning = (  # this stored cell has only the parts that the peer implements
        plain(read_yaml(ROOT / "tests/releases/0.1.0/cells/panasonic-18650pf.yaml")),
        {"q": [1e-7] * 4, "r": 1e-3, "p0": [1e-2] * 4},
    )
    log = {"type": "from_file", "path": data_folder() / "panasonic_18650pf/25degC_LA92.mat"}
    signals = ["log.current", "log.voltage", "log.temperature"]

    def replay(estimator, recorded):
        blocks = {"log": log, "y": {"cell": cell, "soc0": 0.6, "inputs": signals, **estimator}}
        return {"solver": {"step": 1}, "blocks": blocks | {"s": {"type": "scope", "inputs": recorded}}}

    scope = simrun.run(replay({"type": "kalman", **tuning}, [*signals, "y"]))["s"]
    columns, steps = [scope[signal] for signal in signals], len(scope.time)
    if not np.allclose(with_filterpy.run(cell, *columns, tuning), scope["y"], atol=1e-9, rtol=0):
        sys.exit("FilterPy differs from simrun's kalman block")
    # Both sides start from the resampled log, which a loaded diagram keeps after its first run.
    loaded = simrun.load(replay({"type": "soc_estimator"}, ["y"]))
    peer = partial(with_filterpy.run, cell, *columns, tuning)
    rounds = [(simrun.run(loaded).summary["seconds"]["run"], seconds(peer, 1)) for _ in range(15)]
    ours, theirs = np.min(rounds, axis=0)
    figure("soc_estimator, 11 states", ours / steps * 1e9)
    figure("FilterPy EKF, 4 states", theirs / steps * 1e9)
    figure("  over simrun's", theirs / ours, "x")


def main():
    one_run()
    many_cells()
    tables()
    many_runs()


if __name__ == "__main__":
    main()
