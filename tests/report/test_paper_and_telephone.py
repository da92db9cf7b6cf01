"""Nothing in a report is cut off, at the width of a sheet of A4 or of a telephone."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import simrun
from simrun.report.html.pictures import printable_parts
from simrun.report.plots import figures
from tests.helpers import diagram
from tests.web.browser import chromium

A4_WITHIN_MARGINS = int((210 - 2 * 12) / 25.4 * 96)
# A drawing may scroll on a screen. All else must lie within the page, and within its own box.
CUT_OFF = """scrolls => [...document.querySelectorAll("h1, p, dd, pre, table, th, td, img" + (scrolls ? "" : ", svg"))]
    .filter(x => x.getBoundingClientRect().right > innerWidth + 1 || x.scrollWidth > x.clientWidth + 1)
    .map(x => x.outerHTML.slice(0, 200))"""
BROKEN_OPTIONS = """() => [...document.querySelectorAll("code")].flatMap(code => {
    const texts = document.createTreeWalker(code, NodeFilter.SHOW_TEXT), broken = [];
    while (texts.nextNode()) for (const {0: option, index} of texts.currentNode.data.matchAll(/--\\w+/g)) {
        const range = new Range();
        range.setStart(texts.currentNode, index);
        range.setEnd(texts.currentNode, index + option.length);
        if (range.getClientRects().length > 1) broken.push(option);
    }
    return broken;
})"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_wide_tables_long_names_and_listings_fit(monkeypatch):
    monkeypatch.setattr(figures, "png", lambda figure, real=figures.png: real(Figure(figure.get_size_inches())))
    name, rng = "a_very_long_name_" * 4, np.random.default_rng(0)
    plant = {"type": "state_space", "a": -1e-5 * rng.random((12, 12)), "b": [1] * 12, "c": [1] * 12, "inputs": "u"}
    simrun.linearize(diagram({"u": {"type": "clock"}, name: plant}), "u", name, out="o")
    with chromium() as browser:
        tab = browser.new_page()
        tab.goto(Path("o/report.html").absolute().as_uri())
        for media, width in [("print", A4_WITHIN_MARGINS), ("screen", 400), ("screen", 700), ("screen", 1020)]:
            tab.emulate_media(media=media)
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate(CUT_OFF, media == "screen") == [], (media, width)
            assert tab.locator("td").count() > 12 * 14
        for width in range(320, 420, 10):
            tab.set_viewport_size({"width": width, "height": 800})
            assert tab.evaluate(BROKEN_OPTIONS) == [], width


def test_a_tall_picture_is_cut_between_its_panels():
    with figures.styled():
        figures.stack(figure := Figure(), "tall", [["a"]] * 10)
        whole = figures.png(figure, dpi=40)
    parts = [np.asarray(Image.open(io.BytesIO(part))) for part in printable_parts(whole)]
    np.testing.assert_array_equal(np.concatenate(parts), Image.open(io.BytesIO(whole)))
    assert len(parts) > 1 and all(len(x) < 297 / 210 * x.shape[1] and (x[0] == 255).all() for x in parts)
