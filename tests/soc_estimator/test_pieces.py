"""The filter's algebra, on plain numbers, against textbook forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from simrun.battery.cell.files import load_cell
from simrun.blocks.estimators.soc_estimator import filter as steps
from simrun.blocks.estimators.soc_estimator import innovations
from simrun.blocks.estimators.soc_estimator.circuit import FOLLOWING, Circuit, OperatingPoint
from simrun.blocks.estimators.soc_estimator.hypotheses import blended
from simrun.blocks.estimators.soc_estimator.innovations import Innovation
from simrun.blocks.estimators.soc_estimator.model import Doubts, Model
from simrun.blocks.estimators.soc_estimator.ocv import linearise_ocv
from simrun.blocks.estimators.soc_estimator.screening import Idling, Sample
from simrun.blocks.estimators.soc_estimator.state import Estimate, State, at
from simrun.blocks.estimators.soc_estimator.tuning import Tuning
from simrun.common.trees import updated
from tests.helpers import LINEAR_CELL
from tests.soc_estimator.bench import PLATEAU

SEEDS, SIZE, TUNING = st.integers(0, 10**6), len(State._fields), Tuning()
CELL = load_cell(
    LINEAR_CELL
    | {"rc": [{"r": 0.01, "tau": 20}, {"r": 0.02, "tau": 240}], "hysteresis": {"voltage": 0.01, "rate": 20}}
    | {"diffusion": {"lead": 300, "tau": 900}, "residual": {"rmse": 0.008, "load": 1}}
)
CIRCUIT = Circuit(np.array([-0.02, -0.05, -0.03]), np.array([0.004, 0.008, 0.01]))  # two branches, and the lead


def any_estimate(seed, spread=0.1):
    rng = np.random.default_rng(seed)
    root = spread * rng.normal(size=(SIZE, SIZE)) / np.sqrt(SIZE)
    return Estimate(State(*rng.normal(0, spread, SIZE))._replace(soc=0.5), (root @ root.T).astype(object))


def model_at(x, dt=2.0, **changes):
    usual = {"current": -3.0, "previous_current": -1.0, "sustained_current": -4.0, "temperature": 25.0}
    sample = Sample(**dict.fromkeys(Sample._fields, 0.0) | usual | changes)
    cell = updated(CELL, capacity=CELL.capacity / (1 + x.fade))
    state = cell.at_rest(x.soc, x.hysteresis) | dict(zip(cell.states(*FOLLOWING), CIRCUIT.known))
    return Model(OperatingPoint(cell, state, 25.0), TUNING, Doubts(0.002, 0.01, 0.05, 0.15, None), sample, x, dt)


def numbers(values):
    return np.array(values, float)


@given(SEEDS)
def test_the_voltage_is_that_of_the_manual(seed):
    x, t = any_estimate(seed).mean, TUNING
    surface = x.soc - 0.03 * (1 + t.lead_share * x.polarisation_growth + t.lead_error_share * x.polarisation_error)
    grown = max(x.series_growth, 0)
    early = np.array([20 / 80, 240 / 300])
    leftover = CIRCUIT.leftover[:2] @ (early * x.earlier_load + (1 - early) * t.recent_spread * x.recent_load)
    bias = np.linalg.norm([t.bias * 0.008, 3.7 * 6e-4, 3.7 * t.bias_per_fade * x.fade, 3.7 * t.bias_per_growth * grown])
    ripple = np.hypot(t.ripple * 0.008, 3.7 * t.ripple_per_growth * grown)
    expected = (
        3.2 + surface + 0.01 * x.earlier_load + 0.03 * (-3 - x.offset) * (1 + x.series_growth) + 0.01 * x.hysteresis
    )
    expected += (
        -0.07 * (1 + x.polarisation_growth + x.polarisation_error) + leftover + bias * x.bias + ripple * x.ripple
    )
    assert model_at(x).voltage(x, CIRCUIT) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("sustained", "untried", "load"), [(-4, 0.75, 1), (0.1, 0, 0.25)])
def test_the_voltage_noise_is_that_of_the_manual(sustained, untried, load):
    x, t = State(soc=0.5, series_growth=0.5), TUNING
    white = 0.002**2 + 1e-8 + 0.03**2 * (0.01**2 + (2 * t.jump) ** 2)
    lasting = 0.008**2 + 0.07**2 * ((t.untried * untried) ** 2 + (0.5 * t.noise_per_growth) ** 2)
    expected = white, (0.09 * t.drop) ** 2, lasting, t.rest_seconds + load * t.load_seconds
    assert model_at(x, sustained_current=sustained).voltage_noise(x, CIRCUIT) == pytest.approx(expected)


@given(SEEDS, st.sampled_from([0.0, 3600.0]))
def test_the_prediction_is_f_p_f_plus_q_with_the_steps_own_jacobian(seed, asleep):
    last, t = any_estimate(seed), TUNING
    model, current = model_at(last.mean, asleep=asleep), -1 - last.mean.offset
    found = steps._predicted(model, last, current, last, np.zeros(SIZE, object))

    per_ampere = 2 * (1 + last.mean.fade) / 7200
    moved, time = abs(current) * per_ampere, 2 + asleep
    lost = State(
        polarisation_error=time / t.polarisation_seconds,
        bias=time / 43_200 + moved / t.bias_charge,
        ripple=time / 7200 + moved / t.ripple_charge,
        hysteresis=20 * moved,
    )
    f = np.diag(1 / (1 + numbers(lost)))
    mean = State(*f @ last.mean)._replace(soc=0.5 - moved, hysteresis=last.mean.hysteresis - 20 * moved)
    f[at.soc, [at.fade, at.offset]] = 2 * current / 7200, -per_ampere
    q = (1 - np.diag(f) ** 2) * State(polarisation_error=t.polarisation_error**2, bias=1, ripple=1, hysteresis=0.15**2)
    growths = t.polarisation_growth**2, t.series_growth**2 + (t.series_share * t.polarisation_growth) ** 2
    q[[at.fade, at.polarisation_growth, at.series_growth]] = np.array([0.15**2, *growths]) * moved / 400
    q[at.offset] = 0.05**2 * time / 1e7
    q[at.soc] = 0.002**2 * moved + per_ampere**2 * (0.01**2 + (0.4 * 0.2 * 2) ** 2) + 0.007**2 * asleep / 3600
    np.testing.assert_allclose(numbers(found.mean), mean, atol=1e-14)
    np.testing.assert_allclose(numbers(found.covariance) - f @ numbers(last.covariance) @ f.T, np.diag(q), 1e-5, 1e-16)


@given(SEEDS, st.floats(0, 1))
def test_the_correction_is_josephs_form_for_any_scale_of_the_gain(seed, scale):
    prior, h = any_estimate(seed), np.random.default_rng(seed).normal(size=SIZE)
    p = numbers(prior.covariance)
    found = steps._corrected(prior, Innovation(p @ h, h @ p @ h + 0.01, 0.2, scale, 1.0))
    gain = p @ h / (h @ p @ h + 0.01) * np.where(np.arange(SIZE) < 3, scale, 1)
    kept = np.eye(SIZE) - np.outer(gain, h)
    np.testing.assert_allclose(numbers(found.mean), numbers(prior.mean) + 0.2 * gain)
    np.testing.assert_allclose(numbers(found.covariance), kept @ p @ kept.T + 0.01 * np.outer(gain, gain), atol=1e-15)


@pytest.mark.parametrize("soc", [-0.02, 1.02])
def test_an_soc_out_of_range_gives_the_likeliest_state_within_it(soc):
    x, p = any_estimate(1)
    found = steps._constrained(Estimate(x := x._replace(soc=soc), p), 0.0, 1.0).mean
    pull = np.linalg.solve(numbers(p), numbers(found) - x)
    assert found.soc == round(soc) and np.abs(pull[1:]).max() < 1e-9 * abs(pull[0])


@given(SEEDS)
def test_the_blend_is_a_bank_of_three_filters(seed):
    model, rng = model_at(State(soc=0.5)), np.random.default_rng(seed)
    wide = numbers(model.variances()._replace(soc=0.01))[:5]
    h, measured = rng.normal(size=(3, 5)), rng.normal(0, 0.1, 3)

    def filtered(variances):
        total = h * variances @ h.T + 0.01 * np.eye(3)
        gain = np.linalg.solve(total, h * variances).T
        chance = np.exp(-measured @ np.linalg.solve(total, measured) / 2) / np.sqrt(np.linalg.det(total))
        return gain @ measured, np.diag(variances) - gain @ h * variances, chance

    young = 1 / (1 / wide + np.eye(5)[at.polarisation_growth] / 0.02**2)
    new = 1 / (1 / young + np.eye(5)[at.fade] / 0.005**2)
    means, covariances, chances = map(np.array, zip(*map(filtered, (wide, young, new))))
    weights = chances * np.cumprod([1, TUNING.young_odds, TUNING.new_odds])
    mean = np.average(means, 0, weights)
    variance = np.average(np.diagonal(covariances, 0, 1, 2) + (means - mean) ** 2, 0, weights)
    found = blended(model, Estimate(State(*means[0]), covariances[0].astype(object)))
    np.testing.assert_allclose(numbers(found)[:, :5], [mean, variance], rtol=1e-7, atol=1e-12)


def test_the_chord_lies_where_the_posterior_is():
    """On a parabola, a chord has the slope at its middle, and lies above the curve by its reach squared."""
    curve = load_cell(LINEAR_CELL | {"ocv": {"polynomial": [0.1, 1, 3]}}).ocv
    line = linearise_ocv(curve, TUNING, 0.3, 0.05**2, curve.at(0.5), 0.05 * curve.slope(0.5), 1.0)
    reach = TUNING.chord_sigmas * 0.05 / np.sqrt(2) + 0.0025
    assert (line.slope - 1) / 0.2 == pytest.approx(0.4, abs=0.001)
    assert line.value - curve.at(0.3) == pytest.approx(0.1 * (reach**2 - 0.1**2), abs=1e-5)
    assert (line.lowest, line.highest) == pytest.approx(
        norm(0.5, 0.05).ppf(norm.cdf([-1, 1] * np.array(TUNING.plausible_sigmas))), abs=0.002
    )


@pytest.mark.parametrize(
    ("soc", "volts", "load", "scale"),
    [(0.5, 3.2975, 1, 0), (0.9, 3.2975, 1, 1), (0.2, 3.2975, 1, 1), (0.1, 3.19, 0, 1), (0.5, 3.19, 0, 1)],
)
def test_a_plateau_that_agrees_has_no_say(soc, volts, load, scale):
    assert linearise_ocv(load_cell(PLATEAU).ocv, TUNING, soc, 0.01, volts, 0.005, load).gain_scale == scale


def test_a_gentle_slope_has_a_say_only_under_load():
    slope = TUNING.flat_slope + TUNING.full_slope / 2
    curve = load_cell(LINEAR_CELL | {"ocv": {"soc": [0, 1], "voltage": [3 - 1.5 * slope, 3 + 1.5 * slope]}}).ocv
    scales = [linearise_ocv(curve, TUNING, 0.5, 0.01, 3.0, 0.005, load).gain_scale for load in (0, 1)]
    assert scales == pytest.approx([0, 0.5], abs=0.005)


def test_a_rest_bounds_the_offset_once():
    prior, idle = any_estimate(2), Idling(0.01, 1.0, 0.0)
    bound = innovations.from_rest(prior, idle, 2.0)
    assert bound.variance - prior.covariance[at.offset, at.offset] == pytest.approx(0.02**2 + 0.002**2)
    after = steps._corrected(prior, bound)
    assert abs(after.mean.offset) < 0.1 * abs(prior.mean.offset) and not innovations.from_rest(after, idle, 2.0).is_used


def test_a_stored_soc_is_a_measurement_and_the_charger_comes_first():
    prior, starter = any_estimate(3), SimpleNamespace(count=0.6, count_variance=4e-4, accepts_stored=1.0)
    stored, full = (innovations.from_known_soc(prior, is_full, starter) for is_full in (0.0, 1.0))
    assert (stored.value, stored.variance - prior.covariance[0, 0]) == pytest.approx((0.1, 4e-4), rel=1e-4)
    assert (full.value, full.variance - prior.covariance[0, 0]) == pytest.approx((0.5, 9e-6), rel=1e-3)
    assert innovations.first_used(full._replace(is_used=0.0), stored, full).value == stored.value


def test_a_missing_current_widens_the_soc_by_one_c():
    gained = [model_at(State(), unmeasured=seconds).process_noise(0.0).soc for seconds in np.arange(1, 360, 2)]
    assert np.sqrt(sum(gained)) == pytest.approx(0.1, rel=1e-3)


def test_the_reported_deviations():
    t, x = TUNING, State(soc=1.01, fade=0.25, series_growth=0.5, polarisation_growth=0.1)
    floor = t.least_std**2 + (0.5 * t.std_per_growth) ** 2 + (0.25 * 0.03) ** 2
    assert steps._honest(t, 1e-8, x) - floor == pytest.approx(1e-8 * t.std_scale**2, rel=1e-3)
    assert steps._honest(t, 0.09, x) - floor == pytest.approx(0.09, rel=0.01)
    found = steps._outputs(CELL, Estimate(x, None), x, State(soc=4e-4, fade=0.01))
    expected = {"soc": 1, "soc_std": 0.02, "offset": 0, "capacity": 1.6, "capacity_std": 0.128, "resistance": 1.3}
    assert found == pytest.approx(expected)


def test_the_fade_and_the_hysteresis_keep_their_ranges():
    wild = Estimate(State(soc=0.5, fade=-2, hysteresis=3), any_estimate(0).covariance)
    assert steps._constrained(wild, 0.0, 1.0).mean == State(soc=0.5, fade=-0.4, hysteresis=1)
    assert steps._outputs(CELL, wild, wild.mean, State())["capacity"] == pytest.approx(2 / 0.6)
