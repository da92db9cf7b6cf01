"""simrun beside its peers, and how it scales: python -m benchmarks.speed"""

import importlib
import os
import sys
from contextlib import contextmanager

import numpy as np

import simrun
from benchmarks.common import REFERENCE, SIMRUN, data_folder, figure, process, seconds, target
from benchmarks.peers import model, with_c, with_filterpy
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import plain, read_yaml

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


def per_step(work, steps, repeats=3):
    """Nanoseconds for each further step, so that no tool is charged for its start-up."""
    work(1)
    return (seconds(lambda: work(steps), repeats) - seconds(lambda: work(1), repeats)) / (steps - 1) * 1e9


def run(steps, cells=1):
    """Ten times the steps gives the same rows."""
    simrun.run(REFERENCE, GAINS | {"solver.stop": steps / 10, "cell.count": cells, "soc.every": steps // 100 + 1})


def sweep(runs, workers=1, steps=1_000_000):
    return seconds(lambda: simrun.sweep(REFERENCE, GAINS | {"solver.stop": steps / 10}, runs=runs, workers=workers))


def one_run():
    print("One run, ns a step")
    check("C", with_c)
    with one_core():
        pairs = [(per_step(run, 2_000_000), per_step(with_c.run, 2_000_000)) for _ in range(3)]
        ours, in_c = np.min(pairs, axis=0)
        figure("simrun", ours)
        figure("C, gcc -O3 -march=native", in_c)
        target("  simrun's time over C's", ours / in_c, most=1.5)
        for module, name in PEERS.items():
            check(
                name,
                peer := importlib.import_module(f"benchmarks.peers.with_{module}"),
                1e-4 if module == "thevenin" else 1e-9,
            )
            figure(name, theirs := per_step(peer.run, 5000))
            (target if module == "pathsim" else figure)(
                "  over simrun's", theirs / ours, *([4000] if module == "pathsim" else "x")
            )
    return ours


def many_runs(single):
    print("Many runs, ns a run and step, on one core")
    with one_core():
        figure("simrun sweep, 256 runs", ours := (alone := sweep(256)) / 256 * 1e3)
        target("  rate over that of one run", single / ours, least=2)
    target("two workers over one", alone / sweep(256, workers=2), least=1.7)
    target("ten times the runs", sweep(2560, steps=100_000) / sweep(256, steps=100_000), most=11)
    with one_core():
        from benchmarks.peers import with_jax

        check("JAX", with_jax)
        sizes = [(2000, 256), (2000, 1024), (1000, 4096)]
        times = [seconds(lambda size=size: with_jax.run_many(*size), 4) / np.prod(size) * 1e9 for size in sizes]
        figure("JAX, at its best batch size", min(times))
        target("  over simrun's", min(times) / ours, least=2)


def many_cells(single):
    print("1,000 cells")
    figure("ns a cell and step", ours := per_step(lambda steps: run(steps, 1000), 20_000) / 1000)
    target("  rate over that of one cell", single / ours, least=1.5)
    command = [*SIMRUN, REFERENCE, "--no-plots", "--set", "solver.stop=1", "--set"]
    one, many = (seconds(lambda n=n: process(*command, f"cell.count={n}"), 5) for n in (1, 1000))
    target("start-up over that of one cell", many / one, most=1.5)
    target("ten times the cells", seconds(lambda: run(20_000, 10_000)) / seconds(lambda: run(20_000, 1000)), most=11)
    target("ten times the steps", seconds(lambda: run(30_000_000)) / seconds(lambda: run(3_000_000)), most=11)


def tables():
    print("A cell with tables on a measured drive, ns a step")
    cell, tuning = (
        plain(read_yaml(LIBRARY / "cells/panasonic-18650pf.yaml")),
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
    ours = min(simrun.run(loaded).summary["seconds"]["run"] for _ in range(20))
    theirs = seconds(lambda: with_filterpy.run(cell, *columns, tuning))
    figure("soc_estimator, 8 states", ours / steps * 1e9)
    figure("FilterPy EKF, 4 states", theirs / steps * 1e9)
    target("  over simrun's", theirs / ours, least=200)


def main():
    single = one_run()
    many_cells(single)
    tables()
    many_runs(single)


if __name__ == "__main__":
    main()
