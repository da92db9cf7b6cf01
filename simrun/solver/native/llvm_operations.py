"""Each operation as LLVM text. No fast-math flag appears, so a lane of a batch equals its run alone to the bit."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from simrun.expr.operations import MATH_LIBRARY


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


Operation = Callable[..., str]


def _instruction(name: str) -> Operation:
    return lambda code, shape, *args: code.let(f"{name} {shape} {', '.join(args)}")


def _intrinsic(name: str) -> Operation:
    def emit(code: Code, shape: Shape, x: str) -> str:
        return code.call(shape, f"llvm.{name}.{'' if shape.count == 1 else f'v{shape.count}'}f64", (shape, x))

    return emit


def _select(code: Code, shape: Shape, test: str, a: str, b: str, chosen: str, other: str) -> str:
    condition = code.let(f"fcmp {test} {shape} {a}, {b}")
    return code.let(f"select {shape.of('i1')} {condition}, {shape} {chosen}, {shape} {other}")


def _truth(test: str) -> Operation:
    return lambda code, shape, a, b: _select(code, shape, test, a, b, shape.number(1), shape.number(0))


def _library(name: str) -> Operation:
    def emit(code: Code, shape: Shape, *args: str) -> str:
        if shape.count == 1:
            return code.call("double", name, *(("double", arg) for arg in args), pure=True)
        result = "poison"
        for lane in range(shape.count):
            value = emit(code, SCALAR, *(code.let(f"extractelement {shape} {arg}, i32 {lane}") for arg in args))
            result = code.let(f"insertelement {shape} {result}, double {value}, i32 {lane}")
        return result

    return emit


OPERATIONS: dict[str, Operation] = {
    "add": _instruction("fadd"),
    "sub": _instruction("fsub"),
    "mul": _instruction("fmul"),
    "div": _instruction("fdiv"),
    "neg": _instruction("fneg"),
    "abs": _intrinsic("fabs"),
    "sqrt": _intrinsic("sqrt"),
    "floor": _intrinsic("floor"),
    "min": lambda code, shape, a, b: _select(code, shape, "olt", a, b, a, b),
    "max": lambda code, shape, a, b: _select(code, shape, "ogt", a, b, a, b),
    "lt": _truth("olt"),
    "le": _truth("ole"),
    "eq": _truth("oeq"),
    "where": lambda code, shape, condition, a, b: _select(code, shape, "une", condition, shape.number(0), a, b),
    "fill": lambda code, shape, x: x,
    **{name: _library(name) for name in MATH_LIBRARY},
}
