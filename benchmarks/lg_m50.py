"""The electrode model against PyBaMM's Doyle-Fuller-Newman model (DFN) of the LG M50: python -m benchmarks.lg_m50

It scores the anode potential of the library cell `lg-m50`, and the diagnosis of aged cells. With `--refit` it first
makes that library cell again, from other simulated tests than those that are scored.
"""

import sys
import tempfile
import textwrap
from pathlib import Path
from unittest import mock

import numpy as np
import pybamm

import simrun
from simrun.battery.cell.effects.hysteresis import VoltageHysteresis
from simrun.battery.cell.files import load_cell
from simrun.battery.driving.drive_cycles import drive_cycle
from simrun.battery.fitting import smoothness, unknowns
from simrun.battery.fitting.electrodes import anode_share
from simrun.battery.fitting.measurements import resampled
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import dump_yaml
from simrun.logs.options import LogOptions
from simrun.logs.reader import read_log

AMPERES_AT_1C = 5.0
ANODE = "Negative electrode surface potential difference at separator interface [V]"
PUBLISHED = {
    "electrodes": {
        "negative": {"ocp": "graphite-silicon", "capacity": 5.8276},
        "positive": {"ocp": "nmc811", "capacity": 8.7323},
        "lithium": 7.6107,
    },
    "limits": {"min": 2.5, "max": 4.2},
}
CREDIT = (
    "The electrodes are those of C.-H. Chen and others, Journal of The Electrochemical Society 167 (2020), 080534. The "
    "circuit and `share` are fitted to PyBaMM's DFN model with that paper's parameters, on simulated drives and "
    "charges at 10, 25 and 40 degC; see benchmarks/lg_m50.py. The anode potential is that at the separator, where "
    "plating begins. Those parameters make only the kinetics depend on temperature, so a real cell is worse in the "
    "cold."
)
LOSSES = [(0.15, 0, 0), (0.1, 0, 0.2), (0.08, 0.12, 0.04), (0.03, 0.2, 0), (0.2, 0.1, 0.1)]


def simulated(path, steps, soc0, degrees=25, lost=(0, 0, 0), period=1):
    """Writes the DFN's log. `lost` is of the lithium, the negative and the positive electrode."""
    values = pybamm.ParameterValues("Chen2020")
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = 273.15 + degrees
    for side, share in zip(("negative", "positive"), lost[1:]):
        values[f"{side.title()} electrode active material volume fraction"] *= 1 - share
        values[f"Initial concentration in {side} electrode [mol.m-3]"] *= (1 - lost[0]) / (1 - share)
    experiment = pybamm.Experiment(["Rest for 10 seconds", *steps], period=f"{period} seconds")
    simulation = pybamm.Simulation(pybamm.lithium_ion.DFN(), parameter_values=values, experiment=experiment)
    solution = simulation.solve(initial_soc=soc0)
    time, current, voltage, anode = (solution[x].entries for x in ("Time [s]", "Current [A]", "Voltage [V]", ANODE))
    rows = np.column_stack([time, 0 - current, voltage, anode, degrees + 0 * time])[
        np.append(np.diff(time) > 1e-3, True)
    ]
    np.savetxt(path, rows, "%.6f", ",", header="time,current,voltage,anode_potential,temperature", comments="")
    return path


def refit(folder):
    edges = np.arange(0.0, 601, 5)
    shape = -10 * drive_cycle("us06").means(edges)[:, 0] + 1
    drive = [pybamm.step.current(float(amperes), duration=5) for amperes in np.tile(shape, 9)]
    tests = {}
    for degrees in (10, 25, 40):
        tests[simulated(folder / f"drive{degrees}.csv", [*drive, "Rest for 20 minutes"], 0.97, degrees)] = 0.97
        for rate, soc0 in ((0.7, 0.03), (1.25, 0.05), (1.8, 0.15)):
            steps = [
                f"Charge at {rate * AMPERES_AT_1C} A until 4.2 V",
                "Hold at 4.2 V until 0.5 A",
                "Rest for 20 minutes",
            ]
            tests[simulated(folder / f"charge{rate}-{degrees}.csv", steps, soc0, degrees)] = soc0
    tests[simulated(folder / "discharge.csv", ["Discharge at 5 A until 2.5 V", "Rest for 20 minutes"], 1)] = 1

    published, soc = load_cell(PUBLISHED | {"r0": 0}), np.linspace(0, 1, 201)
    np.savetxt(folder / "ocv.csv", np.column_stack([soc, published.ocv.at(soc)]), delimiter=",")
    exact = mock.patch.object(unknowns, "ocv_loadings", lambda *given: 1e-3 * smoothness.ocv_loadings(*given))
    # The DFN's OCV is known and has no hysteresis, so the circuit must not lean on either.
    with exact, mock.patch.object(VoltageHysteresis, "priors", lambda scales: {}):
        fitted = simrun.fit(list(tests), folder / "ocv.csv", capacity=published.capacity, soc0=list(tests.values()))
    circuit = {key: value for key, value in fitted.cell.items() if key not in ("capacity", "ocv")}
    reading = LogOptions(columns={"anode_potential": "anode_potential"})
    charges = [(resampled(read_log(x, reading), 1), soc0) for x, soc0 in tests.items() if x.match("charge*-25.csv")]
    PUBLISHED["electrodes"]["negative"]["share"], _ = anode_share(load_cell(PUBLISHED | circuit), charges)
    head = {"version": 1, "description": "An LG M50 cell (NMC 811 and graphite-silicon, 5 Ah), with its electrodes"}
    notes = textwrap.fill(CREDIT, 120, initial_indent="# ", subsequent_indent="# ")
    (LIBRARY / "cells/lg-m50.yaml").write_text(f"{notes}\n{dump_yaml(head | PUBLISHED | circuit)}", encoding="utf-8")


def anode_errors(folder):
    print("| Charge from 10 % to 4.2 V | Anode, RMSE in mV | Anode, largest | Voltage, RMSE |")
    for rate in (0.5, 1, 1.5, 2):
        log = simulated(folder / "charge.csv", [f"Charge at {rate * AMPERES_AT_1C} A until 4.2 V"], 0.1)
        time, _, voltage, anode, _ = np.loadtxt(log, delimiter=",", skiprows=1)[:-1].T
        blocks = {
            "load": {"type": "step", "time": 10, "after": rate * AMPERES_AT_1C},
            "cell": {"type": "battery", "cell": "lg-m50", "soc0": 0.1, "inputs": "load"},
            "out": {"type": "scope", "inputs": {"anode": "cell.anode_potential", "voltage": "cell.voltage"}},
        }
        out = simrun.run({"solver": {"step": 1, "stop": round(time[-1])}, "blocks": blocks})["out"]
        errors = [1e3 * (out[name] - x) for name, x in (("anode", anode), ("voltage", voltage))]
        anode_rms, voltage_rms = (np.sqrt(np.mean(error**2)) for error in errors)
        print(f"| {rate:g} C | {anode_rms:.1f} | {np.abs(errors[0]).max():.0f} | {voltage_rms:.1f} |")


def diagnoses(folder):
    print("| Lost of the lithium, the negative and the positive electrode, % | Found from a C/20 discharge |")
    for lost in LOSSES:
        log = simulated(folder / "aged.csv", ["Discharge at 0.25 A until 2.5 V"], 1, lost=lost, period=30)
        found = simrun.fit(ocv=log, base="lg-m50").cell["electrodes"]["lost"].values()
        print("| " + " | ".join(", ".join(f"{100 * x:.1f}" for x in shares) for shares in (lost, found)) + " |")


def main():
    with tempfile.TemporaryDirectory() as folder:
        for job in [refit] * ("--refit" in sys.argv) + [anode_errors, diagnoses]:
            job(Path(folder))


if __name__ == "__main__":
    main()
