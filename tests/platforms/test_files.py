"""Files as Windows treats them, by simulation, and two writers in one folder."""

import errno
import html
import json
import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

import simrun
from tests.helpers import command, diagram, refusal, write, write_log

SCORED = diagram("{u: {type: noise, std: 1}, t: {type: clock}, e: {type: score, inputs: {reference: t, u: u}}}")


def scopes(*names, value=1):
    return diagram({"k": {"type": "constant", "value": value}} | {x: {"type": "scope", "inputs": "k"} for x in names})


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def listed(folder="o"):
    return json.loads(Path(folder, "summary.json").read_text())["files"]


def hold_open(monkeypatch, path, operations=("replace", "rename", "unlink")):
    def refusing(real):
        def operation(*paths, **options):
            if Path(path).absolute() in [Path(x).absolute() for x in paths]:
                raise PermissionError(errno.EACCES, "The file is being used by another process", str(paths[0]))
            return real(*paths, **options)

        return operation

    for name in operations:
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))


@pytest.mark.parametrize("name", ["a.csv", "b.csv", "c.csv", "summary.json"])
def test_a_locked_file_loses_neither_run(name, monkeypatch):
    simrun.run(scopes("a", "b", "c"), out="o", plots=False)
    before = files_in("o")
    hold_open(monkeypatch, f"o/{name}")
    for value, place in ((2, Path("o/new-results")), (3, Path("o/new-results-2"))):
        message = refusal(scopes("a", "b", "d", value=value), out="o", plots=False)
        assert name in message and "open in another program" in message and message.endswith(str(place))
        assert files_in("o") == before and files_in(place).keys() == {*listed(place), "summary.json"}
        assert (place / "d.csv").read_text().endswith(f",{value}.0\n")


@pytest.mark.parametrize("failing", range(12))
def test_a_failure_at_any_step_of_the_change_is_undone(failing, monkeypatch):
    simrun.run(scopes("a", "b", "c"), out="o", plots=False)
    before, steps = files_in("o"), iter(range(99))

    def replace(source, target, real=os.replace):
        if next(steps) == failing:
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    assert "new results are in" in refusal(scopes("a", "b", "d", value=2), out="o", plots=False)
    assert files_in("o") == before and len(files_in("o/new-results")) == 4


def test_a_sweep_whose_table_is_locked_is_put_in_place_by_resume(monkeypatch):
    arguments = ["sweep", write("d.yaml", json.dumps(SCORED)), "--out", "o", "--no-plots"]
    command(*arguments, "--runs", 2)
    before = Path("o/runs.csv").read_bytes()
    with monkeypatch.context() as patch:
        hold_open(patch, "o/runs.csv")
        ended = command(*arguments, "--runs", 3)
    assert ended.status == 2 and "new-results" in ended.err and Path("o/runs.csv").read_bytes() == before
    assert command(*arguments, "--runs", 3, "--resume").status == 0
    assert Path("o/runs.csv").read_bytes() == Path("o/new-results/runs.csv").read_bytes() != before


@pytest.mark.parametrize("name", ["g.c", "g.h"])
def test_files_that_belong_together_are_replaced_together_or_kept_beside(name, monkeypatch):
    source = diagram("{t: {type: clock}, g: {type: gain, gain: 2, inputs: t}}")
    simrun.export_c(source, "g", out="o")
    before = files_in("o")
    hold_open(monkeypatch, f"o/{name}")
    with pytest.raises(simrun.InputError, match=r"new results are in .*g-new\.c"):
        simrun.export_c(source, "g", {"g.gain": 3}, out="o", float32=True)
    assert before.items() < files_in("o").items() and files_in("o").keys() - before.keys() == {"g-new.c", "g-new.h"}


def test_a_tuned_diagram_is_kept_if_its_file_is_locked(monkeypatch):
    tune = {"minimize": "e.u.rmse", "parameters": {"u.std": [0.1, 1]}, "population": 5, "generations": 1}
    hold_open(monkeypatch, write("tuned.yaml", "old"))
    with pytest.raises(simrun.InputError, match="tuned-new.yaml"):
        simrun.tune(SCORED | {"tune": tune}, out="tuned.yaml", overwrite=True)
    assert Path("tuned.yaml").read_text() == "old" and simrun.load("tuned-new.yaml")


def test_input_and_output_on_different_drives(monkeypatch):
    def relpath(path, start=None):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    log = write_log("log.csv", time=[0, 5], current=[1, 1])
    write("d.yaml", json.dumps(SCORED | {"blocks": SCORED["blocks"] | {"f": {"type": "from_file", "path": "log.csv"}}}))
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", relpath)
        ended = [command("d.yaml", "--out", "o"), command("sweep", "d.yaml", "--runs", 2, "--no-plots")]
    assert [x.status for x in ended] == [0, 0] and log.name in Path("o/report.html").read_text("utf-8")


@pytest.mark.parametrize("shown_by", ["the platform", "an error"])
def test_names_that_windows_reserves(shown_by, monkeypatch):
    def opened(path, *args, real=Path.open, **options):
        if path.name.partition(".")[0].lower() in ("aux", "nul", "com1"):
            raise OSError(errno.EINVAL, "Invalid argument")
        return real(path, *args, **options)

    result = simrun.run(scopes("aux", "aux_", "NUL", "com1", "auxiliary"))
    result.write("o", plots=False)
    if sys.platform != "win32":
        assert "aux.csv" in listed()
    with monkeypatch.context() as patch:
        patch.setattr(*((Path, "open", opened) if shown_by == "an error" else (sys, "platform", "win32")))
        result.write("o", plots=False)
    assert listed() == ["NUL_.csv", "aux_.csv", "aux__.csv", "auxiliary.csv", "com1_.csv"]
    assert files_in("o").keys() == {*listed(), "summary.json"}
    assert json.loads(files_in("o")["summary.json"])["renamed"]["aux.csv"] == "aux__.csv"


def test_names_that_are_too_long_for_the_file_system():
    names = ["\U0001f50b" * 35 + middle + "\U0001f50b" * 35 for middle in "ab"]
    for _ in range(2):
        simrun.run(scopes(*names, "x" * 80), out="o", plots=False)
    assert len(listed()) == 3 and all(name.endswith(".csv") for name in listed())
    assert "x" * 80 + ".csv" in listed() or sys.platform == "win32"


def test_the_reports_command_is_quoted_for_cmd(monkeypatch):
    text = "from simrun.blocks import Block\nclass Mine(Block):\n  def equations(self, sim): return 1"
    result = simrun.run(diagram("{k: {type: mine}}"), plugins=[plugin := write("my blocks.py", text)])
    result.write("o")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        result.write("o")
    assert f'--plugin "{plugin}"' in html.unescape(re.sub("<[^>]*>", "", Path("o/report.html").read_text("utf-8")))


def test_two_runs_that_end_at_once_leave_the_files_of_one(monkeypatch):
    results = [simrun.run(scopes("a", "b")), simrun.run(scopes("c", "d"))]
    both = threading.Barrier(2)

    def replace(source, target, real=os.replace):
        with suppress(threading.BrokenBarrierError):  # as it is if one is kept out while the other works
            both.wait(0.3)
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with ThreadPoolExecutor(2) as pool:
        writing = [pool.submit(result.write, "o", plots=False) for result in results]
    assert None in [future.exception() for future in writing]
    assert files_in("o").keys() == {*listed(), "summary.json"}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("simrun.report.files.locks._PATIENCE", 0)


@pytest.mark.parametrize("other", [simrun.run, simrun.sweep])
def test_a_sweep_keeps_other_threads_out_of_its_folder(other, impatient):
    errors = []

    def intrude(share, note):
        with ThreadPoolExecutor(1) as pool:
            errors.append(pool.submit(other, SCORED, out="o", plots=False, overwrite=True).exception())

    simrun.sweep(SCORED, runs=2, out="o", plots=False, progress=intrude)
    assert "is writing to o" in str(errors[0]) and listed() == ["runs.csv"]


def test_a_sweep_keeps_other_processes_out_until_it_is_killed(impatient):
    code = f"import simrun; simrun.sweep({SCORED}, runs=2, out='o', progress=lambda *_: input('busy\\n'))"
    result = simrun.run(scopes("a"))
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sweep:
        try:
            assert sweep.stdout.readline().strip() == b"busy"
            assert "is writing to o" in refusal(scopes("a"), out="o")
        finally:
            sweep.kill()
    result.write("o", plots=False)
    assert files_in("o").keys() == {"a.csv", "summary.json", ".sweep-journal"}


def test_the_lock_of_windows_is_used_where_there_is_no_fcntl(monkeypatch, impatient):
    def locking(descriptor, mode, length):
        raise PermissionError(errno.EACCES, "Permission denied")

    result = simrun.run(scopes("a"))
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(LK_NBLCK=2, locking=locking))
    with pytest.raises(simrun.InputError, match="is writing to o"):
        result.write("o", plots=False)
