import csv
import datetime as dt
import gzip
import io
import json
import re
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import scipy.io
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.common import limits
from simrun.logs.options import LogOptions
from simrun.logs.reader import read_log
from simrun.logs.series import Series
from tests.helpers import command, write

TIME = np.arange(60) * 2.5
CURRENT = np.where(np.arange(60) % 10 < 5, -1.25, 0.5)
VOLTAGE = (3.7 + 0.04 * CURRENT - TIME / 10_000).round(5)
CHARGE = np.concatenate([[0], np.cumsum(CURRENT[:-1]) * 2.5 / 3600])
HEADER = ["Time (s)", "Current (A)", "Voltage (V)"]


def text_of(header=HEADER, columns=(TIME, CURRENT, VOLTAGE), separator=",", quoting=csv.QUOTE_MINIMAL):
    buffer = io.StringIO()
    rows = zip(*([f"{x:.6f}" if isinstance(x, float) else x for x in column] for column in columns))
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator="\n").writerows([header, *rows])
    return buffer.getvalue()


CLEAN = text_of()


def read(content, **options):
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log("log", LogOptions(**options))


def assert_is_the_clean_log(log):
    np.testing.assert_allclose(log.time, TIME, atol=2e-3)
    np.testing.assert_allclose([log.signals["current"], log.signals["voltage"]], [CURRENT, VOLTAGE], atol=1e-9)


def with_line(number, line):
    lines = CLEAN.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


AS_SAVED = {
    "utf-16": CLEAN.encode("utf-16"),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "latin-1": f"Prüfung bei 25 °C\n{CLEAN}".encode("latin-1"),
    "gzip": gzip.compress(CLEAN.encode()),
    "capitals": CLEAN.upper(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "title and footer": f"Cell 7,2024,3\n\n{CLEAN}\nEnd of test\n",
    "total row": CLEAN + "Total,-22.5,220.4\n",
    "units twice": CLEAN.replace("\n", "\n[s],[A],[V]\n", 1),
    "fields quoted": text_of(quoting=csv.QUOTE_ALL),
    "lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "cut between fields": CLEAN + "150.0,-1.",
    "cut in the last field": CLEAN + "150.000000,-1.250000,3.",
    "decimal comma": text_of(separator=";").replace(".", ","),
    "quoted decimal comma": text_of(quoting=csv.QUOTE_ALL).replace(".", ","),
    "tabs": text_of(separator="\t"),
    "spaces": text_of(["t[s]", "I[A]", "U[V]"], separator=" ").replace(" ", "   "),
    "padded": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "repeated header": CLEAN.replace("\n50.0", "\n" + ",".join(HEADER) + "\n50.0"),
    "units row": text_of(["time", "current", "voltage"], (TIME, CURRENT * 1e3, VOLTAGE)).replace("\n", "\ns,mA,V\n", 1),
    "newest first": text_of(columns=(TIME[::-1], CURRENT[::-1], VOLTAGE[::-1])),
    "reversed sign": text_of(columns=(TIME, -CURRENT, VOLTAGE)),
    "millivolts under V": text_of(columns=(TIME, CURRENT, VOLTAGE * 1e3)),
    "magnitude": text_of([*HEADER, "MD"], (TIME, abs(CURRENT), VOLTAGE, np.where(CURRENT < 0, "D", "C"))),
    "step time": text_of(["Step Index", "Time", *HEADER[1:]], (np.arange(60) // 10, TIME % 25 + 2.5, CURRENT, VOLTAGE)),
    "other units": text_of(["time_ms", "I/mA", "Ewe [mV]"], (TIME * 1e3, CURRENT * 1e3, VOLTAGE * 1e3)),
    "own names": text_of(["elapsed_s", "battCurrent", "cell_voltage_v"]),
    "epoch": text_of(["timestamp", *HEADER[1:]], (1.7e12 + TIME * 1e3, CURRENT, VOLTAGE)),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_file_as_people_save_it(form):
    assert_is_the_clean_log(read(AS_SAVED[form]))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%f+01:00",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d-%b-%y %H:%M:%S.%f",
        "%H:%M:%S.%f",
    ],
)
def test_times_across_midnight(spelling):
    times = [(dt.datetime(2024, 2, 1, 23, 59) + dt.timedelta(seconds=t)).strftime(spelling) for t in TIME]
    assert_is_the_clean_log(read(text_of(["Time", *HEADER[1:]], (times, CURRENT, VOLTAGE))))


def test_milliseconds_under_a_header_of_seconds_are_found_by_the_dates():
    dates = [(dt.datetime(2024, 2, 1) + dt.timedelta(seconds=t)).strftime("%Y-%m-%d %H:%M:%S") for t in TIME]
    log = read(
        text_of(["Program Duration#s", "Current#A", "Voltage#V", "Timestamp"], (TIME * 1e3, CURRENT, VOLTAGE, dates))
    )
    assert_is_the_clean_log(log)
    assert "in ms" in log.warnings[0]


def test_binary_formats():
    columns = {"time": TIME, "current": CURRENT, "voltage": VOLTAGE}
    scipy.io.savemat("a.mat", {"test": {"data": columns, "note": "x"}})
    pyarrow.parquet.write_table(pyarrow.table(columns), "a.parquet")
    with h5py.File("b.mat", "w", userblock_size=512) as file:
        for name, values in columns.items():
            file[f"meas/{name}"] = values[np.newaxis]
    with Path("b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    book = openpyxl.Workbook()
    book.active.append(["Report", 1, 2])
    for part in (slice(0, 40), slice(40, None)):
        sheet = book.create_sheet()
        for row in [HEADER, *zip(TIME[part], CURRENT[part], VOLTAGE[part])]:
            sheet.append(row)
    book.save("a.xlsx")
    old = xlwt.Workbook()
    sheet = old.add_sheet("data")
    for i, row in enumerate([HEADER, *zip(TIME, CURRENT, VOLTAGE)]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    old.save("a.xls")
    for name in ("a.mat", "b.mat", "a.parquet", "a.xlsx", "a.xls"):
        assert_is_the_clean_log(read_log(name))
        Path("cut").write_bytes(Path(name).read_bytes()[:700])
        with pytest.raises(simrun.InputError, match="damaged"):
            read_log("cut")


@pytest.mark.parametrize(
    ("header", "counters"),
    [
        (["Ah"], [CHARGE]),
        (["Capacity (mAh)"], [-1e3 * CHARGE]),
        (
            ["Charge_Capacity", "Discharge_Capacity"],
            [np.cumsum(np.diff(s * CHARGE, prepend=0).clip(0)) for s in (1, -1)],
        ),
    ],
)
def test_counters_become_one_net_charge(header, counters):
    log = read(text_of(HEADER + header, (TIME, CURRENT, VOLTAGE, *([f"{x:.9f}" for x in c] for c in counters))))
    np.testing.assert_allclose(log.signals["charge"], CHARGE, atol=1e-8)


def test_a_counter_that_restarts_at_each_step():
    moved = CURRENT * 2.5 / 3600
    within_step = abs(np.cumsum(moved.reshape(-1, 5), axis=1).ravel())
    log = read(text_of([*HEADER, "Capacity(Ah)"], (TIME, CURRENT, VOLTAGE, [f"{x:.9f}" for x in within_step])))
    np.testing.assert_allclose(log.signals["charge"], np.cumsum(moved) - moved[0], atol=1e-8)


def test_cell_voltages_and_temperature():
    header = [*HEADER, "Cell 1", "Cell 2", "Cell 3", "Ambient Temperature", "Temp (°F)"]
    log = read(text_of(header, (TIME, CURRENT, 2 * VOLTAGE, VOLTAGE, VOLTAGE, 0 * TIME, 0 * TIME, 0 * TIME + 50)))
    assert log.signals["cell_voltages"].shape == (60, 2) and set(log.signals["temperature"]) == {10}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_line(9, "17.5,oops,3.7"), "log:9: .*'oops' is not a number"),
        (with_line(9, "17.5,0,5,3.7"), "log:9: this row has 4 fields"),
        (with_line(9, "3.0,0.5,3.7"), "log:9: time runs backwards"),
        (with_line(9, "17.5,inf,3.7"), "log:9: .*infinite"),
        (text_of(separator=";").replace(".", ",").replace("17,5", "17.5"), "log:9: .*decimal mark"),
        (text_of(["time", "current 1", "current 2"]), "could each be the current"),
        (text_of(["time", "current", "voltage"], (TIME, CURRENT * 1e3, VOLTAGE)), "state its unit"),
        (text_of([*HEADER, "Capacity (Ah)"], (TIME * 1e3, CURRENT, VOLTAGE, CHARGE)), "a unit is implausible"),
        (text_of(["a", "b", "c"]), "found no time column. The headers are: a, b, c"),
        ("time,current\n01/02/2024 10:00:00,1\n01/03/2024 12:00:00,1\n", "day-month or month-day"),
        ("time\tcurrent\n0\t1,500\n1\t750\n", "log:2: .*decimal comma or a thousands separator"),
        ("", "empty"),
        (",".join(HEADER), "no rows"),
        (bytes(range(256)) * 9, "binary"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_an_unclear_file_is_refused_with_the_row_and_the_cause(content, message):
    with pytest.raises(simrun.InputError, match=message):
        read(content)


def test_whatever_is_guessed_can_be_stated():
    content = text_of(columns=(TIME / 60, -CURRENT * 1e3, VOLTAGE)).partition("\n")[2]
    stated = {"columns": {"time": 1, "current": 2, "voltage": 3}, "units": {"time": "min", "current": "mA"}}
    assert_is_the_clean_log(read(content, sign="discharge-positive", **stated))
    kept = read(AS_SAVED["reversed sign"], sign="charge-positive")
    assert kept.signals["current"][0] == 1.25 and "left as stated" in kept.warnings[0]


def test_repairs_are_reported():
    assert not read(CLEAN).warnings
    assert "sign is reversed" in read(AS_SAVED["reversed sign"]).warnings[0]
    assert (
        "1 missing voltage value(s) were interpolated, first at line 9" in read(with_line(9, "17.5,0.5,")).warnings[0]
    )
    assert "gap" in read(text_of(columns=(TIME + 900 * (TIME > 60), CURRENT, VOLTAGE))).warnings[0]


def test_a_small_archive_cannot_unpack_past_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 10**6)
    with pytest.raises(simrun.InputError, match="over the limit"):
        read(gzip.compress(b"0" * 2 * 10**6))


def test_inspect():
    write("log.csv", text_of(["t", "x", "v"], (TIME, CURRENT * 1e3, VOLTAGE)))
    found = json.loads(command("inspect", "log.csv", "--json", "--column", "current=x", "--unit", "current=mA").out)
    assert (found["rows"], found["duration"], found["current"]) == (60, 147.5, [-1.25, 0.5])
    assert "147.5" in command("inspect", "log.csv").out


@given(st.integers(0, 10**6), st.floats(0.05, 20))
def test_resampling_keeps_the_area(seed, step):
    rng = np.random.default_rng(seed)
    time = np.append(0, np.cumsum(rng.choice([0, 0.1, 1, 30], 50)))
    values = np.append(rng.normal(size=50), 0)
    means = Series(time, values).means(np.arange(time[-1] // step + 3) * step)
    assert means.sum() * step == pytest.approx(values[:-1] @ np.diff(time), abs=1e-6)


def test_every_measured_sample_matches_its_published_ranges(data):
    if not (data / "SOURCES.tsv").exists():
        pytest.skip("the folder of measured data has no SOURCES.tsv, which lists the ranges")
    with (data / "SOURCES.tsv").open(encoding="utf-8") as file:
        samples = [row for row in csv.DictReader(file, delimiter="\t") if "; I " in (row["ranges"] or "")]
    assert len(samples) > 30
    for sample in samples:
        found = simrun.inspect(data / sample["file"])
        duration, *ranges = map(
            float, re.match(r"(\d+) s; I (\S+)\.\.(\S+); V (\S+)\.\.(\S+) ", sample["ranges"]).groups()
        )
        current, voltage = np.reshape(ranges, (2, 2))
        current = -current[::-1] if "POSITIVE" in sample["current_sign"] else current
        current = current / (1000 if re.search("biologic|maccor_three", sample["file"]) else 1)
        assert found["rows"] == int(sample["rows"].split()[0]), sample["file"]
        assert found["duration"] == pytest.approx(duration, abs=1), sample["file"]
        assert found["current"] == pytest.approx(current, rel=1e-3), sample["file"]
        assert found["voltage"] == pytest.approx(voltage / (1000 if voltage[0] > 1000 else 1), rel=1e-3), sample["file"]
