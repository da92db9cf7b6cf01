import platform
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun import expr
from simrun.blocks import Block
from simrun.blocks.core.registry import Registry
from simrun.common.trees import merge, updated
from simrun.common.units import Quantity
from simrun.diagrams.tracing import trace
from simrun.engine import schedule
from simrun.expr.graph import apply, fill
from simrun.expr.operations import ELEMENTWISE
from simrun.solver import program
from simrun.solver.running import run_many, run_one
from tests.every_block import EVERY_BLOCK, diagram_around
from tests.helpers import diagram, simulate

SAFE_OPERANDS = {
    **dict.fromkeys(("add", "sub", "mul", "min", "max", "lt", "le", "eq"), lambda a, b, c: (a, b)),
    **dict.fromkeys(("log", "log10", "sqrt"), lambda a, b, c: (1 + a * a,)),
    **dict.fromkeys(("asin", "acos", "tan"), lambda a, b, c: (0.9 * expr.tanh(a),)),
    **dict.fromkeys(("div", "atan2"), lambda a, b, c: (a, 1 + b * b)),
    "pow": lambda a, b, c: (1 + a * a, b),
    "where": lambda a, b, c: (a > 0.123, b, c),
}


class Tangle(Block):
    """A random graph of every kind of node, with feedback through states and delays."""

    outputs = ("a", "b")
    seed: int
    scale: float = 1.0

    def equations(self, sim, u):
        rng = np.random.default_rng(self.seed)
        states = [sim.state(f"x{i}", rng.normal() * self.scale) for i in range(4)]
        pool = [u, sim.normal(), sim.uniform(), expr.sin(sim.time), self.scale, *states]

        def any_value():
            return pool[rng.integers(len(pool))]

        for _ in range(40):
            a, b, c = any_value(), any_value(), any_value()
            op = rng.choice([*ELEMENTWISE, "mean", "least", "pick", "table", "past", "choices"])
            if op in ELEMENTWISE:
                value = apply(str(op), *SAFE_OPERANDS.get(op, lambda a, b, c: (a,))(a, b, c))
            elif op == "table":
                size = rng.integers(2, 80)
                value = expr.interpolate(
                    np.sort(rng.normal(size=size)), [self.scale * x for x in rng.normal(size=size) / 99], a
                )
            elif op == "choices":  # enough of them on one condition to become a branch
                condition = sim.uniform(f"coin{len(pool)}") < 0.4
                only_here = expr.interpolate([-1, 0, 0.5, 1], [0.1, 0.0, 0.2, 0.1], a * b)
                pool += [expr.where(condition, only_here * n + 0.1 * any_value(), any_value()) for n in range(14)]
                value = expr.where(condition, pool[-1], c)
            elif op == "past":
                [value] = sim.past(a, [int(rng.integers(1, 5))], 0.5)
            else:
                value = getattr(expr, op)(fill(a, sim.width), *[sim.width - 1] * int(op == "pick"))
            pool.append(expr.clip(value, -2.0, 2.1))
        sim.next(states[:2], [0.3 * any_value(), states[0]])
        sim.rate(states[2:], [0.3 * any_value() - state for state in states[2:]])
        return sum(pool[-8:]), any_value()


def tangled(seed, width):
    blocks = {"u": {"type": "noise", "std": 1, "count": width}, "y": {"type": "tangle", "seed": seed, "inputs": "u"}}
    return simrun.load(diagram(blocks, "y.a", "y.b", stop=2, method="heun"), plugins=[Tangle])


def recorded(outcome):
    return np.column_stack(list(outcome.scopes["out"].columns().values()))


@given(st.integers(0, 10**6), st.sampled_from([1, 3, 19]))
def test_engines_and_lanes_agree_on_random_graphs(seed, width):
    runs = [tangled(seed, width)._flat.varied({"y.scale": 1 + n / 7, "solver.seed": n}) for n in range(3)]
    alone = [recorded(run_many([run], scopes=True)[0]) for run in runs]
    for one, in_lanes, by_numpy in zip(alone, run_many(runs, scopes=True), run_many(runs, "numpy", scopes=True)):
        np.testing.assert_array_equal(recorded(in_lanes), one)
        np.testing.assert_allclose(recorded(by_numpy), one, atol=1e-9)
    np.testing.assert_allclose(recorded(run_many(runs[:1], "numpy", scopes=True)[0]), alone[0], atol=1e-9)


@pytest.mark.parametrize(("seed", "width"), [(1, 1), (2, 11), (3, 1), (4, 8)])
def test_splitting_into_many_functions_changes_nothing(monkeypatch, seed, width):
    whole = recorded(run_one(tangled(seed, width)._traced))
    monkeypatch.setattr(schedule, "LONGEST_SEGMENT", 7)
    np.testing.assert_array_equal(recorded(run_one(tangled(seed, width)._traced)), whole)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86 is slow on subnormal numbers")
def test_a_decaying_state_reaches_zero_and_python_keeps_its_subnormals():
    blocks = "{x: {type: unit_delay, initial: 1, inputs: less}, less: {type: gain, gain: 0.75, inputs: x}}"
    last = simulate(blocks, "x", step=1, stop=5000)[-1]
    assert last == 0 and (last + 1e-300) * 1e-15 > 0


def test_every_block_type_is_exercised():
    assert set(Registry()) - {"scope", "xy_scope", "score", "stop", "assert"} == {
        block["type"] for block in EVERY_BLOCK
    }


@pytest.mark.parametrize("cells", [1, 3])
@pytest.mark.parametrize("block", EVERY_BLOCK, ids=lambda block: block["type"])
def test_engines_agree_on_every_block(block, cells):
    loaded = simrun.load(diagram_around(block, cells))
    native, by_numpy = (recorded(run_one(loaded._traced, engine)) for engine in ("native", "numpy"))
    assert len(native) == 81
    np.testing.assert_allclose(native, by_numpy, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("block", EVERY_BLOCK, ids=lambda block: block["type"])
def test_every_number_of_every_block_can_vary_within_one_kernel(block):
    base = simrun.load(diagram_around(block))._flat
    placed = base.blocks["y"]
    nudged = merge([placed.block], lambda x: x[0] * 0.999 if type(x[0]) in (float, Quantity) else x[0])
    nudged = updated(nudged, **{name: getattr(placed.block, name) for name in vars(nudged).keys() & {"period"}})
    runs = [base, replace(base, blocks={**base.blocks, "y": replace(placed, block=nudged)})]
    assert len(trace(runs).runs) == 2
    for run, in_lanes in zip(runs, run_many(runs, scopes=True)):
        np.testing.assert_array_equal(recorded(in_lanes), recorded(run_many([run], scopes=True)[0]))


NOISY = """
n: {type: noise, std: 1, period: 0.7, count: 2}
m: {type: sensor, noise: 1, uniform: 1, dropout: 0.2, delay: 0.35, inputs: n}
c: {type: current_source, profile: us06, peak: 5}
"""


@pytest.mark.parametrize("chunk", [1, 5, 64])
def test_chunk_size_changes_nothing(engine, chunk):
    traced = simrun.load(diagram(NOISY, "n", "m", "c", stop=30, every=3))._traced
    np.testing.assert_array_equal(recorded(run_one(traced, engine, chunk=chunk)), recorded(run_one(traced)))


def test_noise_depends_on_seed_and_name_but_not_on_other_blocks():
    alone = simulate("n: {type: noise, std: 1}", "n")
    n, other = simulate("{a: {type: noise, std: 1}, n: {type: noise, std: 1}}", "n", "a")
    assert np.array_equal(n, alone)
    assert not np.any(other == alone)
    assert not np.any(simulate("n: {type: noise, std: 1}", "n", seed=1) == alone)


def test_runs_of_a_batch_end_at_their_own_steps(engine):
    blocks = """
    t: {type: clock}
    late: {type: compare, operator: ">=", value: 0.5, inputs: t}
    end: {type: stop, inputs: late}
    y: {type: expression, expr: 1 / (t - $pole), inputs: {t: t}}
    """
    base = simrun.load(diagram(blocks, "y", params={"pole": 5}))._flat
    outcomes = run_many([base.varied(x) for x in ({}, {"late.value": 9}, {"pole": 0.2}, {"solver.stop": 0.3})], engine)
    assert [(o.status, o.last_tick) for o in outcomes] == [("stopped", 5), ("done", 10), ("failed", 2), ("done", 3)]


def test_numpy_takes_over_where_llvm_cannot_load(monkeypatch):
    monkeypatch.setattr(program, "unavailable", lambda: "no library")
    result = simrun.run(diagram("t: {type: clock}", "t"))
    assert result.summary["engine"] == "numpy" and "no library" in result.warnings[0]
    assert result["out.t"][-1] == 1


def test_a_failed_run_names_the_first_block_and_keeps_its_rows(engine):
    blocks = """
    after: {type: gain, gain: 2, inputs: root}
    u: {type: ramp, initial: [9, 0.45], slope: -1}
    root: {type: math, function: sqrt, inputs: u}
    """
    with pytest.raises(simrun.RunError, match=r"block 'root'.* in cell 1 is NaN at t = 0.5 s") as caught:
        simrun.run(diagram(blocks, "after", stop=100), engine=engine)
    kept = caught.value.result["out.after"]
    assert kept.shape == (6, 2) and np.isfinite(kept[:5]).all()
