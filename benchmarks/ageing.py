"""`soc_estimator` on cells that age: python -m benchmarks.ageing [measured] [pybamm]

The first is Tu's cell at five ages. The second is PyBaMM's model of an LG M50, which loses lithium to its SEI.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import simrun
from benchmarks import estimator_cells as cells
from benchmarks.common import figure
from tests.helpers import write_log

CYCLES, SEI_SPEEDUP, STEP = 100, 12, 5.0
# Each is followed by a rest, a full charge and a rest. They take 62, 45 and 60 % of the new cell's charge.
LOADS = [
    ["Discharge at 1C for 5 minutes", "Rest for 2 minutes", "Discharge at 0.5C for 5 minutes"] * 5,
    ["Discharge at 1.5C for 2 minutes", "Discharge at 0.2C for 12 minutes"] * 5,
    ["Discharge at 0.3C for 2 hours"],
]
TO_EMPTY = "Discharge at 0.5C until 2.8 V"
RECHARGE = ["Rest for 20 minutes", "Charge at 0.5C until 4.2 V", "Hold at 4.2 V until C/50", "Rest for 30 minutes"]


def estimates(cell, log, step=1.0):
    inputs = ["log.current", "log.voltage", "log.temperature"]
    blocks = {
        "log": {"type": "from_file", "path": log, "complete": True},
        "y": {"type": "soc_estimator", "cell": cell, "soc0": 0.6, "inputs": inputs},
        "out": {
            "type": "scope",
            "inputs": {port: f"y.{port}" for port in ("soc", "soc_std", "capacity")} | {"charge": "log.charge"},
        },
    }
    return simrun.run({"solver": {"step": step}, "blocks": blocks})["out"]


def measured():
    print("| Health, % | Drive | Charge left, % | Capacity, % | Outside 3 sigma, % |")
    for age in cells.AGES:
        for name in cells.AGEING_DRIVES:
            recording = cells.recording_of(own := cells.aged_drive("tu", age, name))
            found = estimates(cells.cell_of("tu"), recording.path)
            marks = cells.aged_marks(own, *(found[port][: len(recording)] for port in ("soc", "soc_std", "capacity")))
            texts = (f"{100 * value:.1f}" for value in (marks.charge_left, marks.capacity, marks.outside))
            print(f"| {100 * marks.health:.0f} | {name} | {' | '.join(texts)} |")


def simulated(pybamm, cycles, path, period, ages=False):
    model = pybamm.lithium_ion.SPMe({"SEI": "reaction limited"} if ages else {})
    values = pybamm.ParameterValues("Chen2020")
    values["SEI reaction exchange current density [A.m-2]"] *= SEI_SPEEDUP
    values["SEI resistivity [Ohm.m]"] /= 50  # so that it is mostly lithium that is lost
    experiment = pybamm.Experiment(list(map(tuple, cycles)), period=f"{period:g} seconds")
    solution = pybamm.Simulation(model, parameter_values=values, experiment=experiment).solve(initial_soc=1)
    time, current, voltage = (solution[name].entries for name in ("Time [s]", "Current [A]", "Voltage [V]"))
    rows = np.append(np.diff(time) > 1e-3, True)  # a step's last row has the time of the next one's first
    return write_log(path, time=time[rows], current=-current[rows], voltage=voltage[rows]), solution


def with_pybamm():
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    with tempfile.TemporaryDirectory() as folder:
        slow = [
            "Rest for 10 minutes",
            "Discharge at C/30 until 2.5 V",
            "Rest for 2 hours",
            "Charge at C/30 until 4.2 V",
        ]
        pulses = [
            "Discharge at 2C for 20 seconds",
            "Rest for 1 minute",
            "Discharge at 0.7C for 4 minutes",
            "Rest for 10 minutes",
        ]
        ocv, _ = simulated(pybamm, [slow], Path(folder, "slow.csv"), 60)
        test, _ = simulated(pybamm, [["Rest for 1 minute", *pulses * 16, *RECHARGE]], Path(folder, "test.csv"), 1)
        cell = simrun.fit(test, ocv).cell
        for title, every in {"every cycle": 1, "one cycle in ten": 10, "no cycle": None}.items():
            print(f"\nPyBaMM, {CYCLES} cycles; {title} goes on to 2.8 V")
            over_a_life(pybamm, cell, Path(folder, "life.csv"), every)


def over_a_life(pybamm, cell, path, deep_every):
    cycles = [
        [*LOADS[number % len(LOADS)], *[TO_EMPTY] * bool(deep_every and (number + 1) % deep_every == 0), *RECHARGE]
        for number in range(CYCLES)
    ]
    log, life = simulated(pybamm, cycles, path, STEP, ages=True)
    found, truth = estimates(cell, log, STEP), np.array(life.summary_variables["Capacity [A.h]"])
    ends = [cycle["Time [s]"].entries[-1] for cycle in life.cycles]
    errors = 100 * (np.interp(ends, found.time, found["capacity"]) / truth - 1)
    # Each cycle ends full, so the true SOC follows from the charge that is still to be put back.
    when_full, capacity = (
        np.interp(found.time, ends, x) for x in (np.interp(ends, found.time, found["charge"]), truth)
    )
    soc_error = found["soc"] - 1 - (found["charge"] - when_full) / capacity
    figure(f"health after {len(truth)} cycles", 100 * truth[-1] / cell["capacity"], "%")
    figure("capacity: the largest error at the end of a cycle", np.abs(errors).max(), "%")
    figure("SOC: RMSE", 100 * np.sqrt(np.mean(soc_error**2)), "points")
    figure("SOC: outside 3 sigma", 100 * np.mean(np.abs(soc_error) > 3 * found["soc_std"]), "%")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["measured", "pybamm"]:
        {"measured": measured, "pybamm": with_pybamm}[part]()
