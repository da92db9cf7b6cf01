"""Capacity and resistance."""

import numpy as np
import pytest

from tests.soc_estimator.bench import KNEE, LFP, NICKEL, capacity_of, drive, estimated, plant, steps


def cycles(amperes, seconds, count):
    return np.tile(steps((0, 600), (-amperes, seconds), (0, 1800), (amperes, seconds), (0, 1200), step=10), count)


@pytest.mark.parametrize("cell", [NICKEL, LFP])
def test_an_aged_cell_is_learned_in_three_cycles(cell):
    aged = {"base": cell, "capacity": 0.8 * capacity_of(cell), "resistance_scale": 1.5}
    found = estimated(cell, plant(aged, cycles(aged["capacity"] / 2, 6480, 3), 1, 10), 10)
    assert found.capacity[-1] == pytest.approx(aged["capacity"], rel=0.02)
    assert found.resistance[-1] == pytest.approx(1.5, rel=0.1)
    assert abs(found.capacity[-1] - aged["capacity"]) < 3 * found.capacity_std[-1] < 0.1 * aged["capacity"]
    assert abs(found.error[-1500:]).max() < 0.02 and not found.status.any()


def test_an_aged_lfp_cell_on_its_first_discharge():
    found = estimated(LFP, plant({"base": LFP, "capacity": 2.062}, steps((0, 60), (-1.2854, 4620)), 1), soc0=1)
    assert abs(found.error[-1]) < 0.03 and np.mean(abs(found.error) < 3 * found.soc_std) > 0.9


@pytest.mark.parametrize("cell", [NICKEL, LFP])
def test_shallow_cycles_do_not_move_the_capacity(cell):
    truth = plant(cell, cycles(capacity_of(cell) / 2, 1440, 100), 0.65, 10)
    found = estimated(cell, truth, 10, soc0=0.65, current=1.01 * truth.current)
    assert found.capacity == pytest.approx(capacity_of(cell), rel=0.03) and not found.status.any()


def test_nothing_is_learned_at_rest():
    found = estimated(NICKEL, plant({"base": NICKEL, "capacity": 2.4}, steps((0, 86_400), step=10), 0.6, 10), 10)
    assert found.capacity == pytest.approx(capacity_of(NICKEL), rel=1e-3) and found.resistance == pytest.approx(1, 1e-3)
    assert 0.08 < found.capacity_std[-1] / found.capacity[-1] < 0.2


def test_a_capacity_can_be_fixed():
    found = estimated(NICKEL, plant({"base": NICKEL, "capacity": 2.7}, drive(3000, 8), 1), capacity_std=0)
    assert set(found.capacity) == {capacity_of(NICKEL)} and set(found.capacity_std) == {0}


def test_the_resistance_is_that_of_r0_and_the_branches_together():
    found = estimated(KNEE, plant(KNEE | {"r0": 0.045, "rc": [{"r": 0.018, "tau": 30}]}, drive(3000, 6), 0.9))
    assert found.resistance[-1] == pytest.approx(0.063 / 0.045, rel=0.03)


def test_a_capacity_that_fades_is_followed():
    """The cell loses 0.3 % in each of 50 cycles. It is the ammeter that is made to say so."""
    truth = plant(NICKEL, cycles(1.5, 6000, 50), 0.98, 10)
    health = np.linspace(1, 0.85, len(truth.soc))
    found = estimated(NICKEL, truth, 10, current=health * truth.current)
    assert found.capacity == pytest.approx(health * capacity_of(NICKEL), rel=0.02)


def test_a_charger_that_goes_beyond_the_files_full_does_not_raise_the_capacity():
    truth = plant(LFP, np.concatenate([steps((1.25, 110), step=10), cycles(1.25, 4600, 25)]), 1, 10)
    found = estimated(LFP, truth, 10, soc0=1, soc0_std=0.02)
    assert truth.soc.max() > 1.014 and found.capacity[1500:] == pytest.approx(capacity_of(LFP), rel=0.01)
    assert abs(found.soc - truth.soc.clip(0, 1)).max() < 0.01
