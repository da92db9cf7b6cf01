import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import simrun
from tests.helpers import LINEAR_CELL, diagram, refusal, simulate

UNEQUAL = LINEAR_CELL | {"r0": [0.01, 0.02]}


def pack(load, **parameters):
    return {"i": load, "pack": {"type": "pack", "inputs": "i", **parameters}}


def test_parallel_cells_share_a_step_in_the_same_sample(engine):
    blocks = pack({"type": "step", "time": 0.5, "after": 3}, cell=UNEQUAL, parallel=2, soc0=0.5)
    currents = simulate(blocks, "pack.cell_current", engine=engine)
    assert currents[4] == pytest.approx([0, 0], abs=1e-12) and currents[5] == pytest.approx([2, 1])


def test_current_circulates_at_rest(engine):
    blocks = pack({"type": "constant", "value": 0}, cell=UNEQUAL, parallel=2, soc0=[0.53, 0.5])
    assert simulate(blocks, "pack.cell_current", engine=engine)[0] == pytest.approx([-1, 1])


def test_a_parallel_pair_matches_scipy():
    def rates(t, x):
        first = (x[3] + x[1] - x[2] - x[0] + 0.02 * -3) / 0.03
        currents = np.array([first, -3 - first])
        return [*(0.015 * currents - x[:2]) / 30, *currents / 7200]

    expected = solve_ivp(rates, (0, 300), [0, 0, 0.8, 0.9], rtol=1e-10, atol=1e-12).y[2:, -1]
    blocks = pack({"type": "constant", "value": -3}, cell=UNEQUAL, parallel=2, soc0=[0.8, 0.9])
    assert simulate(blocks, "pack.soc", stop=300)[-1] == pytest.approx(expected, abs=1e-5)


@given(st.integers(1, 5), st.integers(1, 5), st.sampled_from([0.5, 600]), st.integers(0, 99))
def test_kirchhoffs_laws_hold_at_any_step(series, parallel, step, seed):
    cell = LINEAR_CELL | {"r0": 0.002}
    spread = {"capacity": 0.05, "resistance": 0.2, "soc0": 0.02}
    blocks = pack({"type": "noise", "std": 0.1}, cell=cell, series=series, parallel=parallel, soc0=0.5, spread=spread)
    signals = ("i", "pack.cell_current", "pack.group_voltage", "pack.voltage", "pack.soc")
    load, currents, groups, voltage, soc = simulate(blocks, *signals, step=step, stop=50 * step, seed=seed)
    np.testing.assert_allclose(
        currents.reshape(51, series, parallel).sum(axis=2), np.outer(load, np.ones(series)), atol=1e-9
    )
    np.testing.assert_allclose(groups.reshape(51, -1).sum(axis=1), voltage)
    assert abs(soc - 0.5).max() < 0.3


def test_spread_has_its_size_and_follows_the_seed():
    blocks = pack({"type": "constant", "value": -1}, cell=LINEAR_CELL, series=5000, soc0=0.5, spread={"soc0": "3 %"})
    first, second = (simulate(blocks, "pack.soc", stop=0, seed=seed)[0] for seed in (0, 1))
    assert first.std() == pytest.approx(0.03, rel=0.04) and not np.any(first == second)


def test_a_list_must_have_a_value_for_each_cell():
    assert "series x parallel is 4" in refusal(diagram(pack({"type": "clock"}, cell=UNEQUAL, series=2, parallel=2)))


def test_the_library_pack():
    result = simrun.run("pack96")
    assert result["soc.true"].shape[1] == 96
    assert all(result.scores["error"][label]["rmse"] < 0.015 for label in ("ekf", "ratio_vector"))
