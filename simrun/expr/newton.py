"""Newton's method for z = g(z), as an iteration in the graph.

With the residual F = z - g(z) and its Jacobian J, a step from a base point goes to base - share * J^-1 F. A pass
evaluates F and J once, at such a trial point. Nearly always the full step, share 1, becomes the next base.

Full steps alone leap from one side of a saturation to the other for ever, and creep down a diode's exponential. So a
trial must cut the residual well, or lie near its least value along the step (the strong Wolfe condition; Nocedal and
Wright, Numerical Optimization, chapter 3). Otherwise the share is doubled until it passes that, and then bisected.

That can still end in a dip of the residual that is no root. One unknown then has a last resort, bisection between
two points where the residual has opposite signs, which cannot fail if the equation is continuous.

There is no tolerance to tune. It has converged when the residual is within its own rounding error, or when the step
is a tiny part of z. Both follow the precision, so exported float32 code converges too.

Where g jumps, the residual can tend to 0 on one side of the jump and yet have no root, as in z = (0 if z > 0 else 1).
So there a solution counts only if the point that the last step leads to is one too.
"""

import math
import sys
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from simrun.expr.derivatives import rounding_bounds
from simrun.expr.elimination import solve_linear
from simrun.expr.functions import both, divide, either, is_finite, maximum, mod, negation, power, where
from simrun.expr.graph import Expr, Signal
from simrun.expr.iteration import iterate

# The spacing of numbers at 1. An exporter gives it the value for its own precision.
EPSILON = Expr("data", detail=np.array([[sys.float_info.epsilon]]))

_GOOD_CUT = 0.3  # of the residual; a full step down an exponential leaves 0.37, and is worth lengthening
_FLAT = 0.1  # Wolfe's share of the first slope
_SAME_STEP = 0.25  # two steps that differ by less than this share show that the method creeps
_ROUNDING_MARGIN = 4
_NEGLIGIBLE = 1e-30  # a residual that ends the approach to a solution at exactly 0
_NEARLY_SINGULAR = 1000  # times epsilon: the least residual for a step of 1
_NEAR = 1e-3
_SHORTEST_SHARE = 1e-12
_PASSES_BEFORE_BISECTION = 60
_FARTHEST_PROBE = 1e9  # in the search for a point where the residual is finite


class _Search(NamedTuple):
    """The line search. `size` is the largest residual at the base, and infinite while there is no base."""

    size: Signal = math.inf
    merit: Signal = 1.0  # the sum of the squares of F / size, at the base
    share: Signal = 0.0
    too_short: Signal = 0.0
    too_long: Signal = math.inf


def _largest(values: Iterable[Signal]) -> Signal:
    return reduce(maximum, map(abs, values))


def _all_finite(values: Iterable[Signal]) -> Signal:
    return is_finite(sum(map(abs, values)))


def _dot(a: Iterable[Signal], b: Iterable[Signal]) -> Signal:
    return sum(x * y for x, y in zip(a, b))


def _narrowed(search: _Search, has_overshot: Signal) -> _Search:
    """The search after a trial that was not taken."""
    short = where(has_overshot, search.too_short, search.share)
    long = where(has_overshot, search.share, search.too_long)
    share = where(is_finite(long), where(short, (short + long) / 2, long / 4), 2 * short)
    # At a jump, or in a dip that is no root, the full step is taken whatever it gives.
    is_stuck = either(short >= long * (1 - 8 * EPSILON), long < _SHORTEST_SHARE)
    return _Search(where(is_stuck, math.inf, search.size), search.merit, where(is_stuck, 1.0, share), short, long)


def _either_search(condition: Signal, a: _Search, b: _Search) -> _Search:
    return _Search(*(where(condition, x, y) for x, y in zip(a, b)))


def _limit_of(z: Signal, step: Signal) -> Signal:
    """Where a step leads. What rounding leaves of an approach to 0 is dropped."""
    return where(abs(z - step) <= _ROUNDING_MARGIN * EPSILON * abs(z), 0.0, z - step)


def _add_bisection(
    z: Expr,
    residual: Signal,
    step: Signal,
    is_solved: Signal,
    initial: dict[Expr, Signal],
    following: dict[Expr, Signal],
) -> None:
    """Takes over after a number of passes. Without both signs yet, it looks ever further to each side in turn."""
    passes, last_above, last_below, reach = added = [Expr("unknown", width=z.width) for _ in range(4)]
    above, below = where(residual > 0, z, last_above), where(residual < 0, z, last_below)
    is_late = both(passes >= _PASSES_BEFORE_BISECTION, negation(is_solved))
    initial |= dict(zip(added, [0.0, math.inf, math.inf, 1.0]))
    following |= dict(zip(added, [passes + 1, above, below, where(is_late, -2 * reach, reach)]))
    is_short_step = both((z - step - above) * (z - step - below) < 0, 4 * abs(step) < abs(above - below))
    within = where(both(is_short_step, mod(passes, 3)), z - step, (above + below) / 2)
    onward = z + reach
    last_resort = where(is_finite(above + below), within, where(abs(onward) < _FARTHEST_PROBE, onward, z))
    following[z] = where(is_late, last_resort, following[z])


def newton(
    unknowns: Sequence[Expr],
    images: Sequence[Signal],
    matrix: Sequence[Sequence[Signal]],
    guesses: Sequence[Signal],
    most_passes: int,
    has_jumps: bool,
) -> list[Signal]:
    """The solution, or NaN if none is found. `images` is g(z), and `matrix` is J."""

    def leaves(count: int) -> list[Expr]:
        return [Expr("unknown", width=unknowns[0].width) for _ in range(count)]

    base, direction, (was_solved, first_size) = leaves(len(unknowns)), leaves(len(unknowns)), leaves(2)
    search = _Search(*leaves(len(_Search._fields)))

    residuals = [z - image for z, image in zip(unknowns, images)]
    size, is_usable = _largest(residuals), _all_finite(residuals)
    # Where a slope is infinite, as that of a root at 0, or J is singular, z = g(z) itself makes the step.
    step = solve_linear(matrix, residuals)
    has_step = both(_all_finite(x for row in matrix for x in row), _all_finite(step))
    has_step = both(has_step, _largest(step) * (_NEARLY_SINGULAR * EPSILON) <= size)
    step = [where(has_step, x, residual) for x, residual in zip(step, residuals)]

    noises = [where(is_finite(bound), bound, 0.0) for bound in rounding_bounds(residuals, unknowns)]
    is_noise = [abs(f) <= _ROUNDING_MARGIN * EPSILON * n + _NEGLIGIBLE for f, n in zip(residuals, noises)]
    is_tiny_step = both(has_step, *(abs(x) <= power(EPSILON, 2 / 3) * abs(z) for x, z in zip(step, unknowns)))
    # A wild step can land among numbers so large that any residual is rounding.
    is_near = _largest(z - b for z, b in zip(unknowns, base)) <= _NEAR * _largest(base)
    was_candidate: Signal = leaves(1)[0] if has_jumps else 0.0
    is_plausible = either(size <= first_size, is_near, was_candidate)
    is_solved = is_final = both(is_usable, either(both(*is_noise), is_tiny_step), is_plausible)

    scaled = [where(both(noise, is_near), 0.0, divide(f, search.size)) for f, noise in zip(residuals, is_noise)]
    merit = _dot(scaled, scaled)
    descent = divide(_dot(scaled, (_dot(row, direction) for row in matrix)), search.size)
    has_base = is_finite(search.size)
    is_better = both(is_usable, merit < search.merit)
    is_good = either(merit <= _GOOD_CUT**2 * search.merit, abs(descent) <= _FLAT * search.merit)
    is_taken = where(has_base, both(is_better, is_good), is_usable)

    creeps = both(has_base, _largest(x - d for x, d in zip(step, direction)) <= _SAME_STEP * _largest(direction))
    own_scale = [divide(residual, size) for residual in residuals]
    afresh = _Search(size, _dot(own_scale, own_scale), where(creeps, maximum(2 * search.share, 1.0), 1.0))
    probing = search._replace(share=where(search.share, -4 * search.share, 1.0))
    narrowed = _narrowed(search, either(negation(is_better), descent < 0))
    next_search = _either_search(is_taken, afresh, _either_search(has_base, narrowed, probing))

    initial: dict[Expr, Signal] = dict(zip([*unknowns, *base, *search], [*guesses, *guesses, *_Search()]))
    initial |= {d: -1 - abs(guess) for d, guess in zip(direction, guesses)} | {was_solved: 0.0, first_size: math.inf}
    following = dict(zip(search, next_search))
    refined = [where(is_tiny_step, z - x, z) for z, x in zip(unknowns, step)]
    if has_jumps:
        is_final = both(is_solved, either(was_candidate, size == 0))
        refined = [where(is_final, z, _limit_of(z, x)) for z, x in zip(unknowns, step)]
        initial[was_candidate], following[was_candidate] = 0.0, is_solved
    following[was_solved] = is_final
    following[first_size] = where(both(is_usable, negation(is_finite(first_size))), size, first_size)
    for z, b, d, x, solution in zip(unknowns, base, direction, step, refined):
        following[b], following[d] = where(is_taken, z, b), where(is_taken, x, d)
        following[z] = where(is_solved, solution, following[b] - next_search.share * following[d])
    if len(unknowns) == 1:
        _add_bisection(unknowns[0], residuals[0], step[0], is_solved, initial, following)
    goes_on = both(negation(is_final), either(has_base, abs(next_search.share) < _FARTHEST_PROBE))
    final = iterate(initial, following, goes_on, residuals, most_passes)
    return [where(final[was_solved], final[z], math.nan) for z in unknowns]
