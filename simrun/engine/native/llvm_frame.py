"""Where the values of one kernel live."""

from collections.abc import Iterable

from simrun.engine.layout import VECTOR, Layout
from simrun.engine.native.llvm_code import SCALAR, Code, Shape
from simrun.engine.native.plan import NativePlan
from simrun.engine.schedule import LONGEST_SEGMENT, Segment
from simrun.expr.graph import Expr

SEGMENT_ARGUMENTS = "ptr noalias %scalars, ptr noalias %memory, ptr noalias %streams, i64 %tick, i64 %row"


class Frame:
    def __init__(self, layout: Layout, plan: NativePlan, chunk: int) -> None:
        self.layout, self.plan, self.chunk = layout, plan, chunk
        self.lanes = layout.lanes
        self.declarations: dict[str, None] = {}
        self.invariants = set(layout.invariants)
        self.stream_index = {node: index for index, node in enumerate([*layout.streams, *plan.ahead])}
        segments = [segment for schedule in plan.schedules for segment in schedule.segments]
        self.names = {segment: f"@segment{index}" for index, segment in enumerate(segments)}
        # A short step is inlined, and its scalars live on the stack, from where LLVM lifts them into registers.
        self.is_short = sum(len(x.nodes) + 10 for x in segments) <= 1.5 * LONGEST_SEGMENT and not plan.stages
        self.shared_out = {segment for stage in plan.stages for segment in stage.segments}
        self.stack_slots = {slot: slot for slot in range(layout.scalars)} if self.is_short else {}
        if self.is_short:
            for key, slot in layout.slots.items():
                if isinstance(key, Expr) and key.width == 1 and key.op not in ("reduce", "take"):
                    self.stack_slots.setdefault(slot, len(self.stack_slots))

    def stored_shape(self, width: int) -> Shape:
        return Shape(self.lanes if self.lanes > 1 else VECTOR if width > 1 else 1)

    def shape(self, node: Expr) -> Shape:
        return SCALAR if node in self.plan.shared else self.stored_shape(node.width)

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

    def call(self, code: Code, segments: Iterable[Segment]) -> None:
        for segment in segments:
            code.do(f"call void {self.names[segment]}({SEGMENT_ARGUMENTS.replace(' noalias', '')})")
