"""A program over the public Python interface of release 0.2.0. It runs in an empty folder, and fills `found`.

`found["errors"]` holds the errors of fits and of `soc_estimator`, which a later release may make smaller.
"""

import json
from pathlib import Path

import fmpy
import numpy as np

import simrun

HERE = Path(__file__).parent
errors = {}
found = {"errors": errors}
CELL = {"capacity": 2, "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]}, "r0": 0.03, "rc": [{"r": 0.015, "tau": 30}]}
SOURCE = {
    "params": {"guess": 0.6},
    "solver": {"step": 2, "stop": "100 min"},
    "blocks": {
        "load": {"type": "current_source", "profile": "us06", "peak": "8 A"},
        "cell": {"type": "battery", "cell": CELL, "inputs": "load"},
        "meter": {"type": "sensor", "noise": "1 mV", "inputs": "cell.voltage"},
        "ekf": {"type": "ekf", "cell": CELL, "soc0": "$guess", "inputs": ["load", "meter"]},
        "log": {"type": "scope", "inputs": {"current": "load", "voltage": "meter"}},
        "error": {"type": "score", "inputs": {"reference": "cell.soc", "ekf": "ekf.soc"}},
    },
    "sweep": {"grid": {"guess": [0.2, 0.9]}},
    "tune": {"minimize": "error.ekf.rmse", "parameters": {"ekf.r": [1e-6, 1, "log"]}, "generations": 1},
}
SERVO = {
    "solver": {"step": 0.01, "stop": 20},
    "blocks": {
        "target": {"type": "step", "time": 1},
        "error": {"type": "sum", "signs": "+-", "inputs": ["target", "plant"]},
        "drive": {"type": "gain", "gain": 2, "inputs": "error"},
        "plant": {"type": "transfer_function", "num": [1], "den": [1, 3, 2, 0], "inputs": "drive"},
    },
}

diagram = simrun.load(SOURCE, {"guess": 0.3})
found["diagram"] = [diagram.name, diagram.warnings, diagram.draw(format="dot").decode().split()[0]]

result = simrun.run(diagram, {"guess": 0.4}, out="run", plots=False)
found["run"] = [result["log"].time[-1], result["log.voltage"][-1], result.scores, list(result.to_pandas("log"))]
result.save("run.npz")
result.write("written", plots=False, format="parquet")
found["saved"] = [sorted(np.load("run.npz")), json.loads(Path("written/summary.json").read_text())["files"]]

sweep = simrun.sweep(SOURCE, workers=1)
found["sweep"] = [sweep.columns, sweep.summary["runs"], sweep.diagram(1).name]
found["tune"] = list(simrun.tune(SOURCE, {"solver.stop": 60}).values)

log = simrun.inspect("written/log.parquet", sign="charge-positive")
found["inspect"] = {key: log[key] for key in ("rows", "duration", "current", "voltage", "columns")}

fit = simrun.fit("run/log.csv", capacity="2 Ah", soc0=1, branches=1, temperature=25, out="cell.yaml", plots=False)
found["fit"] = [fit.cell["capacity"], fit.soc0, bool(fit.verdict), bool(fit.coverage), list(fit.warnings)[:0]]
errors["fit"] = fit.rmse["log.csv"]
other_drive = {"load.profile": "udds", "load.peak": "6 A", "solver.stop": "1 h"}
true, fitted = (simrun.run(SOURCE, {**other_drive, "cell.cell": cell})["log.voltage"] for cell in (CELL, "cell.yaml"))
errors["fit, on another drive"] = float(np.sqrt(np.mean((fitted - true) ** 2)))

sheet = simrun.fit(chemistry="nmc", capacity="5 Ah", resistance="20 mohm")
found["data sheet"] = [sheet.cell["capacity"], simrun.load(SOURCE, {"cell.cell": sheet.cell}).name]

assessed = simrun.assess(CELL, ["run/log.csv"], ["soc_estimator", "ekf"], soc0=1, temperature=25)
found["assess"] = [assessed.rmse["ekf"], sorted(assessed.summary["estimators"]), dict.fromkeys(assessed.runs[0], True)]
errors["assess"] = float(np.mean(list(assessed.rmse["soc_estimator"].values())))

model = simrun.linearize(SERVO, input="target", output="plant", set={"plant.num": [1.5]}, at="2 s")
found["linear"] = [abs(model.response([0.01, 0.1, 1])).tolist(), sorted(model.poles.real), model.a.shape, model.dt]
found["converted"] = [model.inputs, model.outputs, len(model.states), model.to_scipy().D.tolist()]
found["margins"] = simrun.linearize(SERVO, loop="drive").margins
plant = {"cell.cell": str(HERE / "cells/with-residual.yaml"), "cell.soc0": 0.7}
found["impedance"] = abs(simrun.linearize(SOURCE, "load", "cell.voltage", plant, at=100).response([1e-3, 0.1])).tolist()

found["export"] = sorted(simrun.export_c(SOURCE, "ekf", out="c", float32=True).files)

found["fmu"] = {}
for block, version in [("soc_estimator", 2), ("bank", 2), ("bank", 3)]:
    [name] = simrun.export_fmu(HERE / "diagrams/firmware.yaml", block, version=version, out=f"fmi{version}").files
    described = fmpy.read_model_description(f"fmi{version}/{name}")
    found["fmu"][f"fmi{version}/{name}"] = {
        variable.name: [variable.valueReference, variable.causality, variable.type, variable.unit]
        for variable in described.modelVariables
    }
imported = {
    "solver": {"step": 1, "stop": 20},
    "blocks": {
        "amperes": {"type": "constant", "value": -1},
        "volts": {"type": "constant", "value": 3.7},
        "bank": {"type": "bank", "soc0": [0.4, 0.7], "inputs": {"current": "amperes", "voltage": "volts"}},
        "plot": {"type": "scope", "inputs": {"soc": "bank.soc"}},
    },
}
found["imported"] = [simrun.run(imported, plugins=[f"fmi{n}/bank.fmu"])["plot.soc"][-1].tolist() for n in (2, 3)]

library = ["ball", "bms", "cycling", "lifetime", "pendulum", "precharge"]
found["library"] = [set(library) <= set(simrun.examples()), simrun.new("mine", "subsystems/bms").name]
ports = ["soc", "discharge_current", "charge_current", "closed", "driving", "charging", "balance", "energy", "cell_soc"]
params = {"cell": "a123-26650", "soc0": 0.5, "min_voltage": 2.5, "max_voltage": 3.6, "max_charge": 2, "bleed": 0.1}
wires = {"current": "zero", "voltage": "volts", "temperature": "zero", "plugged": "zero"}
blocks = {
    "zero": {"type": "constant", "value": 0},
    "volts": {"type": "constant", "value": [3.3, 3.3]},
    "bms": {"type": "subsystem", "diagram": "bms", "params": {**params, "max_discharge": 9}, "inputs": wires},
    "plot": {"type": "scope", "inputs": [f"bms.{port}" for port in [*ports, "state"]]},
}
found["library subsystem"] = simrun.load({"solver": {"step": 1, "stop": 1}, "blocks": blocks}).name
found["schema"] = simrun.schema()["title"]
