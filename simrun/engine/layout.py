"""Where a step keeps its values. Both engines use the same memory, so one run loop serves them."""

from collections.abc import Hashable

from simrun.engine.step import DelayLine, Step
from simrun.expr.graph import Expr, walk
from simrun.expr.iteration import tables_read

# Doubles in one SIMD vector: this many runs side by side, or this many cells of a single run.
VECTOR = 8

_SAME_ALL_RUN = ("data", "draw")


class Layout:
    """Memory is [slot, lane]. Scalars that last from step to step come first; a vector takes a slot for each cell."""

    def __init__(self, step: Step, lanes: int) -> None:
        self.step, self.lanes = step, lanes
        constant: set[Expr] = set()
        self.nodes: list[Expr] = []  # those that are computed at each step, in order
        for node in walk(step.roots()):
            writable = node.op in ("search", "fetch", "iterate") and any(t.writable for t in tables_read([node]))
            fixed = node.args and not writable and all(not isinstance(a, Expr) or a in constant for a in node.args)
            if fixed or node.op in _SAME_ALL_RUN:
                constant.add(node)
            else:
                self.nodes.append(node)
        read = [*(arg for node in self.nodes for arg in node.args), *step.roots()]
        # Worked out once before the run, such as the exponential of a time constant.
        self.invariants = list(dict.fromkeys(x for x in read if isinstance(x, Expr) and x in constant))
        self.tables = tables_read(self.nodes)
        self.streams = [node for node in self.nodes if node.op == "stream"]

        self.slots: dict[Hashable, int] = {}
        self.size = 0
        lasting = [state.symbol for state in step.states] + self.invariants
        for node in (node for node in lasting if node.width == 1):
            self.reserve(node, 1)
        self.scalars = self.size
        for node in (node for node in lasting if node.width > 1):
            self.reserve(node, self.padded(node.width))
        for table in self.tables:
            self.reserve(table, len(table) + VECTOR)
        for line in step.lines:
            self.reserve(line, line.depth * self.padded(line.width))

    def padded(self, width: int) -> int:
        """A single run's loop over cells takes a whole vector at a time."""
        return width if width == 1 or self.lanes > 1 else -(-width // VECTOR) * VECTOR

    def reserve(self, key: Hashable, slots: int) -> int:
        if slots > 1:
            self.size += -self.size % VECTOR
        self.slots[key] = self.size
        self.size += slots
        return self.slots[key]

    def line_slot(self, line: DelayLine, tick: int) -> int:
        return self.slots[line] + tick % line.depth * self.padded(line.width)
