import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.logs.samples import CHARGE, CURRENT, MEASURED, PLAIN, ROWS, TIME, VOLTAGE, assert_reads, read, table

START = dt.datetime(2024, 2, 29, 23, 57)
COUNT = np.arange(ROWS)


def moments(spelling, start=START, time=TIME):
    return [(start + dt.timedelta(seconds=t)).strftime(spelling) for t in time]


@pytest.mark.parametrize(
    ("header", "per_second"),
    [
        ("millis()", 1e3),
        ("micros", 1e6),
        ("TimeUS", 1e6),
        ("timestamp_ms", 1e3),
        ("Timestamp (µs)", 1e6),
        ("time_boot_ms", 1e3),
        ("uptime_s", 1),
        ("Time Measured(Sec)", 1),
        ("Time (0.1 s)", 10),
    ],
)
def test_the_unit_in_a_header_of_time(header, per_second):
    assert_reads(read({header: (TIME + 7) * per_second} | MEASURED), "")


@pytest.mark.parametrize(
    ("header", "start", "step", "seconds"),
    [
        ("timestamp", 1203, 1000, 1),
        ("time", 31, 100, 0.1),
        ("t", 0, 500, 0.5),
        ("timestamp", 5123, 60_000, 60),
        ("timestamp", 2e7, 200_000, 0.2),
        ("timestamp", 1.5e9, 100_000, 0.1),
        ("timestamp", 2e11, 1e6, 1),
    ],
)
def test_a_timer_with_no_unit_is_guessed_aloud(header, start, step, seconds):
    assert_reads(read({header: start + step * COUNT} | MEASURED), "has no unit", time=seconds * COUNT)


@pytest.mark.parametrize("step", [0.1, 1, 10, 60, 300])
def test_ordinary_seconds_raise_no_doubt(step):
    assert_reads(read({"time": step * COUNT} | MEASURED), "", time=step * COUNT)


def test_a_typed_profile_is_in_seconds():
    log = read("time,current\n0,1\n1000,1\n1000,0\n5000,0\n")
    assert log.time.tolist() == [0, 1000, 1000, 5000] and not log.warnings


@pytest.mark.parametrize(("unit", "per_second"), [("ms", 1e3), ("us", 1e6), ("min", 1 / 60), ("h", 1 / 3600)])
def test_the_counter_gives_the_unit_of_time(unit, per_second):
    log = read({"time": TIME * per_second} | MEASURED | {"Capacity (Ah)": CHARGE})
    assert_reads(log, f"it is in {unit}", charge=CHARGE)


def test_the_counter_overrules_the_guess():
    assert_reads(read({"timestamp": 1000 * COUNT} | MEASURED | {"Ah": CHARGE * 100}), "", time=1000 * COUNT)


def test_a_counter_that_fits_two_units_is_a_question():
    with pytest.raises(simrun.InputError, match="'time' could be in ms, or the current in mA"):
        read({"time": TIME, "current": CURRENT, "voltage": VOLTAGE, "Capacity (mAh)": CHARGE})


def test_hours_with_nothing_to_check_them_by_are_doubted():
    log = read({"time": COUNT / 40, "current": -2.0, "voltage": 4.1 - COUNT / 40})
    assert "very short" in log.warnings[0]


@pytest.mark.parametrize("spelling", ["%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%m%d%H%M%S", "%H%M%S", "%Y%m%d%H%M%S250"])
def test_packed_dates(spelling):
    assert_reads(read({"time": moments(spelling)} | MEASURED))


@given(st.datetimes(dt.datetime(2001, 1, 1), dt.datetime(2090, 1, 1)), st.sampled_from([1, 10, 30, 3600]))
def test_a_packed_date_from_any_start(start, step):
    assert_reads(read({"time": moments("%Y%m%d%H%M%S", start, step * COUNT * 1.0)} | MEASURED), "", time=step * COUNT)


@given(st.integers(10**9, 2 * 10**9), st.sampled_from([1, 10**3, 10**6, 10**9]), st.sampled_from([1, 5, 60, 900]))
def test_a_count_since_1970_from_any_start(start, per_second, step):
    stamps = [str((start + step * row) * per_second) for row in range(ROWS)]
    assert_reads(read({"timestamp": stamps} | MEASURED), "", time=step * COUNT)


@pytest.mark.parametrize("header", ["time", "Date", "timestamp"])
@pytest.mark.parametrize("day", [45365.457, 739325.457])
@pytest.mark.parametrize("step", [1, 10, 900])
def test_serial_dates_are_days(header, day, step):
    assert_reads(read({header: day + step * COUNT / 86400} | MEASURED), time=step * COUNT)


def test_seconds_of_the_day_are_not_serial_dates():
    assert_reads(read({"timestamp": 45365 + COUNT / 100} | MEASURED), "", time=COUNT / 100)


@pytest.mark.parametrize(
    ("header", "per_second", "lap"), [("micros", 1e6, 2**32), ("millis", 1e3, 2**32), ("ms_today", 1e3, 86_400_000)]
)
def test_a_timer_that_rolls_over(header, per_second, lap):
    assert_reads(read({header: (TIME - 95) * per_second % lap} | MEASURED), "rolls over")


@pytest.mark.parametrize(
    "columns",
    [
        {"millis": TIME % 200 * 1000 + 52},
        {"uptime_s": np.where(COUNT < 20, TIME + 7000, TIME - 197)},
        {"time": np.where(COUNT < 20, TIME + 120, TIME - 65)},
        {"Time": moments("%H:%M:%S", dt.datetime(2024, 1, 1), TIME % 200)},
        {"Time": moments("%Y-%m-%d %H:%M:%S")[:20] + moments("%Y-%m-%d %H:%M:%S", dt.datetime(2000, 1, 1))[:20]},
    ],
)
def test_a_logger_that_restarts_gives_one_log(columns):
    log = read(columns | MEASURED)
    assert_reads(log, "line 22, as when a logger restarts. That is a gap of unknown length")
    assert log.restarts == (19,) and len(log.warnings) == 1


@given(st.lists(st.integers(4, 60), min_size=2, max_size=8), st.sampled_from([0.1, 1, 30]))
def test_any_number_of_restarts_makes_one_line(lengths, step):
    time = np.concatenate([np.arange(1, length + 1) * step for length in lengths])
    log = read("t (s),current\n" + "".join(f"{t:.1f},-1\n" for t in time))
    np.testing.assert_allclose(log.time, np.arange(len(time)) * step)
    assert log.restarts == tuple(np.cumsum(lengths)[:-1] - 1) and len(log.warnings) == 1


def test_a_counter_goes_on_after_a_restart():
    log = read({"Time (s)": TIME % 200} | MEASURED | {"Ah": CHARGE - CHARGE[19] * (COUNT >= 20)})
    assert_reads(log, charge=CHARGE)


def test_dates_give_the_length_of_a_restart():
    time = TIME + 5000 * (COUNT >= 20)
    log = read({"Time (s)": TIME % 200, "Date time": moments("%Y-%m-%d %H:%M:%S", time=time)} | MEASURED)
    assert_reads(log, "was used in its place", time=time)
    assert not log.restarts


@pytest.mark.parametrize(
    "time",
    [
        np.where(COUNT == 20, 3, TIME),
        np.where(COUNT >= 20, TIME - 50, TIME),
        moments("%I:%M:%S", dt.datetime(2024, 1, 1, 12, 56, 45)),
        moments("%Y-%m-%d %H:%M:%S", time=TIME % 200),
    ],
    ids=["one wrong time", "a clock that is set", "12 hours", "the same dates twice"],
)
def test_other_steps_backwards_are_no_restart(time):
    with pytest.raises(simrun.InputError, match="log:22: time runs backwards"):
        read({"Time": time} | MEASURED)


@pytest.mark.parametrize("header", ["DPt Time", "Time"])
@pytest.mark.parametrize("rows_a_step", [5, 6])
def test_midnight_in_a_file_with_steps(header, rows_a_step):
    assert_reads(read({"Step": COUNT // rows_a_step, header: moments("%H:%M:%S")} | MEASURED), "")


@pytest.mark.parametrize("stated", [{}, {"time": ("Date", "Time")}])
def test_the_date_and_the_time_in_two_columns(stated):
    time = TIME + 2 * 86400 * (COUNT > 30)
    columns = {"Date": moments("%d.%m.%Y", time=time), "Time": moments("%H:%M:%S", time=time)}
    assert_reads(read(columns | MEASURED, columns=stated), time=time)


def test_an_elapsed_time_beside_a_date():
    columns = {"Date": moments("%Y-%m-%d"), "Time": moments("%H:%M:%S", dt.datetime(2024, 1, 1))}
    assert_reads(read(columns | MEASURED), "")


def test_hours_minutes_and_seconds_in_three_columns():
    assert_reads(read({"Hours": moments("%H"), "Minutes": moments("%M"), "Seconds": moments("%S")} | MEASURED), "")


def test_a_clock_of_two_parts_needs_its_form():
    columns = {"Time": moments("%M:%S")} | MEASURED
    with pytest.raises(simrun.InputError, match="could be h:mm or mm:ss; state which"):
        read(columns)
    assert_reads(read(columns, units={"time": "mm:ss"}), "")
    assert_reads(read({"Time": moments("%H:%M", time=6 * TIME)} | MEASURED, units={"time": "h:mm"}), "", time=6 * TIME)


def test_whole_seconds_under_faster_sampling():
    assert_reads(read({"timestamp": 1_700_000_000 + COUNT // 4} | MEASURED), "coarser", time=COUNT / 4)


def test_sample_time():
    with pytest.raises(simrun.InputError, match="found no time column.*sample_time"):
        read(MEASURED)
    assert_reads(read({"No": COUNT} | MEASURED, sample_time="100 ms"), "", time=COUNT / 10)
    assert_reads(read(PLAIN, sample_time=2), "in place of the file's own time", time=COUNT * 2)
    assert_reads(read(table({"current": CURRENT}), sample_time=10), "", voltage=None)
    with pytest.raises(simrun.InputError, match="leave one of them out"):
        read(PLAIN, sample_time=2, columns={"time": 1})
