import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import simrun
from simrun.blocks import Block
from tests.helpers import command, write, write_log

DIAGRAM = """
params: {cell: a.yaml, part: a-part.yaml, level: 1}
solver: {step: 1, stop: 3}
blocks:
  u:     {type: constant, value: $level}
  y:     {type: scaled, inputs: u}
  part:  {type: subsystem, diagram: $part, inputs: y}
  cell:  {type: battery, cell: $cell, soc0: 0.5, inputs: part}
  error: {type: score, inputs: {reference: u, v: cell.voltage}}
sweep:
  runs: 70
  grid: {cell: [a.yaml, b.yaml], part: [a-part.yaml, b-part.yaml]}
  random: {level: {mean: 1, std: 0.125}}
"""
PLUGIN = """
import os
import numpy as np
from simrun.blocks import Block

PROCESS, TABLE = os.getpid(), np.loadtxt("table.txt")

class Scaled(Block):
    def equations(self, sim, u):
        from gains.first import GAIN
        return 2 * GAIN * float(TABLE) * u if PROCESS else u
"""
PART = "{inputs: [u], outputs: {y: g}, blocks: {g: {type: gain, gain: 2, inputs: u}}}"
LOGGED = "{inputs: [u], outputs: {y: log.current}, blocks: {log: {type: from_file, path: log.csv}}}"
SIMPLE = {
    "solver": {"step": 1, "stop": 3},
    "blocks": {
        "u": {"type": "noise", "std": 1},
        "y": {"type": "scaled", "inputs": "u"},
        "error": {"type": "score", "inputs": {"reference": "u", "y": "y"}},
    },
    "sweep": {"runs": 264},
}
OPTIONS = {"out": "o", "plots": False, "workers": 1}


class Scaled(Block):
    def equations(self, sim, u):
        return 2 * u


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def stop(share, note):
    raise KeyboardInterrupt


def interrupt(source, **options):
    with pytest.raises(simrun.Interrupted):
        simrun.sweep(source, progress=stop, **OPTIONS, **options)


def forget(*modules):
    for name in modules:
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


@pytest.fixture
def project(monkeypatch, tmp_path):
    write("d.yaml", DIAGRAM)
    write("mine.py", PLUGIN)
    write("table.txt", "2")
    write("gains/__init__.py", "")
    write("gains/first.py", "from .second import GAIN")
    write("gains/second.py", "GAIN = 2")
    write("a.yaml", "base: zou2014")
    write("b.yaml", "{base: cells/base.yaml, capacity: 2}")
    write("cells/base.yaml", "{base: zou2014, r0: 0.02}")
    write("a-part.yaml", PART)
    write("b-part.yaml", LOGGED)
    write_log("log.csv", time=[0, 5, 9], current=[2, 2, 2])
    monkeypatch.syspath_prepend(tmp_path)
    yield ["sweep", "d.yaml", "--plugin", "mine.py", "--out", "o", "--no-plots", "--workers", "1"]
    forget("gains", "gains.first", "gains.second")


@pytest.mark.parametrize(
    ("file", "named"),
    [
        ("mine.py", "mine.py"),
        ("gains/second.py", "gains.second"),
        ("table.txt", "scaled"),
        ("b.yaml", "b.yaml"),
        ("cells/base.yaml", "base.yaml"),
        ("log.csv", "log.csv"),
    ],
)
def test_a_changed_input_is_named_and_refused(project, file, named):
    interrupt("d.yaml", plugins=["mine.py"])
    edit(file, "2", "3")
    ended = command(*project, "--resume")
    assert ended.status == 2 and "holds another sweep" in ended.err and named in ended.err


def test_unchanged_inputs_resume_in_another_process(project):
    interrupt("d.yaml", plugins=["mine.py"])
    edit("d.yaml", "0.125", "0.25")
    assert "holds another sweep" in command(*project, "--resume").err
    edit("d.yaml", "0.25", "0.125")
    subprocess.run([sys.executable, "-m", "simrun", *project, "--resume"], check=True, capture_output=True)
    command(*project, "--out", "whole")
    assert Path("o/runs.csv").read_bytes() == Path("whole/runs.csv").read_bytes()


def test_a_file_edited_while_the_sweep_runs_stops_it(project):
    def meddle(share, note):
        write("cells/base.yaml", "{base: zou2014, r0: 0.025}")

    with pytest.raises(simrun.InputError, match="base.yaml changed while the sweep ran"):
        simrun.sweep("d.yaml", plugins=["mine.py"], progress=meddle, **OPTIONS)


def test_files_that_are_read_once_may_be_edited_while_it_runs(project):
    def meddle(share, note):
        for name in ("d.yaml", "mine.py", "a-part.yaml"):
            write(name, "gone")

    assert simrun.sweep("d.yaml", plugins=["mine.py"], progress=meddle, **OPTIONS).summary["failed"] == 0


def test_a_diagram_that_was_loaded_before_its_file_changed(project):
    loaded = simrun.load("d.yaml", plugins=["mine.py"])
    edit("a-part.yaml", "2", "3")
    interrupt(loaded)
    assert "holds another sweep" in command(*project, "--resume").err


NOTEBOOK = """
from simrun.blocks import Block

SETTINGS = {"gain": 1}

def helper(u):
    return 2 * u

class Scaled(Block):
    def equations(self, sim, u):
        return SETTINGS["gain"] * helper(u) + 3
"""


@pytest.mark.parametrize("number", "123")
def test_a_class_from_a_notebook_is_compared_by_its_code(number):
    def defined(source):
        exec(source, names := {"__name__": "__main__"})
        return [names["Scaled"]]

    interrupt(SIMPLE, plugins=defined(NOTEBOOK))
    with pytest.raises(simrun.InputError, match="the block type 'scaled'"):
        simrun.sweep(SIMPLE, plugins=defined(NOTEBOOK.replace(number, "7")), resume=True, **OPTIONS)
    assert simrun.sweep(SIMPLE, plugins=defined("# moved\n" + NOTEBOOK), resume=True, **OPTIONS).summary["runs"] == 264


def test_an_installed_plugin_that_was_upgraded(monkeypatch, tmp_path):
    write("site-packages/upgraded/__init__.py", NOTEBOOK.replace("SETTINGS = ", "from .data import SETTINGS #"))
    write("site-packages/upgraded/data.py", "SETTINGS = {'gain': 1}")
    write("site-packages/upgraded-1.dist-info/METADATA", "Name: upgraded\nVersion: 1\n")
    write("site-packages/upgraded-1.dist-info/entry_points.txt", "[simrun.blocks]\nscaled = upgraded:Scaled\n")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    interrupt(SIMPLE)
    edit("site-packages/upgraded/data.py", "1", "10")
    forget("upgraded", "upgraded.data")
    with pytest.raises(simrun.InputError, match="upgraded.data"):
        simrun.sweep(SIMPLE, resume=True, **OPTIONS)


def test_simruns_own_code_counts_though_its_version_is_the_same():
    shutil.copytree(Path(simrun.__file__).parent, "copy/simrun")
    words = [sys.executable, "-m", "simrun", "sweep", "quickstart", "--runs=1", "--set=solver.stop=1", "--no-plots"]
    subprocess.run(words, cwd="copy", check=True, capture_output=True)
    with Path("copy/simrun/solver/loop.py").open("a") as file:
        file.write("CHANGED = True\n")
    assert b"simrun changed" in subprocess.run([*words, "--resume"], cwd="copy", capture_output=True).stderr


def test_another_sweep_does_not_discard_an_unfinished_one():
    interrupt(SIMPLE, plugins=[Scaled])
    kept = Path("o/.sweep-journal").read_bytes()
    with pytest.raises(simrun.InputError, match="[0-9]+ runs of another, unfinished sweep.*--force"):
        simrun.sweep(SIMPLE, {"u.std": 2}, plugins=[Scaled], **OPTIONS)
    assert Path("o/.sweep-journal").read_bytes() == kept
    simrun.sweep(SIMPLE, {"u.std": 2}, plugins=[Scaled], overwrite=True, **OPTIONS)
    simrun.sweep(SIMPLE, {"u.std": 3}, plugins=[Scaled], **OPTIONS)


class Filling:
    """A file on a disk that has room for so many writes, and half of the next."""

    def __init__(self, file, writes):
        self._file, self._writes = file, writes

    def write(self, data):
        self._writes -= 1
        if self._writes >= 0:
            return self._file.write(data)
        self._file.write(data[: len(data) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def __getattr__(self, name):
        return getattr(self._file, name)

    def __iter__(self):
        return iter(self._file)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()


@pytest.mark.parametrize(
    ("name", "writes"), [(".sweep-journal", 0), (".sweep-journal", 2), ("runs.csv", 0), ("summary.json", 0)]
)
def test_a_full_disk_is_named_and_the_sweep_goes_on_afterwards(name, writes, monkeypatch):
    def opened(path, mode="r", *args, real=Path.open, **options):
        file = real(path, mode, *args, **options)
        return Filling(file, writes) if path.name == name and "r" not in mode else file

    with monkeypatch.context() as patch, pytest.raises(simrun.InputError, match="disk is full.*--resume"):
        patch.setattr(Path, "open", opened)
        simrun.sweep(SIMPLE, plugins=[Scaled], **OPTIONS)
    if writes or name != ".sweep-journal":
        with pytest.raises(simrun.InputError, match="go on with --resume"):
            simrun.sweep(SIMPLE, plugins=[Scaled], **OPTIONS)
    resumed = simrun.sweep(SIMPLE, plugins=[Scaled], resume=True, **OPTIONS)
    assert resumed.columns == simrun.sweep(SIMPLE, plugins=[Scaled], workers=1).columns
