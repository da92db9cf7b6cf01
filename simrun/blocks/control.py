"""Controllers, chargers and loads."""

from typing import Annotated, Literal, Self

from simrun.blocks.linear import Resettable
from simrun.blocks.protocol import Sampled
from simrun.blocks.sim import Sim
from simrun.common.errors import ParameterError
from simrun.common.parameters import Measure, NonNegative, Number, Positive, values_of
from simrun.common.timing import Timing
from simrun.expr import Signal, clip, maximum, where
from simrun.expr.functions import both, either, negation
from simrun.expr.graph import is_constant


class Pid(Resettable):
    """A parallel PID controller with a filtered derivative, of the error `e`.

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


class Charger(Sampled):
    """A constant-current, constant-voltage charger. It acts on the last sample's voltage, so it needs no delay.

    It starts with a small current, and takes the voltage step that this causes as the cell's resistance, which
    sets the gain of its voltage loop. `done` is 1 once the current has tapered to `cutoff`. When `enable` goes to 0,
    the charger stops and is ready for another charge.

    Parameters:
        current: The constant current.
        voltage: The constant voltage.
        cutoff: The current at which the charge ends.
    """

    outputs = {"current": "A", "done": ""}

    current: Annotated[float, Measure("A", above=0, per_cell=True)]
    voltage: Annotated[float, Measure("V", above=0, per_cell=True)]
    cutoff: Annotated[float, Measure("A", least=0, per_cell=True)] = 0.0

    def equations(self, sim: Sim, voltage: Signal, enable: Signal = 1.0) -> dict[str, Signal]:
        current, done, age = sim.state("current"), sim.state("done"), sim.state("age")
        rested, resistance = sim.state("rested"), sim.state("resistance", 1.0)
        probe = 0.1 * self.current
        # The second sample of the probe also holds one period of polarisation, which keeps a long period stable.
        measured = where(age == 2, maximum((voltage - rested) / probe, 1e-4 * self.voltage / self.current), resistance)
        regulated = clip(current + (self.voltage - voltage) / measured, 0.0, self.current)
        tapered = both(age >= 3, regulated <= self.cutoff, voltage >= self.voltage * 0.999)
        finished = either(done, tapered, both(age == 0, voltage >= self.voltage))
        sim.next(current, where(both(enable, negation(finished)), where(age < 2, probe, regulated), 0.0))
        sim.next(done, both(enable, finished))
        sim.next(age, where(enable, clip(age + 1, 0.0, 3.0), 0.0))
        sim.next(rested, where(age == 0, voltage, rested))
        sim.next(resistance, measured)
        return {"current": current, "done": done}


class PowerLoad(Sampled):
    """Turns watts into amperes with the last sample's voltage, so it needs no delay. The first sample draws nothing.

    Power has the sign of current: negative discharges.

    Parameters:
        power: The power, when the input `power` is not wired.
        min_voltage: Below this voltage the current stops growing, so a cell that cannot give the power does not
            diverge. By default it is half of the first voltage.
    """

    outputs = {"current": "A"}

    power: Annotated[float, Measure("W", per_cell=True)] | None = None
    min_voltage: Annotated[float, Measure("V", above=0, per_cell=True)] | None = None

    def equations(self, sim: Sim, voltage: Signal, power: Signal = None) -> Signal:
        if (power is None) == (self.power is None):
            raise ParameterError("power", "give either this parameter or the input 'power'")
        last, first = sim.state("last_voltage"), sim.state("first_voltage")
        sim.next(last, voltage)
        sim.next(first, where(sim.first, voltage, first))
        floor = first / 2 if self.min_voltage is None else self.min_voltage
        sim.warn(
            ~sim.first & (last < floor), "the voltage fell below min_voltage, so the load gets less than its power"
        )
        return where(sim.first, 0.0, (self.power if power is None else power) / maximum(floor, last))
