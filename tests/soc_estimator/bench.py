"""A simulated cell and the estimator, run one after the other, so that a test can spoil the readings in between."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import simrun
from simrun.battery.cell.files import load_cell
from simrun.blocks import Block
from simrun.blocks.estimators.soc_estimator.block import SocEstimator
from simrun.logs.series import Series
from tests.export.loaded import Loaded
from tests.helpers import LINEAR_CELL

NICKEL, LFP = "panasonic-18650pf", "a123-26650"
KNEE = LINEAR_CELL | {"ocv": {"soc": [0, 0.02, 0.1, 0.5, 1], "voltage": [2.5, 3.1, 3.4, 3.67, 4.2]}}
PLATEAU = LINEAR_CELL | {"ocv": {"soc": [0, 0.05, 0.15, 0.95, 1], "voltage": [2.5, 3.1, 3.28, 3.32, 3.6]}}
NO_CURRENT, NO_VOLTAGE, NO_TEMPERATURE, DISAGREES, RESTARTED, IMPLAUSIBLE = 1, 2, 4, 8, 16, 32


class Played(Block):
    """The numbers are not built into the code, so one compiled kernel serves many tests."""

    values: Series

    def equations(self, sim):
        return sim.play("values", self.values)


def _run(block, inputs, outputs, step, engine="native"):
    [rows] = set(map(len, inputs.values()))
    time = np.arange(rows) * step
    blocks = {name: {"type": "played", "values": Series(time, np.asarray(x, float))} for name, x in inputs.items()}
    blocks["y"] = block | {"inputs": {name: name for name in inputs}}
    blocks["out"] = {"type": "scope", "inputs": {port: f"y.{port}" for port in outputs}}
    document = {"solver": {"step": step, "stop": time[-1]}, "blocks": blocks}
    found = simrun.run(document, plugins=[Played], engine=engine)["out"]
    return SimpleNamespace(**{port: np.array(found[port]) for port in outputs})


def in_c(block, inputs, step=1, float32=False):
    """A diagram ends at a NaN, so only firmware ever meets one."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler on PATH")
    blocks = {"any": {"type": "constant", "value": 3}, "y": block | {"inputs": dict.fromkeys(inputs, "any")}}
    loaded = Loaded({"solver": {"step": step, "stop": 10 * step}, "blocks": blocks}, float32)
    with np.errstate(over="ignore"):
        rows = loaded.run(np.column_stack(list(inputs.values())))
    return SimpleNamespace(**dict(zip(SocEstimator.outputs, rows.T)))


def capacity_of(cell):
    return load_cell(cell).capacity


def steps(*parts, step=1):
    """Constant currents, each as (amperes, seconds)."""
    return np.concatenate([np.full(round(seconds / step), float(amperes)) for amperes, seconds in parts])


def drive(seconds, peak, seed=0):
    """Discharge with some braking, in steps of a few seconds. Its mean is a quarter of the peak."""
    rng = np.random.default_rng(seed)
    levels = -peak * np.clip(rng.normal(0.25, 0.3, seconds), -0.4, 1)
    return np.repeat(levels, rng.integers(2, 12, seconds))[:seconds]


def plant(cell, current, soc0, step=1, degrees=25.0, **settings):
    block = {"type": "battery", "cell": cell, "soc0": soc0, "at_limit": "ignore", **settings}
    found = _run(block, {"current": current, "temperature": np.full(len(current), degrees)}, ["voltage", "soc"], step)
    found.current = np.array(current, float)
    return found


def cut(truth, first):
    return SimpleNamespace(**{name: values[first:] for name, values in vars(truth).items()})


def estimated(cell, truth, step=1, engine="native", **given):
    """An array among `given` is an input, in place of the truth's; anything else is a parameter."""
    inputs = {"current": truth.current, "voltage": truth.voltage}
    inputs |= {name: x for name, x in given.items() if isinstance(x, np.ndarray)}
    block = {"type": "soc_estimator", "cell": cell} | {name: x for name, x in given.items() if name not in inputs}
    if all(np.all(abs(x) < 1e300) for x in inputs.values()):
        found = _run(block, inputs, SocEstimator.outputs, step, engine)
    else:
        found = in_c(block, inputs, step)
    assert np.isfinite(list(vars(found).values())).all()
    assert found.soc.min() >= 0 and found.soc.max() <= 1 and 0 < found.soc_std.min() <= found.soc_std.max() <= 0.3
    found.error, found.status = found.soc - truth.soc, found.status.astype(int)
    return found


def spoiled(values, rows, value):
    values = np.array(values, float)
    values[rows] = value
    return values


def noisy(values, std, seed=0):
    return values + np.random.default_rng(seed).normal(0, std, len(values))
