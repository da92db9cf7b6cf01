"""A stated option is used, or a warning says why it could not be."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.logs.samples import (
    CHARGE,
    CURRENT,
    MEASURED,
    PLAIN,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    assert_reads,
    read,
    rows_of,
    table,
    workbook,
)


@given(
    st.sampled_from(["time", "timestamp", "Time (s)", "millis", "Step time", "Date"]),
    st.sampled_from([("us", 1e6), ("ms", 1e3), ("s", 1), ("min", 1 / 60)]),
    st.sampled_from([("mA", 1e3), ("A", 1), ("0.1 A", 10)]),
    st.sampled_from([("charge-positive", 1), ("discharge-positive", -1)]),
    st.sampled_from([0, 45000, 1.7e9]),
    st.booleans(),
)
def test_options_together(header, time, current, sign, start, names_columns):
    columns = {header: start + TIME * time[1], "I (A)": CURRENT * current[1] * sign[1], "U": VOLTAGE * 100}
    columns |= {"Temp (C)": TEMPERATURE + 273.15, "Ah": CHARGE * 3600}
    log = read(
        table(columns, "|").replace(".", ",").encode("utf-16-be"),
        columns={"time": 1, "current": "I (A)"} if names_columns else {},
        units={"time": time[0], "current": current[0], "voltage": "10 mV", "temperature": "K", "charge": "As"},
        **{"sign": sign[0], "separator": "|", "decimal": ",", "encoding": "utf-16-be"},
    )
    assert_reads(log, "", temperature=TEMPERATURE, charge=CHARGE)


def test_the_sign_of_several_currents():
    log = read(PLAIN | {"b": CURRENT}, columns={"current": (2, 4)}, sign="discharge-positive")
    assert_reads(log, "", current=-np.column_stack([CURRENT, CURRENT]))


@pytest.mark.parametrize(
    ("content", "options", "name"),
    [
        (PLAIN, {"units": {"temperature": "K"}}, "unit of temperature"),
        (PLAIN, {"units": {"charge": "mAh"}}, "unit of charge"),
        (PLAIN, {"date_order": "day-month"}, "date_order"),
        ({"time": TIME, "voltage": VOLTAGE}, {"sign": "discharge-positive"}, "sign"),
        (
            {"time": [f"0:{t // 60:.0f}:{t % 60:.0f}" for t in TIME]} | MEASURED,
            {"units": {"time": "ms"}},
            "unit of time",
        ),
    ],
)
def test_an_option_with_nothing_to_act_on(content, options, name):
    [warning] = read(content, **options).warnings
    assert warning.startswith(f"the stated {name}") and "was not used" in warning


def test_options_for_text_on_a_workbook():
    log = read(workbook(data=rows_of(PLAIN)), encoding="cp1251", separator=";", decimal=",")
    assert len(log.warnings) == 3 and all("was not used" in warning for warning in log.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"temperature": "mA"}}, "not a unit of temperature"),
        ({"units": {"time": "mm:ss"}}, "holds plain numbers"),
        ({"separator": ";"}, "the stated separator"),
        ({"sheet": "data"}, "no sheet or struct 'data'"),
        ({"encoding": "nonsense"}, "encoding 'nonsense'"),
        ({"columns": {"current": ()}}, "is empty"),
    ],
)
def test_an_option_that_cannot_be_right(options, message):
    with pytest.raises(simrun.InputError, match=message):
        read(PLAIN, **options)
