"""The implicit method, trbdf2."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simrun
from tests.helpers import diagram, refusal, simulate


def system(initial, **rates):
    """An integrator for each state, whose rate is a formula of all states."""
    blocks = {name: {"type": "integrator", "initial": x, "inputs": f"d{name}"} for name, x in zip(rates, initial)}
    return blocks | {f"d{name}": {"type": "expression", "expr": x, "inputs": list(rates)} for name, x in rates.items()}


def implicitly(blocks, *signals, **options):
    return simulate(blocks, *signals, method="trbdf2", **options)


def test_a_very_fast_mode_is_damped_at_once(engine):
    x = implicitly(system([0], x="-1e6 * (x - cos(t))"), "x", step=0.01, stop=2, engine=engine)
    np.testing.assert_allclose(x[3:], np.cos(np.arange(3, 201) / 100), atol=2e-6)


def test_the_order_is_two(engine):
    blocks = system([1], x="-x * x * (1 + t)")
    errors = [abs(implicitly(blocks, "x", step=step, engine=engine)[-1] - 1 / 2.5) for step in (0.05, 0.025)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.05)


def test_a_motor_with_a_microsecond_winding_runs_at_a_millisecond(engine):
    inertia, friction, k, resistance, inductance = 3.2284e-6, 3.5077e-6, 0.0274, 4, 2.75e-6
    a = [[0, 1, 0], [0, -friction / inertia, k / inertia], [0, -k / inductance, -resistance / inductance]]
    blocks = {
        "error": {"type": "expression", "expr": "1 - angle", "inputs": ["angle"]},
        "angle": {"type": "state_space", "a": a, "b": [0, 0, 1 / inductance], "c": [1, 0, 0], "inputs": "error"},
    }
    result = simrun.run(diagram(blocks, "angle", step=1e-3, stop=0.2, method="trbdf2"), engine=engine)
    closed = control.feedback(control.ss(a, [0, 0, 1 / inductance], [1, 0, 0], 0))
    np.testing.assert_allclose(
        result["out.angle"], control.step_response(closed, result["out"].time).outputs, atol=3e-4
    )
    assert not result.warnings
    assert "trbdf2" in simrun.load(diagram(blocks, step=1e-3)).warnings[0]


def test_robertsons_reactions():
    blocks = system([1, 0, 0], a="-0.04*a + 1e4*b*c", b="0.04*a - 1e4*b*c - 3e7*b*b", c="3e7*b*b")
    found = np.array(implicitly(blocks, "a", "b", "c", step=0.1, stop=40))
    np.testing.assert_allclose(found[:, -1], [0.7158270687, 9.185534764e-6, 0.2841637457], rtol=1e-4)
    np.testing.assert_allclose(found.sum(axis=0), 1, rtol=1e-13)


def test_a_rectifier_agrees_with_scipy():
    def rate(t, v):
        return (1e-9 * np.expm1(np.minimum((10 * np.sin(100 * np.pi * t) - v) / 0.05, 50)) - v / 100) / 1e-3

    blocks = system([0], v="(1e-9 * (exp((10 * sin(100 * pi * t) - v) / 0.05) - 1) - v / 100) / 1e-3")
    found = implicitly(blocks, "v", step=1e-4, stop=0.04)
    times = np.arange(401) * 1e-4
    expected = solve_ivp(rate, (0, times[-1]), [0], "Radau", times, rtol=1e-6, max_step=2e-4).y[0]
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_dry_friction_comes_to_rest_though_the_stage_has_no_solution(engine):
    speed = implicitly(system([1], v="-2 * sign(v)"), "v", step=0.02, stop=0.7, engine=engine)
    np.testing.assert_allclose(speed, np.maximum(1 - np.arange(36) * 0.04, 0), atol=0.041)


def test_a_pid_with_clamping_and_a_fast_filter():
    blocks = {
        "e": {"type": "expression", "expr": "1 - y", "inputs": ["y"]},
        "u": {
            "type": "pid",
            "kp": 3,
            "ki": 9,
            "kd": 0.1,
            "n": 1e4,
            "upper": 1.5,
            "lower": -1.5,
            "anti_windup": "clamping",
            "inputs": "e",
        },
        "y": {"type": "transfer_function", "num": [1], "den": [1, 1], "inputs": "u"},
    }
    fine = simulate(blocks, "y", step=1e-5, stop=4, every=500)
    np.testing.assert_allclose(implicitly(blocks, "y", step=0.005, stop=4), fine, atol=0.025)  # the kick overshoots
    assert "trbdf2" in refusal(diagram(blocks, step=0.005))


def test_a_jump_on_the_grid_does_not_leak_into_the_step_before():
    blocks = {"u": {"type": "expression", "expr": "t >= 0.5"}, "x": {"type": "integrator", "inputs": "u"}}
    np.testing.assert_allclose(implicitly(blocks, "x"), np.maximum(np.arange(11) / 10 - 0.5, 0), atol=1e-15)


def test_an_algebraic_loop_within_an_implicit_stage(engine):
    blocks = system([2], x="y")
    blocks["dx"] = {"type": "expression", "expr": "-x - dx ^ 3", "inputs": ["x", "dx"]}
    y = implicitly(blocks, "dx", loops="solve", step=0.1, stop=1, engine=engine)
    np.testing.assert_allclose(-np.log(-y) + 1.5 * (1 - y**2), np.arange(11) / 10, atol=2e-4)


def test_vectors_of_states_apart_and_coupled(engine):
    apart = system([[1, 2, 3]], x="-1e5 * (x ^ 3 - 8)")
    np.testing.assert_allclose(implicitly(apart, "x", step=1e-3, stop=0.01, engine=engine)[-1], 2, rtol=1e-9)
    coupled = {
        "x": {"type": "integrator", "initial": [1, 2, 6], "inputs": "rate"},
        "mean": {"type": "mean", "inputs": "x"},
        "rate": {"type": "expression", "expr": "1e6 * (mean - x)", "inputs": ["x", "mean"]},
    }
    np.testing.assert_allclose(implicitly(coupled, "x", engine=engine)[-1], 3, rtol=1e-9)


def test_a_step_with_no_solution_names_its_states(engine):
    with pytest.raises(
        simrun.RunError, match="trbdf2 found no solution for the states of 'x' in the step before t = 1 s"
    ):
        implicitly(system([1], x="x * x"), "x", stop=2, engine=engine)


def test_a_loop_that_is_too_fast_is_told_of_the_method():
    [warning] = simrun.run(diagram(system([1], x="clip(-1e3 * x, -1, 1)"), "x")).warnings
    assert "trbdf2" in warning
