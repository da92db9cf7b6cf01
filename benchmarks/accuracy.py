"""Fits the library's measured cells and scores every estimator on other drives: python -m benchmarks.accuracy

With --write, the fitted cells replace those in the library.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import simrun
from benchmarks.common import data_folder, figure, seconds, target
from simrun.common.files import LIBRARY
from simrun.logs.reader import read_log

PANASONIC = """\
# Data: P. Kollmeyer, Panasonic 18650PF Li-ion Battery Data, University of Wisconsin-Madison,
# Mendeley Data, doi:10.17632/wykht8y7tg.1: the C/20 test, a 1 C charge, and Cycle 1 and 2 at four temperatures.
""", "A Panasonic 18650PF cell (NCA, 2.9 Ah), fitted from -10 to 30 degC"  # fmt: skip
A123 = """\
# Data: A. Kawakita de Souza, A123 26650 m1b laboratory data, University of Colorado Colorado Springs,
# Mendeley Data, doi:10.17632/p8kf893yv3.1, CC BY 4.0: cell A002's OCV test, two dynamic tests and a 1 C charge.
""", "An A123 26650 m1b cell (LFP, 2.5 Ah), fitted at 25 degC"  # fmt: skip

WARM = ["25degC_US06", "25degC_HWFTa", "25degC_LA92"]
COLD = ["10degC_US06", "10degC_HWFET", "0degC_US06", "0degC_UDDS", "n10degC_US06", "n10degC_HWFET"]
STARTS = ["40 low", "mid-drive", "100 mA"]


def fitted(folder, name, credit, slow_test, logs):
    path, started = Path(folder, f"{name}.yaml"), time.perf_counter()
    simrun.fit(logs, slow_test, out=path)
    target(f"fit {name} on {len(logs)} log(s), with its picture", time.perf_counter() - started, most=60, unit="s")
    if "--write" in sys.argv:
        lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
        text = "".join(f"description: {credit[1]}\n" if line.startswith("description:") else line for line in lines)
        (LIBRARY / "cells" / path.name).write_text(credit[0] + text, encoding="utf-8")
    return path


def scenarios(log, capacity):
    charge = log.charge()
    row = np.argmax(charge <= 0.3 * charge[-1])
    return [{}, {"start": log.time[row], "guess": 1 + charge[row] / capacity - 0.2}, {"offset": 0.1}]


def voltage_rmse(cell, path):
    blocks = {
        "log": {"type": "from_file", "path": path},
        "cell": {"type": "battery", "cell": cell, "inputs": ["log.current", "log.temperature"]},
        "error": {"type": "score", "inputs": ["log.voltage", "cell"]},
    }
    return 1e3 * simrun.run({"solver": {"step": 1}, "blocks": blocks}).scores["error"]["cell"]["rmse"]


def score(title, cell, capacity, paths, goals, voltage_goal):
    print(f"\n{title}")
    errors, inside = {}, []
    for path in paths:
        for start, changes in zip(STARTS, scenarios(read_log(path), capacity)):
            result = simrun.run("replay", {"log": path, "cell": cell, **changes})
            soc = result["soc"]
            inside.append(100 * np.mean(abs(soc["soc_estimator"] - soc["reference"]) <= 3 * soc["std"]))
            for label, figures in result.scores["error"].items():
                errors.setdefault(label, {}).setdefault(start, []).append(100 * figures["rmse"])
    for label, by_start in errors.items():
        print(f"  | `{label}` | " + " | ".join(f"{np.mean(by_start[start]):.2f}" for start in STARTS) + " |")
    for start, goal in zip(STARTS, goals):
        found = errors["soc_estimator"][start]
        figure(f"soc_estimator, {start}: the worst drive", max(found), "points")
        if goal:
            target("  the mean", np.mean(found), most=goal, unit="")
    target("the truth within 3 sigma, in the worst run", min(inside), least=95, unit="%")
    voltages = [voltage_rmse(cell, path) for path in paths]
    figure("open-loop voltage RMSE: the worst drive", max(voltages), "mV")
    if voltage_goal:
        target("  the mean", np.mean(voltages), most=voltage_goal, unit="mV")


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
    target("against numpy.loadtxt", seconds(lambda: read_log(path)) / plain, most=3)
    european = path.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    path.write_bytes(f"Cell 7\r\n\r\n{european}".encode("utf-8-sig"))
    target("with a title, semicolons, decimal commas and CRLF", seconds(lambda: read_log(path)) / plain, most=3)


def main():
    data = data_folder()
    panasonic, a123 = data / "panasonic_18650pf", data / "a123_26650_lfp"
    with tempfile.TemporaryDirectory() as folder:
        drives = [*sorted(panasonic.glob("*_Cycle_[12].mat")), panasonic / "25degC_Charge.mat"]
        tests = [a123 / f"A002_{name}.mat" for name in ("DYN_50_P25", "DYN_20_P25", "CCCV_1C")]
        cell = fitted(folder, "panasonic-18650pf", PANASONIC, panasonic / "25degC_C20.mat", drives)
        lfp = fitted(folder, "a123-26650", A123, a123 / "A002_OCV_P25.mat", tests)
        score("Panasonic, 25 degC", cell, 2.997, [panasonic / f"{name}.mat" for name in WARM], (0.4, 0.6, 0.7), 12)
        score("Panasonic, cold", cell, 2.997, [panasonic / f"{name}.mat" for name in COLD], (1.0, 1.5, 1.2), 30)
        score("A123, UDDS", lfp, 2.578, [a123 / "A002_UDDS_P25.mat"], (2.0, None, 3.0), None)
        leaf_module(data)
        reading_speed(folder)


if __name__ == "__main__":
    main()
