import numpy as np
import pytest

import simrun
from simrun.battery.cell.files import load_cell
from simrun.solver.running import run_many
from tests.helpers import diagram, simulate

CLAIMS = {
    "zou2014-ideal": ("max", {"luenberger": 2, "sliding_mode": 2, "kalman": 2, "pi_observer": 2}),
    "zou2014-disturbance": ("max", {"luenberger": 5, "sliding_mode": 5, "kalman": 2, "pi_observer": 2}),
    "saboo-feedback": ("max", {"pi": 7, "kalman": 3.2}),
    "zhu2017-static": ("mae", {"hinf_observer": 3.96, "ekf": 4.71}),
    "zhu2017-dynamic": ("mae", {"hinf_observer": 3.36, "ekf": 4.86}),
    "tran2018-cell": ("max", {"nonlinear_observer": 3, "linear_observer": 4, "ekf": 3.5}),
    "tran2018-module": ("max", {"cells": 3.5}),
}


@pytest.mark.parametrize("name", CLAIMS)
def test_the_papers_figures_hold_for_any_seed(name):
    metric, bounds = CLAIMS[name]
    base = simrun.load(name)._flat
    for outcome in run_many([base.varied({"solver.seed": seed}) for seed in range(16)]):
        for label, points in bounds.items():
            assert outcome.scores["error"][label][metric] < points / 100


def test_simple_feedback_drifts_in_a_straight_line():
    soc = simrun.run("saboo-feedback")["soc"]
    error = soc["simple"] - soc["true"]
    assert error[-1] > 0.07 and np.corrcoef(soc.time, error)[0, 1] > 0.999


def test_each_estimators_cost_is_reported():
    costs = simrun.run("zou2014-ideal", {"solver.stop": 60}).summary["seconds_per_step"]["error"]
    assert costs.keys() == {"luenberger", "sliding_mode", "kalman", "pi_observer", "ukf"}
    assert all(cost > 0 for cost in costs.values())


@pytest.mark.parametrize(("cycle", "seed"), [("udds", 0), ("us06", 1)])
def test_the_joint_method_learns_the_true_cell(cycle, seed):
    result = simrun.run("xu2014-joint", {"last_cycle": cycle, "solver.seed": seed}, out="o", plots=False)
    assert result.scores["error"]["joint"]["max"] < 0.02
    assert result.scores["voltage_error"]["joint"]["max"] < 0.03
    learned, true = load_cell("o/joint.cell.yaml"), load_cell("xu2014")
    assert learned.r0 == pytest.approx(0.057, rel=0.01)
    assert (learned.rc[0].r, learned.rc[0].tau) == pytest.approx((0.085, 4287), rel=0.05)
    soc = np.linspace(0.2, 0.98, 40)
    np.testing.assert_allclose(learned.ocv.at(soc), true.ocv.at(soc), atol=0.006)
    first_trip = result["soc"].time < 9400
    assert abs(result["soc.joint"] - result["soc.true"])[first_trip].max() < 0.01


def test_the_joint_method_is_causal():
    short, long = (simrun.run("xu2014-joint", {"solver.stop": stop})["soc.joint"] for stop in (3000, 4000))
    np.testing.assert_array_equal(short, long[: len(short)])


def test_the_printed_joint_method_takes_the_rc_voltage_for_ocv():
    simrun.run("xu2014-joint", {"method": "printed", "solver.stop": 6000}, out="o", plots=False)
    learned = load_cell("o/joint.cell.yaml")
    assert learned.r0 == pytest.approx(0.057, rel=0.02)
    assert learned.ocv.at(0.75) < load_cell("xu2014").ocv.at(0.75) - 0.02


@pytest.mark.parametrize(
    ("inverse", "expected"),
    [("exact", (25, 15, 15)), ("backward_euler", (24.0, 16.0, 14.5)), ("printed", (24.0, 31.0, 225))],
)
def test_rls_finds_the_impedance(inverse, expected):
    found = simrun.run("tran2018-cell", {"rls.inverse": inverse, "rls.smoothing": 0.8, "rls.cutoff": 0.003})[
        "identified"
    ]
    assert (found["r0"][-1] * 1e3, found["r1"][-1] * 1e3, found["tau"][-1]) == pytest.approx(expected, rel=0.08)


def test_the_ratio_vector_finds_each_cells_impedance():
    ratios = simrun.run("tran2018-module")["ratios.ratio"][-2000:].mean(axis=0)
    assert ratios == pytest.approx([1, 1.15, 0.85, 1.08, 0.92, 1], abs=0.02)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_rls_loses_nothing_in_a_day_of_rest(noise):
    blocks = """
    udds: {type: current_source, profile: udds, peak: 4}
    i: {type: expression, expr: udds * (t < 1369 or t > 1369 + 24 h), inputs: udds}
    cell: {type: battery, cell: tran2018, soc0: 0.9, inputs: i}
    v: {type: sensor, noise: $noise, inputs: cell}
    rls: {type: rls, cell: {base: tran2018, r0: 0.04}, forgetting: 0.99, inputs: [i, v]}
    """
    r0, trace = simulate(blocks, "rls.r0", "rls.uncertainty", step=1, stop=89_000, params={"noise": noise})
    assert trace.max() <= 1.0001e4
    assert r0[1000:] == pytest.approx(0.025, rel=0.05)


def test_the_joint_method_learns_each_cell_of_a_vector():
    blocks = """
    i: {type: current_source, profile: udds, peak: 2.9}
    cell: {type: battery, cell: {base: tran2018, r0: [0.03, 0.06]}, inputs: i}
    joint: {type: joint_estimator, capacity: 1.5, inputs: [i, cell]}
    """
    learned = simrun.run(diagram(blocks, "joint.r0", "joint.tau", step=1, stop=1900))["out"]
    assert learned["joint.r0"][-1] == pytest.approx([0.03, 0.06], rel=0.01)
    assert learned["joint.tau"][-1] == pytest.approx([15, 15], rel=0.05)
