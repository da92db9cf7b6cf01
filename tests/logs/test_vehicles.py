"""Logs from a vehicle's BMS. The pack is simulated here, so what each column stands for is known."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simrun
from simrun.logs.reader import read_log
from tests.logs.samples import read

ROWS, CELLS = 600, 96
ROW = np.arange(ROWS)
TIME = 30.0 * ROW + 20_000 * (ROW // 50)  # twelve drives
CURRENT = np.random.default_rng(1).normal(-25, 30, ROWS).round(1)
SOC = 0.9 + np.cumsum(CURRENT.reshape(-1, 50), axis=1).ravel() * 30 / 3600 / 100 - 0.1 * (ROW // 50 % 4)
CELL = (3.3 + 0.8 * SOC + 0.0007 * CURRENT).round(3)
TEMPERATURE = (24 + 9 * np.sin(ROW / 70)).round()
PACK = {"time (s)": TIME, "pack_current": CURRENT, "pack_voltage": (CELLS * CELL).round(1)}


def text(columns):
    rows = zip(*(np.broadcast_to(column, ROWS).tolist() for column in columns.values()))
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


def read_pack(columns, **options):
    return read(text(PACK | columns), **options)


def lines_with(log, words):
    return [warning for warning in log.warnings if words in warning]


def lost(values, code, rows=(0, 17, 300, 301)):
    return np.where(np.isin(ROW, rows), code, values)


@pytest.mark.parametrize(
    ("highest", "lowest", "per_volt"),
    [
        ("bcell_maxVoltage", "bcell_minVoltage", 1),
        ("BMSCellVoltageMax", "BMSCellVoltageMin", 1000),
        ("max_single_volt", "min_single_volt", 1),
        ("MAX_CELL_VOLT", "MIN_CELL_VOLT", 1000),
        ("High Cell Voltage", "Low Cell Voltage", 1),
        ("Vmax [mV]", "Vmin [mV]", 1000),
        ("Cell voltage (max)", "Cell voltage (min)", 1),
        ("maxcellvoltage", "MINCELLVOLTAGE", 1),
        ("电池单体电压最高值", "电池单体电压最低值", 1),
    ],
)
def test_the_highest_and_lowest_cell(highest, lowest, per_volt):
    numbers = {"max_volt_cell_id": ROW % 9 + 1, "最低电压电池单体代号": ROW % 7 + 1}
    log = read_pack(numbers | {highest: (CELL + 0.01) * per_volt, lowest: (CELL - 0.02) * per_volt})
    np.testing.assert_allclose(log.signals["max_cell_voltage"], CELL + 0.01)
    np.testing.assert_allclose(log.signals["min_cell_voltage"], CELL - 0.02)
    assert log.headers["voltage"] == "pack_voltage" and len(lines_with(log, "mV")) <= 1


@pytest.mark.parametrize("values", [4.2, CELLS * CELL + 1, ROW % 9 + 1], ids=["a limit", "the pack's", "a number"])
def test_a_like_header_over_something_else(values):
    assert "max_cell_voltage" not in read_pack({"Max voltage": values}).signals


@settings(max_examples=20)
@given(
    st.sampled_from([0, 0.001, 6.5535, 8.191, 65.535, 66.535, 255, 65534]), st.sampled_from([1, 1000]), st.booleans()
)
def test_any_code_for_a_lost_cell(code, per_volt, is_mostly_lost):
    rows = ROW[ROW % 3 > 0] if is_mostly_lost else [0, 17, 300, 301]
    written = lost(CELL * per_volt, code if code > 1000 else code * per_volt, rows).round(4)
    log = read_pack({"max_cell_voltage": written, "V_1": written, "V_2": CELL * per_volt})
    is_lost = np.isin(ROW, rows)
    expected = np.interp(TIME, TIME[~is_lost], CELL[~is_lost])
    np.testing.assert_allclose(log.signals["max_cell_voltage"], expected)
    np.testing.assert_allclose(log.signals["cell_voltages"], np.column_stack([expected, CELL]))
    np.testing.assert_array_equal(log.lost["cell_voltages"], np.column_stack([is_lost, ROW < 0]))


def test_a_cell_that_really_fails_keeps_its_readings():
    failing = (CELL * np.clip((590 - ROW) / 40, 0, 1)).round(3)
    log = read_pack({"V_1": CELL, "V_2": failing})
    np.testing.assert_allclose(log.signals["cell_voltages"][:, 1], failing)


def test_each_kind_of_repair_is_one_line():
    cells = {f"V_{n}": lost(CELL, 65.535 * (n % 2), [n]).astype(object) for n in range(1, 31)}
    for column in cells.values():
        column[100] = ""
    probes = {f"T_{n}": 255 for n in range(1, 9)} | {"T_9": lost(TEMPERATURE, -40, [5])}
    log = read_pack(cells | {"V_12": 0, "V_31": 0} | probes)
    [codes], [empty], [dead] = (lines_with(log, words) for words in ("sensor's code", "missing", "not connected"))
    assert "and 27 more" in codes and "30 reading(s), first at line 3" in codes
    assert empty.startswith("29 missing cell_voltages") and dead.endswith("'T_4' and 4 more")
    assert lines_with(log, "no reading at all in 'V_12', so") and len(log.warnings) == 5
    assert log.cell_headers == tuple(f"V_{n}" for n in range(1, 31) if n != 12)


@pytest.mark.parametrize("code", [-1000, 5553.5, -3200])
def test_a_current_that_the_voltage_does_not_answer_is_a_code(code):
    log = read_pack({"pack_current": lost(CURRENT, code)})
    assert np.abs(log.signals["current"]).max() == np.abs(CURRENT).max() and lines_with(log, "sensor's code")
    pulses = lost(CURRENT, code)
    log = read_pack({"pack_current": pulses, "pack_voltage": CELLS * (CELL + 0.0007 * (pulses - CURRENT))})
    np.testing.assert_array_equal(log.signals["current"], pulses)


@pytest.mark.parametrize(
    "summary", ["BMSProbeTempMax", "BMSPROBETEMPMAX", "max_temp", "Tmax", "Average battery temperature", "最高温度值"]
)
@pytest.mark.parametrize(
    ("factor", "offset", "said"), [(1, 40, "offset of 40"), (1, 50, "offset of 50"), (1.8, 32, "degF")]
)
def test_the_highest_temperature_shows_a_probes_scale(summary, factor, offset, said):
    log = read_pack({summary: TEMPERATURE + ROW % 3, "T_1": TEMPERATURE * factor + offset})
    np.testing.assert_allclose(log.signals["temperature"], TEMPERATURE)
    assert lines_with(log, said)


def test_an_offset_that_nothing_confirms_is_only_doubted():
    columns = {"max_temp": TEMPERATURE + 41, "T_1": TEMPERATURE + 40}
    log = read_pack(columns)
    assert log.signals["temperature"].min() == TEMPERATURE.min() + 40 and lines_with(log, "may carry an offset")
    log = read_pack(columns, units={"temperature": "degC - 40"})
    assert np.array_equal(log.signals["temperature"], TEMPERATURE) and not lines_with(log, "offset")


@pytest.mark.parametrize("other", ["Max ambient temperature", "min_temp", "max_temp_probe_no"])
def test_other_temperatures_show_no_offset(other):
    log = read_pack({other: TEMPERATURE - 40, "T_1": TEMPERATURE})
    np.testing.assert_array_equal(log.signals["temperature"], TEMPERATURE)


def test_a_stated_unit_overrules_the_offset():
    log = read_pack({"max_temp": TEMPERATURE, "T_1": TEMPERATURE + 40}, units={"temperature": "degC"})
    np.testing.assert_array_equal(log.signals["temperature"], TEMPERATURE + 40)


def test_a_current_with_an_offset():
    counts = {"pack_current": (10 * (1000 - CURRENT)).round()}
    assert lines_with(read_pack(counts), "may carry an offset")
    np.testing.assert_allclose(read_pack(counts, units={"current": "0.1 A - 1000"}).signals["current"], CURRENT)


NOISE = np.random.default_rng(2).normal(size=ROWS)
WITNESSES = {
    "a voltage that is sampled apart": {"pack_voltage": CELLS * CELL + 4 * NOISE},
    "a voltage two rows late": {"pack_voltage": np.roll(CELLS * CELL, 2) + NOISE},
    "the SOC": {"pack_voltage": 350, "vehBMSPackSOC": (100 * SOC).round()},
    "the voltage over each drive": {"pack_voltage": CELLS * (3.3 + 0.8 * SOC)},
}


@pytest.mark.parametrize("witness", WITNESSES)
@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_of_a_sparse_log(witness, sign):
    log = read_pack({"pack_current": sign * CURRENT} | WITNESSES[witness])
    np.testing.assert_array_equal(log.signals["current"], CURRENT)
    assert len(lines_with(log, "sign")) == (sign < 0)


def test_a_sign_that_nothing_shows_is_not_taken_in_silence():
    columns = {"pack_voltage": 350 + NOISE}
    assert lines_with(read_pack(columns), "nothing shows the current's sign")
    assert not lines_with(read_pack(columns, sign="charge-positive"), "sign")


@pytest.mark.parametrize(
    ("headers", "doubts"), [(["tboxTime"], 0), (["yr_modahrmn"], 1), (["terminalTime", "serverTime"], 1)]
)
def test_a_column_of_dates_is_the_time(headers, doubts):
    dates = [str(dt.datetime(2024, 5, 1) + dt.timedelta(seconds=t)) for t in TIME]
    log = read(text(dict.fromkeys(headers, dates) | {"current": CURRENT, "voltage": CELL}))
    assert np.array_equal(log.time, TIME) and len(lines_with(log, headers[0])) == doubts


def test_a_diagram_plays_the_extreme_cells():
    read_pack({"max_cell_voltage": CELL})
    blocks = {
        "log": {"type": "from_file", "path": "log"},
        "plot": {"type": "scope", "inputs": {"top": "log.max_cell_voltage"}},
    }
    result = simrun.run({"solver": {"step": 30, "stop": 300}, "blocks": blocks})
    np.testing.assert_allclose(result["plot.top"], CELL[:11])


def test_a_measured_car(data):
    log = read_log(data / "field_cars/car2_processed.zip")
    temperature, cells = log.signals["temperature"], log.signals["cell_voltages"]
    assert log.found["sign"] == "discharge-positive" and (temperature.min(), temperature.max()) == (14, 39)
    assert cells.shape == (14385, 88) and cells.min() > 3 and len(log.warnings) == 4
