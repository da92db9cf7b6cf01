"""Makes the pictures of the manual again, from its own examples: python -m docs.pictures.renew [PAGE.md]...

Pages that use measured data need SIMRUN_DATA.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

from PIL import Image

import simrun
from tests.manual import PAGES, pictures_of, run_examples
from tests.web.browser import Page, chromium, watching


def keep(picture, path):
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def photograph_the_page():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with chromium() as browser, watching(simrun.new("quickstart")) as server:
            page = Page(browser, server.address, {"width": 1366, "height": 900})
            page.until_drawn("soc")
            page.type_param("guess", "0.85")
            page.until_text("#scores", "\u2212")
            page.until_drawn("soc")
            page.point_at(2000)
            page.until_text(".legend", "was")
            page.tab.screenshot(path="page.png")
        keep("page.png", Path(__file__).with_name("watch.png"))


def renew(page):
    data = Path(os.environ.get("SIMRUN_DATA", "data")).absolute()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_examples(page, lambda: data)
        for path, written in pictures_of(page).items():
            keep(written, path)


if __name__ == "__main__":
    for page in PAGES:
        if pictures_of(page) and page.name in (sys.argv[1:] or [page.name]):
            renew(page)
    if "watch.md" in (sys.argv[1:] or ["watch.md"]):
        photograph_the_page()
