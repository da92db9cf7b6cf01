"""The fit's fast forms of the cell model, against the `battery` block and against finite differences."""

from itertools import accumulate

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from simrun.battery.cell import moved_hysteresis
from simrun.battery.cell_files import load_cell
from simrun.battery.fitting import first_guess, measurements
from simrun.battery.fitting.data_sheet import typical_curve
from simrun.battery.fitting.response import Start, Timeline, hysteresis_states, respond
from simrun.battery.fitting.sensitivity import jacobian
from simrun.battery.fitting.unknowns import StartBelief, Structure, Unknowns
from simrun.battery.lags import branch_response
from tests.helpers import sequence, simulate

STEPS = np.arange(3000)
CURRENT = -2.6 + 5 * np.sign(np.sin(STEPS / 9)) * np.sin(STEPS / 200) ** 2
DEGREES = np.linspace(-5, 30, len(STEPS))
CHARGE = np.append(0, np.cumsum(CURRENT[:-1])) / 3600
LOG = measurements.Test("", 1.0, CURRENT, 3.7 + 0.03 * CURRENT, DEGREES, CHARGE, STEPS >= 0)


@given(st.lists(st.floats(-1.5, 1.5), min_size=1, max_size=60), st.floats(-1, 1))
def test_hysteresis_all_at_once_equals_step_by_step(changes, first):
    stepwise = list(accumulate(changes[:-1], lambda state, change: moved_hysteresis(state, change, 1), initial=first))
    np.testing.assert_allclose(hysteresis_states(np.array(changes), first), stepwise, atol=1e-12)


@pytest.mark.parametrize("cell", ["panasonic-18650pf", "a123-26650", "zhu2017"])
def test_the_response_is_that_of_the_battery_block(cell):
    blocks = {
        "i": sequence(CURRENT, 1),
        "t": sequence(DEGREES, 1),
        "cell": {"type": "battery", "cell": cell, "soc0": 0.9, "inputs": ["i", "t"]},
    }
    found = respond(load_cell(cell), Timeline([LOG]), [Start(0.9, -1.0)]).voltage
    np.testing.assert_allclose(found, simulate(blocks, "cell", step=1, stop=len(STEPS) - 1), atol=1e-9)


def test_the_jacobian_is_near_finite_differences():
    setting = first_guess.from_curves([LOG], [typical_curve("nmc")], 2.5)._replace(capacity_std=0.05)
    unknowns, structure = Unknowns(setting, 3, [StartBelief(0.95, 0.05, 0.2, 0.5, 2.0)]), Structure((1, 2, 3))
    z = np.random.default_rng(0).normal(0, 0.3, unknowns.size)

    def response(z):
        return respond(unknowns.cell(structure, z), Timeline([LOG]), unknowns.starts(structure, z))

    found = jacobian(unknowns, structure, z, response(z), STEPS)
    for name, quantity in unknowns.quantities.items():
        step = np.zeros(len(z))
        step[quantity.places] = 0.005
        change = (response(z + step).voltage - response(z - step).voltage) / 2
        assert np.linalg.norm(found @ step - change) < (0.3 if name == "knee" else 0.15) * np.linalg.norm(change), name


@given(steps=st.integers(1, 3000), tau=st.sampled_from([0.01, 1, 30, 1e6]), columns=st.sampled_from([(), (3,)]))
def test_a_lag_in_blocks_equals_scipys_filter(steps, tau, columns):
    current, share = np.random.default_rng(steps).normal(size=(steps, *columns)), -np.expm1(-0.5 / tau)
    expected = lfilter([0, share], [1, share - 1], current, axis=0)
    np.testing.assert_allclose(branch_response(current, tau, 0.5), expected, atol=1e-13)
