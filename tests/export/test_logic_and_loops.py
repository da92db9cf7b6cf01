"""Solved loops, implicit steps, charts and enabled subsystems as C."""

import json
import shutil

import numpy as np
import pytest

from simrun.export.c.c_text import DOUBLE, FLOAT
from tests import cortex_m4
from tests.export.loaded import Loaded
from tests.export.test_c import SANITIZED, differences, on_arm
from tests.helpers import diagram, write
from tests.solver.test_loops import on_a_pack

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")


def formula(text, *inputs):
    return {"type": "expression", "expr": text, "inputs": list(inputs)}


PACK = on_a_pack(-1)
PARTS = {
    "linear loop": {"a": formula("u - g", "u", "g"), "g": formula("2 * a", "a")},
    "loop for each cell": {
        "k": {"type": "constant", "value": [1, 2, 3]},
        "a": formula("k * cos(a) + u", "k", "a", "u"),
    },
    "diode": {"a": formula("5 * u - 1000 * i", "u", "i"), "i": formula("1e-12 * exp(a / 0.025)", "a")},
    "loop round a pack": PACK | {"i": formula("-50 * u / a", "u", "a"), "a": formula("pack", "pack")},
    "loop in a stiff stage": {
        "a": {"type": "integrator", "inputs": "rate"},
        "rate": formula("1e4 * (u - a) - tanh(rate)", "u", "a", "rate"),
    },
    "chart": {
        "a": {
            "type": "chart",
            "inputs": ["u"],
            "states": {
                "low": {"set": {"y": 1}, "go": [{"to": "high", "when": "u > 2", "for": 0.3}]},
                "high": {"set": {"y": 7}, "go": [{"to": "low", "after": 0.7}]},
            },
        }
    },
}


def around(part, **subsystem):
    write("part.yaml", json.dumps({"inputs": ["u"], "outputs": {"a": "a"}, "blocks": part}))
    blocks = {
        "wave": {"type": "sine", "offset": 2, "frequency": 0.23},
        "u": {"type": "zoh", "inputs": "wave"},
        "gate": {"type": "pulse", "period": 2},
        "y": {"type": "subsystem", "diagram": "part.yaml", "inputs": "u", **subsystem},
    }
    return diagram(blocks, stop=10, loops="solve", method="trbdf2")


@pytest.mark.parametrize("name", PARTS)
def test_the_c_matches_in_both_precisions(name):
    assert differences(around(PARTS[name]), "y", DOUBLE, SANITIZED)["a"] < 1e-11
    assert differences(around(PARTS[name]), "y", FLOAT)["a"] < 1e-5


@on_arm
def test_a_solved_loop_on_a_cortex_m4():
    assert differences(around(PARTS["diode"]), "y", FLOAT, run=cortex_m4.build_and_run)["a"] < 1e-5


@pytest.mark.parametrize("block", ["y", "y/a"])
def test_the_enabling_signal_becomes_an_input(block):
    assert max(differences(around(PARTS["chart"], enable="gate"), block).values()) == 0


def test_a_loop_with_no_solution_gives_nan_and_then_recovers():
    found = Loaded(around({"a": formula("a * a + u", "a", "u")})).run([[0.09], [1], [0.16]])
    np.testing.assert_allclose(found.ravel(), [0.1, np.nan, 0.2])
