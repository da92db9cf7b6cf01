"""What a sweep says of its runs, and what it leaves in its folder."""

import ctypes
import itertools
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.blocks import HostBlock
from simrun.report.plots import figures
from simrun.solver import isolation
from simrun.studies.sweep import sweeps
from tests.helpers import command, diagram, write
from tests.report.reading import Report

LEVELS = """
params: {amps: 1 A}
solver: {step: 1, stop: 3}
blocks:
  u:     {type: constant, value: $amps}
  zero:  {type: constant, value: 0}
  error: {type: score, inputs: {reference: zero, u: u}}
sweep: {grid: {amps: [1 A, 2 A, 4000 mA, 10]}}
"""
CHECKED = LEVELS.replace(
    "sweep:",
    "  small: {type: expression, expr: u < 1.5, inputs: [u]}\n  check: {type: assert, inputs: small}\nsweep:",
)


@pytest.fixture
def drawn(monkeypatch):
    """The figures, which are not turned into pixels."""
    found = []
    monkeypatch.setattr(figures, "png", lambda figure: found.append(figure) or bytes(24))
    return found


def test_the_median_of_four_runs_is_between_the_middle_two():
    assert simrun.sweep(write("d.yaml", LEVELS)).summary["percentiles"]["error.u.rmse"]["p50"] == 3


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=50))
def test_percentiles_are_numpys(values):
    assert sweeps._percentiles(np.array(values)) == pytest.approx(np.percentile(values, sweeps.PERCENTILES))


def test_a_percentile_that_reaches_a_time_that_never_came_is_none():
    assert sweeps._percentiles(np.array([np.inf, 1, 3])) == [pytest.approx(1.2), 3, None, None]


def test_failed_asserts_fail_the_sweep_and_their_values_are_listed(drawn):
    ended = command("sweep", write("d.yaml", CHECKED), "--out", "o")
    last = "error: 3 of 4 runs failed: run 1 (amps = 2 A), run 2 (amps = 4000 mA), run 3 (amps = 10 A)"
    assert ended.status == 1 and ended.err.splitlines()[-1] == last
    assert {"amps = 2 A", "amps = 4000 mA", "amps = 10 A"} < set(Report().cells)
    assert drawn[-1].axes[0].get_xlabel() == "amps (A)"


@pytest.mark.parametrize(("count", "note"), [(10, False), (21, True)])
def test_each_estimate_is_plotted_or_said_to_be_left_out(count, note, drawn):
    labels = [f"e{number}" for number in range(count)]
    source = write("d.yaml", LEVELS.replace("u: u}", ", ".join(f"{label}: u" for label in labels) + "}"))
    simrun.sweep(source, out="o")
    bands, against_parameters = drawn
    assert [text.get_text() for text in against_parameters.axes[0].get_legend().texts] == labels[:20]
    assert len(bands.axes) == len(labels[:20]) and ("The plots leave out e20." in Report().source) == note


def test_ctrl_c_leaves_the_finished_sweep_in_the_folder_whole(drawn):
    def press_ctrl_c(share, note):
        raise KeyboardInterrupt

    def results():
        return {path.name: path.read_bytes() for path in Path("o").glob("[!.]*")}

    simrun.sweep(source := write("d.yaml", LEVELS), out="o")
    before = results()
    with pytest.raises(simrun.Interrupted):
        simrun.sweep(source, runs=3, out="o", progress=press_ctrl_c)
    assert results() == before and "report.html" in before
    simrun.sweep(source, runs=3, out="o", resume=True)
    assert json.loads(results()["summary.json"])["runs"] == 12


def hosted():
    """A host block that adds up its input, for three levels of that input."""
    blocks = {
        "u": {"type": "constant", "value": 1},
        "total": {"type": "adder", "period": 1, "inputs": "u"},
        "error": {"type": "score", "inputs": {"reference": "u", "total": "total"}},
    }
    return diagram(blocks, step=1, stop=4) | {"sweep": {"grid": {"u.value": [1, 2, 3]}}}


def total_of(add, start=lambda: None):
    class Adder(HostBlock):
        def update(self, time, signals, memory):
            if not memory:
                memory["started"] = start()
            return {"out": add(float(signals["u"][-1]))}

    return Adder


ALONE = [3, 6, 9]  # the total reaches 4 u


@pytest.mark.skipif(not (shutil.which("cc") and isolation._can_fork()), reason="it needs a C compiler and Linux")
@pytest.mark.parametrize(("workers", "engine"), [(1, "native"), (2, "numpy")])
def test_each_run_has_its_own_copy_of_a_c_librarys_state(workers, engine):
    write("total.c", "static double total; double add(double u) { return total += u; }")
    subprocess.run(["cc", "-shared", "-fPIC", "total.c", "-o", "total.so"], check=True)
    add = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(("add", ctypes.CDLL(Path("total.so").absolute())))
    swept = simrun.sweep(hosted(), runs=3, workers=workers, engine=engine, plugins=[total_of(add)])
    assert swept["error.total.max"] == ALONE * 3


@pytest.mark.skipif(not isolation._can_fork(), reason="it needs Linux")
def test_a_host_block_that_ends_its_process_fails_only_its_own_run():
    block = total_of(lambda u: os.kill(os.getpid(), signal.SIGKILL) if u == 2 else u)
    swept = simrun.sweep(hosted(), workers=1, plugins=[block])
    assert swept["status"] == ["ok", "failed", "ok"] and "block 'total'" in swept["message"][1]


def test_with_no_fork_a_block_that_starts_anew_is_right_and_any_other_is_refused(monkeypatch):
    monkeypatch.setattr(isolation, "_can_fork", lambda: False)
    seen, calls = [], itertools.count()
    resetting = total_of(lambda u: seen.append(u) or sum(seen), seen.clear)
    assert simrun.sweep(hosted(), workers=1, plugins=[resetting])["error.total.max"] == ALONE
    with pytest.raises(simrun.SimrunError, match="block 'total' keeps state"):
        simrun.sweep(hosted(), workers=1, plugins=[total_of(lambda u: next(calls))])


def test_the_plot_shows_at_which_values_runs_failed(drawn):
    simrun.sweep(write("d.yaml", CHECKED), out="o", workers=1)
    [panel] = drawn[-1].axes
    [crosses] = [line for line in panel.lines if line.get_marker() == "x"]
    assert list(crosses.get_xdata()) == [2, 4, 10] and panel.get_xlim()[1] > 10
    assert panel.get_legend().get_texts()[-1].get_text() == "failed run"


def test_the_report_has_a_table_for_each_metric(drawn):
    simrun.sweep(write("d.yaml", LEVELS.replace("u: u}", "u: u, exact: zero}")), out="o", workers=1)
    assert Report().cells[:10] == ["u", "1.15", "3", "9.1", "10", "exact", "0", "0", "0", "0"]
    assert "RMSE of error (in A)" in Report().source and "Settling time of error:" in Report().source


def test_ctrl_c_while_the_results_are_written_says_how_to_go_on(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(figures, "png", lambda figure: signal.raise_signal(signal.SIGINT))
        stopped = command("sweep", write("d.yaml", LEVELS), "--workers", 1)
    assert stopped.status == 130 and "--resume" in stopped.err
    assert "4 runs" in command("sweep", "d.yaml", "--workers", 1, "--resume", "--no-plots").out


def test_the_bands_say_when_the_first_run_ends(drawn):
    simrun.sweep(
        write("d.yaml", LEVELS.replace("amps: [1 A, 2 A, 4000 mA, 10]", "solver.stop: [2, 5]")), out="o", workers=1
    )
    assert drawn[0].texts[0].get_text() == "error: error over time, in 2 runs, and in fewer after 2 s"
