import shutil
import struct
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.build import build_platform_binary
from fmpy.fmi1 import FMICallException
from fmpy.simulation import instantiate_fmu
from fmpy.validation import validate_fmu

import simrun
from simrun.export.c.c_text import FLOAT
from simrun.export.fmu import binaries
from tests import cortex_m4
from tests.export.test_c import differences, on_arm
from tests.helpers import command, diagram, write

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")
each_version = pytest.mark.parametrize("version", [2, 3])

# The readings change once a second, so a communication step of ten samples sees all of them.
CELLS = """
    load: {type: current_source, profile: us06, peak: 40}
    i: {type: zoh, period: 1, inputs: load}
    cell: {type: battery, cell: zhu2017, soc0: [0.6, 0.8], inputs: i}
    v: {type: zoh, period: 1, inputs: cell}
    y: {type: ekf, cell: zhu2017, soc0: 0.5, inputs: [i, v]}
"""
SOURCE = diagram(CELLS, "i", "v", "y.soc", step=0.1, stop=30)


@pytest.fixture(autouse=True)
def for_this_machine_only(monkeypatch, request):
    if "zig" not in request.node.name:
        monkeypatch.setattr(binaries, "has_zig", lambda: False)


class Driven:
    """The FMU through FMPy alone."""

    def __init__(self, folder, start=0.0, stop=None, **parameters):
        self.described = fmpy.read_model_description(folder)
        self.fmu, self.time = instantiate_fmu(str(Path(folder).absolute()), self.described, logger=print), start
        self.is_2 = self.described.fmiVersion == "2.0"
        self.set(**parameters)
        if self.is_2:
            self.fmu.setupExperiment(startTime=start, stopTime=stop)
        self.fmu.enterInitializationMode(**{} if self.is_2 else {"startTime": start, "stopTime": stop})
        self.fmu.exitInitializationMode()

    def references(self, name):
        return [x.valueReference for x in self.described.modelVariables if x.name.split("[")[0] == name]

    def set(self, **values):
        for name, value in values.items():
            (self.fmu.setReal if self.is_2 else self.fmu.setFloat64)(self.references(name), np.atleast_1d(value))

    def step(self, length, **inputs):
        self.set(**inputs)
        self.fmu.doStep(self.time, length)
        self.time += length
        return self.fmu.getReal(self.references("soc")) if self.is_2 else self.fmu.getFloat64(self.references("soc"), 2)

    def replay(self, scope, rows, length=0.1):
        return [self.step(length, current=scope["i"][k], voltage=scope["v"][k]) for k in rows]


def unpacked(version, source=SOURCE, block="y"):
    simrun.export_fmu(source, block, version=version, out=".")
    assert validate_fmu(f"{block}.fmu") == []
    return fmpy.extract(f"{block}.fmu", Path("unpacked").absolute())


@each_version
def test_fmpy_rebuilds_it_and_two_instances_give_our_numbers(version, monkeypatch):
    folder = unpacked(version)
    shutil.rmtree(folder / "binaries")
    monkeypatch.setenv("PATH", pytest.importorskip("cmake").CMAKE_BIN_DIR, prepend=":")
    build_platform_binary(folder, all_warnings=True, cmake_options={"CMAKE_C_FLAGS": "-Werror"})
    usual, other = simrun.run(SOURCE)["out"], simrun.run(SOURCE, {"y.soc0": [0.9, 0.2]})["out"]
    first, second = Driven(folder), Driven(folder, start=7.0, soc0=[0.9, 0.2])
    for k in range(300):
        np.testing.assert_allclose(first.replay(usual, [k])[0], usual["y.soc"][k], rtol=1e-12)
        np.testing.assert_allclose(second.replay(other, [k])[0], other["y.soc"][k], rtol=1e-12)


@each_version
def test_any_communication_step_gives_the_last_sample_before_its_end(version):
    folder, scope = unpacked(version), simrun.run(SOURCE)["out"]
    np.testing.assert_allclose(Driven(folder).replay(scope, range(0, 300, 10), 1), scope["y.soc"][9::10], rtol=1e-12)
    rows = np.arange(400) // 4
    np.testing.assert_allclose(Driven(folder).replay(scope, rows, 0.025), scope["y.soc"][rows], rtol=1e-12)


@each_version
def test_a_saved_state_goes_on_in_another_instance_and_damage_is_refused(version):
    folder, scope = unpacked(version), simrun.run(SOURCE)["out"]
    first, second = Driven(folder, stop=5), Driven(folder, stop=9)  # each is driven up to its own stop time
    first.replay(scope, range(50))
    word = "FMUstate" if version == 2 else "FMUState"
    saved = getattr(first.fmu, f"serialize{word}")(getattr(first.fmu, f"get{word}")())
    read = getattr(second.fmu, "deSerializeFMUstate" if version == 2 else "deserializeFMUState")
    getattr(second.fmu, f"set{word}")(read(saved))
    second.time = first.time
    np.testing.assert_allclose(second.replay(scope, range(50, 90)), scope["y.soc"][50:90], rtol=1e-12)
    with pytest.raises(FMICallException):
        read(saved[:9] + bytes([saved[9] ^ 1]) + saved[10:])


@each_version
def test_variables_have_the_names_and_units_of_the_ports(version):
    variables = fmpy.read_model_description(unpacked(version)).modelVariables
    found = {x.name.removesuffix("[1]"): (x.causality, x.unit) for x in variables if "[2]" not in x.name}
    assert found == {
        "time": ("independent", "s"),
        "soc0": ("parameter", "1"),
        "current": ("input", "A"),
        "voltage": ("input", "V"),
        "soc": ("output", "1"),
        "voltage_out": ("output", "V"),
        "soc_std": ("output", "1"),
    }


def terminated(folder):
    driven = Driven(folder)
    driven.fmu.terminate()
    return driven


@each_version
def test_misuse_is_an_error_with_its_cause(version, capsys):
    folder = unpacked(version)
    for misuse, cause in [
        (lambda: Driven(folder, soc0=[80, 80]), "soc0 is a fraction from 0 to 1"),
        (lambda: Driven(folder).set(soc0=[0.3, 0.3]), "cannot be set after initialisation"),
        (lambda: Driven(folder).set(soc=[0.3, 0.3]), "only parameters and inputs"),
        (lambda: Driven(folder).fmu.doStep(5, 1), "must start where the last one ended"),
        (lambda: Driven(folder, stop=2).step(2.1), "a step to t = 2.1 s goes past the stop time of 2 s"),
        (lambda: terminated(folder).step(1), "no step can be taken after"),
        (lambda: terminated(folder).set(current=1), "nothing can be set after"),
        (lambda: terminated(folder).fmu.exitInitializationMode(), "needs a reset"),
        (lambda: Driven(folder).step(1, current=np.nan), "is NaN or infinite at t = 0 s"),
        (lambda: Driven(folder).fmu.getBoolean([1]), "does not offer"),
    ]:
        with pytest.raises(FMICallException):
            misuse()
        assert cause in capsys.readouterr().out


@each_version
def test_the_first_row_is_the_diagrams_even_before_any_input_is_set(version):
    simrun.export_fmu(SOURCE, "y", version=version, out=".")
    first = fmpy.simulate_fmu("y.fmu", stop_time=0.1)[0]
    found = [first["soc[1]"], first["soc[2]"]] if version == 2 else first["soc"]
    np.testing.assert_allclose(found, simrun.run(SOURCE)["out"]["y.soc"][0], rtol=1e-12)


@each_version
def test_time_goes_on_from_the_start_time_and_delays_count_from_there(version):
    write(
        "part.yaml",
        """
        outputs: {now: now, jump: jump, formula: formula, late: late, slope: slope}
        blocks:
          now: {type: clock}
          jump: {type: step, time: 100.7}
          formula: {type: expression, expr: t >= 100.7}
          late: {type: transport_delay, delay: 0.3, initial: -1, inputs: now}
          slope: {type: derivative, inputs: now}
        """,
    )
    simrun.export_fmu(diagram("y: {type: subsystem, diagram: part.yaml}", step=0.1), "y", version=version, out=".")
    rows = fmpy.simulate_fmu("y.fmu", start_time=100.3, stop_time=101.3, output_interval=0.1)
    samples = np.maximum(np.arange(11) - 1, 0)  # each row shows the last sample before its time
    np.testing.assert_allclose(rows["now"], 100.3 + samples / 10)
    assert rows["jump"].tolist() == rows["formula"].tolist() == (samples >= 4).tolist()
    np.testing.assert_allclose(rows["late"], np.where(samples < 3, -1, 100 + samples / 10))
    np.testing.assert_allclose(rows["slope"], samples > 0)


@each_version
def test_odd_names_and_text_stay_valid(version):
    write(
        "part.yaml",
        """
        inputs: [time, class]
        outputs: {time: a, "µ <&>": a}
        blocks:
          a: {type: expression, expr: x + y, unit: "<b>\\x01&", inputs: {x: time, y: class}}
        """,
    )
    source = diagram("t: {type: clock}\nstring: {type: subsystem, diagram: part.yaml, inputs: [t, t]}")
    exported = simrun.export_fmu(source, "string", version=version, out=".", verify=True)
    assert validate_fmu("string.fmu") == [] and set(exported.differences.values()) == {0}
    names = [x.name for x in fmpy.read_model_description("string.fmu").modelVariables]
    assert names == ["time", "time_in", "class", "time_out", "x"]


def test_the_command_replaces_only_its_own_untouched_file():
    arguments = "export", "quickstart", "--block", "ekf", "--fmu", "3", "-o", "out"
    assert command(*arguments).out.split() == ["Wrote", str(Path("out/ekf.fmu"))]
    before = Path("out/ekf.fmu").read_bytes()
    assert command(*arguments).status == 0 and Path("out/ekf.fmu").read_bytes() == before
    with zipfile.ZipFile("out/ekf.fmu", "a") as archive:
        archive.writestr("documentation/index.html", "mine")
    assert "already exists" in command(*arguments).err


def test_out_may_name_the_file():
    arguments = "export", "quickstart", "--block", "counter", "-o"
    assert command(*arguments, "new/x.fmu", "--fmu", "2").out.split() == ["Wrote", str(Path("new/x.fmu"))]
    assert validate_fmu("new/x.fmu") == []
    assert command(*arguments, "c/counter.c").status == 0
    assert "add --fmu" in command(*arguments, "y.fmu").err and "named after the block" in command(*arguments, "x.c").err
    assert "ends in .fmu" in command(*arguments, "x.c", "--fmu", "2").err
    assert {path.as_posix() for path in Path().rglob("*.*")} == {"new/x.fmu", "c/counter.c", "c/counter.h"}


@pytest.mark.parametrize("export", [simrun.export_c, simrun.export_fmu])
def test_a_long_chart_is_built_without_the_optimiser_and_gives_the_same(export, monkeypatch):
    monkeypatch.setenv("CC", str(write("cc.sh", '#!/bin/sh\necho "$@" >> "$0.log"\nexec cc "$@"\n').absolute()))
    Path("cc.sh").chmod(0o755)
    for count in (3, 250):
        go = [{"to": f"s{(n + 1) % count}", "when": f"u > {n % 9 / 10}", "for": 0.2} for n in range(count)]
        states = {f"s{n}": {"set": {"y": n % 7}, "go": go[n]} for n in range(count)}
        blocks = {"u": {"type": "sine", "frequency": 0.4}, "y": {"type": "chart", "inputs": ["u"], "states": states}}
        assert set(export(diagram(blocks), "y", verify=True).differences.values()) == {0}
    short, long = Path("cc.sh.log").read_text().splitlines()
    assert "-O2" in short and "-O0" in long


SHORT_BMS = {"plug_in": 60, "unplug": 120, "fault": 150, "solver.stop": 160}


@each_version
def test_the_library_bms(version):
    exported = simrun.export_fmu("bms", "bms", SHORT_BMS, version=version, out=".", verify=True)
    assert validate_fmu("bms.fmu") == [] and max(exported.differences.values()) < 1e-9


@on_arm
def test_the_library_bms_in_float32_on_a_cortex_m4():
    found = differences(simrun.load("bms", SHORT_BMS), "bms", FLOAT, run=cortex_m4.build_and_run)
    assert found["cell_soc"] < 1e-4 and max(found["discharge_current"], found["charge_current"]) < 0.01
    assert found["state"] == found["closed"] == 0 and found["balance"] < 1e-8


def test_a_universal_library_lists_each_part_on_its_own_page():
    parts = [struct.pack("<III", 0xFEEDFACF, kind, 3) + bytes([kind]) * 20_000 for kind in (7, 12)]
    joined = binaries._universal(parts)
    assert struct.unpack_from(">II", joined) == (0xCAFEBABE, 2)
    for index, part in enumerate(parts):
        kind, _, offset, size, bits = struct.unpack_from(">5I", joined, 8 + 20 * index)
        assert (kind, offset % 2**bits, joined[offset : offset + size]) == (part[4], 0, part)


@pytest.mark.skipif(not binaries.has_zig(), reason="the extra `cross` is not installed")
@each_version
def test_zig_builds_for_windows_and_macos(version):
    assert max(simrun.export_fmu(SOURCE, "y", version=version, out=".", verify=True).differences.values()) < 1e-9
    with zipfile.ZipFile("y.fmu") as archive:
        libraries = {Path(name).suffix: archive.read(name) for name in archive.namelist() if "binaries/" in name}
    assert libraries[".dll"][:2] == b"MZ" and libraries[".dylib"][:4] in (b"\xca\xfe\xba\xbe", b"\xcf\xfa\xed\xfe")
    assert all(f"fmi{version}DoStep".encode() in library for library in libraries.values())
