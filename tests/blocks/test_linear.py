import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import simrun
from tests.helpers import diagram, refusal, response, sequence, simulate


@given(st.integers(0, 10**6), st.sampled_from([None, 0.02]))
def test_state_space_matches_python_control(seed, period):
    rng = np.random.default_rng(seed)
    a, b, c, d = (rng.normal(size=shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    a = a / 6 if period else a - 3 * np.eye(3)
    system = {"type": "state_space", "a": a, "b": b, "c": c, "d": d, "initial": [1, 0, -1], "period": period}
    blocks = {"u": {"type": "constant", "value": 1}, "v": {"type": "ramp"}, "s": system | {"inputs": ["u", "v"]}}
    time = np.arange(101) * 0.02
    expected = control.forced_response(control.ss(a, b, c, d, period or 0), time, [np.ones(101), time], [1, 0, -1])
    np.testing.assert_allclose(simulate(blocks, "s.y1", "s.y2", step=0.02, stop=2), expected.outputs, atol=1e-5)


def test_a_pid_loop_matches_python_control(engine):
    blocks = """
    target: {type: constant, value: 1}
    error: {type: sum, signs: "+-", inputs: [target, plant]}
    pid: {type: pid, kp: 3, ki: 2, kd: 0.5, n: 20, inputs: error}
    plant: {type: transfer_function, num: [0, 1, 4], den: [2, 5, 6, 1], inputs: pid}
    """
    s = control.tf("s")
    loop = control.feedback((3 + 2 / s + 0.5 * 20 * s / (s + 20)) * control.tf([1, 4], [2, 5, 6, 1]))
    expected = control.step_response(loop, np.arange(2001) * 0.005).outputs
    np.testing.assert_allclose(simulate(blocks, "plant", step=0.005, stop=10, engine=engine), expected, atol=1e-6)


def test_a_discrete_pid_on_a_continuous_plant_matches_python_control(engine):
    blocks = """
    target: {type: constant, value: 1}
    error: {type: sum, signs: "+-", inputs: [target, plant]}
    pid: {type: pid, kp: 2, ki: 1, kd: 0.2, n: 5, period: 0.1, inputs: error}
    plant: {type: transfer_function, num: 1, den: [1, 2, 1], inputs: pid}
    """
    z = control.tf([1, 0], [1], 0.1)
    controller = 2 + 0.1 / (z - 1) + 0.2 * 5 / (1 + 5 * 0.1 / (z - 1))
    loop = control.feedback(controller * control.c2d(control.tf(1, [1, 2, 1]), 0.1))
    found = simulate(blocks, "plant", step=0.01, stop=10, every=10, engine=engine)
    np.testing.assert_allclose(found, control.step_response(loop, np.arange(101) * 0.1).outputs, atol=1e-8)


def test_discrete_transfer_function_matches_scipy(engine):
    u = np.random.default_rng(0).normal(size=40)
    y = response({"type": "transfer_function", "num": [1, 0.5], "den": [2, -1, 0.3], "period": 0.1}, u, engine=engine)
    np.testing.assert_allclose(y, signal.lfilter([0, 1, 0.5], [2, -1, 0.3], u), atol=1e-13)


@pytest.mark.parametrize("period", [None, 0.01])
def test_filters_have_their_step_responses(engine, period):
    lag = 1 - np.exp(-2 * np.pi * 0.5 * np.arange(200) / 100)
    for kind, expected in (("low_pass", lag), ("high_pass", 1 - lag)):
        y = response({"type": kind, "cutoff": 0.5, "period": period}, [1] * 200, step=0.01, engine=engine)
        np.testing.assert_allclose(y, expected, atol=1e-8)


def test_transport_delay_interpolates(engine):
    blocks = "{u: {type: ramp, initial: 1}, y: {type: transport_delay, delay: 0.25, inputs: u}}"
    assert simulate(blocks, "y", stop=0.4, engine=engine) == pytest.approx([0, 0, 0, 1.05, 1.15])


def test_a_delay_breaks_a_loop_and_stays_second_order(engine):
    blocks = """
    x: {type: integrator, initial: 1, inputs: minus}
    late: {type: transport_delay, delay: 1, initial: 1, inputs: x}
    minus: {type: gain, gain: -1, inputs: late}
    """
    assert simulate(blocks, "x", step=0.01, stop=3, engine=engine)[-1] == pytest.approx(-1 / 6, abs=2e-5)


def test_a_limited_integrator_leaves_its_limit_at_once(engine, method):
    y = response({"type": "integrator", "upper": 0.25}, [1] * 6 + [-1] * 3, engine=engine, method=method)
    assert y == pytest.approx([0, 0.1, 0.2, 0.25, 0.25, 0.25, 0.25, 0.15, 0.05])


@pytest.mark.parametrize(
    ("kind", "steps"), [("rising", [2]), ("falling", [5]), ("either", [2, 5]), ("level", [2, 3, 4, 5])]
)
@pytest.mark.parametrize("period", [None, 0.1])
def test_reset_returns_both_states_in_the_same_step(engine, method, kind, steps, period):
    pid = {"type": "pid", "ki": 1, "kd": 1, "n": 2, "initial": 3, "reset": kind, "period": period, "inputs": ["e", "r"]}
    blocks = {"e": {"type": "constant", "value": 1}, "r": sequence([0, 0, 1, 1, 1, 0, 0, 0]), "y": pid}
    y = simulate(blocks, "y", stop=0.7, engine=engine, method=method)
    assert list(np.flatnonzero(y == 6)) == [0, *steps]


@pytest.mark.parametrize(("anti_windup", "expected"), [("clamping", -0.5), ("back_calculation", 0.5), ("none", 1)])
def test_windup(engine, anti_windup, expected):
    pid = {"type": "pid", "kp": 1, "ki": 1, "lower": -1, "upper": 1, "anti_windup": anti_windup, "inputs": "e"}
    blocks = {"e": {"type": "step", "time": 10, "before": 2, "after": -0.5}, "y": pid}
    assert simulate(blocks, "y", step=0.01, stop=10, method="euler", engine=engine)[-1] == pytest.approx(
        expected, abs=1e-3
    )


def test_back_calculation_is_not_scaled_by_ki(engine):
    blocks = """
    e: {type: step, time: 1, before: 2, after: 0}
    y: {type: pid, kp: 1, ki: $ki, kb: 1, lower: -1, upper: 1, anti_windup: back_calculation, inputs: e}
    """
    for ki, settles_at in ((1, 1), (0.75, 0.5)):
        xi = simulate(blocks, "y", step=0.01, params={"ki": ki}, engine=engine)[-1]
        assert xi == pytest.approx(settles_at * 0.632121, abs=1e-6)


@pytest.mark.parametrize(
    ("pid", "errors", "outputs"),
    [
        ({"kp": -1, "ki": -10, "lower": -1, "upper": 1}, [2, 2, 2, 0], [-1, -1, -1, 0]),
        ({"kp": 1, "ki": -10, "lower": -9, "upper": 1}, [2, 0], [1, -2]),
        ({"kp": 0, "ki": 10, "lower": 2, "upper": 3}, [1, 1, 1, 1, 1, 1, -1, -1, 0], [2, 2, 2, 3, 3, 3, 3, 3, 2]),
    ],
)
def test_clamping_stops_only_what_pushes_outwards(engine, pid, errors, outputs):
    assert response(
        {"type": "pid", "anti_windup": "clamping", **pid}, errors, method="euler", engine=engine
    ) == pytest.approx(outputs)


def test_tracking_may_be_fed_from_the_output(engine):
    blocks = """
    e: {type: constant, value: 0}
    y: {type: pid, kt: 2, inputs: {e: e, track: actuator}}
    actuator: {type: saturation, lower: 1, inputs: y}
    """
    assert simulate(blocks, "y", step=0.01, engine=engine)[-1] == pytest.approx(1 - np.exp(-2), abs=1e-8)


@pytest.mark.parametrize(("method", "largest"), [("euler", "0.0199"), ("heun", "0.0199"), ("rk4", "0.0278")])
def test_an_unstable_derivative_filter_is_refused_with_a_step_that_works(method, largest):
    blocks = "{e: {type: step}, y: {type: pid, kd: $kd, n: 100, inputs: e}}"
    assert f"the largest step that works is {largest} s" in refusal(diagram(blocks, params={"kd": 1}, method=method))
    assert abs(simulate(blocks, "y", params={"kd": 1}, method=method, step=float(largest), stop=60)[-1] - 1) < 0.01
    assert simulate(blocks, "y", params={"kd": 0}, method=method)[-1] == 1


def test_a_pole_too_fast_for_the_step_is_pointed_out():
    blocks = "{u: {type: step}, y: {type: transfer_function, num: 1, den: [0.001, 1], inputs: u}}"
    assert "0.00278 s" in simrun.load(diagram(blocks)).warnings[0]


def test_a_polynomial_past_the_limit_names_the_limit():
    blocks = {"u": {"type": "step"}, "y": {"type": "transfer_function", "num": 1, "den": [1] * 103, "inputs": "u"}}
    assert "den: it is over the limit of 101 entries" in refusal(diagram(blocks))
