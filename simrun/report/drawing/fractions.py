"""The transfer function of a linear block, as the text above and below the line."""

import math
from collections.abc import Sequence

from simrun.blocks.core.protocol import Block
from simrun.blocks.general.linear import Derivative, HighPass, Integrator, LowPass, UnitDelay
from simrun.blocks.general.systems import TransferFunction
from simrun.common.parameters import values_of

_POWERS = str.maketrans("0123456789", "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079")
_MOST_CHARACTERS = 60
_USUAL_DIGITS, _WRITTEN_DIGITS, _MOST_DIGITS = 5, 8, 14


def number_text(value: float) -> str:
    """As it was written, if that is short. Rounding never makes a round number: a pole at 0.99996 is no integrator."""
    texts = (f"{value:.{digits}g}" for digits in range(_USUAL_DIGITS, _MOST_DIGITS))
    if float(text := f"{value:.{_WRITTEN_DIGITS}g}") != value:
        text = next((x for x in texts if float(x) != float(f"{value:.3g}")), f"{value:.3g}")
    return text.replace("-", "\u2212")


def polynomial(coefficients: Sequence[float], variable: str) -> str:
    """The highest power comes first."""
    terms = []
    for power, value in zip(range(len(coefficients) - 1, -1, -1), coefficients):
        factor = "" if abs(value) == 1 and power else number_text(abs(value))
        letter = variable * bool(power) + str(power).translate(_POWERS) * (power > 1)
        terms += ["\u2212" if value < 0 else "+", f"{factor} {letter}".strip()] if value else []
    return "\u2212" * (terms[0] != "+") + " ".join(terms[1:]) if terms else "0"


def fraction_of(block: Block) -> tuple[str, str] | None:
    if isinstance(block, UnitDelay):
        return "1", "z"
    if isinstance(block, Derivative):
        return "\u0394u", "\u0394t"
    if isinstance(block, TransferFunction):
        variable = "s" if block.period is None else "z"
        above, below = polynomial(block.num, variable), polynomial(block.den, variable)
        fits = max(len(above), len(below)) <= _MOST_CHARACTERS
        return (above, below) if fits else (f"num({variable})", f"den({variable})")
    if isinstance(block, Integrator):
        return ("1", "s") if block.period is None else ("T", "z \u2212 1")
    if isinstance(block, LowPass) and block.period is None and len(cutoffs := set(values_of(block.cutoff))) == 1:
        tau = 1 / (2 * math.pi * cutoffs.pop())
        return polynomial([tau, 0], "s") if isinstance(block, HighPass) else "1", polynomial([tau, 1], "s")
    return None
