"""Scope files, and progress."""

import itertools
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import simrun
from simrun.report.console import progress
from simrun.report.files import data_files
from simrun.solver.results import Recorded
from tests.helpers import command, diagram, refusal

CELLS = """
    i: {type: sine, frequency: 0.1}
    cell: {type: battery, cell: zou2014, soc0: [0.5, 0.7], inputs: i}
"""


@given(arrays(float, (7, 3), elements=st.floats()))
def test_any_number_in_a_csv_file_reads_back_exactly(values):
    recorded = Recorded(values[:, 0], {"a": values[:, 1:]}, {})
    list(data_files.scope_writer("csv")(Path("a.csv"), recorded))
    header, *lines = Path("a.csv").read_text().splitlines()
    assert header == "time,a[0],a[1]"
    np.testing.assert_array_equal([list(map(float, line.split(","))) for line in lines], values)


def test_parquet_takes_the_place_of_csv_with_the_same_columns_and_their_units():
    source = diagram(CELLS, "i", "cell.soc", "cell.voltage", stop=300)
    result = simrun.run(source, out="o", plots=False)
    expected = np.loadtxt("o/out.csv", delimiter=",", skiprows=1)
    result.write("o", plots=False, format="parquet")
    assert sorted(file.name for file in Path("o").iterdir()) == ["out.parquet", "summary.json"]
    table = pyarrow.parquet.read_table("o/out.parquet")
    np.testing.assert_array_equal(np.column_stack(table.columns), expected)
    assert table.column_names == ["time", "i", "cell.soc[0]", "cell.soc[1]", "cell.voltage[0]", "cell.voltage[1]"]
    assert [field.metadata[b"unit"] for field in table.schema] == [b"s", b"", b"fraction", b"fraction", b"V", b"V"]
    assert "csv or parquet" in refusal(source, out="o", format="xls")


def test_the_command_writes_parquet():
    assert command("quickstart", "--no-plots", "--format", "parquet", "-o", "o").status == 0
    assert pyarrow.parquet.read_table("o/soc.parquet").num_rows == 7201


def test_a_log_gets_the_time_left_from_the_pace_of_the_present_stage(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.progress_bar("job") as update:
        for clock[0], share, note in [(9, 0.5, ""), (14, 0.55, ""), (29, 0.6, "a"), (30, 0, "b"), (4030, 0.5, "b")]:
            update(share, note)
    assert capsys.readouterr().err.splitlines() == ["job: 60%, 0:01:20 left, a", "job: 50%, 1:06:40 left, b"]


@pytest.mark.parametrize(
    "study",
    [
        lambda **options: simrun.linearize(diagram(CELLS, stop=1e4), "i", "cell.voltage[0]", at=9e3, **options),
        lambda **options: simrun.tune("zou2014-gains", {"tune.generations": 3, "solver.stop": 60}, **options),
        lambda **options: simrun.sweep(diagram(CELLS), runs=9000, workers=1, **options),
    ],
    ids=["linearize", "tune", "sweep"],
)
def test_a_study_reports_a_rising_share(study):
    shares = []
    study(progress=lambda share, note: shares.append(share))
    assert len(shares) > 2 and shares[-1] == 1 and all(a < b for a, b in itertools.pairwise(shares))


def test_a_label_cannot_hide_a_column_of_a_vector():
    def scope_with(label):
        blocks = {"v": {"type": "constant", "value": [1, 2]}, "x": {"type": "constant", "value": 7}}
        return {
            "solver": {"step": 1, "stop": 1},
            "blocks": blocks | {"s": {"type": "scope", "inputs": {"v": "v", label: "x"}}},
        }

    with pytest.raises(simrun.InputError, match=r"'v\[1\]' is taken by a column of 'v'"):
        simrun.run(scope_with("v[1]"))
    assert simrun.run(scope_with("v[2]"))["s"]["v[2]"].tolist() == [7, 7]
