"""Cutting a step into segments: straight scalar code, loops over cells, and the reductions between them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field

from simrun.expr.graph import Expr, Signal, walk, width_of
from simrun.expr.operations import ACROSS_CELLS, ELEMENTWISE, MATH_LIBRARY
from simrun.solver.layout import Layout
from simrun.solver.memory import is_shared

# LLVM's time grows faster than a function's length, so a long step becomes many functions of this size.
LONGEST_SEGMENT = 1200
_SHORTEST_AHEAD, _MOST_AHEAD = 6, 12


@dataclass(eq=False)
class Segment:
    """Nodes of one width. It ends by writing `stores`: to a slot by its key, or into a delay line."""

    width: int
    nodes: list[Expr] = field(default_factory=list)
    stores: list[tuple[Hashable, Signal]] = field(default_factory=list)

    @property
    def is_across_cells(self) -> bool:
        return bool(self.nodes) and self.nodes[0].op in ACROSS_CELLS


def _is_in_memory(value: Signal) -> bool:
    """True for a leaf whose memory the step overwrites."""
    return isinstance(value, Expr) and value.op in ("state", "tap")


def _same_in_all_lanes(layout: Layout) -> set[Expr]:
    """The scalars that depend on time alone, and not on the run: one sine serves eight runs."""
    found = {node for node in layout.invariants if layout.lanes == 1 and node.width == 1}
    for node in layout.nodes:
        if node.op in ("search", "fetch") and node.detail.fixed is None:
            continue
        if node.args:
            same = all(not isinstance(arg, Expr) or arg in found for arg in node.args)
        else:
            same = node.op in ("tick", "due") or (node.op == "stream" and (layout.lanes == 1 or is_shared(node.detail)))
        if same and node.width == 1:
            found.add(node)
    return found


def _worth_computing_ahead(layout: Layout, shared: set[Expr]) -> list[Expr]:
    """Long formulas of time alone, such as a sine or noise. Before the steps, they can take eight ticks at a time."""
    depth = {node: 0 for node in shared if node in layout.slots or node.op in ("tick", "stream")}
    for node in layout.nodes:
        operands = [arg for arg in node.args if isinstance(arg, Expr)]
        if node in shared and node.op in ELEMENTWISE and all(arg in depth for arg in operands):
            depth[node] = max(depth[arg] for arg in operands) + (_SHORTEST_AHEAD if node.op in MATH_LIBRARY else 1)
    read = [*(arg for node in layout.nodes if node not in depth for arg in node.args), *layout.step.roots()]
    long = (node for node in read if isinstance(node, Expr) and depth.get(node, 0) >= _SHORTEST_AHEAD)
    return list(dict.fromkeys(long))[:_MOST_AHEAD]


class Schedule:
    """Gives a slot to every value that passes between segments. `recorded` holds those of each record's signals."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        step = layout.step
        self.shared = _same_in_all_lanes(layout)
        self.ahead = _worth_computing_ahead(layout, self.shared)
        ahead, stepwise = set(self.ahead), set(layout.nodes)
        needed = walk(step.roots(), lambda node: node.args if node in stepwise and node not in ahead else ())
        nodes = [node for node in needed if node.args and node in stepwise and node not in ahead]
        copies: dict[Hashable, Expr] = {}

        def computed(value: Signal, width: int) -> Expr:
            """A node of this width that a segment computes. A leaf is copied, as its memory may change first."""
            if isinstance(value, Expr) and value in own and value.width == width:
                return value
            key = (id(value) if isinstance(value, Expr) else value, width)
            if key not in copies:
                copies[key] = Expr("fill", (value,), width=width)
                nodes.append(copies[key])
            return copies[key]

        own = set(nodes)
        writes: dict[Hashable, Expr] = {
            state.symbol: computed(value, state.width)
            for state, value in step.states.items()
            if value is not state.symbol
        }
        writes |= {line: computed(value, line.width) for line, value in step.lines.items()}
        recorded = [[computed(x, width_of(x)) for x in record.signals.values()] for record in step.records]
        self.operand = {
            node: computed(node.args[0], node.args[0].width) for node in list(nodes) if node.op in ACROSS_CELLS
        }

        self.segments = self._cut(nodes)
        self._home = {node: index for index, segment in enumerate(self.segments) for node in segment.nodes}
        self._write_back(nodes, writes)
        for node in nodes:
            for arg in self._operands(node):
                if arg in self._home and (self._home[arg] != self._home[node]):
                    self._keep(arg)
        searches = [node for node in nodes if node.op == "search" and node.width == 1 and layout.lanes == 1]
        self.hints = {node: layout.reserve(("hint", id(node)), 1) for node in searches}  # each one's last result
        self.recorded = [[(self._keep(x), x.width) for x in signals] for signals in recorded]

    def _operands(self, node: Expr) -> list[Expr]:
        return [self.operand[node]] if node in self.operand else [a for a in node.args if isinstance(a, Expr)]

    def _cut(self, nodes: list[Expr]) -> list[Segment]:
        """Within a level come the scalars, then a loop for each width, then what reads across those loops' cells."""
        ready: dict[Expr, int] = {}
        groups: dict[tuple[int, int, int], list[Expr]] = defaultdict(list)
        for index, node in enumerate(nodes):
            operands = [a for a in node.args if isinstance(a, Expr)]
            level = max((ready.get(arg, 0) for arg in operands), default=0)
            across = node.op in ACROSS_CELLS
            ready[node] = level + across
            groups[(level, 1, index) if across else (level, 0, node.width)].append(node)
        return [
            Segment(group[0].width, group[start : start + LONGEST_SEGMENT])
            for group in (groups[key] for key in sorted(groups))
            for start in range(0, len(group), LONGEST_SEGMENT)
        ]

    def _write_back(self, nodes: list[Expr], writes: dict[Hashable, Expr]) -> None:
        """A state is overwritten where its new value is made, unless a later segment still reads the old one."""
        last_read: dict[Hashable, int] = defaultdict(int)
        for node in nodes:
            for leaf in filter(_is_in_memory, self._operands(node)):
                target = leaf if leaf.op == "state" else leaf.detail[0]
                last_read[target] = max(last_read[target], self._home[node])
        late: dict[int, Segment] = {}
        for target, value in writes.items():
            segment = self.segments[self._home[value]]
            if last_read[target] > self._home[value] or segment.is_across_cells:
                self._keep(value)
                if value.width not in late or len(late[value.width].stores) >= LONGEST_SEGMENT:
                    late[value.width] = Segment(value.width)
                    self.segments.append(late[value.width])
                segment = late[value.width]
            segment.stores.append((target, value))

    def _keep(self, node: Expr) -> int:
        if node not in self._layout.slots:
            self._layout.reserve(node, self._layout.padded(node.width))
            self.segments[self._home[node]].stores.append((node, node))
        return self._layout.slots[node]
