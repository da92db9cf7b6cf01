"""What stays the same while a signal stays in one interval of a table, and so need not be fetched at each step.

A cell's SOC and temperature seldom cross a knot. So each cell keeps its interval's bounds, its entries, and all that
is computed from those alone. A step checks the bounds, and only a crossing searches and fetches again.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple

from simrun.expr.graph import Expr, Signal
from simrun.expr.operations import ELEMENTWISE


class Guard(NamedTuple):
    """A search; or for values of another `form` than their operand, such as cells at one temperature, that operand."""

    node: Expr
    form: Hashable
    is_search: bool

    def key(self, bound: str) -> Hashable:
        """Of its place in memory."""
        return bound, id(self.node), self.form


class Intervals:
    """`guards` has what each lasting node depends on, and `renewed` the nodes to compute again when a guard fails."""

    def __init__(
        self,
        nodes: Sequence[Expr],
        read_elsewhere: Iterable[Signal],
        invariants: Collection[Expr],
        form: Callable[[Expr], Hashable],
    ) -> None:
        self.guards: dict[Expr, list[Guard]] = {}
        self.renewed: dict[Guard, list[Expr]] = defaultdict(list)
        self.guard_of = lambda operand, reader: Guard(operand, form(reader), form(operand) == form(reader))
        read = list(read_elsewhere)
        for node in nodes:
            operands = [arg for arg in node.args if isinstance(arg, Expr) and arg not in invariants]
            if node.op not in ELEMENTWISE and (node.op not in ("search", "fetch") or node.detail.writable):
                read += operands
            elif node.op == "search":
                self.guards[node] = [self.guard_of(node, node)]
                read += [node, *operands]
            elif operands and all(operand in self.guards for operand in operands):
                others = [operand for operand in operands if form(operand) != form(node)]
                inherited = (guard for x in operands if form(x) == form(node) for guard in self.guards[x])
                self.guards[node] = list(dict.fromkeys([*inherited, *(self.guard_of(x, node) for x in others)]))
                read += others
            else:
                read += operands
        self.stored = dict.fromkeys(node for node in read if isinstance(node, Expr) and node in self.guards)
        for node in self.stored:
            for guard in self.guards[node]:
                self.renewed[guard].append(node)
