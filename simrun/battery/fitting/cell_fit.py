"""Fitting a cell to tests: the fullest model first, then the starts again, then the simplest that the data allows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np

from simrun.battery.cell import Cell
from simrun.battery.fitting import first_guess, priors
from simrun.battery.fitting.measurements import Test, has_only_constant_currents
from simrun.battery.fitting.misfit import Sample, errors_of
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.posterior import Posterior, Solution
from simrun.battery.fitting.response import Timeline
from simrun.battery.fitting.starts import (
    Found,
    find_start,
    is_near_full,
    load_before,
    looks_full,
    rests_full,
    when_full,
)
from simrun.battery.fitting.unknowns import StartBelief, Structure, Unknowns

_UNKNOWN_STD, _NEAR_STD = 0.1, 0.02  # of a start
_JUST_CHARGED = 0.98  # from this SOC up, a cell most likely came from a charge
_MOSTLY_RESTS = 0.4  # of the time, which makes a log a pulse test
# V of the model's own error: under a real cell's weighting, without it, and with needless parts removed.
_MAYBE_EXACT, _NEARLY_EXACT, _EXACT = 6e-3, 1e-3, 5e-4
_CLEARLY_BETTER, _BEYOND_DOUBT = 2.0, 40.0  # in -2 log probability
_LITTLE_DOUBT = 0.1  # of the usual error of an OCV curve
_HARMLESS = 1.2  # growth of the logs' slow error
_STEPS, _STEPS_IF_EXACT = 20, 40
_USUAL_STEPS = 30  # of all the solves together


class Origin(Enum):
    """Where a log's starting SOC comes from."""

    STATED = auto()
    ANCHOR = auto()  # nothing else fixes the SOC axis, so the fullest point of all is taken as full
    FULL = auto()
    FOUND = auto()


def _longest_tau(tests: Sequence[Test], capacity: float) -> float:
    """A pulse test shows nothing slower than its rests. A log that is mostly under load shows a fifth of its length."""

    def shown(test: Test) -> float:
        rests = np.diff(test.rests(capacity))[:, 0]
        longest = rests.max(initial=0)
        return test.dt * float(longest if rests.sum() > _MOSTLY_RESTS * len(test) else max(longest, len(test) / 5))

    return max(map(shown, tests))


class CellFit:
    """`stated` has each test's starting SOC, or None where it is to be found."""

    def __init__(
        self,
        tests: Sequence[Test],
        stated: Sequence[float | None],
        curves: Sequence[OcvCurve],
        capacity: float | None,
        branches: int | None,
    ) -> None:
        self.tests, self.curves, self._branches = tests, curves, branches
        self._steps_taken = 0
        self._progress: Callable[[float], None] = lambda share: None
        self.by_the_curves: list[Found] = []  # each start, as the OCV curves and a typical cell give it
        if curves:
            self.setting = first_guess.from_curves(tests, curves, capacity)
            cell = first_guess.typical_cell(self.setting)
            self.by_the_curves = [find_start(cell, test, rough=True) for test in tests]
            guesses = [found.soc for found in self.by_the_curves]
        else:
            self.setting, guesses = first_guess.from_logs(tests, stated, capacity)
            cell = first_guess.typical_cell(self.setting)
        self._curve_tests = [curve.as_test(cell.capacity, self.setting.ocv_knots) for curve in curves]
        self._line = Timeline([*tests, *(test for test, _ in self._curve_tests)])
        self._sample = Sample(self._line, curves)

        shortfalls = [when_full(test, cell.capacity) - soc for test, soc in zip(tests, guesses)]
        self.origins = [
            Origin.STATED if soc is not None else Origin.FULL if self._seems_full(n, cell, shortfall) else Origin.FOUND
            for n, (soc, shortfall) in enumerate(zip(stated, shortfalls))
        ]
        if not curves and Origin.STATED not in self.origins:
            self.origins[int(np.argmin(shortfalls))] = Origin.ANCHOR
        self._beliefs = [
            self._belief(n, cell, guess if soc is None else soc) for n, (soc, guess) in enumerate(zip(stated, guesses))
        ]
        self.posterior = self._posterior()

    def _seems_full(self, n: int, typical: Cell, shortfall: float) -> bool:
        """At the log's fullest point. Under load the voltage there is unsure, so the rest of the log must agree."""
        if not self.curves:
            return shortfall < _UNKNOWN_STD and looks_full(typical, self.tests[n], rough=True)
        return self.by_the_curves[n].is_full or looks_full(typical, self.tests[n])

    def _freed(self, solution: Solution, is_exact: bool) -> Solution:
        """With the starts that only seemed full left to the data."""
        cell = self.cell(solution)
        full = [n for n, x in enumerate(self.origins) if x is Origin.FULL and not rests_full(cell, self.tests[n])]
        return self._with_starts(solution, {n: (Origin.FOUND, self._beliefs[n].soc) for n in full}, is_exact)

    def _belief(self, n: int, cell: Cell, soc: float, std: float = _UNKNOWN_STD) -> StartBelief:
        """A full cell has just been charged. Any other may have been under load, and in either direction."""
        origin, test = self.origins[n], self.tests[n]
        soc = when_full(test, cell.capacity) if origin in (Origin.FULL, Origin.ANCHOR) else soc
        if origin is not Origin.FOUND and soc > 0.999:
            return StartBelief(soc)
        hysteresis = 0.5 if soc >= _JUST_CHARGED else -0.5
        return StartBelief(soc, std * (origin is Origin.FOUND), hysteresis, 0.7, load_before(test, cell.capacity))

    def _posterior(self) -> Posterior:
        of_curves = [StartBelief(soc, 0.0, test.hysteresis0 or 0.0) for test, soc in self._curve_tests]
        count = len(priors.BRANCHES) if self._branches is None else self._branches
        unknowns = Unknowns(self.setting, count, [*self._beliefs, *of_curves])
        return Posterior(
            unknowns, self._line, self._sample, _longest_tau(self.tests, self.setting.capacity), self._report_step
        )

    def _report_step(self) -> None:
        """How many steps a fit needs is not known, so past the usual number there always seem to be a few left."""
        self._progress(self._steps_taken / max(_USUAL_STEPS, self._steps_taken + _STEPS / 4))
        self._steps_taken += 1

    def cell(self, solution: Solution) -> Cell:
        return self.posterior.unknowns.cell(solution.structure, solution.z)

    def start_of(self, n: int, solution: Solution) -> tuple[float, float]:
        """The SOC, and its standard deviation."""
        start = self.posterior.unknowns.quantities[f"start{n}"]
        variance = start.loadings[0] @ solution.covariance[np.ix_(start.places, start.places)] @ start.loadings[0]
        return float(start.at(solution.z)[0]), float(np.sqrt(variance))

    def _with_starts(self, solution: Solution, changes: dict[int, tuple[Origin, float]], is_exact: bool) -> Solution:
        """Solves again from the same cell, with other beliefs about some starts."""
        if not changes and is_exact == solution.is_exact:
            return solution
        before, cell = self.posterior.unknowns, self.cell(solution)
        for n, (origin, soc) in changes.items():
            self.origins[n] = origin
            self._beliefs[n] = self._belief(n, cell, soc, _NEAR_STD)
        self.posterior = self._posterior()
        z = np.zeros(self.posterior.unknowns.size)
        for name, quantity in self.posterior.unknowns.quantities.items():
            if name not in [f"start{n}" for n in changes]:
                z[quantity.places] = solution.z[before.quantities[name].places]
        return self.posterior.solve(solution.structure, z, _STEPS_IF_EXACT if is_exact else _STEPS, is_exact)

    def _second_opinions(self, solution: Solution) -> dict[int, tuple[Origin, float]]:
        """The fitted cell may show that the typical one misjudged a start."""
        cell, changes = self.cell(solution), {}
        for n, (test, origin) in enumerate(zip(self.tests, self.origins)):
            if origin in (Origin.FULL, Origin.FOUND):
                (soc, std), is_full = self.start_of(n, solution), looks_full(cell, test)
                if origin is Origin.FOUND and -_NEAR_STD < when_full(test, cell.capacity) - soc < std / 4:
                    changes[n] = Origin.FULL, soc  # nothing is fuller than full
                elif origin is Origin.FOUND and is_full:
                    if is_near_full(soc, std, test, cell, solution.weighting.errors[n].slow):
                        changes[n] = Origin.FULL, soc
                elif origin is Origin.FULL and not is_full:
                    changes[n] = Origin.FOUND, find_start(cell, test).soc
                elif origin is Origin.FULL and abs(soc - when_full(test, cell.capacity)) > 1e-4:
                    changes[n] = Origin.FULL, soc  # the capacity has moved
        return changes

    def _simpler(self, structure: Structure) -> Iterator[Structure]:
        for part in ("hysteresis", "diffusion", "varies_with_soc", "saturation"):
            if getattr(structure, part):
                without: dict[str, Any] = {part: False}
                yield replace(structure, **without)
        for n in structure.branches[::-1] if self._branches is None else ():
            yield replace(structure, branches=tuple(other for other in structure.branches if other != n))

    def _simplest(self, solution: Solution) -> Solution:
        """A part goes only if the data speaks against it. One on which the data is silent stays, at a typical size."""
        tried: set[Structure] = set()
        while trial := next((x for x in self._simpler(solution.structure) if x not in tried), None):
            tried.add(trial)
            found = self.posterior.solve(trial, solution.z, _STEPS, True, solution.weighting)
            # Two branches with one time constant follow the data as one does, so a tie removes a branch.
            margin = _CLEARLY_BETTER if trial.branches == solution.structure.branches else -_CLEARLY_BETTER
            if found.surprise < solution.surprise - margin:
                solution = self.posterior.solve(trial, found.z, _STEPS, True)
        return solution

    def _if_curves_hold(self, solution: Solution) -> Solution:
        """The OCV curves are held as they were measured, if the logs lose little by it or are far more probable so."""
        if not self.curves:
            return solution
        weighting = self._sample.with_doubt(solution.weighting, solution.response.soc, _LITTLE_DOUBT)
        held = self.posterior.solve(solution.structure, solution.z, _STEPS, fixed_weighting=weighting)
        gain = solution.surprise + solution.weighting.log_determinant - held.surprise - weighting.log_determinant
        slow = [errors_of(test, held.response.error[span]).slow for test, span in self._sample.logs]
        is_harmless = all(
            now < min(_HARMLESS * before.slow, _MAYBE_EXACT * self.setting.volts)
            for now, before in zip(slow, solution.weighting.errors)
        )
        if gain < _BEYOND_DOUBT and not is_harmless:
            return solution
        self._sample.doubt_of_curves = _LITTLE_DOUBT
        return self._freed(self.posterior.solve(held.structure, held.z, _STEPS), is_exact=False)

    def _error_beyond_noise(self, solution: Solution) -> float:
        """The largest among the logs and the OCV curves."""
        of_logs = [errors.beyond_noise - errors.noise / 4 for errors in solution.weighting.errors]
        noise = max(errors.noise for errors in solution.weighting.errors)
        curves = list(self._line)[len(self.tests) :]
        of_curves = [np.median(np.abs(solution.response.error[span][test.measured])) - noise for test, span in curves]
        return float(max(*of_logs, *of_curves, 0))

    def _if_exact(self, solution: Solution) -> Solution:
        """Data that the model follows down to its noise, such as a simulation's, is trusted far more than a cell's."""
        volts, kept = self.setting.volts, (list(self.origins), list(self._beliefs), self.posterior)
        # A constant current can be followed by any model.
        is_near = max(errors.slow for errors in solution.weighting.errors) < _MAYBE_EXACT * volts
        if not is_near or has_only_constant_currents(self.tests):
            return solution
        exact = self._freed(solution, is_exact=True)
        if max(errors.beyond_noise for errors in exact.weighting.errors) < _NEARLY_EXACT * volts:
            exact = self._simplest(exact)
        if self._error_beyond_noise(exact) > _EXACT * volts:
            self.origins, self._beliefs, self.posterior = kept
            return solution
        return self._with_starts(exact, self._second_opinions(exact), is_exact=True)

    def solve(self, progress: Callable[[float], None]) -> Solution:
        count = len(priors.BRANCHES) if self._branches is None else self._branches
        structure, z = Structure(tuple(range(1, count + 1))), np.zeros(self.posterior.unknowns.size)
        self._progress = progress
        solution = self.posterior.solve(structure, z, _STEPS)
        solution = self._if_curves_hold(solution)
        return self._if_exact(self._with_starts(solution, self._second_opinions(solution), is_exact=False))
