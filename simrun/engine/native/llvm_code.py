"""Writing LLVM text."""

import platform
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_TO_ZERO = 0x8000  # in the MXCSR register
LIKELY = '!prof !{!"branch_weights", i32 999, i32 1}'


@dataclass(frozen=True)
class Shape:
    """A double, or a SIMD vector of `count` of them."""

    count: int

    def of(self, element: str) -> str:
        return element if self.count == 1 else f"<{self.count} x {element}>"

    def literal(self, element: str, text: object) -> str:
        return str(text) if self.count == 1 else f"splat ({element} {text})"

    def number(self, value: float) -> str:
        return self.literal("double", "0x" + struct.pack(">d", value).hex())

    def __str__(self) -> str:
        return self.of("double")


SCALAR = Shape(1)


class Code:
    """The lines of one function. `declarations` is shared by the whole module."""

    def __init__(self, declarations: dict[str, None]) -> None:
        self.lines: list[str] = []
        self.declarations = declarations

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def function(self, head: str) -> str:
        return "\n".join([f"define {head} {{", *self.lines, "ret void\n}"])

    def let(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def call(self, result: object, function: str, *args: tuple[object, str], pure: bool = False) -> str:
        attributes = " nounwind willreturn memory(none)" if pure else ""
        self.declarations[f"declare {result} @{function}({', '.join(str(kind) for kind, _ in args)}){attributes}"] = (
            None
        )
        return self.let(f"call {result} @{function}({', '.join(f'{kind} {value}' for kind, value in args)})")

    def splat(self, value: str, shape: Shape, element: str = "double") -> str:
        if shape.count == 1:
            return value
        first = self.let(f"insertelement {shape.of(element)} poison, {element} {value}, i32 0")
        vector = shape.of(element)
        return self.let(f"shufflevector {vector} {first}, {vector} poison, {shape.of('i32')} zeroinitializer")

    def address(self, base: str, offset: object) -> str:
        return self.let(f"getelementptr double, ptr {base}, i64 {offset}")

    def load(self, shape: Shape, address: str) -> str:
        return self.let(f"load {shape}, ptr {address}, align 8")

    def gather(self, shape: Shape, base: str, offsets: str) -> str:
        """base[offsets], with i32 offsets."""
        addresses = self.let(f"getelementptr double, ptr {base}, {shape.of('i32')} {offsets}")
        if shape.count == 1:
            return self.load(shape, addresses)
        name = f"llvm.masked.gather.v{shape.count}f64.v{shape.count}p0"
        everything = (shape.of("i1"), "splat (i1 true)")
        return self.call(shape, name, (shape.of("ptr"), addresses), ("i32", "8"), everything, (shape, "poison"))

    def select(self, shape: Shape, test: str, a: str, b: str, chosen: str, other: str) -> str:
        condition = self.let(f"fcmp {test} {shape} {a}, {b}")
        return self.let(f"select {shape.of('i1')} {condition}, {shape} {chosen}, {shape} {other}")


@contextmanager
def loop(code: Code, name: str, count: object, stride: int = 1, first: object = 0) -> Iterator[str]:
    """Runs its body at least once."""
    code.do(f"br label %{name}.before\n{name}.before:\nbr label %{name}\n{name}:")
    code.do(f"%{name}.i = phi i64 [{first}, %{name}.before], [%{name}.next, %{name}.end]")
    yield f"%{name}.i"
    code.do(f"br label %{name}.end\n{name}.end:\n%{name}.next = add i64 %{name}.i, {stride}")
    more = code.let(f"icmp ult i64 %{name}.next, {count}")
    code.do(f"br i1 {more}, label %{name}, label %{name}.after\n{name}.after:")


@contextmanager
def flushing_to_zero(code: Code) -> Iterator[None]:
    """A decaying state would stick at the smallest subnormal number, on which x86 arithmetic is many times slower."""
    if not IS_X86:
        yield
        return
    code.declarations |= {f"declare void @llvm.x86.sse.{verb}mxcsr(ptr)": None for verb in ("st", "ld")}
    code.do("%mode = alloca i32\n%flushing = alloca i32\ncall void @llvm.x86.sse.stmxcsr(ptr %mode)")
    flushing = code.let(f"or i32 {code.let('load i32, ptr %mode')}, {_FLUSH_TO_ZERO}")
    code.do(f"store i32 {flushing}, ptr %flushing\ncall void @llvm.x86.sse.ldmxcsr(ptr %flushing)")
    yield
    code.do("call void @llvm.x86.sse.ldmxcsr(ptr %mode)")
