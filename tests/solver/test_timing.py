import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simrun
from tests.helpers import diagram, sequence, simulate

DECAY = """
x: {type: integrator, initial: 1, inputs: minus}
minus: {type: gain, gain: -1, inputs: x}
"""


def test_an_hour_of_tenths_misses_no_sample(engine):
    blocks = "{t: {type: clock}, held: {type: zoh, period: 0.1, inputs: t}}"
    scope = simrun.run(diagram(blocks, "held", stop=3600), engine=engine)["out"]
    assert len(scope.time) == 36_001 and scope.time[-1] == 3600
    assert np.array_equal(scope["held"], np.arange(36_001) / 10)


def test_a_slower_period_holds(engine):
    blocks = "{u: {type: ramp, initial: 1}, y: {type: zoh, period: 0.3, inputs: u}}"
    assert simulate(blocks, "y", stop=0.6, engine=engine) == pytest.approx([1, 1, 1, 1.3, 1.3, 1.3, 1.6])


def test_a_discrete_loop_steps_once_under_every_method(engine, method):
    blocks = "{one: {type: constant, value: 1}, y: {type: sum, inputs: [one, z]}, z: {type: unit_delay, inputs: y}}"
    assert list(simulate(blocks, "y", stop=0.3, method=method, engine=engine)) == [1, 2, 3, 4]


@pytest.mark.parametrize("order", [1, -1])
def test_chained_delays_do_not_depend_on_file_order(engine, order):
    blocks = [
        ("u", sequence([1, 0, 0, 0])),
        ("a", {"type": "unit_delay", "inputs": "u"}),
        ("b", {"type": "unit_delay", "inputs": "a"}),
    ]
    assert list(simulate(dict(blocks[::order]), "b", stop=0.3, engine=engine)) == [0, 0, 1, 0]


def test_decay_has_each_methods_known_value(engine, method):
    expected = {"euler": 0.3486784401, "heun": 0.3685409848, "rk4": 0.3678797744}[method]
    assert simulate(DECAY, "x", method=method, engine=engine)[-1] == pytest.approx(expected, abs=1e-10)


def test_order_of_convergence_on_a_forced_nonlinear_system(engine, method):
    blocks = (
        "{x: {type: integrator, initial: 1, inputs: f}, f: {type: expression, expr: cos(3*t) - x^3, inputs: {x: x}}}"
    )
    exact = solve_ivp(lambda t, x: np.cos(3 * t) - x**3, (0, 2), [1], "DOP853", rtol=1e-13, atol=1e-13).y[0, -1]
    errors = [simulate(blocks, "x", step=h, stop=2, method=method, engine=engine)[-1] - exact for h in (0.01, 0.005)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx({"euler": 1, "heun": 2, "rk4": 4}[method], abs=0.15)


def test_heun_is_the_trapezoid_and_not_the_midpoint(engine):
    blocks = "{t: {type: clock}, square: {type: product, inputs: [t, t]}, y: {type: integrator, inputs: square}}"
    assert simulate(blocks, "y", step=1, method="heun", engine=engine)[-1] == 0.5


@pytest.mark.parametrize(
    "jump",
    [
        "u: {type: step, time: 1}",
        "u: {type: pulse, period: 10, start: 1}",
        "u: {type: compare, operator: '>=', value: 1, inputs: t}, t: {type: clock}",
        "u: {type: transport_delay, delay: 0.5, inputs: s}, s: {type: step, time: 0.5}",
    ],
)
def test_a_jump_on_the_grid_does_not_leak_backwards(engine, method, jump):
    y = simulate("{y: {type: integrator, inputs: u}, " + jump + "}", "y", stop=2, method=method, engine=engine)
    assert y[10] == 0
    assert y[20] == pytest.approx(1, abs=1e-14)


def test_blocks_listed_in_reverse_never_divide_by_zero(engine):
    blocks = "{y: {type: expression, expr: 1/u, inputs: {u: u}}, u: {type: constant, value: 2}}"
    assert set(simulate(blocks, "y", engine=engine)) == {0.5}


def test_noise_is_held_through_the_stages(engine, method):
    blocks = "{n: {type: noise, std: 1}, y: {type: integrator, inputs: n}}"
    noise, y = simulate(blocks, "n", "y", stop=10, method=method, engine=engine)
    np.testing.assert_allclose(y[1:], 0.1 * np.cumsum(noise[:-1]), atol=1e-13)


def test_a_diagram_runs_twice_to_the_bit(engine):
    blocks = """
    s: {type: step, time: 0.5}
    n: {type: noise, std: 1}
    u: {type: sum, inputs: [s, n]}
    d: {type: transport_delay, delay: 0.25, inputs: u}
    r: {type: relay, on_at: 1, off_at: 0, inputs: d}
    """
    loaded = simrun.load(diagram(blocks, "d", "r", stop=20))
    first, second = (simrun.run(loaded, engine=engine)["out"] for _ in range(2))
    assert np.array_equal(first["d"], second["d"]) and np.array_equal(first["r"], second["r"])
    assert set(first["r"]) == {0, 1}


def test_thirty_days_of_a_small_current():
    blocks = "{i: {type: constant, value: -1 mA}, soc: {type: coulomb_counter, capacity: 1 Ah, inputs: i}}"
    soc = simulate(blocks, "soc", step=1, stop="30 days", every=60)
    assert len(soc) == 43_201
    assert soc[-1] == pytest.approx(0.28, abs=1e-9)
