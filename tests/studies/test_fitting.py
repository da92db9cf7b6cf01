"""The fit on simulated cells, whose truth is known."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import simrun
from simrun.battery.cell.curves import value_of
from simrun.battery.cell.files import load_cell
from tests.helpers import command, write, write_log
from tests.studies.simulated import CELL, DRIVE, PULSES, SOC, measure, record, slow_test, steady, voltage_error

TRUE_OCV = load_cell(CELL).ocv.at(SOC)
HYSTERETIC = CELL | {"hysteresis": {"voltage": 0.015, "rate": 40}}


def assert_is_the_cell(mapping, expected_error=0.002):
    cell = load_cell(mapping)
    [branch] = cell.rc
    assert cell.r0 == pytest.approx(0.03, rel=0.02)
    assert (branch.r, branch.tau) == pytest.approx((0.015, 30), rel=0.1)
    assert cell.hysteresis is cell.diffusion is None
    np.testing.assert_allclose(cell.ocv.at(SOC), TRUE_OCV, atol=0.003)
    assert cell.residual.rmse < expected_error


@pytest.mark.parametrize("step", [0.1, 1, 5])
def test_a_pulse_test_gives_the_cell(step):
    fitted = simrun.fit(record("pulses.csv", PULSES, 13_000, step=step), slow_test())
    assert fitted.cell["capacity"] == pytest.approx(2, rel=0.002) and fitted.soc0 == {"pulses.csv": 1}
    assert_is_the_cell(fitted.cell)


def test_a_drive_alone_gives_the_cell():
    assert_is_the_cell(simrun.fit(record("drive.csv", DRIVE, 6000), capacity="2 Ah").cell, 0.004)


def test_the_pulse_method_gives_the_papers_cell():
    simrun.run("zhu2017-pulses", out="o", plots=False)
    cell = load_cell(simrun.fit("o/test.csv", method="pulse", capacity=24).cell)
    assert [cell.r0, *(branch.r for branch in cell.rc)] == pytest.approx([10.822e-3, 3.103e-3, 2.611e-3], rel=0.01)
    np.testing.assert_allclose(cell.ocv.at(SOC), load_cell("zhu2017").ocv.at(SOC), atol=2e-4)
    assert simrun.run("zhu2017-hppc", {"model": cell}).scores["error"]["model"]["max"] < 0.002


def test_temperature_and_hysteresis_are_found():
    true = HYSTERETIC | {"r0": {"temperature": [0, 22], "values": [0.06, 0.03]}}
    logs = [record(f"{degrees}.csv", DRIVE, 5000, true, temperature=degrees) for degrees in (0, 22)]
    cell = load_cell(simrun.fit(logs, slow_test(true, temperature=22)).cell)
    assert [cell.series_resistance(0.5, degrees) for degrees in (0, 22)] == pytest.approx([0.06, 0.03], rel=0.02)
    assert (value_of(cell.hysteresis.voltage, 0.5, 22), cell.hysteresis.rate) == pytest.approx((0.015, 40), rel=0.15)
    # Beyond the logs, the logarithm goes on straight in 1 / T, at about the slope that they showed.
    slopes = np.diff(np.log([cell.series_resistance(0.5, x) for x in (-20, -10, 0, 22, 45, 60)])) / np.diff(
        1 / (273.15 + np.array([-20, -10, 0, 22, 45, 60]))
    )
    np.testing.assert_allclose(slopes, slopes[2], rtol=0.2)


def test_the_counter_bridges_what_was_not_logged():
    time, current, voltage = measure(PULSES, 13_000)[0].values()
    charge, kept = np.append(0, np.cumsum(current[:-1])) / 3600, (time // 1200 % 2 == 0)
    write_log("holes.csv", time=time[kept], current=current[kept], voltage=voltage[kept], Ah=charge[kept])
    fitted = simrun.fit("holes.csv", slow_test())
    assert fitted.soc0["holes.csv"] == 1 and voltage_error(fitted.cell, CELL, PULSES, 13_000) < 0.004
    np.testing.assert_allclose(load_cell(fitted.cell).ocv.at(SOC), TRUE_OCV, atol=0.003)


@settings(max_examples=4, phases=[Phase.generate])  # shrinking would take minutes
@given(st.integers(1, 4500), st.sampled_from([CELL, HYSTERETIC]))
def test_cutting_any_stretch_off_the_front_of_a_drive_leaves_the_ocv(cut, cell):
    columns, soc = measure(DRIVE, 5800, cell)
    fitted = simrun.fit(write_log("cut.csv", **{k: x[cut:] for k, x in columns.items()}), slow_test(cell))
    assert fitted.soc0["cut.csv"] == pytest.approx(soc[cut], abs=0.004)
    np.testing.assert_allclose(load_cell(fitted.cell).ocv.at(SOC), TRUE_OCV, atol=0.0025)  # so any two differ by 5 mV


def test_logs_with_no_slow_test_are_laid_over_each_other():
    logs = [record("high.csv", DRIVE, 3800), record("low.csv", DRIVE, 3400, soc0=0.6)]
    fitted = simrun.fit(logs, capacity=2)
    assert fitted.soc0 == pytest.approx({"high.csv": 1, "low.csv": 0.6}, abs=0.004)
    assert "slow discharge and charge" in fitted.verdict[-1]


def test_the_command_writes_a_cell_and_a_picture_and_replaces_nothing():
    logs = record("pulses.csv", PULSES, 6000), record("other.csv", PULSES, 3000, soc0=0.7)
    arguments = ["fit", "--ocv", slow_test(), logs[0], "--holdout", logs[1], "-o", "cell.yaml"]
    ended = command(*arguments)
    assert ended.status == 0 and "held out" in ended.out and "does not cover: SOC 0 to 0.5" in ended.out
    assert float(re.search(r"([\d.]+) \(found", ended.out)[1]) == pytest.approx(0.7, abs=0.002)  # 2 mV
    assert "1.000 (full)" in ended.out and "would help most" in ended.out
    assert load_cell("cell.yaml").capacity == pytest.approx(2, rel=0.002) and Path("cell.png").exists()
    assert "already exists" in command(*arguments).err


def test_a_stated_start_that_the_slow_test_contradicts_is_doubted_loudly():
    log = record("pulses.csv", PULSES, 3000, soc0=0.8)
    fitted = simrun.fit(log, slow_test(), soc0=1)
    assert "too low for SOC 1" in fitted.warnings[0] and "Do not trust" in fitted.verdict[0]
    assert not simrun.fit(log, slow_test(), soc0="80 %").warnings


def test_a_slow_discharge_and_a_slow_charge_in_two_files_are_both_used():
    down = record("down.csv", steady(-0.1), 72_000, HYSTERETIC, step=20)
    up = record("up.csv", steady(0.1), 72_000, HYSTERETIC, step=20, soc0=0)
    pulses = record("pulses.csv", PULSES, 13_000, HYSTERETIC)
    for files in ([down, up], [up, down]):
        cell = load_cell(simrun.fit(pulses, files).cell)
        assert value_of(cell.hysteresis.voltage, 0.5, 25) == pytest.approx(0.015, rel=0.1)
        np.testing.assert_allclose(cell.ocv.at(SOC), TRUE_OCV, atol=0.003)


def test_a_slow_test_at_exactly_zero_degrees_stays_there():
    cold = CELL | {"r0": {"temperature": [0, 22], "values": [0.12, 0.03]}}
    logs = [record(f"{degrees}.csv", PULSES, 13_000, cold, temperature=degrees) for degrees in (0, 22)]
    slow = record("slow.csv", steady(-0.4), 18_000, cold, step=20, temperature=0)
    np.testing.assert_allclose(load_cell(simrun.fit(logs, slow).cell).ocv.at(SOC), TRUE_OCV, atol=0.003)


@pytest.mark.parametrize(
    "table",
    [
        "soc,ocv\n0,3.0\n0.1,3.45\n0.5,3.7\n1,4.2",
        "Voltage (mV);SOC (%)\n4200;100\n3700;50\n3450;10\n3000;0",
        "DOD,V\n0,4.2\n0.5,3.7\n0.9,3.45\n1,3.0",
        "0 3.0\n10 3.45\n50 3.7\n100 4.2",
    ],
)
def test_an_ocv_table_in_any_usual_form(table):
    cell = load_cell(simrun.fit(ocv=write("ocv.csv", table + "\n"), capacity=2, resistance="40 mohm").cell)
    np.testing.assert_allclose(cell.ocv.at(np.array([0, 0.1, 0.5, 1])), [3, 3.45, 3.7, 4.2], atol=1e-4)


def test_with_an_ocv_table_the_capacity_is_found_from_the_logs():
    soc = np.linspace(0, 1, 21)
    table = write_log("ocv.csv", soc=soc, ocv=load_cell(CELL).ocv.at(soc))
    fitted = simrun.fit(record("drive.csv", DRIVE, 4000, soc0=0.85), table)
    assert fitted.cell["capacity"] == pytest.approx(2, rel=0.01) and "was found from the logs" in fitted.warnings[0]
    assert fitted.soc0["drive.csv"] == pytest.approx(0.85, abs=0.005) and voltage_error(fitted.cell, CELL) < 0.004


def test_an_incremental_test_gives_the_ocv_and_on_its_own_the_whole_cell():
    steps = record("steps.csv", {"type": "pulse", "amplitude": -2, "period": 1800, "duty": 0.1, "start": 600}, 36_500)
    for logs in ([record("drive.csv", DRIVE, 4000, soc0=0.9)], []):
        fitted = simrun.fit(logs, steps)
        assert fitted.cell["capacity"] == pytest.approx(2, rel=0.002) and "incremental" in fitted.verdict[1]
        assert_is_the_cell(fitted.cell, 0.01)  # between rested points, the OCV is open by some mV


@pytest.mark.parametrize(("chemistry", "volts"), [("nmc", 3.74), ("nca", 3.68), ("lfp", 3.3)])
@pytest.mark.parametrize(("capacity", "resistance"), [(3, 0.04), (280, 0.0002)])
def test_a_rough_cell_has_the_data_sheets_figures(chemistry, volts, capacity, resistance):
    ended = command("fit", "--chemistry", chemistry, "--capacity", capacity, "--resistance", resistance, "--no-plots")
    assert ended.status == 0 and "rough" in ended.out and "rough" in load_cell("cell.yaml").description
    voltage = measure({"type": "step", "after": -capacity}, 11, "cell.yaml", soc0=0.5)[0]["voltage"]
    noise = measure(steady(0), 11, "cell.yaml", soc0=0.5)[0]["voltage"]
    assert (noise - voltage)[-1] / capacity == pytest.approx(resistance, rel=0.02)
    assert voltage[0] == pytest.approx(volts, abs=0.03) and load_cell("cell.yaml").residual.rmse > 0.03


def test_constant_currents_take_r0_from_the_first_edge_and_say_so():
    logs = []
    for amperes in (1, 2, 4):
        time, current, voltage = measure(steady(-amperes), 6800 // amperes)[0].values()
        columns = {"time": (0, time + 0.002), "current": (0, current), "voltage": (4.2, voltage)}
        logs.append(write_log(f"{amperes}.csv", **{name: np.append(*parts) for name, parts in columns.items()}))
    fitted = simrun.fit(logs, slow_test())
    assert load_cell(fitted.cell).series_resistance(0.95, 25) == pytest.approx(0.03, rel=0.15)
    assert any("cannot split" in line for line in fitted.verdict) and "pulse test or a drive" in fitted.verdict[-1]
    assert voltage_error(fitted.cell, CELL) < 2 * fitted.cell["residual"]["rmse"]


def test_a_pulse_test_gets_no_lag_that_is_slower_than_its_rests():
    slow_branch = CELL | {"rc": [*CELL["rc"], {"r": 0.1, "tau": 9000}]}
    cell = load_cell(simrun.fit(record("pulses.csv", PULSES, 12_000, slow_branch), slow_test(slow_branch)).cell)
    assert max(part.tau for part in (*cell.rc, cell.diffusion) if part) <= 450


def test_the_knee_of_a_discharge_is_not_met_by_a_charge():
    kneed = CELL | {"rc": [{"r": {"soc": [0, 0.05, 0.15], "values": [0.5, 0.15, 0.015]}, "tau": 30}], "knee": 0.15}
    fitted = simrun.fit(record("drive.csv", DRIVE | {"peak": 4}, 12_000, kneed), slow_test(CELL))
    as_ohms = voltage_error(kneed | {"knee": None}, kneed, steady(2), 300, soc0=0.02)
    assert voltage_error(fitted.cell, kneed, steady(2), 300, soc0=0.02) < as_ohms / 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ocv": "steady.csv"}, "no slow test"),
        ({"logs": "rest.csv", "ocv": "slow.csv"}, "hardly any charge"),
        ({"soc0": 80}, "write 0.8"),
        ({"soc0": 0.05, "ocv": "slow.csv"}, "it would reach"),
        ({"capacity": "100 mAh"}, "but the capacity is 0.1 Ah"),
        ({"temperature": [0, 25]}, "once for each of the 1 logs"),
        ({"chemistry": "lfp"}, "with no logs"),
        ({"logs": [], "chemistry": "lfp"}, "--capacity and --resistance"),
        ({"logs": [], "chemistry": "nmc", "capacity": 3000, "resistance": 0.03}, "write the units"),
        ({"ocv": "falls.csv"}, "head it DOD"),
        ({"ocv": "part.csv"}, "at least half"),
        ({"ocv": "first.csv"}, "line 2 needs a number"),
        ({"ocv": "third.csv"}, "line 4 needs a number"),
    ],
)
def test_what_cannot_give_a_cell(arguments, message):
    record("steady.csv", steady(-2), 3000), record("pulses.csv", PULSES, 3000), slow_test()
    record("rest.csv", steady(0), 300)
    write("falls.csv", "soc,ocv\n0,4.2\n0.5,3.7\n1,3\n"), write("part.csv", "soc,ocv\n0,3\n0.1,3.4\n0.2,3.5\n")
    write("first.csv", "soc,ocv\n0,#N/A\n0.1,3.4\n0.5,3.7\n1,4.2\n")
    write("third.csv", "soc,ocv\n0,3\n0.1,3.4\n0.5,\n1,4.2\n")
    with pytest.raises(simrun.InputError, match=message):
        simrun.fit(**{"logs": "pulses.csv", **arguments})


@pytest.mark.parametrize(
    ("slow", "options", "reason"),
    [
        ({"stop": 43_000}, {}, "does not reach empty"),
        ({"stop": 57_000, "soc0": 0.8}, {}, "does not start full"),
        ({"stop": 72_000}, {"capacity": 1.5}, "moves 2 Ah"),
    ],
)
def test_a_slow_test_that_the_logs_contradict(slow, options, reason):
    log = record("drive.csv", DRIVE, 2500, soc0=1 if "soc0" in slow else 0.6)
    verdict = simrun.fit(log, record("slow.csv", steady(-0.1), step=20, **slow), **options).verdict
    assert "Do not trust" in verdict[0] and reason in verdict[0]


def test_a_voltage_that_is_logged_late_and_a_gap_under_load_are_pointed_out():
    time, current, voltage = measure(DRIVE, 2000)[0].values()
    kept = (time < 700) | (time > 1000)
    log = write_log("late.csv", time=time[kept], current=current[kept], voltage=np.roll(voltage, 1)[kept])
    warnings = "\n".join(simrun.fit(log, slow_test()).warnings)
    assert "gap(s)" in warnings and "a step later" in warnings


def test_pulses_of_one_size_get_no_saturation():
    simrun.run("zhu2017-pulses", out="o", plots=False)
    cell = load_cell(simrun.fit(ocv="o/test.csv").cell)
    assert [branch.saturation_voltage for branch in cell.rc] == [None, None] and cell.charge_transfer is None


def test_one_constant_current_gives_a_cell_and_says_what_it_cannot_know():
    fitted = simrun.fit(record("steady.csv", steady(-2), 3500))
    assert fitted.rmse["steady.csv"] < 0.005 and "the series resistance" in fitted.verdict[2]
    assert any("no edge to show r0" in line for line in fitted.verdict) and "pulse test" in fitted.verdict[-1]
    assert voltage_error(fitted.cell, CELL) < 2 * fitted.cell["residual"]["rmse"]


def test_a_resistance_that_falls_with_the_current_is_found():
    true = CELL | {"charge_transfer": {"r": 0.02, "saturation_voltage": 0.04}}
    fitted = simrun.fit(record("drive.csv", DRIVE | {"peak": 12}, 3500, true), slow_test(true))
    assert fitted.cell["charge_transfer"] == pytest.approx(true["charge_transfer"], rel=0.1)


@pytest.mark.parametrize("soc0", [0.98, 0.95])
def test_a_cell_of_high_resistance_that_is_nearly_full_is_not_taken_as_full(soc0):
    resistive = CELL | {"resistance_scale": 3}
    fitted = simrun.fit(record("drive.csv", DRIVE, 3000, resistive, soc0=soc0), slow_test(resistive))
    assert fitted.soc0["drive.csv"] == pytest.approx(soc0, abs=0.004)
