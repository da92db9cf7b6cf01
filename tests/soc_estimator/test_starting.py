"""A stored SOC, sleep, and the charger's word."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers import simulate
from tests.soc_estimator.bench import (
    DISAGREES,
    LFP,
    NICKEL,
    RESTARTED,
    capacity_of,
    cut,
    drive,
    estimated,
    plant,
    spoiled,
    steps,
)  # fmt: skip

HISTORIES = {
    "driving": (lambda c: drive(3600, 2 * c), 0.9),
    "charging": (lambda c: steps((c, 2400)), 0.1),
    "beginning a charge": (lambda c: steps((c / 2, 1200)), 0.4),
    "beginning a discharge": (lambda c: steps((-c, 1200)), 0.7),
    "beginning a drive": (lambda c: drive(1200, 2 * c), 0.6),
    "charging slowly": (lambda c: steps((0.3 * c, 3600)), 0.4),
    "rested after a charge": (lambda c: steps((c, 900), (0, 4500)), 0.35),
}


def woken(cell, history):
    current, soc0 = HISTORIES[history]
    truth = plant(cell, current(capacity_of(cell)), soc0)
    return cut(truth, len(truth.soc) - 1200)


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("cell", [NICKEL, LFP])
def test_a_right_stored_soc_is_kept(cell, history):
    truth = woken(cell, history)
    found = estimated(cell, truth, soc0=truth.soc[0], soc0_std=0.02)
    assert abs(found.error).max() < 0.02 and found.soc_std[0] < 0.02 and not found.status.any()


@pytest.mark.parametrize("history", HISTORIES)
@pytest.mark.parametrize("wrong", [-0.3, 0.3])
def test_a_swapped_battery_is_found_and_told(history, wrong):
    truth = woken(NICKEL, history)
    found = estimated(NICKEL, truth, soc0=np.clip(truth.soc[0] + wrong, 0, 1), soc0_std=0.02)
    # A load that is on from the first sample is taken to have been on before it, which costs a little.
    assert abs(found.error[600:]).max() < (0.025 if history.startswith("beginning") else 0.02)
    assert found.status[290] == DISAGREES and found.status[-1] == RESTARTED


def test_waking_on_a_charger_at_a_measured_voltage():
    truth = SimpleNamespace(current=np.full(11, 2.5), voltage=np.full(11, 3.3576), soc=0.371 + np.arange(11) / 3712)
    assert abs(estimated(LFP, truth, soc0=0.371, soc0_std=0.02).error).max() < 0.002


@pytest.mark.parametrize("amperes", [0.1, 2.5])
def test_an_empty_lfp_cell_wakes_on_a_charger(amperes):
    truth = plant(LFP, steps((amperes, 60)), 0.002)
    assert truth.voltage[0] == pytest.approx(2.24, abs=0.04)
    assert abs(estimated(LFP, truth).error).max() < 0.035


@pytest.mark.parametrize("hysteresis", [-1, 1])
@pytest.mark.parametrize("std", [0.02, 0.3])
def test_hysteresis_is_unknown_at_the_start(hysteresis, std):
    truth = plant(LFP, steps((0, 3600)), 0.6, hysteresis0=hysteresis)
    assert abs(estimated(LFP, truth, soc0=0.6, soc0_std=std).error).max() < 0.005


@pytest.mark.parametrize(("cell", "std", "step"), [(LFP, 0.02, 1), (LFP, 0.02, 0.1), (NICKEL, 0.3, 1)])
def test_a_voltage_that_settles_after_power_up(cell, std, step):
    truth = plant(cell, steps((0, 600), step=step), 0.6, step)
    voltage = truth.voltage * -np.expm1(-2 * step * np.arange(len(truth.soc)))
    found = estimated(cell, truth, step, soc0=0.6, soc0_std=std, voltage=voltage)
    assert abs(found.error[0 if std < 0.1 else 60 :]).max() < 0.015 and abs(found.error[-1]) < 0.01


def slept(cell, loss):
    """A drive that ends under load, 8 hours of which nothing is measured, and 10 minutes of rest."""
    night = 8 * 3600
    truth = plant(
        cell, np.append(drive(1800, 8), steps((-4, 200), (-loss * capacity_of(cell) / 8, night), (0, 600))), 1
    )
    awake = np.r_[:2000, 2000 + night : 2600 + night]
    return SimpleNamespace(**{name: x[awake] for name, x in vars(truth).items()}), spoiled(np.zeros(2600), 2000, night)


def test_after_a_sleep_the_cell_has_relaxed_and_what_it_lost_is_found():
    truth, asleep = slept(NICKEL, 0.02)
    found = estimated(NICKEL, truth, asleep=asleep)
    assert truth.voltage[2000] - truth.voltage[1999] > 0.15 and abs(found.voltage - truth.voltage)[2000] < 0.025
    assert abs(found.error[2060:]).max() < 0.01 and not found.status.any()
    assert found.capacity[-1] == pytest.approx(capacity_of(NICKEL), rel=0.02)


def test_a_sleep_on_the_plateau_widens_the_bound():
    truth, asleep = slept(LFP, 0.02)
    found = estimated(LFP, truth, asleep=asleep)
    assert abs(found.soc[-1] - found.soc[1999]) < 0.02
    assert 0.005**2 < found.soc_std[2000] ** 2 - found.soc_std[1999] ** 2 < 0.025**2


@pytest.mark.parametrize("guess", [0.2, 0.32])
def test_the_charger_says_when_the_cell_is_full(guess):
    """With no voltage, the count ends 15 or 3 points short."""
    truth = plant(LFP, steps((capacity_of(LFP), 2340), (0, 600), (-2.5, 600)), 0.35)
    full, no_voltage = spoiled(np.zeros(3540), slice(2340, None), 1), np.zeros(3540)
    found = estimated(LFP, truth, soc0=guess, soc0_std=0.02, capacity_std=0.01, voltage=no_voltage, full=full)
    assert found.error[2339] < -0.025 and abs(found.error[2340:]).max() < 0.004  # the stale flag does not hold it at 1
    assert found.soc_std[2900] < 0.007


def test_the_charger_teaches_the_capacity():
    cell = {"base": LFP, "capacity": 0.85 * capacity_of(LFP)}
    truth = plant(cell, steps((0.85 * capacity_of(LFP), 2880), (0, 10)), 0.2)
    full = spoiled(np.zeros(2890), slice(2880, None), 1)
    found = estimated(LFP, truth, soc0=0.2, soc0_std=0.01, current_offset=0.005, voltage=np.zeros(2890), full=full)
    assert found.capacity[-1] == pytest.approx(cell["capacity"], rel=0.015)


def test_a_full_that_stays_set_does_not_hide_a_small_load():
    truth = plant(NICKEL, steps((-0.08, 36_000), step=10), 1, 10)
    found = estimated(NICKEL, truth, 10, full=np.ones(3600))
    assert found.soc[:90].min() > 0.995 and abs(found.error).max() < 0.01


@pytest.mark.parametrize("degrees", [25, 0])
def test_a_rested_cell_near_empty_is_found_at_once_and_kept(degrees):
    cell, truth = {"base": "panasonic-18650pf", "temperature": degrees}, [0.03, 0.08, 0.2]
    blocks = {
        "i": {"type": "constant", "value": 0},
        "cell": {"type": "battery", "cell": cell, "soc0": truth, "inputs": "i"},
        "y": {"type": "soc_estimator", "cell": cell, "inputs": ["i", "cell"]},
    }
    assert abs(simulate(blocks, "y", step=1, stop=600) - truth).max() < 0.03
