"""Runs that are loaded and scored together must be, to the bit and to the word, what each is alone."""

import csv
import gc
import math
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import model_validator

import simrun
from simrun.blocks import Block
from simrun.diagrams.loader import Loader
from simrun.engine import noise
from simrun.engine.step import Stream
from simrun.studies.runs import rows
from tests.helpers import blocks_of, diagram

CELL = """
    load: {type: current_source, profile: us06, peak: $peak}
    cell: {type: battery, cell: {base: zou2014, capacity: $capacity}, soc0: 0.3, count: $cells, inputs: load}
    meter: {type: sensor, noise: $noise, offset: $offset / 2 + 1 mV, period: 2, inputs: cell.voltage}
    y: {type: pi_observer, cell: zou2014, kp: [0, $gain], inputs: [load, meter]}
    error: {type: score, after: 20, inputs: {reference: cell.soc, y: y}}
"""
OF_CELL = {"peak": 60, "capacity": 20, "cells": 1, "noise": "5 mV", "offset": 0, "gain": 0.01}
ENDINGS = """
    t: {type: ramp, slope: $a}
    late: {type: transport_delay, delay: 2, inputs: x}
    e: {type: sum, signs: "+--", inputs: [t, x, late]}
    k: {type: gain, gain: $b, inputs: e}
    x: {type: integrator, lower: -9, upper: 9, inputs: k}
    root: {type: expression, expr: sqrt($c - t)}
    far: {type: compare, operator: ">", value: 30, inputs: t}
    end: {type: stop, inputs: far}
    high: {type: expression, expr: t < 25 or $b < 3}
    check: {type: assert, message: too high, inputs: high}
    error: {type: score, after: 12, inputs: {reference: root, x: x}}
"""


class Fussy(Block):
    """Its check cannot be done for many runs at once, and its equations branch."""

    level: float

    @model_validator(mode="after")
    def _check(self):
        if math.sin(9 * self.level) > 0.8:
            raise ValueError(f"{self.level:.3f} is unlucky")
        return self

    def cautions(self, timing):
        return [f"{self.level:.3f} is low"] * (self.level < 0.2)

    def equations(self, sim):
        return self.level * sim.time


class Branching(Fussy):
    def equations(self, sim):
        return sim.time if self.level > 0.5 else -sim.time


def cell_study(**sweep):
    return diagram(CELL, step=1, stop=120, params=OF_CELL) | {"sweep": sweep}


def fussy_study(kind):
    blocks = blocks_of(f"t: {{type: clock}}\ny: {{type: {kind}, level: 1}}\nerror: {{type: score, inputs: [t, y]}}")
    return diagram(blocks) | {"sweep": {"random": {"y.level": {"min": 0, "max": 1}}, "runs": 20}}


STUDIES = {
    "draws, some of them refused": cell_study(
        random={"capacity": {"mean": 3, "std": 3}, "offset": [-0.1, 0.1]}, runs=43
    ),
    "a grid with zeros and units": cell_study(
        grid={"noise": ["0 V", "1 mV", "9 mV"], "peak": [1, 30, 90, 900]}, runs=3
    ),
    "unstable gains": cell_study(random={"gain": [0.01, 3, "log"]}, runs=40),
    "a refused start": cell_study(random={"offset": [0, 12]}, runs=20),
    "seeds": cell_study(grid={"solver.seed": [5, 2**70]}, runs=6),
    "a structure": cell_study(grid={"cells": [1, 3], "peak": [20, 40]}, runs=5),
    "spread in a wide pack": cell_study(random={"cell.spread.soc0": [0, 0.1], "cell.soc0": [0.2, 0.9]}, runs=9)
    | {"params": OF_CELL | {"cells": 40}},
    "a list for the cells": cell_study(random={"cell.soc0.1": [0.2, 0.9]}, runs=9)
    | {"blocks": blocks_of(CELL.replace("soc0: 0.3", "soc0: [0.3, 0.4]"))},
    "endings": diagram(ENDINGS, step=1, stop=40, params={"a": 1, "b": 1, "c": 1})
    | {"sweep": {"random": {"a": [0.2, 3], "b": [0.1, 5], "c": [20, 70]}, "runs": 50}},
    "a fussy block": fussy_study("fussy"),
    "a branching block": fussy_study("branching"),
}


def alone(swept, run):
    try:
        result = simrun.run(swept.diagram(run))
    except simrun.SimrunError as error:
        return "failed", str(error), {}, []
    scores = {
        f"error.{label}.{name}": x for label, found in result.scores["error"].items() for name, x in found.items()
    }
    return "ok", result.summary["message"], scores | {"end_time": result.summary["end_time"]}, result.warnings


@pytest.mark.parametrize("name", STUDIES)
def test_each_row_is_its_run_alone(name, monkeypatch):
    monkeypatch.setattr("simrun.studies.sweep.loading._RUNS_WORTH_A_KERNEL", 5)
    swept = simrun.sweep(STUDIES[name], workers=1, plugins=[Fussy, Branching])
    columns, warned = swept.columns, []
    for run in columns["run"]:
        status, message, figures, warnings = alone(swept, run)
        assert (columns["status"][run], columns["message"][run]) == (status, message)
        assert {name: columns[name][run] for name in figures} == figures
        warned += [(run, warnings[0])] if warnings else []
    said = [text for text in swept.summary["warnings"] if "had warnings" in text]
    assert said == [f"{len(warned)} run(s) had warnings; the first, run {run}: {text}" for run, text in warned[:1]]
    assert "ok" in columns["status"]


def test_the_diagram_is_not_loaded_for_each_run(monkeypatch):
    loads, load = [], Loader.load
    monkeypatch.setattr(Loader, "load", lambda *args: loads.append(1) or load(*args))
    study = cell_study(grid={"peak": ["20 A", "40 A"]}, random={"capacity": [9, 20], "gain": [0.01, 0.1]}, runs=1000)
    assert set(simrun.sweep(study, workers=1)["status"]) == {"ok"} and len(loads) < 15


@settings(max_examples=10)
@given(seeds=st.lists(st.integers(0, 2**80), min_size=1, max_size=4), block=st.text("aé/ ", max_size=5))
def test_generators_start_as_numpy_starts_them(seeds, block):
    stream = Stream(block, "noise", 1, "uniform")
    expected = [noise.generator(seed, stream).bit_generator.state["state"]["state"] for seed in seeds]
    np.testing.assert_array_equal(noise.first_states(seeds, stream), expected)


def test_rows_in_a_file_are_those_in_memory_and_in_the_csv(monkeypatch):
    study = STUDIES["endings"] | {"sweep": STUDIES["endings"]["sweep"] | {"grid": {"end.description": ['=a,"b"', "c"]}}}
    expected = pickle.loads(pickle.dumps(simrun.sweep(study))).columns
    monkeypatch.setattr(rows, "_BYTES_IN_MEMORY", 500)
    monkeypatch.setattr(rows, "_VALUES_AT_A_TIME", 50)
    assert simrun.sweep(study, out="o", plots=False).columns == expected
    written = list(csv.DictReader(Path("o/runs.csv").read_text().splitlines()))
    assert [row["message"] for row in written] == expected["message"]
    assert [row["end.description"] for row in written[:2]] == ['\'=a,"b"', "c"]
    for name in ("b", "error.x.rmse", "end_time"):
        assert [float(row[name]) if row[name] else None for row in written] == expected[name]


def test_what_a_sweep_keeps_does_not_grow_with_its_runs(monkeypatch):
    monkeypatch.setattr(rows, "_BYTES_IN_MEMORY", 1000)
    study, kept = cell_study(random={"capacity": [9, 20]}), []
    for runs in (500, 500, 10_000):
        tracemalloc.start()
        swept = simrun.sweep(study, {"solver.stop": 21}, runs=runs, workers=1)
        gc.collect()
        kept.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert swept.summary["runs"] == 10_000 and kept[2] - kept[1] < 30 * 10_000
