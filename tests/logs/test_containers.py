"""Zip archives, and what MATLAB files hold beyond a struct of vectors."""

import gzip
import io
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import simrun
from simrun.common import limits
from simrun.logs.reader import read_logs
from tests.logs.samples import CURRENT, PLAIN, TIME, VOLTAGE, assert_reads, read, rows_of, table, workbook

TEXT = table(PLAIN)
VECTORS = {"time": TIME, "current": CURRENT, "voltage": VOLTAGE}


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def test_a_zip_that_holds_one_log():
    clutter = {"car/": "", "__MACOSX/car/._a.csv": "x", "car/.DS_Store": "x", "README.txt": "A car", "plot.png": "x"}
    for content in (TEXT, gzip.compress(TEXT.encode()), workbook(data=rows_of(PLAIN))):
        log = read(zipped(clutter | {"car/a.dat": content}))
        assert_reads(log, "")
        assert log.found["zipped file"] == "car/a.dat"


def test_a_zip_of_several_logs_needs_a_choice():
    book = workbook(one=rows_of(PLAIN | {"Voltage (V)": 3}), two=rows_of(PLAIN))
    archive = zipped({"logs/a.csv": table(PLAIN | {"Voltage (V)": 3}), "logs/b.csv": TEXT, "c.xlsx": book})
    with pytest.raises(simrun.InputError, match="holds 'logs/a.csv', 'logs/b.csv' and 'c.xlsx'; state which"):
        read(archive)
    for name in ("logs/b.csv", "b.csv", "c.xlsx.two"):
        assert_reads(read(archive, sheet=name), "")


@pytest.mark.parametrize(
    ("archive", "message"),
    [
        (zipped({}), "holds no log"),
        (zipped({"a.zip": zipped({"a.csv": TEXT})}), "within an archive"),
        (zipped({"a.csv": TEXT})[:-30], "zip file is damaged"),
        (zipped({"a.csv": TEXT.replace("\n50,", "\n50,x")}), "log:7: .*not a number"),
        (zipped({"a.csv": "0" * 200_000}), "over the limit"),
        (zipped({"mimetype": "spreadsheet", "content.xml": ""}), "save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_zip_that_is_refused(archive, message, monkeypatch):
    monkeypatch.setattr(limits, "LOG_BYTES", 100_000)
    with pytest.raises(simrun.InputError, match=message):
        read(archive)


def stored(file, group, name, value):
    """As MATLAB 7.3 stores it. A list is an array of structs, a tuple is a cell array, and a type is an object."""

    def references(parent, key, items):
        pool = file.require_group("#refs#")
        found = [[stored(file, pool, f"{parent.name}.{key}.{i}".replace("/", "."), x).ref] for i, x in enumerate(items)]
        return parent.create_dataset(key, data=np.array(found, dtype=h5py.ref_dtype))

    if isinstance(value, dict | list):
        node, kind = group.create_group(name), "struct"
        for key in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                stored(file, node, key, value[key])
            else:
                references(node, key, [item[key] for item in value])
    elif isinstance(value, tuple):
        node, kind = references(group, name, value), "cell"
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
    elif isinstance(value, type):
        node, kind = group.create_dataset(name, data=np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")), value.__name__
        node.attrs["MATLAB_object_decode"] = 3
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value)), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def matlab_73(**variables):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            stored(file, file, name, value)
    return b"MATLAB 7.3 MAT-file" + Path("a.mat").read_bytes()[19:]


@pytest.mark.parametrize("container", [list, tuple])
def test_an_array_of_structs_in_matlab_73(container):
    cycles = [{"type": "discharge", "ambient": 24.0, "data": VECTORS | {"voltage": VOLTAGE + n}} for n in (0, 0.1)]
    content = matlab_73(B5={"cycle": container(cycles)})
    assert_reads(read(content), "the file also holds B5.cycle(2).data")
    assert_reads(read(content, sheet="cycle(2)"), "", voltage=VOLTAGE + 0.1)
    assert len(read_logs("log")) == 2


def test_a_struct_for_each_row_in_matlab_73():
    assert_reads(read(matlab_73(log=[dict(zip(VECTORS, row)) for row in zip(*VECTORS.values())])), "")


def test_dates_in_a_cell_array_in_matlab_73():
    dates = tuple(f"2024-03-01 10:{t // 60:02.0f}:{t % 60:02.0f}" for t in TIME)
    assert_reads(read(matlab_73(meas=VECTORS | {"time": dates})), "")


def matlab_5_with_object(name, kind, **variables):
    def element(code, content):
        return struct.pack("<2I", code, len(content)) + content + bytes(-len(content) % 8)

    def matrix(of_class, *parts):
        return element(14, element(6, struct.pack("<2I", of_class, 0)) + b"".join(parts))

    ids = struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)
    reference = matrix(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), element(6, ids))
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue() + matrix(17, *(element(1, text.encode()) for text in (name, "MCOS", kind)), reference)


@pytest.mark.parametrize(
    ("kind", "others", "line"),
    [
        ("table", {}, "writetable(T, 'exported.csv')"),
        ("timetable", {"x": TIME, "y": TIME}, "writetimetable(T, 'exported.csv')"),
        ("duration", {"current": CURRENT, "voltage": VOLTAGE}, "T = seconds(T); save('exported.mat')"),
    ],
)
def test_a_matlab_object_is_answered_with_the_line_that_saves_it(kind, others, line):
    for content in (matlab_5_with_object("T", kind, **others), matlab_73(T=type(kind, (), {}), **others)):
        with pytest.raises(simrun.InputError, match=f"'T' is a MATLAB {kind}") as error:
            read(content)
        assert line in str(error.value)


def test_a_table_beside_a_log_is_mentioned():
    assert_reads(read(matlab_5_with_object("T", "table", **VECTORS)), "writetable(T, 'exported.csv')")
