"""Arithmetic in a diagram. It is parsed into a tree of tuples and interpreted; nothing is ever executed."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from simrun.common import limits
from simrun.common.errors import did_you_mean, shown
from simrun.common.units import FRACTION, NUMBER_PATTERN, UNITS, Quantity, parse_quantity, unit_of

# A number, a name, or (operation, operand, ...).
Tree = float | str | tuple[Any, ...]

PARAM = re.compile(r"\$(\w+)")
_PARAM_PREFIX = "__param_"
_NUMBER_WITH_UNIT = re.compile(rf"(?<![\w.])({NUMBER_PATTERN})\s*(%(?!\s*[\w$(.])|[^\W\d]+\b)")
_MOST_LEVELS = 250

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
    source = _NUMBER_WITH_UNIT.sub(lambda m: repr(m[0]) if m[2] in UNITS else m[0], text)
    source = PARAM.sub(_PARAM_PREFIX + r"\1", source).replace("^", "**")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _tree(ast.parse(" ".join(source.split()), mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        raise ValueError(f"cannot read the formula {shown(text)}: {getattr(error, 'msg', 'too large')}") from error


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
            return "$" + name.removeprefix(_PARAM_PREFIX) if name.startswith(_PARAM_PREFIX) else name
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
        case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
            return (name, *below(*args))
    raise ValueError(f"{shown(ast.unparse(node))} is not allowed in a formula: use numbers, names and arithmetic")


def with_params(text: str) -> Tree:
    """The tree of a formula, with each `$name` replaced by its number."""
    params = getattr(text, "params", {})

    def fill(tree: Tree) -> Tree:
        if isinstance(tree, tuple):
            return (tree[0], *map(fill, tree[1:]))
        if isinstance(tree, str) and tree.startswith("$"):
            if tree[1:] not in params:
                raise ValueError(f"unknown param '{tree}'{did_you_mean(tree[1:], getattr(text, 'known', ()))}")
            return to_number(params[tree[1:]])
        return tree

    return fill(parse_formula(str(text)))


def interpret(tree: Any, names: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    if isinstance(tree, str):
        if tree not in names:
            raise ValueError(f"unknown name '{tree}'{did_you_mean(tree, names)}")
        return names[tree]
    if not isinstance(tree, tuple):
        return tree
    if tree[0] not in functions:
        raise ValueError(f"unknown function '{tree[0]}'{did_you_mean(tree[0], filter(str.isalnum, functions))}")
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
        return Quantity(function(*operands), units.pop() if units else None)

    return apply


def _is_plain(value: float) -> bool:
    return unit_of(value) in (None, FRACTION)


_ARITHMETIC: dict[str, Callable[..., float]] = {
    "+": _alike(operator.add),
    "-": _alike(operator.sub),
    "negate": _alike(operator.neg),
    "abs": _alike(abs),
    "min": _alike(min),
    "max": _alike(max),
    "*": lambda a, b: Quantity(a * b, None if _is_plain(a) == _is_plain(b) else unit_of(b if _is_plain(a) else a)),
    "/": lambda a, b: Quantity(a / b, unit_of(a) if _is_plain(b) and not _is_plain(a) else None),
    "**": math.pow,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}


def to_number(value: object) -> float:
    """A number, a number with a unit, or arithmetic over params, as a float."""
    if isinstance(value, Formula):
        try:
            return interpret(with_params(value), {"pi": math.pi}, _ARITHMETIC)
        except (ArithmeticError, RecursionError) as error:
            raise ValueError(f"cannot work out {shown(str(value))}: {error}") from error
    if isinstance(value, str):
        return parse_quantity(value)
    if isinstance(value, float):
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    raise ValueError(f"expected a number, not {shown(value)}")
