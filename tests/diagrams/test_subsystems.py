import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.helpers import diagram, refusal, simulate, write

SCALE = """
params: {k: 1}
inputs: [u]
outputs: {y: g}
blocks: {g: {type: gain, gain: $k, inputs: u}}
"""
BOTH = """
params: {x0: 1}
inputs: [u]
outputs: {twice: g, area: x, noise: n}
blocks:
  g: {type: gain, gain: 2, inputs: u}
  x: {type: integrator, initial: $x0, inputs: u}
  n: {type: noise, std: 1}
"""


def test_nested_subsystems_add_no_delay_and_find_files_beside_themselves(engine):
    write("parts/scale.yaml", SCALE)
    write(
        "parts/pair.yaml",
        """
        params: {k: 1}
        inputs: [u]
        outputs: {y: b}
        blocks:
          a: {type: subsystem, diagram: scale.yaml, params: {k: $k}, inputs: u}
          b: {type: subsystem, diagram: scale.yaml, params: {k: $k + 1}, inputs: a.y}
        """,
    )
    blocks = """
    one: {type: constant, value: 1}
    a: {type: subsystem, diagram: parts/scale.yaml, params: {k: 2}, inputs: one}
    b: {type: subsystem, diagram: parts/pair.yaml, params: {k: 3}, inputs: {u: a}}
    """
    assert simulate(blocks, "b", engine=engine)[0] == 24
    assert simrun.run(diagram(blocks, "b"), {"a.k": 5, "b/b/g.gain": 2})["out.b"][0] == 30


def test_feedthrough_is_found_for_each_port(engine):
    write("both.yaml", BOTH)
    blocks = "{s: {type: subsystem, diagram: both.yaml, inputs: minus}, minus: {type: gain, gain: -1, inputs: s.%s}}"
    assert simulate(blocks % "area", "s.area", engine=engine)[-1] == pytest.approx(0.367879, abs=1e-6)
    assert nx.is_directed_acyclic_graph(simrun.load(diagram(blocks % "area")).graph)
    assert "algebraic loop" in refusal(diagram(blocks % "twice"))


def test_instances_have_their_own_states_and_noise(engine):
    write("both.yaml", BOTH)
    blocks = """
    one: {type: constant, value: 1}
    a: {type: subsystem, diagram: both.yaml, inputs: one}
    b: {type: subsystem, diagram: both.yaml, params: {x0: 2}, inputs: one}
    """
    a, b, noise_a, noise_b = simulate(blocks, "a.area", "b.area", "a.noise", "b.noise", engine=engine)
    assert (a[-1], b[-1]) == pytest.approx((2, 3))
    assert not np.any(noise_a == noise_b)


WITH_MEMORY = [
    {"type": "integrator", "initial": 0.3, "lower": -2, "upper": 2},
    {"type": "unit_delay", "period": 0.2},
    {"type": "low_pass", "cutoff": 0.4},
    {"type": "transport_delay", "delay": 0.15},
]
DIRECT = [
    {"type": "gain", "gain": -0.7},
    {"type": "math", "function": "sin"},
    {"type": "zoh", "period": 0.3},
    {"type": "pid", "ki": 0.5, "upper": 1},
    {"type": "relay", "on_at": 0.2, "off_at": 0},
]


def random_blocks(rng, noisy):
    blocks = {
        "b0": {"type": "sine", "frequency": 0.3},
        "b1": {"type": "noise", "std": 1} if noisy else {"type": "step"},
    }
    for index in range(2, 12):
        if (kind := rng.integers(3)) == 0:
            blocks[f"b{index}"] = WITH_MEMORY[rng.integers(4)] | {"inputs": [f"b{rng.integers(12)}"]}
        else:
            block = DIRECT[rng.integers(5)] if kind == 1 else {"type": "sum", "signs": "+-"}
            blocks[f"b{index}"] = block | {"inputs": [f"b{n}" for n in rng.integers(index, size=kind)]}
    return blocks


@given(st.integers(0, 10**6))
def test_shuffling_the_blocks_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, noisy=True)
    shuffled = {name: blocks[name] for name in map(str, rng.permutation(list(blocks)))}
    np.testing.assert_array_equal(simulate(shuffled, *blocks, stop=3), simulate(blocks, *blocks, stop=3))


@given(st.integers(0, 10**6))
def test_wrapping_blocks_in_a_subsystem_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, noisy=False)
    inner = {name: blocks[name] for name in map(str, rng.choice(list(blocks), 6, replace=False))}
    entering = sorted({signal for block in inner.values() for signal in block.get("inputs", [])} - inner.keys())
    Path("inner.yaml").write_text(json.dumps({"inputs": entering, "outputs": {n: n for n in inner}, "blocks": inner}))

    def outside(signal):
        return f"sub.{signal}" if signal in inner else signal

    outer = {n: b | {"inputs": list(map(outside, b.get("inputs", [])))} for n, b in blocks.items() if n not in inner}
    outer["sub"] = {"type": "subsystem", "diagram": "inner.yaml", "inputs": entering}
    np.testing.assert_array_equal(simulate(outer, *map(outside, blocks), stop=3), simulate(blocks, *blocks, stop=3))
