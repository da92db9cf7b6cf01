"""One damaged cell is refused with its own line, and what only looks like one is read."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.logs.samples import read


def log_text(currents, mark="."):
    separator = "," if mark == "." else ";"
    rows = [(str(time), current, f"3{mark}700") for time, current in enumerate(currents)]
    return "".join(separator.join(row) + "\n" for row in [("Time (s)", "Current (A)", "Voltage (V)"), *rows])


@pytest.mark.parametrize(
    ("mark", "cell", "cause"),
    [
        (".", "-1\0\0\x005", "zero bytes"),
        (".", "-1.\x005", "zero bytes"),
        (",", "-1 23", "'-1 23' is not a number"),
        (".", "-1'2345", "is not a number"),
        (",", "-1.234", "'-1.234' does not have the decimal mark ','"),
        (".", '"-1,234"', "'-1,234' does not have the decimal mark '.'"),
        (".", '"-1,5"', "'-1,5' does not have the decimal mark '.'"),
        (".", '"-1', "is not a number"),
        (".", "-500 mA", "'-500 mA' has a unit"),
    ],
)
@given(row=st.integers(1, 17))
def test_the_error_names_the_damaged_line(mark, cell, cause, row):
    currents = [f"-1{mark}250"] * 20
    currents[row] = cell
    with pytest.raises(simrun.InputError, match=f"log:{row + 2}: .*{cause}"):
        read(log_text(currents, mark))


@pytest.mark.parametrize("large", [["1.200", "1.300,5"], ["1 200", "1\u00a0300,5"], ["1'200", "1'300,5"]])
def test_grouped_thousands_are_read(large):
    log = read(log_text(["999,5"] * 5 + large, ","))
    assert abs(log.signals["current"]).tolist() == [999.5] * 5 + [1200, 1300.5]


def test_zero_bytes_that_split_no_number_are_dropped():
    header, rows = log_text(["-1.25"] * 400).split("\n", 1)
    padded = rows.replace("25,", "25\0\0,").replace("\n", "\n\0\0\0").encode()
    appended_in_utf16 = rows[: (half := rows.index("\n390,"))].encode() + rows[half:].encode("utf-16-le")
    for body in (padded, appended_in_utf16):
        assert read(header.encode() + b"\n" + body).signals["current"].tolist() == [-1.25] * 400
