"""Algebraic loops, with `loops: solve`."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, fsolve

import simrun
from simrun.expr.graph import walk
from simrun.solver.linking import link
from simrun.solver.running import run_many
from tests.helpers import command, diagram, refusal, simulate, write

CELL = {"capacity": 2.5, "ocv": {"soc": [0, 1], "voltage": [3, 4.2]}, "r0": 0.05}


def formulas(**expressions):
    """Blocks that may each read all the others."""
    inputs = list(expressions)
    return {name: {"type": "expression", "expr": text, "inputs": inputs} for name, text in expressions.items()}


def solved(blocks, *signals, **options):
    return simulate(blocks, *signals, loops="solve", **options)


def iterates(blocks):
    step = link(simrun.load(diagram(blocks, *blocks, loops="solve"))._traced)
    return any(node.op == "iterate" for node in walk(step.roots()))


@pytest.mark.parametrize(
    "load",
    [{"type": "expression", "expr": "-cell / 0.02", "inputs": ["cell"]}, {"type": "resistor", "resistance": 0.02}],
)
def test_a_short_circuit_on_a_cell(engine, load):
    blocks = {"cell": {"type": "battery", "cell": CELL, "inputs": "i"}, "i": {"inputs": "cell"} | load}
    current, ocv = solved(blocks, "i", "cell.ocv", step=1, stop=70, engine=engine)
    assert current[0] == pytest.approx(-60, rel=1e-14) and current[-1] == pytest.approx(-52.5, abs=0.01)
    np.testing.assert_allclose(ocv, -0.07 * current, rtol=1e-14)
    assert not iterates(blocks)
    assert not simrun.load(diagram(blocks, loops="solve")).warnings


def test_a_linear_loop_is_exact_and_one_node_of_the_graph(engine):
    blocks = formulas(a="1 - g", g="2 * a")
    assert (solved(blocks, "a", engine=engine) == 1 / 3).all() and not iterates(blocks)
    graph = simrun.load(diagram(blocks | {"y": {"type": "gain", "gain": 2, "inputs": "g"}}, loops="solve")).graph
    assert nx.is_directed_acyclic_graph(graph) and len(graph) == 2
    assert [port.block for port in graph.nodes["a", "out"]["loop"]] == ["a", "g"]


def diode_current(volts, ohms):
    return (volts - brentq(lambda v: (volts - v) / ohms - 1e-12 * math.expm1(v / 0.025), 0, 2, xtol=1e-16)) / ohms


@pytest.mark.parametrize(
    ("expressions", "expected"),
    [
        ({"y": "cos(y)"}, 0.7390851332151607),
        ({"y": "clip(1e7 * (1 - y), -15, 15)"}, 1e7 / (1 + 1e7)),
        ({"y": "3 * cos(y) + 2"}, brentq(lambda y: 3 * math.cos(y) + 2 - y, 0, 3, xtol=1e-15)),
        ({"y": "2 / y"}, math.sqrt(2)),
        ({"y": "sqrt(y) + 2"}, 4),
        ({"y": "2 - log(y)"}, 1.5571455989976115),
        ({"y": "y - atan(y - 7)"}, 7),
        ({"y": "5 if y > 0.5 else 1"}, 5),
        ({"y": "3 if y else 1"}, 3),
        ({"y": "-3 * y - y ^ 3"}, 0),
        # Each way of tearing the loop: by the order of the names.
        *(
            ({"y": f"1e-12 * (exp({v} / 0.025) - 1)", v: f"{volts} - {ohms} * y"}, diode_current(volts, ohms))
            for v in "vz"
            for volts, ohms in [(5, 1e3), (48, 1), (5, 1e9)]
        ),
        *(({"y": f"-5e4 / {v}", v: "400 + 0.1 * y"}, (math.sqrt(400**2 - 2e4) - 400) / 0.2) for v in "vz"),
    ],
    ids=str,
)
def test_loops_that_defeat_plain_newton_steps(engine, expressions, expected):
    found = solved(formulas(**expressions), "y", stop=0.1, engine=engine)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-25)


@pytest.mark.parametrize(
    ("engine", "text"),
    [
        *((engine, text) for engine in ("native", "numpy") for text in ("g + 1", "g * g + 1", "g", "g / 49 * 49 + 1")),
        *(("native", text) for text in ("g < 0.5", "g + 1 + sin(g) / 10", "abs(g) + 1")),  # each takes NumPy seconds
    ],
)
def test_a_loop_with_no_single_solution_fails_by_name(engine, text):
    with pytest.raises(
        simrun.RunError, match="no solution was found for the algebraic loop through 'g', 'y' at t = 0 s"
    ):
        solved(formulas(y=text, g="y"), "y", engine=engine)


@pytest.mark.parametrize(("edge", "branch"), [(0, "0"), (0, "0.3 * g"), (5, "5")])
def test_the_edge_of_a_jump_is_a_solution_only_if_it_belongs_to_its_branch(edge, branch):
    def loop(comparison):
        return solved(formulas(y=f"{branch} if g {comparison} {edge} else {edge + 1}", g="y"), "y")

    assert (loop(">=") == edge).all()
    with pytest.raises(simrun.RunError, match="no solution was found"):
        loop(">")


@pytest.mark.parametrize(("method", "when"), [("euler", "at t = 1.1 s"), ("rk4", "in the step before t = 1.1 s")])
def test_a_loop_that_loses_its_solution_fails_at_that_time(engine, method, when):
    blocks = formulas(y="y * y + t / 4.08") | {"x": {"type": "integrator", "inputs": "y"}}
    with pytest.raises(simrun.RunError, match=f"algebraic loop through 'y' {when}") as caught:
        solved(blocks, "y", "x", stop=2, method=method, engine=engine)
    assert caught.value.result["out.y"][10] == pytest.approx((1 - math.sqrt(1 - 1 / 1.02)) / 2)


def test_a_bad_input_of_a_loop_is_blamed_on_its_source():
    with pytest.raises(simrun.RunError, match="block 'u': its output 'out' is NaN"):
        solved(formulas(u="sqrt(0.5 - t)", y="cos(y) + u"), "y")


def test_a_far_guess_gives_the_solution_or_an_error_but_no_wild_number():
    blocks = formulas(g="0", a="3.2 + sinh((g - a) / 0.1) / 2", b="4 + sinh((g - b) / 0.1) / 2", bus="(a + b) / 2")
    near, far = (blocks | {"g": {"type": "initial_guess", "value": x, "inputs": "bus"}} for x in (2, 0))
    assert solved(near, "bus", stop=0)[0] == pytest.approx(3.6)
    with pytest.raises(simrun.RunError, match="no solution"):  # slopes of 1e17 make the Jacobian singular in rounding
        solved(far, "bus", stop=0)


@pytest.mark.parametrize("guess", [-3, 3])
def test_a_guess_chooses_the_root(guess):
    blocks = {
        "y": {"type": "expression", "expr": "z - (z * z - 4 - t)", "inputs": ["z"]},
        "z": {"type": "initial_guess", "value": guess, "inputs": "y"},
    }
    np.testing.assert_allclose(solved(blocks, "y"), np.sign(guess) * np.sqrt(4 + np.arange(11) / 10), rtol=1e-13)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 5))
def test_random_nonlinear_systems_agree_with_scipy(seed, size):
    rng = np.random.default_rng(seed)
    mixing, offsets = rng.normal(size=(size, size)), rng.normal(size=size) * 3
    mixing = -3 * mixing @ mixing.T  # so there is one solution
    terms = [" + ".join(f"{weight} * tanh(z{j})" for j, weight in enumerate(row)) for row in mixing]
    blocks = formulas(**{f"z{i}": f"{offsets[i]} + {terms[i]}" for i in range(size)})
    found = np.array(solved(blocks, *blocks, stop=0, engine="numpy"))[:, 0]
    np.testing.assert_allclose(found, fsolve(lambda z: offsets + mixing @ np.tanh(z) - z, found + 1e-3), atol=1e-7)


def test_a_loop_is_solved_in_each_stage(engine):
    """x' = y with y = -x - y^3, whose time is t(y) = log(y0 / y) + 1.5 (y0^2 - y^2)."""
    blocks = {
        "x": {"type": "integrator", "initial": 2, "inputs": "y"},
        "y": {"type": "expression", "expr": "-x - y ^ 3", "inputs": ["x", "y"]},
    }
    y = solved(blocks, "y", stop=2, engine=engine)
    np.testing.assert_allclose(-np.log(-y) + 1.5 * (1 - y**2), np.arange(21) / 10, atol=1e-6)


def on_a_pack(power):
    pack = {"type": "pack", "cell": "panasonic-18650pf", "series": 4, "parallel": 3, "soc0": 0.8, "inputs": "i"}
    return {
        "pack": pack | {"spread": {"resistance": 0.1}},
        "i": {"type": "expression", "expr": f"{power} / v", "inputs": {"v": "pack.voltage"}},
    }


def test_a_constant_power_on_a_pack(engine):
    current, voltage = solved(on_a_pack(-200), "i", "pack.voltage", step=1, stop=10, engine=engine)
    np.testing.assert_allclose(current * voltage, -200, rtol=1e-13)
    assert voltage.min() > 12


def test_each_cell_of_a_vector_has_its_own_loop(engine):
    gains = np.linspace(0.1, 3, 19)
    blocks = formulas(k="0", y="k * cos(y)") | {"k": {"type": "constant", "value": gains}}
    y = solved(blocks, "y", stop=0, engine=engine)[0]
    np.testing.assert_allclose(y, gains * np.cos(y), rtol=1e-14)


@pytest.mark.parametrize("law", ["(bus - v) / 0.01", "sinh((bus - v) / 0.1) * 10"])
def test_cells_that_share_a_bus(engine, law):
    blocks = {
        "v": {"type": "battery", "cell": CELL, "soc0": [0.2, 0.5, 0.9], "inputs": "i"},
        "bus": {"type": "mean", "inputs": "v"},
        "i": {"type": "expression", "expr": law, "inputs": ["v", "bus"]},
    }
    i, v = solved(blocks, "i", "v", engine=engine)
    ocv = 3 + 1.2 * np.array([0.2, 0.5, 0.9])
    np.testing.assert_allclose(v[0], ocv + 0.05 * i[0], rtol=1e-13)
    drop = v[0].mean() - v[0]
    np.testing.assert_allclose(i[0], 10 * np.sinh(drop / 0.1) if "sinh" in law else drop / 0.01, rtol=1e-10)


@pytest.mark.parametrize("blocks", [on_a_pack("$p"), formulas(i="clip(-$p * (1 - i), -3, 3) + sin(t * i)")])
def test_a_run_has_the_same_bits_alone_and_beside_runs_that_take_longer_or_fail(blocks):
    loaded = simrun.load(diagram(blocks, "i", params={"p": -1}, loops="solve"))
    runs = [loaded._flat.varied({"p": p}) for p in (-5, -300, -1e5, -700)]
    for run, in_lanes in zip(runs, run_many(runs, scopes=True)):
        [alone] = run_many([run], scopes=True)
        assert alone.status == in_lanes.status
        np.testing.assert_array_equal(in_lanes.scopes["out"].signals["i"], alone.scopes["out"].signals["i"])


def test_a_long_chain_of_loops():
    blocks = {"y0": {"type": "clock"}}
    for n in range(1, 200):
        blocks[f"y{n}"] = {"type": "expression", "expr": "2 * u - y", "inputs": {"u": f"y{n - 1}", "y": f"y{n}"}}
    blocks["x"] = {"type": "integrator", "inputs": "y199"}
    assert solved(blocks, "x", engine="numpy")[-1] == pytest.approx(0.5)


def test_the_refusal_offers_solving_first():
    message = refusal(diagram(formulas(a="1 - g", g="2 * a")))
    assert 0 < message.index("loops: solve") < message.index("unit_delay")


@pytest.mark.parametrize(("cells", "law", "limit"), [(101, "v - mean", 100), (31, "sin(v - mean)", 30)])
def test_a_loop_past_the_limit_is_refused_by_check(cells, law, limit):
    write(
        "d.yaml",
        f"""
        solver: {{step: 1, stop: 1, loops: solve}}
        blocks:
          v: {{type: battery, cell: zou2014, count: {cells}, inputs: i}}
          mean: {{type: mean, inputs: v}}
          i: {{type: expression, expr: {law}, inputs: [v, mean]}}
        """,
    )
    ended = command("check", "d.yaml")
    assert ended.status == 2 and f"limit of {limit}" in ended.err and "'i', 'mean', 'v'" in ended.err


def test_a_delay_that_makes_a_loop_run_away_is_named(engine):
    blocks = """
        cell: {type: battery, cell: {capacity: 2.5, ocv: {soc: [0, 1], voltage: [3, 4.2]}, r0: 0.05}, inputs: i}
        v: {type: unit_delay, initial: 4.2, inputs: cell.voltage}
        i: {type: expression, expr: -v / 0.02, inputs: [v]}
    """
    warning = simrun.run(diagram(blocks, "i", step=1, stop=70), engine=engine).warnings[0]
    assert "block 'v' ends beyond 1e+20" in warning and "`loops: solve`" in warning
