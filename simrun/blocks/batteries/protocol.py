"""A cycler that follows a test protocol."""

import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, WithJsonSchema

from simrun.battery.cell import Capacity
from simrun.blocks.batteries.loads import current_for_power
from simrun.blocks.batteries.protocol_steps import ProtocolStep, read_step
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import Count, Measure
from simrun.common.timing import ON_GRID, Timing
from simrun.common.trees import Caption, updated
from simrun.expr import Signal, maximum, minimum, power, where
from simrun.expr.functions import both, either, negation
from simrun.expr.tables import table

_PROBE_C_RATE, _PROBE_AMPERES = 0.1, 0.01
_LEAST_RESISTANCE = 1e-6
_LATE_DETUNING, _LATE_DAMPING = 0.95, 0.35
_SETTLING_SAMPLES = 4
_MISSED, _LOST = 0.01, 0.5  # of the voltage to hold
_UNSTEADY = 0.02  # of the current at which a step ends
_FORGETTING = 0.8  # what is left of a peak of the current after each sample


class _Plan(NamedTuple):
    """The steps as they are written, and the order in which one cycle takes them."""

    texts: tuple[str, ...]
    steps: tuple[ProtocolStep, ...]
    order: tuple[int, ...]


def _plan(written: Any) -> tuple[Any, ...]:
    found: list[tuple[str, ProtocolStep]] = []

    def order_of(entry: Any) -> Iterator[int]:
        if isinstance(entry, dict):
            if entry.keys() != {"repeat", "steps"}:
                raise ValueError("a group of steps is written {repeat: 5, steps: [...]}")
            group, times = list(order_of(entry["steps"])), Measure("", least=1, whole=True).read(entry["repeat"])
            if len(group) * times > limits.PROTOCOL_STEPS:
                raise ValueError(
                    f"a cycle is over the limit of {limits.PROTOCOL_STEPS:,} steps; use `repeat` on the block"
                )
            yield from group * times
        elif isinstance(entry, list | tuple) and entry:
            yield from (index for part in entry for index in order_of(part))
        else:
            found.append(read_step(entry))
            yield len(found) - 1

    order = tuple(order_of({"repeat": 1, "steps": written}))
    return tuple(Caption(text) for text, _ in found), tuple(step for _, step in found), order


class _VoltageLoop:
    """Holds a voltage V by I[k+1] = I[k] + (V - v[k]) / R, which settles in one sample if R is the cell's resistance.

    R is measured at each jump of the current, less the drift that the voltage had before. It is the larger of the
    responses after one and two samples: the second holds a period of polarisation, which keeps a long period stable.
    If there has been no jump yet, the loop makes one.

    Where most of R comes a sample late, as in a cell with hardly any r0, that law would ring. So with w the late share
    to the fourth power, which is near 0 for any usual cell, the change of current is
    ((1 - 0.95 w) (V - v[k]) - 0.35 w (v[k] - v[k-1])) / R.
    """

    def __init__(self, sim: Sim, current: Signal, voltage: Signal, probe: Signal, is_holding: Signal) -> None:
        names = ("last_current", "last_voltage", "drift", "last_jump", "resistance", "late_share")
        last_current, last_voltage, drift, last_jump, known, late = (sim.state(name) for name in names)
        jump, rise = where(sim.first, 0.0, current - last_current), where(sim.first, 0.0, voltage - last_voltage)
        has_jumped = abs(jump) >= probe / 2
        first_response = maximum((rise - drift) / jump, _LEAST_RESISTANCE)
        second_response = known + maximum((rise - drift) / last_jump, 0.0)
        stays = both(last_jump, jump == 0)
        # The loop's own jumps follow each other too closely to be measured well, and may only make it more cautious.
        # A ringing loop reverses at each sample, so a jump that goes on from the last one gives no reason for that.
        cautious = where(jump * last_jump > 0, known, maximum(known, first_response))
        measured = where(is_holding, cautious, first_response)
        self._resistance = where(has_jumped, measured, where(stays, second_response, known))
        self.is_probing = either(self._resistance == 0, both(known == 0, has_jumped))
        self._late = where(stays, power(1 - known / second_response, 4), late)
        self._current, self._voltage, self._rise, self._probe = current, voltage, rise, probe
        sim.next([last_current, last_voltage, known, late], [current, voltage, self._resistance, self._late])
        sim.next([drift, last_jump], [where(either(has_jumped, stays), drift, rise), where(has_jumped, jump, 0.0)])

    def next_current(self, target: Signal) -> Signal:
        error = target - self._voltage
        size = maximum(self._probe, abs(self._current) / 4)
        probing = self._current + where(self._resistance, 0.0, where(error > 0, size, -size))
        push = (1 - _LATE_DETUNING * self._late) * error - _LATE_DAMPING * self._late * self._rise
        return where(self.is_probing, probing, self._current + push / self._resistance)


class Protocol(Sampled):
    """Takes a cell through a list of charge, discharge and rest steps, as a battery cycler does.

    It acts on the voltage of the last sample, so it makes no algebraic loop.

    `step` is the number of the step in the list, and `cycle` is the number of the repeat. Both count from 0. After the
    last step the current is 0, `done` is 1, and `step` is the length of the list. See [Protocols](logic.md#protocols).

    Parameters:
        steps: Sentences such as `Discharge at 1C until 3.0 V`, `Charge at 5 W for 1 hour or until 4.2 V`,
            `Hold at 4.2 V until C/20` and `Rest for 10 minutes`. An entry `{repeat: 5, steps: [...]}` repeats a group.
        capacity: The capacity that C rates refer to.
        repeat: How many times the whole list is run.
    """

    outputs = {"current": "A", "step": "", "cycle": "", "done": ""}

    steps: Annotated[Any, PlainValidator(_plan), WithJsonSchema({"type": ["array", "string"]})]
    capacity: Capacity | None = None
    repeat: Count = 1
    _cycles: float = 1.0

    @property
    def _plan(self) -> _Plan:
        return _Plan(*self.steps)

    def prepared(self, timing: Timing) -> Self:
        for text, step in zip(self._plan.texts, self._plan.steps):
            if step.needs_capacity and self.capacity is None:
                raise ParameterError(
                    "capacity", f"is needed for the C rate in '{text}'; add it, as in capacity: 2.5 Ah"
                )
        return updated(self, _cycles=float(self.repeat))

    def cautions(self, timing: Timing) -> list[str]:
        found = []
        for text, step in zip(self._plan.texts, self._plan.steps):
            if step.has_period:
                found.append(f"in '{text}', the period is not used; a scope's `every` says how often it records")
            samples = step.seconds / timing.dt
            if samples < math.inf and (whole := max(math.ceil(samples - ON_GRID), 1)) > 1.01 * samples:
                found.append(f"'{text}' lasts {whole * timing.dt:g} s, as it cannot end between two samples")
        return found

    def value_names(self, port: str) -> tuple[str, ...]:
        return (*self._plan.texts, "done") if port == "step" else ()

    def _probe(self) -> Signal:
        """A current that is small for this cell."""
        if self.capacity is not None:
            return _PROBE_C_RATE * self.capacity
        largest: Signal = _PROBE_AMPERES / _PROBE_C_RATE
        for step in self._plan.steps:
            largest = maximum(largest, abs(step.level) if step.holds == "current" else step.taper)
        return _PROBE_C_RATE * largest

    def equations(self, sim: Sim, voltage: Signal) -> dict[str, Signal]:
        plan, capacity = self._plan, 0.0 if self.capacity is None else self.capacity
        position, cycle, age = sim.state("position"), sim.state("cycle"), sim.state("samples_in_step")
        steps, order = [*plan.steps, ProtocolStep()], table(map(float, (*plan.order, len(plan.steps))))

        def of(number: Signal, field: Callable[[ProtocolStep], Signal]) -> Signal:
            column = table(1.0 * field(step) for step in steps)
            return (
                column.entries[0]
                if column.fixed is not None and len(set(column.entries)) == 1
                else column.fetch(number)
            )

        def set_current(number: Signal) -> Signal:
            amperes = of(number, lambda step: step.level if step.holds == "current" else 0.0)
            return amperes + of(number, lambda step: step.c_rate) * capacity

        def holds(number: Signal, quantity: str) -> Signal:
            return of(number, lambda step: step.holds == quantity)

        number, current = order.fetch(position), sim.state("current", set_current(order.fetch(0.0)))
        is_holding = holds(number, "voltage")
        loop = _VoltageLoop(sim, current, voltage, self._probe(), is_holding)
        first_voltage = sim.state("first_voltage")
        sim.next(first_voltage, where(sim.first, voltage, first_voltage))

        def next_current(number: Signal) -> Signal:
            level, floor = of(number, lambda step: step.level), where(sim.first, voltage, first_voltage) / 2
            powered = where(holds(number, "power"), current_for_power(level, voltage, floor), set_current(number))
            return where(holds(number, "voltage"), loop.next_current(level), powered)

        taper = maximum(of(number, lambda step: step.taper), of(number, lambda step: step.taper_c_rate) * capacity)
        is_settled = negation(both(is_holding, loop.is_probing))
        # A current that only dips, while the loop takes back an overshoot, must not end the step.
        recent = sim.state("recent_current")
        sim.next(recent, maximum(abs(current), where(age, _FORGETTING * recent, 0.0)))
        stays_small = both(*(abs(x) <= taper for x in (recent / 2, current, next_current(number))))
        has_tapered = both(taper, is_settled, stays_small)
        ends = either(
            age + 1 >= of(number, lambda step: step.seconds / sim.dt - ON_GRID),
            voltage <= of(number, lambda step: step.below),
            voltage >= of(number, lambda step: step.above),
            has_tapered,
        )
        starts_again = both(ends, position == len(plan.order) - 1, cycle + 1 < self._cycles)
        following = where(starts_again, 0.0, where(ends, minimum(position + 1, len(plan.order)), position))
        sim.next([position, cycle, age], [following, cycle + starts_again, where(ends, 0.0, age + 1)])
        sim.next(current, next_current(order.fetch(following)))

        target = of(number, lambda step: step.level)
        miss = where(both(is_holding, age > _SETTLING_SAMPLES), abs(voltage - target), 0.0)
        advice = "use a shorter step, and wire the cell's own voltage, with no delay"
        sim.warn(miss > _MISSED * abs(target), f"a `Hold` step misses its voltage by over 1 %; {advice}")
        growth = sim.state("recent_growth")
        grows_by = where(age > _SETTLING_SAMPLES, abs(next_current(number)) - abs(current), 0.0)
        sim.next(growth, where(ends, 0.0, maximum(grows_by, _FORGETTING * growth)))
        sim.warn(
            both(is_holding, has_tapered, growth > _UNSTEADY * taper),
            f"a `Hold` step may have ended early, as its current was ringing or noisy; {advice}",
        )
        sim.alarm("fail", miss > _LOST * abs(target), f"a `Hold` step has lost control of the voltage; {advice}")
        sim.warn(
            both(holds(number, "power"), negation(sim.first), voltage < first_voltage / 2),
            "the voltage fell below half of its first value, so the step gets less than its power",
        )
        return {"current": current, "step": number, "cycle": cycle, "done": position == len(plan.order)}
