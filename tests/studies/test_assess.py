"""`simrun assess`."""

import csv
import inspect
import json
import os
from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.blocks import Block, Sampled
from simrun.expr import where
from tests.helpers import command, write, write_log
from tests.studies.simulated import CELL, DRIVE, measure, record, steady

SCENARIOS = ["wrong start", "under load", "restart", "offset", "gain", "capacity", "glitch", "slow"]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture
def log():
    return record("drive.csv", DRIVE, 3000)


def test_a_counter_gets_the_errors_that_each_scenario_must_give():
    seconds, capacity = 3600, CELL["capacity"]
    found = simrun.assess(CELL, record("steady.csv", steady(-capacity / 2), seconds), "coulomb_counter", soc0=1)
    drawn = np.arange(seconds) / 7200
    expected = {
        "wrong start": 0.4,
        "under load": 0.2,
        "restart": 0,
        "offset": np.mean([rms(-0.4 + side * drawn / 15) for side in (1, -1)]),
        "gain": np.mean([rms(-0.4 + side * 0.02 * drawn) for side in (1, -1)]),
        "capacity": rms(-0.4 + 0.15 * drawn),
        "glitch": 0.4,
        "slow": rms(-0.4 + np.arange(seconds) % 10 / 7200),
    }
    assert found.rmse["coulomb_counter"] == pytest.approx(expected, abs=1e-6)
    [high, low] = (run["rmse"] for run in found.runs if run["scenario"] == "offset")
    assert (high, low) == pytest.approx([rms(-0.4 + side * drawn / 15) for side in (1, -1)], abs=1e-6)


class Voltmeter(Sampled):
    """Its error is the voltage's, and its soc_std is the one that it was given."""

    outputs = ("soc", "soc_std")
    soc0: float = 0.5
    soc0_std: float = 0.01

    def equations(self, sim, current, voltage):
        return {"soc": voltage - 3, "soc_std": self.soc0_std}


def test_the_glitch_the_places_and_the_certainty_reach_a_users_estimator():
    time = np.arange(1001.0)
    log = write_log("made.csv", time=time, current=0 * time - 3.6, voltage=4.006 - time / 2000)
    cell = {"capacity": 2, "ocv": {"soc": [0, 1], "voltage": [3, 4]}, "r0": 0}
    runs = simrun.assess(cell, log, "voltmeter", soc0=1, plugins=[Voltmeter]).runs
    [glitch], restarts = ([run for run in runs if run["scenario"] == name] for name in ("glitch", "restart"))
    assert (glitch["max"], glitch["outside_3_std"]) == pytest.approx((0.144, 0.03))
    assert runs[0]["error_over_std"] == pytest.approx(0.6)
    assert [run["error_over_std"] for run in restarts] == pytest.approx([0.3] * 3)


def test_a_run_is_what_a_diagram_gives(log):
    _, soc = measure(DRIVE, 3000)
    row = int(np.argmax(1 - soc >= 0.4 * (1 - soc[-2])))
    blocks = {
        "log": {"type": "from_file", "path": log, "start": row},
        "y": {
            "type": "soc_estimator",
            "cell": CELL,
            "soc0": min(soc[row] + 0.2, 1),
            "inputs": ["log.current", "log.voltage"],
        },
        "out": {"type": "scope", "inputs": "y"},
    }
    estimate = simrun.run({"solver": {"step": 1}, "blocks": blocks})["out.y"]
    run = simrun.assess(CELL, log, "soc_estimator").runs[2]
    assert (run["scenario"], run["variant"]) == ("under load", "from 40 %")
    assert run["rmse"] == pytest.approx(rms((estimate - soc[row:])[:-1]), rel=1e-4)


def test_the_command_ranks_writes_and_keeps_a_name_as_text(log):
    hostile = Path(log).rename("=<i>$x$.csv" if os.name == "posix" else "=$x$.csv")
    charge = record("charge.csv", steady(1), 3000, soc0=0.2)
    write("cell.yaml", json.dumps(CELL))
    names = ["--estimator", "luenberger", "--estimator", "soc_estimator"]
    ended = command("assess", "cell.yaml", hostile, charge, *names)
    assert ended.status == 0 and all(name in ended.out for name in SCENARIOS)
    assert ended.out.index("soc_estimator") < ended.out.index("luenberger")
    folder = Path("out/cell-assess")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["files"] == ["errors-1.png", "errors-2.png", "report.html", "runs.csv", "scenarios.png"]
    assert summary["soc0"] == pytest.approx({hostile.name: 1, "charge.csv": 0.2}, abs=0.01)
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert len(rows) == 2 * 2 * 14 and rows[0]["log"] == f"'{hostile.name}"
    assert "<i>" not in (folder / "report.html").read_text(encoding="utf-8")
    again = command("assess", "cell.yaml", hostile, charge, *names, "--json", "--no-plots")
    assert json.loads(again.out)["estimators"] == summary["estimators"] and not (folder / "report.html").exists()


def test_a_log_that_ends_where_it_began_is_divided_by_all_its_charge():
    time = np.arange(2001.0)
    current = np.where(time < 1000, -3.6, 3.6)
    log = write_log("both.csv", time=time, current=current, voltage=3.5 + np.abs(time - 1000) / 2000)
    cell = {"capacity": 2, "ocv": {"soc": [0, 1], "voltage": [3, 4]}, "r0": 0}
    marks = simrun.assess(cell, log, "coulomb_counter", soc0=1)._assessed.marks_of("coulomb_counter", "restart")
    assert [mark.trial.first_row for mark in marks] == pytest.approx([400, 800, 1200], abs=1)


class Fragile(Sampled):
    outputs = ("soc",)
    soc0: float = 0.5

    def equations(self, sim, current):
        return where(sim.dt > 1, 1 / (sim.time - 100), self.soc0 + 1e-9 * current)


def test_an_estimator_that_fails_does_not_take_the_others_with_it(log):
    found = simrun.assess(CELL, log, ["fragile", "ekf"], plugins=[Fragile])
    assert list(found.rmse) == ["ekf", "fragile"] and None not in found.rmse["ekf"].values()
    assert [name for name, value in found.rmse["fragile"].items() if value is None] == ["slow"]
    assert any("fragile failed on drive.csv (slow)" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": "efk"}, "unknown estimator 'efk'.*ekf"),
        ({"estimators": "battery"}, "'battery' cannot be assessed"),
        ({"logs": []}, "at least one log"),
        ({"logs": ["drive.csv", "./drive.csv"]}, "only once"),
        ({"logs": "short.csv"}, "short.csv.*at least 120 s"),
        ({"logs": "rest.csv"}, "rest.csv.*less than 1 %"),
        ({"logs": "long.csv"}, "long.csv.*over the limit"),
        ({"cell": CELL | {"ocv": {"soc": [0, 1], "voltage": [300, 400]}}}, "drive.csv.*far from the cell's"),
        ({"cell": CELL | {"capacity": [2, 3]}}, "single cell"),
        ({"soc0": [1, 1]}, "once for each of the 1 logs"),
        ({"soc0": 80}, "soc0"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(log, changes, message):
    record("short.csv", DRIVE, 60)
    write_log("rest.csv", time=np.arange(300), current=np.full(300, -1e-4), voltage=np.full(300, 3.7))
    write_log("long.csv", time_s=np.arange(300) * 4000, current=np.full(300, -1e-3), voltage=np.linspace(4, 3.8, 300))
    with pytest.raises(simrun.InputError, match=message):
        simrun.assess(**{"cell": CELL, "logs": log, "out": "o"} | changes)
    assert not Path("o").exists()


@pytest.mark.parametrize(
    ("cell", "file", "most"),
    [
        ("panasonic-18650pf", "panasonic_18650pf/25degC_HWFTa.mat", [0.35, 0.6, 0.35, 0.5, 0.7]),
        ("panasonic-18650pf", "panasonic_18650pf/n10degC_HWFET.mat", [0.9, 2, 0.8, 1.1, 1.2]),
        ("a123-26650", "a123_26650_lfp/A004_DYN_P25_FSAE.mat", [1, 5, 1.2, 2, 4]),
    ],
)
def test_soc_estimator_on_measured_drives(data, cell, file, most):
    figures = simrun.assess(cell, data / file, "soc_estimator").summary["estimators"]["soc_estimator"]
    rmse = [100 * figures["rmse"][name] for name in ("wrong start", "under load", "restart", "offset", "capacity")]
    assert np.all(np.less(rmse, most)), rmse
    assert figures["rmse"]["glitch"] - figures["rmse"]["wrong start"] < 0.001 and 0.3 < figures["error_over_std"] < 1.5


def test_an_estimator_with_no_period_or_cell_still_gets_slow_samples_and_a_warning(log):
    found = simrun.assess(CELL, log, "plain", plugins=[Plain])
    assert found.rmse["plain"]["slow"] != found.rmse["plain"]["wrong start"]
    assert found.warnings[-1].startswith("plain has no parameter cell or capacity")


class Plain(Block):
    outputs = ("soc",)
    soc0: float = 0.5

    def equations(self, sim, current, voltage):
        return voltage - 3.2


def test_a_plugin_file_is_run_once(log, tmp_path, capsys):
    plugin = tmp_path / "mine.py"
    plugin.write_text(f"from simrun.blocks import Block\nprint('loaded')\n{inspect.getsource(Plain)}")
    assert list(simrun.assess(CELL, log, "plain", plugins=[plugin]).rmse) == ["plain"]
    assert capsys.readouterr().out == "loaded\n"


def test_the_verdict_holds_back_when_the_cell_does_not_match(log):
    right, wrong = (simrun.assess(CELL | {"capacity": x}, log, "ekf").summary["verdict"][0] for x in (2, 1.4))
    assert right.startswith("ekf has a mean error of") and wrong.startswith("Do not choose") and "drive.csv" in wrong
