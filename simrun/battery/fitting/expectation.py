"""The voltage error to expect on a log that was not fitted.

It has two parts. Cross-validation gives the error on logs like the fitted ones: each fold is left out in turn, by one
Newton step from the fit. The covariance of the unknowns gives what a standard load would add to that, where the data
left the cell open. Their squares are summed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simrun.battery.cell.model import SUSTAINED_SECONDS
from simrun.battery.driving.drive_cycles import drive_cycle
from simrun.battery.fitting.measurements import RESTING, ROOM_TEMPERATURE, Test
from simrun.battery.fitting.misfit import ERROR_SECONDS, FAR_OUT
from simrun.battery.fitting.posterior import Posterior, Solution
from simrun.battery.fitting.smoothness import Grid, significant

LOWEST_USUAL_SOC = 0.15
DRIVE_PEAK = 3.0  # C
_SIMILAR_DEGREES = 8.0
_FOLDS = 4  # of a log that has no like
_SOC_KNOTS = (0.0, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0)

Load = tuple[Test, float, float]  # with the SOC and the direction of the current before it


def standard_drive(capacity: float, degrees: float) -> Load:
    """US06 from full to nearly empty."""
    shape = drive_cycle("us06")
    seconds = 0.95 * 3600 / (DRIVE_PEAK * -shape.values.mean())
    return Test.imposed(shape.means(np.arange(0, seconds, 2.0))[:, 0] * DRIVE_PEAK * capacity, 2.0, degrees), 1.0, 1.0


def standard_charge(capacity: float, degrees: float) -> Load:
    """At 1 C, from 10 to 90 %."""
    return Test.imposed(np.full(1440, capacity), 2.0, degrees), 0.1, -1.0


def _rms(values: np.ndarray, weights: np.ndarray) -> float:
    return (
        float(np.sqrt(np.average(values**2, weights=weights))) if weights.any() else float(np.sqrt(np.mean(values**2)))
    )


@dataclass(frozen=True)
class Expectation:
    posterior: Posterior
    solution: Solution

    def _folds(self) -> np.ndarray:
        """Each error's fold, or -1. A log is one fold if another is like it, and else gives stretches to four."""
        sample = self.posterior.sample
        folds = np.full(len(sample.steps_of_errors), -1)
        kinds = [(test.typical_temperature, test.charge[-1] > 0) for test, _ in sample.logs]
        for n, (test, span) in enumerate(sample.logs):
            own = (sample.steps_of_errors >= span.start) & (sample.steps_of_errors < span.stop)
            likes = sum(
                abs(degrees - kinds[n][0]) < _SIMILAR_DEGREES and rises == kinds[n][1] for degrees, rises in kinds
            )
            stretch = (sample.steps_of_errors[own] - span.start) * 2 * _FOLDS // len(test)
            folds[own] = n * _FOLDS + (stretch % _FOLDS if likes == 1 else 0)
        return folds

    def cross_validated(self) -> np.ndarray:
        """The error at each sampled level, of a cell that was fitted without that level's fold."""
        solution, sample, folds = self.solution, self.posterior.sample, self._folds()
        errors, weighted = solution.error[sample.rows], solution.weighted * solution.free
        weighted_errors, count = solution.weighting(errors), len(sample.levels)
        found = errors[:count].copy()
        for fold in np.unique(folds[folds >= 0]):
            own, levels = folds == fold, np.flatnonzero(folds[:count] == fold)
            # Its own start stays where the fit put it, as that of a new log would be found.
            size = self.posterior.unknowns.cell_size
            rows = weighted[own] * (np.arange(len(solution.free)) < size)
            rest = solution.hessian - weighted[own].T @ weighted[own]
            shift = solution.slopes[levels, :size] @ np.linalg.solve(rest, rows.T @ weighted_errors[own])[:size]
            most = FAR_OUT * _rms(found, sample.seconds)  # beyond that, one Newton step is not to be trusted
            found[levels] += shift.clip(-most, most)
        return found

    def open_variance(self, test: Test, *start: float) -> tuple[np.ndarray, np.ndarray]:
        """SOC along a standard load, and the variance of its voltage that comes from the unknowns."""
        model, unknowns, rows = self.posterior.model, self.posterior.unknowns, np.arange(0, len(test), 3)
        model.move_to(self.solution.point)
        slopes, _ = model.slopes(test, unknowns.typical_cell.at_rest(*start), rows)
        covariance = self.solution.covariance[: unknowns.cell_size, : unknowns.cell_size]
        soc = start[0] + test.charge[rows] / unknowns.setting.scales.capacity
        return soc, np.sum(slopes @ covariance * slopes, axis=1)

    def beyond_the_logs(self, load: Load) -> float:
        """What a standard test leaves open, less what the logs do; cross-validation has counted that already."""
        sample, solution = self.posterior.sample, self.solution
        slopes = solution.slopes[: len(sample.levels)]
        variance = np.sum(slopes @ solution.covariance * slopes, axis=1)
        usual = sample.seconds * (solution.soc[sample.levels] > LOWEST_USUAL_SOC)
        soc, left_open = self.open_variance(*load)
        return float(np.sqrt(max(0.0, left_open[soc > LOWEST_USUAL_SOC].mean() - _rms(np.sqrt(variance), usual) ** 2)))

    @property
    def temperature(self) -> float:
        """The measured temperature that is nearest to that of a room."""
        return round(float(np.clip(ROOM_TEMPERATURE, *self.posterior.unknowns.setting.measured_temperatures)), 1)

    def _grid(self) -> Grid:
        setting = self.posterior.unknowns.setting
        low, high = setting.measured_temperatures
        if len(setting.grid.temperature) == 1:
            return Grid(_SOC_KNOTS, setting.grid.temperature)
        inner = np.linspace(low, high, 1 + round((high - low) / (1.5 * _SIMILAR_DEGREES))).round()
        inner = inner if len(inner) > 1 else np.round([self.temperature])
        colder = [knot for knot in setting.grid.temperature[:1] if knot < inner[0] - _SIMILAR_DEGREES]
        return Grid(_SOC_KNOTS, (*colder, *inner.tolist()))

    def residual(self, lost: np.ndarray | None = None) -> tuple[dict[str, Any], float]:
        """The `residual` of a cell file, and the part of its `rmse` that is from cross-validation.

        `lost` is by how much the voltage of a simpler cell, written in this one's place, differs over the logs.
        """
        sample, grid = self.posterior.sample, self._grid()
        capacity = self.posterior.unknowns.setting.scales.capacity
        errors, soc, degrees = (
            self.cross_validated(),
            self.solution.soc[sample.levels],
            sample.temperature[sample.levels],
        )
        errors += 0.0 if lost is None else lost[sample.levels]
        # Loaded time counts most, so that long rests do not flatter the figure.
        seconds = sample.seconds * (0.1 + (np.abs(sample.current[sample.levels]) > RESTING * capacity))
        by_log = [
            _rms(errors[own], (seconds * (soc > LOWEST_USUAL_SOC))[own])
            for own in sample.log_of_level == np.arange(len(sample.logs))[:, np.newaxis]
        ]
        on_like_logs = float(np.exp(np.mean(np.log(by_log))))  # that of a typical log, whether warm or cold

        # Where there is little data, the table leans to twice the overall figure.
        weights, few = grid.weights(soc, degrees), ERROR_SECONDS / 5
        table = ((seconds * errors**2) @ weights + few * 4 * on_like_logs**2) / (seconds @ weights + few)
        table = table.reshape(len(grid.temperature), -1)
        for row, knot in zip(table, grid.temperature):
            drive_soc, variance = self.open_variance(*standard_drive(capacity, knot))
            along = Grid(grid.soc).weights(drive_soc, drive_soc)
            row += variance @ along / np.maximum(along.sum(axis=0), 1)
        loads = np.concatenate([test.sustained_current(SUSTAINED_SECONDS)[test.measured] for test, _ in sample.logs])
        beyond = self.beyond_the_logs(standard_drive(capacity, self.temperature))
        # Far from the data the linear variance has no bound, but no error is larger than the OCV's whole range.
        table = table.clip(max=(np.ptp(self.posterior.unknowns.setting.ocv[1:-2]) / FAR_OUT) ** 2)
        residual = {
            "rmse": significant(np.hypot(on_like_logs, beyond), 3),
            "load": significant(np.percentile(np.abs(loads), 97), 3),
            "voltage": grid.table(np.sqrt(table), 3),
        }
        return residual, on_like_logs
