"""What the page is told, without a browser."""

import asyncio
import base64
import itertools
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from simrun.common.files import LIBRARY
from simrun.web import traces
from simrun.web.inputs import Inputs
from simrun.web.session import Session
from tests.helpers import write

RAMP = """
    params: {base: 2, slope: $base * 3, other: 1}
    solver: {step: 1, stop: 10}
    blocks:
      t: {type: clock}
      y: {type: gain, gain: $slope, inputs: t}
      twice: {type: gain, gain: 2, inputs: y}
      plot: {type: scope, inputs: y}
"""
CHECK = """      small: {type: compare, operator: <, value: 100, inputs: y}
      check: {type: assert, inputs: small}
"""
# Its run does not get past its first period while the file `hold` exists.
GATE = """
    import time
    from pathlib import Path

    from simrun.blocks import HostBlock

    class Gate(HostBlock):
        def update(self, times, signals, memory):
            if not memory:
                memory["has_started"] = True
                with Path("starts").open("a") as file:
                    file.write("x")
            while Path("hold").exists():
                time.sleep(0.005)
            return {}
"""


class Watched:
    """A session whose event loop runs only while the test waits for something."""

    def __init__(self, loop, path, overrides, plugins):
        self.loop, self.session = loop, Session(Inputs(str(path), path, plugins), overrides, "numpy")
        self.shown, self.loads = self.session.shown, 0
        self.session.listeners.add(self._count_loads)
        self.task = loop.create_task(self.session.keep_up())
        self.until_done()

    def _count_loads(self, parts):
        self.loads += parts.get("status", {}).get("text") == "Loading"

    def until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, self.shown
            self.loop.run_until_complete(asyncio.sleep(0.002))

    def until_done(self):
        before = self.loads
        self.until(lambda: self.loads > before and not self.shown["status"].get("is_busy"))

    def save(self, text):
        save("d.yaml", text)
        self.until_done()

    def type(self, name, text):
        self.session.set_param(name, text, self.field(name)["unit"], False)
        self.until_done()

    def field(self, name):
        return next(control for control in self.shown["params"] if control["name"] == name)

    def click(self, signal):
        self.session.set_probe(signal, True)
        self.until(lambda: f"/{signal}" in self.session.history.shown.plots)

    def last(self, plot="plot"):
        return self.session.history.shown.plots[plot].panels[0].curves[0].values[-1]

    def traces(self):
        return traces.traces(self.session.history.shown, self.session.history.previous, None)


def save(name, text):
    write("saved.tmp", text).replace(name)


@pytest.fixture
def watch():
    loop, opened = asyncio.new_event_loop(), []

    def start(text, overrides={}, plugins=()):  # noqa: B006
        opened.append(Watched(loop, write("d.yaml", text), overrides, plugins))
        return opened[-1]

    yield start
    Path("hold").unlink(missing_ok=True)
    for page in opened:
        page.task.cancel()
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(page.task)
    loop.close()


def test_a_value_that_was_set_stays_until_that_very_param_is_edited(watch):
    page = watch(RAMP)
    page.type("slope", "5")
    edits = [("other: 1", "other: 7"), ("base: 2", "base: 4")]
    typos = [("$base", "$bsae"), ("params:", "parms:"), ("slope:", "slpoe:"), ("slope", "slpoe"), ("}", "")]
    for edit in edits + typos:
        page.save(RAMP.replace(*edit))
        page.save(RAMP)
        assert page.last() == 50 and page.field("slope")["is_set"], edit
    page.save(RAMP.replace("* 3", "* 4"))
    assert page.last() == 80
    page.save(RAMP)
    assert page.last() == 60 and "--set" not in page.shown["command"]


@pytest.mark.parametrize(
    ("name", "edit"),
    [("twice.gain", ("gain: 2", "gain: 4")), ("solver.stop", ("stop: 10", "stop: 20")), ("in/g.gain", ("7", "8"))],
)
def test_an_edit_that_an_override_hides_is_named(watch, name, edit):
    inner = "{inputs: [u], outputs: {y: g}, blocks: {g: {type: gain, gain: 7, inputs: u}}}"
    write("inner.yaml", inner)
    text = RAMP + "      in: {type: subsystem, diagram: inner.yaml, inputs: t}\n"
    page = watch(text, {name: 3})
    page.save(text := text.replace("base: 2", "base: 5"))
    assert page.shown["hidden_edits"] == [] and page.field(name)["is_set"]
    save("inner.yaml", inner.replace(*edit))
    page.save(text.replace(*edit))
    assert page.shown["hidden_edits"] == [name]
    page.type(name, None)
    assert page.shown["hidden_edits"] == [] and "--set" not in page.shown["command"]


def test_a_run_under_way_is_not_restarted_by_comments_and_does_not_reopen_a_closed_plot(watch):
    page = watch(
        text := RAMP + "      gate: {type: gate, period: 2, inputs: {t: t}}\n", plugins=[str(write("gate.py", GATE))]
    )
    page.click("twice")
    write("hold", "")
    page.session.set_param("slope", "5", "", False)
    page.until(lambda: Path("starts").read_text() == "xxx")
    page.session.set_probe("twice", False)
    save("gate.py", GATE + "    # a comment\n")
    save("d.yaml", "    # a comment\n" + text.replace("t: {", "t:    {"))
    page.until(lambda: page.shown["note"])
    Path("hold").unlink()
    page.until(lambda: page.last() == 50)
    assert Path("starts").read_text() == "xxx" and list(page.session.history.shown.plots) == ["plot"]
    page.click("t")  # this reads the files again, and is no change to compare with
    assert page.session.history.previous.plots["plot"].panels[0].curves[0].values[-1] == 60


def test_a_click_after_a_failure_or_a_mistake_shows_the_signal(watch):
    page = watch(RAMP + CHECK)
    page.type("slope", "25")
    page.click("twice")
    assert page.last("/twice") == 200 and page.shown["failed_run"]["is_shown"]
    page.until(lambda: "/twice" in page.session.history.good.plots)

    [failure] = page.shown["mistakes"]
    save("d.yaml", RAMP + "      # Two lines\n      # of comment.\n" + CHECK)
    page.until(lambda: page.shown["note"])
    [moved] = page.shown["mistakes"]
    assert moved["line"] == failure["line"] + 2 and "assert" in moved["source"]

    page.save(RAMP.replace("clock", "clokc"))
    page.click("t")
    assert page.last("/t") == 10 and "clokc" in page.shown["mistakes"][0]["message"]


def test_a_mistake_is_put_down_to_the_field_or_the_file_that_caused_it(watch):
    page = watch(RAMP)
    page.type("other", "3")
    page.type("base", "fast")  # the block that refuses it reads it through another param
    [mistake] = page.shown["mistakes"]
    assert mistake["field"] == "base" and "d.yaml" not in mistake["message"] and "line" not in mistake
    page.save(RAMP.replace("gain: 2", "gian: 2"))
    blamed = {(found.get("field"), "twice" in found["message"]) for found in page.shown["mistakes"]}
    assert blamed == {("base", False), (None, True)}
    page.session.set_param("other", "[1,", "", False)
    assert [found["field"] for found in page.shown["mistakes"]] == ["other"]


def ring(*names):
    states = {name: {"go": {"to": after, "after": 2}} for name, after in zip(names, [*names[1:], names[0]])}
    blocks = {"mode": {"type": "chart", "states": states}, "plot": {"type": "scope", "inputs": "mode.state"}}
    return str({"solver": {"step": 1, "stop": 20}, "blocks": blocks})


def test_the_previous_run_keeps_the_names_of_its_states(watch):
    page = watch(ring("idle", "gone", "drive"))
    page.save(ring("idle", "wake", "check", "drive"))
    [panel] = page.traces()["plots"][0]["panels"]
    levels = np.frombuffer(base64.b64decode(panel["previous"][0]["y"]))
    visited = [panel["levels"][int(level)] for level, _ in itertools.groupby(levels)]
    assert visited[:4] == ["idle", "gone", "drive", "idle"]


def test_the_lowest_and_the_highest_of_many_cells_are_named(watch):
    volts = [3.7] * 96
    volts[17], volts[80] = 3.5, 3.9
    blocks = {"v": {"type": "constant", "value": volts}, "plot": {"type": "scope", "inputs": "v", "every": 10}}
    page = watch(str({"solver": {"step": 1, "stop": 100}, "blocks": blocks}))
    found = page.traces()
    assert found["plots"][0]["panels"][0]["legend"][0]["note"] == "lowest: cell 17, highest: cell 80"
    assert traces.readings(page.session.history.shown, None, 5)["plot"] == [[["3.5 (cell 17) to 3.9 (cell 80)", ""]]]
    assert found["narrowest"] == 40  # a few recorded samples, and not a few steps


def test_precharge_gives_up_with_the_value_that_its_description_suggests(watch):
    page = watch(
        (LIBRARY / "diagrams/precharge.yaml").read_text().replace("step: 1 ms", "step: 10 ms"), {"leak": "1 kohm"}
    )
    page.type("leak", page.shown["description"].partition("Set leak to ")[2].partition(" to see")[0])
    [state] = page.session.history.shown.plots["start"].panels[-1].curves
    assert page.field("leak")["is_set"] and state.names[int(state.values[-1])] == "fault"
