"""Sensors that fail."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.soc_estimator.bench import (
    DISAGREES,
    IMPLAUSIBLE,
    KNEE,
    LFP,
    NICKEL,
    NO_CURRENT,
    NO_TEMPERATURE,
    NO_VOLTAGE,
    RESTARTED,
    capacity_of,
    drive,
    estimated,
    noisy,
    plant,
    spoiled,
    steps,
)  # fmt: skip


@pytest.mark.parametrize(
    ("sensor", "value", "share"),
    [("voltage", 5.2, 0.02), ("voltage", 0, 0.3), ("voltage", np.nan, 0.3), ("current", 300, 0.005),
     ("current", -12, 0.01), ("current", np.nan, 0.1), ("current", 2e9, 0.005), ("current", -np.inf, 0.005)],
)  # fmt: skip
def test_spikes_and_missing_samples(sensor, value, share):
    truth = plant(KNEE, drive(3000, 3), 0.9)
    rows = np.random.default_rng(1).random(3000) < share
    found = estimated(KNEE, truth, **{sensor: spoiled(getattr(truth, sensor), rows, value)})
    assert abs(found.error[60:]).max() < 0.01 and not np.any(found.status & RESTARTED)


def test_a_real_pulse_is_no_spike():
    truth = plant(KNEE, np.tile(steps((0, 10), (-20, 2)), 100), 0.9)
    found = estimated(KNEE, truth, soc0=0.9)
    assert abs(found.error).max() < 0.003 and not found.status.any()


def counted_for_hours(volts, seconds):
    truth = plant(LFP, steps((0, 60), (-0.2586, 16_140)), 1)
    voltage = truth.voltage + spoiled(np.zeros(16_200), slice(12_600, 12_600 + seconds), volts)
    return estimated(LFP, truth, soc0=1, voltage=voltage)


@pytest.mark.parametrize(("volts", "seconds"), [(-0.15, 30), (0.15, 30), (-0.15, 280)])
def test_a_voltage_glitch_leaves_the_count(volts, seconds):
    found = counted_for_hours(volts, seconds)
    assert abs(found.error).max() < 0.02 and np.ptp(found.error[12_590:12_900]) < 0.003
    assert set(found.status) == {0, DISAGREES} and found.status[12_625] and not found.status[[12_601, 13_400]].any()


def test_a_glitch_is_seen_under_a_heavy_load_too():
    truth = plant(NICKEL, np.append(drive(1200, 8), steps((-6, 100))), 0.95)
    voltage = truth.voltage - spoiled(np.zeros(1300), slice(1230, 1260), 0.15)
    found = estimated(NICKEL, truth, voltage=voltage)
    assert np.ptp(found.error[1229:1262]) < 0.001 and found.status[1255] == DISAGREES


@pytest.mark.parametrize(("volts", "seconds"), [(-0.15, 400), (0.15, 900)])
def test_the_count_comes_back_after_a_voltage_fault_that_was_believed(volts, seconds):
    found, end = counted_for_hours(volts, seconds), 12_600 + seconds
    assert abs(found.error[end - 1]) > 0.3 and found.status[end - 1] & RESTARTED
    assert abs(found.error[end + 400 :]).max() < 0.02


def test_a_learned_offset_is_not_counted_while_the_current_is_missing():
    truth = plant(KNEE, steps((0, 6 * 3600), step=10), 0.6, 10)
    found = estimated(KNEE, truth, 10, current=spoiled(truth.current + 0.03, slice(1800, None), np.nan))
    assert found.offset[-1] > 0.02 and abs(found.soc[-1] - found.soc[1810]) < 0.001


def test_a_cell_that_is_swapped_in_use_is_believed_after_five_minutes_and_told_for_an_hour():
    truth = plant(KNEE, steps((0, 5100)), 0.9)
    found = estimated(KNEE, truth, voltage=spoiled(truth.voltage, slice(1000, None), 3.535))
    assert found.soc[[1295, 1315]] == pytest.approx([0.9, 0.3], abs=0.01)
    assert list(found.status[[999, 1100, 4890, 4910]]) == [0, DISAGREES, RESTARTED, 0]


@pytest.mark.parametrize("lost", [["current"], ["current", "voltage"]])
def test_eight_hours_of_nan(lost):
    truth = plant(NICKEL, np.concatenate([drive(1500, 8), steps((-3, 600), (0, 8 * 3600)), drive(900, 6)]), 0.95)
    found = estimated(
        NICKEL, truth, **{name: spoiled(getattr(truth, name), slice(1510, -600), np.nan) for name in lost}
    )
    assert abs(found.soc[1510:-600] - truth.soc[1510]).max() < 0.005
    assert np.all(np.diff(found.soc_std[1520:-600]) > -1e-9) and found.soc_std[-601] > 0.15
    assert np.all(abs(found.error) < 3 * found.soc_std)
    assert set(found.status[1510:-600]) == {NO_CURRENT + NO_VOLTAGE * (len(lost) - 1)}
    assert abs(found.error[-480:]).max() < 0.035 and not found.status[-600:].any()


def test_a_gap_does_not_erase_the_capacity():
    cell = {"base": NICKEL, "capacity": 2.4}
    truth = plant(cell, drive(4000, 6), 1)
    found = estimated(NICKEL, truth, current=spoiled(truth.current, slice(3700, 3720), np.nan))
    assert found.capacity[3600:] == pytest.approx(2.4, rel=0.04)


@pytest.mark.parametrize("cell", [NICKEL, LFP])
@pytest.mark.parametrize("peak", [2.5, 8])
def test_an_ammeter_that_reads_nothing(cell, peak):
    truth = plant(cell, np.append(np.zeros(300), drive(3000, peak)), 1)
    found = estimated(cell, truth, current=noisy(np.zeros(3300), 0.005))
    assert np.mean((found.status > 0) | (abs(found.error) < 3 * found.soc_std)) > 0.97 and found.status[-1]


def test_a_voltmeter_that_is_stuck():
    truth = plant(NICKEL, drive(3000, 8), 1)
    found = estimated(NICKEL, truth, voltage=spoiled(truth.voltage, slice(1000, 2500), truth.voltage[1000]))
    assert set(found.status[1030:2500]) == {NO_VOLTAGE} and not found.status[2500:].any()
    assert abs(found.error[300:]).max() < 0.01


def test_a_packs_voltage_after_the_start():
    truth = plant(NICKEL, drive(1000, 8), 0.9)
    found = estimated(NICKEL, truth, soc0=0.9, voltage=spoiled(2 * truth.voltage, 0, 0))
    assert set(found.status) == {NO_VOLTAGE} and abs(found.error).max() < 1e-3 and found.soc_std.min() > 0.15


@pytest.mark.parametrize("is_wired", [False, True])
def test_no_temperature_in_the_cold(is_wired):
    truth = plant(NICKEL, drive(3000, 4), 1, degrees=-10)
    found = estimated(NICKEL, truth, **{"temperature": np.full(3000, np.nan)} if is_wired else {})
    assert found.status[-1] & (NO_TEMPERATURE + IMPLAUSIBLE) == IMPLAUSIBLE + NO_TEMPERATURE * is_wired
    assert np.mean((found.status > 0) | (abs(found.error) < 3 * found.soc_std)) > 0.97


def test_the_last_temperature_stands_in_for_a_missing_one():
    truth = plant(NICKEL, drive(2000, 4), 1, degrees=0)
    found = estimated(NICKEL, truth, temperature=spoiled(np.zeros(2000), slice(100, None), -273))
    assert set(found.status[100:]) == {NO_TEMPERATURE}
    assert np.array_equal(found.soc, estimated(NICKEL, truth, temperature=np.zeros(2000)).soc)


def test_a_large_offset_is_told():
    truth = plant(NICKEL, steps((0, 3 * 3600)), 0.5)
    assert estimated(NICKEL, truth, current=truth.current + 0.2 * capacity_of(NICKEL)).status[-1]


ANY = st.one_of(st.floats(), st.floats(-10, 10), st.floats(2, 4.5), st.sampled_from([0, 1, 2900, -2900]))
STRETCHES = st.lists(st.tuples(st.tuples(*[ANY] * 5), st.sampled_from([1, 2, 30, 400])), min_size=20, max_size=20)


@pytest.mark.parametrize("cell", [NICKEL, LFP])
@settings(max_examples=4, phases=[Phase.generate])
@given(stretches=STRETCHES)
def test_any_input_at_all_and_then_a_recovery(cell, stretches):
    truth = plant(cell, steps((0, 900)), 0.05)
    good = np.column_stack([truth.current, truth.voltage, np.full(900, 25), np.zeros((900, 2))])
    rows = np.concatenate([good[:1], *(np.tile(values, (count, 1)) for values, count in stretches), good])
    truth.soc = 0.05
    found = estimated(cell, truth, **dict(zip(["current", "voltage", "temperature", "asleep", "full"], rows.T)))
    assert found.capacity.min() > 0 and found.resistance.min() >= 0
    assert found.status[-1] or abs(found.error[-1]) < max(0.05, 3 * found.soc_std[-1])


def test_an_ammeter_at_its_rail_is_not_believed():
    truth = plant(NICKEL, steps((0, 400)), 0.55)
    found = estimated(NICKEL, truth, current=spoiled(truth.current, slice(100, 150), -100))
    assert list(np.flatnonzero(found.status)) == list(range(100, 150)) and found.status.max() == NO_CURRENT
    assert abs(found.error).max() < 0.01


def test_a_real_pulse_is_believed_once_a_slow_voltmeter_has_followed():
    truth = plant(KNEE, steps((0, 100), (-20, 20), (0, 100)), 0.9)
    slow = lfilter([0.12], [1, -0.88], truth.voltage - truth.voltage[0]) + truth.voltage[0]
    assert list(np.flatnonzero(estimated(KNEE, truth, voltage=slow).status & NO_CURRENT)) == [100, 101]


@pytest.mark.parametrize("cell", [NICKEL, LFP])
def test_an_ammeter_that_dies_under_a_steady_load(cell):
    truth = plant(cell, steps((0, 10), (-1, 7000)), 0.9)
    found = estimated(cell, truth, soc0=0.9, soc0_std=0.02, current=spoiled(truth.current, slice(1000, None), 0))
    assert np.mean(found.status[2500:] > 0) > 0.8 and np.any(found.status & RESTARTED)
