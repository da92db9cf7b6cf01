"""simrun leaves the process that calls it as it was."""

import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import matplotlib
import pytest

import simrun
from simrun.report.plots import figures
from tests.helpers import diagram, write

CLOCK = diagram("{t: {type: clock}, e: {type: score, inputs: {reference: t, t: t}}}", "t")


def overlapping(monkeypatch, owner, name, work):
    """Does the work in two threads. If both get into `owner.name` at once, the first in is the first to finish."""
    real = getattr(owner, name)
    first_in, second_in, first_done = (threading.Event() for _ in range(3))

    def paused(*args, **options):
        if threading.current_thread() is threading.main_thread():
            first_in.set()
            second_in.wait(0.5)
        else:
            second_in.set()
            first_done.wait(60)
        return real(*args, **options)

    monkeypatch.setattr(owner, name, paused)
    with ThreadPoolExecutor(1) as pool:
        second = pool.submit(lambda: first_in.wait(60) and work())
        try:
            work()
        finally:
            first_done.set()
        second.result()


def test_drawing_a_chart_in_two_threads_keeps_standard_error(monkeypatch, capfd):
    pygraphviz = pytest.importorskip("pygraphviz")
    overlapping(monkeypatch, pygraphviz.AGraph, "layout", lambda: simrun.load("precharge").draw(opened=True))
    os.write(2, b"heard")
    assert capfd.readouterr().err == "heard"


@pytest.mark.parametrize("start", ["pass", "sys.stderr = None; os.close(2)"])
def test_a_first_drawing_is_silent_and_needs_no_standard_error(start):
    pytest.importorskip("pygraphviz")
    code = f"import os, sys, simrun; {start}; simrun.load('precharge').draw(opened=True)"
    assert subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stderr == b""


def test_plots_in_two_threads_keep_matplotlibs_settings_and_the_warning_filters(monkeypatch):
    result = simrun.run(CLOCK)
    result._repr_html_()
    with matplotlib.rc_context():
        before = dict(matplotlib.rcParams.copy()), list(warnings.filters)
        overlapping(monkeypatch, figures, "png", result._repr_html_)
        assert (dict(matplotlib.rcParams.copy()), warnings.filters) == before


def test_a_setting_made_while_simrun_plots_is_kept():
    with matplotlib.rc_context():
        with figures.styled():
            matplotlib.rcParams["savefig.dpi"] = 321
        assert matplotlib.rcParams["savefig.dpi"] == 321


def test_a_signal_handler_that_was_set_during_a_run_is_kept():
    def mine(*_):
        pass

    before = signal.getsignal(signal.SIGINT)
    try:
        simrun.run(CLOCK, progress=lambda share, note: signal.signal(signal.SIGINT, mine))
        assert signal.getsignal(signal.SIGINT) is mine
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_run_within_a_program_whose_handler_is_not_pythons(monkeypatch):
    before = signal.getsignal(signal.SIGINT)
    try:
        monkeypatch.setattr(signal, "getsignal", lambda number: None)
        assert simrun.run(CLOCK).summary["status"] == "done"
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_plugin_that_fails_to_load_leaves_no_module():
    before = set(sys.modules)
    with suppress(simrun.InputError):
        simrun.load(CLOCK, plugins=[write("mine.py", "1 / 0")])
    assert not [name for name in set(sys.modules) - before if "plugin" in name]
