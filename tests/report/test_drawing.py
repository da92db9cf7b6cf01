import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.common.files import library_names
from tests.helpers import command, diagram

pygraphviz = pytest.importorskip("pygraphviz")

LOOP = """
    delay: {type: integrator, inputs: control}
    control: {type: pid, inputs: error}
    target: {type: step}
    error: {type: sum, signs: "+-", inputs: [target, delay]}
"""


def texts(svg):
    return list(ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text"))


def across(svg):
    return {text.text: float(text.get("x")) for text in texts(svg)}


def test_a_loop_reads_from_left_to_right_whatever_the_order_in_the_file():
    loaded = simrun.load(diagram(LOOP, "delay"))
    x = across(loaded.draw())
    assert x["target"] < x["error"] < x["control"] < x["integrator"] < x["out"]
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


def test_text_formats_and_the_report_need_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    assert command("draw", "quickstart", "--format", "dot").out.startswith("digraph")
    assert command("draw", "quickstart", "--format", "mermaid").out.startswith("flowchart LR")
    refused = command("draw", "quickstart")
    assert refused.status == 2 and "[draw]" in refused.err
    simrun.run(diagram(LOOP), out="o")
    assert "u2: delay.out" in Path("o/report.html").read_text(encoding="utf-8")
