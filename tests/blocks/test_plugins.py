import json
import math

import numpy as np
import pytest

import simrun
from simrun.blocks import Block, HostBlock
from simrun.blocks.core import reference
from simrun.blocks.core.registry import Registry
from simrun.solver.running import run_many
from tests.helpers import ROOT, command, diagram, refusal, simulate, write

PLUGIN = """
from simrun.blocks import Block

class FirstOrder(Block):
    tau: float = 1.0

    def equations(self, sim, u):
        y = sim.state("y", 0.0)
        sim.rate(y, (u - y) / self.tau)
        return y

class Branching(Block):
    def equations(self, sim, u):
        return 1.0 if u > 0 else 0.0
"""
LAG = "{u: {type: constant, value: 1}, y: {type: first_order, tau: [1 s, 2 * $one], inputs: u}}"


def test_a_plugin_compiles_and_vectorises(engine):
    y = simulate(LAG, "y", params={"one": 1}, plugins=[write("mine.py", PLUGIN)], engine=engine)
    assert y[-1] == pytest.approx(1 - np.exp([-1, -0.5]), abs=1e-6)


def test_a_diagram_never_loads_a_plugin_by_itself():
    write("first_order.py", PLUGIN)
    assert "unknown block type 'first_order'" in refusal(diagram(LAG, params={"one": 1}))


def test_an_entry_point_is_found(tmp_path, monkeypatch):
    write("site/my_blocks.py", PLUGIN)
    write("site/my_blocks-1.dist-info/METADATA", "Name: my-blocks\nVersion: 1\n")
    write("site/my_blocks-1.dist-info/entry_points.txt", "[simrun.blocks]\nfirst_order = my_blocks:FirstOrder\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert simulate(LAG, "y", params={"one": 1})[-1, 0] == pytest.approx(1 - math.exp(-1), abs=1e-6)


def test_if_on_a_signal_names_the_line_and_the_remedy():
    write("d.yaml", json.dumps(diagram("{u: {type: clock}, y: {type: branching, inputs: u}}")))
    ended = command("d.yaml", "--plugin", write("mine.py", PLUGIN))
    assert ended.status == 2 and "mine.py:13" in ended.err and "where(condition, a, b)" in ended.err


class Folded(Block):
    gain: float

    def equations(self, sim, u):
        return u * math.sqrt(self.gain) if self.gain > 0 else 0.0


def test_python_may_branch_on_a_parameter_even_in_a_batch():
    base = simrun.load(diagram("{u: {type: clock}, y: {type: folded, gain: 1, inputs: u}}", "y"), plugins=[Folded])
    outcomes = run_many([base._flat.varied({"y.gain": gain}) for gain in (-1, 4, 9)], scopes=True)
    assert [outcome.scopes["out"].signals["y"][-1] for outcome in outcomes] == [0, 2, 3]


class Median(HostBlock):
    outputs = ("median", "calls")

    def update(self, time, signals, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        return {"median": np.median(signals["u"], axis=0), "calls": 3 / (4 - memory["calls"])}


def test_a_host_block_sees_only_the_past_and_starts_afresh(engine):
    blocks = "{u: {type: ramp, slope: [10, 20]}, y: {type: median, period: 0.3, inputs: {u: u}}}"
    loaded = simrun.load(diagram(blocks, "y", "y.calls", stop=0.7), plugins=[Median])
    for _ in range(2):
        scope = simrun.run(loaded, engine=engine)["out"]
        assert scope["y"][:, 1] == pytest.approx([0, 0, 0, 2, 2, 2, 8, 8])
        assert list(scope["y.calls"][::3, 0]) == [0, 1, 1.5]


def test_a_failing_host_block_fails_the_run_and_keeps_its_rows():
    blocks = "{u: {type: clock}, y: {type: median, period: 1, inputs: u}}"
    with pytest.raises(
        simrun.RunError, match="block 'y' failed at t = 4 s: ZeroDivisionError.*test_plugins.py"
    ) as caught:
        simrun.run(diagram(blocks, "y", stop=9), plugins=[Median])
    assert len(caught.value.result["out.y"]) == 40


@pytest.mark.parametrize("name", list(Registry()))
def test_every_parameter_is_documented(name):
    block = Registry()[name]
    assert reference.overview(block)
    assert set(block.model_fields) <= set(reference.parameter_texts(block))


def test_the_block_reference_is_current():
    assert (ROOT / "docs/blocks.md").read_text(encoding="utf-8") == reference.markdown(), (
        "run: simrun blocks --markdown > docs/blocks.md"
    )


def _plugin_diagram(body):
    lines = ["import random", "import numpy as np", "from simrun.blocks import Block", "class Mine(Block):"]
    plugin = write("mine.py", "\n".join([*lines, "  def equations(self, sim):", *(f"    {line}" for line in body)]))
    return diagram({"y": {"type": "mine"}}, "y"), [plugin]


@pytest.mark.parametrize(
    "value",
    ["np.random.randn()", "random.gauss(0, 1)", "np.random.default_rng().normal()", "float(np.random.rand() < 0.3)"],
)
def test_a_block_that_draws_its_own_random_numbers_is_told_what_to_write(value):
    source, plugins = _plugin_diagram([f"return sim.time + {value}"])
    assert "sim.normal()" in refusal(source, plugins=plugins)


def test_random_numbers_from_a_fixed_seed_are_plain_constants():
    source, plugins = _plugin_diagram(["return sim.time + np.random.default_rng(1).normal()"])
    assert simrun.run(source, plugins=plugins)["out.y"][0] == np.random.default_rng(1).normal()


@pytest.mark.parametrize(
    "call", ["rate(x, -x[0])", "rate(x, [x[1]])", "rate(x, -9.81)", "next(x, x[1])", "rate(x[0], x)"]
)
def test_a_block_needs_one_value_for_each_state(call):
    source, plugins = _plugin_diagram(["x = sim.state('x', [1.0, 0.0])", f"sim.{call}", "return x[0]"])
    message = refusal(source, plugins=plugins)
    assert "one value for each state" in message and "mine.py:7" in message


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("y = interpolate([3, 2, 1], [30, 20, 10], sim.time)", "must increase"),
        ("y = interpolate([1, 2, 3], [30, 20], sim.time)", "one for each"),
        ("[y] = sim.past(sim.time, [-1])", "0 or more"),
        ("y = self.last = sim.time", "sim.state"),
        ("y = sim.time ^ 2", "write **"),
        ("y = np.clip(sim.time, 0, 1)", "clip(x, a, b)"),
    ],
)
def test_usual_slips_in_a_block_get_advice(line, advice):
    source, plugins = _plugin_diagram(["from simrun.expr import interpolate", line, "return y"])
    assert advice in refusal(source, plugins=plugins)
