"""A cycler that follows a test protocol."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainValidator, WithJsonSchema

from simrun.battery.cell.effects.ocv import Capacity
from simrun.blocks.batteries.loads import current_for_power
from simrun.blocks.batteries.protocol_steps import ProtocolStep, read_step
from simrun.blocks.batteries.voltage_loop import VoltageLoop
from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import Count, Measure
from simrun.common.timing import ON_GRID, Timing, stretched_to
from simrun.common.trees import Caption, updated
from simrun.expr import Signal, maximum, minimum, where
from simrun.expr.functions import both, either, negation
from simrun.expr.graph import is_constant
from simrun.expr.tables import table

_PROBE_C_RATE, _PROBE_AMPERES = 0.1, 0.01


class _Plan(NamedTuple):
    """The steps as they are written, and the order in which one cycle takes them."""

    texts: tuple[str, ...]
    steps: tuple[ProtocolStep, ...]
    order: tuple[int, ...]


def _read_plan(written: Any) -> tuple[Any, ...]:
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


class _Step:
    """The fields of the step whose number is a signal."""

    def __init__(self, steps: Sequence[ProtocolStep], number: Signal, capacity: Signal) -> None:
        self._steps, self._number, self._capacity = steps, number, capacity
        self.level = self.field(lambda step: step.level)

    def field(self, read: Callable[[ProtocolStep], Signal]) -> Signal:
        column = table(1.0 * read(step) for step in self._steps)
        is_same = column.fixed is not None and len(set(column.entries)) == 1
        return column.entries[0] if is_same else column.fetch(self._number)

    def holds(self, quantity: str) -> Signal:
        return self.field(lambda step: step.holds == quantity)

    def set_current(self) -> Signal:
        amperes = self.field(lambda step: step.level if step.holds == "current" else 0.0)
        return amperes + self.field(lambda step: step.c_rate) * self._capacity

    def taper(self) -> Signal:
        return maximum(self.field(lambda step: step.taper), self.field(lambda step: step.taper_c_rate) * self._capacity)

    def is_past(self, value: Signal, limits: Callable[[ProtocolStep], tuple[Signal, Signal]]) -> Signal:
        lower, upper = self.field(lambda step: limits(step)[0]), self.field(lambda step: limits(step)[1])
        is_open = all(is_constant(abs(limit), math.inf) for limit in (lower, upper))
        return 0.0 if is_open else either(value <= lower, value >= upper)

    def ends_at_voltage(self, voltage: Signal) -> Signal:
        return self.is_past(voltage, lambda step: (step.below, step.above))

    def ends_at_current(self, current: Signal) -> Signal:
        return self.is_past(current, lambda step: (step.current_below, step.current_above))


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

    steps: Annotated[Any, PlainValidator(_read_plan), WithJsonSchema({"type": ["array", "string"]})]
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
            found += [(remark, f"in '{text}', {remark}") for remark in step.remarks]
            if lasts := stretched_to(step.seconds, timing.dt):
                found.append(("stretched", f"'{text}' lasts {lasts:g} s, as it cannot end between two samples"))
        first_of_each_kind = dict(reversed(found))
        return [first_of_each_kind[kind] for kind in dict(found)]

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
        step = _Step(steps, order.fetch(position), capacity)
        planned = sim.state("current", _Step(steps, order.fetch(0.0), capacity).set_current())
        was_flowing, first_voltage = sim.state("was_flowing"), sim.state("first_voltage")
        first_voltage_now = where(sim.first, voltage, first_voltage)

        # A step is tried before it is taken: this is the voltage that its current would give.
        is_passed = either(
            step.ends_at_voltage(sim.before_jumps(voltage)),
            both(
                negation(step.holds("voltage")), either(step.holds("current"), planned), step.ends_at_current(planned)
            ),
        )
        is_skipped = both(is_passed, either(age == 0, both(planned, negation(was_flowing))))
        current = sim.jump(where(is_skipped, 0.0, planned), planned)
        samples_held = where(step.holds("voltage"), age + 1, 0.0)
        is_fed_back = either(samples_held, both(step.holds("resistance"), age))
        loop = VoltageLoop(sim, current, voltage, self._probe(), step.level, samples_held, is_fed_back)

        def next_current(step: _Step) -> Signal:
            # At a resistance R, v = R I. Newton's step towards that stays stable when R is below the cell's own.
            resisted = current + (voltage - step.level * current) / (step.level - loop.resistance)
            powered = current_for_power(step.level, voltage, first_voltage_now / 2)
            found = where(step.holds("resistance"), resisted, where(step.holds("power"), powered, step.set_current()))
            return where(step.holds("voltage"), loop.next_current(step.level), found)

        going_on, taper = next_current(step), step.taper()
        has_tapered = both(taper, abs(current) <= taper, loop.has_tapered(going_on, taper))
        ends = either(
            is_skipped,
            age + 1 >= step.field(lambda step: step.seconds / sim.dt - ON_GRID),
            step.ends_at_voltage(voltage),
            both(step.ends_at_current(going_on), loop.is_steady(going_on)),
            has_tapered,
        )
        starts_again = both(ends, position == len(plan.order) - 1, cycle + 1 < self._cycles)
        following = where(starts_again, 0.0, where(ends, minimum(position + 1, len(plan.order)), position))
        sim.next([position, cycle, age], [following, cycle + starts_again, where(ends, 0.0, age + 1)])
        next_step = _Step(steps, order.fetch(following), capacity)
        sim.next(planned, next_current(next_step))
        loop.follow(next_step.level)
        sim.next([was_flowing, first_voltage], [current != 0, first_voltage_now])

        loop.warn_if_unheld("a `Hold` step", going_on, has_tapered, taper)
        loop.fail_if_lost("a `Hold` step")
        sim.warn(both(is_skipped, planned), "a step is skipped, as its end is already passed; it rests for one sample")
        sim.warn(
            both(step.holds("power"), voltage < first_voltage_now / 2),
            "the voltage fell below half of its first value, so the step gets less than its power",
        )
        return {"current": current, "step": order.fetch(position), "cycle": cycle, "done": position == len(plan.order)}
