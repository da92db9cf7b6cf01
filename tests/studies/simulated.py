"""Logs of known cells, for the tests of the fit."""

import numpy as np

import simrun
from tests.helpers import LINEAR_CELL, diagram, write_log

CELL = LINEAR_CELL | {"ocv": {"soc": [0, 0.1, 0.5, 1], "voltage": [3.0, 3.45, 3.7, 4.2]}}
PULSES = {"type": "pulse", "amplitude": -2, "period": 600, "duty": 0.25, "start": 60}
DRIVE = {"type": "current_source", "profile": "us06", "peak": 8}
SOC = np.linspace(0.15, 0.95, 17)


def measure(load, stop, cell=CELL, step=1, soc0=1, temperature=None):
    """The columns of a log, and the true SOC. It has a temperature column only if one is given."""
    blocks = {
        "load": load,
        "degrees": {"type": "constant", "value": 25 if temperature is None else temperature},
        "cell": {"type": "battery", "cell": cell, "soc0": soc0, "inputs": ["load", "degrees"]},
        "v": {"type": "sensor", "noise": 0.001, "inputs": "cell"},
    }
    scope = simrun.run(diagram(blocks, "load", "v", "degrees", "cell.soc", step=step, stop=stop))["out"]
    columns = {"time": scope.time, "current": scope["load"], "voltage": scope["v"]}
    return columns | ({} if temperature is None else {"temperature": scope["degrees"]}), scope["cell.soc"]


def record(name, *arguments, **options):
    return write_log(name, **measure(*arguments, **options)[0])


def steady(amperes):
    return {"type": "constant", "value": amperes}


def slow_test(cell=CELL, **options):
    both_ways = {"type": "step", "time": 72_000, "before": -0.1, "after": 0.1}
    return record("slow.csv", both_ways, 144_000, cell, step=20, **options)


def voltage_error(cell, other, load=DRIVE, stop=4500, **options):
    """The RMS difference between two cells under one load."""
    first, second = (measure(load, stop, each, **options)[0]["voltage"] for each in (cell, other))
    return np.sqrt(np.mean((first - second) ** 2))
