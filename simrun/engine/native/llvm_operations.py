"""Each operation as LLVM text. No fast-math flag appears, so a lane of a batch equals its run alone to the bit."""

from collections.abc import Callable

from simrun.engine.native.llvm_code import SCALAR, Code, Shape
from simrun.engine.native.llvm_exponentials import exp, expm1, log
from simrun.expr.operations import MATH_LIBRARY

Operation = Callable[..., str]


def _instruction(name: str) -> Operation:
    return lambda code, shape, *args: code.let(f"{name} {shape} {', '.join(args)}")


def _intrinsic(name: str) -> Operation:
    def emit(code: Code, shape: Shape, x: str) -> str:
        return code.call(shape, f"llvm.{name}.{'' if shape.count == 1 else f'v{shape.count}'}f64", (shape, x))

    return emit


def _truth(test: str) -> Operation:
    return lambda code, shape, a, b: code.select(shape, test, a, b, shape.number(1), shape.number(0))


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
    "min": lambda code, shape, a, b: code.select(shape, "olt", a, b, a, b),
    "max": lambda code, shape, a, b: code.select(shape, "ogt", a, b, a, b),
    "lt": _truth("olt"),
    "le": _truth("ole"),
    "eq": _truth("oeq"),
    "where": lambda code, shape, condition, a, b: code.select(shape, "une", condition, shape.number(0), a, b),
    "fill": lambda code, shape, x: x,
    **{name: _library(name) for name in MATH_LIBRARY},
    "exp": exp,
    "expm1": expm1,
    "log": log,
}
