"""Choosing the cell's structure: each addition has to earn its place by lowering the residual."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from simrun.battery.fitting.problem import Grid, LeastSquares, Structure

_WORTHWHILE = 0.97
_NEGLIGIBLE = 2e-5  # V
_LEAST_HYSTERESIS = 2e-3  # V
_RATES = (5.0, 10.0, 20.0, 40.0, 80.0)  # of hysteresis, to start from: the misfit has minima an octave apart
_MOST_BRANCHES = 3
_TAUS_APART = 3.0
# A slower branch can mimic the OCV of the very logs that it is fitted to, so it has to gain far more.
_USUAL_LONGEST_TAU, _LONGEST_TAU, _WORTH_A_LONGER_TAU = 600.0, 20_000.0, 0.8


class StructureSearch:
    def __init__(self, problem: LeastSquares, progress: Callable[[float], None]) -> None:
        self._solve = cache(problem.solve)
        self._progress, tests = progress, problem.evidence.tests
        self._shortest = tests[0].dt
        self._longest = max(30 * self._shortest, _USUAL_LONGEST_TAU)
        self._peak = max(np.abs(test.current).max() for test in tests)
        self._has_slow_charge = len(problem.evidence.slow) > 1

    def _rmse(self, structure: Structure) -> float:
        return self._solve(structure).rmse

    def _better(self, kept: Structure, trial: Structure, worthwhile: float = _WORTHWHILE) -> Structure:
        return trial if self._rmse(trial) < worthwhile * self._rmse(kept) - _NEGLIGIBLE else kept

    def _refined(self, structure: Structure, tolerance: float = 0.1, longest: float | None = None) -> Structure:
        """Searches the logarithms of all the structure's numbers at once."""
        from scipy.optimize import LinearConstraint, minimize

        count = len(structure.taus)
        longest = max(longest or self._longest, *structure.taus[-1:], 0)
        numbers = [(tau, self._shortest, longest) for tau in structure.taus]
        numbers += [(structure.saturation, self._peak / 15, self._peak)] if structure.saturation else []
        numbers += zip(structure.diffusion, (5.0, 3.0), (80.0, 120.0)) if structure.diffusion else []
        numbers += [(structure.hysteresis_rate, 4.0, 300.0)] if structure.hysteresis_rate else []
        if not numbers:
            return structure

        def at(logarithms: np.ndarray) -> Structure:
            values = iter(np.exp(logarithms).tolist())
            return Structure(
                structure.grid,
                tuple(next(values) for _ in range(count)),
                structure.saturation and next(values),
                structure.diffusion and (next(values), next(values)),
                structure.hysteresis_rate and next(values),
            )

        start, lower, upper = np.log(numbers).T
        apart = [LinearConstraint(np.diff(np.eye(count, len(start)), axis=0), np.log(_TAUS_APART))] if count > 1 else []
        options = {"initial_tr_radius": 0.5, "final_tr_radius": tolerance, "maxfev": 15 + 12 * len(start)}
        found = minimize(
            lambda x: np.log(self._rmse(at(x))),
            start.clip(lower, upper),
            method="COBYQA",
            bounds=list(zip(lower, upper)),
            constraints=apart,
            options=options,
        )
        return min(structure, at(found.x), key=self._rmse)

    def _with_branches(self, grid: Grid, count: int) -> Structure:
        taus = np.geomspace(self._shortest, self._longest, 2 * count + 1)[1::2]
        structure = self._refined(Structure(grid, tuple(taus.tolist())), 0.02)
        if count and structure.taus[-1] > 0.8 * self._longest:
            return self._better(structure, self._refined(structure, 0.02, _LONGEST_TAU), _WORTH_A_LONGER_TAU)
        return structure

    def _with_hysteresis(self, structure: Structure) -> Structure:
        trial = self._refined(min((replace(structure, hysteresis_rate=r) for r in _RATES), key=self._rmse))
        # A slow charge is direct evidence of hysteresis, which logs that mostly discharge can hardly show.
        seen = self._has_slow_charge and np.median(np.asarray(self._solve(trial).hysteresis)) > _LEAST_HYSTERESIS
        return self._better(structure, trial, 1.5 if seen else _WORTHWHILE)

    def _richer(self, structure: Structure) -> Structure:
        structure = self._with_hysteresis(structure)
        self._progress(0.6)
        for addition in ({"saturation": self._peak / 8} if structure.taus else {}, {"diffusion": (60.0, 30.0)}):
            structure = self._better(structure, self._refined(replace(structure, **addition)), 0.98)
        return structure

    def best(self, grid: Grid, branches: int | None) -> Structure:
        """`grid` is the finest that the tables may have."""
        structure = self._with_branches(grid, 1 if branches is None else branches)
        for count in range(2, _MOST_BRANCHES + 1) if branches is None else ():
            self._progress(count / 8)
            structure = self._better(structure, self._with_branches(grid, count))
        structure = self._richer(structure)
        self._progress(0.9)
        for simpler in dict.fromkeys((Grid(), Grid(temperature=grid.temperature), Grid(soc=grid.soc))):
            if list(map(len, simpler)) == list(map(len, grid)):
                continue
            plain = replace(structure, grid=simpler)
            # The tables may have hidden a wrong number, so one that comes near gets its own search.
            plain = self._refined(plain, 0.002) if self._rmse(plain) < 3 * self._rmse(structure) else plain
            if self._better(plain, structure) is plain:
                return plain
        return structure
