import json
import re
import shutil
from functools import partial
from pathlib import Path

import pytest

import simrun
from simrun.export.c import verification
from simrun.export.c.c_text import DOUBLE, FLOAT
from simrun.export.c.sources import Sources
from simrun.export.parts import part_of
from tests import cortex_m4
from tests.every_block import ESTIMATORS, EVERY_BLOCK, diagram_around
from tests.helpers import command, diagram, write
from tests.solver.test_engines import Tangle

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")
on_arm = pytest.mark.skipif(bool(cortex_m4.MISSING), reason=f"not installed: {', '.join(cortex_m4.MISSING)}")

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wdouble-promotion", "-Wfloat-conversion", "-Wshadow"]
SANITIZED = [*STRICT, "-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
NEED_PYTHON = {"noise": "random noise", "sensor": "random noise", "current_source": "stored profile"}
NEED_PYTHON |= {"from_file": "plays a file", "joint_estimator": "host block", "battery": "random noise"}
NEED_PYTHON |= {"cell_log": "plays a file"}


def differences(source, block, precision=DOUBLE, flags=STRICT, plugins=(), run=None):
    traced = simrun.load(source, plugins=plugins)._traced
    run = run or partial(verification.on_this_machine, flags=flags)
    return verification.verify(traced, Sources(part_of(traced, block), precision), run).differences


def on_drive(data, kind):
    signals = ["log.current"] if kind == "coulomb_counter" else ["log.current", "log.voltage", "log.temperature"]
    blocks = {
        "log": {"type": "from_file", "path": data / "panasonic_18650pf/25degC_US06.mat"},
        "y": {"type": kind, "cell": "panasonic-18650pf", "soc0": 0.6, "inputs": signals},
    }
    return simrun.load(diagram(blocks, step=1, stop=None))


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("block", EVERY_BLOCK, ids=lambda block: block["type"])
def test_every_block_matches_or_is_refused_by_name(block, cells):
    source = diagram_around(block, cells)
    source["solver"]["method"] = "euler"
    if block["type"] in NEED_PYTHON:
        with pytest.raises(simrun.InputError, match=f"block 'y': cannot be exported: .*{NEED_PYTHON[block['type']]}"):
            simrun.export_c(source, "y")
    else:
        assert max(differences(source, "y").values()) < 1e-9


@pytest.mark.parametrize("kind", [*ESTIMATORS, "coulomb_counter"])
def test_estimators_on_a_measured_drive_under_the_sanitizers(data, kind):
    source = on_drive(data, kind)
    assert max(differences(source, "y", DOUBLE, SANITIZED).values()) < 1e-9
    assert differences(source, "y", FLOAT, SANITIZED)["soc"] < 1e-3


@on_arm
def test_soc_estimator_on_a_cortex_m4(data):
    source = on_drive(data, "soc_estimator")
    assert differences(source, "y", FLOAT, run=cortex_m4.build_and_run)["soc"] < 1e-3
    simrun.export_c(source, "y", out=".", float32=True)
    flash, static_ram, state, called = cortex_m4.sizes(Path(), "y")
    assert flash <= 24_000 and state <= 512 and static_ram == 0
    assert set(called) <= {"expf", "logf", "sqrtf", "fabsf", "memset"}  # so no double arithmetic, and no heap


def test_a_float32_counter_holds_for_thirty_days():
    write(
        "main.c",
        """
        #include <stdio.h>
        #include "y.h"
        int main(void) {
            y_state state; y_inputs in = {-0.001f}; y_outputs out; float plain = 0.9f;
            y_init_at(&state, 0.9f);
            for (long k = 0; k <= 30 * 864000L; k++) { y_step(&state, &in, &out); plain += in.current / 36000 / 2.9f; }
            printf("%.7f %.7f", out.soc, plain);
        }
        """,
    )
    blocks = "{i: {type: constant, value: 0}, y: {type: coulomb_counter, capacity: 2.9, inputs: i}}"
    simrun.export_c(diagram(blocks), "y", out=".", float32=True)
    verification.run_in(Path(), "cc", "-O2", "main.c", "y.c", "-o", "count")
    counted, plain = map(float, verification.run_in(Path(), "./count").split())
    assert counted == pytest.approx(0.9 - 0.72 / 2.9, abs=1e-5) and plain == pytest.approx(0.9)


def test_state_can_be_saved_and_missing_samples_do_no_harm():
    write(
        "main.c",
        """
        #include <math.h>
        #include <stdio.h>
        #include <string.h>
        #include "y.h"
        int main(void) {
            y_state before, after; unsigned char flash[sizeof before]; y_outputs out;
            y_inputs samples[] = {{0, 3.68f}, {NAN, 3.68f}, {0, NAN}, {0, INFINITY}, {-INFINITY, 0}, {0, 3.68f}};
            y_init_at(&before, 0.1f);
            for (int k = 0; k < 30; k++) y_step(&before, samples + k % 6, &out);
            memcpy(flash, &before, sizeof flash);
            memcpy(&after, flash, sizeof flash);
            y_step(&after, samples + 2, &out);
            printf("%f", out.soc);
        }
        """,
    )
    blocks = "{u: {type: constant, value: 0}, y: {type: soc_estimator, cell: zou2014, inputs: [u, u]}}"
    simrun.export_c(diagram(blocks, step=1), "y", out=".", float32=True)
    verification.run_in(Path(), "cc", "-fsanitize=address,undefined", "main.c", "y.c", "-lm", "-o", "saved")
    assert float(verification.run_in(Path(), "./saved")) == pytest.approx(0.5, abs=0.01)


class Quiet(Tangle):
    def equations(self, sim, u):
        sim.normal = sim.uniform = lambda name="": u * u
        return super().equations(sim, u)


@pytest.mark.parametrize("seed", range(6))
def test_a_users_own_random_block(seed):
    blocks = {
        "u": {"type": "noise", "std": 1, "count": 1 + seed % 3},
        "y": {"type": "quiet", "seed": seed, "inputs": "u"},
    }
    assert max(differences(diagram(blocks, stop=5), "y", plugins=[Quiet], flags=SANITIZED).values()) < 1e-9


def test_a_subsystem_keeps_its_own_ports_and_names_its_blocks():
    write(
        "bms.yaml",
        """
        inputs: [current, cells, spare]
        outputs: {lowest: weakest, echo: spare, soc: ekf}
        blocks:
          rls: {type: rls, cell: tran2018, inputs: [current, cells, ekf]}
          ekf: {type: nonlinear_observer, cell: tran2018, inputs: {current: current, voltage: cells, r0: rls.r0}}
          weakest: {type: min, inputs: ekf}
          plot: {type: scope, inputs: weakest}
        """,
    )
    blocks = """
    i: {type: current_source, profile: udds, peak: 3}
    pack: {type: battery, cell: tran2018, soc0: [0.5, 0.9], inputs: i}
    bms: {type: subsystem, diagram: bms.yaml, inputs: [i, pack, i]}
    """
    source = diagram(blocks, step=1, stop=600)
    assert max(differences(source, "bms", flags=SANITIZED).values()) < 1e-9
    assert differences(source, "bms", FLOAT, SANITIZED)["soc"] < 1e-3
    header, code = simrun.export_c(source, "bms").files.values()
    assert "double cells[2]; /* V */" in header and "const double soc0[2]" in header
    assert "in->spare" in code and all(f"/* bms/{name} */" in code for name in ("rls", "ekf", "weakest"))


@pytest.mark.parametrize("name", ["9 é-x;#include", "int", "math", "電池"])
def test_no_text_can_break_out(name):
    hostile = "*/ #error x /* ??/ \\\n"
    ports = {hostile: "u", "double": "u", "NAN": "u", "a b": "u", "a-b": "u"}
    block = {"type": "expression", "description": hostile, "expr": "double + NAN", "inputs": ports}
    source = write("x*y.yaml", json.dumps(diagram({"u": {"type": "clock"}, name: block})))
    assert differences(source, name) == {"out": 0}
    assert all(text.isascii() and "#error" not in text for text in simrun.export_c(source, name).files.values())


def test_the_command_is_repeatable_and_keeps_edits():
    arguments = ["export", "quickstart", "--block", "ekf", "-o", "c"]
    ended = command(*arguments, "--verify")
    assert float(re.search(r"in soc, over 7,201 steps: (\S+)", ended.out)[1]) < 1e-12
    first = Path("c/ekf.c").read_bytes()
    assert re.findall(r"#include (\S+)", first.decode()) == ["<math.h>", '"ekf.h"']
    assert command(*arguments, "--float32").status == 0 and "double" not in Path("c/ekf.c").read_text()
    assert command(*arguments).status == 0 and Path("c/ekf.c").read_bytes() == first
    Path("c/ekf.c").write_bytes(first.replace(b"(void)in;", b""))
    assert "already exists" in command(*arguments).err
    assert "did you mean 'ekf'" in command("export", "quickstart", "--block", "ekff").err
