"""SOC, the offset and the voltage, with sensors that work."""

import numpy as np
import pytest

from tests.soc_estimator.bench import (
    KNEE,
    LFP,
    NICKEL,
    PLATEAU,
    capacity_of,
    cut,
    drive,
    estimated,
    noisy,
    plant,
    steps,
)  # fmt: skip


@pytest.mark.parametrize(("truth", "guess"), [(0.03, 0.5), (0.03, 1), (0.3, 0), (0.3, 1), (0.8, 0), (1, 0), (1, 0.5)])
def test_any_guess_at_rest(engine, truth, guess):
    cell = plant(KNEE, steps((0, 60)), truth)
    found = estimated(KNEE, cell, engine=engine, soc0=guess, voltage=noisy(cell.voltage, 0.002))
    assert abs(found.error[-1]) < 0.01 and 0.003 < found.soc_std[-1] < 0.02 and not found.status.any()


@pytest.mark.parametrize(("guess", "step"), [(0, 0.1), (1, 1), (0, 10)])
def test_any_guess_under_load(guess, step):
    found = estimated(KNEE, plant(KNEE, steps((-3, 600), step=step), 0.7, step), step, soc0=guess)
    assert abs(found.error[-1]) < 0.02 and np.mean(abs(found.error) < 3 * found.soc_std) > 0.95


@pytest.mark.parametrize("degrees", [25, 0])
def test_a_start_in_the_middle_of_a_drive(degrees):
    truth = cut(plant(NICKEL, drive(3500, 5), 0.95, degrees=degrees), 2000)
    found = estimated(NICKEL, truth, soc0=0.3, temperature=np.full(1500, degrees))
    assert abs(found.error[120:]).max() < 0.015 and np.all(abs(found.error[4:]) < 3 * found.soc_std[4:])
    assert not found.status.any()


def test_the_voltage_output_is_the_cells_without_the_noise():
    truth = plant(NICKEL, drive(1500, 8), 0.9)
    found = estimated(NICKEL, truth, voltage=noisy(truth.voltage, 0.005))
    assert np.ptp(truth.voltage) > 0.4 and np.sqrt(np.mean((found.voltage - truth.voltage)[300:] ** 2)) < 0.003


@pytest.mark.parametrize("amplitude", [0, 20])
def test_a_sensor_offset_is_found(amplitude):
    cell = KNEE | {"capacity": 100, "r0": 0.001, "rc": [{"r": 0.0005, "tau": 30}]}
    truth = plant(cell, amplitude * np.sin(np.arange(17_280) * 2 * np.pi / 720), 0.6, 10)
    found = estimated(cell, truth, 10, soc0=0.6, current=truth.current + 0.15)  # a counter would be 7 points off
    assert abs(found.error).max() < 0.015 and found.offset[-1] == pytest.approx(0.15, abs=0.03)


def test_a_standby_load_is_counted():
    truth = plant(LFP, steps((-0.0232, 30 * 3600), step=10), 0.9, 10)
    found = estimated(LFP, truth, 10, soc0=0.9)
    assert truth.soc[-1] == pytest.approx(0.63, abs=0.001) and abs(found.error).max() < 0.02


def test_a_parked_cell_keeps_its_soc_and_its_certainty():
    """Its reading of 0 rules out a large offset, which could otherwise move the SOC by 2 points an hour."""
    truth = plant(LFP, steps((0, 168 * 3600), step=10), 0.55, 10)
    vague, stored = (estimated(LFP, truth, 10, soc0=0.55, soc0_std=std) for std in (0.3, 0.02))
    assert abs(vague.error).max() < 0.005 and abs(stored.error).max() < 0.005
    assert 0.01 < stored.soc_std[8 * 360] < 0.025


def test_a_plateau_hardly_pulls_and_the_knee_narrows_the_bound():
    truth = plant(PLATEAU, steps((-1, 4000)), 0.6)
    found = estimated(PLATEAU, truth, soc0=0.6, soc0_std=0.02, voltage=truth.voltage + 0.01)
    assert abs(found.error[:2800]).max() < 0.02 and abs(found.error).max() < 0.05
    assert found.soc_std[2500] > 0.02 > found.soc_std[-1]
    assert np.all(abs(found.error) < 3 * found.soc_std)


def test_a_guess_on_the_plateau_yields_to_a_voltage_off_it():
    assert abs(estimated(PLATEAU, plant(PLATEAU, steps((0, 60)), 0.99), soc0=0.5).error[-1]) < 0.01


def test_a_wrong_resistance_is_not_taken_for_charge():
    cell = KNEE | {"r0": 0.039, "rc": [{"r": 0.015, "tau": 30}, {"r": 0.01, "tau": 300}]}
    found = estimated(KNEE, plant(cell, np.append(np.zeros(60), np.tile(steps((-4, 30), (0, 270)), 10)), 0.9), soc0=0.9)
    assert np.ptp(found.error[60:].reshape(10, 300), axis=1).max() < 0.01


def test_hysteresis_is_followed_through_a_charge_and_a_discharge():
    cell = KNEE | {"hysteresis": {"voltage": 0.03, "rate": 30}}
    found = estimated(cell, plant(cell, -np.sin(np.arange(18_000) * 2 * np.pi / 9000), 1))
    assert abs(found.error[60:]).max() < 0.01 and np.all(abs(found.error) < 3 * found.soc_std)


def test_under_a_load_beyond_the_fits_the_count_is_trusted_more():
    """The real polarisation saturates at a current that the fit never saw."""
    model = KNEE | {"rc": [{"r": 0.06, "tau": 100}]}
    real = KNEE | {"rc": [{"r": 0.06, "tau": 100, "saturation": 2}]}
    truth = plant(real, steps((0, 60), (-1, 300), (0, 300), (-1, 300), (-6, 600)), 0.95)
    knowing, unknowing = (
        abs(estimated(model | {"residual": {"rmse": 0.005, "load": load}}, truth).error[-1]) for load in (1, 10)
    )
    assert knowing < 0.7 * unknowing


def test_two_weeks_of_home_storage_with_an_offset():
    scale = 280 / capacity_of(LFP)
    cell = {"base": LFP, "capacity": 280, "resistance_scale": 1 / scale}
    day = steps((0, 6 * 3600), (38.5, 4 * 3600), (0, 4 * 3600), (-38.5 * 4 / 6, 6 * 3600), (0, 4 * 3600), step=10)
    to_full = steps((0, 6 * 3600), (49, 4 * 3600), (0, 4 * 3600), (-49 * 4 / 6, 6 * 3600), (0, 4 * 3600), step=10)
    truth = plant(cell, np.concatenate([*[day] * 6, to_full] * 2), 0.3, 10)
    found = estimated(cell, truth, 10, soc0=0.3, current=truth.current + 0.3)
    assert truth.soc.max() == pytest.approx(1, abs=1e-6) and np.sqrt(np.mean(found.error**2)) < 0.03
    assert abs(found.error[[6 * 8640 + 11 * 360, 13 * 8640 + 11 * 360]]).max() < 0.003
    assert found.offset[6 * 8640] == pytest.approx(0.3, abs=0.02) and not found.status.any()


def test_a_stated_model_error_and_noise_set_the_bound():
    truth = plant(KNEE, steps((0, 600)), 0.7)
    usual, rough, fine = (estimated(KNEE, truth, model_error=x).soc_std[-1] for x in (None, 0.05, 0.001))
    assert fine < 0.8 * usual and rough > 3 * usual
    assert estimated(KNEE, truth, voltage_noise=0.1).soc_std[4] > 3 * usual


def test_noise_does_not_turn_a_standby_load_into_an_offset():
    truth = plant(LFP, steps((-0.005, 11 * 86_400), step=4), 0.9, 4)
    found = estimated(LFP, truth, 4, soc0=0.9, soc0_std=0.02, voltage=noisy(truth.voltage, 0.001, 1))
    assert abs(found.error).max() < 0.08 and np.all(abs(found.error) < 3 * found.soc_std)


def test_a_cell_was_at_most_full_at_the_start():
    """Its voltage reads so high that it alone would say full for 15 minutes."""
    truth = plant(KNEE, steps((-1, 900)), 1)
    found = estimated(KNEE, truth, voltage=truth.voltage + 0.04 + (1 - truth.soc))
    assert found.soc[:600] == pytest.approx(1 - 0.8 * (1 - truth.soc[:600]), abs=0.02)
