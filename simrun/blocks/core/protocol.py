"""What a block is: immutable parameters, and one method that states its equations."""

import inspect
import re
from collections.abc import Mapping, Set
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from simrun.blocks.core.sim import Sim
from simrun.common.parameters import Duration, Parameters, PerCell
from simrun.common.timing import Timing
from simrun.common.trees import leaves

# As the unit of an output: the same as the first input that has one.
LIKE_INPUT = "="


class Inputs(NamedTuple):
    """A block's input ports. `more` says whether it takes any number of others, in a list or under labels."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    more: Literal["list", "labels", None]
    needs_more: bool = False  # at least one of those others


@cache
def inputs_of(block: type["Block"]) -> Inputs:
    ports = list(inspect.signature(block.equations).parameters.values())[2:]
    named = [port for port in ports if port.kind not in (port.VAR_POSITIONAL, port.VAR_KEYWORD)]
    kinds = {port.kind for port in ports}
    return Inputs(
        tuple(port.name for port in named if port.default is port.empty),
        tuple(port.name for port in named if port.default is not port.empty),
        "labels" if inspect.Parameter.VAR_KEYWORD in kinds else "list" if len(named) < len(ports) else None,
        len(named) < len(ports) and all(port.default is not port.empty for port in named) and not block._stands_alone,
    )


class Block(Parameters):
    """The fields are the block's parameters, and the arguments of `equations` are its input ports."""

    # Port names, or a mapping from port name to unit.
    outputs: ClassVar[tuple[str, ...] | Mapping[str, str]] = ("out",)
    # The size of each port that is one vector, and not a value for each cell. Its signal is an array.
    vector_ports: ClassVar[Mapping[str, int]] = {}
    # Whether a block that takes any number of inputs may have none.
    _stands_alone: ClassVar[bool] = False
    # Outputs that nobody would take the block's bare name for.
    _side_outputs: ClassVar[tuple[str, ...]] = ()
    # A signal that is known to be in another of these units is refused.
    _input_units: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def type_name(cls) -> str:
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", cls.__name__).lower()

    def equations(self, sim: Sim, /, *inputs: Any, **labelled: Any) -> Any:
        """Called once, with symbolic inputs. Returns the output, or a mapping from port to output."""
        raise NotImplementedError(f"{type(self).__name__} has no equations method")

    def prepared(self, timing: Timing) -> Self:
        """Checks the parameters against the step, and fills in those that are designed or read from a file."""
        return self

    def cautions(self, timing: Timing) -> list[str]:
        """What the user should hear about before the run."""
        return []

    def check_wiring(self, input_units: Mapping[str, str], outputs_read: Set[str]) -> None:
        """Raises a ParameterError for a mistake that shows only in the diagram. An unknown unit is empty."""

    def timing(self, solver: Timing) -> Timing:
        return solver

    def output_units(self) -> Mapping[str, str]:
        return self.outputs if isinstance(self.outputs, Mapping) else dict.fromkeys(self.outputs, "")

    def input_units(self) -> Mapping[str, str]:
        return self._input_units

    def side_outputs(self) -> tuple[str, ...]:
        return self._side_outputs

    def is_loop_breaker(self) -> bool:
        """Whether users put the block in a loop only to break it, which can make that loop unstable."""
        return False

    def reset_port(self) -> str:
        """The input that resets the block's output within the step, if it has one."""
        return ""

    def parameter_widths(self) -> dict[str, int]:
        found = [(name, leaf) for name in type(self).model_fields for leaf in leaves(getattr(self, name))]
        widths: dict[str, int] = {}
        for name, values in found:
            if isinstance(values, PerCell):
                widths[name if widths.get(name, len(values)) == len(values) else f"also {name}"] = len(values)
        return widths

    def width(self, inputs: Mapping[str, int]) -> int:
        """How many copies the block acts as, given the widths of its inputs."""
        sizes = self.vector_sizes()
        per_cell = {f"input {port}": width for port, width in inputs.items() if sizes.get(port, 1) == 1}
        return common_width(per_cell | self.parameter_widths())

    def output_width(self, port: str, width: int) -> int:
        return size if (size := self.vector_sizes().get(port, 1)) > 1 else width

    def vector_sizes(self) -> Mapping[str, int]:
        """`vector_ports`, for a block whose sizes depend on its parameters."""
        return self.vector_ports

    def joined_widths(self, inputs: Mapping[str, int]) -> Mapping[str, int]:
        """The outputs whose width does not simply grow with that of the inputs, such as their sum."""
        return {}

    def whole_output(self) -> tuple[str, int] | None:
        """The name and size of an output that is the vector of the others. The bare name may stand for it."""
        return None

    def expects_vector(self, port: str, size: int, wired: int) -> bool:
        """Whether an input, one of `wired`, is plainly meant to be a vector of this size."""
        return self.vector_sizes().get(port, 1) > 1 or size in self.parameter_widths().values()

    def value_names(self, port: str) -> tuple[str, ...]:
        """For an output that counts through named things from 0, the names that a scope shows."""
        return ()

    def files_read(self) -> list[Path]:
        return [leaf for leaf in leaves(self) if isinstance(leaf, Path)]

    def duration(self) -> float | None:
        """For a block that plays a file: how long it lasts."""
        return None


def common_width(widths: Mapping[str, int]) -> int:
    vectors = {name: width for name, width in widths.items() if width > 1}
    if len(set(vectors.values())) > 1:
        found = ", ".join(f"{name} has {width} cells" for name, width in vectors.items())
        raise ValueError(f"vectors of different widths: {found}; make them equal, or reduce one with mean or pick")
    return max(widths.values(), default=1)


class Continuous(Block):
    """A block that is continuous unless it is given a period.

    Parameters:
        period: Makes the block discrete, with forward Euler at this period. A whole multiple of the step.
    """

    period: Duration | None = None

    def timing(self, solver: Timing) -> Timing:
        return solver if self.period is None else sampled_every(self.period, solver)


class Sampled(Block):
    """A block that reads its inputs at each period, and holds its outputs in between.

    Parameters:
        period: The time between samples. It is a whole multiple of the step, and one step by default.
    """

    period: Duration | None = None

    def timing(self, solver: Timing) -> Timing:
        return sampled_every(self.period or solver.step, solver)


def sampled_every(period: float, solver: Timing) -> Timing:
    return Timing(solver.step, solver.method, solver.ticks_in(period, "period"), sampled=True)


class HostBlock(Block):
    """A block whose `update` is ordinary Python, which runs between stretches of compiled steps.

    Parameters:
        period: The time between calls of `update`: a whole multiple of the step.
    """

    # Whether `update` keeps all its state in `memory`. Runs can then share a process, which is faster.
    state_is_in_memory: ClassVar[bool] = False

    period: Duration

    def equations(self, sim: Sim, /, **inputs: Any) -> Any:
        """Passes every input to `update`, and outputs what `update` last returned: 0 before its first call."""
        sim.watch(**inputs)
        return {port: sim.state(port, 0.0) for port in self.output_units()}

    def prepared(self, timing: Timing) -> Self:
        timing.ticks_in(self.period, "period")
        return self

    def update(self, time: np.ndarray, signals: dict[str, np.ndarray], memory: dict[str, Any]) -> Mapping[str, Any]:
        """Gets the steps of the last period, and a dict that lasts for one run. Returns new values by name."""
        raise NotImplementedError(f"{type(self).__name__} has no update method")

    def products(self, memory: dict[str, Any]) -> Mapping[str, Any]:
        """Documents to keep when the run ends, by name. Each is saved as `<block>.<name>.yaml`."""
        return {}
