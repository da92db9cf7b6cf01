"""Functions that are plain arithmetic here, because a library call would cost as much as the rest of a step."""

import math

from simrun.expr.functions import floor, maximum, minimum, polynomial, sqrt, where
from simrun.expr.graph import Signal

_SINE_SERIES = [(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in reversed(range(10))]

# A weighted minimax fit of the quantile as a rational function of the tail probability's eighth root.
_QUANTILE_NUMERATOR = (
    167.14606968145512,
    -403.6730939605967,
    50.885907709029034,
    196.33807127458292,
    9.546386401768592,
)
_QUANTILE_DENOMINATOR = (66.17198024950837, -131.32065899384384, 34.667762393904475, 30.440135136264924, 1.0)


def sine_of_turns(turns: Signal) -> Signal:
    """sin(2 pi turns), to 5e-16. Whole turns drop out exactly, so it is as good after a year as at the start."""
    part = turns - floor(turns + 0.5)
    quarter = maximum(minimum(part, 0.5 - part), -0.5 - part)
    return quarter * polynomial(_SINE_SERIES, quarter * quarter)


def normal_quantile(share: Signal) -> Signal:
    """Turns uniform numbers into standard normal ones: to 5e-6 within 4.5 sigma, and 4e-4 within 6."""
    root = sqrt(sqrt(sqrt(minimum(share, 1 - share))))
    size = (0.5**0.125 - root) * polynomial(_QUANTILE_NUMERATOR, root) / polynomial(_QUANTILE_DENOMINATOR, root)
    return where(share < 0.5, -size, size)
