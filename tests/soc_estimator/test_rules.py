"""Screening, starting and the flags, rule by rule, on plain numbers."""

from types import SimpleNamespace

import numpy as np
import pytest

from simrun.battery.cell.files import load_cell
from simrun.blocks.estimators.soc_estimator import innovations, ocv, screening, starting, status, unknown_past
from simrun.blocks.estimators.soc_estimator.screening import Readings, Sample
from simrun.blocks.estimators.soc_estimator.state import Estimate, State, at
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from tests.helpers import LINEAR_CELL
from tests.soc_estimator.bench import PLATEAU
from tests.soc_estimator.test_pieces import CIRCUIT, SIZE, model_at, numbers

CELL, TUNING = load_cell(LINEAR_CELL), Tuning()


class Stored(float):
    """A number that knows which state it is."""


class Stepper:
    """Stands in for `sim`, and runs one sample for each call of the equations."""

    def __init__(self, dt=1.0):
        self.dt, self.first, self._values = dt, 1.0, {}

    def state(self, name, initial=0.0):
        value = Stored(self._values.get(name, initial))
        value.name = name
        return value

    def next(self, states, values):
        pairs = zip(states, values) if isinstance(states, list) else [(states, values)]
        self._values |= {state.name: float(value) for state, value in pairs}

    def each(self, equations, rows):
        found = []
        for row in rows:
            found.append(equations(row))
            self.first = 0.0
        return found


def screened(dt=1.0, **columns):
    sim, usual = Stepper(dt), {"current": 0.0, "voltage": 3.7, "temperature": None, "asleep": None, "full": None}
    rows = [Readings(**usual | dict(zip(columns, row))) for row in zip(*columns.values())]
    return Sample(*map(list, zip(*sim.each(lambda row: screening.screened(sim, CELL, row), rows))))


def sample(**changes):
    return Sample(**dict.fromkeys(Sample._fields, 0.0) | {"has_current": 1.0, "has_voltage": 1.0} | changes)


def test_the_ranges_of_the_readings():
    assert screened(voltage=[1.1, 1.12, 5.54, 5.56, np.nan]).has_voltage == [0, 1, 1, 0, 0]
    assert screened(current=[1999, 2001, -2001, -1999], voltage=[0] * 4).has_current == [1, 0, 0, 1]
    assert screened(temperature=[-101, -99, 201, 199, np.nan]).temperature == [25, -99, -99, 199, 199]
    assert screened(asleep=[-1, np.nan, 5, np.inf]).asleep == [0, 0, 5, 1e9]


@pytest.mark.parametrize(("dt", "bridged"), [(1, 5), (10, 2)])
def test_a_missing_current_is_bridged_briefly(dt, bridged):
    found = screened(dt, current=[-1, *[np.nan] * 7, -1], voltage=3.7 + np.arange(9) / 1000)
    assert found.current == [-1] * (1 + bridged) + [0] * (7 - bridged) + [-1]
    assert found.unmeasured == [*dt * np.arange(8), 0] and found.ends_gap == [0] * 8 + [1]


@pytest.mark.parametrize(
    ("current", "volts", "is_believed"),
    [([-1, -10], -0.08, 0), ([-1, -10], -0.082, 1), ([-1, -8.9], -0.001, 1), ([-10, 1], 0.001, 1), ([1, 10], 0.001, 0)],
)
def test_a_spike_is_a_large_rise_that_the_voltage_does_not_follow(current, volts, is_believed):
    assert screened(current=current, voltage=[3.7, 3.7 + volts]).has_current == [1, is_believed]


def test_a_voltage_is_stuck_from_a_step_that_it_should_have_shown():
    found = screened(current=[0, -0.6, 0, -0.63, -0.63, -20, -20], voltage=[3.7] * 6 + [3.1])
    assert found.has_voltage == [1, 1, 1, 0, 0, 0, 1] and all(found.has_current)


def test_full_goes_stale():
    assert screened(300, full=[0, 1, 1, 1, 1, 0, 1, 2]).is_full == [0, 1, 1, 1, 0, 0, 1, 0]
    assert screened(full=[1, 1, 1], current=[-0.07, -0.09, 0]).is_full == [1, 0, 0]
    assert screened(full=[1, 1, 1], asleep=[1000, 0, 1000]).is_full == [1, 1, 0]


def test_the_sustained_current_is_a_lag_that_a_sleep_clears():
    found = screened(current=[-2] * 302, asleep=[0] * 301 + [2700]).sustained_current
    assert [found[0], found[300], found[301]] == pytest.approx([-1, -2 + 1 / np.e, (-2 + 1 / np.e) / 10], rel=1e-3)


@pytest.mark.parametrize(("amperes", "begins"), [(-0.039, [12]), (0.039, [12]), (-0.05, []), (0.05, [])])
def test_a_rest_begins_after_two_minutes(amperes, begins):
    sim = Stepper(10.0)
    rows = [sample(current=amperes, voltage_step=step) for step in [0.1] * 15 + [-0.0057, 0.0056]]
    found = sim.each(lambda row: screening.idling(sim, CELL, row, 0.01, 0.001), rows)
    assert [row for row, idle in enumerate(found) if idle.has_begun] == begins
    assert [row for row, idle in enumerate(found) if idle.is_restless] == [13, 14, 15] * len(begins)
    assert found[-1].reading == pytest.approx(amperes, rel=1e-3)


@pytest.mark.parametrize(("peak", "begins"), [(-0.079, 1), (-0.081, 0)])
def test_noise_does_not_end_a_rest(peak, begins):
    sim, rows = Stepper(), [sample(current=peak * (row == 60)) for row in range(130)]
    assert sum(x.has_begun for x in sim.each(lambda row: screening.idling(sim, CELL, row, 0.01, 0.001), rows)) == begins


def started(rows, soc0_std=0.3, soc=0.5, disagrees=(), dt=1.0, amperes=0.0):
    """Each row's starter, and what it reports of a filter that stays at `soc`, with a standard deviation of 0.01."""
    sim = Stepper(dt)

    def one(numbered):
        number, row = numbered
        starter, model = (
            starting.Starter(sim, 0.5, soc0_std, row, soc, 2.0),
            model_at(State(soc=soc), dt, asleep=row.asleep),
        )
        starter.count_on(model.counted(amperes))
        starter.reported = starter.with_stored(soc, 1e-4)
        starter.follow(model, amperes, soc, float(number in disagrees), starter.reported[2])
        return starter

    return sim.each(one, enumerate(rows))


def rows_with(name, starters):
    return [row for row, starter in enumerate(starters) if getattr(starter, name)]


def test_the_opening_waits_for_whole_samples():
    found = started([sample(has_voltage=0.0), *[sample()] * 7, sample(ends_gap=1.0)])
    assert rows_with("is_opening", found) == [1, 2, 3, 4] and rows_with("forgets_load", found) == [0, 1, 2, 3, 4, 8]
    assert [found[1].table_soc(0), found[1].table_soc(1), found[2].table_soc(0.1)] == [0.3, 0.7, 0.3]
    assert found[6].table_soc(0.1) == started([sample(current=-1.0)] * 3)[2].table_soc(0.1) == 0.1
    assert len(rows_with("is_opening", started([sample()] * 50, dt=0.1))) == 40


@pytest.mark.parametrize(
    ("soc", "currents", "opening"),
    [(0.97, [0, -1], 1), (0.9, [0, -1], 4), (0.97, [-1, -1], 4), (0.97, [0, -0.19], 4), (0.97, [0, 1], 1)],
)
def test_a_load_ends_the_opening_only_of_a_full_cell_at_rest(soc, currents, opening):
    currents = [0, *currents, *currents[-1:] * 4]
    rows = [sample(previous_current=a, current=b) for a, b in zip(currents, currents[1:])]
    assert rows_with("is_opening", started(rows, soc=soc)) == list(range(opening))


@pytest.mark.parametrize(("agreed", "restart"), [(10, 23), (500, 803)])
def test_a_disagreement_must_outlast_the_agreement(agreed, restart):
    found = started([sample()] * 900, disagrees=range(agreed, restart))
    assert rows_with("is_opening", found)[4:] == list(range(restart, restart + 4))
    assert rows_with("has_restarted", found)[0] == restart


@pytest.mark.parametrize("dt", [0.1, 60])
def test_credit_and_the_trial_are_in_seconds_but_last_a_few_samples(dt):
    assert rows_with("has_restarted", started([sample()] * 20, disagrees=range(4, 20), dt=dt))[0] == 11
    assert rows_with("accepts_stored", started([sample()] * 3010, 0.02, dt=dt)) == [max(8, round(300 / dt))]


def test_a_stored_soc_stays_in_range_and_is_less_sure_after_a_sleep():
    assert started([sample()] * 50, 0.02, dt=2.0, amperes=50.0)[-1].count == 1
    woken = started([sample(asleep=8 * 3600.0), sample()], 0.01)[-1]
    assert woken.count_variance == pytest.approx(0.01**2 + 8 * 0.007**2, rel=1e-3)


def test_a_sleep_counts_towards_the_hour_after_a_restart():
    found = started([sample()] * 10 + [sample(asleep=3580.0)] + [sample()] * 30, disagrees=range(3))
    assert rows_with("has_restarted", found) == list(range(3, 23))


@pytest.mark.parametrize(("soc", "is_accepted"), [(0.566, True), (0.434, True), (0.57, False)])
def test_a_stored_soc_is_combined_with_the_filters_unless_they_contradict(soc, is_accepted):
    found = started([sample()] * 160, 0.02, soc, dt=2.0)
    expected = (0.5 + 0.8 * (soc - 0.5), 8e-5, 0) if is_accepted else (0.5, 4e-4, 1)
    assert found[0].reported == pytest.approx(expected, rel=1e-4) and found[150].reported == (soc, 1e-4, 0)
    assert rows_with("accepts_stored", found) == [150] * is_accepted and found[-1].has_restarted != is_accepted
    assert found[-1].count == (soc if is_accepted else 0.5)


def test_a_stored_soc_is_counted_on_and_grows_less_sure():
    last = started([sample()] * 151, 0.02, dt=2.0, amperes=-4.8)[-1]
    assert last.count == pytest.approx(0.3, abs=0.002)
    assert last.count_variance == pytest.approx(0.02**2 + (0.15 * 0.2) ** 2, rel=0.01)


def test_the_ceiling_follows_the_count_with_a_margin():
    sim = Stepper(3600.0)
    rows = [({}, 0, 1), ({}, -0.5, 0), ({}, 0.1, 0), ({"asleep": 180.0}, -0.5, 0), ({"is_full": 1.0}, 0, 0)]
    rows += [({}, -2, 0), ({"is_gap": 1.0}, 0, 0), ({}, 0, 1)]
    lowest, highest = zip(*sim.each(lambda row: starting.soc_range(sim, sample(**row[0]), *row[1:]), rows))
    assert highest == pytest.approx([1, 0.63, 0.78, 0.51, 1.05, 0, 1.05, 1]) and lowest == (0, *[-0.05] * 6, 0)


@pytest.mark.parametrize(
    ("rate", "step", "in_use", "hysteresis"),
    [(0, 0, 0, 0), (-0.015, 0, 0.5, -0.5), (-1, 0, 1, -1), (-9, 0, 1, -1), (0.25, 0.018, 1, -0.5), (2, -0.071, 1, 0)],
)
def test_the_likely_past(rate, step, in_use, hysteresis):
    t, model = TUNING, model_at(State(soc=0.5), current=2 * rate, previous_current=2 * (rate - step))
    past = unknown_past.likely_past(model, 2.0)
    mean = in_use * (t.present_share * max(rate, -4) - t.usual_load)
    std = t.rested_spread + in_use * t.load_spread + t.charge_spread * np.clip(rate, 0, 1)
    found = past.mean * past.reference / 2, past.std * abs(past.reference) / 2, past.hysteresis, past.reference
    assert found == pytest.approx((mean, std, hysteresis, 2 * min(mean, -0.3)))


def test_a_steady_charge_has_been_going_on():
    past = unknown_past.likely_past(model_at(State(soc=0.99), current=4.0, previous_current=4.13), 2.0)
    assert (past.reference, past.mean, past.hysteresis) == pytest.approx((4 * TUNING.steady_share, 1, 1))
    assert past.std * past.reference == pytest.approx(4 * TUNING.steady_spread + 2 * TUNING.rested_spread)


@pytest.mark.parametrize("soc", [0.5, 0.999, 1])
def test_the_initial_circuit(soc):
    model, past, taus = model_at(State(soc=soc)), unknown_past.Past(-1.0, 0.8, 0.5, -1.0), np.array([20, 240, 900])
    known, leftover = unknown_past.initial_circuit(model, past, model.point.settled(-1.0))
    longest = (1 - soc) * 3600 / TUNING.usual_load
    room, lasted = np.clip(longest / taus, 0.02, 1), min(longest + 4, TUNING.present_seconds)
    ohms, share = np.array([0.01, 0.02, 300 / 7200]), lasted / (lasted + taus)
    np.testing.assert_allclose(numbers(known), -ohms * (0.8 * room * (1 - share) + 3 * share))
    np.testing.assert_allclose(numbers(leftover), -ohms * 0.5 * room)


def test_r0_grows_with_the_polarisation_and_a_little_by_itself():
    p = unknown_past.initial_estimate(model_at(State()), SimpleNamespace(hysteresis=0.0), 0.5).covariance
    share = p[at.series_growth, at.polarisation_growth] / p[at.polarisation_growth, at.polarisation_growth]
    alone = p[at.series_growth, at.series_growth] - share * p[at.polarisation_growth, at.series_growth]
    assert (share, alone) == pytest.approx((TUNING.series_share, TUNING.series_growth**2))


@pytest.mark.parametrize(
    ("mean", "resistance", "is_flagged"),
    [(State(), 0.51, 0), (State(), 0.49, 1), (State(), 2.49, 0), (State(), 2.51, 1), (State(fade=-0.21), 1, 1),
     (State(fade=0.69), 1, 0), (State(fade=0.71), 1, 1), (State(offset=-0.19), 1, 0), (State(offset=-0.21), 1, 1)],
)  # fmt: skip
def test_what_is_implausible(mean, resistance, is_flagged):
    assert status.is_implausible(mean, resistance, 2.0) == is_flagged


def test_what_is_strained():
    assert status.is_strained(State(bias=-5, ripple=5)) and not status.is_strained(State(bias=6.9))


@pytest.mark.parametrize(("dt", "disagrees", "restless", "first"), [(1, 1, 0, 6), (1, 0, 1, 2), (60, 1, 0, 3)])
def test_one_disagreement_is_no_news(dt, disagrees, restless, first):
    sim, row = Stepper(dt), sample(has_temperature=1.0)
    flags = sim.each(lambda _: status.status(sim, row, disagrees, restless, 0.0, 0.0), range(10))
    assert flags == [0] * first + [8] * (10 - first)


def by_voltage(errors, count=0.5, has_restarted=0.0, x=None, variances=None, **changes):
    """The last innovation and outlier flag, of voltages that are so far from the prediction."""
    x, sim = x or State(soc=0.5), Stepper()
    prior = Estimate(x, np.diag(variances or [0.0] * SIZE).astype(object))
    starter = SimpleNamespace(forgets_load=0.0, has_restarted=has_restarted, count=count)

    def one(error):
        voltage = model_at(x, **changes).voltage(x, CIRCUIT) + error
        model = model_at(x, voltage=voltage, has_current=1.0, has_voltage=1.0, **changes)
        return innovations.from_voltage(sim, model, prior, CIRCUIT, starter)

    return sim.each(one, errors)[-1]


def test_an_outlier_is_four_deviations_off():
    x = State(soc=0.5)
    white, discount, lasting, seconds = model_at(x).voltage_noise(x, CIRCUIT)
    variances, state_variance = State(soc=1e-4, hysteresis=1), 1e-4 + 0.01**2
    limit = 4 * np.sqrt(state_variance + white + lasting + 0.015**2)
    (near, is_out), (_, is_far_out) = (by_voltage([share * limit], variances=variances) for share in (-0.999, 1.001))
    assert near.is_used and not is_out and is_far_out
    assert near.variance == pytest.approx(state_variance + white + discount + lasting * seconds / 2)


@pytest.mark.parametrize(
    ("count", "error", "hysteresis_variance", "is_outlier"),
    [(0.55, 0.05, 0, 1), (0.59, 0.05, 0, 0), (0.5, 0, 0, 0), (0.55, 0.05, 16, 0)],
)
def test_a_voltage_that_fits_the_old_count_and_not_the_estimate_speaks_against_the_estimate(
    count, error, hysteresis_variance, is_outlier
):
    quiet = {"previous_current": 0.0, "current": 0.0, "sustained_current": 0.0, "asleep": 1.0}
    variances = State(hysteresis=hysteresis_variance)
    assert by_voltage([error], count, 1.0, variances=variances, **quiet)[1] == is_outlier


def test_the_slope_that_counts_is_the_least_over_all_that_the_voltage_allows():
    """The estimate is on the knee, but the voltage also allows most of the plateau."""
    curve = load_cell(PLATEAU).ocv
    wide, narrow = (ocv.linearise_ocv(curve, TUNING, 0.145, 0.01, curve.at(0.145), std, 0.0) for std in (0.025, 0.008))
    assert (wide.gain_scale, narrow.gain_scale) == (0, 1)
