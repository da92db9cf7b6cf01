import numpy as np
import pytest
from scipy import signal

import simrun
from simrun.battery.driving.drive_cycles import speed
from tests.helpers import diagram, refusal, response, sequence, simulate

TIME = np.arange(101) / 10


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ({"type": "ramp", "slope": 2, "start": 3, "initial": 1}, 1 + 2 * np.maximum(TIME - 3, 0)),
        ({"type": "sine", "amplitude": 2, "frequency": "250 mHz", "phase": "90 deg"}, 2 * np.cos(np.pi / 2 * TIME)),
        ({"type": "chirp", "f0": 0.1, "f1": 1, "time": 8}, signal.chirp(TIME, 0.1, 8, 1, phi=-90)),
        ({"type": "pulse", "period": 0.9, "duty": 1 / 3, "amplitude": 4}, 4.0 * (np.arange(101) % 9 < 3)),
        ({"type": "table", "time": [1, 2, 6], "value": [5, 0, 2]}, np.interp(TIME, [1, 2, 6], [5, 0, 2])),
        ({"type": "table", "time": [0, 1, 2], "value": [0, 1, 0], "repeat": True}, 1 - abs(TIME % 2 - 1)),
        ({"type": "current_source", "profile": "pulse", "peak": -2, "period": 2}, -2.0 * (np.arange(101) % 20 < 10)),
        ({"type": "current_source", "peak": -2, "start": 3}, -2.0 * (TIME >= 3)),
    ],
)
def test_sources(engine, block, expected):
    np.testing.assert_allclose(simulate({"y": block}, "y", stop=10, engine=engine), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("cycle", "seconds", "kilometres"),
    [("udds", 1369, 11.990), ("hwfet", 765, 16.507), ("us06", 600, 12.888), ("wltc", 1800, 23.266)],
)
def test_drive_cycles_are_the_regulations_and_keep_their_charge_at_any_step(cycle, seconds, kilometres):
    assert len(speed(cycle)) == seconds + 1
    assert speed(cycle).sum() / 1000 == pytest.approx(kilometres, abs=1e-3)
    block = {"i": {"type": "current_source", "profile": cycle, "peak": "40 A"}}
    fine, coarse = (simulate(block, "i", step=step, stop=7 * seconds)[:-1] for step in (1, 7))
    assert fine.min() == -40 and fine.max() > 0
    assert np.array_equal(fine[:seconds], fine[seconds : 2 * seconds])
    assert coarse.mean() == pytest.approx(fine.mean(), rel=1e-12)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_noise_power_is_variance_times_period(engine, distribution):
    block = {"n": {"type": "noise", "power": 0.6, "period": 0.2, "distribution": distribution}}
    noise = simulate(block, "n", stop=4000, engine=engine)
    assert np.array_equal(noise[:-1:2], noise[1::2])
    assert noise.var() == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(
    ("block", "inputs", "outputs"),
    [
        ({"type": "relay", "on_at": 1, "off_at": -1}, [0, 1, 0, -1, 0], [0, 1, 1, 0, 0]),
        ({"type": "relay", "on_at": 1, "off_at": -1}, [2, 2], [1, 1]),
        ({"type": "lookup", "x": [0, 1, 2], "y": [0, 10, 30]}, [1.5, 3, -1], [20, 30, 0]),
        ({"type": "lookup", "x": [0, 1, 2], "y": [0, 10, 30], "outside": "linear"}, [1.5, 3, -1], [20, 50, -10]),
        ({"type": "saturation", "lower": -1, "upper": 2}, [-3, 0.5, 3], [-1, 0.5, 2]),
        ({"type": "dead_zone", "lower": -1, "upper": 2}, [-3, 0.5, 3], [-2, 0, 1]),
        ({"type": "quantizer", "interval": 0.5}, [0.2, 0.25, -0.25, 1.7], [0, 0.5, -0.5, 1.5]),
        ({"type": "rate_limiter", "rising": 10, "falling": -20}, [5, 9, 9, 0, 0], [5, 6, 7, 5, 3]),
        ({"type": "compare", "operator": "!=", "value": 1}, [0, 1, 2], [1, 0, 1]),
        ({"type": "logic", "operator": "not"}, [0, 1, -2], [1, 0, 0]),
        ({"type": "math", "function": "sign"}, [-3, 0, 2], [-1, 0, 1]),
        ({"type": "expression", "expr": "-u^2 + (1 < u <= 2) * 500 mV + 7 % 4"}, [1, 2], [2, -0.5]),
        ({"type": "sensor", "gain": 2, "offset": 1, "drift": 36000, "delay": 0.1}, [1, 2, 3], [3, 4, 7]),
    ],
)
def test_small_cases(engine, block, inputs, outputs):
    assert response(block, inputs, engine=engine) == pytest.approx(outputs, abs=1e-12)


@pytest.mark.parametrize(
    ("operator", "expected"),
    [("and", "0001"), ("or", "0111"), ("xor", "0110"), ("nand", "1110"), ("nor", "1000")],
)
def test_truth_tables(engine, operator, expected):
    blocks = {"a": sequence([0, 0, 3, 3]), "b": sequence([0, -1, 0, -1])}
    blocks["y"] = {"type": "logic", "operator": operator, "inputs": ["a", "b"]}
    assert list(simulate(blocks, "y", stop=0.3, engine=engine)) == list(map(int, expected))


def test_rate_limiter_arrives_exactly(engine):
    y = response({"type": "rate_limiter", "rising": 1, "falling": -1}, [0] + [1] * 12, engine=engine)
    assert y[0] == 0 and y[9] < 1 and list(y[10:]) == [1, 1, 1]


def test_lookup2d_has_a_row_for_each_x(engine):
    blocks = """
    x: {type: constant, value: 1.5}
    y: {type: constant, value: 5}
    z: {type: lookup2d, x: [0, 1, 2], y: [0, 10], z: [[0, 0], [1, 3], [5, 7]], inputs: [x, y]}
    """
    assert simulate(blocks, "z", engine=engine)[0] == 4


def test_reductions_and_picking(engine):
    blocks = {name: {"type": name, "inputs": "v"} for name in ("mean", "min", "max", "total")}
    blocks |= {
        "v": {"type": "constant", "value": list(range(-3, 10))},
        "pick": {"type": "pick", "index": 4, "inputs": "v"},
    }
    assert [y[0] for y in simulate(blocks, "mean", "min", "max", "total", "pick", engine=engine)] == [3, -3, 9, 39, 1]


def test_sensor_statistics():
    blocks = """
    u: {type: ramp}
    zero: {type: constant, value: 0}
    gaussian: {type: sensor, noise: 5 mV, inputs: zero}
    flat: {type: sensor, uniform: 0.3, inputs: zero}
    spiky: {type: sensor, spike: 2, spike_rate: 5 %, inputs: zero}
    lossy: {type: sensor, dropout: 20 %, inputs: u}
    """
    gaussian, flat, spiky, lossy = simulate(blocks, "gaussian", "flat", "spiky", "lossy", stop=5000)
    assert gaussian.std() == pytest.approx(0.005, rel=0.02)
    assert abs(flat).max() <= 0.3 and flat.std() == pytest.approx(0.3 / np.sqrt(3), rel=0.02)
    assert [np.mean(spiky == size) for size in (-2, 0, 2)] == pytest.approx([0.025, 0.95, 0.025], abs=0.004)
    assert np.mean(np.diff(lossy) == 0) == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("formula", ["__import__('os')", "u.real", "[u][0]", "(lambda: 1)()", "open(u)", "u u", "w"])
def test_an_expression_is_never_executed(formula):
    blocks = {"u": {"type": "clock"}, "y": {"type": "expression", "expr": formula, "inputs": "u"}}
    assert "block 'y': expr:" in refusal(diagram(blocks))


def test_scores_match_numpy_and_pool_cells(engine):
    blocks = """
    zero: {type: constant, value: 0}
    e: {type: expression, expr: size * exp(-t / size), inputs: {size: size}}
    size: {type: constant, value: [1, 2]}
    s: {type: score, after: 2, band: 0.1, inputs: {reference: zero, decays: e, stays: size}}
    """
    result = simrun.run(diagram(blocks, "e", stop=10), engine=engine)
    counted = result["out.e"][20:]
    expected = {"rmse": np.sqrt(np.mean(counted**2)), "mae": counted.mean(), "max": counted.max()}
    assert result.scores["s"]["decays"] == pytest.approx(expected | {"rise_time": 4.7, "settling_time": 6.0})
    assert result.scores["s"]["stays"]["rise_time"] is None and result.scores["s"]["stays"]["settling_time"] is None


def test_stop_ends_rows_and_scores_at_its_step(engine):
    blocks = """
    t: {type: clock}
    zero: {type: constant, value: 0}
    late: {type: compare, operator: ">=", value: 2, inputs: t}
    end: {type: stop, inputs: late}
    s: {type: score, inputs: {reference: zero, t: t}}
    """
    result = simrun.run(diagram(blocks, "t", stop=1000), engine=engine)
    assert result["out.t"][-1] == 2 and result.scores["s"]["t"]["max"] == 2
    assert result.summary["status"] == "stopped"


def test_an_estimate_that_is_right_from_its_first_sample_has_a_rise_time_of_zero():
    scores = simrun.run("replay", {"soc0": 0.99}).scores["error"]
    assert scores["soc_estimator"]["max"] < 0.02 and scores["soc_estimator"]["rise_time"] == 0
    assert scores["luenberger"]["rise_time"] > 10 and scores["coulomb_counter"]["rise_time"] is None
