import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.logs.samples import CHARGE, CURRENT, PLAIN, ROWS, TEMPERATURE, TIME, VOLTAGE, assert_reads, read, table

CLOCK = {"Time (s)": TIME}
DRAIN = 1 + 0.03 * np.sin(np.arange(ROWS) * 2.0)
SAGGING = 3.9 - TIME / 5000


def changed(values, row, value):
    return np.where(np.arange(ROWS) == row, value, values)


@pytest.mark.parametrize(
    ("columns", "temperature"),
    [
        ({"T": TEMPERATURE}, TEMPERATURE),
        ({"Ambient temperature (°C)": 20, "Cell surface temperature (°C)": TEMPERATURE}, TEMPERATURE),
        ({"Temp (ambient)": 20, "Temp (cell)": TEMPERATURE}, TEMPERATURE),
        ({"motor_temp": 70, "bms_temp_mos": 50, "bcell_maxTemp": TEMPERATURE}, TEMPERATURE),
        ({"Temp (0.1 degC)": TEMPERATURE * 10}, TEMPERATURE),
        ({"temp_motor": 70}, None),
    ],
)
def test_the_batterys_own_temperature(columns, temperature):
    assert_reads(read(PLAIN | columns), "", temperature=temperature)


@pytest.mark.parametrize("code", [0, -127, 85, -40, 65535, -999])
def test_a_dead_temperature_sensor_gives_way_to_the_next(code):
    if code:
        assert_reads(read(PLAIN | {"Temp 1": code}), "not connected", temperature=None)
    assert_reads(read(PLAIN | {"Temp 1": code, "Temp 2": TEMPERATURE}), "not connected", temperature=TEMPERATURE)


def test_the_only_temperature_may_be_exactly_zero():
    assert_reads(read(PLAIN | {"Temp": 0}), "0 throughout, and was used", temperature=0 * TIME)


def test_a_stated_temperature_is_kept():
    assert_reads(read(PLAIN | {"Temp": 0}, columns={"temperature": "Temp"}), temperature=0 * TIME)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"Temp": TEMPERATURE * 100}, "no battery's temperature"),
        ({"Temp": (TEMPERATURE * 10).round()}, "0.1 degC"),
        ({"Temp": TEMPERATURE * 1.8 + 32}, "degF"),
        ({"Ambient temperature": 20}, "around the battery"),
    ],
)
def test_a_doubtful_temperature(columns, warning):
    assert_reads(read(PLAIN | columns), warning)


@given(st.sampled_from([65535, 655.35, -999, -127, 85, 0, -40, 255, 9.9e37, 2047.75]), st.integers(1, ROWS - 2))
def test_a_code_among_temperatures(code, row):
    log = read(PLAIN | {"Temperature (C)": changed(TEMPERATURE, row, code)})
    assert_reads(log, f"first at line {row + 2}; that is a sensor's code", temperature=TEMPERATURE)


@pytest.mark.parametrize(
    ("header", "code"),
    [("Voltage (V)", code) for code in (65535, 65.535, 819.1, 0, -1)]
    + [("Current (A)", c) for c in (-999, 3276.7, -32768)],
)
def test_a_code_among_voltages_or_currents(header, code):
    assert_reads(read(PLAIN | {header: changed(PLAIN[header], 2, code)}), "sensor's code")


def test_a_real_reading_may_equal_a_code():
    warming, milliamperes = np.linspace(46, 85, ROWS), np.where(CURRENT < 0, -999, 1)
    log = read(CLOCK | {"I (mA)": milliamperes, "U (V)": VOLTAGE, "T (degC)": warming})
    assert_reads(log, "", current=milliamperes / 1000, temperature=warming)


def test_a_dead_voltage_or_current_sensor_is_refused():
    with pytest.raises(simrun.InputError, match="is 65535 throughout"):
        read(PLAIN | {"Voltage (V)": 65535})
    with pytest.raises(simrun.InputError, match="no current sensor"):
        read(CLOCK | {"voltage_v": VOLTAGE, "current_a": -1, "discharged_mah": -1})


def test_cells_in_another_unit_than_the_pack():
    cells = {"cell1": VOLTAGE * 1000, "cell2": VOLTAGE * 1000, "cell3": 65535}
    log = read(PLAIN | {"Voltage (V)": 2 * VOLTAGE} | cells, units={"voltage": "V"})
    assert_reads(log, "read as mV", voltage=2 * VOLTAGE, cell_voltages=np.column_stack([VOLTAGE, VOLTAGE]))


def test_milliamperes_of_a_pack_are_doubted():
    log = read(CLOCK | {"V": VOLTAGE * 3000, "I": CURRENT * 1000})
    assert "units: {current: mA}" in log.warnings[-1]


@pytest.mark.parametrize(
    "columns",
    [
        {"current": DRAIN, "voltage": SAGGING},
        {"current": DRAIN, "discharged_mah": np.cumsum(DRAIN) / 0.36},
        {"Discharge current (A)": DRAIN},
    ],
)
def test_a_steady_drain_that_is_logged_as_positive(columns):
    assert_reads(read(CLOCK | columns), "sign is reversed", current=-DRAIN, voltage=columns.get("voltage"))


def test_a_steady_charge_keeps_its_sign():
    assert_reads(read(CLOCK | {"current": DRAIN, "voltage": SAGGING[::-1]}), "", current=DRAIN, voltage=SAGGING[::-1])


def test_a_magnitude_takes_its_direction_from_two_counters():
    current = CURRENT + 0.5
    counters = {name: np.cumsum((s * current).clip(0)) / 360 for name, s in (("Charge Ah", 1), ("Discharge Ah", -1))}
    assert_reads(read(PLAIN | {"Current (A)": abs(current)} | counters), "", current=current)


@pytest.mark.parametrize(
    ("header", "counts"), [("charge", 3600), ("Q (C)", 3600), ("capacity", 1000), ("discharged_mah", -1000)]
)
def test_counters_in_other_units(header, counts):
    log = read({"time": TIME, "current": CURRENT, "voltage": VOLTAGE, header: CHARGE * counts})
    assert_reads(log, charge=CHARGE)


def test_a_counter_of_one_direction_is_no_net_charge():
    current = CURRENT + 0.2
    log = read(PLAIN | {"Current (A)": current, "Discharge Capacity (Ah)": np.cumsum(-current.clip(max=0)) / 360})
    assert_reads(log, "", current=current, charge=None)


@pytest.mark.parametrize(
    "columns",
    [
        {"control/V/mA": CURRENT * 1000, "dq/mA.h": CURRENT / 0.36},
        {"(Q-Qo)/mA.h": CHARGE * 1000},
        {"Battery power (kW)": CURRENT * VOLTAGE / 1000},
    ],
)
def test_a_current_that_is_worked_out(columns):
    assert_reads(read(CLOCK | {"Ewe/V": VOLTAGE} | columns), "worked out")


def test_a_column_for_each_direction_of_current():
    columns = {"Charge current": 0.5 * (CURRENT == 0), "Discharge current": -CURRENT, "Voltage": VOLTAGE}
    assert_reads(read(CLOCK | columns), "", current=np.where(CURRENT, CURRENT, 0.5))


def test_a_current_that_is_not_recognised_is_asked_for():
    assert_reads(read(CLOCK | {"voltage": VOLTAGE, "ch2": CURRENT}), "found no current among", current=None)


@pytest.mark.parametrize("difference", [{}, {"Ewe-Ece/V": VOLTAGE}])
def test_three_electrodes(difference):
    assert_reads(read(CLOCK | {"Ewe/V": VOLTAGE + 0.15, "Ece/V": 0.15, "I/mA": CURRENT * 1000} | difference))


def test_rival_columns():
    with pytest.raises(simrun.InputError, match="could each be the voltage"):
        read(CLOCK | {"Left voltage (V)": VOLTAGE, "Right voltage (mV)": 12, "Current": CURRENT})
    assert_reads(read(PLAIN | {"Cur (mA)": CURRENT * 1000}), "")
    assert_reads(read(CLOCK | {"Motor current": CURRENT, "Voltage": VOLTAGE}), "may not be the battery's current")


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_unit_in_each_cell(separator, mark):
    columns = {
        "time": [f"{t / 60:.9f} min" for t in TIME],
        "current": [f"{i * 1000:g}mA" if row % 2 else f"{i:g} A" for row, i in enumerate(CURRENT)],
        "voltage": [f"{v} V" for v in VOLTAGE],
        "temp": [f"{t * 1.8 + 32:.2f} °F" for t in TEMPERATURE],
    }
    assert_reads(read(table(columns, separator).replace(".", mark)), "", temperature=TEMPERATURE)


def test_a_cell_with_the_wrong_kind_of_unit():
    with pytest.raises(simrun.InputError, match="log:5: .*'3.9 A' is not a voltage"):
        read(PLAIN | {"Voltage (V)": changed([f"{v} V" for v in VOLTAGE], 3, "3.9 A")})
