import csv
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.blocks.core import reference
from simrun.blocks.core.registry import Registry
from tests.helpers import command, diagram, write

NOISE = (
    "solver: {step: 0.1, stop: 5}\nblocks:\n  n: {type: noise, std: 1, count: 2}\n  s: {type: scope, inputs: {a: n}}\n"
)


def test_a_run_writes_values_that_read_back_exactly():
    ended = command(write("d.yaml", NOISE), "--no-plots", "--json")
    assert json.loads(ended.out) == json.loads(Path("out/d/summary.json").read_text())
    header, *rows = csv.reader(Path("out/d/s.csv").read_text().splitlines())
    assert header == ["time", "a[0]", "a[1]"]
    assert np.array_equal(np.array(rows, dtype=float)[:, 1:], simrun.run("d.yaml")["s.a"])
    assert sorted(file.name for file in Path("out/d").iterdir()) == ["s.csv", "summary.json"]


def test_quickstart_prints_scores_and_draws():
    ended = command("quickstart")
    scores = json.loads(Path("out/quickstart/summary.json").read_text())["scores"]["error"]
    assert ended.status == 0 and "RMSE" in ended.out
    assert scores["ekf"]["rmse"] < 0.01 < 0.3 < scores["counter"]["rmse"]
    assert Path("out/quickstart/soc.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_run_exits_1_and_keeps_its_rows():
    blocks = "{t: {type: clock}, y: {type: expression, expr: 1 / (t - 0.5), inputs: t}}"
    ended = command(write("d.yaml", json.dumps(diagram(blocks, "y"))))
    assert ended.status == 1 and "block 'y'" in ended.err and "t = 0.5 s" in ended.err and "Traceback" not in ended.err
    assert len(Path("out/d/out.csv").read_text().splitlines()) == 7


SIGNALLER = """
import signal
from simrun.blocks import HostBlock

class CtrlC(HostBlock):
    def update(self, time, signals, memory):
        signal.raise_signal(signal.SIGINT)
"""


@pytest.mark.skipif(signal.getsignal(signal.SIGINT) is None, reason="the process has no Python handler for SIGINT")
def test_ctrl_c_keeps_what_was_recorded():
    write("d.yaml", NOISE + "  key: {type: ctrl_c, period: 2, inputs: n}\n")
    ended = command("d.yaml", "--plugin", write("key.py", SIGNALLER), "--no-plots")
    assert ended.status == 130 and "interrupted at t = 1.9 s" in ended.err
    assert len(Path("out/d/s.csv").read_text().splitlines()) == 21
    assert json.loads(Path("out/d/summary.json").read_text())["status"] == "interrupted"


def test_a_short_run_loads_no_heavy_library():
    code = "import simrun, sys; simrun.run('quickstart', out='o', plots=False); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "llvmlite" in loaded and not {"scipy", "matplotlib", "jinja2", "pandas"} & set(loaded)


def test_debug_shows_the_traceback():
    assert "Traceback" not in command("missing.yaml").err
    assert "Traceback" in command("missing.yaml", "--debug").err


def test_new_copies_an_example_and_overwrites_nothing():
    assert command("new", "mine").status == 0 and command("check", "mine.yaml").status == 0
    write("mine.yaml", "my work")
    assert command("new", "mine").status == 2 and Path("mine.yaml").read_text() == "my work"


def test_looking_things_up():
    assert "transport_delay" in command("blocks").out and "anti_windup" in command("blocks", "pid").out
    assert "`discharge-positive`" in command("blocks", "from_file").out
    assert "did you mean 'ekf'" in command("blocks", "ekff").err
    assert all(name in command("examples").out for name in simrun.examples())


def test_each_block_is_listed_with_one_whole_sentence():
    listed = [" ".join(line.split()) for line in command("blocks").out.splitlines()]
    for name, block in Registry(()).items():
        summary = reference.summary(block)
        assert f"{name} {summary}" in listed
        assert re.fullmatch(r"[A-Z][a-z]+s .+\.", summary) and len(summary) <= 100, "start with a verb, and be short"


CITING = '''
from simrun.blocks import Block

class Cited(Block):
    """Follows Fig. 2 of Smith et al. (2020),
    e.g. for a cold cell.

    These are the details.
    """

    def equations(self, sim, u):
        return u
'''


def test_a_summary_is_not_cut_at_an_abbreviation():
    listed = command("blocks", "--plugin", write("cited.py", CITING)).out
    assert "Follows Fig. 2 of Smith et al. (2020), e.g. for a cold cell." in listed and "the details" not in listed
