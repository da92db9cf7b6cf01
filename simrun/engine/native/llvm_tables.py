"""Table look-ups as LLVM text."""

import math
from collections.abc import Hashable

from simrun.engine.native.intervals import Guard
from simrun.engine.native.llvm_code import LIKELY, SCALAR, Code, Shape, loop
from simrun.engine.native.llvm_frame import Frame
from simrun.engine.native.llvm_operations import OPERATIONS
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.tables import LookupTable


class Tables:
    """`offset` is that of the cells which the code covers. `lane` is set for scalar code on one lane of a vector."""

    def __init__(self, frame: Frame, code: Code, offset: str, lane: str | None = None) -> None:
        self._frame, self._code, self._offset, self._lane = frame, code, offset, lane

    def _address(self, key: Hashable, width: int) -> str:
        """Never on the stack, since what is kept here lasts from one call of the kernel to the next."""
        code, lanes = self._code, self._frame.lanes
        address = code.address("%memory", self._frame.layout.slots[key] * lanes)
        address = code.address(address, self._offset) if width > 1 else address
        return code.address(address, self._lane) if self._lane and (width > 1 or lanes > 1) else address

    def _store(self, shape: Shape, value: str, key: Hashable, width: int) -> None:
        self._code.do(f"store {shape} {value}, ptr {self._address(key, width)}, align 8")

    def _entry(self, table: LookupTable, shape: Shape, index: str) -> str:
        code, lanes = self._code, self._frame.lanes
        if lanes > 1:
            index = code.let(f"mul {shape.of('i32')} {index}, {shape.literal('i32', lanes)}")
            if shape.count > 1:
                index = code.let(f"add {shape.of('i32')} {index}, <{', '.join(f'i32 {n}' for n in range(lanes))}>")
        return code.gather(shape, self._address(table, 1), index)

    def fetch(self, table: LookupTable, shape: Shape, index: str) -> str:
        return self._entry(table, shape, self._code.let(f"fptosi {shape} {index} to {shape.of('i32')}"))

    def search(self, table: LookupTable, shape: Shape, x: str) -> str:
        """By bisection. It ends inside the table whatever x is, NaN included."""
        code, integers = self._code, shape.of("i32")
        index, intervals = shape.literal("i32", 0), len(table) - 1
        while intervals > 1:
            half = intervals // 2
            middle = code.let(f"add {integers} {index}, {shape.literal('i32', half)}")
            beyond = code.let(f"fcmp oge {shape} {x}, {self._entry(table, shape, middle)}")
            index = code.let(f"select {shape.of('i1')} {beyond}, {integers} {middle}, {integers} {index}")
            intervals -= half
        return code.let(f"sitofp {integers} {index} to {shape}")

    def kept(self, node: Expr) -> str:
        return self._code.load(self._frame.shape(node), self._address(("kept", id(node)), node.width))

    def check(self, guard: Guard, x: str) -> None:
        """Renews what depends on the guard, unless x is within its bounds in every lane. New memory has none."""
        code, nodes = self._code, self._frame.plan.intervals.renewed[guard]
        shape, width, name = self._frame.shape(nodes[0]), nodes[0].width, f"guard{len(code.lines)}"
        lower, upper = (code.load(shape, self._address(guard.key(end), width)) for end in ("lower", "upper"))
        tests = code.let(f"fcmp oge {shape} {x}, {lower}"), code.let(f"fcmp olt {shape} {x}, {upper}")
        within = code.let(f"and {shape.of('i1')} {tests[0]}, {tests[1]}")
        bits = code.let(f"bitcast {shape.of('i1')} {within} to i{shape.count}")
        holds = code.let(f"icmp eq i{shape.count} {bits}, -1")
        code.do(f"br i1 {holds}, label %{name}.done, label %{name}.fails, {LIKELY}\n{name}.fails:")
        self._store(shape, x, guard.key("lower"), width)
        with loop(code, name, shape.count) as lane:
            Tables(self._frame, code, self._offset, lane)._renew(guard, nodes)
        code.do(f"br label %{name}.done\n{name}.done:")

    def _new_bounds(self, guard: Guard, width: int) -> None:
        """x waits in the place of its lower bound."""
        code = self._code
        lower = x = code.load(SCALAR, self._address(guard.key("lower"), width))
        if guard.is_search:
            table, index = guard.node.detail, self.search(guard.node.detail, SCALAR, x)
            self._store(SCALAR, index, ("kept", id(guard.node)), width)
            following = OPERATIONS["add"](code, SCALAR, index, SCALAR.number(1))
            lower, upper = (
                code.select(
                    SCALAR, "oeq", knot, SCALAR.number(end), SCALAR.number(far), self.fetch(table, SCALAR, knot)
                )
                for knot, end, far in ((index, 0, -math.inf), (following, len(table) - 1, math.inf))
            )
        else:  # the next number above x, or for 0 one that is not flushed to 0
            nudge = OPERATIONS["mul"](code, SCALAR, OPERATIONS["abs"](code, SCALAR, x), SCALAR.number(0.6 * 2.0**-52))
            upper = OPERATIONS["add"](code, SCALAR, x, OPERATIONS["max"](code, SCALAR, nudge, SCALAR.number(3e-308)))
        self._store(SCALAR, lower, guard.key("lower"), width)
        self._store(SCALAR, upper, guard.key("upper"), width)

    def _renew(self, guard: Guard, nodes: list[Expr]) -> None:
        """Other guards are taken as they are in memory. One that fails later renews these nodes again."""
        code, intervals, width = self._code, self._frame.plan.intervals, nodes[0].width
        self._new_bounds(guard, width)
        values: dict[Expr, str] = {}

        def place(node: Expr) -> str | None:
            if node in self._frame.invariants:
                return self._address(node, node.width)
            if not (own := intervals.guard_of(node, nodes[0])).is_search:
                return self._address(own.key("lower"), width)
            return self._address(("kept", id(node)), width) if node.op == "search" else None

        def operands(node: Expr) -> tuple[Signal, ...]:
            if address := place(node):
                values[node] = code.load(SCALAR, address)
            return () if address else node.args

        for node in (node for node in walk(nodes, operands) if node not in values):
            args = [values[arg] if isinstance(arg, Expr) else SCALAR.number(arg) for arg in node.args]
            is_fetch = node.op == "fetch"
            values[node] = (
                self.fetch(node.detail, SCALAR, *args) if is_fetch else OPERATIONS[node.op](code, SCALAR, *args)
            )
        for node in nodes:
            self._store(SCALAR, values[node], ("kept", id(node)), width)
