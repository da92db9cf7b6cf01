"""The fit and the library's cells on measured data."""

import numpy as np
import pytest

import simrun
from simrun.battery.cell.files import load_cell
from tests.studies.simulated import measure, steady


def test_a_cell_fitted_on_drives_and_a_coarsely_logged_charge_holds_on_another_drive(data):
    folder = data / "panasonic_18650pf"
    logs = [folder / f"{name}.mat" for name in ("25degC_Cycle_1", "0degC_Cycle_1", "25degC_Charge")]
    fitted = simrun.fit(logs, folder / "25degC_C20.mat", holdout=folder / "25degC_LA92.mat")
    assert fitted.cell["capacity"] == pytest.approx(2.995, rel=0.002)
    assert fitted.soc0["25degC_Cycle_1.mat"] == fitted.soc0["0degC_Cycle_1.mat"] == 1  # both start under load
    assert fitted.rmse["25degC_LA92.mat"] < 0.02 and fitted.rmse["0degC_Cycle_1.mat"] < 0.05
    result = simrun.run("replay", {"log": folder / "25degC_US06.mat", "cell": fitted.cell})
    assert result.scores["error"]["soc_estimator"]["rmse"] < 0.006


def test_a_drive_that_starts_at_four_fifths(data):
    drive, slow = (data / f"samsung_30t/Samsung30T_{name}.mat" for name in ("driveCycle", "OCV"))
    fitted = simrun.fit(drive, slow, step=10)
    assert fitted.soc0[drive.name] == pytest.approx(0.8, abs=0.02)
    replayed = simrun.run("replay", {"log": drive, "cell": fitted.cell})
    assert replayed["soc.reference"][0] == pytest.approx(0.8, abs=0.02)
    assert "Do not trust" in simrun.fit(drive, slow, soc0=1, step=20).verdict[0]


def test_raw_files_with_a_charge_before_the_drive_need_only_the_temperature(data):
    cell = simrun.fit(data / "cycler_exports/arbin/11_05_2015_SP20-2_DST_80SOC.csv", temperature=25).cell
    log = data / "calce_inr18650_20r/11_06_2015_SP20-2_FUDS_80SOC.csv"
    assert cell["capacity"] == pytest.approx(2, rel=0.02)
    assert simrun.run("replay", {"log": log, "cell": cell})["soc.reference"].max() == pytest.approx(1, abs=0.01)
    assert "the reference is wrong" in simrun.run("replay", {"log": log, "cell": cell, "soc0": 1}).warnings[0]


def test_a_flat_cell_from_two_slow_files_charges_from_empty(data):
    down, up, drive = (data / f"plett_a123_lfp/A123_{x}.csv" for x in ("OCV_P25_S1", "OCV_P25_S3", "DYN_50_P25_s1"))
    fitted = simrun.fit(drive, [down, up])
    assert "slow discharge and slow charge" in fitted.verdict[1]
    assert np.diff(fitted.cell["ocv"]["voltage"]).min() > 0
    assert measure(steady(2), 60, fitted.cell, soc0=0.02)[0]["voltage"].max() < 3.35


def test_constant_currents_record_an_error_that_covers_the_drive(data):
    slow, *logs, drive = (data / f"about_energy_nmc/{x}.csv" for x in ("Co20", "Co2", "1C", "2C", "DriveCycle"))
    fitted = simrun.fit(logs, slow, holdout=drive)
    assert any("cannot split" in line and "first edge" in line for line in fitted.verdict)
    assert 0.5 < fitted.cell["residual"]["rmse"] / fitted.rmse[drive.name] < 2


@pytest.mark.parametrize(("cell", "most"), [("panasonic-18650pf", 3.6), ("a123-26650", 3.3)])
def test_a_nearly_empty_library_cell_on_a_charger(cell, most):
    voltage = measure(steady(1.5), 60, cell, soc0=0.03)[0]["voltage"]
    assert load_cell(cell).ocv.at(0.03) < voltage[-1] < most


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
