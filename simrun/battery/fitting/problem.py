"""The least-squares problem for one structure of cell: its tables are linear, given the time constants."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate, zip_longest
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell import effective_current, hysteresis_at_start, moved_hysteresis, soc_rate
from simrun.battery.curves import Ocv
from simrun.battery.fitting.measurements import SlowCurve, Test
from simrun.battery.fitting.smoothing import positive_and_smooth
from simrun.battery.regression import branch_response, hats

# How much the slow test counts beside the other logs, and how strongly the OCV's correction (per volt) and the
# logarithms of the tables are kept smooth.
_SLOW_TEST_WEIGHT = 0.02
_OCV_STIFFNESS = 17.0
_TABLE_STIFFNESS = 0.04
_LEVEL_WEIGHT, _NEGLIGIBLE_FALL = 3.0, 5e-4
_SEEN = 10.0  # samples
_SLOW_POINTS = np.linspace(0.01, 0.995, 200)
_AWAY_FROM_THE_ENDS = (np.abs(_SLOW_POINTS - 0.5) < 0.4)[:, np.newaxis]

Diffusion = tuple[float, float] | None  # lead and tau


class Grid(NamedTuple):
    """One knot on an axis makes a table constant along it."""

    soc: tuple[float, ...] = (0.5,)
    temperature: tuple[float, ...] = (25.0,)

    def basis(self, soc: np.ndarray, temperature: np.ndarray) -> np.ndarray:
        across, down = hats(np.array(self.soc), soc).toarray(), hats(np.array(self.temperature), temperature).toarray()
        return (down[:, :, np.newaxis] * across[:, np.newaxis, :]).reshape(len(soc), -1)

    def roughness(self) -> np.ndarray:
        """Rows that are 0 for a table whose logarithm is level in SOC and straight in temperature."""
        along_soc, along_temperature = np.eye(len(self.soc)), np.eye(len(self.temperature))
        return np.concatenate(
            [
                np.kron(along_temperature, np.diff(along_soc, axis=0)) * 0.5,
                np.kron(along_temperature, np.diff(along_soc, 2, axis=0)),
                np.kron(np.diff(along_temperature, 2, axis=0), along_soc) * 2,
                np.kron(np.diff(along_temperature, axis=0), np.diff(along_soc, axis=0)) * 2,
                np.kron(np.diff(along_temperature, axis=0), along_soc) * 0.1,
            ]
        )


@dataclass(frozen=True)
class Structure:
    """Everything about a cell that the voltage does not depend on linearly."""

    grid: Grid
    taus: tuple[float, ...]
    saturation: float | None = None  # of the fastest branch
    diffusion: Diffusion = None
    hysteresis_rate: float | None = None


@dataclass(frozen=True)
class Solution:
    structure: Structure
    ocv_correction: np.ndarray
    resistances: list[np.ndarray]  # r0 and then each branch, as [temperature, SOC]
    hysteresis: np.ndarray | None
    rmse: float


def hysteresis_states(test: Test, rate: float, capacity: float) -> np.ndarray:
    """A run of steps in one direction can be taken at once, because only its end can be clipped."""
    moved = np.concatenate([[0.0], np.cumsum(soc_rate(test.current, capacity) * test.dt)])[:-1]
    starts = np.flatnonzero(np.diff(test.current[:-1] > 0, prepend=test.current[0] <= 0))
    at_starts = list(
        accumulate(
            np.diff(moved[starts]), partial(moved_hysteresis, rate=rate), initial=hysteresis_at_start(test.soc[0])
        )
    )
    run = np.searchsorted(starts, np.arange(len(moved)), side="right") - 1
    return moved_hysteresis(np.array(at_starts)[run], moved - moved[starts][run], rate)


def surface_soc(test: Test, diffusion: Diffusion, capacity: float) -> np.ndarray:
    if diffusion is None:
        return test.soc
    lead, tau = diffusion
    return test.soc + branch_response(lead * soc_rate(test.current, capacity), tau, test.dt)


@dataclass(frozen=True)
class FitData:
    """The tests, and the OCV that a correction on `ocv_knots` is added to."""

    tests: Sequence[Test]
    weights: Sequence[float]
    slow: Sequence[SlowCurve]
    capacity: float
    base: Ocv
    ocv_knots: np.ndarray
    hysteresis_grid: Grid

    def base_at(self, surface: np.ndarray, diffusion: Diffusion) -> np.ndarray:
        """Even in the slow discharge the surface ran a little ahead of the mean."""
        lead = diffusion[0] * soc_rate(self.slow[0].current, self.capacity) if diffusion and self.slow else 0.0
        return self.base.at(surface - lead * np.clip((1 - surface) * 20, 0, 1))


class LeastSquares:
    """Its rows are a sample of the tests' steps, and then points along each slow curve."""

    def __init__(self, evidence: FitData, most_rows: int) -> None:
        self.evidence, tests, slow = evidence, evidence.tests, evidence.slow
        measured = [np.flatnonzero(test.measured) for test in tests]
        share, rng = most_rows / sum(map(len, measured)), np.random.default_rng(0)
        self._rows = [rows[rng.random(len(rows)) < share] for rows in measured]
        self._logged = sum(map(len, self._rows))
        logged = np.concatenate([np.full(len(rows), weight) for rows, weight in zip(self._rows, evidence.weights)])
        shares = np.full(len(slow) * len(_SLOW_POINTS), _SLOW_TEST_WEIGHT / len(_SLOW_POINTS))
        self._root_weights = np.sqrt(np.append(logged / logged.sum(), shares))[:, np.newaxis]
        self._temperature = self._stacked([t.temperature for t in tests], [curve.temperature for curve in slow])
        self._voltage = self._stacked([t.voltage for t in tests], [curve.at(_SLOW_POINTS) for curve in slow])
        # The slow test alone must not shape a table where no other log goes.
        self._soc_range = np.percentile(self._stacked([t.soc for t in tests], []), [2, 98])
        # The search changes one thing at a time, so most columns are used again.
        self._surfaces = lru_cache(maxsize=1)(self._surface_socs)
        self._bases = lru_cache(maxsize=1)(self._table_bases)
        self._branch = lru_cache(maxsize=8)(self._branch_columns)
        self._hysteresis = lru_cache(maxsize=2)(self._hysteresis_states)

    def _stacked(self, of_tests: Sequence[Any], of_curves: Sequence[Any]) -> np.ndarray:
        logged = (values[rows] for values, rows in zip(of_tests, self._rows))
        return np.concatenate([*logged, *(np.full(len(_SLOW_POINTS), values) for values in of_curves)])

    def _surface_socs(self, diffusion: Diffusion) -> tuple[list[np.ndarray], list[np.ndarray]]:
        capacity, lead = self.evidence.capacity, diffusion[0] if diffusion else 0.0
        of_curves = [_SLOW_POINTS + lead * soc_rate(curve.current, capacity) for curve in self.evidence.slow]
        return [surface_soc(test, diffusion, capacity) for test in self.evidence.tests], of_curves

    def _table_bases(self, grid: Grid, diffusion: Diffusion) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each test, the table entries that it touches, and their weights at each step."""
        bases = (
            grid.basis(soc, np.asarray(t.temperature))
            for t, soc in zip(self.evidence.tests, self._surfaces(diffusion)[0])
        )
        return [(used := np.flatnonzero(basis.any(axis=0)), np.asfortranarray(basis[:, used])) for basis in bases]

    def _branch_columns(self, grid: Grid, diffusion: Diffusion, tau: float, saturation: float | None) -> np.ndarray:
        """With tau 0, those of the series resistance."""

        def drive(current: Any) -> Any:
            return effective_current(current, saturation) if saturation else current

        parts = []
        for test, (used, basis), rows in zip(self.evidence.tests, self._bases(grid, diffusion), self._rows):
            driven = basis * drive(test.current)[:, np.newaxis]
            parts.append(np.zeros((len(rows), len(grid.soc) * len(grid.temperature))))
            parts[-1][:, used] = (branch_response(driven, tau, test.dt) if tau else driven)[rows]
        for curve, soc in zip(self.evidence.slow, self._surfaces(diffusion)[1]):  # so slow that every branch settles
            parts.append(
                grid.basis(soc.clip(*self._soc_range), np.full(len(soc), curve.temperature)) * drive(curve.current)
            )
        return np.concatenate(parts) * self._root_weights

    def _hysteresis_states(self, rate: float) -> np.ndarray:
        evidence = self.evidence
        passed = [_SLOW_POINTS if curve.current > 0 else 1 - _SLOW_POINTS for curve in evidence.slow]
        return self._stacked(
            [hysteresis_states(test, rate, evidence.capacity) for test in evidence.tests],
            [
                np.sign(curve.current) * moved_hysteresis(-1.0, share, rate)
                for curve, share in zip(evidence.slow, passed)
            ],
        )[:, np.newaxis]

    def solve(self, structure: Structure) -> Solution:
        evidence, grid, rate = self.evidence, structure.grid, structure.hysteresis_rate
        soc = self._stacked(*self._surfaces(structure.diffusion))
        branches = zip_longest((0.0, *structure.taus), (None, structure.saturation)[: 1 + len(structure.taus)])
        tables = [self._branch(grid, structure.diffusion, *branch) for branch in branches]
        roughness = [_TABLE_STIFFNESS * grid.roughness()] * len(tables)
        if rate:
            basis = evidence.hysteresis_grid.basis(soc, self._temperature)
            # Counted from the discharge branch, which is what the base and its correction describe.
            tables.append(basis * (self._hysteresis(rate) + 1) * self._root_weights)
            roughness.append(_TABLE_STIFFNESS * evidence.hysteresis_grid.roughness())
        ocv = hats(evidence.ocv_knots, soc, extend=not evidence.slow).toarray() * self._root_weights
        target = self._voltage - evidence.base_at(soc, structure.diffusion)
        target[self._logged :][: len(_SLOW_POINTS)] = 0  # the slow discharge is the base
        weights = self._root_weights[:, 0]
        columns = np.column_stack([ocv, *tables, target * weights])
        # A slow charge is matched to the discharge only by its ends, so near them it says little.
        columns[self._logged + len(_SLOW_POINTS) :] *= _AWAY_FROM_THE_ENDS if len(evidence.slow) > 1 else 1
        if not rate:  # the slow charge lies above the slow discharge by what such a cell cannot explain
            columns = columns[: self._logged + len(_SLOW_POINTS) * bool(evidence.slow)]
        gram, rises = columns.T @ columns, self._ocv_rises(structure, columns.shape[1])
        level = np.zeros(len(rises), dtype=bool)
        while True:  # where the OCV comes out falling it is held level, so that the rest is fitted to the final curve
            held = _LEVEL_WEIGHT * rises[level].T @ rises[level]
            correction, *found = positive_and_smooth(gram + held, self._ocv_roughness(), roughness)
            falls = ~level & (rises @ np.concatenate([correction, *found, [-1.0]]) < -_NEGLIGIBLE_FALL)
            if not falls.any():
                break
            level |= falls
        residual = columns[: self._logged] @ np.concatenate([correction, *found, [-1.0]])
        # A trend that is continued into a corner with no data must not go beyond anything that was measured.
        seen = grid.basis(soc[: self._logged], self._temperature[: self._logged]).sum(axis=0) >= min(
            _SEEN, self._logged / 500
        )
        resistances = [
            t.clip(max=t[seen].max(initial=t.min())).reshape(len(grid.temperature), -1)
            for t in found[: 1 + len(structure.taus)]
        ]
        return Solution(
            structure, correction, resistances, found[-1] if rate else None, float(np.linalg.norm(residual))
        )

    def _ocv_rises(self, structure: Structure, width: int) -> np.ndarray:
        """Rows like the problem's own, whose residual is the OCV's rise from each knot to the next."""
        evidence, knots = self.evidence, self.evidence.ocv_knots
        rows = np.eye(len(knots), width)
        rows[:, -1] = -evidence.base_at(knots, structure.diffusion)
        if structure.hysteresis_rate:
            basis = evidence.hysteresis_grid.basis(knots, np.zeros(len(knots)))
            rows[:, -1 - basis.shape[1] : -1] = basis
        return np.diff(rows, axis=0)

    def _ocv_roughness(self) -> np.ndarray:
        """A correction to the slow test should be level; a whole curve need only be smooth."""
        knots = self.evidence.ocv_knots
        rises = np.diff(np.eye(len(knots)), axis=0)
        if self.evidence.slow:
            return _OCV_STIFFNESS * rises
        return 0.005 * np.diff(rises / np.diff(knots)[:, np.newaxis], axis=0)
