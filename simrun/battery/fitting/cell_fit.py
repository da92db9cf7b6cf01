"""Fitting a cell to tests: the fullest model first, and then each choice that the evidence decides.

The choices are whether an effect is absent, whether a log is full at its fullest point, and how far the OCV curves
hold. Each is made by the probability of the data, times a prior probability.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import count, islice
from typing import Any

import numpy as np

from simrun.battery.cell.files import load_cell
from simrun.battery.cell.model import likely_direction
from simrun.battery.fitting import first_guess
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.misfit import FAR_OUT, Doubt, Sample
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.posterior import USUAL_STEPS, Posterior, Solution
from simrun.battery.fitting.smoothness import SOC_SHIFT
from simrun.battery.fitting.starts import Found, find_start, load_before, looks_full, when_full
from simrun.battery.fitting.unknowns import SHAPES, Point, StartPrior, Unknowns

_HELD = 0.1  # of the usual doubt of a log's SOC, once the cell is near; and of an OCV curve's, if the logs bear it out
_START_STD = 0.1  # of an SOC that a typical cell found
# 2 log of the odds that a cell has an effect: if its data is as exact as a simulation's, and if it is a real cell's.
_AGAINST_ABSENCE = (-4.0, 40.0)


def _against_simplicity(doubt: Doubt) -> float:
    return float(np.interp(doubt.model**2, [0, 1], _AGAINST_ABSENCE))


def _longest_tau(tests: Sequence[Test], capacity: float) -> float:
    """A pulse test shows nothing slower than its rests. A log that is mostly under load shows a fifth of its length."""

    def shown(test: Test) -> float:
        rests = np.diff(test.rests(capacity))[:, 0]
        return test.dt * float(max(rests.max(initial=0), len(test) / 5 * (rests.sum() < len(test) * 0.4)))

    return max(map(shown, tests))


class CellFit:
    """`stated` has each test's starting SOC, or None where it is to be found. `branches` None leaves them open."""

    def __init__(
        self,
        tests: Sequence[Test],
        stated: Sequence[float | None],
        curves: Sequence[OcvCurve],
        capacity: float | None,
        branches: int | None,
    ) -> None:
        self.tests, self.curves, self._stated, self._branches = tests, curves, stated, branches
        self.by_the_curves: list[Found] = []  # each start, as the OCV curves and a typical cell give it
        if curves:
            self.setting = first_guess.from_curves(tests, curves, capacity)
            cell = first_guess.typical_cell(self.setting)
            self.by_the_curves = [find_start(cell, test, rough=True) for test in tests]
            self._guesses = [found.soc for found in self.by_the_curves]
        else:
            self.setting, self._guesses = first_guess.from_logs(tests, stated, capacity)
            cell = first_guess.typical_cell(self.setting)
        if branches is not None:
            self.setting = self.setting._replace(scales=self.setting.scales._replace(branches=branches))
        shortfalls = [when_full(test, cell.capacity) - soc for test, soc in zip(tests, self._guesses)]
        # If nothing else fixes the SOC axis, the fullest point of all is taken as full.
        self.anchor = None if curves or any(soc is not None for soc in stated) else int(np.argmin(shortfalls))
        # Under load the voltage at the fullest point is unsure, so the rest of the log must agree.
        agree = [found.is_full for found in self.by_the_curves] or [
            shortfall < _START_STD and looks_full(cell, test, rough=True) for test, shortfall in zip(tests, shortfalls)
        ]
        self._seem_full = {
            n
            for n, test in enumerate(tests)
            if stated[n] is None and (n == self.anchor or agree[n] or bool(curves) and looks_full(cell, test))
        }

    def _start_prior(self, n: int) -> StartPrior:
        """A full cell has just been charged. Any other may have been under load, and in either direction."""
        test, stated, capacity = self.tests[n], self._stated[n], self.setting.scales.capacity
        soc = when_full(test, capacity) if n in self._seem_full else self._guesses[n] if stated is None else stated
        std, most = _START_STD * (stated is None), float(test.charge.max())
        if soc > 0.999 and (stated is not None or n in self._seem_full):
            return StartPrior(soc, 1.0, std, most_charge=most)
        return StartPrior(soc, likely_direction(soc) / 2, std, math.sqrt(1 / 2), load_before(test, capacity), most)

    def _with_other_starts(self, solution: Solution) -> Point:
        """A log that still seems full is full, unless its whole voltage puts it clearly lower. None is fuller."""
        unknowns, (z, fixed) = self.posterior.unknowns, solution.point
        cell = load_cell(unknowns.mapping(solution.point))
        for n in (n for n, stated in enumerate(self._stated) if stated is None and n != self.anchor):
            prior, place = unknowns.start_priors[n], unknowns.starts[n].places[0]
            full = unknowns.start(n, Point(z, fixed | {n}))["soc"]
            soc, std = self.start_of(n, solution)
            if n in fixed:
                step, covariance = self.posterior.freed(solution, place)
                soc, std = soc + prior.soc_std * step, prior.soc_std * math.sqrt(covariance)
            reach = FAR_OUT * math.hypot(std, SOC_SHIFT * solution.weighting.doubt.model)
            reach *= (n in self._seem_full or n in fixed) and looks_full(cell, self.tests[n])
            fixed = fixed | {n} if full - soc < reach else fixed - {n}
        return Point(z, fixed)

    def _simpler(self, point: Point) -> Iterator[Point]:
        """Each point that lacks one more effect."""
        unknowns = self.posterior.unknowns
        gone, was_free = unknowns.gone(point), unknowns.free(point)
        optional: list[Hashable] = [
            key
            for key, quantity in unknowns.quantities.items()
            if quantity.is_optional and key not in gone
            if self._branches is None or not isinstance(quantity.owner[-1], int)
        ]
        for choice in optional + [SHAPES] * (SHAPES not in point.fixed):
            gone = unknowns.gone(Point(point.z, point.fixed | {choice}))
            simpler = Point(point.z, point.fixed | {choice} | {key for key in gone if key in optional})
            yield simpler._replace(z=np.where(was_free & ~unknowns.free(simpler), 0.0, point.z))

    def _simplest(self, solution: Solution) -> Point:
        """Effects go one by one, while the data speaks against one by more than the odds that a cell has it."""
        point, least = solution.point, self.posterior.surprise(solution, solution.point)
        while True:
            found = [(self.posterior.surprise(solution, simpler), simpler) for simpler in self._simpler(point)]
            surprise, simpler = min(found, key=lambda pair: pair[0], default=(math.inf, point))
            if surprise + _against_simplicity(solution.weighting.doubt) >= least:
                return point
            point, least = simpler, surprise

    def _likeliest_doubt(self, solution: Solution) -> Doubt:
        """Neither doubt rises again, and each falls only by a step that is worth another solve."""
        posterior, doubt = self.posterior, solution.weighting.doubt
        if (model := posterior.sample.model_doubt(posterior.least_errors(solution))) < 0.7 * doubt.model:
            doubt = doubt._replace(model=model)
        if self.curves and doubt.curves == 1:
            held = doubt._replace(curves=_HELD)
            loose, tight = (
                posterior.surprise(posterior.reweighted(solution, x), solution.point) for x in (doubt, held)
            )
            doubt = held if tight + _against_simplicity(doubt) < loose else doubt
        return doubt

    def _choices(self, solution: Solution) -> Iterator[tuple[Point, Doubt]]:
        # The knee counts little at first, as its steep errors would trap the search far from the best cell.
        yield solution.point, solution.weighting.doubt._replace(soc=_HELD)
        yield self._with_other_starts(solution), solution.weighting.doubt
        yield solution.point, self._likeliest_doubt(solution)
        yield self._simplest(solution), solution.weighting.doubt

    def solve(self, progress: Callable[[float], None]) -> Solution:
        scales, steps = self.setting.scales, count()

        def on_step() -> None:
            """How many steps a fit needs is not known, so there always seem to be a few left."""
            progress((taken := next(steps)) / max(USUAL_STEPS, taken + 5))

        of_curves = [curve.as_test(scales.capacity, self.setting.ocv_knots) for curve in self.curves]
        starts = [*map(self._start_prior, range(len(self.tests))), *(StartPrior(*start) for _, start in of_curves)]
        sample = Sample([*self.tests, *(test for test, _ in of_curves)], self.curves, scales.volts)
        unknowns = Unknowns(self.setting._replace(longest_tau=_longest_tau(self.tests, scales.capacity)), starts)
        self.posterior = Posterior(unknowns, sample, on_step)

        choices, tried = [(unknowns.typical()._replace(fixed=frozenset(self._seem_full)), Doubt())], set()
        for point, doubt in choices:
            tried.add((point.fixed, doubt))
            solution = self.posterior.solve(point, doubt)
            choices += islice((x for x in self._choices(solution) if (x[0].fixed, x[1]) not in tried), 1)
        return solution

    def mapping(self, solution: Solution) -> dict[str, Any]:
        """The cell file's keys, less those that change nothing, such as the knee of tables that are level."""
        unknowns, (z, fixed) = self.posterior.unknowns, solution.point
        optional = (quantity for quantity in unknowns.quantities.values() if quantity.is_optional)
        idle = {x.key for x in optional if np.abs(solution.slopes[:, x.places]).max() < 1e-12}
        return unknowns.mapping(Point(z, fixed | idle))

    def start_of(self, n: int, solution: Solution) -> tuple[float, float]:
        """The SOC, and its standard deviation."""
        unknowns = self.posterior.unknowns
        place = unknowns.starts[n].places[0]
        std = unknowns.start_priors[n].soc_std * math.sqrt(solution.covariance[place, place])
        return unknowns.start(n, solution.point)["soc"], std
