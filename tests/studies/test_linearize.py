import json
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import simrun
from simrun.blocks import HostBlock
from tests.helpers import blocks_of, command, diagram, write

HERTZ = np.geomspace(0.003, 3, 7)
LOOP = """
    r: {type: step, time: 0}
    e: {type: sum, signs: "+-", inputs: [r, y]}
    u: {type: gain, gain: 2, inputs: e}
    y: {type: transfer_function, num: [1], den: [1, 3, 2, 0], inputs: u}
"""
PLANT = control.tf([1], [1, 3, 2, 0])


def loop_with(stop=1, **changes):
    return diagram(blocks_of(LOOP) | changes, step=0.01, stop=stop)


def assert_same_response(model, peer, rtol=1e-9, hertz=HERTZ):
    points = 2j * np.pi * hertz if model.dt is None else np.exp(2j * np.pi * hertz * model.dt)
    assert (peer.dt or None) == model.dt
    np.testing.assert_allclose(model.response(hertz), np.moveaxis(peer(points), -1, 0), rtol=rtol)


def random_network(seed, period):
    """Systems with feedthrough, each fed by a mixture of all outputs and the input; and the same in python-control."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 5)
    systems, blocks = [], {"r": {"type": "step", "time": 0}}
    mixing = rng.normal(size=(count, count + 1)) * (rng.random((count, count + 1)) < 0.8) / 3
    mixing[:, -1] = 1
    blocks["all"] = {"type": "stack", "inputs": [*(f"y{i}" for i in range(count)), "r"]}
    for i in range(count):
        n = rng.integers(1, 4)
        a, b, c = (
            rng.normal(size=(n, n)) / 4 - np.eye(n) * (not period),
            rng.normal(size=(n, 1)),
            rng.normal(size=(1, n)),
        )
        systems.append(control.ss(a, b, c, d := rng.uniform(-1, 1), period or 0))
        blocks[f"u{i}"] = {"type": "gain", "matrix": mixing[i], "inputs": "all"}
        blocks[f"y{i}"] = {"type": "state_space", "a": a, "b": b, "c": c, "d": d, "period": period, "inputs": f"u{i}"}
    closed = control.feedback(control.append(*systems), mixing[:, :-1], sign=1)
    return blocks, closed[0, :] * np.ones((count, 1))


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([("rk4", None, 1e-6), ("trbdf2", None, 2e-3), ("rk4", 0.03, 1e-10)]))
def test_random_linear_diagrams_with_loops_agree_with_python_control(seed, kind):
    method, period, tolerance = kind
    blocks, peer = random_network(seed, period)
    loaded = simrun.load(diagram(blocks, "y0", step=0.01, stop=0.6, every=3, loops="solve", method=method))
    assert_same_response(simrun.linearize(loaded, "r", "y0"), peer, rtol=1e-8)
    for engine in ("native", "numpy"):
        scope = simrun.run(loaded, engine=engine)["out"]
        expected = control.step_response(peer, scope.time).outputs
        np.testing.assert_allclose(scope["y0"], expected, atol=tolerance * np.abs(expected).max())


CELL = {
    "capacity": 2.5,
    "ocv": {"soc": [0, 1], "voltage": [3, 4.2]},
    "r0": 0.03,
    "rc": [{"r": 0.015, "tau": 30}, {"r": 0.02, "tau": 400}],
}


def at_rest(cell, **battery):
    blocks = {
        "i": {"type": "constant", "value": 0},
        "cell": {"type": "battery", "cell": cell, "inputs": "i", **battery},
    }
    return diagram(blocks, step=0.1, stop=10)


@pytest.mark.parametrize(
    ("cell", "battery", "factor"),
    [
        (CELL, {}, 1),
        (CELL | {"rc": [branch | {"saturation": 3} for branch in CELL["rc"]]}, {"soc0": 0.5}, 1),
        (CELL | {"thermal": {"heat_capacity": 50, "resistance": 5}}, {"soc0": 0.5}, 1),
        (CELL, {"type": "pack", "series": 6, "parallel": 2, "soc0": 0.5}, 3),
    ],
)
def test_the_impedance_of_a_cell_at_rest(cell, battery, factor):
    model, hertz = simrun.linearize(at_rest(cell, **battery), "i", "cell"), np.geomspace(1e-5, 1e-2, 7)
    s = 2j * np.pi * hertz
    expected = 0.03 + 0.015 / (1 + 30 * s) + 0.02 / (1 + 400 * s) + 1.2 / (3600 * 2.5 * s)
    np.testing.assert_allclose(model.response(hertz), factor * expected, rtol=1e-3)
    assert model.dt == 0.1 and "'cell'" in model.notes[0] and not model.warnings


def test_the_command_prints_json_and_draws_the_impedance():
    write("d.yaml", json.dumps(at_rest(CELL)))
    ended = command("linearize", "d.yaml", "--input", "i", "--output", "cell.voltage", "--at", "5 s", "--json")
    found = json.loads(ended.out)
    assert (found["d"], found["dt"], found["at"], np.shape(found["a"])) == ([[0.03]], 0.1, 5, (3, 3))
    assert {path.name for path in Path("out/d-linear").glob("*.png")} == {"bode.png", "poles.png", "impedance.png"}
    assert "Phase margin: 32.6" in command("linearize", write("e.yaml", json.dumps(loop_with())), "--loop", "u").out


def test_a_closed_loop_its_sensitivity_and_its_open_form():
    assert_same_response(simrun.linearize(loop_with(), "r", "y"), control.feedback(2 * PLANT))
    assert_same_response(simrun.linearize(loop_with(), "y", "y"), control.feedback(1, 2 * PLANT))
    model = simrun.linearize(loop_with(), "u", "y", open="e")
    assert_same_response(model, model.to_control())
    np.testing.assert_allclose(
        signal.ss2tf(*(getattr(model.to_scipy(), x) for x in "ABCD"))[1], [1, 3, 2, 0], atol=1e-12
    )
    np.testing.assert_allclose(model.poles, [0, -1, -2], atol=1e-12)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([2], [1, 3, 2, 0]),
        ([20], [1, 3, 2, 0]),
        ([3], [1, -1]),
        ([1e-5], [1, 1, 0]),
        ([0.5], [1, 1]),
        ([30], np.polymul([1, 0.002, 100], [1, 1, 0]).tolist()),
        ([10, 20, 10], [1, 0, 0, 0]),
    ],
    ids=str,
)
def test_margins_agree_with_python_control(num, den):
    plant = {"type": "transfer_function", "num": num, "den": den, "inputs": "e"}
    found, peer = simrun.linearize(loop_with(y=plant), loop="e").margins, control.tf(num, den)
    gain, phase, _, phase_crossover, gain_crossover, _ = control.stability_margins(peer)
    expected = [gain, phase_crossover / (2 * np.pi), phase, gain_crossover / (2 * np.pi)]
    assert list(found.values())[:4] == [pytest.approx(x, rel=1e-6) if np.isfinite(x) else None for x in expected]
    assert found["is_stable"] == all(control.feedback(peer).poles().real < 0)


def test_a_sampled_controller_on_a_continuous_plant():
    controller = {"type": "transfer_function", "num": [2, -1.8], "den": [1, -0.5], "period": 0.1, "inputs": "e"}
    source = loop_with(u=controller)
    peer = control.tf([2, -1.8], [1, -0.5], 0.1) * control.c2d(control.ss(PLANT), 0.1)
    assert_same_response(simrun.linearize(source, "r", "y"), control.feedback(peer), rtol=1e-6)
    for signal_name in ("u", "e", "y"):
        assert_same_response(simrun.linearize(source, loop=signal_name), peer, rtol=1e-6)


def test_a_loop_is_not_opened_between_two_continuous_parts_of_a_sampled_loop():
    source = loop_with(
        held={"type": "zoh", "period": 0.1, "inputs": "e"}, u={"type": "low_pass", "cutoff": 1, "inputs": "held"}
    )
    with pytest.raises(simrun.InputError, match="changes within the loop's period"):
        simrun.linearize(source, loop="u")


def test_a_dead_time_costs_its_phase():
    source = loop_with(u={"type": "transport_delay", "delay": 0.705, "inputs": "e"})
    model, plain = (
        simrun.linearize(source, loop="e"),
        simrun.linearize(loop_with(u=blocks_of(LOOP)["u"] | {"gain": 1}), loop="e"),
    )
    lost = 360 * plain.margins["gain_crossover"] * (0.705 + 0.005)
    assert model.margins["phase_margin"] == pytest.approx(plain.margins["phase_margin"] - lost, abs=0.01)
    assert "half a step" in model.warnings[0]


def test_the_slope_of_a_nonlinear_loop_at_a_later_time():
    blocks = {"u": {"type": "clock"}, "y": {"type": "expression", "expr": "u - y ^ 3", "inputs": ["u", "y"]}}
    model = simrun.linearize(diagram(blocks, stop=3, loops="solve"), "u", "y", at=2)
    assert model.d.item() == pytest.approx(1 / 4, rel=1e-12) and model.a.shape == (0, 0) and model.dt is None


def test_the_pendulum_from_two_inputs_to_a_vector():
    model = simrun.linearize("pendulum", ["force", "swing"], ["position", "angle"], {"tilt": 0}, open="force")
    a = [[0, 1, 0, 0], [0, 0, -0.2 * 9.81, 0], [0, 0, 0, 1], [0, 0, 1.2 * 9.81 / 0.5, 0]]
    assert_same_response(model, control.ss(a, [[0, 0], [1, 0], [0, 0], [-2, 1]], [[1, 0, 0, 0], [0, 0, 1, 0]], 0))
    assert simrun.linearize("pendulum", "target", "observer").outputs == [f"observer[{i}]" for i in range(4)]
    assert simrun.linearize("pendulum", "wanted[2]", "force").d.item() == -41.32


@pytest.mark.parametrize(
    ("block", "said"),
    [
        ({"type": "saturation", "upper": 1}, "on a corner"),
        ({"type": "saturation", "upper": 0.5}, "no small signal reaches"),
        ({"type": "quantizer", "interval": 0.3}, "stops small signals on the way through 'u'"),
    ],
)
def test_what_a_linear_model_leaves_out_is_said(block, said):
    model = simrun.linearize(loop_with(u=block | {"inputs": "e"}), "r", "u")
    assert said in " ".join(model.warnings + model.notes)


class InPython(HostBlock):
    def update(self, time, signals, memory):
        return {"out": signals["e"].mean()}


@pytest.mark.parametrize(
    ("changes", "arguments", "said"),
    [
        (
            {"h": {"type": "zoh", "period": 0.03, "inputs": "e"}, "u": {"type": "zoh", "period": 0.02, "inputs": "h"}},
            {},
            r"different periods \(0.02 s for 'u'; 0.03 s for 'h'\)",
        ),
        ({"u": {"type": "in_python", "period": 0.1, "inputs": ["e"]}}, {}, "runs Python"),
        ({"u": {"type": "expression", "expr": "sqrt(e - 1)", "inputs": ["e"]}}, {}, "not finite"),
        ({"u": {"type": "transport_delay", "delay": 100, "inputs": "e"}}, {}, "over the limit"),
        ({}, {"output": "yy"}, "did you mean 'y'"),
        ({}, {"at": 5}, "after the run's end"),
        ({}, {"loop": "u"}, "or else --loop"),
    ],
)
def test_refusals(changes, arguments, said):
    with pytest.raises(simrun.InputError, match=said):
        simrun.linearize(loop_with(**changes), plugins=[InPython], **{"input": "r", "output": "y"} | arguments)


def test_a_loop_opens_at_a_delay():
    blocks = """
        e: {type: gain, gain: -1, inputs: d}
        p: {type: transfer_function, num: [2], den: [1, 1], inputs: e}
        d: {type: transport_delay, delay: 0.5, inputs: p}
    """
    margins = simrun.linearize(diagram(blocks, step=0.01), loop="d").margins
    # |L| is 1 at sqrt(3) rad/s, where the lag is 60 degrees.
    assert margins["phase_margin"] == pytest.approx(120 - np.degrees(0.5 * np.sqrt(3)), abs=1)


def test_a_loop_that_passes_no_small_signal_gets_no_verdict():
    rounded = {"type": "sensor", "resolution": 0.001, "inputs": "y"}
    model = simrun.linearize(loop_with(e={"type": "sum", "signs": "+-", "inputs": ["r", "m"]}, m=rounded), loop="m")
    assert model.margins is None
    assert "sensor's resolution" in model.warnings[-1]
