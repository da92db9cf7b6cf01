"""Numbers, warnings and letters, as a person reads them."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import font_manager
from PIL import Image

import simrun
from simrun.report.plots import fonts
from simrun.report.text import number_text
from simrun.report.warning_lines import warning_lines
from tests.helpers import command, diagram, write
from tests.report.reading import Report


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [(523.4, 2, "520"), (-0.0, 3, "0"), (999.9, 3, "1000"), (-0.00052, 3, "-0.00052"), (1.5e-7, 3, "1.5e-7")],
)
def test_a_number_has_an_exponent_only_if_it_needs_one(value, digits, text):
    assert number_text(value, digits) == text


@given(st.floats(-1e300, 1e300), st.integers(1, 10))
def test_a_number_reads_back_to_its_digits(value, digits):
    text = number_text(value, digits)
    assert float(text) == float(f"{value:.{digits - 1}e}") and "+" not in text and text != "-0"


def test_warnings_that_differ_only_in_names_and_numbers_become_one_line():
    lost = [f"day 1.csv: the column '{name}' lacks {10 * n:,} rows" for n, name in enumerate(["a", "b c", "d"], 99)]
    cold = [f"{name} has no temperature, so 25 degC is assumed" for name in ("a/log.csv", "b/log.csv")]
    others = ["block 'x': it's too slow", "block 'x': it's too fast"]
    assert warning_lines([lost[0], *cold, *lost, *others]) == [
        f"{lost[0]} (and 2 more like it, for 'b c', 'd')",
        f"{cold[0]} (and 1 more like it, for b/log.csv)",
        *others,
    ]


def test_the_terminal_and_the_report_say_it_once():
    cells = "".join(f"  c{n}: {{type: battery, cell: zou2014, soc0: 0.0{n}, inputs: i}}\n" for n in range(4))
    source = write("d.yaml", "solver: {step: 60, stop: 1 h}\nblocks:\n  i: {type: constant, value: -5}\n" + cells)
    [line] = command(source, "--out", "o").err.splitlines()
    assert "SOC left" in line and all(f"'c{n}'" in line for n in range(4))
    assert Report().warnings == ["W" + line[1:]]


def font_with_a_solid_square_for(letter, path):
    from fontTools.fontBuilder import FontBuilder
    from fontTools.pens.ttGlyphPen import TTGlyphPen

    square, font = TTGlyphPen(None), FontBuilder(1000)
    square.moveTo((0, 0))
    for corner in [(0, 900), (900, 900), (900, 0)]:
        square.lineTo(corner)
    square.closePath()
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord(letter): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": square.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Squares", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(Path(path).absolute())


@pytest.mark.parametrize("is_installed", [True, False])
def test_chinese_is_drawn_with_any_font_that_has_it_or_else_one_warning_names_a_font(is_installed, monkeypatch):
    installed = [str(write("broken.ttf", "no font")), *[font_with_a_solid_square_for("电", "s.ttf")] * is_installed]
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(fonts, "_families_for", fonts._families_for.__wrapped__)
    scope = {"type": "scope", "title": "电", "inputs": "t"}
    result = simrun.run(diagram({"t": {"type": "clock"}, "a": scope, "b": scope}), out="o")
    title = np.asarray(Image.open(io.BytesIO(Path("o/a.png").read_bytes())).convert("L"))[:45] < 50
    is_solid = np.lib.stride_tricks.sliding_window_view(title, (12, 12)).all(axis=(2, 3)).any()
    assert is_solid == is_installed
    assert ["Noto Sans CJK" in line for line in [*result.warnings, *Report().warnings]] == [True] * 2 * (
        not is_installed
    )
