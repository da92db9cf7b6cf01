"""Each segment of a scheduled step as an LLVM function."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from simrun.blocks.core.trace import DelayLine
from simrun.expr.graph import Expr, Signal, walk
from simrun.expr.tables import LookupTable
from simrun.solver.layout import VECTOR, Layout
from simrun.solver.memory import is_shared
from simrun.solver.native.branches import Conditional, with_branches
from simrun.solver.native.llvm_operations import OPERATIONS, SCALAR, Code, Shape
from simrun.solver.native.plan import NativePlan
from simrun.solver.schedule import LONGEST_SEGMENT, Schedule, Segment

_LONGEST_COUNTED = 16
_SEGMENT_ARGUMENTS = "ptr noalias %scalars, ptr noalias %memory, ptr noalias %streams, i64 %tick, i64 %row"


@contextmanager
def loop(code: Code, name: str, count: object, stride: int = 1) -> Iterator[str]:
    """Runs its body at least once."""
    code.do(f"br label %{name}.before\n{name}.before:\nbr label %{name}\n{name}:")
    code.do(f"%{name}.i = phi i64 [0, %{name}.before], [%{name}.next, %{name}.end]")
    yield f"%{name}.i"
    code.do(f"br label %{name}.end\n{name}.end:\n%{name}.next = add i64 %{name}.i, {stride}")
    more = code.let(f"icmp ult i64 %{name}.next, {count}")
    code.do(f"br i1 {more}, label %{name}, label %{name}.after\n{name}.after:")


class Frame:
    """Where the values of one kernel live."""

    def __init__(self, layout: Layout, plan: NativePlan, chunk: int) -> None:
        self.layout, self.plan, self.chunk = layout, plan, chunk
        self.lanes = layout.lanes
        self.declarations: dict[str, None] = {}
        self.invariants = set(layout.invariants)
        self.stream_index = {node: index for index, node in enumerate([*layout.streams, *plan.ahead])}
        segments = [segment for schedule in plan.schedules for segment in schedule.segments]
        self.names = {segment: f"@segment{index}" for index, segment in enumerate(segments)}
        # A short step is inlined, and its scalars live on the stack, from where LLVM lifts them into registers.
        self.is_short = sum(len(segment.nodes) + 10 for segment in segments) <= 1.5 * LONGEST_SEGMENT
        self.stack_slots = {slot: slot for slot in range(layout.scalars)} if self.is_short else {}
        if self.is_short:
            for key, slot in layout.slots.items():
                if isinstance(key, Expr) and key.width == 1 and key.op not in ("reduce", "take"):
                    self.stack_slots.setdefault(slot, len(self.stack_slots))

    def stored_shape(self, width: int) -> Shape:
        return Shape(self.lanes if self.lanes > 1 else VECTOR if width > 1 else 1)

    def address(self, code: Code, slot: int) -> str:
        if slot in self.stack_slots:
            return code.address("%scalars", self.stack_slots[slot] * self.lanes)
        return code.address("%memory", slot * self.lanes)

    def copy(self, code: Code, target: str, source: str, width: int = 1) -> None:
        if width == 1:
            code.do(f"store {Shape(self.lanes)} {code.load(Shape(self.lanes), source)}, ptr {target}, align 8")
        else:
            self.declarations["declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"] = None
            size = 8 * width * self.lanes
            code.do(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")

    def call(self, code: Code, schedule: Schedule) -> None:
        for segment in schedule.segments:
            code.do(f"call void {self.names[segment]}({_SEGMENT_ARGUMENTS.replace(' noalias', '')})")


class SegmentWriter:
    def __init__(self, frame: Frame, segment: Segment) -> None:
        self.frame, self.layout, self.segment = frame, frame.layout, segment
        self.code = Code(frame.declarations)
        self.values: dict[Expr, dict[Shape, str]] = {}
        self.offset = "0"  # in doubles, of the cells that this pass of the loop covers

    def function(self) -> str:
        self._write()
        inline = "alwaysinline" if self.frame.is_short else "noinline"
        head = f"define internal void {self.frame.names[self.segment]}({_SEGMENT_ARGUMENTS}) nounwind {inline} {{"
        return "\n".join([head, *self.code.lines, "ret void\n}"])

    def _write(self) -> None:
        if self.segment.width == 1:
            self._body()
        else:
            doubles = self.layout.padded(self.segment.width) * self.frame.lanes
            with loop(self.code, "cells", doubles, self.frame.stored_shape(2).count) as self.offset:
                self._body()

    def _shape(self, node: Expr) -> Shape:
        return SCALAR if node in self.frame.plan.shared else self.frame.stored_shape(node.width)

    def _body(self) -> None:
        shape = self.frame.stored_shape(self.segment.width)
        for work in with_branches(self.segment) if shape == SCALAR else self.segment.nodes:
            if isinstance(work, Conditional):
                self._branch(work)
            else:
                self._compute(work)
        for target, value in [(target, self._value(value, shape)) for target, value in self.segment.stores]:
            self.code.do(f"store {shape} {value}, ptr {self._address(target, self.segment.width)}, align 8")

    def _compute(self, node: Expr) -> None:
        shape = self._shape(node)
        args = [self._value(arg, shape) for arg in node.args]
        if node in self.frame.plan.hints:
            value = self._search_near_last(node, *args)
        elif node.op in ("search", "fetch"):
            value = (self._fetch if node.op == "fetch" else self._search)(node.detail, shape, *args)
        else:
            value = OPERATIONS[node.op](self.code, shape, *args)
        self.values[node] = {shape: value}

    def _branch(self, branch: Conditional) -> None:
        code, name, choices = self.code, f"branch{len(self.code.lines)}", branch.choices
        if_false = [self._value(node.args[2], SCALAR) for node in choices]
        holds = code.let(f"fcmp une double {self._value(choices[0].args[0], SCALAR)}, 0.0")
        code.do(f"br i1 {holds}, label %{name}.yes, label %{name}.no\n{name}.yes:")
        code.declarations["declare void @llvm.sideeffect()"] = None
        code.do("call void @llvm.sideeffect()")  # or LLVM would turn a short branch back into selects
        known = dict(self.values)
        for node in branch.only_if_true:
            self._compute(node)
        if_true = [self._value(node.args[1], SCALAR) for node in choices]
        code.do(f"br label %{name}.end\n{name}.end:\nbr label %{name}\n{name}.no:\nbr label %{name}\n{name}:")
        self.values = known
        for node, yes, no in zip(choices, if_true, if_false):
            self.values[node] = {SCALAR: code.let(f"phi double [{yes}, %{name}.end], [{no}, %{name}.no]")}

    def _address(self, key: Hashable, width: int, age: int = 0) -> str:
        code = self.code
        if isinstance(key, DelayLine):
            row = code.let(f"urem i64 {code.let(f'add i64 %tick, {key.depth - age}')}, {key.depth}")
            offset = code.let(f"mul i64 {row}, {self.layout.padded(width) * self.frame.lanes}")
            address = code.address(code.address("%memory", self.layout.slots[key] * self.frame.lanes), offset)
        else:
            address = self.frame.address(code, self.layout.slots[key])
        return address if width == 1 else code.address(address, self.offset)

    def _value(self, signal: Signal, shape: Shape) -> str:
        if not isinstance(signal, Expr):
            return shape.number(signal)
        if signal not in self.values:
            self.values[signal] = {self._shape(signal): self._read(signal, self._shape(signal))}
        known = self.values[signal]
        if shape not in known:
            known[shape] = self.code.splat(known[SCALAR], shape)
        return known[shape]

    def _read(self, node: Expr, shape: Shape) -> str:
        code = self.code
        if node in self.frame.stream_index:
            return self._stream(node, shape)
        match node.op:
            case "tick":
                return code.let("sitofp i64 %tick to double")
            case "due":
                due = code.let(f"icmp eq i64 {code.let(f'urem i64 %tick, {node.detail}')}, 0")
                return code.let(f"select i1 {due}, double 1.0, double 0.0")
            case "tap":
                return code.load(shape, self._address(node.detail[0], node.width, node.detail[1]))
        return code.load(shape, self._address(node, node.width))

    def _buffer_row(self, node: Expr) -> str:
        buffer = self.code.let(f"load ptr, ptr {self.code.address('%streams', self.frame.stream_index[node])}")
        return self.code.address(buffer, self.code.let(f"mul i64 %row, {node.width}"))

    def _stream(self, node: Expr, shape: Shape) -> str:
        code, lanes = self.code, self.frame.lanes
        address = self._buffer_row(node)
        if node.width > 1:
            address = code.address(address, code.let(f"udiv i64 {self.offset}, {lanes}"))
        if lanes == 1:
            return code.load(shape, address)
        if node in self.frame.plan.shared or is_shared(node.detail):
            return code.splat(code.load(SCALAR, address), shape)
        offsets = ", ".join(f"i32 {lane * self.frame.chunk * node.width}" for lane in range(lanes))
        return code.gather(shape, address, f"<{offsets}>")

    def _entry(self, table: LookupTable, shape: Shape, index: str) -> str:
        code, lanes = self.code, self.frame.lanes
        if lanes > 1:
            index = code.let(f"mul {shape.of('i32')} {index}, {shape.literal('i32', lanes)}")
            if shape.count > 1:
                index = code.let(f"add {shape.of('i32')} {index}, <{', '.join(f'i32 {n}' for n in range(lanes))}>")
        return code.gather(shape, code.address("%memory", self.layout.slots[table] * lanes), index)

    def _fetch(self, table: LookupTable, shape: Shape, index: str) -> str:
        return self._entry(table, shape, self.code.let(f"fptosi {shape} {index} to {shape.of('i32')}"))

    def _search_near_last(self, node: Expr, x: str) -> str:
        """x is nearly always where it was a step ago. A predicted branch lets the step go on before x is even known."""
        code, table, name = self.code, node.detail, f"search{len(self.code.lines)}"
        hint = code.address("%memory", self.frame.plan.hints[node])
        last = code.let(f"load i32, ptr {hint}")
        checks = []
        for offset, test, end in ((0, "oge", 0), (1, "olt", len(table) - 2)):
            knot = self._entry(table, SCALAR, code.let(f"add i32 {last}, {offset}"))
            within, at_end = code.let(f"fcmp {test} double {x}, {knot}"), code.let(f"icmp eq i32 {last}, {end}")
            checks.append(code.let(f"or i1 {within}, {at_end}"))
        holds = code.let(f"and i1 {checks[0]}, {checks[1]}")
        code.do(f'br i1 {holds}, label %{name}.done, label %{name}.moved, !prof !{{!"branch_weights", i32 99, i32 1}}')
        code.do(f"{name}.moved:")
        found = code.let(f"fptosi double {self._search(table, SCALAR, x)} to i32")
        code.do(f"store i32 {found}, ptr {hint}\nbr label %{name}.done\n{name}.done:")
        return code.let(f"sitofp i32 {code.let(f'load i32, ptr {hint}')} to double")

    def _search(self, table: LookupTable, shape: Shape, x: str) -> str:
        """It ends inside the table whatever x is, NaN included. A short grid is counted, and a long one bisected."""
        code, integers, inner = self.code, shape.of("i32"), len(table) - 2
        if table.fixed is not None and inner <= _LONGEST_COUNTED and shape != SCALAR:
            total = shape.number(0)
            for knot in table.fixed[1:-1]:
                total = OPERATIONS["add"](code, shape, total, OPERATIONS["le"](code, shape, shape.number(knot), x))
            return total
        index, intervals = shape.literal("i32", 0), len(table) - 1
        while intervals > 1:
            half = intervals // 2
            middle = code.let(f"add {integers} {index}, {shape.literal('i32', half)}")
            beyond = code.let(f"fcmp oge {shape} {x}, {self._entry(table, shape, middle)}")
            index = code.let(f"select {shape.of('i1')} {beyond}, {integers} {middle}, {integers} {index}")
            intervals -= half
        return code.let(f"sitofp {integers} {index} to {shape}")


class AheadWriter(SegmentWriter):
    """Fills the buffers of the plan's `ahead` nodes, with consecutive ticks in the lanes of a vector."""

    def function(self) -> str:
        code, shape, ahead = self.code, Shape(VECTOR), self.frame.plan.ahead
        with loop(code, "ticks", "%count", VECTOR) as done:
            code.do(f"%tick = add i64 %first_tick, {done}\n%row = add i64 %first_row, {done}")
            for node in walk(ahead, lambda node: () if node in self.frame.invariants else node.args):
                if node.op == "tick":
                    first = code.splat(self._read(node, SCALAR), shape)
                    value = code.let(f"fadd {shape} {first}, <{', '.join(f'double {n}.0' for n in range(VECTOR))}>")
                elif node.op == "stream":
                    value = code.load(shape, self._buffer_row(node))
                elif node in self.frame.invariants:
                    value = code.splat(code.load(SCALAR, code.address("%memory", self.layout.slots[node])), shape)
                else:
                    value = OPERATIONS[node.op](code, shape, *(self._value(arg, shape) for arg in node.args))
                self.values[node] = {shape: value}
            for node in ahead:
                code.do(f"store {shape} {self.values[node][shape]}, ptr {self._buffer_row(node)}, align 8")
        arguments = "ptr %memory, ptr noalias %streams, i64 %first_tick, i64 %first_row, i64 %count"
        return "\n".join([f"define internal void @ahead({arguments}) nounwind noinline {{", *code.lines, "ret void\n}"])
