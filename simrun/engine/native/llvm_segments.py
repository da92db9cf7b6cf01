"""Each segment of a scheduled step as an LLVM function."""

from collections import defaultdict
from collections.abc import Hashable

from simrun.engine.layout import VECTOR
from simrun.engine.memory import is_shared
from simrun.engine.native.branches import Conditional, with_branches
from simrun.engine.native.intervals import Guard
from simrun.engine.native.llvm_code import SCALAR, Code, Shape, loop
from simrun.engine.native.llvm_frame import SEGMENT_ARGUMENTS, Frame
from simrun.engine.native.llvm_operations import OPERATIONS
from simrun.engine.native.llvm_tables import Tables
from simrun.engine.schedule import Segment, Target
from simrun.engine.step import DelayLine
from simrun.expr.graph import Expr, Signal, walk

Stores = list[tuple[Target, Expr]]


class SegmentWriter:
    def __init__(self, frame: Frame, segment: Segment) -> None:
        self.frame, self.layout, self.segment = frame, frame.layout, segment
        self.code = Code(frame.declarations)
        self.values: dict[Expr, dict[Shape, str]] = {}
        self._checked: set[Guard] = set()
        self.offset = "0"  # in doubles, of the cells that this pass of the loop covers

    def function(self) -> str:
        self._write()
        inline = "alwaysinline" if self.frame.is_short else "noinline"
        arguments = SEGMENT_ARGUMENTS + ", i64 %begin, i64 %end" * (self.segment in self.frame.shared_out)
        return self.code.function(f"internal void {self.frame.names[self.segment]}({arguments}) nounwind {inline}")

    def _write(self) -> None:
        if self.segment.width == 1:
            self._body()
        else:
            doubles = self.layout.padded(self.segment.width) * self.frame.lanes
            begin, end = ("%begin", "%end") if self.segment in self.frame.shared_out else (0, doubles)
            with loop(self.code, "cells", end, self.frame.stored_shape(2).count, begin) as self.offset:
                self._body()

    def _body(self) -> None:
        plan, shape = self.frame.plan, self.frame.stored_shape(self.segment.width)
        kept = plan.intervals.guards
        stores = [(to, x) for to, x in self.segment.stores if to is not x or x not in kept or x in plan.operands]
        if shape == SCALAR:
            for work in with_branches(self.segment, kept):
                self._branch(work) if isinstance(work, Conditional) else self._compute(work)
        else:
            stores = self._compute_and_store(stores, shape)
        for target, value in [(target, self._value(value, shape)) for target, value in stores]:
            self._store(target, value, shape)

    def _compute_and_store(self, stores: Stores, shape: Shape) -> Stores:
        """Each value is stored as soon as it may be, which frees its register. Returns the stores that are left."""
        nodes = self.segment.nodes
        made = {node: index for index, node in enumerate(nodes)}
        last_read: dict[Target, int] = {
            arg: index for index, node in enumerate(nodes) for arg in node.args if isinstance(arg, Expr)
        }
        due = defaultdict(list)
        for target, value in stores:
            when = made.get(value, -1) if isinstance(target, Expr) else -1
            if when >= 0 and target is not value:
                when = max(when, last_read.get(target, 0))
            due[when].append((target, value))
        for index, node in enumerate(nodes):
            self._compute(node)
            for target, value in due[index]:
                self._store(target, self._value(value, shape), shape)
        return due[-1]

    def _store(self, target: Target, value: str, shape: Shape) -> None:
        self.code.do(f"store {shape} {value}, ptr {self._address(target, self.segment.width)}, align 8")

    def _compute(self, node: Expr) -> None:
        shape = self.frame.shape(node)
        if node in self.frame.plan.intervals.guards:
            self._check_guards(node, shape)
            return
        args = [self._value(arg, shape) for arg in node.args]
        if node.op in ("search", "fetch"):
            value = getattr(self._tables, node.op)(node.detail, shape, *args)
        else:
            value = OPERATIONS[node.op](self.code, shape, *args)
        self.values[node] = {shape: value}

    @property
    def _tables(self) -> Tables:
        return Tables(self.frame, self.code, self.offset)

    def _check_guards(self, node: Expr, shape: Shape) -> None:
        """Those that this node brings in. It is then read from where it is kept."""
        intervals = self.frame.plan.intervals
        for guard in intervals.guards[node]:
            source = node.args[0] if node.op == "search" else guard.node
            is_new = node.op == "search" or not guard.is_search and any(source is arg for arg in node.args)
            if is_new and guard in intervals.renewed and guard not in self._checked:
                self._tables.check(guard, self._value(source, shape))
                self._checked.add(guard)

    def _branch(self, branch: Conditional) -> None:
        code, name, choices = self.code, f"branch{len(self.code.lines)}", branch.choices
        if_false = [self._value(node.args[2], SCALAR) for node in choices]
        holds = code.let(f"fcmp une double {self._value(choices[0].args[0], SCALAR)}, 0.0")
        code.do(f"br i1 {holds}, label %{name}.yes, label %{name}.no\n{name}.yes:")
        code.declarations["declare void @llvm.sideeffect()"] = None
        code.do("call void @llvm.sideeffect()")  # or LLVM would turn a short branch back into selects
        known, checked = dict(self.values), set(self._checked)
        for node in branch.only_if_true:
            self._compute(node)
        if_true = [self._value(node.args[1], SCALAR) for node in choices]
        code.do(f"br label %{name}.end\n{name}.end:\nbr label %{name}\n{name}.no:\nbr label %{name}\n{name}:")
        self.values, self._checked = known, checked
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
            self.values[signal] = {self.frame.shape(signal): self._read(signal, self.frame.shape(signal))}
        known = self.values[signal]
        if shape not in known:
            known[shape] = self.code.splat(known[SCALAR], shape)
        return known[shape]

    def _read(self, node: Expr, shape: Shape) -> str:
        code = self.code
        if node in self.frame.stream_index:
            return self._stream(node, shape)
        if node in self.frame.plan.intervals.stored:
            return self._tables.kept(node)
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
        return code.function(f"internal void @ahead({arguments}) nounwind noinline")
