"""Files laid out as particular loggers and testers write them."""

import datetime as dt
import json
import sys

import numpy as np
import pytest
import scipy.io

import simrun
from simrun.logs.options import LogOptions
from simrun.logs.reader import read_log, read_logs
from tests.helpers import command
from tests.logs.samples import (
    CHARGE,
    CURRENT,
    PLAIN,
    ROWS,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    assert_reads,
    read,
    rows_of,
    table,
    workbook,
)

DATES = [dt.datetime(2024, 3, 14, 23, 58) + dt.timedelta(seconds=t) for t in TIME]
ISO = [f"{date.isoformat()}.000Z" for date in DATES]
STEP = np.arange(ROWS) // 5

LOGGERS = {
    "PX4": {"timestamp": 2e7 + TIME * 1e6, "voltage_v": VOLTAGE, "voltage_filtered_v": 3.8, "current_a": -CURRENT,
            "current_average_a": 1, "discharged_mah": -1000 * CHARGE, "time_remaining_s": 900 - TIME, "capacity": 2200},
    "ArduPilot": {"TimeUS": TIME * 1e6, "Inst": 0, "Volt": VOLTAGE, "VoltR": 3.9, "Curr": -CURRENT,
                  "CurrTot": -1000 * CHARGE, "Temp": 0, "Temp2": 0},
    "Betaflight": {"loopIteration": TIME, " time (us)": TIME * 1e6, " axisI[0]": 3, " vbatLatest (V)": VOLTAGE,
                   " amperageLatest (A)": -CURRENT, " energyCumulative (mAh)": -1000 * CHARGE},
    "VESC": {"ms_today": 3.6e7 + TIME * 1e3, "input_voltage": VOLTAGE, "temp_mos_1": 40, "current_motor": -3 * CURRENT,
             "current_in": -CURRENT, "d_axis_current": 0, "amp_hours_used": -CHARGE, "amp_hours_charged": 0,
             "q_axis_voltage": 1, "current_in_setup": 0},
    "PEC": {"Test": 42, "Cell": 1, "Step": STEP, "Total Time (Seconds)": TIME, "Step Time (Seconds)": TIME % 50,
            "Voltage (mV)": VOLTAGE * 1e3, "Current (mA)": CURRENT * 1e3, "Capacity (mAh)": 1000 * CHARGE},
}  # fmt: skip


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_loggers_own_columns(logger):
    assert_reads(read(LOGGERS[logger]), charge=CHARGE, temperature=None)


def test_betaflights_raw_counts_are_a_question():
    columns = {"time (us)": TIME * 1e6, "vbatLatest": (VOLTAGE * 400).round(), "amperageLatest": -100 * CURRENT}
    with pytest.raises(simrun.InputError, match="0.01 V"):
        read(columns)
    assert_reads(read(columns, units={"voltage": "0.01 V", "current": "10 mA"}), voltage=columns["vbatLatest"] / 100)


@pytest.mark.parametrize(
    ("headers", "encoding"),
    [
        ("总时间,电流(A),电压(V),温度(℃)", "gbk"),
        ("測試時間,電流（A）,電壓（V）,溫度", "big5"),
        ("時間[s],電流[A],電圧[V],温度", "shift_jis"),
        ("시간,전류(A),전압(V),온도", "cp949"),
        ("Время (с),Ток (А),Напряжение (В),Температура (°С)", "cp1251"),
        ("Czas [s],Prąd [A],Napięcie [V],Temperatura", "cp1250"),
        ("Laufzeit,Batteriestrom,Zellspannung,Zelltemperatur", "utf-8"),
        ("Durée (s),Intensité (A),Tension de la batterie (V),Température", "cp1252"),
        ("Idő (s),Áram (A),Feszültség (V),Temp", "utf-8"),
        ("t,Ib,Vb,T", "utf-8"),
        ("seconds_since_boot,batt_A,batt_V,batt_degC", "utf-8"),
        ("timestamps,BMS_PackCurrent,CAN1.BMS.HVBattVoltage,BMS_CellTempAvg", "utf-8"),
    ],
)
def test_headers_in_other_words(headers, encoding):
    text = table(dict(zip(headers.split(","), (TIME, CURRENT, VOLTAGE, TEMPERATURE))))
    assert_reads(read(text.encode(encoding)), temperature=TEMPERATURE)


def test_a_direction_in_chinese():
    current = CURRENT + 0.5
    columns = PLAIN | {"Current (A)": abs(current), "工步类型": np.where(current < 0, "恒流放电", "恒流充电")}
    assert_reads(read(table(columns).encode("gbk")), "", current=current)


def test_a_header_of_devices_names_and_units():
    top = "timestamp,Solar Charger [0],Battery Monitor [279],Battery Monitor [279],Battery Monitor [279]\n"
    top += "Europe/Oslo (+01:00),Current,Starter battery voltage,Voltage,Current\n,A,V,V,A\n"
    assert_reads(read(top + table(dict(enumerate([ISO, 5, 12.6, VOLTAGE, CURRENT]))).partition("\n")[2]), "")


def test_a_note_with_line_breaks_keeps_the_line_numbers():
    notes = ['"rest,\n\n""1,2,3""\nbegins"', '5" fan', *["ok"] * (ROWS - 2)]
    assert_reads(read(PLAIN | {"Note": notes}), "")
    with pytest.raises(simrun.InputError, match="log:7: "):
        read(table(PLAIN | {"Note": notes}).replace("\n20,0", "\n20,x"))


@pytest.mark.parametrize(
    "line",
    [
        "t={t:g} V={v} I={i:g}",
        "Time: {t:g} s, Voltage: {v} V, Current: {ma:g} mA",
        '{{"ts": "{iso}", "voltage": {v}, "current_mA": {ma:g}}}',
        "{clock}.000 -> Bus Voltage: {v} V\n{clock}.000 -> Shunt Voltage: 2 mV\n{clock}.000 -> Current: {ma:g} mA\n",
    ],
)
def test_values_with_their_names(line):
    rows = zip(TIME, VOLTAGE, CURRENT, ISO)
    lines = [line.format(t=t, v=v, i=i, ma=1000 * i, iso=iso, clock=iso[11:19]) for t, v, i, iso in rows]
    assert_reads(read("\n".join(["INA219 ready", *lines])), "")


def test_a_quote_that_is_never_closed_swallows_no_rows():
    assert_reads(read(PLAIN | {"Time (s)": ISO, "Note": ["ok", '"open', *["ok"] * (ROWS - 2)]}), "")


def test_a_table_from_a_serial_monitor():
    lines = table({"voltage": VOLTAGE, "current": CURRENT}).splitlines()
    assert_reads(read("".join(f"{iso[11:23]} -> {line}\n" for iso, line in zip([ISO[0], *ISO], lines))), "")


def test_gamry_curves():
    def curve(name, columns, units):
        names, *rows = table(columns, "\t").splitlines()
        return f"{name}\tTABLE\t{ROWS}\n" + "".join(f"\t{row}\n" for row in (names, units, *rows))

    rest = curve("OCVCURVE", {"Pt": STEP, "T": TIME, "Vf": 3.9, "Vm": 3.9}, "#\ts\tV vs. Ref.\tV")
    columns = {"Pt": STEP, "T": TIME, "Vf": VOLTAGE, "Im": CURRENT, "Vu": 0, "Sig": 0, "Over": "..........."}
    test = curve("CURVE", columns, "#\ts\tV vs. Ref.\tA\tV\tV\tbits")
    log = read(f"EXPLAIN\nTAG\tPWR800_DISCHARGE\n{rest}EOC\tQUANT\t3.9\n{test}")
    assert_reads(log, "")
    assert log.found["first data row"] == ROWS + 10


def test_two_batteries_in_an_ardupilot_log():
    lines = [
        "FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns",
        "FMT, 9, 20, BAT, QBff, TimeUS,Inst,Volt,Curr",
    ]
    for t, v, i in zip(TIME * 1e6, VOLTAGE, -CURRENT):
        lines += [f"BAT, {t:.0f}, 0, {v}, {i}", f"GPS, {t:.0f}, 3", f"BAT, {t + 9:.0f}, 1, {2 * v}, {i}"]
    assert_reads(read("\n".join(lines)), "also holds BAT.Inst 1")
    assert_reads(read("\n".join(lines), sheet="Inst 1"), voltage=2 * VOLTAGE)


def test_vehicles_in_one_table():
    first, second = (table(PLAIN | {"vehicle_id": n, "Voltage (V)": k * VOLTAGE}) for k, n in ((1, "a"), (2, "b")))
    assert_reads(read(first + second), "also holds vehicle_id b")
    assert_reads(read(first + second, sheet="vehicle_id b"), "", voltage=2 * VOLTAGE)


def long_table(header, line, signals, times=ISO):
    rows = [(name, values[row], times[row]) for name, values in signals.items() for row in range(ROWS)]
    return "\n".join([header, *(line.format(*row) for row in rows)]) + "\n"


def test_a_long_table_holds_each_value_until_the_next():
    signals = {"sensor.shunt_battery_voltage": VOLTAGE, "sensor.pv_current": TIME, "sun.sun": ["up"] * ROWS}
    text = long_table("entity_id,state,last_changed", "{},{},{}", signals)
    text += "".join(f"sensor.battery_current,{CURRENT[row]},{ISO[row]}\n" for row in range(0, ROWS, 5))
    assert_reads(read(text), "")
    assert_reads(
        read(text.replace("\n", f"\nsensor.battery_current,unavailable,{ISO[7]}\n", 1)), "the value before was held"
    )
    assert_reads(read(text, columns={"current": "sensor.pv_current"}, sign="charge-positive"), current=TIME)


@pytest.mark.parametrize("times", [TIME, [iso[11:19] for iso in ISO], ISO])
def test_a_long_table_with_units(times):
    signals = {"bms/pack/current;mA": CURRENT * 1000, "bms/pack/voltage;V": VOLTAGE, "Battery temp;°C": TEMPERATURE}
    log = read(long_table("Time;Value;Signal;Unit", "{2};{1};{0}", signals, times))
    assert_reads(log, "", temperature=TEMPERATURE)


def test_a_long_table_of_unknown_names_lists_them():
    text = long_table("time,name,value", "{2},{0},{1}", {"ch1": CURRENT, "ch2": VOLTAGE})
    with pytest.raises(simrun.InputError, match="ch1, ch2"):
        read(text)
    assert_reads(read(text, columns={"current": "ch1", "voltage": "ch2"}), "")
    with pytest.raises(simrun.InputError, match="state columns by name"):
        read(text, columns={"time": 1, "current": "ch1"})


def test_nested_matlab_cycles():
    data = {"Voltage_load": 0 * TIME, "Voltage_measured": VOLTAGE, "Current_measured": CURRENT}
    data |= {"Current_charge": 0 * TIME, "Current_load": -CURRENT, "Temperature_measured": TEMPERATURE, "Time": TIME}
    impedance = {"Sense_current": TIME * 1j, "Battery_current": TIME * 1j}
    cycles = [{"type": "x", "data": found} for found in (impedance, data, data | {"Time": 2 * TIME})]
    scipy.io.savemat("b.mat", {"B5": {"cycle": cycles}})
    assert_reads(read_log("b.mat"), "also holds B5.cycle(3).data", temperature=TEMPERATURE)
    assert_reads(read_log("b.mat", LogOptions(sheet="cycle(3)")), "", time=2 * TIME)
    assert len(read_logs("b.mat")) == 2


def test_a_matlab_struct_for_each_row():
    scipy.io.savemat("b.mat", {"log": [{"t": t, "I": i, "V": v} for t, i, v in zip(TIME, CURRENT, VOLTAGE)]})
    assert_reads(read_log("b.mat"), "")


def test_a_neware_workbook_with_a_summary_and_two_sheets_of_records():
    summary = [["Step", "Start Voltage(V)", "Voltage(V)", "Current(mA)", "Time"], [1, 4, 4, 0, 5], [2, 4, 3, -9, 50]]
    columns = {"Step": STEP, "Cur(mA)": CURRENT * 1000, "Voltage(V)": VOLTAGE, "Absolute Time": list(map(str, DATES))}
    columns["CapaCity(mAh)"] = -CURRENT * (TIME % 50 + 10) / 3.6
    header, *rows = rows_of(columns | {"Relative Time(h:min:s.ms)": [f"0:00:{t % 50 + 10:06.3f}" for t in TIME]})
    assert_reads(read(workbook(step=summary, Detail_1=[header, *rows])), charge=CHARGE)
    assert_reads(read(workbook(Statis_1=summary, Detail_1=[header, *rows[:22]], Detail_2=[header, *rows[22:]])))


@pytest.mark.parametrize(
    ("name", "rows", "duration", "voltage"),
    [("test.nda", 439, 721.6, [-0.101, -0.0849]), ("test.ndax", 1464, 43800, [1.4995, 4.3998])],
)
def test_newares_binary_files(data, name, rows, duration, voltage):
    found = read((data / "cycler_exports/neware" / name).read_bytes()).summary()
    assert (found["rows"], found["duration"]) == (rows, duration) and found["voltage"] == pytest.approx(voltage)
    assert not found["warnings"] and "charge" in found


def test_neware_without_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with pytest.raises(simrun.InputError, match="needs the extra 'neware'.* or export it as text"):
        read(b"NEWARE20200325\x82\0")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"NEWARE" + b"\xff " * 900, "Neware binary file .* export it as text"),
        (b"NEWARE20200325\x1d" + b"\0\0\0\0\x55\0" + bytes(900), "Neware binary file .* no records"),
        (b"BIO-LOGIC MODULAR FILE\x1a   ", r"BioLogic .* \(.mpt\)"),
        (b"\0\1\0\0Standard Jet DB\0", "Arbin"),
        (b"ULog\x01\x12\x35\x01", "PX4 .* ulog2csv"),
        (b"\xa3\x95\x80\x80", "ArduPilot"),
        (b"H Product:Blackbox flight data recorder", "blackbox_decode"),
        (b"MDF     4.10    ", "MDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"(1700000000.123456) can0 1F4#0011223344556677\n", "DBC"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n", "git lfs pull"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_not_read_is_named(content, message):
    with pytest.raises(simrun.InputError, match=message):
        read(content)


def test_a_workbook_with_only_a_header():
    with pytest.raises(simrun.InputError, match="'record' has a header but no rows"):
        read(workbook(record=[list(PLAIN)]))


def test_sample_time_on_the_command_line():
    read({"I (A)": CURRENT, "U (V)": VOLTAGE}, sample_time=1)
    assert json.loads(command("inspect", "log", "--json", "--sample-time", "500 ms").out)["duration"] == 19.5
    assert command("inspect", "log").status == command("inspect", "log", "--sample-time", "5 V").status == 2


def json_lines(record):
    return "".join(json.dumps(record(*row)) + "\n" for row in zip(TIME.tolist(), CURRENT.tolist(), VOLTAGE.tolist()))


@pytest.mark.parametrize("other", ["charger", "aux"])
def test_nested_json_keeps_the_readings_of_two_devices_apart(other):
    lines = json_lines(
        lambda t, i, v: {"time": t, other: {"voltage": 14.0, "current": 5}, "pack": {"voltage": v, "current": i}}
    )
    assert_reads(read(lines), "")


def test_a_list_in_json_holds_the_cells():
    log = read(json_lines(lambda t, i, v: {"t": t, "data": {"i": i, "v": 4 * v, "cells": [v] * 4}}))
    assert_reads(log, "", voltage=4 * VOLTAGE, cell_voltages=np.tile(VOLTAGE, (4, 1)).T)


def test_a_numbered_probe_of_the_battery_is_its_temperature():
    assert_reads(read(PLAIN | {"MOS Temp(C)": 45, "Battery T1(C)": TEMPERATURE}), "", temperature=TEMPERATURE)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [1, -1])
def test_the_sign_is_found_when_a_scan_tool_asks_for_one_signal_after_the_other(sign, order):
    current = np.where(np.arange(200) // 20 % 2, -40.0, 10.0)
    rows = []
    for second, amps in enumerate(current):
        readings = [("Battery Current", sign * amps), *((f"Battery Temperature {n}", 25) for n in range(1, 7))]
        readings.append(("Battery Voltage", 370 + 0.1 * amps - 0.01 * second))
        rows += [f"{second + n / 10},{name},{value}\n" for n, (name, value) in enumerate(readings[::order])]
    found = read("SECONDS,PID,VALUE\n" + "".join(rows)).signals["current"]
    assert (found.min(), found.max()) == (-40, 10)
