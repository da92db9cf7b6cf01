"""The fast ways through a long file give what the plain ways give."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import simrun
from simrun.logs.formats import lines
from simrun.logs.formats.matlab_text import with_text_as_characters
from simrun.logs.reader import read_log


@pytest.fixture(autouse=True)
def small_pieces_in_a_file(monkeypatch):
    monkeypatch.setattr(lines, "_CHARACTERS_IN_PIECE", 40)
    monkeypatch.setattr(lines, "_CHARACTERS_IN_MEMORY", 100)


@given(st.text("aé\n", max_size=300), st.slices(120))
def test_lines_act_as_a_list(text, part):
    found, expected = lines.Lines(text)[part], text.split("\n")[part]
    assert list(found) == [found[index] for index in range(len(found))] == expected


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_every_spelling_of_a_number_in_any_piece(separator, mark):
    spellings = ["1.5", "-0.25", "2", "1e-3", "2.5E+0", ".5", "+1.25", "3.", "007", " 0.75", "0.1234567890123456789"]
    currents = np.random.default_rng(0).choice(spellings, 400, p=[0.5, 0.3, *[0.2 / 9] * 9])
    rows = (separator.join([str(row), text.replace(".", mark)]) for row, text in enumerate(currents))
    Path("a.csv").write_text("\n".join([f"time{separator}current", *rows, ""]))
    np.testing.assert_array_equal(read_log("a.csv").signals["current"], list(map(float, currents)))


def test_a_short_row_beside_a_long_one_does_not_shift_the_columns():
    rows = [f"{row},1,3.7" for row in range(300)]
    rows[250:252] = "250,1", "251,1,3.7,9"
    Path("a.csv").write_text("\n".join(["time,current,voltage", *rows, ""]))
    with pytest.raises(simrun.InputError, match="a.csv:252: this row has 2 fields where 3 are expected"):
        read_log("a.csv")


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("odd_one", [None, "", "x", "Größe der Zelle", 3.5, "long" * 30])
def test_a_cell_array_of_text_in_a_matlab_file(odd_one, compressed):
    texts = np.array([f"3/9/2017 {row // 60}:{row % 60:02} PM" for row in range(1500)], dtype=object)
    texts[700] = texts[700] if odd_one is None else odd_one
    file = io.BytesIO()
    savemat(file, {"k": 1.0, "meas": {"a": np.arange(1500.0), "Stamp": texts, "z": "end"}}, do_compression=compressed)
    found = loadmat(io.BytesIO(with_text_as_characters(file.getvalue())), simplify_cells=True)
    assert (found["k"], found["meas"]["z"], found["meas"]["a"][-1]) == (1, "end", 1499)
    assert (found["meas"]["Stamp"].dtype.kind == "U") == (odd_one is None)
    assert [x if np.size(x) else "" for x in found["meas"]["Stamp"]] == texts.tolist()
    assert with_text_as_characters(file.getvalue()[:1001])[:1001] == file.getvalue()[:1001]
