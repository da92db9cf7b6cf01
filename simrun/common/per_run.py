"""A number for each of many runs, which ordinary code can take for one float.

So a diagram is loaded and checked once for a whole batch. Arithmetic acts on all the runs. A comparison gives the
answer of the first run, and each run with another answer leaves the batch. The runs that are left have thus taken
the very path that each would have taken alone. Whatever needs one true float raises `OneRunOnly`.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from simrun.common.units import Kelvin, Quantity


class OneRunOnly(BaseException):
    """Not an Exception, so that no handler in a block takes it for a mistake of the user's."""


class Agreement:
    """Which runs have agreed in every comparison so far."""

    def __init__(self, count: int) -> None:
        self.mask = np.ones(count, dtype=bool)

    def decide(self, answers: np.ndarray) -> bool:
        answer = answers[self.mask.argmax()]
        self.mask &= answers == answer
        return bool(answer)


def _operand(other: Any) -> Any:
    if isinstance(other, np.ndarray | complex):
        raise OneRunOnly
    return (
        other.values if type(other) is PerRun else float(other) if isinstance(other, float | int | np.number) else None
    )


def _arithmetic(function: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    def method(self: "PerRun", other: Any) -> Any:
        if (operand := _operand(other)) is None:
            return NotImplemented
        with np.errstate(all="ignore"):
            values = function(operand, self.values) if swap else function(self.values, operand)
        if not self.agreement.decide(np.isfinite(values)):  # Python may raise where NumPy does not
            raise OneRunOnly
        return PerRun(values, self.agreement)

    return method


def _comparison(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: "PerRun", other: Any) -> Any:
        operand = _operand(other)
        return NotImplemented if operand is None else self.agreement.decide(function(self.values, operand))

    return method


def _refuse(*arguments: Any) -> NoReturn:
    raise OneRunOnly


class PerRun:
    """It is no subclass of float, because compiled code would then read one run's value without a word."""

    __array_ufunc__ = None

    def __init__(
        self, values: np.ndarray, agreement: Agreement, unit: str | None = None, kelvin: Kelvin | None = None
    ) -> None:
        self.values, self.agreement, self.unit, self.kelvin = values, agreement, unit, kelvin

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return Quantity

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return PerRun, (self.values, self.agreement, self.unit, self.kelvin)

    def with_unit(self, unit: str | None, kelvin: Kelvin | None) -> "PerRun":
        return PerRun(self.values, self.agreement, unit, kelvin)

    def of_run(self, place: int) -> float:
        return Quantity(self.values[place], self.unit, self.kelvin)

    __add__, __radd__ = _arithmetic(operator.add), _arithmetic(operator.add, swap=True)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, swap=True)
    __mul__, __rmul__ = _arithmetic(operator.mul), _arithmetic(operator.mul, swap=True)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv), _arithmetic(operator.truediv, swap=True)
    __lt__, __le__, __eq__ = _comparison(operator.lt), _comparison(operator.le), _comparison(operator.eq)
    __gt__, __ge__, __ne__ = _comparison(operator.gt), _comparison(operator.ge), _comparison(operator.ne)

    def __neg__(self) -> "PerRun":
        return PerRun(-self.values, self.agreement)

    def __pos__(self) -> "PerRun":
        return PerRun(self.values, self.agreement)

    def __abs__(self) -> "PerRun":
        return PerRun(abs(self.values), self.agreement)

    def __bool__(self) -> bool:
        return self != 0

    def __getattr__(self, name: str) -> NoReturn:
        raise OneRunOnly if hasattr(float, name) else AttributeError(name)

    __float__ = __int__ = __round__ = __floor__ = __ceil__ = __trunc__ = __hash__ = __array__ = _refuse
    __pow__ = __rpow__ = __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __divmod__ = __rdivmod__ = _refuse
    __repr__ = __str__ = __format__ = _refuse


def holds(test: Callable[[np.ndarray], np.ndarray], numbers: Sequence[float]) -> bool:
    """For a test that needs NumPy. It gets the numbers as [run, number], and answers for each run."""
    found: list[Any] = list(numbers)
    first = next((number for number in found if type(number) is PerRun), None)
    if first is None:
        return bool(test(np.array([found], dtype=float))[0])
    mask = first.agreement.mask
    rows = np.column_stack([x.values[mask] if type(x) is PerRun else np.full(mask.sum(), x) for x in found])
    answers = np.zeros(len(mask), dtype=bool)
    answers[mask] = test(rows)
    return first.agreement.decide(answers)
