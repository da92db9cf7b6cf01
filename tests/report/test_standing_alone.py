"""A report names its subject and its settings, and its recipe works in an empty folder."""

import csv
import hashlib
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.battery.cell.files import load_cell
from simrun.report.plots import figures
from tests.helpers import LINEAR_CELL, command, diagram, write, write_log
from tests.report.reading import Report

LAG = """
params: {level: 1 V}
solver: {step: 0.1, stop: 2}
blocks:
  u:     {type: constant, value: $level}
  error: {type: sum, signs: "+-", inputs: [u, y]}
  y:     {type: integrator, inputs: error}
  score: {type: score, after: 0.5 s, band: 30 mV, inputs: {reference: u, y: y}}
sweep: {grid: {level: [1, 2, 3]}, random: {y.initial: {min: 0 V, max: 1 V}}, runs: 2}
"""


@pytest.fixture(autouse=True)
def with_no_time_spent_on_pixels(monkeypatch):
    monkeypatch.setattr(figures, "png", lambda figure: b"\x89PNG" + bytes(20))


def move_away(monkeypatch, *files):
    """To a folder that has only these files. The others are gone."""
    kept = {name: Path(path).read_bytes() for name, path in files}
    shutil.rmtree("work")
    Path("away").mkdir()
    monkeypatch.chdir("away")
    for name, content in kept.items():
        write(name, "").write_bytes(content)


@pytest.mark.parametrize(
    ("verb", "file"),
    [([], "s.csv"), (["--run", "1"], "s.csv"), (["sweep"], "runs.csv"), (["linearize"], "matrices.csv")],
)
def test_the_recipe_works_on_another_machine(verb, file, monkeypatch):
    write("work/cells/base/mine.yaml", json.dumps(LINEAR_CELL))
    write("work/cells/mine.yaml", "{base: base/mine.yaml, r0: 0.05}")
    write("work/cells/other.yaml", "{base: zou2014, capacity: 3}")
    write(
        "work/parts/diagram.yaml",
        """
        inputs: [i]
        outputs: {v: meter}
        blocks:
          cell:  {type: battery, cell: ../cells/mine.yaml, soc0: 0.5, inputs: i}
          meter: {type: sensor, noise: 1 mV, inputs: cell.voltage}
        """,
    )
    log = write_log("work/log.csv", time=[0, 5, 10], current=[0, -1, -1])
    write(
        "work/d.yaml",
        f"""
        params: {{cell: zou2014}}
        solver: {{step: 1}}
        blocks:
          log: {{type: from_file, path: {log.absolute()}}}
          a: {{type: subsystem, diagram: parts/diagram.yaml, inputs: log}}
          b: {{type: battery, cell: $cell, soc0: 0.5, inputs: log}}
          s: {{type: scope, inputs: [a, b.voltage]}}
          e: {{type: score, inputs: {{reference: b.voltage, a: a}}}}
        sweep: {{grid: {{b.soc0: [0.4, 0.6]}}}}
        """,
    )
    options = ["--set", "cell=work/cells/other.yaml", "--set", "solver.seed=7", "--set", "a/meter.offset=3 mV"]
    options += ["--input", "log", "--output", "a", "--at", "6 s"] * (verb == ["linearize"])
    assert command(*verb, "work/d.yaml", *options, "--out", "o").status == 0
    report, before = Report(), Path("o", file).read_bytes()
    assert hashlib.sha256(log.read_bytes()).hexdigest() in report.cells and simrun.__version__ in report.source
    move_away(monkeypatch, ("log.csv", log))
    ended = command(*report.unpack(), "--out", "o", "--no-plots")
    assert ended.status == 0 and Path("o", file).read_bytes() == before, ended.err


def test_the_recipe_of_a_fleet_tells_its_logs_apart(monkeypatch):
    for name, amps in (("a", 1), ("b", 2)):
        write(f"work/{name}/log.csv", f"time,current\n0,{amps}\n9,{amps}")
    blocks = "{f: {type: from_file}, z: {type: constant, value: 0}, e: {type: score, inputs: {reference: z, f: f}}}"
    write("work/d.yaml", json.dumps(diagram(blocks) | {"sweep": {"files": {"f.path": "*/log.csv"}}}))
    simrun.sweep("work/d.yaml", out="o")
    report = Report()
    move_away(monkeypatch, *((name, f"work/{name}") for name in report.cells if name.endswith("log.csv")))
    assert json.loads(command(*report.unpack(), "--json", "--no-plots").out)["percentiles"]["e.f.rmse"]["p50"] == 1.5


def test_settings_that_only_python_can_give_are_named():
    source = write("d.yaml", LAG.replace("blocks:", "blocks:\n  c: {type: battery, cell: zou2014, inputs: y}"))
    simrun.sweep(source, {"c.cell": load_cell(LINEAR_CELL), "c.soc0": np.array([0.5, 0.6])}, out="o")
    assert "c.cell = <a Cell from Python>" in Report().settings["set"]
    assert "c.soc0=[0.5, 0.6]" in Report().settings["command"]


def test_one_run_of_a_sweep_gives_its_number_and_values():
    command(write("d.yaml", LAG), "--run", "4", "--set", "solver.seed=3", "--out", "o")
    report = Report()
    assert "run 4" in report.title and report.settings["command"] == "simrun d.yaml --run 4 --set solver.seed=3"
    assert report.settings["swept values"].startswith("level = 2 V, y.initial = 0.")
    assert "step 0.1 s, stop 2 s, rk4, seed 4" in report.settings["solver"]


def test_a_sweep_gives_its_ranges_and_what_its_score_counts():
    command("sweep", write("d.yaml", LAG), "--out", "o")
    settings = Report().settings
    assert settings["swept level"] == "1 V, 2 V, 3 V" and "from 0 V to 1 V" in settings["swept y.initial"]
    assert "from 0.5 s" in settings["score score"] and "within 30 mV" in settings["score score"]


def test_a_window_that_is_swept_through_a_param_is_not_given_as_one_time():
    text = LAG.replace("after: 0.5 s", "after: $start").replace("{level:", "{start: 0, level:", 1)
    simrun.sweep(write("d.yaml", text.replace("grid: {", "grid: {start: [0, 1], ")), out="o")
    assert "from a time that is swept" in Report().settings["score score"]


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        (["--loop", "error"], {"loop opened at": "error (in V)"}),
        (["--input", "u", "--output", "error", "--open", "y"], {"input": "u (in V)", "held open": "y"}),
    ],
)
def test_a_linear_model_names_its_signals(options, settings):
    command("linearize", write("d.yaml", LAG), *options, "--out", "o")
    report = Report()
    assert settings.items() <= report.settings.items() and "error" in report.title
    assert report.settings["command"] == " ".join(["simrun linearize d.yaml", *options])


def test_the_matrices_of_a_large_model_are_a_file_in_the_page():
    a = np.diag(-np.arange(1.0, 15)) + np.eye(14, k=-1)
    plant = {"type": "state_space", "a": a, "b": np.ones(14), "c": np.arange(1, 15), "inputs": "u"}
    simrun.linearize(diagram({"u": {"type": "constant", "value": 0}, "y": plant}), "u", "y", out="o")
    assert Report().files["matrices.csv"] == Path("o/matrices.csv").read_bytes()
    header, *rows = csv.reader(io.StringIO(Report().files["matrices.csv"].decode()))
    assert (header[-1], rows[-1][0]) == ("u", "y") and header[1:-1] == [row[0] for row in rows[:-1]]
    expected = np.block([[a, np.ones((14, 1))], [np.arange(1, 15), 0]])
    np.testing.assert_array_equal(np.array([row[1:] for row in rows], dtype=float), expected)


@pytest.fixture
def two_logs_of_one_name():
    time = np.arange(900.0)
    for folder, amps in (("a", 4.0), ("b", 2.0)):
        Path("work", folder).mkdir(parents=True)
        current = -amps * (time // 30 % 2)
        voltage = 4.1 + np.cumsum(current) / 7200 + 0.03 * current
        write_log(f"work/{folder}/log.csv", time=time, current=current, voltage=voltage)
    return ["work/a/log.csv", "work/b/log.csv"]


def test_a_fit_names_its_cell_its_logs_and_its_options(two_logs_of_one_name):
    options = {"soc0": [0.9, "90 %"], "capacity": "2000 mAh", "branches": 0, "reading": {"units": {"current": "A"}}}
    found = simrun.fit(two_logs_of_one_name, out="mine.yaml", **options)
    report = Report("mine.html")
    assert list(found.rmse) == ["a/log.csv", "b/log.csv"] and set(found.rmse) < set(report.cells)
    assert "mine.yaml" in report.title and report.files["mine.yaml"] == Path("mine.yaml").read_bytes()
    assert {"soc0": "90 %, 90 %", "capacity": "2 Ah", "branches": "0"}.items() <= report.settings.items()
    _, *words = report.settings["command"].split()
    assert command(*words, "--force", "--no-plots").status == 0
    assert report.files["mine.yaml"] == Path("mine.yaml").read_bytes()


@pytest.mark.parametrize("name", ["mine.yaml", "cell.yaml"])
def test_an_assessment_names_its_cell_and_can_be_repeated_elsewhere(name, two_logs_of_one_name, monkeypatch):
    cell = write("work/mine.yaml", json.dumps(LINEAR_CELL)) if name == "mine.yaml" else LINEAR_CELL
    simrun.assess(cell, two_logs_of_one_name, "coulomb_counter", soc0=0.9, temperature=30, out="o")
    report, before = Report(), Path("o/runs.csv").read_bytes()
    assert name in report.title and report.settings["temperature"] == "30 \u00b0C"
    move_away(monkeypatch, *zip(["a/log.csv", "b/log.csv"], two_logs_of_one_name))
    assert command(*report.unpack(), "--out", "o", "--no-plots").status == 0
    assert Path("o/runs.csv").read_bytes() == before


def test_a_report_says_what_its_scores_and_poles_are_of():
    simrun.run(write("d.yaml", LAG), {"y.initial": [0, 0.5]}, out="o")
    assert "whatever its sign" in Report().source and "the slowest cell" in Report().source
    simrun.linearize("d.yaml", loop="y", out="loop")
    assert "Poles of the open loop" in Report("loop/report.html").source
