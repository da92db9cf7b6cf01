import re

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, KalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

import simrun
from simrun.battery.cell.files import load_cell
from tests.every_block import ESTIMATORS
from tests.helpers import LINEAR_CELL, diagram, refusal, simulate

POLYNOMIAL = [-36.93, 142.4, -214.8, 158, -56.25, 7.9, 0.4, 3.44]
TUNING = {"q": [1e-7, 2e-7, 1e-9], "r": 1e-4, "p0": [1e-4, 2e-4, 0.01]}


def rig(estimator, cell="zhu2017", soc0=0.9, noise=0.003, **plant):
    capacity = load_cell(cell).capacity
    return {
        "i": {"type": "current_source", "profile": "udds", "peak": 2 * capacity},
        "cell": {"type": "battery", "cell": cell, "soc0": soc0, "inputs": "i", **plant},
        "v": {"type": "sensor", "noise": noise, "inputs": "cell"},
        "y": {"cell": cell, "inputs": {"current": "i", "voltage": "v"}, **estimator},
    }


def zhu_matrices(dt):
    decay = np.exp(-dt / np.array([3.103 * 8.4379, 2.611 * 91.401]))
    return np.diag([*decay, 1]), np.array([*(np.array([3.103e-3, 2.611e-3]) * (1 - decay)), dt / 86400])


def zhu_voltage(x, current):
    return np.array([np.polyval(POLYNOMIAL, x[2]) + x[0] + x[1] + 10.822e-3 * current])


def test_the_ekf_matches_filterpy(engine):
    blocks = rig({"type": "ekf", "soc0": 0.6, **TUNING}, soc0=0.8)
    currents, voltages, soc, std = simulate(blocks, "i", "v", "y", "y.soc_std", step=0.5, stop=500, engine=engine)
    peer, expected = ExtendedKalmanFilter(3, 1), []
    peer.F, peer.B = zhu_matrices(0.5)
    peer.x, peer.P, peer.Q, peer.R = (
        np.array([0, 0, 0.6]),
        np.diag(TUNING["p0"]),
        np.diag(TUNING["q"]) * 0.5,
        np.eye(1) * 1e-4,
    )
    for current, voltage in zip(currents, voltages):
        peer.update(
            np.array([voltage]),
            lambda x: np.array([[1, 1, np.polyval(np.polyder(POLYNOMIAL), x[2])]]),
            zhu_voltage,
            hx_args=(current,),
        )
        expected.append((peer.x[2], np.sqrt(peer.P[2, 2])))
        peer.predict(current)
    np.testing.assert_allclose(np.column_stack([soc, std]), expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["kalman", "ekf", "ukf"])
def test_on_a_linear_cell_all_three_are_filterpys_kalman_filter(engine, kind):
    blocks = rig({"type": kind, "soc0": 0.6, "q": [1e-6, 0], "r": 1e-4, "p0": [0, 0.1]}, LINEAR_CELL)
    currents, voltages, soc = simulate(blocks, "i", "v", "y", step=1, stop=300, engine=engine)
    peer, expected, decay = KalmanFilter(2, 1, 1), [], np.exp(-1 / 30)
    peer.F, peer.B, peer.H = np.diag([decay, 1]), np.array([[0.015 * (1 - decay)], [1 / 7200]]), np.ones((1, 2))
    peer.x, peer.P, peer.Q, peer.R = np.array([[0], [0.6]]), np.diag([0, 0.1]), np.diag([1e-6, 0]), np.eye(1) * 1e-4
    for current, voltage in zip(currents, voltages):
        peer.update(voltage - 3.2 - 0.03 * current)
        expected.append(peer.x[1, 0])
        peer.predict(current)
    np.testing.assert_allclose(soc, expected, atol=1e-9)


def test_the_ukf_matches_filterpy(engine):
    blocks = rig({"type": "ukf", "soc0": 0.6, "alpha": 0.5, "kappa": 1, **TUNING}, soc0=0.8)
    currents, voltages, soc = simulate(blocks, "i", "v", "y", step=1, stop=200, engine=engine)
    (a, b), points, expected = zhu_matrices(1), MerweScaledSigmaPoints(3, 0.5, 2, 1), []
    peer = UnscentedKalmanFilter(3, 1, 1, hx=zhu_voltage, fx=lambda x, dt, current: a @ x + b * current, points=points)
    peer.x, peer.P, peer.Q, peer.R = (
        np.array([0, 0, 0.6]),
        np.diag(TUNING["p0"]),
        np.diag(TUNING["q"]),
        np.eye(1) * 1e-4,
    )
    for current, voltage in zip(currents, voltages):
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)
        peer.update(np.array([voltage]), current=current)
        expected.append(peer.x[2])
        peer.predict(current=current)
    np.testing.assert_allclose(soc, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("estimator", "rate"),
    [
        ({"type": "luenberger", "gain": [0.1, 0, 0.01]}, lambda e, s: np.array([0.1, 0, 0.01]) * e),
        (
            {"type": "sliding_mode", "gain": 0.01, "rho": 1e-4},
            lambda e, s: np.array([0, 0, 0.01 * e + 1e-4 * np.sign(e)]),
        ),
        ({"type": "hinf_observer", "gain": [1e-4, -2e-3, 0.1]}, lambda e, s: np.array([1e-4, -2e-3, 0.1]) * s * e),
        ({"type": "nonlinear_observer", "k1": 0.01, "k2": 0.005}, lambda e, s: np.array([0.01, 0.01, 0.005 * s]) * e),
    ],
)
def test_observers_follow_their_equations(estimator, rate):
    currents, voltages, soc = simulate(rig(estimator | {"soc0": 0.6}), "i", "v", "y", step=2, stop=600)
    (a, b), x, expected = zhu_matrices(2), np.array([0, 0, 0.6]), []
    for current, voltage in zip(currents, voltages):
        x = x + 2 * rate(voltage - zhu_voltage(x, current)[0], np.polyval(np.polyder(POLYNOMIAL), x[2]))
        expected.append(x[2])
        x = a @ x + b * current
    np.testing.assert_allclose(soc, expected, atol=1e-10)


def test_the_pi_observer_follows_its_equations(engine):
    kp, ki = np.array([0.05, 0.01, 0.002]), np.array([3e-4, 0, 1e-5])
    blocks = rig({"type": "pi_observer", "soc0": 0.6, "kp": kp, "ki": ki}, soc0=0.8)
    currents, voltages, soc = simulate(blocks, "i", "v", "y", step=2, stop=600, engine=engine)
    (a, b), x, w, expected = zhu_matrices(2), np.array([0, 0, 0.6]), 0.0, []
    for current, voltage in zip(currents, voltages):
        error = voltage - zhu_voltage(x, current)[0]
        x, w = x + 2 * (kp * error + ki * w), w + 2 * error
        expected.append(x[2])
        x = a @ x + b * current
    np.testing.assert_allclose(soc, expected, atol=1e-10)


THREE_BRANCHES = LINEAR_CELL | {"rc": [{"r": 0.01, "tau": tau} for tau in (2, 40, 900)]}


@pytest.mark.parametrize("cell", ["zou2014", "zhu2017", LINEAR_CELL | {"rc": []}, THREE_BRANCHES])
@pytest.mark.parametrize(("truth", "guess"), [(0.95, 0.55), (0.5, 0.9), (0.45, 0.05)])
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_default_gains_recover_from_forty_points_in_half_an_hour(kind, truth, guess, cell):
    true, estimate = simulate(rig({"type": kind, "soc0": guess}, cell, truth), "cell.soc", "y", step=1, stop=3000)
    assert abs(estimate - true)[1800:].max() < 0.02


@pytest.mark.parametrize("kind", [kind for kind in ESTIMATORS if kind != "ratio_vector"])
def test_a_vector_of_voltages_is_so_many_estimators(kind):
    together = simulate(rig({"type": kind}, soc0=[0.4, 0.9], noise=0), "y", step=1, stop=200)
    for column, soc0 in zip(together.T, (0.4, 0.9)):
        np.testing.assert_array_equal(column, simulate(rig({"type": kind}, soc0=soc0, noise=0), "y", step=1, stop=200))


def test_the_covariance_survives_an_almost_perfect_measurement():
    blocks = rig({"type": "ekf", "q": [1e-8, 1e-8, 0], "r": 1e-10, "p0": 1e-4, "soc0": 0.9}, noise=1e-5)
    true, soc, std = simulate(blocks, "cell.soc", "y", "y.soc_std", stop=10_000)
    assert np.all(std > 0) and np.all(np.diff(std) <= 1e-15)
    assert abs(soc - true)[-1] < 0.02
    assert "r: must be positive" in refusal(diagram(rig({"type": "ekf", "r": 0})))


def test_an_unstable_gain_is_refused_with_a_step_that_works():
    blocks = rig({"type": "pi_observer", "kp": [20, 0.099], "ki": [0.12, 0.2], "soc0": 0.6}, "zou2014", noise=0)
    largest = float(re.search(r"largest step that works is (\S+) s", refusal(diagram(blocks, step=1)))[1])
    assert 0.095 < largest < 0.0996
    true, soc = simulate(blocks, "cell.soc", "y", step=largest, stop=1500)
    assert abs(soc - true)[-1] < 0.01


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_pack_voltage_into_a_cell_model_is_named(kind):
    blocks = rig({"type": kind}) | {"v": {"type": "constant", "value": 450}}
    assert re.search("block 'y'.*450 V.*cells in series", refusal(diagram(blocks)))


def test_the_ekf_on_a_measured_drive(data):
    cell = {
        "capacity": 2.995,
        "ocv": {
            "soc": [0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0],
            "voltage": [2.499, 3.076, 3.256, 3.331, 3.461, 3.544, 3.602, 3.665, 3.77, 3.86, 3.946, 4.053, 4.17],
        },
        "r0": 0.0288,
        "rc": [{"r": 0.0136, "tau": 10}, {"r": 0.0355, "tau": 300}],
    }
    tuning = {"q": [1e-6, 1e-6, 1e-10], "r": 1e-3, "p0": [1e-4, 1e-4, 0.1]}
    blocks = {
        "log": {"type": "from_file", "path": data / "panasonic_18650pf/25degC_US06.mat"},
        "counter": {"type": "coulomb_counter", "cell": cell, "inputs": "log.current"},
        "ekf": {"type": "ekf", "cell": cell, "soc0": 0.6, "inputs": ["log.current", "log.voltage"], **tuning},
        "error": {"type": "score", "after": 600, "inputs": ["counter", "ekf"]},
    }
    # Both figures are those of a separate NumPy filter on the same resampled log.
    for step, rmse in ((1, 0.01257), (0.1, 0.01082)):
        assert simrun.run(diagram(blocks, step=step, stop=None)).scores["error"]["ekf"]["rmse"] == pytest.approx(
            rmse, abs=2e-5
        )
