"""`power_limits` against measured pulses: python -m benchmarks.power_limits

Each pulse's end voltage is given as `min_voltage`. The limit just before the pulse should then be the pulse's current.
"""

from functools import cache

import numpy as np
from scipy.io import loadmat

import simrun
from benchmarks.common import data_folder
from benchmarks.fits import CYCLES

CAPACITY = 2.9973
TESTS = {25: "25degC_HPPC.mat", 10: "10degC_HPPC.mat", 0: "0degC_HPPC.mat", -10: "n10degC_HPPC.mat"}
LEAST_SOC, SECONDS = 0.25, 10.0


@cache
def pulses(path):
    """Of each pulse that lasted its full time: the readings at rest just before it, its current and its end voltage."""
    log = loadmat(path, squeeze_me=True, struct_as_record=False)["meas"]
    edges = np.diff((log.Current < -0.5).astype(int))
    soc = 1 + log.Ah / CAPACITY
    found = [
        (log.Voltage[a], soc[a], log.Battery_Temp_degC[a], -log.Current[a + 1 : b + 1].mean(), log.Voltage[b])
        for a, b in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0))
        if abs(log.Time[b] - log.Time[a] - SECONDS) < 0.2 and soc[a] > LEAST_SOC
    ]
    return np.array(found).T


def errors(path, cell, **options):
    """The limit over the pulse's current, minus 1."""
    voltage, soc, temperature, current, end_voltage = pulses(path)
    readings = {"current": 0, "voltage": voltage, "soc": soc, "temperature": temperature}
    blocks = {name: {"type": "constant", "value": value} for name, value in readings.items()}
    limits = {"cell": cell, **options, "horizon": SECONDS, "min_voltage": end_voltage, "inputs": list(readings)}
    blocks |= {
        "limits": {"type": "power_limits", **limits},
        "y": {"type": "scope", "inputs": ["limits.discharge_current"]},
    }
    result = simrun.run({"solver": {"step": 1, "stop": 0}, "blocks": blocks}, engine="numpy")
    return result["y"]["limits.discharge_current"][0] / current - 1


def fitted_on_drives(folder):
    return simrun.fit([folder / name for name in CYCLES], folder / "25degC_C20.mat").cell


def main():
    folder = data_folder() / "panasonic_18650pf"
    fitted = fitted_on_drives(folder)
    cases = {"margin 0": (fitted, {"margin": 0}), "default": (fitted, {}), "library cell": ("panasonic-18650pf", {})}
    print("| Case | degC | Pulses | Over 5 % too high, % of pulses | Most too high, % | Median shortfall, % |")
    for case, (cell, options) in cases.items():
        for degrees, name in TESTS.items():
            found = 100 * errors(folder / name, cell, **options)
            figures = 100 * np.mean(found > 5), found.max(), -np.median(found)
            print(f"| {case} | {degrees} | {len(found)} | " + "{:.0f} | {:.0f} | {:.1f} |".format(*figures))


if __name__ == "__main__":
    main()
