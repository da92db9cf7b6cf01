"""Cutting a computation into segments: straight scalar code, loops over cells, and the reductions between them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field

from simrun.engine.step import DelayLine
from simrun.expr.graph import Expr, Signal, identity, width_of
from simrun.expr.operations import ACROSS_CELLS

# LLVM's time grows faster than a function's length, so a long step becomes many functions of this size.
LONGEST_SEGMENT = 1200

_ALONE = ACROSS_CELLS | {"iterate"}

# Somewhere to write: a state's symbol, a delay line, or any other leaf that stands for a place.
Target = Expr | DelayLine


@dataclass(eq=False)
class Segment:
    """Nodes of one width, or one that reads across cells, or an iteration with its results. It ends with `stores`."""

    width: int
    nodes: list[Expr] = field(default_factory=list)
    stores: list[tuple[Target, Expr]] = field(default_factory=list)

    @property
    def stands_alone(self) -> bool:
        """It reads its operands from memory, and writes its results there."""
        return bool(self.nodes) and self.nodes[0].op in _ALONE


class Schedule:
    """`nodes` are the operations to do, in order; all else is read. A node in `kept` is stored for a later segment."""

    def __init__(self, nodes: Iterable[Expr], writes: Mapping[Target, Signal]) -> None:
        self._nodes = list(nodes)
        self._own = set(self._nodes)
        self._copies: dict[Hashable, Expr] = {}
        self.kept: dict[Expr, None] = {}
        values = {
            target: self._computed(value, target.width) for target, value in writes.items() if value is not target
        }
        self.operands = {node: self._stored_operands(node) for node in list(self._nodes) if node.op in _ALONE}
        self.segments = self._cut()
        self._home = {node: index for index, segment in enumerate(self.segments) for node in segment.nodes}
        self._write_back(values)
        for node in self._nodes:
            for arg in self._operands(node):
                if self._home.get(arg, self._home[node]) != self._home[node]:
                    self._keep(arg)

    def _computed(self, value: Signal, width: int) -> Expr:
        """A node of this width that a segment computes. A leaf is copied, as its memory may change first."""
        if isinstance(value, Expr) and value in self._own and value.width == width:
            return value
        if (key := (identity(value), width)) not in self._copies:
            self._copies[key] = Expr("fill", (value,), width=width)
            self._nodes.append(self._copies[key])
        return self._copies[key]

    def _stored_operands(self, node: Expr) -> list[Expr]:
        like = node.detail.leaves if node.op == "iterate" else node.args
        return [self._computed(arg, width_of(model)) for arg, model in zip(node.args, like)]

    def _operands(self, node: Expr) -> list[Expr]:
        return self.operands.get(node) or [arg for arg in node.args if isinstance(arg, Expr)]

    def _cut(self) -> list[Segment]:
        """Within a level come the scalars, then a loop for each width, then what reads across those loops' cells."""
        ready: dict[Expr, int] = {}
        groups: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)
        alone: dict[Expr, tuple[int, int, int]] = {}
        for index, node in enumerate(self._nodes):
            level = max((ready.get(arg, 0) for arg in node.args if isinstance(arg, Expr)), default=0)
            if node.op in _ALONE:
                alone[node] = level, 1, index
            ready[node] = level + (node in alone)
            groups[alone.get(node.args[0] if node.op == "result" else node, (level, 0, node.width))].append(node)
        return [
            Segment(group[0].width, group[start : start + LONGEST_SEGMENT])
            for group in (groups[key] for key in sorted(groups))
            for start in range(0, len(group), LONGEST_SEGMENT)
        ]

    def _write_back(self, writes: Mapping[Target, Expr]) -> None:
        """A state is overwritten where its new value is made, unless a later segment still reads the old one."""
        last_read: dict[Target, int] = defaultdict(int)
        for node in self._nodes:
            for leaf in (arg for arg in self._operands(node) if arg.op in ("state", "carried", "tap")):
                read = leaf.detail[0] if leaf.op == "tap" else leaf
                last_read[read] = max(last_read[read], self._home[node])
        late: dict[int, Segment] = {}
        for target, value in writes.items():
            segment = self.segments[self._home[value]]
            if last_read[target] > self._home[value] or segment.stands_alone:
                self._keep(value)
                if value.width not in late or len(late[value.width].stores) >= LONGEST_SEGMENT:
                    late[value.width] = Segment(value.width)
                    self.segments.append(late[value.width])
                segment = late[value.width]
            segment.stores.append((target, value))

    def _keep(self, node: Expr) -> None:
        if node not in self.kept:
            self.kept[node] = None
            self.segments[self._home[node]].stores.append((node, node))
