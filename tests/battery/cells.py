"""A cell with every effect, and a load that tries them all."""

import numpy as np

from simrun.battery.fitting.measurements import Test as Measured

M50 = {
    "electrodes": {
        "negative": {"ocp": "graphite-silicon", "capacity": "5.8276 Ah", "share": 0.4},
        "positive": {"ocp": "nmc811", "capacity": "8.7323 Ah"},
        "lithium": "7.6107 Ah",
    },
    "limits": {"min": 2.5, "max": 4.2},
    "r0": 0.02,
}


def by_both(cold_empty, cold_full):
    return {"soc": [0, 1], "temperature": [0, 30], "values": [[cold_empty, cold_full], [cold_empty / 2, cold_full / 2]]}


EVERY_EFFECT = M50 | {
    "efficiency": 0.98,
    "resistance_scale": 1.1,
    "r0": by_both(0.06, 0.02),
    "charge_transfer": {"r": by_both(0.04, 0.02), "saturation_voltage": 0.05},
    "rc": [
        {"r": by_both(0.03, 0.01), "tau": {"soc": [0, 1], "values": [3, 40]}, "saturation_voltage": 0.04},
        {"r": 0.01, "c": 20_000, "saturation": 6},
    ],
    "knee": 0.3,
    "diffusion": {"lead": by_both(400, 200), "tau": 300, "fast": {"lead": 30, "tau": 12}},
    "hysteresis": {"voltage": {"soc": [0, 1], "values": [0.02, 0.005]}, "rate": 40},
}

STEPS = np.arange(1200)
CURRENT = -3.5 + 9 * np.sign(np.sin(STEPS / 9)) * np.sin(STEPS / 100) ** 2
DEGREES = np.linspace(-5, 35, len(STEPS))
LOG = Measured("", 1.0, CURRENT, 3.7 + 0.03 * CURRENT, DEGREES, Measured.imposed(CURRENT, 1.0).charge, STEPS >= 0)
