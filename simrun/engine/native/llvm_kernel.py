"""A scheduled step as an LLVM module: a function for each segment, and a loop over ticks that calls them.

kernel(memory, streams, records, mailboxes, first tick, first row, count). `streams` lists the buffers' addresses, and
`records` the address, `every` and number of rows of each recording. `mailboxes` are those of the helper threads.
"""

from simrun.engine.layout import Layout
from simrun.engine.native import llvm_threads
from simrun.engine.native.llvm_alone import AloneWriter
from simrun.engine.native.llvm_code import Code, flushing_to_zero, loop
from simrun.engine.native.llvm_frame import Frame
from simrun.engine.native.llvm_segments import AheadWriter, SegmentWriter
from simrun.engine.native.plan import NativePlan
from simrun.engine.schedule import Segment
from simrun.expr.graph import Expr


class _Module(Frame):
    def text(self) -> str:
        functions = [
            (AloneWriter(self, segment, schedule) if segment.stands_alone else SegmentWriter(self, segment)).function()
            for schedule in self.plan.schedules
            for segment in schedule.segments
        ]
        functions += [*llvm_threads.functions(self), AheadWriter(self, Segment(1)).function(), self._kernel()]
        return "\n".join([*functions, *self.declarations])

    def _step(self, code: Code) -> None:
        starts = {stage.segments[0]: number for number, stage in enumerate(self.plan.stages)}
        for segment in self.plan.schedule.segments:
            if segment in starts:
                llvm_threads.share(code, starts[segment], self.plan.stages[starts[segment]])
            elif segment not in self.shared_out:
                self.call(code, [segment])

    def _kernel(self) -> str:
        code = Code(self.declarations)
        code.do(f"%scalars = alloca [{len(self.stack_slots) * self.lanes + 1} x double], align 64")
        for index in range(len(self.plan.recorded)):
            self._prepare_record(code, index)
        lasting = range(self.layout.scalars if self.is_short else 0)
        for slot in lasting:
            self.copy(code, self.address(code, slot), code.address("%memory", slot * self.lanes))
        code.do("call void @ahead(ptr %memory, ptr %streams, i64 %first_tick, i64 %first_row, i64 %count)")
        with flushing_to_zero(code), loop(code, "step", "%count") as steps:
            code.do(f"%tick = add i64 %first_tick, {steps}\n%row = add i64 %first_row, {steps}")
            self._step(code)
            for index, signals in enumerate(self.plan.recorded):
                self._record(code, index, signals)
        states = {self.layout.slots[state.symbol] for state in self.layout.step.states}
        for slot in sorted(states.intersection(lasting)):
            self.copy(code, code.address("%memory", slot * self.lanes), self.address(code, slot))
        own = "" if self.plan.stages else "noalias"
        pointers = f"ptr {own} %memory, ptr {own} %streams, ptr %records, ptr %mailboxes"
        return code.function(f"void @kernel({pointers}, i64 %first_tick, i64 %first_row, i64 %count) nounwind")

    def _record_field(self, code: Code, index: int, field: int, kind: str = "i64") -> str:
        return code.let(f"load {kind}, ptr {code.address('%records', 3 * index + field)}")

    def _prepare_record(self, code: Code, index: int) -> None:
        """Finds the next tick to record, so that a step needs a comparison and no division."""
        every = self._record_field(code, index, 1)
        rounded_up = code.let(f"add i64 {code.let(f'add i64 %first_tick, {every}')}, -1")
        sample = code.let(f"udiv i64 {rounded_up}, {every}")
        code.do(f"%due{index} = alloca i64\nstore i64 {code.let(f'mul i64 {sample}, {every}')}, ptr %due{index}")
        row = code.let(f"urem i64 {sample}, {self._record_field(code, index, 2)}")
        code.do(f"%row{index} = alloca i64\nstore i64 {row}, ptr %row{index}")

    def _record(self, code: Code, index: int, places: list[Expr]) -> None:
        due = code.let(f"icmp eq i64 %tick, {code.let(f'load i64, ptr %due{index}')}")
        code.do(f"br i1 {due}, label %record{index}, label %recorded{index}\nrecord{index}:")
        code.do(f"store i64 {code.let(f'add i64 %tick, {self._record_field(code, index, 1)}')}, ptr %due{index}")
        row = code.let(f"load i64, ptr %row{index}")
        following = code.let(f"add i64 {row}, 1")
        wraps = code.let(f"icmp eq i64 {following}, {self._record_field(code, index, 2)}")
        code.do(f"store i64 {code.let(f'select i1 {wraps}, i64 0, i64 {following}')}, ptr %row{index}")
        offset = code.let(f"mul i64 {row}, {sum(place.width for place in places) * self.lanes}")
        target = code.address(self._record_field(code, index, 0, "ptr"), offset)
        for slot, width in ((self.layout.slots[place], place.width) for place in places):
            self.copy(code, target, self.address(code, slot), width)
            target = code.address(target, width * self.lanes)
        code.do(f"br label %recorded{index}\nrecorded{index}:")


def kernel_text(layout: Layout, plan: NativePlan, chunk: int) -> str:
    return _Module(layout, plan, chunk).text()
