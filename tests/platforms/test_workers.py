"""Worker processes as Windows and macOS start them, and clusters that lack simrun."""

import contextlib
import json
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import process
from pathlib import Path

import pytest

import simrun
from simrun.blocks import Block, HostBlock
from tests.helpers import command, diagram, write

NOISE = "{u: {type: noise, std: 1}, y: {type: %s, inputs: u}, e: {type: score, inputs: {reference: u, y: y}}}"
PLAIN, SCALED = diagram(NOISE % "gain, gain: 2"), diagram(NOISE % "scaled")
PLUGIN = """
import functools, os
from pathlib import Path
from simrun.blocks import Block

@functools.cache
def gain():
    return 2

class Scaled(Block):
    def equations(self, sim, u):
        print("a plugin may print")
        Path(f"{os.getpid()}.pid").touch()
        return gain() * u
"""
SCRIPT = """
import json, multiprocessing, simrun
spawn = multiprocessing.get_context("spawn")
multiprocessing.get_context = lambda method=None: spawn
swept = simrun.sweep({diagram}, runs=32, workers=2, plugins=[{plugin}])
with open("found.json", "x") as file:
    json.dump([swept.columns, swept.summary["warnings"]], file)
"""


@pytest.fixture
def spawning(monkeypatch):
    spawn = multiprocessing.get_context("spawn")
    monkeypatch.setattr(multiprocessing, "get_context", lambda method=None: spawn)


@pytest.mark.parametrize(("plugin", "script"), [("'mine.py'", "script.py"), ("Scaled", "script.py"), ("Scaled", "-")])
def test_a_script_needs_no_main_guard(plugin, script):
    write("mine.py", PLUGIN)
    text = PLUGIN.replace("@functools.cache", "") + SCRIPT.format(diagram=SCALED, plugin=plugin)
    write("script.py", text)
    ended = subprocess.run([sys.executable, script], input=text, text=True, capture_output=True, timeout=120)
    assert ended.returncode == 0, ended.stderr
    assert json.loads(Path("found.json").read_text()) == [simrun.sweep(PLAIN, runs=32, workers=1).columns, []]
    assert len(list(Path().glob("*.pid"))) > 1


def test_workers_get_a_plugin_as_it_was_loaded(spawning):
    loaded = simrun.load(SCALED, plugins=[write("mine.py", PLUGIN)])
    write("mine.py", PLUGIN.replace("return 2", "return 5"))
    assert simrun.sweep(loaded, runs=16, workers=2).columns == simrun.sweep(PLAIN, runs=16, workers=1).columns
    assert len(list(Path().glob("*.pid"))) > 1


def test_a_class_that_cannot_be_sent_runs_in_this_process(spawning):
    lock = threading.Lock()

    class Scaled(Block):
        def equations(self, sim, u):
            with lock:
                return 2 * u

    swept = simrun.sweep(SCALED, runs=16, workers=2, plugins=[Scaled])
    assert swept.columns == simrun.sweep(PLAIN, runs=16, workers=1).columns
    assert "one process did the runs" in swept.summary["warnings"][0]


def test_more_cores_than_a_pool_on_windows_allows(monkeypatch):
    expected = simrun.sweep(PLAIN, runs=120, workers=1).columns
    monkeypatch.setattr(process, "sys", type("Windows", (), {"platform": "win32"}))
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    assert simrun.sweep(PLAIN, runs=120).columns == expected


def test_a_child_that_the_caller_starts_during_a_sweep_outlives_it():
    children = []

    def start_child(share, note):
        if not children:
            children.append(multiprocessing.Process(target=time.sleep, args=(600,)))
            children[0].start()

    try:
        simrun.sweep(PLAIN, runs=32, workers=2, progress=start_child)
        children[0].join(0.2)
        assert multiprocessing.active_children() == children
    finally:
        children[0].kill()
        children[0].join()


class Crash(HostBlock):
    state_is_in_memory = True

    def update(self, time, signals, memory):
        os._exit(1)


@pytest.mark.parametrize("is_spawned", [False, True])
def test_a_worker_that_dies_is_reported(is_spawned, request):
    if is_spawned:
        request.getfixturevalue("spawning")
    with pytest.raises(simrun.SimrunError, match="a worker was killed.*--resume"):
        simrun.sweep(diagram(NOISE % "crash, period: 0.5"), runs=16, workers=2, plugins=[Crash])


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_busy_workers_end_with_a_parent_that_is_killed(method):
    write(
        "mine.py",
        f"""
        import os, time
        from simrun.blocks import Block

        class Scaled(Block):
            def equations(self, sim, u):
                if os.getppid() != {os.getpid()}:
                    os.write(2, b"busy\\n")
                    time.sleep(120)
                return u
        """,
    )
    code = SCRIPT.format(diagram=SCALED, plugin="'mine.py'")
    code = code if method == "spawn" else code.replace("multiprocessing.get_context =", "unused =")
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as parent:
        assert [parent.stderr.readline() for _ in range(2)] == [b"busy\n"] * 2
        parent.kill()
        parent.communicate(timeout=60)  # the pipe closes when the last worker has ended


@contextlib.contextmanager
def cluster(*without_simrun):
    """A scheduler and a worker on loopback."""

    def start(part, *options):
        hide = "import sys; sys.modules['simrun'] = None; " * (part in without_simrun)
        code = f"{hide}from distributed.cli.dask_{part} import main; main()"
        shared = ["--scheduler-file=at.json", "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        return subprocess.Popen([sys.executable, "-c", code, *shared, *options], stderr=subprocess.DEVNULL)

    distributed = pytest.importorskip("distributed")
    started = [start("scheduler", "--port=0"), start("worker", "--nthreads=1", "--no-nanny", "--local-directory=.")]
    try:
        with distributed.Client(scheduler_file="at.json", timeout=120, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=120)
            address = client.scheduler.address
        yield address, started
    finally:
        for part in started:
            part.kill()
            part.wait()


def test_a_scheduler_needs_no_simrun_and_the_loss_of_every_worker_is_reported(monkeypatch):
    import cloudpickle

    with cluster("scheduler") as (address, [_, worker]):
        swept = simrun.sweep(SCALED, runs=16, scheduler=address, plugins=[write("mine.py", PLUGIN.replace("@", "#"))])
        assert swept.columns == simrun.sweep(PLAIN, runs=16, workers=1).columns
        assert not cloudpickle.list_registry_pickle_by_value()

        def lose_worker(share, note):
            monkeypatch.setattr("simrun.studies.sweep.workers.cluster._PATIENCE", 0.1)
            worker.kill()

        monkeypatch.setattr("simrun.studies.sweep.sweeps._MOST_RUNS_IN_BATCH", 8)
        with pytest.raises(simrun.InputError, match="has no workers.*--resume"):
            simrun.sweep(PLAIN, runs=64, scheduler=address, progress=lose_worker)


def test_a_worker_without_simrun_gets_one_line():
    with cluster("scheduler", "worker") as (address, _):
        ended = command("sweep", write("d.yaml", json.dumps(PLAIN)), "--scheduler", address)
    [line] = ended.err.splitlines()
    assert ended.status == 2 and f"install simrun {simrun.__version__} on every worker" in line
