"""Everything that runs the cell gets the same voltage from it."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simrun.battery.cell.files import load_cell
from simrun.battery.fitting import first_guess
from simrun.battery.fitting.data_sheet import typical_curve
from simrun.battery.fitting.misfit import Sample
from simrun.battery.fitting.posterior import Posterior
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.unknowns import Point, StartPrior, Unknowns
from tests.battery.cells import CURRENT, DEGREES, EVERY_EFFECT, LOG, STEPS
from tests.helpers import LINEAR_CELL, ROOT, sequence, simulate, write, write_log

SOC0 = 0.42  # the load takes it through the knee
LOAD = {"i": sequence(CURRENT, 1), "t": sequence(DEGREES, 1)}
UNCORRECTED = [
    {"type": "ekf", "p0": 0, "q": 0},
    {"type": "kalman", "p0": 0, "q": 0},
    {"type": "ukf", "p0": 0, "q": 0},
    {"type": "luenberger", "gain": 0},
    {"type": "pi_observer", "kp": 0, "ki": 0},
    {"type": "nonlinear_observer", "k2": 0},
]


def run(blocks, *signals, **plant):
    cell = {"type": "battery", "cell": EVERY_EFFECT, "soc0": SOC0, "inputs": ["i", "t"], **plant}
    return simulate(LOAD | {"cell": cell} | blocks, *signals, step=1, stop=len(STEPS) - 1)


@pytest.mark.parametrize("parallel", [1, 3])
def test_a_pack_of_like_cells(parallel):
    pack = {"type": "pack", "cell": EVERY_EFFECT, "soc0": SOC0, "parallel": parallel, "inputs": ["all", "t"]}
    blocks = {"all": {"type": "gain", "gain": parallel, "inputs": "i"}, "pack": pack}
    np.testing.assert_allclose(*run(blocks, "pack", "cell"), atol=1e-9, rtol=0)


def test_the_fits_replay():
    found = replay(load_cell(EVERY_EFFECT), LOG, SOC0).voltage[:, 0]
    np.testing.assert_allclose(found, run({}, "cell"), atol=1e-9, rtol=0)


def test_the_reference_soc_of_a_log():
    log = write_log("log.csv", time=STEPS, current=CURRENT, voltage=run({}, "cell"), temperature=DEGREES)
    true, found = run({"log": {"type": "cell_log", "path": log, "cell": EVERY_EFFECT}}, "cell.soc", "log.soc")
    np.testing.assert_allclose(found - found[0], true - SOC0, atol=1e-9, rtol=0)
    assert found[0] == pytest.approx(SOC0, abs=0.002)


def test_the_estimators_predictions():
    known = {"cell": EVERY_EFFECT, "soc0": SOC0, "inputs": ["i", "cell", "t"]}
    blocks = {block["type"]: block | known for block in UNCORRECTED}
    true, *found = run(blocks, "cell", *(f"{name}.voltage" for name in blocks), hysteresis0=0)
    np.testing.assert_allclose(found, [true] * len(found), atol=1e-9, rtol=0)


@pytest.mark.parametrize("at", [100, 460, 1100])
def test_the_power_limit_brings_the_plant_to_its_bound_after_any_history(at):
    inputs = ["i", "cell", "cell.soc", "t"]
    blocks = {"limits": {"type": "power_limits", "cell": EVERY_EFFECT, "min_voltage": 2.9, "inputs": inputs}}
    limit = run(blocks, "limits.discharge_current")[at]
    fine = {  # a step of 0.1 s, so that the plant follows its tables through the horizon
        "i": sequence(np.append(CURRENT[:at], -limit), 1),
        "t": sequence(DEGREES[: at + 1], 1),
        "cell": {"type": "battery", "cell": EVERY_EFFECT, "soc0": SOC0, "inputs": ["i", "t"]},
    }
    assert simulate(fine, "cell", step=0.1, stop=at + 10)[-101:].min() == pytest.approx(2.9, abs=0.002)


@settings(max_examples=6)
@given(st.lists(st.floats(0.03, 0.97), min_size=4, max_size=4), st.floats(-30, 30))
def test_cells_in_parallel_have_the_voltage_that_each_would_have_alone(socs, amperes):
    cells = {"cell": EVERY_EFFECT, "soc0": socs}
    blocks = {
        "load": {"type": "constant", "value": amperes},
        "pack": {"type": "pack", **cells, "series": 2, "parallel": 2, "inputs": "load"},
        "each": {"type": "battery", **cells, "inputs": "pack.cell_current"},
    }
    alone, groups, currents = simulate(blocks, "each", "pack.group_voltage", "pack.cell_current", step=0.1, stop=5)
    np.testing.assert_allclose(alone, np.repeat(groups, 2, axis=1), atol=1e-9, rtol=0)
    np.testing.assert_allclose(currents.reshape(-1, 2).sum(axis=1), amperes, atol=1e-9)


@pytest.mark.parametrize("cell", [EVERY_EFFECT, LINEAR_CELL])
def test_the_heat_of_a_closed_cycle_is_the_energy_that_went_in(cell):
    charging = 2 / cell.get("efficiency", 1)
    blocks = {
        "i": {"type": "table", "time": [0, 900, 1800], "value": [-2, charging, 0], "between": "hold"},
        "cell": {"type": "battery", "cell": cell, "soc0": 0.7, "inputs": "i"},
    }
    current, voltage, heat, soc = simulate(blocks, "i", "cell", "cell.heat", "cell.soc", step=0.1, stop=2000)
    assert soc[-1] == pytest.approx(0.7) and heat.sum() == pytest.approx(current @ voltage, rel=1e-3)


def test_resistance_is_a_ratio_to_the_cell_file():
    write("scaled.yaml", "{capacity: 2, ocv: {polynomial: [1, 3]}, r0: 0.03, resistance_scale: 1.25}")
    cells = [
        "scaled.yaml",
        {"base": "scaled.yaml", "resistance_scale": 2},
        {"base": "zou2014", "resistance_scale": 1.5},
    ]
    blocks = {f"c{n}": {"type": "battery", "cell": cell, "inputs": "i"} for n, cell in enumerate(cells)}
    found = simulate(blocks | {"i": {"type": "constant", "value": 0}}, *(f"{name}.resistance" for name in blocks))
    assert [values[0] for values in found] == pytest.approx([1, 1.6, 1.5])


def test_the_fits_derivatives_equal_finite_differences():
    setting = first_guess.from_curves([LOG], [typical_curve("nmc")], 3.0)._replace(capacity_std=0.05)
    unknowns = Unknowns(setting, [StartPrior(0.55, 0.2, 0.05, 0.5, 2.0)])
    posterior, rng = Posterior(unknowns, Sample([LOG], [], 1.0), lambda: None), np.random.default_rng(0)
    z, rows = rng.normal(0, 0.3, unknowns.size), posterior.sample.rows
    found = posterior.slopes(Point(z))[:, :-1]
    for quantity in (*unknowns.quantities.values(), *unknowns.starts):
        step = np.zeros(len(z))
        step[quantity.places] = rng.normal(0, 1e-7, len(quantity.places))
        above, below = (posterior.respond(Point(z + x))[0][rows] for x in (step, -step))
        assert np.linalg.norm(found @ step - (above - below) / 2) <= 1e-4 * np.linalg.norm(above - below), quantity.key


def test_a_new_effect_is_one_module_and_one_line():
    """In a process of its own, as the list of effects is read when the cell is first imported."""
    ended = subprocess.run([sys.executable, ROOT / "tests/battery/film_effect.py"], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
