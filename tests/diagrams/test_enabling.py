"""Subsystems with `enable`."""

import json

import numpy as np
import pytest

import simrun
from tests.every_block import EVERY_BLOCK
from tests.helpers import diagram, refusal, sequence, simulate, write

GATE = [0, 0, 1, 1, 1, 0, 0, 1, 1, 1]


def enabled(blocks, outputs, gate=GATE, name="inner.yaml"):
    write(name, json.dumps({"inputs": ["u"], "outputs": outputs, "blocks": blocks}, default=np.ndarray.tolist))
    return {
        "t": {"type": "clock"},
        "gate": sequence(gate, 1),
        "y": {"type": "subsystem", "diagram": name, "enable": "gate", "inputs": "t"},
    }


def test_states_and_outputs_hold(engine, method):
    inner = {
        "one": {"type": "constant", "value": 1},
        "x": {"type": "integrator", "initial": 5, "inputs": "one"},
        "twice": {"type": "gain", "gain": 2, "inputs": "u"},
    }
    blocks = enabled(inner, {name: name for name in inner})
    x, twice, one = simulate(blocks, "y.x", "y.twice", "y.one", step=1, stop=9, method=method, engine=engine)
    assert x.tolist() == [5, 5, 5, 6, 7, 7, 7, 8, 9, 10]
    assert twice.tolist() == [0, 0, 4, 6, 8, 8, 8, 14, 16, 18] and one.tolist() == [0, 0] + [1] * 8


@pytest.mark.parametrize(
    "block",
    [
        {"type": "low_pass", "cutoff": 0.05, "initial": "input", "inputs": "u"},
        {
            "type": "battery",
            "cell": {"capacity": 1, "ocv": {"polynomial": [1, 3]}, "r0": 1},
            "soc0": 0.5,
            "inputs": "u",
        },
        {"type": "ekf", "cell": "zou2014", "inputs": ["u", "u"]},
        {"type": "soc_estimator", "cell": "zou2014", "inputs": ["u", "u"]},
        *(
            x | {"inputs": "u"}
            for x in EVERY_BLOCK
            if x["type"] in ("derivative", "rate_limiter", "protocol", "charger")
        ),
    ],
    ids=lambda block: block["type"],
)
def test_a_block_that_is_paused_acts_as_if_the_pause_were_cut_out(block):
    values, runs = np.linspace(3.5, 4, 10), np.array(GATE, bool)
    blocks = enabled({"b": block}, {"out": "b"}) | {"t": sequence(values, 1)}
    paused = simulate(blocks, "y", step=1, stop=9, engine="numpy")
    alone = simulate({"u": sequence(values[runs], 1), "b": block}, "b", step=1, stop=5, engine="numpy")
    np.testing.assert_allclose(paused[runs], alone, rtol=1e-12)


def test_a_subsystem_within_another_needs_both_signals(engine):
    inner = enabled(
        {"copy": {"type": "gain", "gain": 1, "inputs": "u"}}, {"out": "copy"}, [1, 1, 1, 0, 1, 1, 1, 1, 0, 1]
    )
    blocks = enabled(inner, {"out": "y"}, name="outer.yaml")
    assert simulate(blocks, "y", step=1, stop=9, engine=engine).tolist() == [0, 0, 2, 2, 4, 4, 4, 7, 7, 9]


def test_an_assert_is_silent_while_it_is_disabled():
    inner = {"ok": {"type": "expression", "expr": "u > 1 and u != 5 and u != 8", "inputs": ["u"]}}
    blocks = enabled(inner | {"a": {"type": "assert", "inputs": "ok"}}, {"ok": "ok"})
    with pytest.raises(simrun.RunError, match="'y/a' failed at t = 8 s"):
        simulate(blocks, "y", step=1, stop=9)


def test_what_cannot_hold_is_refused():
    copy = {"copy": {"type": "gain", "gain": 1, "inputs": "u"}}
    assert "cannot hold" in refusal(diagram(enabled(copy, {"out": "u"})))
    score = {"s": {"type": "score", "inputs": {"reference": "u", "a": "copy"}}}
    assert "cannot be in an enabled subsystem" in refusal(diagram(enabled(copy | score, {"out": "copy"})))
    vector = {"gate": {"type": "constant", "value": [1, 0]}}
    assert "not a vector" in refusal(diagram(enabled(copy, {"out": "copy"}) | vector))


def test_the_enabling_signal_is_drawn():
    loaded = simrun.load(diagram(enabled({"copy": {"type": "gain", "gain": 1, "inputs": "u"}}, {"out": "copy"}), "y"))
    assert b"enable" in loaded.draw(format="mermaid") and b"enabled by gate" in loaded.draw(format="dot", opened=True)
