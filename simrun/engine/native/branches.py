"""Many choices on one condition, such as a filter's restart, cost less as one branch than as a select each."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

from simrun.engine.schedule import Segment
from simrun.expr.graph import Expr, walk

_FEWEST_CHOICES = 12


class Conditional(NamedTuple):
    choices: list[Expr]  # `where` nodes, none of which needs another
    only_if_true: list[Expr]  # the work that nothing but their first alternatives needs


def _independent_choices(nodes: Sequence[Expr], condition: Expr, kept: Container[Expr]) -> list[Expr]:
    choices, later = [], set()
    for node in nodes:
        if any(isinstance(arg, Expr) and arg in later for arg in node.args):
            later.add(node)
        elif node.op == "where" and node.args[0] is condition and node not in kept:
            choices.append(node)
            later.add(node)
    return choices


def with_branches(segment: Segment, kept: Container[Expr]) -> Iterator[Expr | Conditional]:
    """The segment's nodes, in an order in which they can be computed. Those `kept` are read, and not chosen."""
    uses = Counter(node.args[0] for node in segment.nodes if node.op == "where")
    left = dict.fromkeys(segment.nodes)

    def operands(node: Expr) -> tuple:
        return node.args if node in left else ()

    def branch(choices: list[Expr]) -> Iterator[Expr | Conditional]:
        chosen = set(choices)
        needed = [node for node in walk(choices, operands) if node in left and node not in chosen]
        roots = [*(left.keys() - needed), *(value for _, value in segment.stores)]
        always = set(walk(roots, lambda node: node.args[::2] if node in chosen else operands(node)))
        yield from (node for node in needed if node in always)
        yield Conditional(choices, [node for node in needed if node not in always])
        for node in (*needed, *choices):
            del left[node]

    for node in segment.nodes:
        if node in left and node.op == "where" and uses.pop(node.args[0], 0) >= _FEWEST_CHOICES:
            choices = _independent_choices(list(left), node.args[0], kept)
            yield from branch(choices) if len(choices) >= _FEWEST_CHOICES else ()
        if node in left:
            del left[node]
            yield node
