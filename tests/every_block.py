"""One use of every block type. `u` and `v` are signals near 0; `i` and `volts` belong to a cell; `pair` is a vector."""

import numpy as np

import simrun
from tests.helpers import diagram, write_log

MEASURED = {"cell": "zhu2017", "soc0": 0.5, "inputs": {"current": "i", "voltage": "volts"}}
ESTIMATORS = [
    "luenberger",
    "sliding_mode",
    "pi_observer",
    "hinf_observer",
    "nonlinear_observer",
    "ratio_vector",
    "kalman",
    "ekf",
    "ukf",
    "soc_estimator",
]

EVERY_BLOCK = [
    {"type": "constant", "value": [1, 2]},
    {"type": "clock"},
    {"type": "step", "time": 3},
    {"type": "ramp", "slope": 2, "start": 1},
    {"type": "sine", "frequency": 0.03, "phase": "30 deg"},
    {"type": "chirp", "f0": 0.01, "f1": 0.1, "time": 40},
    {"type": "pulse", "period": 7},
    {"type": "table", "time": [0, 3, 9], "value": [0, 1, -1], "repeat": True},
    {"type": "noise", "power": 2, "period": 1.5},
    {"type": "current_source", "profile": "wltc", "peak": 3},
    {"type": "from_file", "path": "log.csv"},
    {"type": "cell_log", "path": "log.csv", "cell": "zou2014", "soc0": 0.5},
    {"type": "gain", "gain": 3, "inputs": "u"},
    {"type": "gain", "matrix": [[1, 2], [3, 4], [0, 1]], "inputs": "pair"},
    {"type": "initial_guess", "value": 1, "inputs": "u"},
    {
        "type": "chart",
        "inputs": ["u", "v"],
        "states": {
            "a": {"set": {"y": 1}, "go": [{"to": "b", "when": "u > 0", "for": 0.5}, {"to": "c", "after": 2}]},
            "b": {"set": {"z": 2}, "go": [{"to": "a", "when": "v < 0"}]},
            "c": {"set": {"y": -1}, "go": [{"to": "b"}]},
        },
    },
    {"type": "sum", "signs": "-+", "inputs": ["u", "v"]},
    {"type": "product", "operations": "*/", "inputs": ["u", "volts"]},
    {"type": "expression", "expr": "max(a, b) if a > 0 else atan2(a, b) % 0.3", "inputs": {"a": "u", "b": "v"}},
    {"type": "math", "function": "tanh", "inputs": "u"},
    {"type": "compare", "operator": "<", "inputs": ["u", "v"]},
    {"type": "logic", "operator": "xor", "inputs": ["u", "v"]},
    {"type": "switch", "inputs": ["u", "v", "i"]},
    {"type": "saturation", "lower": -0.5, "upper": 0.2, "inputs": "u"},
    {"type": "dead_zone", "lower": -0.5, "upper": 0.2, "inputs": "u"},
    {"type": "quantizer", "interval": 0.25, "inputs": "u"},
    {"type": "rate_limiter", "rising": 0.5, "inputs": "u"},
    {"type": "relay", "on_at": 0.5, "off_at": -0.5, "inputs": "u"},
    {"type": "lookup", "x": [-1, 0, 0.5, 2], "y": [3, 1, 4, 1], "inputs": "u"},
    {"type": "lookup2d", "x": [-1, 0, 1], "y": [0, 1], "z": [[1, 2], [3, 5], [4, 0]], "inputs": ["u", "v"]},
    {"type": "integrator", "upper": 0.5, "inputs": ["u", "v"]},
    {"type": "integrator", "inputs": {"u": "u", "reset": "v", "initial": "i", "upper": "volts"}},
    {"type": "derivative", "inputs": "u"},
    {"type": "unit_delay", "period": 1, "inputs": "u"},
    {"type": "zoh", "period": 2, "inputs": "u"},
    {"type": "transport_delay", "delay": 1.2, "inputs": "u"},
    {"type": "transfer_function", "num": [1, 2], "den": [1, 1, 1], "inputs": "u"},
    {
        "type": "state_space",
        "a": [[-1, 1], [0, -1]],
        "b": [[1, 0], [1, 2]],
        "c": [[1, 0], [1, 1]],
        "inputs": ["u", "v"],
    },
    {"type": "low_pass", "cutoff": 0.1, "initial": "input", "inputs": "u"},
    {"type": "high_pass", "cutoff": 0.1, "period": 1, "inputs": "u"},
    {"type": "pid", "ki": 1, "kd": 1, "n": 2, "upper": 1, "anti_windup": "clamping", "inputs": ["u", "v", "i"]},
    {"type": "charger", "current": 2, "voltage": 4.2, "inputs": "volts"},
    {"type": "kalman_filter", "a": -np.eye(2), "b": [1, 0], "c": np.eye(2), "q": 1, "r": 1, "inputs": ["v", "pair"]},
    {
        "type": "protocol",
        "capacity": 24,
        "repeat": 2,
        "steps": ["Charge at 1C for 3 s", "Hold at 4 V for 4 s", "Discharge at 9 W for 5 s or until 3.7 V"],
        "inputs": "volts",
    },
    {"type": "resistor", "resistance": 2, "inputs": "volts"},
    {"type": "power_load", "power": -5, "inputs": "volts"},
    {"type": "sensor", "noise": 0.1, "spike": 1, "resolution": 0.01, "delay": 0.7, "dropout": 0.1, "inputs": "u"},
    *({"type": reduction, "inputs": "u"} for reduction in ("mean", "min", "max", "total")),
    {"type": "stack", "inputs": ["u", "v"]},
    {"type": "pick", "index": 0, "inputs": "u"},
    {"type": "battery", "cell": "zou2014", "soc0": 0.5, "disturbance": 1e-4, "inputs": "u"},
    {
        "type": "pack",
        "cell": "a123-26650",
        "soc0": 0.5,
        "series": 2,
        "parallel": 3,
        "spread": {"soc0": 0.1, "resistance": 0.1},
        "ageing": {"calendar": 0.5, "cycling": 0.5, "doubling": 10},
        "inputs": "v",
    },
    {"type": "coulomb_counter", "capacity": 1, "efficiency": 0.9, "inputs": "u"},
    {"type": "rls", "cell": "zhu2017", "inputs": ["i", "volts", "volts.soc"]},
    {
        "type": "joint_estimator",
        "capacity": 24,
        "soc0": 0.7,
        "period": 20,
        "window": 4,
        "min_swing": 0.1,
        "inputs": ["i", "volts"],
    },
    {"type": "vehicle", "inputs": {"target": "i", "max_discharge": "volts"}},
    {"type": "power_limits", "cell": "panasonic-18650pf", "max_charge": 5, "inputs": ["v", "volts", "volts.soc"]},
    {"type": "energy", "cell": "zhu2017", "average": 3, "inputs": {"soc": "volts.soc", "current": "i"}},
    {"type": "usable_soc", "inputs": ["volts.soc", "volts.capacity"]},
    {"type": "soc_display", "inputs": ["volts.soc", "i"]},
    {"type": "monitor", "upper": 0.2, "delay": 1, "latch": True, "inputs": ["u", "v"]},
    {"type": "balancer", "current": 0.1, "inputs": ["volts.soc", "v"]},
    *({"type": estimator, **MEASURED} for estimator in ESTIMATORS),
]


def diagram_around(block, cells=1):
    """The block as `y`, with all its outputs recorded."""
    write_log("log.csv", time=np.arange(50) * 0.9, current=np.sin(np.arange(50)))
    blocks = {
        "u": {"type": "noise", "std": 1, "count": cells},
        "v": {"type": "sine", "frequency": 0.11, "phase": 1},
        "i": {"type": "gain", "gain": 20, "inputs": "v"},
        "volts": {"type": "battery", "cell": "zhu2017", "soc0": np.linspace(0.6, 0.8, cells), "inputs": "i"},
        "pair": {"type": "stack", "inputs": ["v", "i"]},
        "y": block,
    }
    ports = [str(port) for port in simrun.load(diagram(blocks, step=0.5, stop=40)).graph if port.block == "y"]
    return diagram(blocks, *ports, step=0.5, stop=40)
