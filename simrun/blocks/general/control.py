"""Controllers."""

from typing import Literal, Self

from simrun.blocks.core.sim import Sim
from simrun.blocks.general.linear import Resettable
from simrun.common.errors import ParameterError
from simrun.common.parameters import NonNegative, Number, Positive, values_of
from simrun.common.timing import Timing
from simrun.expr import Signal, clip, where
from simrun.expr.graph import is_constant


class Pid(Resettable):
    """Computes a control signal from the error `e`, with proportional, integral and derivative terms.

    The controller has the parallel form, and its derivative is filtered. Below, xi is the state of the integral, xf is
    the state of the filter, and v is the output before the limits.

        d = n (kd e - xf)      xf' = d      v = kp e + xi + d      y = clip(v, lower, upper)
        xi' = ki e + kt (track - y), the last term only if `track` is wired

    Parameters:
        kp: The proportional gain.
        ki: The integral gain, per second.
        kd: The derivative gain, in seconds.
        n: The derivative filter's bandwidth, in rad/s.
        anti_windup: `clamping` stops xi while v is outside the limits and xi's input would push it further out.
            `back_calculation` adds kb (y - v) to xi'.
        kb: The back-calculation gain, per second.
        kt: The tracking gain, per second.
        initial: xi at t = 0 and after a reset.
        initial_filter: xf at t = 0 and after a reset.
    """

    kp: Number = 1.0
    ki: Number = 0.0
    kd: Number = 0.0
    n: Positive = 100.0
    anti_windup: Literal["none", "clamping", "back_calculation"] = "none"
    kb: NonNegative = 1.0
    kt: NonNegative = 1.0
    initial: Number = 0.0
    initial_filter: Number = 0.0

    def prepared(self, timing: Timing) -> Self:
        filters = any(values_of(self.kd)) or any(values_of(self.initial_filter))
        if filters and (advice := timing.pole_advice([-max(values_of(self.n))])):
            raise ParameterError("n", f"the derivative filter is {advice}. Or lower n")
        return self

    def cautions(self, timing: Timing) -> list[str]:
        advice = self.anti_windup == "back_calculation" and timing.pole_advice([-max(values_of(self.kb))])
        return [f"while the output is limited, back-calculation with this kb is {advice}"] if advice else []

    def equations(self, sim: Sim, e: Signal, reset: Signal = None, track: Signal = None) -> Signal:
        resets, frozen = self._resets(sim, reset)
        derivative: Signal = 0.0
        if not (is_constant(self.kd, 0) and is_constant(self.initial_filter, 0)):
            xf = sim.state("xf", self.initial_filter)
            derivative = self.n * (self.kd * e - sim.restart(xf, where(resets, self.initial_filter, xf)))
            sim.rate(xf, where(frozen, 0.0, derivative))
        xi = sim.state("xi", self.initial)
        wanted = self.kp * e + sim.restart(xi, where(resets, self.initial, xi)) + derivative
        y = clip(wanted, self.lower, self.upper)
        growth = self.ki * e + (0.0 if track is None else self.kt * (track - y))
        if self.anti_windup == "clamping":
            growth = where((wanted - y) * growth > 0, 0.0, growth)
        elif self.anti_windup == "back_calculation":
            growth = growth + self.kb * (y - wanted)
        sim.rate(xi, where(frozen, 0.0, growth))
        return y
