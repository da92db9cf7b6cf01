import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.engine.native import engine as native_engine
from simrun.studies.sweep import sweeps
from tests.helpers import command, write, write_log

GROWTH = """
params: {rate: -1, start: 1}
solver: {step: 0.1, stop: 20, seed: 7}
blocks:
  noise: {type: noise, std: 0.1}
  x:     {type: integrator, initial: $start, inputs: slope}
  slope: {type: expression, expr: $rate * x * abs(x) + noise, inputs: [x, noise]}
  zero:  {type: constant, value: 0}
  plot:  {type: scope, inputs: x}
  error: {type: score, inputs: {reference: zero, x: x}}
"""
SECTION = """
sweep:
  runs: 5
  grid: {rate: [-2, -0.5, 3], noise.std: {min: 0.01, max: 1, points: 3, scale: log}}
  random: {start: {mean: 1, std: 0.1}}
"""
FLEET = """
params: {log: }
solver: {step: 1}
blocks:
  log:   {type: from_file, path: $log}
  zero:  {type: constant, value: 0}
  twice: {type: doubled, inputs: log}
  error: {type: score, inputs: {reference: zero, i: twice}}
sweep: {files: {log: [logs/*.csv, missing.csv]}}
"""
PLUGIN = """
import os, signal
from pathlib import Path
from simrun.blocks import Block, HostBlock

class Doubled(Block):
    def equations(self, sim, u):
        return 2 * u

class Fuse(HostBlock):
    '''Counts its calls in a file, and kills a process on one of them.'''
    state_is_in_memory = True
    folder: str
    at: int
    victim: str

    def update(self, time, signals, memory):
        with Path(self.folder, "calls").open("ab") as file:
            file.write(b"x")
            if file.tell() >= self.at and not Path(self.folder, "blown").exists():
                Path(self.folder, "blown").touch()
                os.kill(os.getpid(), getattr(signal, self.victim))
"""


def rows_of(folder):
    with Path(folder, "runs.csv").open() as file:
        return list(csv.DictReader(file))


def fused(victim):
    block = {"type": "fuse", "period": 15, "folder": str(Path.cwd()), "at": 330, "victim": victim, "inputs": "x"}
    fuse = f"  fuse: {json.dumps(block)}\n"
    return write("fused.yaml", GROWTH + fuse), "--plugin", write("mine.py", PLUGIN), "--runs", "600", "--no-plots"


def test_a_grid_with_draws_and_runs_that_diverge():
    ended = command("sweep", write("d.yaml", GROWTH + SECTION), "--out", "o")
    rows = rows_of("o")
    assert ended.status == 0 and "median" in ended.out and "runs failed" in ended.err
    assert [int(row["run"]) for row in rows] == list(range(45))
    assert {row["noise.std"] for row in rows} == {"0.01", "0.1", "1.0"} and len({row["start"] for row in rows}) == 5
    assert all((row["status"] == "failed") == (row["rate"] == "3") for row in rows)
    assert "infinite" in rows[-1]["message"] and rows[-1]["error.x.rmse"] == ""
    assert Path("o/error.bands.png").exists() and Path("o/error.parameters.png").exists()


def test_any_run_can_be_replayed_alone():
    command("sweep", write("d.yaml", GROWTH + SECTION), "--out", "o", "--no-plots")
    row = rows_of("o")[31]
    by_values = [
        text for name in ("rate", "noise.std", "start", "solver.seed") for text in ("--set", f"{name}={row[name]}")
    ]
    for how in (["--run", "31"], by_values):
        scores = json.loads(command("d.yaml", *how, "--json", "--no-plots").out)["scores"]["error"]["x"]
        assert (scores["rmse"], scores["max"]) == (float(row["error.x.rmse"]), float(row["error.x.max"]))


@pytest.mark.parametrize("section", ["", SECTION])
def test_results_do_not_depend_on_workers_or_engine(section):
    source = write("d.yaml", GROWTH + section)
    one = simrun.sweep(source, runs=21, workers=1).columns
    assert simrun.sweep(source, runs=21, workers=3).columns == one
    by_numpy = simrun.sweep(source, runs=21, engine="numpy")["error.x.rmse"]
    np.testing.assert_allclose(np.array(by_numpy, dtype=float), np.array(one["error.x.rmse"], dtype=float), rtol=1e-9)
    assert len(set(one["error.x.rmse"])) >= 21


def test_draws_have_their_distributions():
    section = "sweep: {runs: 2000, random: {start: {mean: 2, std: 0.5}, rate: [-3, -1]}}"
    found = simrun.sweep(write("d.yaml", GROWTH + section), {"solver.stop": 0}, workers=1).columns
    assert (np.mean(found["start"]), np.std(found["start"])) == pytest.approx((2, 0.5), abs=0.03)
    assert (min(found["rate"]), max(found["rate"])) == pytest.approx((-3, -1), abs=0.01)
    assert found["error.x.max"] == found["start"]


def test_a_grid_compiles_once(monkeypatch):
    monkeypatch.setattr(sweeps, "_MOST_RUNS_IN_BATCH", 8)
    before = native_engine.compiled.cache_info().misses
    simrun.sweep(
        write("d.yaml", GROWTH + "sweep: {runs: 8, grid: {rate: [-1.1, -2, -3]}}"), {"error.band": 0.321}, workers=1
    )
    assert native_engine.compiled.cache_info().misses == before + 1


def fleet():
    write("logs/0.csv", "not a log")
    for n in (1, 2, 3):
        write_log(f"logs/{n}.csv", time=range(10 * n), current=[n] * 10 * n)
    return write("fleet.yaml", FLEET), [write("mine.py", PLUGIN)]


def test_a_fleet_with_files_that_cannot_be_read():
    source, plugins = fleet()
    found = simrun.sweep(source, plugins=plugins).columns
    assert found["error.i.rmse"] == [None, 2, 4, 6, None] and found["end_time"] == [None, 9, 19, 29, None]
    assert "no such file" in found["message"][-1]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("grid: {rat: [1]}", "d.yaml:10: there is no param or block 'rat'; did you mean 'rate'"),
        ("grid: {rate: {min: 0, max: 1}}", "'sweep: rate.points' is missing"),
        ("files: {rate: '*.mat'}", "no file matches"),
        ("runs: 1e7, grid: {rate: [1, 2]}", "over the limit"),
    ],
)
def test_mistakes_in_the_section(section, message):
    ended = command("sweep", write("d.yaml", f"{GROWTH}sweep: {{{section}}}"))
    assert ended.status == 2 and message in ended.err


@pytest.mark.parametrize(("victim", "status"), [("SIGKILL", -signal.SIGKILL), ("SIGINT", 130)])
def test_a_killed_sweep_goes_on_with_no_run_lost_or_repeated(victim, status):
    arguments = ["sweep", *fused(victim), "--workers", "1", "--out", "o"]
    default = "import signal, simrun.cli; signal.signal(signal.SIGINT, signal.default_int_handler); simrun.cli.main()"
    assert subprocess.run([sys.executable, "-c", default, *arguments], capture_output=True).returncode == status
    with Path("o/.sweep-journal").open("ab") as journal:
        journal.write(b'[[300, "ok"')
    assert "go on with --resume" in command(*arguments).err
    assert "holds another sweep" in command(*arguments, "--resume", "--set", "rate=-2").err
    before = Path("calls").stat().st_size
    assert command(*arguments, "--resume").status == 0
    assert Path("calls").stat().st_size - before == 600 - 256
    command(*arguments[:-1], "whole")
    assert rows_of("o") == rows_of("whole")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback. The workers run in a folder that has none of our files."""
    import distributed

    (tmp_path / "elsewhere").mkdir()
    scheduler = distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", local_directory=tmp_path / "dask"
    )
    options = [
        "--nthreads=1",
        "--no-nanny",
        "--no-dashboard",
        "--host=127.0.0.1",
        "--dashboard-address=127.0.0.1:0",
        "--local-directory=.",
    ]
    start = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, *options]
    workers = [subprocess.Popen(start, cwd=tmp_path / "elsewhere", stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        with distributed.Client(scheduler) as client:
            client.wait_for_workers(2, timeout=120)
        yield scheduler.scheduler_address, workers
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
        scheduler.close()


def test_a_cluster_gives_the_same_rows_though_a_worker_is_killed_halfway(cluster):
    address, workers = cluster
    source, plugins = fleet()
    assert (
        simrun.sweep(source, plugins=plugins, scheduler=address).columns
        == simrun.sweep(source, plugins=plugins).columns
    )
    assert command("sweep", *fused("SIGKILL"), "--scheduler", address, "--out", "remote").status == 0
    assert [worker.poll() for worker in workers].count(-signal.SIGKILL) == 1
    command("sweep", *fused("SIGKILL"), "--workers", "1", "--out", "local")
    assert rows_of("remote") == rows_of("local") and len(rows_of("local")) == 600
