"""A counter stays in its row. The current differs in every row, so a shift by one shows everywhere."""

import numpy as np
import pytest

import simrun
from tests.logs.samples import ROWS, TIME, read

CURRENT = np.repeat([-2.0, 1.0, -3.0, 2.0], ROWS // 4) * np.linspace(1, 1.2, ROWS)
MOVED = np.append(0, CURRENT[1:]) * 10 / 3600  # a tester writes a row at the end of its interval
COUNT = np.cumsum(MOVED)
LOG = {"Time (s)": TIME, "Current (A)": CURRENT, "Voltage (V)": 3.7 + 0.03 * CURRENT}
COUNTERS = {
    "net": {"Ah": COUNT},
    "from an earlier test": {"Ah": COUNT + 1.5},
    "reversed, in mAh": {"Capacity (mAh)": -1000 * COUNT},
    "no unit": {"charge": 3600 * COUNT},
    "a pair": {"Charge Ah": np.cumsum(MOVED.clip(0)), "Discharge Ah": np.cumsum(-MOVED.clip(None, 0))},
    "within each step": {"Capacity (Ah)": np.abs(np.cumsum(MOVED.reshape(4, -1), axis=1)).ravel()},
}


@pytest.mark.parametrize("form", COUNTERS)
@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_the_charge_of_each_row_is_the_counter_in_that_row(form, order):
    log = read({header: values[::order] for header, values in (LOG | COUNTERS[form]).items()})
    np.testing.assert_allclose(log.charge(), COUNT, atol=1e-12)


def test_with_no_counter_each_current_holds_until_the_next_row():
    np.testing.assert_allclose(np.diff(read(LOG).charge()), CURRENT[:-1] * 10 / 3600)


@pytest.mark.parametrize("complete", [False, True])
def test_a_diagram_plays_the_counter_at_the_time_of_its_row(complete):
    read(LOG | COUNTERS["net"])
    blocks = {
        "log": {"type": "from_file", "path": "log", "complete": complete},
        "plot": {"type": "scope", "inputs": {"charge": "log.charge"}},
    }
    result = simrun.run({"solver": {"step": 10}, "blocks": blocks})
    np.testing.assert_allclose(result["plot.charge"], COUNT, atol=1e-12)
