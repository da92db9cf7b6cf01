"""What only the native engine does: its own exponentials, kept table intervals, and threads."""

import math
import threading
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

import simrun
from simrun.blocks import Block
from simrun.engine.native import team
from simrun.expr import exp, interpolate2d, log
from simrun.expr.functions import expm1, is_finite, where
from simrun.solver import running
from tests.helpers import diagram, sequence, simulate

EXACT = {exp: Decimal.exp, log: Decimal.ln, expm1: lambda x: x.exp() - 1 if abs(x) > 1e-9 else x + x * x / 2}
STAND_IN = {"nan": 11.0, "inf": 12.0, "-inf": 13.0}


def natively(function, values):
    class Applied(Block):
        def equations(self, sim, u):
            y = function(u + sim.time)
            odd = where(y > 0, STAND_IN["inf"], where(y < 0, STAND_IN["-inf"], STAND_IN["nan"]))
            return where(is_finite(y), y, odd)

    blocks = {"u": {"type": "constant", "value": values}, "y": {"type": "applied", "inputs": "u"}}
    return simulate(blocks, "y", plugins=[Applied], stop=0)[0]


@pytest.mark.parametrize("function", EXACT, ids=["exp", "log", "expm1"])
def test_exponentials_are_within_two_units_of_the_last_place(function):
    rng = np.random.default_rng(0)
    if function is log:
        values = np.concatenate([np.exp(rng.uniform(-700, 700, 1000)), 1 + rng.normal(0, 0.2, 2000).clip(-0.9), [1]])
    else:
        small = rng.choice([-1, 1], 500) * np.exp(rng.uniform(-60, 0, 500))
        values = np.concatenate([rng.uniform(-700, 709.7, 1000), rng.normal(0, 1, 2000), small, [0, 709.78]])
    found = natively(function, values)
    errors = [abs(Decimal(y) - EXACT[function](Decimal(x))) / Decimal(math.ulp(y)) for x, y in zip(values, found)]
    assert max(errors) < 2
    assert natively(function, values[7]) == found[7]


def test_exponentials_at_the_edges():
    big = [-1e308, -800, 709.8, 1e308]
    assert natively(exp, big).tolist() == [0, 0, STAND_IN["inf"], STAND_IN["inf"]]
    assert natively(expm1, big).tolist() == [-1, -1, STAND_IN["inf"], STAND_IN["inf"]]
    assert natively(log, [0, -1]).tolist() == [STAND_IN["-inf"], STAND_IN["nan"]]
    for function in EXACT:
        assert natively(lambda x, f=function: f(x / x * 0.5 / x), [0, 0]).tolist() == [STAND_IN["nan"]] * 2
        assert natively(lambda x, f=function: f(1 / x), [0, 0]).tolist() == [STAND_IN["inf"]] * 2


@settings(max_examples=12)
@given(seed=st.integers(0, 99), cells=st.sampled_from([1, 3, 19]), swept=st.booleans(), shared_row=st.booleans())
def test_a_kept_interval_is_renewed_at_every_crossing(seed, cells, swept, shared_row):
    rng = np.random.default_rng(seed)
    columns, rows, values = np.arange(6.0), np.array([0.0, 1, 4]), rng.normal(size=(3, 6))

    class Surface(Block):
        scale: float = 1.0

        def equations(self, sim, x, y):
            return interpolate2d(columns, rows, [[self.scale * value for value in row] for row in values], x, y)

    # Both signals rest, creep, land on knots, and leave the table.
    walks = [np.cumsum(rng.choice([0, 0, 0.25, -0.25, 2, -2], 60)) + 2 for _ in range(2)]
    blocks = {
        "a": sequence(walks[0]),
        "b": sequence(walks[1]),
        "x": {"type": "gain", "gain": np.linspace(1, -0.5, cells), "inputs": "a"},
        "y": {"type": "gain", "gain": 1 if shared_row else np.linspace(0.5, 1, cells), "inputs": "b"},
        "z": {"type": "surface", "inputs": ["x", "y"]},
    }
    base, scales = simrun.load(diagram(blocks, "x", "y", "z", stop=5.9), plugins=[Surface])._flat, [2, 3][: 1 + swept]
    for scale, outcome in zip(scales, running.run_many([base.varied({"z.scale": s}) for s in scales], scopes=True)):
        x, y, z = np.broadcast_arrays(*(signal.reshape(60, -1) for signal in outcome.scopes["out"].signals.values()))
        expected = RegularGridInterpolator((rows, columns), scale * values)((y.clip(0, 4), x.clip(0, 5)))
        np.testing.assert_allclose(z, expected, atol=1e-12)


def test_a_large_pack_gives_the_same_bits_on_any_number_of_threads(monkeypatch):
    blocks = """
        load: {type: current_source, profile: us06, peak: 4}
        pack: {type: pack, cell: panasonic-18650pf, series: 203, spread: {capacity: 3 %}, inputs: load}
        meter: {type: sensor, noise: 2 mV, delay: 2, inputs: pack.group_voltage}
        y: {type: ekf, cell: panasonic-18650pf, inputs: [load, meter]}
        lowest: {type: min, inputs: y}
    """
    teams, found, before = [], [], threading.active_count()
    original = team.Team.__init__
    monkeypatch.setattr(
        team.Team, "__init__", lambda self, threads: (teams.append(threads), original(self, threads))[1]
    )
    for cores in (1, 2, 3):
        monkeypatch.setattr(running, "core_count", lambda cores=cores: cores)
        found.append(np.column_stack(simulate(blocks, "pack", "y", "lowest", step=1, stop=1500, every=50)))
    assert teams == [2, 3] and threading.active_count() == before
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])
