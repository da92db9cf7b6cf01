"""The time grid, the integration methods, and the steps at which they are stable."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from simrun.common.errors import ParameterError
from simrun.common.units import format_time

# A time within this share of a step from a tick is on that tick.
ON_GRID = 1e-7
_HALVINGS = 16  # in the search for the largest stable step, of which three digits are shown
_NOTICED_STRETCH = 1.01


def stretched_to(seconds: float, dt: float) -> float | None:
    """How long a wait lasts in whole samples, if that is noticeably longer than was asked for."""
    if not 0 < seconds < dt / (_NOTICED_STRETCH - 1):
        return None
    lasts = dt
    while lasts < seconds - ON_GRID * dt:  # it only compares, so the runs of a sweep can be loaded together
        lasts += dt
    return lasts if lasts > _NOTICED_STRETCH * seconds else None


@dataclass(frozen=True)
class Tableau:
    """A Runge-Kutta method. A row of `a` has a weight for each earlier stage, and if implicit, one for its own."""

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]

    @property
    def is_implicit(self) -> bool:
        return len(self.a[-1]) == len(self.a)

    def growth(self, z: Any) -> Any:
        """By how much one explicit step multiplies the solution of x' = p x, where z = p * step."""
        slopes: list[Any] = []
        for row in self.a:
            slopes.append(z * (1 + sum(weight * slope for weight, slope in zip(row, slopes))))
        return abs(1 + sum(weight * slope for weight, slope in zip(self.b, slopes)))


# TR-BDF2 (Bank et al. 1985; as a tableau, Hosea and Shampine 1996): a trapezoidal stage, then a BDF2 stage.
# Its order is 2. Unlike the trapezoidal rule it damps the fastest modes at once, and unlike BDF2 it needs no past step.
_OWN, _EARLIER = 1 - math.sqrt(0.5), math.sqrt(0.125)

TABLEAUX = {
    "euler": Tableau(a=((),), b=(1.0,)),
    "heun": Tableau(a=((), (1.0,)), b=(0.5, 0.5)),
    "rk4": Tableau(a=((), (0.5,), (0.0, 0.5), (0.0, 0.0, 1.0)), b=(1 / 6, 1 / 3, 1 / 3, 1 / 6)),
    "trbdf2": Tableau(a=((), (_OWN, _OWN), (_EARLIER, _EARLIER, _OWN)), b=(_EARLIER, _EARLIER, _OWN)),
}


@dataclass(frozen=True)
class Timing:
    """When a block runs: on every `every`-th tick of `step` seconds. A sampled block's rates use Euler's method."""

    step: float
    method: str = "rk4"
    every: int = 1
    sampled: bool = False

    @cached_property
    def _ratio(self) -> tuple[float, float]:
        exact = Fraction(self.step).limit_denominator(10**9)
        return (exact.numerator, exact.denominator) if float(exact) == self.step else (self.step, 1)

    def time_of(self, tick: Any) -> Any:
        """Tick 3 of 0.1 s is 3 / 10, which is 0.3; 3 * 0.1 is not."""
        return tick * float(self._ratio[0]) / float(self._ratio[1])

    def ticks_within(self, seconds: float) -> int:
        return math.floor(seconds / self.step * (1 + 1e-15) + ON_GRID)

    def ticks_in(self, seconds: float, parameter: str) -> int:
        ticks = self.ticks_within(min(seconds, 1e15 * self.step))
        if ticks < 1 or not math.isclose(self.time_of(ticks), seconds, rel_tol=1e-9):
            nearest = " or ".join(format_time(self.time_of(n)) for n in (ticks, ticks + 1) if n)
            message = f"{format_time(seconds)} is not a whole multiple of the step, {format_time(self.step)}"
            raise ParameterError(parameter, f"{message}; use {nearest}, or change the step")
        return ticks

    @property
    def dt(self) -> float:
        return self.time_of(self.every)

    @property
    def tableau(self) -> Tableau:
        return TABLEAUX["euler" if self.sampled else self.method]

    def step_advice(self, is_stable: Callable[[float], bool]) -> str | None:
        """None if a block is stable at its step. Otherwise, words that give the largest step that would work."""
        if is_stable(self.dt):
            return None
        name = "period" if self.every > 1 else "step"
        low = next((step for halvings in range(1, 24) if is_stable(step := self.dt / 2**halvings)), None)
        if low is None:
            return f"unstable at any {name}; check the signs"
        high = 2 * low
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if is_stable(middle) else (low, middle)
        digit = 10.0 ** (math.floor(math.log10(low)) - 2)
        largest = math.floor(low * (1 - 1e-6) / digit) * digit
        advice = f"unstable at a {name} of {format_time(self.dt)}; the largest {name} that works is {largest:.3g} s"
        return advice if self.sampled else f"{advice}, and `method: trbdf2` is stable at any step"

    def pole_advice(self, poles: Iterable[complex]) -> str | None:
        """Like step_advice, for decaying poles that the integration method would make grow."""
        if self.tableau.is_implicit:
            return None
        decaying = [pole for pole in poles if pole.real < -1e-9 * abs(pole)]
        return self.step_advice(
            lambda step: all(self.tableau.growth(p * step) < 1 or abs(p * step) < 1e-9 for p in decaying)
        )
