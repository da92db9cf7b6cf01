"""A program over the public Python interface of release 0.1.0. It runs in an empty folder, and fills `found`."""

import json
from pathlib import Path

import numpy as np

import simrun

found = {}
CELL = {"capacity": 2, "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]}, "r0": 0.03, "rc": [{"r": 0.015, "tau": 30}]}
SOURCE = {
    "params": {"guess": 0.6},
    "solver": {"step": 1, "stop": "100 min"},
    "blocks": {
        "load": {"type": "current_source", "profile": "us06", "peak": "8 A"},
        "cell": {"type": "battery", "cell": CELL, "inputs": "load"},
        "meter": {"type": "sensor", "noise": "1 mV", "inputs": "cell.voltage"},
        "ekf": {"type": "ekf", "cell": CELL, "soc0": "$guess", "inputs": ["load", "meter"]},
        "log": {"type": "scope", "inputs": {"current": "load", "voltage": "meter"}},
        "error": {"type": "score", "inputs": {"reference": "cell.soc", "ekf": "ekf.soc"}},
    },
    "sweep": {"grid": {"guess": [0.2, 0.9]}, "random": {"meter.offset": {"std": "2 mV"}}, "runs": 3},
    "tune": {"minimize": "error.ekf.rmse", "parameters": {"ekf.r": [1e-6, 1, "log"]}, "generations": 2},
}

diagram = simrun.load(SOURCE, {"guess": 0.3})
found["diagram"] = [diagram.name, diagram.description, diagram.warnings, len(diagram.graph)]
found["drawing"] = diagram.draw(format="dot").decode().split()[0]

result = simrun.run(diagram, engine="native", progress=lambda share, note: None)
found["run"] = [result["log"].time[-1], result["log.voltage"][-1], list(result.scopes), result.scores, result.warnings]
found["summary"] = {key: result.summary[key] for key in ("diagram", "status", "end_time")}
found["frame"] = [list(result.to_pandas("log")), list(result.to_pandas())]
result.save("run.npz")
result.save("run.mat", overwrite=True)
result.write("written", plots=False)
found["saved"] = [sorted(np.load("run.npz")), json.loads(Path("written/summary.json").read_text())["files"]]

sweep = simrun.sweep(SOURCE, workers=1, out="swept", plots=False)
found["sweep"] = [sweep.columns, sweep.summary["runs"], simrun.run(sweep.diagram(4)).scores["error"]["ekf"]["rmse"]]

tuned = simrun.tune(SOURCE, out="tuned.yaml")
found["tune"] = [list(tuned.values), tuned.before, bool(tuned.after < tuned.before)]

log = simrun.inspect("written/log.csv", sign="charge-positive")
found["inspect"] = {key: log[key] for key in ("rows", "duration", "current", "voltage", "columns")}

fit = simrun.fit("written/log.csv", capacity="2 Ah", soc0=1, branches=1, temperature=25, out="cell.yaml", plots=False)
found["fit"] = [fit.cell["capacity"], round(fit.rmse["log.csv"], 3), list(fit.coverage) != [], list(fit.warnings)[:0]]

export = simrun.export_c(SOURCE, "ekf", out="c", float32=False, verify=False)
found["export"] = [sorted(export.files), export.differences]

found["library"] = ["quickstart" in simrun.examples(), simrun.new("mine", "quickstart").name, simrun.schema()["title"]]

try:
    simrun.load(SOURCE, {"guess": 60})
except simrun.InputError as error:
    found["bad input"] = isinstance(error, simrun.SimrunError)
try:
    simrun.run(SOURCE, {"meter.gain": 1e308, "meter.offset": 1e308, "ekf.inputs": ["load", "cell"]})
except simrun.RunError as error:
    found["failed run"] = error.result.summary["status"]
