from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.battery.cell_files import load_cell
from tests.helpers import LINEAR_CELL, command, diagram, write_log

CELL = LINEAR_CELL | {"ocv": {"soc": [0, 0.1, 0.5, 1], "voltage": [3.0, 3.45, 3.7, 4.2]}}
PULSES = {"type": "pulse", "amplitude": -2, "period": 600, "duty": 0.25, "start": 60}
SOC = np.linspace(0.15, 0.95, 17)


def record(name, load, stop, cell=CELL, step=1, soc0=1, temperature=25, every=1):
    blocks = {
        "load": load,
        "degrees": {"type": "constant", "value": temperature},
        "cell": {"type": "battery", "cell": cell, "soc0": soc0, "inputs": ["load", "degrees"]},
        "v": {"type": "sensor", "noise": 0.001, "inputs": "cell"},
    }
    scope = simrun.run(diagram(blocks, "load", "v", "degrees", step=step, stop=stop, every=every))["out"]
    return write_log(name, time=scope.time, current=scope["load"], voltage=scope["v"], temperature=scope["degrees"])


def slow_test(cell=CELL):
    return record("slow.csv", {"type": "step", "time": 72_000, "before": -0.1, "after": 0.1}, 144_000, cell, step=20)


def assert_is_the_cell(mapping):
    cell = load_cell(mapping)
    [branch] = cell.rc
    assert cell.r0 == pytest.approx(0.03, rel=0.02)
    assert (branch.r, branch.tau) == pytest.approx((0.015, 30), rel=0.1)
    assert cell.hysteresis is cell.diffusion is None
    np.testing.assert_allclose(cell.ocv.at(SOC), load_cell(CELL).ocv.at(SOC), atol=0.003)
    assert cell.residual.rmse < 0.002


@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_a_pulse_test_gives_the_cell(step):
    fitted = simrun.fit(record("pulses.csv", PULSES, 13_000, step=step), slow_test())
    assert fitted.cell["capacity"] == pytest.approx(2, rel=0.002)
    assert_is_the_cell(fitted.cell)


def test_a_drive_alone_gives_the_cell():
    drive = record("drive.csv", {"type": "current_source", "profile": "us06", "peak": 8}, 6000)
    assert_is_the_cell(simrun.fit(drive, capacity="2 Ah").cell)


def test_the_pulse_method_gives_the_papers_cell():
    simrun.run("zhu2017-pulses", out="o", plots=False)
    cell = load_cell(simrun.fit("o/test.csv", method="pulse", capacity=24).cell)
    assert [cell.r0, *(branch.r for branch in cell.rc)] == pytest.approx([10.822e-3, 3.103e-3, 2.611e-3], rel=0.01)
    np.testing.assert_allclose(cell.ocv.at(SOC), load_cell("zhu2017").ocv.at(SOC), atol=2e-4)
    assert simrun.run("zhu2017-hppc", {"model": cell}).scores["error"]["model"]["max"] < 0.002


def test_temperature_and_hysteresis_are_found():
    true = CELL | {"r0": {"temperature": [0, 20], "values": [0.06, 0.03]}, "hysteresis": {"voltage": 0.015, "rate": 40}}
    drive = {"type": "current_source", "profile": "us06", "peak": 8}
    logs = [record(f"{degrees}.csv", drive, 5000, true, temperature=degrees) for degrees in (0, 20)]
    cell = load_cell(simrun.fit(logs, slow_test(true)).cell)
    assert [cell.series_resistance(0.5, degrees) for degrees in (0, 20)] == pytest.approx([0.06, 0.03], rel=0.02)
    assert (cell.hysteresis_voltage(0.5, 20), cell.hysteresis.rate) == pytest.approx((0.015, 40), rel=0.15)


def test_the_counter_bridges_what_was_not_logged():
    log = np.loadtxt(record("whole.csv", PULSES, 13_000), delimiter=",", skiprows=1)
    time, current, voltage = log.T[:3]
    charge, kept = np.append(0, np.cumsum(current[:-1])) / 3600, (time // 1200 % 2 == 0)
    write_log("holes.csv", time=time[kept], current=current[kept], voltage=voltage[kept], Ah=charge[kept])
    assert_is_the_cell(simrun.fit("holes.csv", slow_test()).cell)


def test_the_command_writes_a_cell_and_a_picture_and_replaces_nothing():
    logs = record("pulses.csv", PULSES, 6000), record("other.csv", PULSES, 3000, soc0=0.5)
    arguments = ["fit", "--ocv", slow_test(), logs[0], "--holdout", logs[1], "--soc0", "auto", "-o", "cell.yaml"]
    ended = command(*arguments)
    assert ended.status == 0 and "held out" in ended.out and "does not cover: SOC 0 to 0.5" in ended.out
    assert load_cell("cell.yaml").capacity == pytest.approx(2, rel=0.002) and Path("cell.png").exists()
    assert "already exists" in command(*arguments).err


def test_a_log_that_did_not_start_full_is_pointed_out():
    fitted = simrun.fit(record("pulses.csv", PULSES, 3000, soc0=0.5), slow_test())
    assert "too low for SOC 1" in fitted.warnings[0]


def test_logs_that_cannot_give_a_cell():
    steady = record("steady.csv", {"type": "constant", "value": -2}, 3000)
    with pytest.raises(simrun.InputError, match="no slow test"):
        simrun.fit(record("pulses.csv", PULSES, 3000), steady)
    with pytest.raises(simrun.InputError, match="hardly changes"):
        simrun.fit(steady, slow_test())
    with pytest.raises(simrun.InputError, match="write 0.8"):
        simrun.fit(steady, soc0=80)


def test_a_cell_fitted_on_measured_drives_holds_on_another(data):
    folder = data / "panasonic_18650pf"
    fitted = simrun.fit(
        folder.glob("25degC_Cycle_?.mat"), folder / "25degC_C20.mat", holdout=folder / "25degC_LA92.mat"
    )
    assert fitted.cell["capacity"] == pytest.approx(2.995, rel=0.002)
    assert fitted.rmse["25degC_LA92.mat"] < 0.015
    result = simrun.run("replay", {"log": folder / "25degC_US06.mat", "cell": fitted.cell})
    assert result.scores["error"]["soc_estimator"]["rmse"] < 0.006


@pytest.mark.parametrize(
    ("cell", "log", "changes", "points"),
    [
        ("panasonic-18650pf", "panasonic_18650pf/25degC_HWFTa.mat", {"offset": 0.1}, 0.7),
        ("panasonic-18650pf", "panasonic_18650pf/0degC_US06.mat", {}, 1.0),
        ("panasonic-18650pf", "panasonic_18650pf/n10degC_HWFET.mat", {"start": 9000, "guess": 0}, 2.0),
        ("panasonic-18650pf", "panasonic_18650pf/n10degC_HWFET.mat", {"start": 9000, "guess": 1}, 2.0),
        ("a123-26650", "a123_26650_lfp/A002_UDDS_P25.mat", {}, 2.0),
    ],
)
def test_the_library_cells_on_measured_drives(data, cell, log, changes, points):
    result = simrun.run("replay", {"log": data / log, "cell": cell, **changes})
    soc = result["soc"]
    assert result.scores["error"]["soc_estimator"]["rmse"] < points / 100
    assert np.mean(abs(soc["soc_estimator"] - soc["reference"]) < 3 * soc["std"]) > 0.95


def test_on_a_flat_ocv_the_resistances_belong_to_the_monotone_curve_that_is_written(data):
    fitted = simrun.fit(data / "a123_26650_lfp/A002_DYN_50_P25.mat", data / "a123_26650_lfp/A002_OCV_P25.mat")
    assert np.diff(fitted.cell["ocv"]["voltage"]).min() > 0 and fitted.cell["residual"]["rmse"] < 0.0022


def test_a_slow_test_at_exactly_zero_degrees_stays_there():
    cold = CELL | {"r0": {"temperature": [0, 25], "values": [0.3, 0.03]}}
    logs = [
        record(f"{degrees}.csv", PULSES | {"amplitude": -1}, 26_000, cold, temperature=degrees) for degrees in (0, 25)
    ]

    def ocv(degrees):
        slow = record("slow.csv", {"type": "constant", "value": -0.2}, 36_000, cold, step=20, temperature=degrees)
        return load_cell(simrun.fit(logs, slow, branches=1).cell).ocv.at(SOC)

    np.testing.assert_allclose(ocv(0), ocv(0.001), atol=1e-4)
