"""Firmware meets values that a simulation would refuse."""

import shutil
from math import inf, nan

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from simrun.blocks import Sampled
from simrun.expr import clip, where
from tests.every_block import ESTIMATORS
from tests.export.loaded import Loaded
from tests.helpers import diagram, write

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler on PATH")
each_precision = pytest.mark.parametrize("float32", [False, True], ids=["double", "float32"])

NOT_A_SOC = [nan, inf, -inf, 50, 1.001, -0.001]


def fed(block, inputs):
    return diagram({"u": {"type": "constant", "value": 0}, "y": {**block, "inputs": ["u"] * inputs}}, step=1)


@pytest.mark.parametrize("kind", [*ESTIMATORS, "coulomb_counter", "battery"])
def test_a_stored_value_that_is_no_soc_starts_as_the_diagram_does(kind):
    inputs = [-1, 3.7] if kind in ESTIMATORS else [-1]
    block, rows = Loaded(fed({"type": kind, "cell": "zhu2017", "soc0": 0.7}, len(inputs)), True), [inputs] * 3
    for stored in NOT_A_SOC:
        assert np.array_equal(block.run(rows, stored), block.run(rows))
    assert not any(np.array_equal(block.run(rows, stored), block.run(rows)) for stored in (0, 0.2, 1))


@each_precision
def test_each_cell_of_each_block_falls_back_to_its_own_soc0(float32):
    write(
        "two.yaml",
        """
        inputs: [current]
        outputs: {a: a, b: b}
        blocks:
          a: {type: coulomb_counter, capacity: 1, soc0: [0.1, 0.2], inputs: current}
          b: {type: coulomb_counter, capacity: [1, 2], soc0: 0.9, inputs: current}
        """,
    )
    block = Loaded(fed({"type": "subsystem", "diagram": "two.yaml"}, 1), float32)

    @given(st.lists(st.floats(width=32) | st.floats(0, 1, width=32), min_size=2, max_size=2))
    @example([nan, 0.5])
    def check(stored):
        expected = [x if 0 <= x <= 1 else own for x, own in zip(stored * 2, [0.1, 0.2, 0.9, 0.9])]
        assert_allclose(block.run([[0]], stored)[0], expected, atol=1e-7)

    check()


def test_one_bad_cell_does_not_spoil_the_mean_of_the_cells():
    source = fed({"type": "ratio_vector", "cell": "zhu2017", "soc0": [0.4, 0.8]}, 2)
    block, rows = Loaded(source), [[-1, 3.7]] * 3
    assert np.array_equal(block.run(rows, [nan, 0.6]), block.run(rows, [0.4, 0.6]))


class OptionalStart(Sampled):
    soc0: float | None = None

    def equations(self, sim, u):
        soc = sim.state("soc", 0.25 if self.soc0 is None else self.soc0)
        sim.next(soc, soc + u)
        return soc


def test_a_users_block_whose_soc0_is_optional():
    block = Loaded(fed({"type": "optional_start"}, 1), plugins=[OptionalStart])
    assert [block.run([[0]], stored).item() for stored in (0.5, nan)] == [0.5, 0.25]


class Tally(Sampled):
    def equations(self, sim, u, reset):
        count = sim.state("count")
        sim.next(count, where(reset, 0.125, clip(count - u, -1e9, 1e9)))
        return count


@pytest.mark.parametrize(
    "block",
    [
        {"type": "integrator", "initial": 0.3},
        {"type": "integrator", "lower": -2, "upper": 2},
        {"type": "pid", "ki": 0.5, "kd": 1, "n": 0.5},
        {"type": "pid", "ki": 0.5, "upper": 5, "anti_windup": "back_calculation", "kb": 0.5},
        {"type": "tally"},
    ],
    ids=lambda block: "-".join(map(str, block.values())),
)
def test_after_a_reset_float32_has_forgotten_all_that_came_before(block):
    double, single = (Loaded(fed(block, 2), float32, [Tally]) for float32 in (False, True))
    afterwards = [[0.01, 1], *[[0.01, 0]] * 4]

    @given(st.lists(st.floats(width=32), min_size=1, max_size=4))
    @example([nan])
    @example([inf])
    @example([1e8, 3])
    @example([3e38, 3e38])
    def check(before):
        rows = [[value, 0] for value in before] + afterwards
        found = single.run(rows)[-4:]
        assert_allclose(found, double.run(rows)[-4:], atol=1e-6, equal_nan=False)
        assert np.array_equal(found, single.run([[0, 0], *afterwards])[-4:])

    check()


@pytest.mark.parametrize("spike", [inf, -inf, 1e8, -1e30])
@pytest.mark.parametrize(
    "block",
    [{"type": "integrator", "lower": -2.3, "upper": 2.3}, {"type": "rate_limiter", "rising": 0.3}],
    ids=lambda block: block["type"],
)
def test_a_limit_brings_float32_back_as_it_does_double(block, spike):
    rows = [[0.7], [spike], *[[-0.01 * np.sign(spike)]] * 5]
    double, single = (Loaded(fed(block, 1), float32).run(rows) for float32 in (False, True))
    assert_allclose(single, double, atol=1e-6, equal_nan=False)
