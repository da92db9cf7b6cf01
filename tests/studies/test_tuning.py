import json
from pathlib import Path

import pytest

import simrun
from simrun.engine.native import engine as native_engine
from tests.helpers import command, write, write_log

FIT_A_LINE = """
params: {slope: 1}
solver: {step: 1}
blocks:
  log:   {type: from_file, path: line.csv}
  line:  {type: ramp, slope: $slope}
  error: {type: score, inputs: {reference: log.current, line: line}}
tune:
  minimize: error.line.rmse
  parameters: {slope: [0.1, 10, log], line.initial: [-5, 5]}
  population: 12
  generations: 30
"""


@pytest.fixture
def line():
    write("project/d.yaml", FIT_A_LINE)
    write_log("project/line.csv", time=range(10), current=[2 + 3 * t for t in range(10)])
    return "project/d.yaml"


def test_the_search_finds_the_cell():
    tuned = simrun.tune("zou2014-identify", {"tune.population": 16, "tune.generations": 30})
    assert tuned.values == pytest.approx({"r1": 0.0027, "r2": 0.0042, "c2": 25000}, rel=0.02)


def test_the_tuned_diagram_runs_from_its_new_folder_and_replaces_nothing(line):
    assert command("tune", line).status == 0
    assert simrun.run("d-tuned.yaml").scores["error"]["line"]["rmse"] < 0.01
    assert Path(line).read_text() == FIT_A_LINE.lstrip()
    assert "already exists" in command("tune", line).err


def test_a_search_compiles_once(line):
    before = native_engine.compiled.cache_info().misses
    simrun.tune(line, {"error.band": 0.123})
    assert native_engine.compiled.cache_info().misses - before == 2  # the diagram as it stands, and the batch


def test_unstable_candidates_lose_and_do_not_end_the_search():
    ranges = {"pi.kp.1": [1e-3, 100, "log"]}
    tuned = simrun.tune("zou2014-gains", {"tune.parameters": ranges, "tune.population": 8, "tune.generations": 3})
    assert tuned.failed and tuned.after < tuned.before
    assert simrun.run("zou2014-gains", tuned.values).scores["error"]["pi_observer"]["mae"] == tuned.after


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minimize": "error.lin.rmse"}, "did you mean 'error.line.rmse'"),
        ({"parameters": {"slop": [0, 1]}}, "did you mean 'slope'"),
        ({"parameters": {"slope": [0, 1, "log"]}}, "above 0 on a log scale"),
    ],
)
def test_mistakes_in_the_section(line, change, message):
    [(key, value)] = change.items()
    ended = command("tune", line, "--set", f"tune.{key}={json.dumps(value) if isinstance(value, dict) else value}")
    assert ended.status == 2 and message in ended.err


@pytest.mark.parametrize("files", ["l*.csv", ["line.csv"]])
def test_the_files_of_its_sweep_are_found_from_its_new_folder(files):
    text = FIT_A_LINE.replace("generations: 30", "generations: 1") + f"sweep: {{files: {{log.path: {files}}}}}"
    write("cell [1]/d.yaml", text)
    write_log("cell [1]/line.csv", time=range(10), current=range(10))
    simrun.tune("cell [1]/d.yaml", out="tuned.yaml")
    assert simrun.sweep("tuned.yaml", workers=1)["status"] == ["ok"]
