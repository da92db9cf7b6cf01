"""The expression graph: one node type, with equal subexpressions shared and constants folded as it is built."""

import numbers
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from simrun.expr import operations

# A signal is an Expr, or a plain number where it is constant. Equations also run on NumPy arrays.
Signal = Any


class TracingError(TypeError):
    """Python needed the value of a signal while a block's equations were being recorded."""


def _binary(op: str, swap: bool = False) -> Callable[["Expr", Any], Any]:
    def method(self: "Expr", other: Any) -> Any:
        if not isinstance(other, Expr | numbers.Real):
            return NotImplemented
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


class Expr:
    """A number that is not known until the run: one scalar, or `width` of them, one for each cell."""

    __slots__ = ("op", "args", "detail", "width", "__weakref__")

    def __init__(self, op: str, args: tuple[Signal, ...] = (), detail: Any = None, width: int = 1) -> None:
        self.op, self.args, self.detail, self.width = op, args, detail, width

    __hash__ = object.__hash__
    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)

    def __eq__(self, other: Any) -> Any:
        return _binary("eq")(self, other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other) if isinstance(other, Expr | numbers.Real) else NotImplemented

    def __neg__(self) -> Signal:
        return apply("neg", self)

    def __pos__(self) -> Signal:
        return self

    def __abs__(self) -> Signal:
        return apply("abs", self)

    def __mod__(self, other: Signal) -> Signal:
        from simrun.expr.functions import mod

        return mod(self, other)

    def __xor__(self, other: Signal) -> NoReturn:
        raise TracingError("in Python, ^ is not a power; write ** for that, or != for an exclusive or")

    __rxor__ = __xor__

    def __invert__(self) -> Signal:
        return apply("where", self, 0.0, 1.0)

    def __and__(self, other: Signal) -> Signal:
        return apply("where", self, apply("where", other, 1.0, 0.0), 0.0)

    def __or__(self, other: Signal) -> Signal:
        return apply("where", self, 1.0, apply("where", other, 1.0, 0.0))

    __rand__, __ror__ = __and__, __or__

    def __bool__(self) -> NoReturn:
        raise TracingError(
            "a signal has no value while the equations are recorded, so `if`, `and`, `or`, `not`, min(), max(), "
            "numpy.clip and numpy.where cannot look at it. Write where(condition, a, b), `&`, `|`, `~`, minimum(a, b), "
            "maximum(a, b) or clip(x, a, b), from simrun.expr; or make the block a HostBlock"
        )

    def __float__(self) -> NoReturn:
        raise TracingError(
            "a signal has no value while the equations are recorded, so float(), int() and the math module cannot "
            "take it. Use the function of the same name from simrun.expr; or make the block a HostBlock"
        )

    __int__ = __float__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options.keys() - {"out"} or ufunc not in _UFUNCS:
            raise TracingError(f"numpy.{ufunc.__name__} cannot take a signal here; use the functions of simrun.expr")
        elementwise = np.frompyfunc(_UFUNCS[ufunc], ufunc.nin, 1)
        return elementwise(*(np.array(value, dtype=object) for value in inputs), **options)

    def __repr__(self) -> str:
        return f"<signal {self.op}{f'[{self.width}]' if self.width > 1 else ''}>"


def _ufunc(op: str, swap: bool = False) -> Callable[..., Signal]:
    return lambda *args: apply(op, *(args[::-1] if swap else args))


_UFUNCS: dict[np.ufunc, Callable[..., Signal]] = {
    **{function: _ufunc(op) for op, function in operations.MATH_LIBRARY.items()},
    np.add: _ufunc("add"), np.subtract: _ufunc("sub"), np.multiply: _ufunc("mul"), np.divide: _ufunc("div"),
    np.negative: _ufunc("neg"), np.absolute: _ufunc("abs"), np.sqrt: _ufunc("sqrt"), np.floor: _ufunc("floor"),
    np.minimum: _ufunc("min"), np.maximum: _ufunc("max"), np.less: _ufunc("lt"), np.less_equal: _ufunc("le"),
    np.greater: _ufunc("lt", swap=True), np.greater_equal: _ufunc("le", swap=True), np.equal: _ufunc("eq"),
}  # fmt: skip

_INTERNED: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()


def identity(value: Signal) -> int | str:
    """A key that is equal for the same node or the same number, and never calls Expr's own ==."""
    return id(value) if isinstance(value, Expr) else float(value).hex()


def width_of(value: Signal) -> int:
    return value.width if isinstance(value, Expr) else 1


def node(op: str, *args: Signal, detail: Any = None, width: int | None = None) -> Expr:
    """The one node with this operation, these operands and this detail."""
    if width is None:
        widths = {arg.width for arg in args if isinstance(arg, Expr)} - {1}
        if len(widths) > 1:
            raise ValueError(f"vectors of different widths meet: {' and '.join(map(str, sorted(widths)))} cells")
        width = widths.pop() if widths else 1
    key = (op, detail, width, *map(identity, args))
    found = _INTERNED.get(key)
    if found is None:
        found = _INTERNED[key] = Expr(op, tuple(a if isinstance(a, Expr) else float(a) for a in args), detail, width)
    return found


def apply(op: str, *args: Signal) -> Signal:
    """An elementwise operation: worked out now if it can be, otherwise recorded."""
    if not any(isinstance(arg, Expr) for arg in args):
        with np.errstate(all="ignore"):
            if any(isinstance(arg, np.ndarray) for arg in args):
                return operations.ELEMENTWISE[op](*args)
            return float(operations.ON_SCALARS[op](*map(np.float64, args)))
    simpler = _simplified(op, *args)
    if simpler is not None:
        return simpler
    made = node(op, *args)
    if made.width > 1 and all(arg.op == "stack" for arg in args if width_of(arg) > 1):
        return stack([apply(op, *(cell_of(arg, index) for arg in args)) for index in range(made.width)])
    return made


def is_constant(value: Signal, number: float) -> bool:
    return not isinstance(value, Expr) and value == number


def _simplified(op: str, a: Signal, b: Signal = None, c: Signal = None) -> Signal:
    """These keep every bit of a finite result but the sign of 0. A known factor of 0 also removes a NaN."""
    if op in ("add", "sub") and is_constant(b, 0) or op in ("mul", "div", "pow") and is_constant(b, 1):
        return a
    if op == "add" and is_constant(a, 0) or op == "mul" and is_constant(a, 1):
        return b
    if op == "mul" and (is_constant(a, 0) or is_constant(b, 0)):
        return 0.0
    if op == "sub" and is_constant(a, 0):
        return -b
    if op == "pow" and is_constant(b, 2):
        return a * a
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "min" and is_constant(a, np.inf) or op == "max" and is_constant(a, -np.inf):
        return b
    if op == "where" and not isinstance(a, Expr):
        return float(chosen) if isinstance(chosen := b if a != 0 else c, numbers.Real) else chosen
    if op == "where" and identity(b) == identity(c):
        return b if isinstance(b, Expr) else float(b)
    return None


def fill(value: Signal, width: int) -> Signal:
    """`value` for each of `width` cells."""
    if width_of(value) not in (1, width):
        raise ValueError(f"vectors of different widths meet: {value.width} and {width} cells")
    return value if width_of(value) == width else node("fill", value, width=width)


def stack(scalars: Sequence[Signal]) -> Signal:
    """A vector of these. Arithmetic on it stays scalar code until it meets a vector of cells."""
    return scalars[0] if len(scalars) == 1 else node("stack", *scalars, width=len(scalars))


def cell_of(value: Signal, index: int) -> Signal:
    if width_of(value) == 1:
        return value
    if value.op in ("stack", "fill"):
        return value.args[index if value.op == "stack" else 0]
    return node("take", value, detail=(index, 1), width=1)


def walk(roots: Iterable[Signal], operands: Callable[[Expr], Iterable[Signal]] = lambda n: n.args) -> Iterator[Expr]:
    """Every node that the roots need, each after its operands. A chain of any length is fine: it does not recurse."""
    seen: set[Expr] = set()
    stack: list[tuple[Expr | None, Iterator[Signal]]] = [(None, iter(roots))]
    while stack:
        for child in stack[-1][1]:
            if isinstance(child, Expr) and child not in seen:
                seen.add(child)
                stack.append((child, iter(operands(child))))
                break
        else:
            if (finished := stack.pop()[0]) is not None:
                yield finished


def dependence(roots: Iterable[Signal], leaves: Sequence[Expr]) -> dict[Expr, int]:
    """For each node that the roots need, in order, a bit for each of these leaves that it depends on."""
    bits = {leaf: 1 << index for index, leaf in enumerate(leaves)}
    felt: dict[Expr, int] = {}
    for found in walk(roots):
        felt[found] = bits.get(found, 0)
        for arg in found.args:
            felt[found] |= felt[arg] if isinstance(arg, Expr) else 0
    return felt


def set_bits(bits: int) -> Iterator[int]:
    while bits:
        yield (highest := bits.bit_length() - 1)
        bits ^= 1 << highest


class Follow(NamedTuple):
    """Tells a Rewriter to stand in for a node with the rewritten form of another."""

    target: Signal


class Rewriter:
    """Rebuilds expressions. `rule` gives a node's final replacement, or Follow(other), or None to go inside it.

    `operands` may change the new operands of a node that was gone into.
    """

    def __init__(
        self, rule: Callable[[Expr], Signal], operands: Callable[[Expr, list[Signal]], list[Signal]] | None = None
    ) -> None:
        self._rule, self._operands = rule, operands
        self._done: dict[Expr, Signal] = {}

    def __call__(self, root: Signal) -> Signal:
        done, rulings = self._done, {}

        def operands(old: Expr) -> Iterable[Signal]:
            if old in done:
                return ()
            ruling = rulings[old] = self._rule(old)
            return old.args if ruling is None else ruling if isinstance(ruling, Follow) else ()

        def new(value: Signal) -> Signal:
            return done[value] if isinstance(value, Expr) else value

        for old in walk([root], operands):
            if old not in done:
                ruling = rulings[old]
                if ruling is None:
                    args = [new(arg) for arg in old.args]
                    done[old] = _rebuilt(old, self._operands(old, args) if self._operands else args)
                else:
                    done[old] = new(ruling.target) if isinstance(ruling, Follow) else ruling
        return new(root)


def substituted(roots: Sequence[Signal], values: Mapping[Expr, Signal]) -> list[Signal]:
    return list(map(Rewriter(values.get), roots))


def _rebuilt(old: Expr, args: list[Signal]) -> Signal:
    if all(new is arg for new, arg in zip(args, old.args)):
        return old
    if old.op in operations.ELEMENTWISE:
        return apply(old.op, *args)
    if old.op in ("search", "fetch"):
        return getattr(old.detail, old.op)(args[0])
    if old.op == "fill":
        return fill(args[0], old.width)
    if old.op in ("stack", "iterate", "result"):
        return node(old.op, *args, detail=old.detail, width=old.width)
    if old.op == "take" and old.width == 1:
        return cell_of(args[0], old.detail[0])
    if old.op in operations.ACROSS_CELLS:
        return node(old.op, fill(args[0], old.args[0].width), detail=old.detail, width=old.width)
    return node(old.op, *args, detail=old.detail)
