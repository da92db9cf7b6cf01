"""Vectors for control, resets to a signal, and `assert`."""

import control
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.integrate import quad_vec
from scipy.linalg import expm

import simrun
from simrun.blocks import Block
from tests.helpers import command, diagram, refusal, response, sequence, simulate, write

PLANT = """
    u: {type: constant, value: 1}
    p: {type: state_space, a: [[-1, 0], [0, -2]], b: [1, 1], c: [[1, 0], [0, 1]], inputs: u}
"""


@pytest.mark.parametrize(
    "product",
    [
        "k: {type: gain, gain: [3, 4], inputs: p}\n    kx: {type: total, inputs: k}",
        "kx: {type: gain, matrix: [3, 4], inputs: p}",
        "s: {type: stack, inputs: [p.y2, p.y1]}\n    kx: {type: gain, gain: 2, matrix: [[2, 1.5]], inputs: s}",
        "kx: {type: state_space, a: -1, b: [[0, 0]], c: 0, d: [[3, 4]], inputs: p}",
    ],
)
def test_the_bare_name_of_a_state_space_is_its_vector_where_one_is_expected(engine, product):
    result = simrun.run(diagram(f"{PLANT}    {product}", "kx", step=0.01), engine=engine)
    assert result["out.kx"][-1] == pytest.approx(3 * (1 - np.exp(-1)) + 2 * (1 - np.exp(-2))) and not result.warnings


def test_stacks_of_stacks_and_of_cells_in_any_order_of_names(engine):
    blocks = """
        a: {type: sum, inputs: [b, four]}
        b: {type: stack, inputs: [c, t]}
        c: {type: stack, inputs: [t, pair]}
        t: {type: clock}
        pair: {type: ramp, slope: [2, 3]}
        four: {type: constant, value: [10, 20, 30, 40]}
        x: {type: integrator, inputs: b}
    """
    a, x = simulate(blocks, "a", "x", engine=engine)
    np.testing.assert_allclose([a[-1], x[-1]], [[11, 22, 33, 41], [0.5, 1, 1.5, 0.5]])


@pytest.mark.parametrize(
    ("blocks", "said"),
    [
        (PLANT + "    k: {type: gain, matrix: [1, 2, 3], inputs: p}", "needs a vector of 3, not one of 2"),
        (PLANT + "    k: {type: gain, matrix: [1, 2], inputs: u}", "not a single number; a `stack`"),
        (PLANT + "    k: {type: gain, matrix: [[1, 2], [3]], inputs: p}", "the same count"),
        (PLANT + "    k: {type: gain, inputs: p}", "'gain' is missing"),
        (PLANT + "    d: {type: unit_delay, inputs: s}\n    s: {type: stack, inputs: [u, d]}", "an input of itself"),
        (PLANT + "    x: {type: integrator, upper: 1, inputs: {u: u, upper: u}}", "either this parameter or the input"),
    ],
)
def test_mistakes(blocks, said):
    assert said in refusal(diagram(blocks))


class Rotation(Block):
    vector_ports = {"v": 2, "out": 2}

    def equations(self, sim, v, angle):
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ v


class Undeclared(Block):
    reads: bool

    def equations(self, sim, v):
        return v[0] if self.reads else [v, v]


def test_a_block_of_ones_own_takes_and_gives_vectors(engine):
    blocks = {"v": {"type": "constant", "value": [2, 0]}, "t": {"type": "clock"}}
    y = simulate(blocks | {"y": {"type": "rotation", "inputs": ["v", "t"]}}, "y", plugins=[Rotation], engine=engine)
    np.testing.assert_allclose(y[-1], [2 * np.cos(1), 2 * np.sin(1)])
    for reads in (True, False):
        source = diagram(blocks | {"y": {"type": "undeclared", "reads": reads, "inputs": "t"}})
        assert "vector_ports = {" in refusal(source, plugins=[Undeclared])


@pytest.mark.parametrize("period", [None, 0.1])
def test_kalman_filter_agrees_with_filterpy(engine, period):
    rng = np.random.default_rng(1)
    a, b, c, d = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), rng.normal(size=(2, 2))
    q, r, u, y = np.diag([0.1, 0.2, 0.3]), np.array([[1, 0.4], [0.4, 0.5]]), *rng.normal(size=(2, 21, 2))
    block = {
        "a": a,
        "b": b,
        "c": c,
        "d": d,
        "q": [0.1, 0.2, 0.3],
        "r": r,
        "p0": 2,
        "initial": [1, 2, 3],
        "period": period,
    }
    blocks = {f"{name}{i}": sequence(values[:, i]) for name, values in {"u": u, "y": y}.items() for i in range(2)}
    blocks |= {name: {"type": "stack", "inputs": [f"{name}0", f"{name}1"]} for name in "uy"}
    blocks["f"] = {"type": "kalman_filter", "inputs": ["u", "y"], **block}
    found = np.hstack(simulate(blocks, "f", "f.std", stop=2, engine=engine))
    peer = KalmanFilter(3, 2, 2)
    peer.x, peer.P, peer.F, peer.B, peer.H, peer.Q, peer.R = np.array([1.0, 2, 3]), 2 * np.eye(3), a, b, c, q, r
    if period is None:
        held = control.c2d(control.ss(a, b, c, d), 0.1)
        peer.F, peer.B, peer.Q = held.A, held.B, quad_vec(lambda t: expm(a * t) @ q @ expm(a.T * t), 0, 0.1)[0]
    for k in range(21):
        peer.update(y[k] - d @ u[k])
        np.testing.assert_allclose(found[k], [*peer.x, *np.sqrt(peer.P.diagonal())], rtol=1e-8)
        peer.predict(u[k])


def test_kalman_filter_of_a_plant_far_faster_than_the_step():
    block = {"type": "kalman_filter", "a": -1e6, "b": 1e6, "c": 1, "q": 8e6, "r": 1e12, "inputs": ["u", "u"]}
    x, std = simulate({"u": {"type": "constant", "value": 3}, "f": block}, "f", "f.std")
    assert (x[-1], std[-1]) == pytest.approx((3, 2))
    assert "not a covariance" in refusal(diagram({"u": {"type": "clock"}, "f": block | {"q": -1}}))


def test_derivative(engine):
    assert response({"type": "derivative"}, [5, 6, 8, 8], step=0.5, engine=engine).tolist() == [0, 2, 4, 0]


def test_a_ball_bounces_to_its_second_apex(engine):
    blocks = """
        g: {type: constant, value: -9.81}
        v: {type: integrator, initial: 15, inputs: {u: g, reset: hit, initial: back}}
        x: {type: integrator, initial: 10, lower: 0, inputs: v}
        hit: {type: compare, operator: "<=", value: 0, inputs: x}
        back: {type: gain, gain: -0.8, inputs: v}
    """
    height = simulate(blocks, "x", step=0.001, stop=5.5, engine=engine)
    assert height[4000:].max() == pytest.approx(
        0.64 * (10 + 15**2 / 19.62), abs=0.014
    )  # an impact is up to a step late


def test_two_integrators_swap_their_values_in_one_reset(engine):
    blocks = """
        zero: {type: constant, value: 0}
        hit: {type: step, time: 0.2}
        a: {type: integrator, initial: 1, inputs: {u: zero, reset: hit, initial: b}}
        b: {type: integrator, initial: 2, inputs: {u: zero, reset: hit, initial: a}}
    """
    a, b = simulate(blocks, "a", "b", stop=0.3, engine=engine)
    assert (a.tolist(), b.tolist()) == ([1, 1, 2, 2], [2, 2, 1, 1])


def test_an_integrator_starts_from_a_signal_and_resets_itself(engine):
    blocks = """
        one: {type: constant, value: 1}
        full: {type: compare, operator: ">=", value: 4, inputs: x}
        x: {type: integrator, inputs: {u: one, reset: full, initial: one}}
    """
    assert simulate(blocks, "x", step=1, stop=6, engine=engine).tolist() == [1, 2, 3, 1, 2, 3, 1]


def test_an_integrator_follows_a_moving_limit_and_does_not_wind_up(engine):
    blocks = {"u": {"type": "constant", "value": 1}, "top": sequence([2, 2, 2, 2, 1, 9, 9], 1)}
    blocks["x"] = {"type": "integrator", "inputs": {"u": "u", "upper": "top"}}
    assert simulate(blocks, "x", step=1, stop=6, engine=engine).tolist() == [0, 1, 2, 2, 1, 2, 3]


def test_assert_makes_a_diagram_a_test(engine):
    write(
        "d.yaml",
        """
        params: {most: 9}
        solver: {step: 0.1, stop: 1}
        blocks:
          v: {type: ramp, slope: [1, 2]}
          ok: {type: compare, operator: "<", value: $most, inputs: v}
          window: {type: assert, message: "over {the} limit", inputs: ok}
          y: {type: scope, inputs: [v]}
        """,
    )
    assert command("d.yaml", "--no-plots", "--engine", engine).status == 0
    ended = command("d.yaml", "--no-plots", "--engine", engine, "--set", "most=1")
    assert ended.status == 1 and "d.yaml:6: block 'window' failed at t = 0.5 s in cell 1: over {the} limit" in ended.err
    assert len(np.loadtxt("out/d/y.csv", delimiter=",", skiprows=1)) == 6


@pytest.mark.parametrize("loops", ["refuse", "solve"])
def test_a_reset_that_undoes_its_own_cause_is_refused_with_the_way_out(loops):
    blocks = """
        u: {type: constant, value: 1}
        h: {type: compare, operator: ">=", value: 1, inputs: x}
        x: {type: integrator, inputs: [u, h]}
    """
    assert "wire the integrator's input `initial`" in refusal(diagram(blocks, "x", loops=loops))


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        ("matrix: [-1 -1.7]", "put commas between the numbers in '-1 -1.7'"),
        ("matrix: [1 2; 3 4]", "each row in its own brackets"),
        ("gain: [[1, 2], [3, 4]]", "give it as the parameter `matrix`"),
        ("matrix: [[1], [2]]", "has one column, but the input is a vector of 2"),
    ],
)
def test_a_matrix_written_wrongly_is_refused(written, advice):
    with pytest.raises(simrun.InputError, match=advice):
        simulate(f"u: {{type: constant, value: [1, 2]}}\ny: {{type: gain, {written}, inputs: u}}", "y")
