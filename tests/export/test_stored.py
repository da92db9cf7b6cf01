"""Starting from a stored SOC, and saving and restoring the whole state."""

import re
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest

import simrun
from simrun.export.c.verification import run_in
from tests import cortex_m4
from tests.helpers import diagram, write
from tests.soc_estimator.bench import LFP, NICKEL, drive, estimated, in_c, plant, spoiled, steps

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")


def exported(float32=True, step=1, inputs=2, **settings):
    block = {"type": "soc_estimator", "cell": LFP, "inputs": ["u"] * inputs} | settings
    source = diagram({"u": {"type": "constant", "value": 3}, "y": block}, step=step, stop=10)
    return simrun.export_c(source, "y", out=".", float32=float32).files


def printed(body):
    includes = "".join(f"#include {name}\n" for name in ("<math.h>", "<stdio.h>", "<string.h>", '"y.h"'))
    write("main.c", f"{includes}int main(void) {{ y_state state; y_outputs out; (void)out; {body} }}")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run_in(Path(), "cc", *flags, "main.c", "y.c", "-lm", "-o", "main")
    return run_in(Path(), "./main").split()


def test_a_stored_soc_and_its_certainty():
    exported(soc0=0.45, soc0_std=0.1)
    found = printed("""
        const float starts[][2] = {{0.6f, 0.02f}, {0.6f, NAN}, {0.6f, -1.0f}, {NAN, 0.02f}, {1.5f, 0.02f}};
        y_inputs in = {.current = 0, .voltage = NAN};
        for (int k = 0; k < 5; k++) {
            y_init_stored(&state, starts[k][0], starts[k][1]);
            y_step(&state, &in, &out);
            printf("%f %f ", out.soc, out.soc_std);
        }""")
    expected = [0.6, 0.02, 0.6, 0.1, 0.6, 0.1, 0.45, 0.1, 0.45, 0.1]
    assert list(map(float, found)) == pytest.approx(expected, rel=0.06)


def test_only_a_block_with_a_certainty_offers_it():
    header = exported(type="ekf")["y.h"]
    assert "y_init_at(" in header and "y_init_stored(" not in header and "y_state_restore(" in header


@pytest.mark.parametrize("float32", [True, False])
def test_saved_bytes_go_on_exactly_and_any_damage_is_refused(float32):
    header = exported(float32)["y.h"]
    same, accepted, untouched, saved = printed("""
        uint8_t bytes[Y_SAVED_BYTES], blank[Y_SAVED_BYTES];
        static y_state other, fresh; /* so that their padding is equal too */
        y_outputs other_out;
        y_inputs in = {.current = -1, .voltage = 3.2f};
        y_init(&state); y_init(&other); y_init(&fresh);
        for (int k = 0; k < 100; k++) y_step(&state, &in, &out);
        y_state_save(&state, bytes);
        int accepted = y_state_restore(&other, bytes, sizeof bytes - 1);
        for (unsigned bit = 0; bit < 8 * sizeof bytes; bit++) {
            bytes[bit / 8] ^= 1 << bit % 8;
            accepted += y_state_restore(&other, bytes, sizeof bytes);
            bytes[bit / 8] ^= 1 << bit % 8;
        }
        for (int fill = 0; fill <= 255; fill += 255) {
            memset(blank, fill, sizeof blank);
            accepted += y_state_restore(&other, blank, sizeof blank);
        }
        const int untouched = !memcmp(&other, &fresh, sizeof other);
        const int restored = y_state_restore(&other, bytes, sizeof bytes);
        y_step(&state, &in, &out); y_step(&other, &in, &other_out);
        printf("%d %d %d ", restored && !memcmp(&out, &other_out, sizeof out), accepted, untouched);
        for (unsigned k = 0; k < sizeof bytes; k++) printf("%02x", bytes[k]);""")
    assert (same, accepted, untouched) == ("1", "0", "1")
    saved = bytes.fromhex(saved)
    assert int.from_bytes(saved[-4:], "little") == zlib.crc32(saved[:-4])
    assert f"Y_LAYOUT_ID 0x{int.from_bytes(saved[:4], 'little'):08x}u" in header


def test_the_bytes_of_another_build_are_refused():
    exported()
    printed('uint8_t b[Y_SAVED_BYTES]; y_init(&state); y_state_save(&state, b); FILE *f = fopen("b", "wb"); fwrite(b, 1, sizeof b, f); fclose(f);')  # noqa: E501  # fmt: skip
    read = 'uint8_t b[4096]; FILE *f = fopen("b", "rb"); printf("%d", y_state_restore(&state, b, fread(b, 1, 4096, f))); fclose(f);'  # noqa: E501
    assert printed(read) == ["1"]
    exported(cell={"base": LFP, "capacity": 2.6})
    assert printed(read) == ["0"]


def test_the_layout_id_follows_the_numbers_and_not_the_start():
    def layout_id(**changes):
        return re.search(r"LAYOUT_ID (\w+)", exported(**{"cell": table} | changes)["y.h"])[1]

    table = {"capacity": 2, "r0": 0.03, "ocv": {"soc": [0, 0.2, 0.3, 0.6, 1], "voltage": [3, 3.4, 3.5, 3.7, 4.2]}}
    other = table | {"ocv": table["ocv"] | {"voltage": [3.01, 3.4, 3.5, 3.7, 4.2]}}
    assert layout_id() == layout_id(soc0=0.9, soc0_std=0.02)
    assert len({layout_id(), layout_id(step=2), layout_id(float32=False), layout_id(cell=other)}) == 4


@pytest.mark.parametrize("amperes", [2e9, 3e38, -3e38, 2000])
def test_one_absurd_current_does_no_lasting_harm_in_float32(amperes):
    truth = plant(NICKEL, drive(1000, 6), 0.9)
    inputs = {"current": spoiled(truth.current, 500, amperes), "voltage": truth.voltage}
    found = in_c({"type": "soc_estimator", "cell": NICKEL}, inputs, float32=True)
    assert abs(found.soc - estimated(NICKEL, truth).soc).max() < 0.002 and list(np.flatnonzero(found.status)) == [500]


def test_float32_follows_double_over_weeks_of_cycles():
    aged = {"base": NICKEL, "capacity": 2.5, "resistance_scale": 1.3}
    truth = plant(aged, np.tile(steps((-1.25, 5760), (0, 30_000), (1.25, 5760), (0, 30_000), step=10), 20), 0.95, 10)
    inputs = {"current": truth.current + 0.002, "voltage": truth.voltage}
    single, double = (
        in_c({"type": "soc_estimator", "cell": NICKEL}, inputs, 10, True),
        estimated(NICKEL, truth, 10, **inputs),
    )
    assert abs(single.soc - double.soc).max() < 0.001 and single.capacity == pytest.approx(double.capacity, rel=0.002)


@pytest.mark.skipif(bool(cortex_m4.MISSING), reason=f"not installed: {', '.join(cortex_m4.MISSING)}")
def test_it_fits_in_24_kb_with_every_input():
    exported(cell=NICKEL, inputs=5)
    assert cortex_m4.sizes(Path(), "y")[0] <= 24_000
