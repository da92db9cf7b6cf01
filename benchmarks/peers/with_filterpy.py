"""A FilterPy EKF on a cell file with tables over SOC and temperature, looked up with bisect and plain floats."""

import bisect
import math

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter


def _locate(grid, x):
    index = min(max(bisect.bisect_right(grid, x) - 1, 0), len(grid) - 2)
    return index, (x - grid[index]) / (grid[index + 1] - grid[index])


def run(cell, currents, voltages, temperatures, tuning):
    """The SOC at each second. It is the filter of simrun's `kalman` block."""
    ocv, branches, capacity = cell["ocv"], cell["rc"], 3600 * cell["capacity"]
    decays = [math.exp(-1 / branch["tau"]) for branch in branches]
    lead, lead_share = 0.0, -math.expm1(-1 / cell["diffusion"]["tau"])
    peer = ExtendedKalmanFilter(len(branches) + 1, 1)
    peer.x, peer.F = np.array([0.0] * len(branches) + [0.6]), np.diag([*decays, 1.0])
    peer.B, peer.P, peer.Q, peer.R = (
        np.eye(peer.dim_x),
        np.diag(tuning["p0"]),
        np.diag(tuning["q"]),
        np.eye(1) * tuning["r"],
    )

    def resistances(tables, soc, degrees):
        (i, across), (j, down) = _locate(cell["r0"]["soc"], soc), _locate(cell["r0"]["temperature"], degrees)
        across, down = min(max(across, 0), 1), min(max(down, 0), 1)
        rows = ([row[i] + (row[i + 1] - row[i]) * across for row in table["values"][j : j + 2]] for table in tables)
        return [near + (far - near) * down for near, far in rows]

    estimates = []
    for current, voltage, degrees in zip(currents.tolist(), voltages.tolist(), temperatures.tolist()):
        *rc, soc = peer.x.tolist()
        index, share = _locate(ocv["soc"], soc + lead)
        rise = ocv["voltage"][index + 1] - ocv["voltage"][index]
        [r0] = resistances([cell["r0"]], soc + lead, degrees)
        predicted = np.array([ocv["voltage"][index] + rise * share + sum(rc) + r0 * current])
        h = np.array([[1.0] * len(rc) + [rise / (ocv["soc"][index + 1] - ocv["soc"][index])]])
        peer.update(np.array([voltage]), lambda x, h=h: h, lambda x, predicted=predicted: predicted)
        estimates.append(soc := float(peer.x[-1]))
        drives = [
            b["saturation"] * math.asinh(current / b["saturation"]) if "saturation" in b else current for b in branches
        ]
        rs = resistances([branch["r"] for branch in branches], soc + lead, degrees)
        peer.predict(np.array([*(r * (1 - a) * drive for r, a, drive in zip(rs, decays, drives)), current / capacity]))
        lead += lead_share * (cell["diffusion"]["lead"] * current / capacity - lead)
    return estimates
