"""A toy effect, and a program that simulates, fits, estimates and exports with it."""

import shutil
from pathlib import Path
from typing import Annotated

import numpy as np

import simrun
from simrun.battery.cell.effect import Effect, Kind, Lag
from simrun.battery.cell.effects import EFFECTS
from simrun.battery.cell.priors import Prior
from simrun.common.parameters import Measure, Parameters


class Film(Effect):
    """A film that any current thickens, and that lowers the voltage: d film/dt = (I^2 - film) / 100 s."""

    class Keys(Parameters):
        film: Annotated[float, Measure(least=0)] | None = None

    @classmethod
    def priors(cls, scales):
        return {"film": Prior(0.001, 1.0, part="the film", absent=0)}

    def states(self):
        return {"film": Kind.OTHER}

    def voltage(self, state, at):
        return -self.cell.film * state["film"]

    def lags(self, state, at):
        return {"film": Lag(at.current**2, 100.0)}


EFFECTS.append(Film)

CELL = {"capacity": 2, "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]}, "r0": 0.03, "film": 0.004}


def diagram(load, model=CELL):
    measured = {"cell": model, "soc0": 0.6, "inputs": ["load", "meter"]}
    blocks = {
        "load": load,
        "cell": {"type": "battery", "cell": CELL, "inputs": "load"},
        "meter": {"type": "sensor", "noise": 0.001, "inputs": "cell"},
        "ekf": {"type": "ekf", **measured},
        "best": {"type": "soc_estimator", **measured},
        "log": {"type": "scope", "inputs": {"current": "load", "voltage": "meter"}},
        "true": {"type": "scope", "inputs": ["cell"]},
        "error": {"type": "score", "after": 600, "inputs": {"reference": "cell.soc", "ekf": "ekf", "best": "best"}},
    }
    return {"solver": {"step": 1, "stop": 3000}, "blocks": blocks}


true = simrun.run(diagram({"type": "constant", "value": -2}))["true"]
expected = 4.2 - true.time / 3600 - 0.06 - 0.016 * (1 - np.exp(-true.time / 100))
np.testing.assert_allclose(true["cell"], expected, atol=1e-9)

DRIVE = {"type": "current_source", "profile": "us06", "peak": 12}
knowing, ignorant = (simrun.run(diagram(DRIVE, model)).scores["error"] for model in (CELL, CELL | {"film": None}))
assert all(knowing[name]["rmse"] < min(0.004, ignorant[name]["rmse"] / 3) for name in knowing), (knowing, ignorant)

simrun.run(diagram(DRIVE), out="out", plots=False)
fitted = simrun.fit("out/log.csv", capacity=2)
assert abs(fitted.cell["film"] / 0.004 - 1) < 0.05 and "the film" in fitted.verdict[1], fitted.verdict

exported = simrun.export_c(diagram(DRIVE), "ekf", out="c", verify=bool(shutil.which("cc")))
assert "film" in Path("c/ekf.h").read_text() and max(exported.differences.values(), default=0) < 1e-9
