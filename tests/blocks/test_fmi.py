"""An FMU as a block. The FMU is written here by hand, so that it shares nothing with the exporter."""

import io
import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest

import simrun
from simrun.export.fmu import binaries
from tests.helpers import command, diagram, refusal, simulate, write
from tests.web.browser import watching

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")

# One set of globals, as in an FMU that allows only one instance in a process.
TANK = """
#include <stdio.h>
#include "fmi2Functions.h"
static double reals[8] = {2, 1, 5}, stop; /* time constant, first level, inflow, level, two more outputs, sediment */
static int steps, gear = 1, is_open = 1;
static fmi2CallbackLogger say;
#define EACH(action) { for (size_t i = 0; i < n; i++) action; return fmi2OK; }
void *fmi2Instantiate(fmi2String a, fmi2Type b, fmi2String c, fmi2String d, const fmi2CallbackFunctions *f,
                      int e, int g)
{ say = f->logger; return reals; }
void fmi2FreeInstance(void *c) {}
fmi2Status fmi2SetupExperiment(void *c, int a, double b, double d, int e, double f)
{ stop = f; return e && f > d ? fmi2OK : fmi2Error; }
fmi2Status fmi2EnterInitializationMode(void *c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(void *c)
{ reals[3] = reals[1] + reals[6]; return reals[0] > 0 && reals[2] >= 0 ? fmi2OK : fmi2Error; }
fmi2Status fmi2GetBooleanStatus(void *c, fmi2StatusKind k, int *v)
{ *v = k == fmi2Terminated && gear == -1; return fmi2OK; }
fmi2Status fmi2Terminate(void *c) { return fmi2OK; }
fmi2Status fmi2SetReal(void *c, const unsigned r[], size_t n, const double v[]) EACH(reals[r[i]] = v[i])
fmi2Status fmi2GetReal(void *c, const unsigned r[], size_t n, double v[]) EACH(v[i] = reals[r[i]])
fmi2Status fmi2SetInteger(void *c, const unsigned r[], size_t n, const int v[]) EACH(gear = v[i])
fmi2Status fmi2GetInteger(void *c, const unsigned r[], size_t n, int v[]) EACH(v[i] = steps * gear)
fmi2Status fmi2SetBoolean(void *c, const unsigned r[], size_t n, const int v[]) EACH(is_open = v[i])
double exp(double);
fmi2Status fmi2DoStep(void *c, double t, double h, int n)
{
    if (reals[3] > 100) { say(0, "tank", fmi2Error, "", "overflow at %g", t); return fmi2Error; }
    if (t + h > stop) return fmi2Error;
    if (gear == 0) for (puts("stuck"), fflush(stdout);;) {}
    reals[3] += is_open * (reals[2] - reals[3]) * (1 - exp(-h / reals[0]));
    reals[4] = t, reals[5] = h, steps++;
    return gear < 0 && steps == 4 ? fmi2Discard : fmi2OK;
}
"""
VARIABLES = [
    ("tank.tau", 0, "parameter", 'Real unit="s" start="2"'),
    ("period", 1, "parameter", 'Real unit="mV" start="1"'),
    ("gear", 0, "parameter", 'Integer start="1"'),
    ("in", 2, "input", 'Real start="5"'),
    ("open", 0, "input", 'Boolean start="true"'),
    ("level", 3, "output", 'Real unit="V"'),
    ("clock[1]", 4, "output", "Real"),
    ("clock[2]", 5, "output", "Real"),
    ("sediment", 6, "local", 'Real start="0"'),
    ("steps", 0, "output", "Integer"),
]


def built(folder, source, fmi):
    (folder / "model.c").write_text(source)
    headers = Path(fmpy.__file__).parent / "c-code"
    unused = set(re.findall(rf"{fmi}FullName\(({fmi}\w+)", (headers / f"{fmi}Functions.h").read_text()))
    unused -= set(re.findall(rf"{fmi}\w+", source))
    (folder / "rest.c").write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in unused))
    files = "model.c", "rest.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-I", headers, *files, "-lm", "-o", "model.so"], cwd=folder, check=True)
    return (folder / "model.so").read_bytes()


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return built(tmp_path_factory.mktemp("tank"), TANK, "fmi2")


def tank(library, kind="CoSimulation", platform=fmpy.platform):
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{reference}" causality="{role}" '
        f'variability="{"fixed" if role == "parameter" else "discrete"}" '
        f'initial="{"exact" if "start" in typed else "calculated"}"><{typed}/></ScalarVariable>'
        for name, reference, role, typed in VARIABLES
    )
    with zipfile.ZipFile("tank.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            f'<fmiModelDescription fmiVersion="2.0" modelName="t" guid="g"><{kind} modelIdentifier="t"/>'
            f"<ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>",
        )
        archive.writestr(f"binaries/{platform}/t{fmpy.sharedLibraryExtension}", library)
    return ["tank.fmu"]


def fed(value=3, **parameters):
    return {"u": {"type": "constant", "value": value}, "y": {"type": "tank", "inputs": ["u", "u"], **parameters}}


def test_it_follows_its_closed_form_and_two_blocks_share_nothing(library, engine, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(Path("scratch").absolute()))
    Path("scratch").mkdir()
    blocks = fed(tank_tau="500 ms", period_=4, gear=2) | {"z": {"type": "tank", "period": 0.5, "inputs": ["u", "u"]}}
    signals = "y.level", "y.steps", "z.level", "z.clock"
    level, steps, slow, clock = simulate(blocks, *signals, engine=engine, plugins=tank(library), stop=2)
    ticks = np.arange(21)
    np.testing.assert_allclose(level, 3 + np.exp(-ticks / 5))
    np.testing.assert_allclose(slow, 3 - 2 * np.exp(-(ticks // 5) / 4))
    np.testing.assert_array_equal(steps, 2 * ticks)
    assert clock[-1].tolist() == [1.5, 0.5] and not list(Path("scratch").iterdir())


def test_an_unwired_input_keeps_its_start_with_a_warning(library):
    result = simrun.run(diagram({"y": {"type": "tank"}}, "y.level", stop=40), plugins=tank(library))
    assert result["out"]["y.level"][-1] == pytest.approx(5)
    assert "keep the FMU's start values: in_, open" in result.warnings[0]


def test_the_last_step_ends_at_the_stop_time_and_not_a_rounding_error_later(library):
    steps = simulate(fed(), "y.steps", plugins=tank(library), stop=0.3)
    assert steps.tolist() == [0, 1, 2, 3]


def test_start_values_give_what_they_give_in_fmpy(library):
    source = diagram({"y": {"type": "tank", "sediment": 0.5, "in_": 2, "open": True}}, "y.level", stop=1)
    result = simrun.run(source, plugins=tank(library))
    starts = {"sediment": 0.5, "in": 2}
    theirs = fmpy.simulate_fmu("tank.fmu", validate=False, stop_time=1, output_interval=0.1, start_values=starts)
    np.testing.assert_allclose(result["out"]["y.level"], theirs["level"])
    assert theirs["level"][0] == 1.5 and not result.warnings


def test_a_discarded_step_stops_the_run_only_if_the_model_has_terminated(library):
    result = simrun.run(diagram(fed(gear=-1), "y.steps"), plugins=tank(library))
    assert result.summary["status"] == "stopped" and result["out"]["y.steps"].tolist() == [0, -1, -2, -3, -4]
    with pytest.raises(simrun.RunError, match="t = 0.4 s: .*could not complete its step"):
        simrun.run(diagram(fed(gear=-2)), plugins=tank(library))


def test_ctrl_c_ends_the_live_page_within_a_step_that_never_ends(library, monkeypatch):
    pytest.importorskip("bokeh")
    Path("scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("scratch").absolute()))
    source = write("d.yaml", "{solver: {step: 1, stop: 5}, blocks: {y: {type: tank, gear: 0}}}")
    with watching(source, "--plugin", *tank(library)) as server:
        assert server.stdout.readline() == "stuck\n" and list(Path("scratch").iterdir())
    assert server.returncode == 0 and not list(Path("scratch").iterdir())


def test_its_own_message_is_in_the_error(library):
    with pytest.raises(simrun.RunError, match=r"block 'y' failed at t = 0.4 s: .*overflow at 0.3"):
        simulate(fed(1000), "y.level", plugins=tank(library))


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        (fed(period_="5 mV"), "expected a bare number in mV"),
        (fed(tank_tau=-1), "the FMU does not start"),
        (fed(-1), "block 'y' failed at t = 0 s"),
        (fed(gear=1e12), "does not fit into 'gear'"),
        (fed(tank_taw=1), "did you mean 'tank_tau'"),
        (fed([1, 2]), "is one number, not a vector of 2"),
    ],
)
def test_wrong_uses_are_refused(library, blocks, cause):
    assert cause in refusal(diagram(blocks), plugins=tank(library))


def test_unusable_files_are_refused(library):
    source, here = diagram(fed()), Path.cwd()
    assert "export it for co-simulation" in refusal(source, plugins=tank(library, kind="ModelExchange"))
    assert "only for win32" in refusal(source, plugins=tank(library, platform="win32"))
    assert "Failed to load" in refusal(source, plugins=tank(b"not a library")) and Path.cwd() == here
    Path("tank.fmu").write_bytes(Path("tank.fmu").read_bytes()[:100])
    assert "tank.fmu: this is not an FMU" in refusal(source, plugins=["tank.fmu"])
    assert "unknown block type 'tank'" in refusal(source)


def test_it_is_listed_and_sweeps_on_workers(library):
    assert "tank_tau" in command("blocks", "tank", "--plugin", *tank(library)).out
    source = diagram(fed() | {"error": {"type": "score", "inputs": {"reference": "u", "y": "y.level"}}})
    swept = simrun.sweep(source | {"sweep": {"grid": {"y.period_": [1, 2, 3]}}}, workers=2, plugins=["tank.fmu"])
    np.testing.assert_allclose(swept.columns["error.y.max"], [2, 1, 0])


@pytest.mark.parametrize("version", [2, 3])
def test_an_exported_fmu_comes_back_one_step_late(version, monkeypatch):
    monkeypatch.setattr(binaries, "has_zig", lambda: False)
    blocks = {
        "i": {"type": "sine", "amplitude": [3, 9], "frequency": 0.3},
        "own": {"type": "battery", "cell": "zhu2017", "soc0": 0.5, "inputs": "i"},
    }
    [archive] = simrun.export_fmu(diagram(blocks), "own", version=version).files.values()
    assert zipfile.is_zipfile(io.BytesIO(archive))
    Path("cells.fmu").write_bytes(archive)
    blocks["own"]["soc0"] = [0.3, 0.7]
    blocks["y"] = {"type": "cells", "soc0": ["30 %", 0.7], "inputs": "i"}
    own, imported = simulate(blocks, "own.voltage", "y.voltage", plugins=["cells.fmu"], stop=5)
    np.testing.assert_allclose(imported[1:], own[:-1], rtol=1e-12)


def test_a_chain_of_exported_fmus_starts_with_the_first_row_of_the_diagram_that_imports_it(engine, monkeypatch):
    monkeypatch.setattr(binaries, "has_zig", lambda: False)
    blocks = {
        "i": {"type": "constant", "value": -5},
        "plant": {"type": "battery", "cell": "zhu2017", "soc0": 0.9, "inputs": "i"},
        "guess": {"type": "ekf", "cell": "zhu2017", "soc0": 0.6, "inputs": ["i", "plant.voltage"]},
    }
    for name, version in (("plant", 2), ("guess", 3)):
        simrun.export_fmu(diagram(blocks), name, version=version, out=".")
    blocks["i"] = {"type": "noise", "std": 30}
    blocks["a"] = {"type": "guess", "inputs": ["i", "b.voltage"]}
    blocks["b"] = {"type": "plant", "inputs": "i"}
    own, imported = simulate(blocks, "guess.soc", "a.soc", plugins=["plant.fmu", "guess.fmu"], engine=engine, stop=1)
    assert imported[0] == pytest.approx(own[0], rel=1e-12)


# y = gain u, with a size that can be set. It ends the run when u[0] is over 5, and discards that step.
ROW = """
#include "fmi3Functions.h"
static double values[3][9] = {{2, 2, 2, 2, 2, 2, 2, 2, 2}}, stop; /* gain, u, y */
static size_t size = 2, is_configuring;
#define EACH(action) { for (size_t i = 0; i < m; i++) action; return m == size ? fmi3OK : fmi3Error; }
void *fmi3InstantiateCoSimulation(fmi3String a, fmi3String b, fmi3String c, bool d, bool e, bool f, bool g,
    const uint32_t h[], size_t i, void *j, fmi3LogMessageCallback k, fmi3IntermediateUpdateCallback l)
{ return values; }
void fmi3FreeInstance(void *c) {}
fmi3Status fmi3EnterConfigurationMode(void *c) { is_configuring = 1; return fmi3OK; }
fmi3Status fmi3ExitConfigurationMode(void *c) { is_configuring = 0; return fmi3OK; }
fmi3Status fmi3SetUInt64(void *c, const uint32_t r[], size_t n, const uint64_t v[], size_t m)
{ size = v[0]; return is_configuring ? fmi3OK : fmi3Error; }
fmi3Status fmi3EnterInitializationMode(void *c, bool a, double b, double d, bool e, double f)
{ stop = f; return e && !is_configuring ? fmi3OK : fmi3Error; }
fmi3Status fmi3ExitInitializationMode(void *c) { return fmi3OK; }
fmi3Status fmi3Terminate(void *c) { return fmi3OK; }
fmi3Status fmi3SetFloat64(void *c, const uint32_t r[], size_t n, const double v[], size_t m) EACH(values[*r][i] = v[i])
fmi3Status fmi3GetFloat64(void *c, const uint32_t r[], size_t n, double v[], size_t m)
EACH(v[i] = values[0][i] * values[1][i])
fmi3Status fmi3DoStep(void *c, double t, double h, bool n, bool *event, bool *ends, bool *early, double *reached)
{ *ends = values[1][0] > 5; return t + h > stop ? fmi3Error : *ends ? fmi3Discard : fmi3OK; }
"""


@pytest.fixture(scope="module")
def row(tmp_path_factory):
    folder, sized = tmp_path_factory.mktemp("row"), '><Dimension valueReference="3"/></Float64>'
    with zipfile.ZipFile(folder / "row.fmu", "w") as archive:
        archive.writestr(
            "modelDescription.xml",
            f"""<fmiModelDescription fmiVersion="3.0" modelName="r" instantiationToken="g">
            <CoSimulation modelIdentifier="r"/><ModelVariables>
            <UInt64 name="n" valueReference="3" causality="structuralParameter" variability="fixed" start="2"/>
            <Float64 name="gain" valueReference="0" causality="parameter" variability="fixed" start="2 2"{sized}
            <Float64 name="u" valueReference="1" causality="input" start="0 0"{sized}
            <Float64 name="y" valueReference="2" causality="output"{sized}
            </ModelVariables><ModelStructure/></fmiModelDescription>""",
        )
        archive.writestr(f"binaries/{fmpy.platform_tuple}/r{fmpy.sharedLibraryExtension}", built(folder, ROW, "fmi3"))
    return [folder / "row.fmu"]


def row_of(value, **parameters):
    return {"u": {"type": "constant", "value": value}, "y": {"type": "row", "inputs": "u", **parameters}}


@pytest.mark.parametrize(
    ("blocks", "expected"),
    [
        (row_of([1, 2]), [2, 4]),
        (row_of([1, 2, 3], n=3), [2, 4, 6]),
        (row_of([1, 2, 3], n=3, gain=[1, 0, -1]), [1, 0, -3]),
        (row_of([1, 2, 3, 4], n=4, gain=3), [3, 6, 9, 12]),
        (row_of(4, n=1), 8),
    ],
)
def test_a_structural_parameter_sizes_the_arrays(row, blocks, expected):
    assert simulate(blocks, "y.y", plugins=row, stop=0.3).tolist() == [expected] * 4


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        (row_of([1, 2, 3], n=3, gain=[1, 2]), "needs one value or 3, not 2"),
        (row_of([1, 2], n=3), "needs a vector of 3"),
        (row_of(1, n=0), "input 'u' is empty"),
        (row_of(1, n=1e12), "the limit is 100,000"),
    ],
)
def test_sizes_that_do_not_fit_are_refused(row, blocks, cause):
    assert cause in refusal(diagram(blocks), plugins=row)


def test_an_fmi_3_model_may_discard_the_step_in_which_it_ends_the_run(row):
    summary = simrun.run(diagram(row_of([6, 0])), plugins=row).summary
    assert (summary["status"], summary["end_time"]) == ("stopped", 0.1)


def test_a_sweep_may_vary_a_structural_parameter(row):
    blocks = {"y": {"type": "row", "u": 1}, "sum": {"type": "total", "inputs": "y.y"}}
    blocks["size"] = {"type": "score", "inputs": {"reference": "zero", "sum": "sum"}}
    source = diagram(blocks | {"zero": {"type": "constant", "value": 0}}, stop=0.2)
    swept = simrun.sweep(source | {"sweep": {"grid": {"y.n": [1, 2, 5]}}}, workers=1, plugins=row)
    assert swept.columns["size.sum.max"] == [2, 4, 10]
