import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import simrun
from simrun.blocks.general.sinks import Scope
from simrun.report.plots import figures, scopes
from simrun.report.plots.thinning import distinct_strokes
from simrun.solver.results import Recorded
from tests.helpers import diagram, write


def panels(signals, units, **options):
    rows = len(next(iter(signals.values())))
    with figures.styled():
        scopes.draw_scope(figure := Figure(), "s", Scope(**options), Recorded(np.arange(rows) / rows, signals, units))
    return figure.axes


@given(st.integers(0, 999_998), st.booleans())
def test_a_million_points_are_thinned_and_lose_no_spike(row, with_gaps):
    values = np.sin(np.arange(1_000_000) / 5000)
    values[::97] = np.nan if with_gaps else 0
    values[row : row + 2] = 9, -7
    [line] = panels({"y": values}, {"y": "V"})[0].lines
    assert (np.nanmin(line.get_ydata()), np.nanmax(line.get_ydata())) == (-7, 9) and len(line.get_ydata()) < 10_000


def test_each_unit_has_a_panel_and_soc_is_in_percent_with_its_error():
    soc = np.linspace(1, 0.5, 50)
    found = panels({"true": soc, "e": soc + 0.01, "v": soc + 3}, {"true": "%", "e": "%", "v": "V"}, reference="true")
    assert [panel.get_ylabel() for panel in found] == ["SOC (%)", "Error (points)", "Voltage (V)"]
    assert found[0].lines[0].get_ydata()[0] == 100 and found[1].lines[0].get_ydata() == pytest.approx(1)


def test_many_cells_are_an_envelope():
    [panel] = panels({"v": np.tile(np.linspace(3, 4, 96), (50, 1))}, {"v": "V"})
    heights = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert len(panel.lines) == 1 and (heights.min(), heights.max()) == (3, 4)


def test_show_without_a_display_says_so_and_writes_the_files():
    headless = os.environ | {"MPLBACKEND": "agg"}
    ran = subprocess.run([sys.executable, "-m", "simrun", "quickstart", "--show"], env=headless, capture_output=True)
    assert ran.returncode == 0 and b"no display" in ran.stderr and Path("out/quickstart/soc.png").exists()


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="xvfb-run is not installed")
def test_a_window_follows_the_run_and_keeps_its_zoom():
    pytest.importorskip("tkinter")
    write(
        "watch.py",
        """
        from matplotlib import pyplot
        import simrun

        def watch(share, note):
            if not seen:
                pyplot.gcf().axes[0].set_ylim(1, 2)
            seen.append(pyplot.gcf().axes[0].lines[0].get_ydata()[-1])

        seen = []
        blocks = {"t": {"type": "clock"}, "s": {"type": "scope", "every": 1000, "inputs": "t"}}
        simrun.run({"solver": {"step": 1, "stop": 1e6}, "blocks": blocks}, show=True, progress=watch)
        [panel] = pyplot.gcf().axes
        print(seen[0] < 1e6, panel.lines[0].get_ydata()[-1], *panel.get_ylim())
        """,
    )
    words = ["xvfb-run", "-a", sys.executable, "watch.py"]
    ran = subprocess.run(words, env=os.environ | {"MPLBACKEND": "tkagg"}, capture_output=True, text=True, timeout=120)
    assert ran.stdout.split() == ["True", "1000000.0", "1.0", "2.0"], ran.stderr


@given(st.lists(st.tuples(st.sampled_from([0, 1, 1000]), st.sampled_from([0.01, 1, 2, 100])), min_size=1, max_size=6))
def test_every_signal_with_no_unit_fills_a_readable_share_of_its_panel(waves):
    signals = {f"y{n}": mean + size * np.sin(np.arange(50)) for n, (mean, size) in enumerate(waves)}
    found = panels(signals, dict.fromkeys(signals, ""))
    shares = [np.ptp(line.get_ydata()) / np.ptp(panel.get_ylim()) for panel in found for line in panel.lines]
    assert len(shares) == len(signals) and min(shares) > 0.03


def test_signals_of_like_size_and_their_constant_target_share_a_panel():
    signals = {
        "target": np.ones(50),
        "plant": np.linspace(0, 1, 50),
        "control": np.linspace(3, 1, 50),
        "zero": np.zeros(50),
    }
    assert len(panels(signals, dict.fromkeys(signals, ""))) == 1


@pytest.mark.parametrize(("first", "later"), [(0.12, 0.004), (0.3, 0.1)])
def test_an_error_panel_is_scaled_to_the_errors_and_not_to_their_band(first, later):
    soc, std = np.linspace(1, 0.5, 500), np.array([first, *[later] * 499])
    signals = {"true": soc, "e": soc + 0.01 * np.sin(np.arange(500)), "std": std}
    _, errors = panels(signals, dict.fromkeys(signals, "%"), reference="true", sigma={"e": "std"})
    assert 1 < errors.get_ylim()[1] < 3.5 and -3.5 < errors.get_ylim()[0] < -1
    assert ("typically \u00b130" in errors.get_legend().get_texts()[0].get_text()) == (later == 0.1)


@pytest.mark.parametrize("units", [("", "V"), ("V", "")])
def test_a_reference_and_its_signal_get_an_error_panel_when_only_one_has_a_unit(units):
    found = panels({"r": np.full(9, 3.9), "y": np.linspace(3, 4, 9)}, dict(zip("ry", units)), reference="r")
    assert [panel.get_ylabel() for panel in found] == ["Voltage (V)", "Error (mV)"]


def test_a_steady_error_after_a_wrong_start_can_be_read_against_zero():
    signals = {"r": np.zeros(500), "y": 0.003 + 0.3 * np.exp(-np.arange(500) / 5)}
    _, errors = panels(signals, dict.fromkeys(signals, "%"), reference="r")
    low, high = errors.get_ylim()
    assert low < 0 and high > 30 and {0, 0.25, 0.5} <= set(errors.get_yticks())


@pytest.mark.parametrize("growth", [0, 1])
def test_a_long_xy_curve_is_thinned_without_a_chord(growth):
    angle = np.arange(2_000_000) * 2 * np.pi / 1000.37
    radius = 1 + growth * angle / angle[-1]
    x, y = distinct_strokes(radius * np.cos(angle), radius * np.sin(angle))
    assert len(x) < 160_000 and np.nanmax(np.hypot(np.diff(x), np.diff(y))) < 0.03
    assert np.histogram(np.arctan2(y, x)[~np.isnan(x)], 360, (-np.pi, np.pi))[0].min() > 0


def test_an_envelope_names_its_lowest_and_highest_cell():
    [panel] = panels({"v": np.tile(np.roll(np.linspace(3, 4, 12), 5), (50, 1))}, {"v": "V"})
    assert panel.get_legend().get_texts()[0].get_text() == "v (12 cells); lowest: cell 5, highest: cell 4"


@pytest.mark.parametrize("start", [0.09, 0.2, 0.28, 0.6])
def test_the_size_of_a_wrong_start_can_be_read_on_the_logarithmic_axis(start):
    error = np.where(np.arange(100) < 5, start, start / 4.5)
    panel = panels({"true": 0 * error, "e": error}, {"true": "%", "e": "%"}, reference="true")[1]
    ticks = [tick for tick in panel.get_yticks() if tick <= panel.get_ylim()[1]]
    assert panel.get_yscale() == "symlog" and max(ticks) >= 100 * start / 2.5


def test_each_panel_of_a_plot_that_takes_several_sheets_names_its_time_unit():
    units = {unit: unit for unit in ("V", "A", "W", "Ah", "Wh")}
    assert {panel.get_xlabel() for panel in panels({name: np.arange(5.0) for name in units}, units)} == {"Time (s)"}


def test_an_estimate_has_one_colour_in_its_scope_and_its_histogram(monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "png", lambda figure: drawn.append(figure) or bytes(24))
    blocks = """
    t:     {type: clock}
    plot:  {type: scope, reference: true, inputs: {true: t, b: t}}
    error: {type: score, inputs: {reference: t, a: t, b: t}}
    """
    simrun.run(diagram(blocks), out="o")
    a, b = (to_hex(patch.get_edgecolor()) for patch in drawn[1].axes[0].patches)
    assert a != b == drawn[0].axes[0].lines[1].get_color()
