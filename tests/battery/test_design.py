import control
import numpy as np
import pytest

import simrun
from simrun.battery.cell.files import load_cell
from simrun.battery.design import lmi, pulses
from simrun.battery.design.gains import unobservable
from tests.helpers import LINEAR_CELL


@pytest.mark.parametrize(("slope", "taus"), [(1, (30, 300)), (0, (30, 300)), (1, (30, 30))])
def test_observability_agrees_with_the_rank_test(slope, taus):
    cell = LINEAR_CELL | {"ocv": {"polynomial": [slope, 3.2]}, "rc": [{"r": 0.01, "tau": tau} for tau in taus]}
    rank = np.linalg.matrix_rank(control.obsv(np.diag([-1 / taus[0], -1 / taus[1], 0]), [[1, 1, slope]]))
    assert bool(unobservable(load_cell(cell))) == (rank < 3)


def test_the_lmi_solution_satisfies_the_theorem_at_every_slope():
    design = lmi.design(load_cell("zhu2017"), 1.0, 0.1)
    assert design.slopes == pytest.approx((0.2048, 1.343), abs=1e-3)
    assert design.gamma == pytest.approx(1174, rel=0.02) and 0 < design.gain[2] <= 0.1 + 1e-6
    p, a = design.lyapunov, np.diag([-1 / 26.183, -1 / 238.648, 0])
    c, e3 = np.array([[1.0, 1, 0]]), np.array([[0.0], [0], [1]])
    for s in np.linspace(*design.slopes, 7):
        decay = p @ a + a.T @ p - s * (e3 @ c + c.T @ e3.T) + design.epsilon * np.eye(3) - 2 * 0.2048**2 * e3 @ e3.T
        coupling = np.hstack([p, -s * e3]) / (1.01 * design.gamma)
        assert np.linalg.eigvalsh(np.block([[decay, coupling], [coupling.T, -np.eye(4)]])).max() < 0


def test_one_pulse_gives_the_papers_table():
    test = simrun.run("zhu2017-pulses", {"solver.stop": 3100})["test"]
    columns = test.time, test["current"], test["voltage"]
    [pulse] = pulses.find_pulses(*columns[:2])
    found = pulses.fit_pulse(*columns, pulse)
    assert found.r0 == pytest.approx(10.822e-3, rel=0.01)
    assert found.resistances == pytest.approx([3.103e-3, 2.611e-3], rel=0.03)
    assert found.taus / found.resistances == pytest.approx([8437.9, 91401], rel=0.04)
    assert found.ocv == pytest.approx(load_cell("zhu2017").ocv.at(0.95), abs=2e-4)
