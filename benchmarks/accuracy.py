"""Fits the library's measured cells and scores every estimator on other drives: python -m benchmarks.accuracy

With --write, the fitted cells replace those in the library.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import simrun
from benchmarks import estimator_cells as cells
from benchmarks.common import data_folder, figure, seconds
from simrun.battery.cell.files import load_cell
from simrun.blocks.core.registry import Registry
from simrun.common.files import LIBRARY
from simrun.logs.reader import read_log
from simrun.studies.assessment import study
from simrun.studies.assessment.marks import mean_of
from simrun.studies.assessment.scenarios import SCENARIOS

PANASONIC = """\
# Data: P. Kollmeyer, Panasonic 18650PF Li-ion Battery Data, University of Wisconsin-Madison,
# Mendeley Data, doi:10.17632/wykht8y7tg.1: the C/20 test, a 1 C charge, and Cycle 1 and 2 at four temperatures.
""", "A Panasonic 18650PF cell (NCA, 2.9 Ah), fitted from -10 to 30 degC"  # fmt: skip
A123 = """\
# Data: A. Kawakita de Souza, A123 26650 m1b laboratory data, University of Colorado Colorado Springs,
# Mendeley Data, doi:10.17632/p8kf893yv3.1, CC BY 4.0: cell A002's OCV test, two dynamic tests and a 1 C charge.
""", "An A123 26650 m1b cell (LFP, 2.5 Ah), fitted at 25 degC"  # fmt: skip


def fitted(folder, name, credit, slow_test, logs):
    path, started = Path(folder, f"{name}.yaml"), time.perf_counter()
    simrun.fit(logs, slow_test, out=path)
    figure(f"fit {name} on {len(logs)} log(s), with its picture", time.perf_counter() - started, "s")
    if "--write" in sys.argv:
        lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
        text = "".join(f"description: {credit[1]}\n" if line.startswith("description:") else line for line in lines)
        (LIBRARY / "cells" / path.name).write_text(credit[0] + text, encoding="utf-8")


def assessed(drives, estimators):
    recordings = {}
    for drive in drives:
        recordings.setdefault(drive.cell, []).append(cells.recording_of(drive))
    each = (
        study.assess(load_cell(cells.cell_of(cell)), own, estimators, Registry(), lambda *_: None)
        for cell, own in recordings.items()
    )
    return [mark for found in each for mark in found.marks]


def points(marks, estimator="soc_estimator"):
    own = [mark for mark in marks if mark.estimator == estimator]
    return {name: 100 * mean_of([mark for mark in own if mark.trial.scenario == name], "rmse") for name in SCENARIOS}


def soc_estimator_rows(title, rows):
    print(f"\n| {title} | {' | '.join(SCENARIOS)} | error / std | over 3 std, % |")
    for name, (_, drives) in rows.items():
        marks = assessed(drives, ["soc_estimator"])
        figures = [*points(marks).values(), mean_of(marks, "sigmas"), 100 * mean_of(marks, "outside")]
        print(f"| {name} | " + " | ".join(f"{x:.2f}" for x in figures) + " |", flush=True)


def every_estimator():
    """On the library's cells: the mean over the eight scenarios."""
    rows = {name: [x for x in drives if x.cell not in cells.FITS] for name, (_, drives) in cells.CHOSEN.items()}
    rows = {name: drives for name, drives in rows.items() if drives}
    marks = [assessed(drives, study.USUAL_ESTIMATORS) for drives in rows.values()]
    print(f"\n| Estimator | {' | '.join(rows)} |")
    for name in study.USUAL_ESTIMATORS:
        print(f"| `{name}` | " + " | ".join(f"{np.mean([*points(own, name).values()]):.2f}" for own in marks) + " |")


def leaf_module(data):
    """Six measured cell groups, each two cells in parallel, with a cell fitted on another cell's pulse test."""
    print("\nNissan Leaf module")
    single = simrun.fit(data / "nissan_leaf_pack/cell-low-current-hppc-25c-2.csv")
    figure("the pulse test's residual", single.cell["residual"]["rmse"] * 1e3, "mV")
    group = single.cell | {"capacity": 2 * single.cell["capacity"], "resistance_scale": 0.5}
    measured = {"cell": group, "soc0": 0.5, "inputs": ["log.current", "log.cell_voltages"]}
    blocks = {
        "log": {"type": "from_file", "path": data / "nissan_leaf_pack/module123-irdischarge-65ah-1_0c.csv"},
        "ratio_vector": {"type": "ratio_vector", **measured},
        "ekf": {"type": "ekf", **measured},
        "soc": {"type": "scope", "inputs": ["ratio_vector", "ekf", "log.cell_voltages", "log.charge"]},
    }
    soc = simrun.run({"solver": {"step": 1}, "blocks": blocks})["soc"]
    print(f"  capacity {group['capacity']:.1f} Ah, of which {-soc['log.charge'][-1]:.1f} Ah was drawn. At the end:")
    for label, scale in (("log.cell_voltages", 1), ("ratio_vector", 100), ("ekf", 100)):
        print(
            f"  | {label} | "
            + " | ".join(f"{scale * value:.{3 if scale == 1 else 1}f}" for value in soc[label][-1])
            + " |"
        )


def reading_speed(folder):
    print("\nReading a million rows")
    path, time_ = Path(folder, "long.csv"), np.arange(1_000_000) / 10
    current = np.random.default_rng(0).normal(size=len(time_))
    table = np.column_stack([time_, current, 3.7 + 0.03 * current])
    np.savetxt(path, table, ["%.1f", "%.4f", "%.4f"], ",", header="time,current,voltage", comments="")
    plain = seconds(lambda: np.loadtxt(path, delimiter=",", skiprows=1))
    figure("against numpy.loadtxt", seconds(lambda: read_log(path)) / plain, "x")
    european = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(f"Cell 7\r\n\r\n{european}".encode("utf-8-sig"))
    figure("with a title, semicolons, decimal commas and CRLF", seconds(lambda: read_log(path)) / plain, "x")


def library_cells(data, folder):
    panasonic, a123 = data / "panasonic_18650pf", data / "a123_26650_lfp"
    drives = [*sorted(panasonic.glob("*_Cycle_[12].mat")), panasonic / "25degC_Charge.mat"]
    tests = [a123 / f"A002_{name}.mat" for name in ("DYN_50_P25", "DYN_20_P25", "CCCV_1C")]
    fitted(folder, "panasonic-18650pf", PANASONIC, panasonic / "25degC_C20.mat", drives)
    fitted(folder, "a123-26650", A123, a123 / "A002_OCV_P25.mat", tests)


def main():
    with tempfile.TemporaryDirectory() as folder:
        library_cells(data_folder(), folder)
        soc_estimator_rows("Tuned on", cells.CHOSEN)
        soc_estimator_rows("Blind", cells.BLIND)
        every_estimator()
        leaf_module(data_folder())
        reading_speed(folder)


if __name__ == "__main__":
    main()
