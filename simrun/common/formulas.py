"""Arithmetic in a diagram. It is parsed into a tree of tuples and interpreted; nothing is ever executed."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from simrun.common import limits
from simrun.common.errors import did_you_mean, ignoring_warnings, shown
from simrun.common.spellings import formula_advice, function_advice
from simrun.common.units import (
    C_ADVICE,
    FRACTION,
    NUMBER_PATTERN,
    UNITS,
    ZERO_CELSIUS,
    Quantity,
    kelvin_of,
    parse_quantity,
    unit_of,
)

# A number, a name, or (operation, operand, ...).
Tree = float | str | tuple[Any, ...]

PARAM = re.compile(r"\$(\w+)")
_PARAM_PREFIX = "__param_"
_UNIT = rf"(?:{'|'.join(name for name in UNITS if '/' in name)}|[^\W\d]+)\b"
_NUMBER_WITH_UNIT = re.compile(rf"(?<![\w.])({NUMBER_PATTERN})\s*(%(?!\s*[\w$(.])|{_UNIT})")
_MOST_LEVELS = 250
# What MATLAB and C write, where it can mean only one thing.
_SYNONYMS = {"&&": " and ", "||": " or ", "~=": "!=", ".*": "*", "./": "/", ".^": "**", "^": "**", "\u2212": "-"}
_SYNONYM = re.compile("|".join(map(re.escape, _SYNONYMS)))
_ARITHMETIC_MARK = re.compile(r"\bpi\b|[*^(]|\S\s*[-+/]\s*[0-9.]")
_FRACTION_OF_A_UNIT = re.compile(rf"(?<![\w.]){NUMBER_PATTERN}\s*/\s*{NUMBER_PATTERN}\s*(%|{_UNIT})")
_EXPONENT_WITH_UNIT = re.compile(rf"(?:\^|\*\*)\s*[-+]?{NUMBER_PATTERN}\s*({_UNIT})")
_LEAVES_A_TEMPERATURE = ("+", "-", "<", "<=", ">", ">=", "==", "!=", "min", "max", "clip", "where")

_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "mod", ast.USub: "negate",
    ast.Not: "not", ast.And: "and", ast.Or: "or",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip


class Formula(str):
    """Text with `$names` in it, together with the params that they refer to. A numeric field evaluates it."""

    params: Mapping[str, Any]
    known: tuple[str, ...]

    def __eq__(self, other: object) -> bool:
        return str(self) == str(other) and getattr(other, "params", None) == self.params

    __hash__ = str.__hash__


@lru_cache(maxsize=4096)
def parse_formula(text: str) -> Tree:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise ValueError(f"the formula is over the limit of {limits.FORMULA_CHARACTERS:,} characters; split it")
    if any(match[2] == "C" for match in _NUMBER_WITH_UNIT.finditer(text)):
        raise ValueError(f"{shown(text)} has the unit C, which has several meanings; {C_ADVICE}")
    if unit := next((match[1] for match in _EXPONENT_WITH_UNIT.finditer(text) if match[1] in UNITS), None):
        raise ValueError(
            f"in {shown(text)}, the unit is part of an exponent; write it as a factor, as in 10^3 * 1 {unit}"
        )
    source = _NUMBER_WITH_UNIT.sub(lambda m: repr(m[0]) if m[2] in UNITS else m[0], text)
    source = _SYNONYM.sub(lambda m: _SYNONYMS[m[0]], PARAM.sub(_PARAM_PREFIX + r"\1", source))
    try:
        with ignoring_warnings():
            return _tree(ast.parse(" ".join(source.split()), mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        cause = formula_advice(text) or _as_written(getattr(error, "msg", "too large"))
        raise ValueError(f"cannot read the formula {shown(text)}: {cause}") from error


def _as_written(source: str) -> str:
    return source.replace(_PARAM_PREFIX, "$")


def _tree(node: ast.expr, depth: int) -> Tree:
    if depth > _MOST_LEVELS:
        raise ValueError(f"the formula's nesting is over the limit of {_MOST_LEVELS} levels; split it")

    def below(*nodes: ast.expr) -> list[Tree]:
        return [_tree(child, depth + 1) for child in nodes]

    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Constant(value=str() as value):
            return parse_quantity(value)
        case ast.Name(id=name):
            return _as_written(name)
        case ast.Subscript(value=value, slice=index) if ast.unparse(value).startswith(_PARAM_PREFIX):
            return ("[]", *below(value, index))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return below(operand)[0]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], *below(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], *below(left, right))
        case ast.BoolOp(op=op, values=values):
            return (_OPERATORS[type(op)], *below(*values))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            terms = below(left, *rest)
            return ("and", *((_OPERATORS[type(op)], a, b) for op, a, b in zip(ops, terms, terms[1:])))
        case ast.IfExp(test=test, body=body, orelse=orelse):
            return ("where", *below(test, body, orelse))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]) if not name.startswith(_PARAM_PREFIX):
            return (name, *below(*args))
    part = _as_written(ast.unparse(node))
    raise ValueError(
        f"{shown(part)} is not allowed in a formula: {formula_advice(part) or 'use numbers, names and arithmetic'}"
    )


def with_params(text: str) -> Tree:
    """The tree of a formula, with each `$name` replaced by its number."""
    params = getattr(text, "params", {})

    def param(tree: Any) -> tuple[str, Any]:
        """The name and the value of `$name`, or of one of its entries."""
        if isinstance(tree, str):
            if tree[1:] not in params:
                raise ValueError(f"unknown param '{tree}'{did_you_mean(tree[1:], getattr(text, 'known', ()))}")
            return tree, params[tree[1:]]
        (name, entries), index = param(tree[1]), fill(tree[2])
        if not isinstance(entries, list):
            raise ValueError(f"{name} is not a list, so it has no entries")
        with suppress(ValueError, ArithmeticError):
            index = interpret(index, {}, _ARITHMETIC)
        if index not in range(len(entries)):
            raise ValueError(f"the index of {name} must be a number from 0 to {len(entries) - 1}")
        return f"{name}[{index:g}]", entries[int(index)]

    def fill(tree: Tree) -> Any:
        if isinstance(tree, tuple) and tree[0] != "[]":
            return (tree[0], *map(fill, tree[1:]))
        if isinstance(tree, tuple) or (isinstance(tree, str) and tree.startswith("$")):
            name, value = param(tree)
            if isinstance(value, list):
                raise ValueError(f"{name} is a list, and a formula takes single numbers; write {name}[0] for the first")
            return to_number(value)
        return tree

    filled = fill(parse_formula(str(text)))
    _check_kelvin(filled)
    return filled


def _operands(tree: Tree) -> Iterator[tuple[str, float]]:
    """Every number, with the operation that takes it."""
    for operand in tree[1:] if isinstance(tree, tuple) else ():
        yield from [(tree[0], operand)] if isinstance(operand, float) else _operands(operand)  # type: ignore[index]


def _check_kelvin(tree: Tree) -> None:
    """A temperature in K has become one in degC. So a multiple of it is wrong, and so is a conversion by hand."""
    numbers = list(_operands(tree))
    temperatures = [(operation, value) for operation, value in numbers if kelvin_of(value) == "temperature"]
    converts = any(unit_of(value) is None and 273 <= value < 273.2 for _, value in numbers)
    for operation, value in temperatures:
        is_the_offset = operation in ("+", "-") and abs(value) < 0.2 and len(temperatures) == 1
        if converts or is_the_offset or operation not in _LEAVES_A_TEMPERATURE:
            raise ValueError(
                f"temperatures are held in degC, so {value + float(ZERO_CELSIUS):g} K is {value:g} here; to compute in "
                "kelvins write bare numbers, and for a difference or a temperature write degC"
            )


def interpret(tree: Any, names: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    if isinstance(tree, str):
        if tree not in names:
            raise ValueError(f"unknown name '{tree}'{did_you_mean(tree, names)}")
        return names[tree]
    if not isinstance(tree, tuple):
        return tree
    if tree[0] not in functions:
        known = [name for name in functions if name.isalnum() and name != "negate"]
        if tree[0] in names:
            raise ValueError(f"'{tree[0]}' is not a function; write * to multiply, or use a `pick` block for one cell")
        if tree[0] in _OPERATORS.values() or tree[0] == "where":
            raise ValueError("comparisons, logic and `mod` work only in an `expression` block; use + - * / ^ here")
        raise ValueError(f"unknown function '{tree[0]}'{function_advice(tree[0]) or did_you_mean(tree[0], known)}")
    operands = [interpret(operand, names, functions) for operand in tree[1:]]
    try:
        return functions[tree[0]](*operands)
    except TypeError as error:
        raise ValueError(f"'{tree[0]}' does not take {len(operands)} argument(s)") from error


def _alike(function: Callable[..., float]) -> Callable[..., float]:
    def apply(*operands: float) -> float:
        units = {unit for operand in operands if (unit := unit_of(operand))}
        if len(units) > 1:
            raise ValueError(f"the units are of different kinds: {' and '.join(sorted(units))}")
        kelvins = [kelvin_of(operand) for operand in operands if unit_of(operand)]
        # A temperature that is moved by a difference is still one, and differences alone give another.
        kelvin = kelvins[0] if set(kelvins) == {"difference"} else None
        kelvin = "temperature" if kelvins.count("temperature") == 1 and None not in kelvins else kelvin
        return Quantity(function(*operands), units.pop() if units else None, kelvin)

    return apply


def _is_plain(value: float) -> bool:
    return unit_of(value) in (None, FRACTION)


def _scaled(value: float, quantity: float | None) -> Quantity:
    return Quantity(value, unit_of(quantity), kelvin_of(quantity))


_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": _alike(operator.add),
    "-": _alike(operator.sub),
    "negate": _alike(operator.neg),
    "abs": _alike(abs),
    "min": _alike(min),
    "max": _alike(max),
    "*": lambda a, b: _scaled(a * b, None if _is_plain(a) == _is_plain(b) else b if _is_plain(a) else a),
    "/": lambda a, b: _scaled(a / b, a if _is_plain(b) and not _is_plain(a) else None),
    "**": math.pow,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}


def _worked_out(text: str) -> float:
    try:
        return interpret(with_params(text), {"pi": math.pi}, _ARITHMETIC)
    except (ArithmeticError, RecursionError) as error:
        raise ValueError(f"cannot work out {shown(str(text))}: {error}") from error


def _refuse_unclear_units(text: str) -> None:
    if (match := _FRACTION_OF_A_UNIT.search(text)) and UNITS.get(match[1], ("", 1))[1] != 1:
        share = match[0].removesuffix(match[1]).strip()
        raise ValueError(
            f"in {shown(match[0])}, the unit could be above or below the line; "
            f"write ({share}) * 1 {match[1]}, or put the divisor in brackets"
        )
    units = {UNITS[match[2]][0] for match in _NUMBER_WITH_UNIT.finditer(text) if match[2] in UNITS} - {FRACTION}
    if units >= {"A", "s"} or ("Ah" in units and len(units) > 1):
        raise ValueError(f"{shown(str(text))} mixes hours and seconds, as a charge is in Ah; write it in bare numbers")
    if "Wh" in units and units & {"W", "s"}:
        raise ValueError(f"{shown(str(text))} mixes hours and seconds, as an energy is in Wh; write it in bare numbers")


def to_number(value: object) -> float:
    """A number, a number with a unit, or arithmetic over those and params, as a float."""
    if isinstance(value, Formula):
        return _worked_out(value)
    if isinstance(value, str):
        try:
            return parse_quantity(value)
        except ValueError as error:
            if not _ARITHMETIC_MARK.search(value[: limits.FORMULA_CHARACTERS]) or C_ADVICE in str(error):
                raise
        parse_formula(str(value))
        _refuse_unclear_units(value)
        return _worked_out(value)
    if isinstance(value, float):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    raise ValueError(f"expected a number, not {shown(value)}")
