"""State machines."""

from collections.abc import Iterator, Mapping, Set
from itertools import islice
from typing import Annotated, ClassVar, Self

import networkx as nx
from pydantic import BeforeValidator, Field, model_validator

from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.arithmetic import FormulaTree, check_formula_units, formula_signal
from simrun.blocks.general.sinks import Label
from simrun.common import limits
from simrun.common.errors import ParameterError, did_you_mean
from simrun.common.parameters import Measure, Parameters, Seconds, values_of
from simrun.common.spellings import is_misspelling
from simrun.common.timing import ON_GRID, Timing, stretched_to
from simrun.common.units import unit_of
from simrun.expr import Signal, where
from simrun.expr.functions import both, either, negation

_MOST_OUTPUTS_COMPARED = 200  # for a misspelling, each with each

Setting = Annotated[
    float, Measure(per_cell=True), BeforeValidator(lambda value: float(value) if isinstance(value, bool) else value)
]


class Transition(Parameters):
    to: Label
    when: FormulaTree = None
    lasting: Seconds = Field(0.0, alias="for")
    after: Seconds = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "lasting" in self.model_fields_set and self.when is None:
            raise ParameterError("for", "is how long `when` must hold; for the time in the state, write `after`")
        return self

    def always_precedes(self, later: "Transition") -> bool:
        """Whenever the later one holds, so does this one."""
        soonest = max(min(values_of(later.after)), min(values_of(later.lasting)))
        is_implied = self.when == later.when and max(values_of(self.lasting)) <= min(values_of(later.lasting))
        return (self.when is None or is_implied) and max(values_of(self.after)) <= soonest


def _one_or_more(value: object) -> object:
    return [value] if isinstance(value, dict) else () if value is None else value


class ChartState(Parameters):
    set: dict[str, Setting] = {}
    go: Annotated[tuple[Transition, ...], BeforeValidator(_one_or_more)] = ()

    def possible(self) -> Iterator[Transition]:
        for index, transition in enumerate(self.go):
            if transition.when != 0 and not any(earlier.always_precedes(transition) for earlier in self.go[:index]):
                yield transition


class Chart(Sampled):
    """Runs a state machine, in which each state sets outputs and conditions lead to other states.

    The outputs are the names under `set`, and `state`, which is the number of the state, counted from 0. An output is 0
    until a state sets it. A state that does not set an output leaves it as it was.

    At each sample, the chart takes the first transition of its state whose conditions are true. The new state shows
    from the next sample, so a chart breaks an algebraic loop. See [Charts](logic.md#charts).

    Parameters:
        states: The states by name. The first is the initial one. In a state, `set` gives the values of outputs, and
            `go` lists the transitions. In a transition, `to` names the next state. `when` is a condition on the
            labelled inputs, written as in `expression`. `for` is how long it must be true without a break,
            and `after` is how long the state must last, before the next state shows.
    """

    outputs = ("state",)
    _stands_alone: ClassVar[bool] = True
    _side_outputs: ClassVar[tuple[str, ...]] = ("state",)

    states: dict[str, Annotated[ChartState, BeforeValidator(lambda state: {} if state is None else state)]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.states:
            raise ParameterError("states", "needs at least one state, such as {idle: {set: {out: 0}}}")
        if max(len(self.states), sum(len(state.go) for state in self.states.values())) > limits.CHART_TRANSITIONS:
            message = f"is over the limit of {limits.CHART_TRANSITIONS:,} states or transitions; split the chart"
            raise ParameterError("states", message)
        for name, state in self.states.items():
            for index, transition in enumerate(state.go):
                if transition.to not in self.states:
                    message = f"there is no state '{transition.to}'{did_you_mean(transition.to, self.states)}"
                    raise ParameterError("states", message, name, "go", index, "to")
            for output in state.set:
                if output == "state" or "." in output or not output:
                    message = "an output cannot be named 'state', or have a dot in its name; rename it"
                    raise ParameterError("states", message, name, "set", output)
                if len(self._units(output)) > 1:
                    message = f"its values have units of different kinds: {' and '.join(sorted(self._units(output)))}"
                    raise ParameterError("states", message, name, "set", output)
        return self

    def _settings(self) -> list[str]:
        return list(dict.fromkeys(output for state in self.states.values() for output in state.set))

    def _units(self, output: str) -> set[str]:
        values = (x for state in self.states.values() for x in values_of(state.set.get(output, ())))
        return {unit for value in values if (unit := unit_of(value))}

    def output_units(self) -> Mapping[str, str]:
        return {output: min(self._units(output), default="") for output in self._settings()} | {"state": ""}

    def value_names(self, port: str) -> tuple[str, ...]:
        return tuple(self.states) if port == "state" else ()

    def _transitions(self) -> Iterator[tuple[str, int, Transition]]:
        return ((name, index, x) for name, state in self.states.items() for index, x in enumerate(state.go))

    def check_wiring(self, input_units: Mapping[str, str], outputs_read: Set[str]) -> None:
        for name, index, transition in self._transitions():
            try:
                check_formula_units(transition.when, input_units)
            except ValueError as error:
                raise ParameterError("states", str(error), name, "go", index, "when") from error
        self._refuse_misspelt_outputs(outputs_read)

    def _refuse_misspelt_outputs(self, outputs_read: Set[str]) -> None:
        """A slip in one state makes a new output, which nothing reads, while the real one keeps its old value."""
        set_in: dict[str, list[str]] = {}
        for name, state in self.states.items():
            for output in state.set:
                set_in.setdefault(output, []).append(name)
        likeliest_first = sorted(set_in, key=lambda output: (output not in outputs_read, -len(set_in[output])))
        compared = likeliest_first[:_MOST_OUTPUTS_COMPARED]
        for index, output in enumerate(compared):
            for meant in compared[:index] if output not in outputs_read else ():
                if is_misspelling(output, meant) and set(set_in[output]).isdisjoint(set_in[meant]):
                    message = f"nothing reads it; did you mean '{meant}'? If not, wire it, or set both in one state"
                    raise ParameterError("states", message, set_in[output][0], "set", output)

    def cautions(self, timing: Timing) -> list[str]:
        return [*self._unreachable_states(), *islice(self._stretched_waits(timing.dt), 1)]

    def _stretched_waits(self, dt: float) -> Iterator[str]:
        for name, _, transition in self._transitions():
            for seconds in values_of(transition.after) if transition.when is None else ():
                if lasts := stretched_to(seconds, dt):
                    yield f"the state '{name}' lasts {lasts:g} s, as it cannot end between two samples"

    def _unreachable_states(self) -> list[str]:
        graph: nx.DiGraph = nx.DiGraph({name: [x.to for x in state.possible()] for name, state in self.states.items()})
        initial = next(iter(self.states))
        reached = {initial, *nx.descendants(graph, initial)}
        return [
            f"the state '{name}' cannot be reached: no transition that can be taken leads to it from '{initial}'"
            for name in self.states
            if name not in reached
        ]

    def _condition(self, sim: Sim, inputs: Mapping[str, Signal], name: str, index: int) -> Signal:
        when = self.states[name].go[index].when
        try:
            return 1.0 if when is None else formula_signal(sim, when, inputs)
        except ValueError as error:
            raise ParameterError("states", str(error), name, "go", index, "when") from error

    def equations(self, sim: Sim, /, **inputs: Signal) -> dict[str, Signal]:
        numbers = {name: float(number) for number, name in enumerate(self.states)}
        present, age = sim.state("state"), sim.state("samples_in_state")
        # Only one state is active, so the n-th transitions of all states share a counter.
        counters = sim.state("samples_true", [0.0] * max(len(state.go) for state in self.states.values()))
        conditions: list[Signal] = [0.0] * len(counters)

        def have_passed(samples: Signal, seconds: Signal) -> Signal:
            """By the next sample, at which a new state would show."""
            return where(seconds, samples + 1 >= seconds / sim.dt - ON_GRID, 1.0)

        following, moves = present, 0.0
        for name, state in self.states.items():
            is_active = present == numbers[name]
            for index, transition in reversed(list(enumerate(state.go))):
                condition = self._condition(sim, inputs, name, index)
                conditions[index] = where(is_active, condition, conditions[index])
                has_lasted, has_waited = (
                    have_passed(counters[index], transition.lasting),
                    have_passed(age, transition.after),
                )
                holds = both(is_active, condition, has_lasted, has_waited)
                following, moves = where(holds, numbers[transition.to], following), either(holds, moves)
        sim.next(present, following)
        sim.next(age, where(moves, 0.0, age + 1))
        for counter, condition in zip(counters, conditions):
            sim.next(counter, where(both(condition, negation(moves)), counter + 1, 0.0))
        return {output: self._output(sim, output, present) for output in self._settings()} | {"state": present}

    def _output(self, sim: Sim, output: str, present: Signal) -> Signal:
        value = last = sim.state(f"last_{output}")
        settings = [
            (number, state.set[output]) for number, state in enumerate(self.states.values()) if output in state.set
        ]
        if len(settings) == len(self.states):
            value = settings[0][1]
        for number, setting in settings:
            value = where(present == number, setting, value)
        sim.next(last, value)
        return value
