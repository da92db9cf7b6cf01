"""The library diagrams that teach logic, loops and control."""

import numpy as np
import pytest

import simrun


def test_cycling_repeats_itself():
    result = simrun.run("cycling")
    scope = result["test"]
    lengths = np.diff(np.flatnonzero(np.diff(scope["step"], prepend=-1)))
    assert len(lengths) == 12 and not result.warnings
    np.testing.assert_allclose(lengths[8:], lengths[4:8], rtol=0.002)


def test_precharge_closes_after_its_time_constants_or_gives_up_on_a_leak():
    scope = simrun.run("precharge")["start"]
    time_constant, final = 2e-3 / (1 / 50.1 + 1 / 20e3), 20e3 / 20050.1
    expected = 0.1 + time_constant * np.log(final / (final - 0.98)) + 0.05
    assert scope.time[(scope["state"] == 2).argmax()] == pytest.approx(expected, abs=0.004)
    assert set(simrun.run("precharge", {"leak": 100})["start.state"]) == {0, 1, 3}


def test_the_pendulum_stays_up_and_the_cart_arrives():
    result = simrun.run("pendulum")
    assert abs(result["pole.angle"][-1]) < 1e-3 and result["cart.position"][-1] == pytest.approx(0.5, abs=0.005)


def test_the_ball_comes_to_rest_when_its_bounces_add_up():
    scope = simrun.run("ball")["flight"]
    impact = np.sqrt(15**2 + 2 * 9.81 * 10)
    rest = (15 + impact) / 9.81 + 2 * impact / 9.81 * 0.8 / (1 - 0.8)
    assert scope.time[scope["height"] > 1e-3][-1] == pytest.approx(rest, abs=0.3)  # a late impact gains speed
