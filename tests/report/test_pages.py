import csv
import html
import json
import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

import simrun
from simrun.battery.cell.files import load_cell
from tests.helpers import command, diagram, write

NASTY = "=<script>document.title='ran'</script><img src=//x> $\\frac{$ [bold]"


def tags(text):
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(text)
    return found


def report(folder="o"):
    return Path(folder, "report.html").read_text(encoding="utf-8")


def nasty_diagram():
    blocks = {
        "u": {"type": "sine"},
        "s": {"type": "scope", "title": NASTY, "inputs": {NASTY: "u"}},
        "e": {"type": "score", "inputs": {"reference": "u", NASTY: "u"}},
    }
    return diagram(blocks) | {"description": NASTY + "\x1b[2J"}


def test_a_label_stays_text_in_the_page_the_terminal_and_the_csv():
    ran = command(write("d.yaml", json.dumps(nasty_diagram())), "--out", "o")
    assert ran.status == 0 and "[bold]" in ran.out
    found = tags(report())
    assert "script" not in dict(found) and "\x1b" not in report() and NASTY in html.unescape(report())
    assert all(value.startswith("data:") for _, tag in found for key, value in tag.items() if key in ("src", "href"))
    assert next(csv.reader(Path("o/s.csv").read_text().splitlines())) == ["time", "'" + NASTY]


def test_a_diagram_that_holds_python_objects_gets_its_report():
    blocks = {"u": {"type": "clock"}, "y": {"type": "battery", "cell": load_cell("zou2014"), "inputs": "u"}}
    simrun.run(diagram(blocks, "y"), out="o")
    assert "no YAML form" in report()


def test_a_failed_run_says_so_at_the_top():
    with pytest.raises(simrun.RunError):
        blocks = "{t: {type: clock}, y: {type: expression, expr: 1 / (t - 0.5), inputs: {t: t}}}"
        simrun.run(diagram(blocks, "y"), out="o")
    assert "these results are incomplete" in report()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_a_browser_shows_every_picture_and_runs_nothing(tmp_path):
    from PIL import Image

    def browse(*options):
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
        words = ["chromium", "--headless", "--disable-gpu", "--disable-quic", *quiet, f"--user-data-dir={tmp_path}/b"]
        words += ["--no-sandbox"] * (os.geteuid() == 0)  # it refuses to start as root otherwise
        page = (tmp_path / "o/report.html").as_uri()
        return subprocess.run([*words, *options, page], capture_output=True, text=True, check=True, timeout=120).stdout

    simrun.run(nasty_diagram(), out="o")
    shown = browse("--dump-dom")
    assert "<title>diagram - simrun</title>" in shown and [tag for tag, _ in tags(shown)].count("img") == 2
    browse("--screenshot=shot.png", "--window-size=1200,2400")
    colours = {colour: count for count, colour in Image.open("shot.png").convert("RGB").getcolors(2**24)}
    assert colours[0x00, 0x72, 0xB2] > 300  # the scope's curve


def test_the_report_opens_with_warnings_scores_and_the_scope_that_has_a_reference():
    blocks = """
        u: {type: state_space, a: [[-1]], b: [1], c: [[1], [2]], inputs: t}
        t: {type: clock}
        first: {type: scope, inputs: u}
        main: {type: scope, reference: t, inputs: [t, u.y1]}
        error: {type: score, inputs: {reference: t, u: u.y1}}
    """
    simrun.run(diagram(blocks), out="o")
    places = [report().index(text) for text in ("Warning:", "RMSE", 'alt="main.png"', "<svg", 'alt="first.png"')]
    assert places == sorted(places)
