"""Whole jobs, beside the last release: python -m benchmarks.jobs [JOB...]

Each version is installed from this repository's history or its files, and runs in a process of its own.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import data_folder, figure
from simrun.common.yaml_files import dump_yaml
from simrun.report.files.data_files import write_columns

ROOT = Path(__file__).parent.parent
RELEASE = "0435896"
CELL = "panasonic-18650pf"
SHORT_RUNS = {
    "solver": {"step": 1, "stop": 60},
    "blocks": {
        "load": {"type": "current_source", "profile": "udds", "peak": 60},
        "cell": {"type": "battery", "cell": "zou2014", "inputs": "load"},
        "meter": {"type": "sensor", "noise": 0.005, "inputs": "cell.voltage"},
        "ekf": {"type": "ekf", "cell": "zou2014", "inputs": ["load", "meter"]},
        "error": {"type": "score", "inputs": ["cell.soc", "ekf.soc"]},
    },
    "sweep": {"random": {"cell.cell.capacity": [17, 20], "meter.offset": {"std": 0.002}}},
}


class Version:
    def __init__(self, folder, source):
        self.folder, self.site = folder, folder / source.name / "site"
        install = ["install", "-q", "--no-deps", "--target", self.site, source]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)

    def __call__(self, *arguments, cores=None):
        """The seconds, the largest process's MB, the seconds in the kernel and in noise, and the run's own seconds."""
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, Path(__file__).with_name("timed.py"), *map(str, arguments), "--force"],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.site), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=cores and (lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])),
        )
        return {"seconds": time.perf_counter() - started, **json.loads((self.folder / "timed.json").read_text())}


def best(*works, rounds=3):
    """They take turns, and each gets its fastest."""
    taken = [[work() for work in works] for _ in range(rounds)]
    return [min(times, key=lambda found: found["seconds"]) for times in zip(*taken)]


def compare(old, new, name, *arguments, rounds=3):
    before, now = best(lambda: old(*arguments), lambda: new(*arguments), rounds=rounds)
    alone = new(*arguments, cores=1)
    print(name)
    figure("the release", before["seconds"], "s")
    figure("now", now["seconds"], "s")
    figure("in the kernel, on one core", 100 * alone["kernel"] / alone["seconds"], "%")
    figure("faster by", before["seconds"] / now["seconds"], "x")
    return before, now


def written(folder, name, diagram):
    (folder / name).write_text(dump_yaml(diagram))
    return name


def sweep(old, new):
    compare(old, new, "sweep robustness, 10,000 runs", "sweep", "robustness", "--runs", 10_000)
    arguments = "sweep", "robustness", "--no-plots", "--workers", 1, "--runs"
    few, many = best(lambda: new(*arguments, 1000), lambda: new(*arguments, 21_000))
    each = {name: (many[name] - few[name]) / 20_000 * 1e6 for name in ("seconds", "kernel", "noise")}
    figure("kernel, a run", each["kernel"], "us")
    figure("drawing its noise", each["noise"], "us")
    # The start of a process varies by more than all the runs' Python, so the sweep's own time is used.
    rest = [found["sweep"] - found["kernel"] - found["noise"] for found in (few, many)]
    figure("all else, a run", (rest[1] - rest[0]) / 20_000 * 1e6, "us")


def tune(old, new):
    compare(old, new, "tune zou2014-gains", "tune", "zou2014-gains", rounds=5)


def pack(estimator, cells, steps, step=0.1, load=None):
    blocks = {
        "load": load or {"type": "current_source", "profile": "us06", "peak": 3},
        "cell": {"type": "battery", "cell": CELL, "soc0": 0.95, "count": cells, "inputs": "load"},
        "plot": {"type": "scope", "every": steps // 20, "inputs": ["y.soc" if estimator else "cell.voltage"]},
    }
    blocks["cell"]["spread"] = {"capacity": 0.02, "resistance": 0.05, "soc0": 0.02}
    if estimator:
        blocks["y"] = {"type": estimator, "cell": CELL, "soc0": 0.7, "inputs": ["load", "cell.voltage"]}
    return {"solver": {"step": step, "stop": steps * step}, "blocks": blocks}


def cells(old, new):
    for estimator in (None, "ekf", "soc_estimator"):

        def nanoseconds(version, count, cores=None, estimator=estimator):
            steps = 1_000_000 if count == 1 else 80_000
            name = written(new.folder, "pack.yaml", pack(estimator, count, steps, step=8000 / steps))
            return {"seconds": version(name, "--no-plots", cores=cores)["run"] / steps / count * 1e9}

        cases = (new, 1), (new, 96, 1), (new, 96), (old, 96)
        alone, one_core, ours, before = (
            x["seconds"] for x in best(*(lambda x=x: nanoseconds(*x) for x in cases), rounds=5)
        )
        print(f"96 cells with {estimator or 'no estimator'}, ns a cell and step")
        for name, value in {
            "alone": alone,
            "on one core": one_core,
            "on all cores": ours,
            "the release": before,
        }.items():
            figure(name, value)
        figure("alone, over one of 96 on one core", alone / one_core, "x")
        if estimator == "ekf":
            figure("the release over now", before / ours, "x")


def fit(old, new):
    data = data_folder() / "panasonic_18650pf"
    compare(old, new, "fit, eight drives", "fit", *sorted(data.glob("*Cycle_?.mat")), "--ocv", data / "25degC_C20.mat")


def replay(old, new):
    log = data_folder() / "panasonic_18650pf/25degC_US06.mat"
    compare(old, new, "replay, one drive", "replay", "--no-plots", "--set", f"log={log}", rounds=7)


def long_log(old, new):
    time = np.arange(5e6)
    current = 1.5 * np.sin(time / 900) + np.random.default_rng(0).normal(0, 0.3, len(time))
    columns = [time, current.round(4), (3.7 + 0.05 * current - 0.1 * np.cos(time / 900)).round(4)]
    columns.append((25 + np.sin(time / 5000)).round(2))
    pages = ([column[first : first + 100_000] for column in columns] for first in range(0, len(time), 100_000))
    write_columns(new.folder / "long.csv", ["time", "current", "voltage", "temperature"], pages)
    blocks = {
        "log": {"type": "from_file", "path": "long.csv"},
        "y": {"type": "soc_estimator", "cell": CELL, "inputs": ["log.current", "log.voltage", "log.temperature"]},
        "plot": {"type": "scope", "inputs": ["y.soc"]},
    }
    name = written(new.folder, "long.yaml", {"solver": {"step": 1}, "blocks": blocks})
    before, now = compare(old, new, "a log of 5 million rows", name, "--no-plots")
    figure("memory of the release", before["memory"], "MB")
    figure("memory, over that", now["memory"] / before["memory"], "x")
    figure("with --format parquet", best(lambda: new(name, "--no-plots", "--format", "parquet"))[0]["seconds"], "s")


def growth(name, small, large):
    tenth, whole = best(small, large, rounds=1)
    print(name)
    figure("time", whole["seconds"], "s")
    figure("memory", whole["memory"], "MB")
    figure("memory for a tenth", tenth["memory"], "MB")
    figure("time, over that for a tenth", whole["seconds"] / tenth["seconds"], "x")


def million_runs(old, new):
    arguments = "sweep", written(new.folder, "short.yaml", SHORT_RUNS), "--runs"
    growth("a million runs of 60 steps", lambda: new(*arguments, 10**5), lambda: new(*arguments, 10**6))


def month(old, new):
    load = {"type": "sine", "amplitude": -0.25, "frequency": 1 / 86_400}

    def days(count):
        return new(
            written(new.folder, "month.yaml", pack("soc_estimator", 96, int(count * 86_400), 1, load)), "--no-plots"
        )

    growth("30 days of 96 cells, each with soc_estimator, at 1 s", lambda: days(3), lambda: days(30))


JOBS = {job.__name__: job for job in (sweep, tune, cells, fit, replay, long_log, million_runs, month)}


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "release").mkdir()
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x"], cwd=folder / "release", input=archive, check=True)
        old, new = Version(folder, folder / "release"), Version(folder, ROOT)
        for name in sys.argv[1:] or JOBS:
            JOBS[name](old, new)


if __name__ == "__main__":
    main()
