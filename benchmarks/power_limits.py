"""`power_limits` against measured pulses: python -m benchmarks.power_limits

Each pulse's end voltage is given as `min_voltage`. The limit just before the pulse should then be the pulse's current.
"""

import numpy as np
from scipy.io import loadmat

import simrun
from benchmarks.common import data_folder

CELL, CAPACITY = "panasonic-18650pf", 2.9973
TESTS = {25: "25degC_HPPC.mat", 10: "10degC_HPPC.mat", 0: "0degC_HPPC.mat", -10: "n10degC_HPPC.mat"}
LEAST_SOC, SECONDS = 0.25, 10.0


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


def errors(path):
    """The limit over the pulse's current, minus 1."""
    voltage, soc, temperature, current, end_voltage = pulses(path)
    readings = {"current": 0, "voltage": voltage, "soc": soc, "temperature": temperature}
    blocks = {name: {"type": "constant", "value": value} for name, value in readings.items()}
    limits = {"cell": CELL, "horizon": SECONDS, "min_voltage": end_voltage, "inputs": list(readings)}
    blocks |= {
        "limits": {"type": "power_limits", **limits},
        "y": {"type": "scope", "inputs": ["limits.discharge_current"]},
    }
    result = simrun.run({"solver": {"step": 1, "stop": 0}, "blocks": blocks}, engine="numpy")
    return result["y"]["limits.discharge_current"][0] / current - 1


def main():
    print("| Chamber, degC | Pulses | Median error, % | Too high, % of pulses | Over 5 % too high | Most too high, % |")
    rows = {str(degrees): 100 * errors(data_folder() / "panasonic_18650pf" / name) for degrees, name in TESTS.items()}
    rows["10, 0 and -10 together"] = np.concatenate([rows["10"], rows["0"], rows["-10"]])
    for degrees, found in rows.items():
        figures = np.median(abs(found)), 100 * np.mean(found > 0), 100 * np.mean(found > 5), found.max()
        print(f"| {degrees} | {len(found)} | " + "{:.1f} | {:.0f} | {:.0f} | {:.0f} |".format(*figures))


if __name__ == "__main__":
    main()
