import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.common.files import library_names
from tests.helpers import command, diagram

LOOP = """
    delay: {type: integrator, inputs: control}
    control: {type: pid, inputs: error}
    target: {type: step}
    error: {type: sum, signs: "+-", inputs: [target, delay]}
"""


def texts(svg):
    return list(ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text"))


def across(svg):
    return {text.text: float(text.get("x")) for text in reversed(texts(svg))}


def test_a_loop_reads_from_left_to_right_whatever_the_order_in_the_file():
    loaded = simrun.load(diagram(LOOP, "delay"))
    x = across(loaded.draw())
    assert x["target"] < x["error"] < x["control"] < x["delay"]
    assert loaded.draw(format="mermaid").decode().count("-.->") == 1


@pytest.mark.parametrize("name", library_names("diagrams"))
def test_every_library_block_is_drawn(name):
    loaded = simrun.load(name)
    assert set(loaded._flat.document["blocks"]) <= across(loaded.draw()).keys()
    assert {path.rpartition("/")[2] for path in loaded._flat.blocks} <= across(loaded.draw(opened=True)).keys()


def test_a_closed_subsystem_hides_its_blocks_and_a_vector_wire_shows_its_width():
    shown = across(simrun.load("pack96").draw())
    assert "meters" in shown and "96" in shown and "voltmeter" not in shown


@given(st.lists(st.sampled_from([*"<>&\"'\\[]{}|;#%$", "\\N", "&amp;", "</font>", "-->", "a"]), min_size=1, max_size=5))
def test_a_label_stays_text(pieces):
    pygraphviz = pytest.importorskip("pygraphviz")
    label = "x" + "".join(pieces)
    loaded = simrun.load(diagram({"u": {"type": "clock"}, "s": {"type": "scope", "inputs": {label: "u"}}}))
    assert label in across(loaded.draw())
    assert len(pygraphviz.AGraph(string=loaded.draw(format="dot").decode()).nodes()) == 2
    assert loaded.draw(format="mermaid").decode().count('"') == 6


def test_the_command_writes_by_ending_and_keeps_a_file_that_is_there():
    assert command("draw", "quickstart", "-o", "a.png").status == 0
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in command("draw", "pack96", "-o", "a.png").err
    assert ".svg" in command("draw", "quickstart", "-o", "a.jpeg").err


def test_only_the_states_of_a_chart_need_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    assert command("draw", "precharge", "--open", "--format", "dot").out.startswith("digraph")
    assert command("draw", "precharge", "--format", "mermaid").out.startswith("flowchart LR")
    assert command("draw", "precharge").status == 0
    refused = command("draw", "precharge", "--block", "supervisor")
    assert refused.status == 2 and "[draw]" in refused.err
    simrun.run("precharge", out="o")
    assert "<svg" in Path("o/report.html").read_text(encoding="utf-8")


def test_a_table_stands_for_a_drawing_that_a_run_should_not_wait_for():
    blocks = {"b0": {"type": "clock"}} | {
        f"b{n}": {"type": "gain", "gain": 1, "inputs": f"b{n - 1}"} for n in range(1, 200)
    }
    simrun.run(diagram(blocks), out="o")
    assert "u: b198.out" in Path("o/report.html").read_text(encoding="utf-8")
    assert float(ElementTree.fromstring(simrun.load(diagram(blocks)).draw()).get("width")) < 1800


@pytest.mark.parametrize(
    ("block", "shown"),
    [
        ("{type: transfer_function, num: [-1, 0], den: [0.5, -1, 0, 2]", ["\u2212s", "0.5 s\u00b3 \u2212 s\u00b2 + 2"]),
        ("{type: transfer_function, num: 0.1, den: [1, -0.9], period: 0.1", ["0.1", "z \u2212 0.9"]),
        ("{type: low_pass, cutoff: 1 / (4 * pi)", ["1", "2 s + 1"]),
        ("{type: transfer_function, num: 1/3, den: [1, -0.99996], period: 0.1", ["0.33333", "z \u2212 0.99996"]),
        ("{type: gain, gain: exp(-1e-7)", ["0.9999999"]),
        ("{type: gain, gain: -1, matrix: [2]", ["\u2212K\u00b7u"]),
        ("{type: integrator", ["1", "s"]),
        ("{type: unit_delay", ["1", "z"]),
        ("{type: gain, gain: -2.5", ["\u22122.5"]),
    ],
)
def test_a_linear_block_shows_its_transfer_function(block, shown):
    drawing = simrun.load(diagram(f"{{u: {{type: clock}}, y: {block}, inputs: u}}}}")).draw()
    assert [text.text for text in texts(drawing)][2:][: len(shown)] == shown


def test_a_state_that_nothing_leads_to_is_marked():
    states = {"a": {"set": {"y": 0}, "go": {"to": "b", "after": 1}}, "b": None, "c": {"go": {"to": "a", "after": 1}}}
    lines = simrun.load(diagram({"y": {"type": "chart", "states": states}})).draw(format="mermaid", block="y").decode()
    assert [line.strip()[:4] for line in lines.splitlines() if "never reached" in line] == ["c0s2"]


def test_long_names_stay_different_and_hidden_parameters_are_marked():
    left, right = ("x" * 70 + side for side in ("left", "right"))
    blocks = {left: {"type": "step", "after": "$a * 2"}, right: {"type": "table", "time": [0, 1], "value": [0, 1]}}
    shown = [text.text for text in texts(simrun.load(diagram(blocks, left, right, params={"a": "2 mV"})).draw())]
    assert shown.count(left) == shown.count(right) == 4  # the block, both tags, and the scope's label
    assert shown.count("\u2026") == 1 and "after 0.004 V" in shown


@pytest.mark.parametrize("format", ["svg", "dot", "mermaid"])
def test_a_subsystem_is_drawn_alone(format):
    drawing = simrun.load("pack96").draw(format=format, block="meters")
    assert b"voltmeter" in drawing and b"ratio_vector" not in drawing
