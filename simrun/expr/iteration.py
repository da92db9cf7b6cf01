"""The one loop that a graph may hold: a body that is repeated until it is done, up to a fixed count."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from simrun.expr.functions import where
from simrun.expr.graph import Expr, Rewriter, Signal, dependence, fill, node, walk, width_of
from simrun.expr.reductions import greatest
from simrun.expr.tables import LookupTable


@dataclass(frozen=True, eq=False)
class Iteration:
    """A closed body: it reads only its own leaves. An "iterate" node has the first values of those as its operands.

    A pass replaces each of `carried` with its `following`. The last of them is a scalar, and passes go on while it
    is not 0 in any run. Each "result" node gives the final value of one. They end where `residuals`, one for each of
    the first, are 0; that is what the derivative of a result follows from.
    """

    carried: tuple[Expr, ...]
    given: tuple[Expr, ...]
    following: tuple[Signal, ...]
    residuals: tuple[Signal, ...]
    most_passes: int

    @property
    def leaves(self) -> tuple[Expr, ...]:
        return self.carried + self.given

    @cached_property
    def nodes(self) -> list[Expr]:
        return [found for found in walk(self.following) if found.args]


def iterate(
    initial: Mapping[Expr, Signal],
    following: Mapping[Expr, Signal],
    goes_on: Signal,
    residuals: Sequence[Signal],
    most_passes: int,
) -> dict[Expr, Signal]:
    """The final value of each leaf in `initial`. They have one width, and each cell stops when `goes_on` is 0 for it.

    A cell or a run that has stopped keeps its values, so its bits do not depend on how long the others take.
    """
    width = next(iter(initial)).width
    active, any_active = Expr("unknown", width=width), Expr("unknown")
    still_active = where(active, goes_on, 0.0)
    updates = {leaf: where(active, following[leaf], leaf) for leaf in initial}
    updates |= {active: still_active, any_active: greatest(fill(still_active, width))}
    felt = dependence([*updates.values(), *residuals], list(updates))
    carried = {leaf: Expr("carried", width=leaf.width) for leaf in updates}
    given: dict[Expr, Expr] = {}

    def closed(found: Expr) -> Signal:
        """What no pass changes is worked out once, outside."""
        if felt.get(found):
            return carried.get(found)
        return given.setdefault(found, Expr("given", width=found.width))

    close = Rewriter(closed)
    body, conditions = tuple(map(close, updates.values())), tuple(map(close, residuals))
    iteration = Iteration(tuple(carried.values()), tuple(given.values()), body, conditions, most_passes)
    loop = node("iterate", *initial.values(), 1.0, 1.0, *given, detail=iteration, width=1)
    return {leaf: result(loop, index) for index, leaf in enumerate(initial)}


def result(loop: Expr, index: int) -> Expr:
    return node("result", loop, detail=index, width=width_of(loop.detail.carried[index]))


def with_bodies(nodes: Iterable[Expr]) -> Iterator[Expr]:
    """The nodes, and those that the iterations among them repeat."""
    for found in nodes:
        yield from with_bodies(found.detail.nodes) if found.op == "iterate" else ()
        yield found


def tables_read(nodes: Iterable[Expr]) -> list[LookupTable]:
    return list(dict.fromkeys(found.detail for found in with_bodies(nodes) if found.op in ("search", "fetch")))
