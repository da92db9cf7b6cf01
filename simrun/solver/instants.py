"""A diagram's signals at one instant of a step, with its wires followed and its algebraic loops solved."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from simrun.blocks.core.trace import STAGE, Trace
from simrun.common.errors import InputError, Place, Problem
from simrun.diagrams.loops import Loop
from simrun.diagrams.wiring import Port
from simrun.expr.functions import is_finite, where
from simrun.expr.graph import Expr, Follow, Rewriter, Signal, fill, walk
from simrun.expr.implicit import TooLarge, solve
from simrun.expr.operations import DISCONTINUOUS

Rule = Callable[[Expr], Signal]


class Wires:
    """`outside` gives the signals for those inputs of the traces that are not to be followed."""

    def __init__(
        self,
        traces: Mapping[str, Trace],
        loops: Sequence[Loop],
        outside: Mapping[Expr, Signal],
        place_of: Callable[[str], Place],
    ) -> None:
        self.ports = {Port(path, name): x for path, trace in traces.items() for name, x in trace.outputs.items()}
        self.guesses = {Port(path, name): x for path, trace in traces.items() for name, x in trace.guesses.items()}
        own = (Loop(loop.ports, {p: last for p, last in loop.tears.items() if p in self.ports}) for loop in loops)
        self.loops = [loop for loop in own if loop.tears]
        self.torn = {tear: index for index, loop in enumerate(self.loops) for tear in loop.tears}
        self.outside, self.place_of = outside, place_of

    def source(self, port: Expr) -> Signal:
        return self.outside[port] if port in self.outside else self.ports[port.detail]

    def flows(self, signal: Signal) -> bool:
        def operands(node: Expr) -> Iterable[Signal]:
            if node.op == "port":
                return [self.source(node)]
            if node.op == "where" and isinstance(gate := node.args[0], Expr) and gate.op == "flows":
                return [gate.detail]
            return () if node.op == "hold" or node.op in DISCONTINUOUS else node.args

        return any(n is STAGE or (n.op == "state" and n.detail.rate is not None) for n in walk([signal], operands))

    def leads_into(self, loop: Loop, node: Expr) -> bool:
        return node.op == "port" and node not in self.outside and node.detail in loop.ports

    def within(self, loop: Loop) -> set[Expr]:
        """The nodes that carry a loop's signals round."""

        def operands(node: Expr) -> Iterable[Signal]:
            if self.leads_into(loop, node):
                return () if node.detail in loop.tears else [self.source(node)]
            return () if node.op == "before" else node.args

        found: set[Expr] = set()
        for node in walk((self.ports[tear] for tear in loop.tears), operands):
            if self.leads_into(loop, node) or any(isinstance(arg, Expr) and arg in found for arg in node.args):
                found.add(node)
        return found


class Instant:
    """`rule` says what time, states and held signals are at this instant.

    A loop's search starts from its solution at `earlier`, or else from that of the last step. `outside_loops` may
    overrule `rule`, and `operands` is as for a Rewriter; neither acts within a loop.
    """

    def __init__(
        self,
        wires: Wires,
        rule: Rule,
        earlier: "Instant | None" = None,
        outside_loops: Rule | None = None,
        operands: Callable[[Expr, list[Signal]], list[Signal]] | None = None,
    ) -> None:
        self._wires, self._own_rule, self._earlier, self._outer_rule = wires, rule, earlier, outside_loops or rule
        self._rewrite = Rewriter(self._rule, operands)
        self._solutions: dict[Port, Signal] = {}
        self._loops_solved = 0
        self.iterated: dict[Port, Signal] = {}  # the tears that took Newton's method, and are NaN where it failed

    def __call__(self, signal: Signal) -> Signal:
        return self._rewrite(signal)

    def port(self, port: Port) -> Signal:
        if port not in self._wires.torn:
            return self(self._wires.ports[port])
        while port not in self._solutions:  # in order, so that a long chain of loops does not recurse
            self._loops_solved += 1
            self._solve(self._wires.loops[self._loops_solved - 1])
        return self._solutions[port]

    def _rule(self, node: Expr) -> Signal:
        if node.op != "port":
            return self._outer_rule(node)
        is_torn = node.detail in self._wires.torn and node not in self._wires.outside
        return self.port(node.detail) if is_torn else Follow(self._wires.source(node))

    def _cut_open(self, loop: Loop, within: set[Expr], cut: Mapping[Port, Signal]) -> list[Signal]:
        """The tears' signals, with these values for some ports of the loop."""

        def rule(node: Expr) -> Signal:
            if node not in within:
                return self(node)
            if node.op == "port":
                return cut.get(node.detail, Follow(self._wires.source(node)))
            return self._own_rule(node)

        rewrite = Rewriter(rule)
        return [rewrite(self._wires.ports[tear]) for tear in loop.tears]

    def _guesses(self, loop: Loop, within: set[Expr]) -> list[Signal]:
        """At first, each tear is what its block gives when the loop feeds it 0: for a cell, its voltage at rest."""
        if self._earlier:
            return [self._earlier.port(tear) for tear in loop.tears]
        unfed = self._cut_open(loop, within, dict.fromkeys(loop.ports, 0.0))
        firsts = (self._wires.guesses.get(tear, where(is_finite(x), x, 0.0)) for tear, x in zip(loop.tears, unfed))
        return [where(is_finite(last.symbol), last.symbol, x) for last, x in zip(loop.tears.values(), firsts)]

    def _solve(self, loop: Loop) -> None:
        within = self._wires.within(loop)
        unknowns = {tear: Expr("unknown", detail=tear, width=last.width) for tear, last in loop.tears.items()}
        images = self._cut_open(loop, within, unknowns)
        guesses = dict(zip(unknowns.values(), self._guesses(loop, within)))
        try:
            found = solve(dict(zip(unknowns.values(), images)), guesses)
        except TooLarge as error:
            message = f"in {loop.name}, {error}; split it with a unit_delay"
            raise InputError(Problem(message, self._wires.place_of(min(loop.tears).block))) from error
        self._solutions |= {tear: fill(found.values[z], z.width) for tear, z in unknowns.items()}
        self.iterated |= {z.detail: self._solutions[z.detail] for group in found.iterated for z in group}
