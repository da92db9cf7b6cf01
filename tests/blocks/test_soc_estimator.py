import numpy as np
import pytest

import simrun
from tests.helpers import LINEAR_CELL, diagram, simulate

KNEE = LINEAR_CELL | {"ocv": {"soc": [0, 0.02, 0.1, 0.5, 1], "voltage": [2.5, 3.1, 3.4, 3.67, 4.2]}}
PLATEAU = LINEAR_CELL | {"ocv": {"soc": [0, 0.05, 0.15, 0.95, 1], "voltage": [2.5, 3.1, 3.28, 3.32, 3.6]}}
REST = {"type": "constant", "value": 0}
DRIVE = {"type": "current_source", "profile": "udds", "peak": 4}


def estimate(cell, load, truth, guess, stop, model=None, ammeter=(), voltmeter=(), engine="native", step=1):
    blocks = {
        "load": load,
        "cell": {"type": "battery", "cell": cell, "soc0": truth, "inputs": "load"},
        "i": {"type": "sensor", "inputs": "load", **dict(ammeter)},
        "v": {"type": "sensor", "noise": 0.002, "inputs": "cell", **dict(voltmeter)},
        "y": {"type": "soc_estimator", "cell": model or cell, "soc0": guess, "inputs": ["i", "v"]},
    }
    true, soc, std, offset = simulate(
        blocks, "cell.soc", "y", "y.soc_std", "y.offset", step=step, stop=stop, engine=engine
    )
    assert soc.min() >= 0 and soc.max() <= 1
    return soc - true, std, offset


@pytest.mark.parametrize("guess", [0, 0.5, 1])
@pytest.mark.parametrize("truth", [0.03, 0.3, 0.8, 1])
def test_any_guess_at_rest(engine, truth, guess):
    error, std, _ = estimate(KNEE, REST, truth, guess, 60, engine=engine)
    assert abs(error[-1]) < 0.02 and abs(error[-1]) < 3 * std[-1] < 0.2


@pytest.mark.parametrize("guess", [0, 1])
@pytest.mark.parametrize("step", [0.1, 1, 10])
def test_any_guess_under_load(guess, step):
    error, std, _ = estimate(KNEE, {"type": "constant", "value": -3}, 0.7, guess, 600, step=step)
    assert abs(error[-1]) < 0.02 and np.mean(abs(error) < 3 * std) > 0.95


@pytest.mark.parametrize("load", [REST, {"type": "sine", "amplitude": 20, "frequency": 1 / 7200}])
def test_a_sensor_offset_is_found(load):
    cell = KNEE | {"capacity": 100, "r0": 0.001, "rc": [{"r": 0.0005, "tau": 30}]}
    error, _, offset = estimate(cell, load, 0.6, 0.6, "24 h", ammeter={"offset": 0.1})
    counter = {
        "i": {"type": "constant", "value": 0.1},
        "soc": {"type": "coulomb_counter", "capacity": 100, "soc0": 0, "inputs": "i"},
    }
    assert simulate(counter, "soc", step=1, stop="24 h")[-1] == pytest.approx(0.024)
    assert abs(error).max() < 0.01
    assert offset[-1] == pytest.approx(0.1, abs=0.02)


def test_a_plateau_does_not_pull_and_the_knee_narrows_the_bound(engine):
    load = {"type": "constant", "value": -1}
    error, std, _ = estimate(PLATEAU, load, 0.6, 0.6, 4000, voltmeter={"offset": 0.01}, engine=engine)
    assert abs(error[:2800]).max() < 0.01 and abs(error).max() < 0.05
    assert std[:2500].min() > 0.1 and std[-1] < 0.02
    assert np.all(abs(error) < 3 * std)


def test_a_guess_on_the_plateau_yields_to_a_voltage_off_it():
    error, _, _ = estimate(PLATEAU, REST, 0.99, 0.5, 60)
    assert abs(error[-1]) < 0.01


def test_a_wrong_resistance_is_not_taken_for_charge(engine):
    plant = KNEE | {"r0": 0.039, "rc": [{"r": 0.015, "tau": 30}, {"r": 0.01, "tau": 300}]}
    pulses = {"type": "pulse", "amplitude": -4, "period": 300, "duty": 0.1, "start": 60}
    error, _, _ = estimate(plant, pulses, 0.9, 0.9, 3060, model=KNEE, engine=engine)
    assert np.ptp(error[59:-2].reshape(10, 300), axis=1).max() < 0.01


@pytest.mark.parametrize(
    "faults",
    [
        {"voltmeter": {"spike": 1.5, "spike_rate": 0.02}},
        {"voltmeter": {"dropout": 0.3, "when_lost": "zero"}},
        {"ammeter": {"spike": 300, "spike_rate": 0.005}},
    ],
)
def test_spikes_and_missing_samples(faults):
    error, _, _ = estimate(KNEE, DRIVE, 0.9, 0.5, 3000, **faults)
    assert abs(error[60:]).max() < 0.01


def test_it_starts_afresh_when_the_cell_is_swapped():
    blocks = {
        "i": REST,
        "v": {"type": "step", "time": 1000, "before": 4.094, "after": 3.535},
        "y": {"type": "soc_estimator", "cell": KNEE, "inputs": ["i", "v"]},
    }
    soc = simrun.run(diagram(blocks, "y", step=1, stop=1060))["out.y"]
    assert (soc[1010], soc[-1]) == pytest.approx((0.9, 0.3), abs=0.01)


def test_hysteresis_is_followed_through_a_charge_and_a_discharge():
    cell = KNEE | {"hysteresis": {"voltage": 0.03, "rate": 30}}
    error, std, _ = estimate(cell, {"type": "sine", "amplitude": -1, "frequency": 1 / 9000}, 1, 0.5, 18_000)
    assert abs(error[60:]).max() < 0.01 and np.all(abs(error) < 3 * std)
