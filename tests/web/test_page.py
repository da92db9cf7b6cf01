import itertools
import os
import shlex
import shutil
import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import simrun
from tests.helpers import command, write, write_log
from tests.web.browser import Page, chromium, watching

pytest.importorskip("bokeh")
pytest.importorskip("playwright")
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")

RAMP = """
    params: {slope: 2, level: 500 mV}
    solver: {step: 0.1, stop: 10}
    blocks:
      t: {type: clock}
      y: {type: gain, gain: $slope, inputs: t}
      hidden: {type: expression, expr: t * t + $level, inputs: {t: t}}
      twice: {type: gain, gain: 2, inputs: hidden}
      plot: {type: scope, inputs: y}
      other: {type: scope, inputs: t}
      error: {type: score, inputs: {reference: t, y: y}}
"""
FAR = "      far: {type: expression, expr: t + 1e9, inputs: [t]}\n"


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def watch(browser):
    """Every test also checks that nothing complains, and that no request leaves the server."""
    with ExitStack() as stack:
        opened = []

        def start(text, *options, **more):
            server = stack.enter_context(watching(write("d.yaml", text), *options))
            opened.append((server, page := Page(browser, server.address, **more)))
            return page

        yield start
        for _, page in opened:
            page.tab.close()
    for server, page in opened:
        assert page.complaints == [] and "Traceback" not in server.errors and server.returncode == 0
        assert {url.split("/")[2] for url in page.requests} == {server.address.split("/")[2]}


def test_a_save_runs_again_keeps_the_zoom_and_shows_what_changed(watch):
    page = watch(RAMP)
    page.until_drawn("plot")
    page.point_at(4)
    page.tab.mouse.wheel(0, -300)
    page.until("timeAxis.window()")
    [zoomed, beside] = page.windows()
    assert zoomed == beside and 0 < zoomed[0] < 4 < zoomed[1] < 10
    write("saved.tmp", RAMP.replace("slope: 2", "slope: 3")).replace("d.yaml")  # as most editors save
    page.until_text("#scores", "+10")  # the largest error goes from 10 to 20
    page.until("plotViews.get('plot').inOrder[0].sources.previous.data.xs.length")
    [(time, now)], [(_, before)] = page.lines("plot"), page.lines("plot", "previous")
    assert now == pytest.approx(3 * np.array(time)) and before == pytest.approx(2 * np.array(time))
    assert page.windows() == [zoomed, zoomed]
    page.point_at(4)
    page.until_text(".legend", "y12 was 8")
    write("d.yaml", RAMP.replace("slope: 2", "slope: 3") + "# a comment")
    page.until_text("#note", "only comments")
    assert "+10" in page.tab.inner_text("#scores")


def test_a_mistake_shows_its_line_and_the_plots_stay_until_it_is_mended(watch):
    page = watch(RAMP)
    page.until_drawn("plot")
    for wrong, message in [("type: gian", "did you mean 'gain'"), ("type: [gain", "not valid YAML")]:
        write("d.yaml", RAMP.replace("type: gain", wrong, 1))
        page.until_text("#mistakes", message)
        assert "d.yaml:5" in page.tab.inner_text("#mistakes") and wrong in page.tab.inner_text("#mistakes pre")
        page.until_last_value("plot", 20)
    Path("d.yaml").unlink()
    page.until_text("#mistakes", "no diagram")
    write("d.yaml", RAMP.replace("slope: 2", "slope: 5"))
    page.until_last_value("plot", 50)
    assert page.tab.inner_text("#mistakes") == ""


def test_the_files_that_it_uses_are_watched_even_while_they_are_missing_or_wrong(watch):
    plugin = """
        from simrun.blocks import Block

        class Add(Block):
            def equations(self, sim, u):
                return u + 100
    """
    blocks = """
        solver: {step: 1}
        blocks:
          log: {type: from_file, path: log.csv}
          inner: {type: subsystem, diagram: inner.yaml, inputs: log.voltage}
          more: {type: add, inputs: inner}
          plot: {type: scope, inputs: more}
    """
    inner = "{inputs: [u], outputs: {y: g}, blocks: {g: {type: gain, gain: 2, inputs: u}}}"
    page = watch(blocks, "--plugin", write("mine.py", plugin))
    page.until_text("#mistakes", "inner.yaml")
    write("inner.yaml", inner)
    page.until("!byId('mistakes').textContent.includes('inner.yaml')")
    write_log("log.csv", time=[0, 5, 10], current=[0, -1, -1], voltage=[4, 3.5, 3.5])
    page.until_last_value("plot", 107)
    write_log("log.csv", time=[0, 5, 10], current=[0, -1, -1], voltage=[4, 3, 3])
    page.until_last_value("plot", 106)
    write("inner.yaml", inner.replace("2", "3"))
    page.until_last_value("plot", 109)
    write("mine.py", plugin.replace("100", "100 +"))
    page.until_text("#mistakes pre", "u + 100 +")
    write("mine.py", plugin.replace("100", "200"))
    page.until_last_value("plot", 209)


def test_sliders_and_fields_give_a_command_that_repeats_the_run_and_write_nothing(watch):
    page = watch(RAMP.replace("inputs: y}", "inputs: twice}"))
    saved = Path("d.yaml").read_bytes(), os.listdir()  # noqa: PTH208
    page.until_drawn("plot")
    page.tab.get_by_label("level, slider").fill("750")
    page.until_last_value("plot", 201.5)
    page.type_param("level", "250")  # in the mV that stand beside the field
    page.until_last_value("plot", 200.5)
    page.type_param("slope", "fast")
    page.until_text("#mistakes", "The field 'slope' is wrong")
    assert "d.yaml" not in page.tab.inner_text("#mistakes")
    assert page.tab.locator(".field[aria-invalid=true]").input_value() == "fast"
    page.type_param("slope", "40")
    page.until_text("#scores", "390")
    assert float(page.tab.get_by_label("slope, slider").get_attribute("max")) >= 40
    assert (Path("d.yaml").read_bytes(), os.listdir()) == saved  # noqa: PTH208
    assert command(*shlex.split(page.tab.text_content("#command"))[1:], "--no-plots").status == 0
    assert np.loadtxt("out/d/plot.csv", delimiter=",", skiprows=1).T.tolist() == page.lines("plot")[0]

    write("d.yaml", RAMP.replace("slope: 2", "slope: 7"))  # the file wins for the param that was edited there
    page.until_last_value("plot", 70)
    assert "slope" not in (line := page.tab.inner_text("#command")) and "level=250 mV" in line


def test_one_drag_of_a_slider_is_compared_with_the_run_before_it(watch):
    page = watch(RAMP)
    page.until_drawn("plot")
    box = page.tab.get_by_label("slope, slider").bounding_box()
    page.tab.mouse.move(box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.tab.mouse.down()
    for x, last in ((box["x"] - 5, 0), (box["x"] + box["width"] + 5, 40)):
        page.tab.mouse.move(x, y, steps=3)
        page.until_last_value("plot", last)
    page.tab.mouse.up()
    assert page.lines("plot", "previous")[0][1][-1] == 20


def test_an_answer_to_an_earlier_key_does_not_move_a_slider_back(watch):
    page = watch(RAMP)
    page.until_drawn("plot")
    slider = page.tab.get_by_label("slope, slider")
    page.tab.evaluate("window.held = []; window.sendNow = socket.send; socket.send = (text) => held.push(text); 0")
    for _ in range(3):
        slider.press("ArrowRight")
    page.tab.evaluate("socket.send = sendNow; socket.send(held.shift())")
    page.until_text("#command", "slope=2.01")
    assert slider.input_value() == "2.03"
    page.tab.evaluate("held.forEach((text) => socket.send(text))")
    page.until_text("#command", "slope=2.03")
    write("d.yaml", RAMP.replace("slope: 2", "slope: 3"))
    page.until("byId('param:slope').value === '3'")


def test_the_cursor_reads_a_band_and_goes_when_the_run_ends_before_it(watch):
    banded = RAMP.replace("scope, inputs: y}", "scope, inputs: [y, t], sigma: {y: t}}")
    page = watch(banded)
    page.until_drawn("plot")
    page.point_at(8)
    page.until_text(".legend", "16 \u00b1 24")
    page.tab.mouse.move(0, 0)
    write("d.yaml", banded.replace("stop: 10", "stop: 5"))
    page.until_last_value("plot", 10)
    assert page.tab.inner_text("#time") == "" and not any(page.tab.locator(".legend output").all_inner_texts())


def test_zooming_into_a_long_record_brings_every_sample_and_a_drag_pans(watch):
    page = watch("{solver: {step: 1, stop: 1e6}, blocks: {y: {type: noise, std: 1}, plot: {type: scope, inputs: y}}}")
    page.until_drawn("plot")
    recorded = simrun.run("d.yaml")["plot.y"]
    [(time, values)] = page.lines("plot")
    assert len(time) < 10_000 and (min(values), max(values)) == (recorded.min(), recorded.max())
    page.tab.select_option("#drag", "box")
    for _ in range(3):
        [(start, end)] = page.windows()
        page.drag(0.55 * start + 0.45 * end, 0.45 * start + 0.55 * end, rise=30)
        page.until("timeAxis.shown[1] < args[0] && !tracesQuestion.isOpen", end)
    [(time, values)], [(start, end)] = page.lines("plot"), page.windows()
    assert end - start < 1200 and time[0] < start and end < time[-1]
    assert values == recorded[round(time[0]) : round(time[-1]) + 1].tolist()
    page.tab.select_option("#drag", "pan")
    page.drag(start + 600, start + 200)
    assert page.windows()[0] == pytest.approx([start + 400, end + 400], abs=10)
    page.tab.click("#whole")
    page.until_last_value("plot", recorded[-1])


def test_the_wheel_stops_at_a_few_samples_and_the_time_axes_stay_aligned(watch):
    page = watch(RAMP.replace("gain: $slope, inputs: t", "gain: 1e-6, inputs: far") + FAR, "--set", "twice.gain=3")
    page.until_drawn("plot")
    page.point_at(4)
    page.tab.evaluate("window.turns = 0; addEventListener('wheel', () => turns++, {capture: true})")
    for turns in range(1, 9):
        page.tab.mouse.wheel(0, -500)
        page.until("turns >= args[0]", turns)
    page.until_drawn("plot")
    [(start, end), beside] = page.windows()
    assert [start, end] == beside and end - start == pytest.approx(0.4) and start < 4 < end
    page.until("allPanels()[0].y.labelWidth > LEFT_BORDER")  # the numbers have grown long
    page.until_frames_are_aligned()
    page.tab.evaluate("allPanels()[0].y.range.setv({start: 1000, end: 1000})")  # where an endless zoom of values leads
    page.until("allPanels()[0].y.range.end > allPanels()[0].y.range.start")

    write("d.yaml", Path("d.yaml").read_text().replace("gain: 2", "gain: 4"))
    page.until_text("#notices", "--set twice.gain wins over the file")
    page.tab.locator(".param.set button").click()
    page.until("!byId('notices').innerText.trim() && !byId('command').textContent.includes('--set')")


def test_a_clicked_wire_or_block_is_plotted_without_a_scope(watch):
    page = watch(RAMP)
    page.until_drawn("plot")
    page.click_wire("hidden.out")
    page.until_last_value("/hidden.out", 100.5)
    page.tab.click("[data-block=twice] polygon")
    page.until_last_value("/twice", 201)
    write("d.yaml", RAMP.replace("gain: 2", "gain: 3"))
    page.until_last_value("/twice", 301.5)
    page.tab.get_by_role("button", name="Close").first.click()
    page.until("!plotViews.has('/twice') && plotViews.has('/hidden.out')")


def test_a_long_run_shows_its_progress_and_a_change_cancels_it(watch):
    endless = RAMP.replace("stop: 10", "stop: 1e10").replace("scope,", "scope, every: 1e8,")
    page = watch(endless.replace("clock", "clokc"))
    page.until_text("#mistakes", "clokc")
    write("d.yaml", endless)
    page.until_text("#status", "left")
    assert page.tab.is_visible("#progress") and page.tab.inner_text("#mistakes") == ""
    write("d.yaml", RAMP)
    page.until_last_value("plot", 20)
    assert not page.tab.is_visible("#progress")


def test_a_failed_run_leaves_the_good_plots_and_can_be_plotted_on_request(watch):
    guard = "      small: {type: compare, operator: <, value: 25, inputs: y}\n"
    guard += "      check: {type: assert, inputs: small}\n"
    page = watch(RAMP + guard)
    page.until_drawn("plot")
    page.type_param("slope", "5")
    page.until_text("#mistakes pre", "check: {type: assert")
    page.until_last_value("plot", 20)
    page.tab.click("#failed-run")
    page.until_last_value("plot", 25)
    assert "show the failed run" in page.tab.inner_text("#status") and not page.tab.locator(".better").count()
    page.tab.click("#failed-run")
    page.until_last_value("plot", 20)
    assert "last good run" in page.tab.inner_text("#status")


def test_a_label_that_holds_html_stays_text(watch):
    label = "<img src=x onerror=alert(1)>$$x$$"
    page = watch(f"""
        description: {label}
        params: {{"{label}": 1, text: "{label}"}}
        solver: {{step: 1, stop: 5}}
        blocks:
          "a&amp;'b": {{type: chart, states: {{"<b>on</b>": {{set: {{y: 1}}}}}}}}
          plot: {{type: scope, title: "{label}", inputs: {{"{label}": "a&amp;'b.y", state: "a&amp;'b.state"}}}}
          error: {{type: score, inputs: {{reference: "a&amp;'b.y", "{label}": "a&amp;'b.y"}}}}
    """)
    page.until_drawn("plot")
    for place in ("#description", "#params", "#scores", "#drawing", ".plot h3", ".legend"):
        page.until_text(place, label)
    page.point_at(2)
    page.until_text("#plots", "<b>on</b>")
    page.click_wire("a&amp;'b.y")
    page.until_last_value("/a&amp;'b.y", 1)
    write("d.yaml", f'blocks: {{a: {{type: "{label}"}}}}')
    page.until_text("#mistakes pre", label)
    assert page.tab.locator("img").count() == 0


@pytest.mark.parametrize("width", [1366, 683])
def test_the_page_fits_a_laptop_and_half_of_one(watch, width):
    page = watch(simrun.new("quickstart").read_text(), size={"width": width, "height": 768})
    page.until_drawn("soc")
    assert page.tab.evaluate("[document.body.scrollWidth, document.body.scrollHeight]") == [width, 768]
    page.tab.locator("#plots").screenshot(path="shot.png")
    pixels = np.array(Image.open("shot.png").convert("RGB"), dtype=int)
    # The counter's green curve runs across the page.
    assert (abs(pixels - (0x00, 0x9E, 0x73)).sum(axis=2) < 120).any(axis=0).mean() > 0.6


def test_a_plot_that_is_scrolled_into_view_shows_the_latest_run_and_zoom(watch):
    page = watch(RAMP + "".join(f"      s{n}: {{type: scope, inputs: y}}\n" for n in range(12)))
    page.until_drawn("plot")
    page.type_param("slope", "3")
    page.until_last_value("s11", 30)
    page.until_last_value("plot", 30)
    page.until_drawn("plot")
    page.point_at(9.9)
    page.tab.mouse.wheel(0, -300)
    page.until("timeAxis.window()")
    page.type_param("slope", "4")
    page.until_last_value("s11", 40)
    assert page.windows()[-1] == page.windows()[0] and page.windows()[0][0] > 1


def test_a_page_that_loads_slowly_and_is_clicked_meanwhile_misses_nothing(watch):
    page = watch(RAMP)
    page.until_drawn("plot")

    def hold_back(route):
        page.until("resetZoom && byId('whole').onclick")
        page.tab.evaluate("byId('whole').click()")
        assert page.tab.evaluate("socket") is None  # a message could not be shown yet
        route.continue_()

    page.tab.route(lambda url: "/page.js" in url, hold_back)
    page.tab.reload()
    page.until_last_value("plot", 20)


def test_a_log_that_keeps_growing_is_read_meanwhile(watch):
    log = write_log("log.csv", time=[0, 1], current=[0, -1], voltage=[4, 4])
    page = watch("{solver: {step: 1}, blocks: {u: {type: from_file, path: log.csv}, s: {type: scope, inputs: u}}}")
    page.until_drawn("s")
    stop = threading.Event()

    def grow():
        for second in itertools.takewhile(lambda _: not stop.wait(0.003), itertools.count(2)):
            with log.open("a") as file:
                file.write(f"{second},-1,4\n")

    (writer := threading.Thread(target=grow)).start()
    try:
        page.until("timeAxis.end > 100")
    finally:
        stop.set()
        writer.join()
