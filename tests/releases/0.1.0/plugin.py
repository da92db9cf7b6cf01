"""Blocks written from the manual of release 0.1.0."""

import numpy as np

from simrun import expr
from simrun.blocks import Block, HostBlock, Sampled
from simrun.expr import maximum, where


class FirstOrder(Block):
    """A lag.

    Parameters:
        tau: The time constant.
    """

    tau: float = 1.0

    def equations(self, sim, u):
        y = sim.state("y", 0.0)
        sim.rate(y, (u - y) / self.tau)
        return y


class PeakPower(Sampled):
    outputs = {"power": "W", "peak": "W"}

    def equations(self, sim, current, voltage, clear=0.0):
        last = sim.state("peak", 0.0)
        power = -current * voltage
        peak = where(clear, 0.0, maximum(last, power))
        sim.next(last, peak)
        return {"power": power, "peak": peak}


class EveryTool(Sampled):
    def equations(self, sim, u):
        x = sim.state("x", [1.0, 0.0])
        sim.next(x, np.array([[0.9, 0.1], [-0.1, 0.9]]) @ x + u)
        idle = sim.state("idle", [1.0, 2.0])
        sim.next(idle, 0.5)
        [old] = sim.past(u, [3])
        [slope] = expr.jacobian(lambda point: expr.sin(point[0]) * expr.exp(point[0]), [u])
        sim.warn(sim.time > 1e6, "late")
        sim.stop(sim.time > 1e7, "too late")
        noise = sim.normal("a") + sim.uniform("b")
        looked_up = expr.interpolate([-1, 0, 1], [2, 0, 3], sim.hold(u))
        gate = (u > 0) & ~sim.first | (u < -0.2)
        return x[0] + idle[1] + old + slope + noise * sim.dt + where(gate, looked_up, expr.clip(expr.mean(u), -1, 0))


class Median(HostBlock):
    def update(self, time, signals, memory):
        memory["calls"] = memory.get("calls", 0) + 1
        return {"out": np.median(signals["u"], axis=0) + memory["calls"]}
