"""Blocks with no state: arithmetic, comparison and logic."""

import math
import operator
from collections.abc import Callable, Mapping, Set
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from simrun import expr
from simrun.blocks.core.protocol import LIKE_INPUT, Block
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.systems import Matrix
from simrun.common.errors import ParameterError, shown
from simrun.common.formula_units import checked_unit
from simrun.common.formulas import Tree, interpret, to_number, with_params
from simrun.common.parameters import Difference, Level, Number
from simrun.common.units import Quantity, base_spelling
from simrun.expr import Signal, where
from simrun.expr.functions import both, decimal_floor, divide, either, negation
from simrun.expr.graph import apply

_ONE_ARGUMENT: dict[str, Callable[[Signal], Signal]] = {
    "abs": abs, "sign": expr.sign, "sqrt": expr.sqrt, "square": lambda x: x * x, "reciprocal": lambda x: divide(1.0, x),
    "exp": expr.exp, "log": expr.log, "log10": expr.log10, "floor": decimal_floor,
    "ceil": lambda x: -decimal_floor(-x),
    "sin": expr.sin, "cos": expr.cos, "tan": expr.tan, "asin": expr.asin, "acos": expr.acos, "atan": expr.atan,
    "sinh": expr.sinh, "cosh": expr.cosh, "tanh": expr.tanh, "round": expr.nearest,
}  # fmt: skip

_COMPARISONS: dict[str, Callable[[Signal, Signal], Signal]] = {
    "<": lambda a, b: apply("lt", a, b),
    "<=": lambda a, b: apply("le", a, b),
    ">": lambda a, b: apply("lt", b, a),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: negation(apply("eq", a, b)),
}

_IN_EXPRESSIONS: dict[str, Callable[..., Signal]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": divide, "**": expr.power, "negate": operator.neg,
    "and": both, "or": either, "not": negation, "where": where, "clip": expr.clip,
    "min": lambda a, b, *more: reduce(expr.minimum, (a, b, *more)),
    "max": lambda a, b, *more: reduce(expr.maximum, (a, b, *more)),
    "mod": expr.mod, "pow": expr.power, "atan2": expr.atan2, **_COMPARISONS, **_ONE_ARGUMENT,
}  # fmt: skip


def _plain_list_as_row(value: Any) -> Any:
    return [value] if isinstance(value, list) and not any(isinstance(entry, list) for entry in value) else value


class Gain(Block):
    """Multiplies its input by a number, or a vector by a matrix.

    Parameters:
        gain: The factor, which can be left out only with `matrix`. A list multiplies each entry of a vector by its own
            factor.
        matrix: A list of rows, each with a number for each entry of the input. A plain list is one row, as for state
            feedback. If `gain` is given too, it multiplies the result.
    """

    gain: Difference = 1.0
    matrix: Annotated[Matrix, BeforeValidator(_plain_list_as_row)] | None = None

    @field_validator("gain", mode="before")
    @classmethod
    def _refuse_rows(cls, gain: object) -> object:
        if isinstance(gain, list) and any(isinstance(row, list) for row in gain):
            raise ValueError("this is a list of rows; give it as the parameter `matrix`")
        return gain

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.matrix is None and "gain" not in self.model_fields_set:
            raise ValueError("the parameter 'gain' is missing; add it, or `matrix`")
        if self.matrix is not None and (len({len(row) for row in self.matrix}) != 1 or not self.matrix[0]):
            raise ParameterError("matrix", "needs at least one row, and the same count of numbers in each")
        return self

    def vector_sizes(self) -> Mapping[str, int]:
        return {"u": len(self.matrix[0]), "out": len(self.matrix)} if self.matrix else {}

    def width(self, inputs: Mapping[str, int]) -> int:
        if self.matrix and len(self.matrix[0]) == 1 < min(len(self.matrix), inputs.get("u", 1)):
            raise ParameterError("matrix", f"has one column, but the input is a vector of {inputs['u']}")
        return super().width(inputs)

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return self.gain * (np.array(self.matrix, dtype=object) @ u if self.matrix else u)


class InitialGuess(Block):
    """Tells the solver where to start its search for the solution of an algebraic loop.

    Put it on a wire of the loop. Its output equals its input, and the first search for that signal starts from `value`.
    Later steps start from the last solution. Use it where a loop has several solutions, or where the search fails.

    Parameters:
        value: A value near the solution that you want.
    """

    outputs = {"out": LIKE_INPUT}

    value: Level

    def equations(self, sim: Sim, u: Signal) -> Signal:
        sim.guess("out", self.value)
        return u


def _symbols(parameter: str, text: str | None, allowed: str, count: int) -> str:
    symbols = allowed[0] * count if text is None else text.replace(" ", "").replace("|", "")
    if set(symbols) - set(allowed) or len(symbols) != count:
        raise ParameterError(
            parameter, f"needs one {' or '.join(allowed)} for each of the {count} inputs, not '{text}'"
        )
    return symbols


class Sum(Block):
    """Adds and subtracts its inputs.

    Parameters:
        signs: One `+` or `-` for each input, such as `"+-"`. All are added by default.
    """

    outputs = {"out": LIKE_INPUT}

    signs: str | None = None

    def equations(self, sim: Sim, *inputs: Signal) -> Signal:
        total: Signal = 0.0
        for sign, value in zip(_symbols("signs", self.signs, "+-", len(inputs)), inputs):
            total = total + value if sign == "+" else total - value
        return total


class Product(Block):
    """Multiplies and divides its inputs.

    Parameters:
        operations: One `*` or `/` for each input, such as `"*/"`. All are multiplied by default.
    """

    operations: str | None = None

    def equations(self, sim: Sim, *inputs: Signal) -> Signal:
        product: Signal = 1.0
        for operation, value in zip(_symbols("operations", self.operations, "*/", len(inputs)), inputs):
            product = product * value if operation == "*" else product / value
        return product


def _formula(value: object) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"expected a formula such as 'a * b', not {shown(value)}")
    return _folded(with_params(value)) if isinstance(value, str) else to_number(value)


def _folded(tree: Tree) -> Tree:
    """Each part that has only numbers becomes one, so that a sweep sees which runs have a factor of 0."""
    if not isinstance(tree, tuple):
        return tree
    tree = (tree[0], *map(_folded, tree[1:]))
    is_known = tree[0] in _IN_EXPRESSIONS and all(isinstance(operand, float) for operand in tree[1:])
    return Quantity(float(interpret(tree, {}, _IN_EXPRESSIONS)), checked_unit(tree, {})) if is_known else tree


FormulaTree = Annotated[Any, PlainValidator(_formula), WithJsonSchema({"type": ["string", "number"]})]


def formula_signal(sim: Sim, formula: Tree, inputs: Mapping[str, Signal]) -> Signal:
    return interpret(formula, {"pi": math.pi, "t": sim.time, **inputs}, _IN_EXPRESSIONS)


def check_formula_units(formula: Tree, input_units: Mapping[str, str]) -> None:
    checked_unit(formula, {"t": "s", **input_units})


class Expression(Block):
    """Computes a formula of its inputs and of the time.

    The formula names each input by its label. It is parsed, and never executed as code. It may use:

    - numbers with units, `pi`, the time `t`, `$params`, and `$name[0]` for the first entry of a list;
    - `+ - * / ** ^ %`, comparisons, `and`, `or`, `not`, and `a if condition else b`;
    - the functions of the `math` block, and `min`, `max`, `clip`, `where`, `mod`, `pow` and `atan2`;
    - MATLAB's `&&`, `||`, `~=`, `.*`, `./` and `.^`.

    Inside `{...}`, quote a formula that has a comma or a square bracket.

    Parameters:
        expr: The formula.
        unit: The unit of the result, such as `V` or `m/s`. It labels plots, and converts nothing.
    """

    _stands_alone: ClassVar[bool] = True

    expr: FormulaTree
    unit: Annotated[str, Field(max_length=40)] = ""

    def output_units(self) -> Mapping[str, str]:
        return {"out": base_spelling(self.unit.strip())}

    def check_wiring(self, input_units: Mapping[str, str], outputs_read: Set[str]) -> None:
        try:
            check_formula_units(self.expr, input_units)
        except ValueError as error:
            raise ParameterError("expr", str(error)) from error

    def equations(self, sim: Sim, /, **inputs: Signal) -> Signal:
        try:
            return formula_signal(sim, self.expr, inputs)
        except ValueError as error:
            raise ParameterError("expr", str(error)) from error


class Math(Block):
    """Applies one mathematical function, such as `sqrt` or `sin`, to its input.

    `log` is the natural logarithm. `round` rounds a half away from zero.

    Parameters:
        function: The function.
    """

    function: Literal[tuple(_ONE_ARGUMENT)]  # type: ignore[valid-type]

    def equations(self, sim: Sim, u: Signal) -> Signal:
        return _ONE_ARGUMENT[self.function](u)


class Compare(Block):
    """Compares two values, and outputs 1 if the comparison is true and 0 if it is not.

    The comparison is `a operator b`.

    Parameters:
        operator: The comparison, in quotes.
        value: Stands for `b` when that input is not wired.
    """

    operator: Literal[tuple(_COMPARISONS)]  # type: ignore[valid-type]
    value: Level | None = None

    def equations(self, sim: Sim, a: Signal, b: Signal = None) -> Signal:
        if (b is None) == (self.value is None):
            raise ParameterError("value", "give either this parameter or the input b")
        return _COMPARISONS[self.operator](a, self.value if b is None else b)


class Logic(Block):
    """Combines its inputs by a logical operation, such as `and`, and outputs 1 or 0.

    Any input that is not 0 counts as true.

    Parameters:
        operator: The operation. `not` takes one input, and `xor` is true for an odd number of true inputs.
    """

    operator: Literal["and", "or", "not", "xor", "nand", "nor"]

    def equations(self, sim: Sim, *inputs: Signal) -> Signal:
        if self.operator == "not" and len(inputs) > 1:
            raise ParameterError("operator", "'not' takes one input; use 'nor' or 'nand' for several")
        if self.operator == "xor":
            return reduce(lambda odd, value: where(value, 1 - odd, odd), inputs, 0.0)
        result = (both if self.operator.endswith("and") else either)(*inputs)
        return negation(result) if self.operator.startswith("n") else result


class Switch(Block):
    """Outputs the input `a` while `control` is above a threshold, and otherwise the input `b`.

    Parameters:
        threshold: The level that `control` must exceed.
    """

    threshold: Number = 0.0

    def equations(self, sim: Sim, a: Signal, control: Signal, b: Signal) -> Signal:
        return where(control > self.threshold, a, b)
