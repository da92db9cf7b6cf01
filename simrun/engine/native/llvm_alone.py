"""The segments that go from memory to memory: reductions, picks, stacks and iterations."""

from simrun.engine.native.llvm_code import Shape, loop
from simrun.engine.native.llvm_frame import Frame
from simrun.engine.native.llvm_operations import OPERATIONS
from simrun.engine.native.llvm_segments import SegmentWriter
from simrun.engine.schedule import Schedule, Segment
from simrun.expr.graph import Expr
from simrun.expr.iteration import Iteration


class AloneWriter(SegmentWriter):
    def __init__(self, frame: Frame, segment: Segment, schedule: Schedule) -> None:
        super().__init__(frame, segment)
        self._operands = schedule.operands[segment.nodes[0]]

    def _write(self) -> None:
        node, *results = self.segment.nodes
        if node.op == "iterate":
            self._iterate(node.detail, results)
        elif node.op == "stack":
            for index, operand in enumerate(self._operands):
                self.frame.copy(self.code, self._slot(node, index), self._slot(operand))
        else:
            self._across_cells(node)

    def _slot(self, node: Expr, cell: int = 0) -> str:
        return self.frame.address(self.code, self.layout.slots[node] + cell)

    def _iterate(self, iteration: Iteration, results: list[Expr]) -> None:
        code, frame, shape = self.code, self.frame, Shape(self.frame.lanes)
        for leaf, operand in zip(iteration.leaves, self._operands):
            frame.copy(code, self._slot(leaf), self._slot(operand), self.layout.padded(leaf.width))
        with loop(code, "pass", iteration.most_passes):
            frame.call(code, frame.plan.bodies[iteration].segments)
            flag = code.load(shape, self._slot(iteration.carried[-1]))
            by_lane = code.let(f"fcmp une {shape} {flag}, {shape.number(0)}")
            bits = code.let(f"bitcast {shape.of('i1')} {by_lane} to i{shape.count}")
            code.do(f"br i1 {code.let(f'icmp ne i{shape.count} {bits}, 0')}, label %more, label %pass.after\nmore:")
        for node in results:
            final = self._slot(iteration.carried[node.detail])
            frame.copy(code, self._slot(node), final, self.layout.padded(node.width))

    def _across_cells(self, node: Expr) -> None:
        code, lanes, shape = self.code, self.frame.lanes, Shape(self.frame.lanes)
        [operand] = self._operands
        source = code.address("%memory", self.layout.slots[operand] * lanes)

        def cell(base: str, index: str) -> str:
            return code.address(base, code.let(f"mul i64 {index}, {lanes}"))

        with loop(code, "out", node.width) as out:
            if node.op == "take":
                start, repeats = node.detail
                value = code.load(
                    shape, cell(source, code.let(f"add i64 {code.let(f'udiv i64 {out}, {repeats}')}, {start}"))
                )
            else:
                size = operand.width // node.width
                group = cell(source, code.let(f"mul i64 {out}, {size}"))
                first = code.load(shape, group)
                with loop(code, "in", size - 1) as inner:
                    code.do(f"%sofar = phi {shape} [{first}, %in.before], [%folded, %in.end]")
                    following = code.load(shape, cell(group, code.let(f"add i64 {inner}, 1")))
                    value = OPERATIONS[node.detail](code, shape, following, "%sofar")
                    code.do(f"%folded = bitcast {shape} {value} to {shape}")
            target = cell(code.address("%memory", self.layout.slots[node] * lanes), out)
            code.do(f"store {shape} {value}, ptr {target}, align 8")
