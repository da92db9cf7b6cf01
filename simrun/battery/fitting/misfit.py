"""How much each voltage error counts.

A model's error lasts for minutes, so an hour of samples tells little more than a dozen independent ones would. Each
log therefore counts by its duration over the size of its own slow error. The error in each jump of the voltage is
counted apart, since that is what tells r0 from the branches. An OCV curve may be off by a smooth curve of its own,
as the cell's age and history differ between tests.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.priors import TYPICAL_VOLTAGE, smooth_covariance
from simrun.battery.fitting.response import Timeline

ERROR_SECONDS = 300.0
_UNSEEN_ERROR = 2.0  # the slow error's variance over the part of it that the fit leaves
_LEAST_MODEL_ERROR = 0.004  # V, of any real cell
_MOST_MODEL_ERROR = 0.01  # V; or a poor first guess would excuse the fit from following the log
_LEAST_NOISE, _MOST_IF_EXACT = 2e-5, 3e-4  # V of slow error
_FAR_OUT = 3  # standard deviations, beyond which an error counts by its size and not by its square
_INDEPENDENT_JUMPS, _JUMP_ERROR = 8, 0.02  # in one log; as a share of the jump
_MOST_INDEPENDENT = 28  # slow errors in one log, however long it is
_SLOW_OVER_MEDIAN = (0.5, 4.0)  # the range of a log's slow error, so that no log rules the others or is ignored
_MOST_LEVELS, _MOST_JUMPS = 7_000, 1_000
# How far an OCV curve may be off, as multiples of the logs' slow error: smoothly, point by point, and along SOC.
_CURVE_SMOOTH, _CURVE_POINTS, _CURVE_SHIFT = 3.5, 0.1, 1.0  # the last per volt
_CURVE_STRETCH, _STEEPEST_STRETCHED = 0.5, 3.0  # per volt, from another capacity; V for each unit of SOC
_CURVE_LENGTH, _SHIFT_LENGTH = 0.4, 0.1  # of SOC, over which those errors stay alike
_EMPTY_END = 0.08  # of SOC, where even a trusted curve may be off
_DEGREES_THAT_DOUBLE = 10.0  # from the logs' temperature


class Errors(NamedTuple):
    """Root mean squares in one log."""

    overall: float
    slow: float  # of means over ERROR_SECONDS, less what noise gives
    noise: float

    @property
    def beyond_noise(self) -> float:
        return float(np.sqrt(max(self.overall**2 - self.noise**2, self.slow**2)))


def seconds_covered(test: Test) -> np.ndarray:
    """For each measured step, the time that it stands for."""
    time = test.time[test.measured]
    return np.minimum(np.diff(time, append=time[-1] + test.dt), ERROR_SECONDS / 5)


def _tamed(error: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """A knee or a glitch must not set the scale of a whole log."""
    limit = 3 * np.average(np.abs(error), weights=seconds)
    return error.clip(-limit, limit)


def errors_of(test: Test, error: np.ndarray) -> Errors:
    seconds = seconds_covered(test)
    error, block = _tamed(error[test.measured], seconds), (test.time[test.measured] // ERROR_SECONDS).astype(int)
    noise = float(np.sqrt(np.mean(np.diff(error) ** 2) / 2)) if len(error) > 1 else 0.0
    lengths, sums, squares = (np.bincount(block, x) for x in (seconds, seconds * error, seconds**2))
    used = lengths > 0
    slow = np.sum((sums[used] ** 2 - noise**2 * squares[used]) / lengths[used]) / lengths.sum()
    return Errors(float(np.sqrt(np.average(error**2, weights=seconds))), float(np.sqrt(max(slow, 0.0))), noise)


@dataclass(frozen=True)
class Weighting:
    """Turns values at the sampled steps into independent errors of standard deviation 1."""

    levels: np.ndarray
    jumps: np.ndarray
    curves: list[np.ndarray]
    errors: list[Errors]
    least_slow_error: float  # among the logs, as it was counted

    @property
    def log_determinant(self) -> float:
        """Of the covariance of the curves' errors."""
        return -2 * sum(float(np.log(np.diag(matrix)).sum()) for matrix in self.curves)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = values.reshape(len(values), -1)
        sizes = [len(self.levels), len(self.jumps), len(self.jumps), *map(len, self.curves)]
        levels, after, before, *curves = np.split(columns, np.cumsum(sizes)[:-1])
        parts = [levels * self.levels[:, np.newaxis], (after - before) * self.jumps[:, np.newaxis]]
        whitened = np.concatenate(parts + [matrix @ part for matrix, part in zip(self.curves, curves)])
        return whitened.reshape(-1, *values.shape[1:])


class Sample:
    """The steps of a timeline that the fit looks at. Its tests are the logs, and then one for each OCV curve."""

    def __init__(self, line: Timeline, curves: Sequence[OcvCurve]) -> None:
        self._line, self._curves = line, curves
        self.doubt_of_curves = 1.0  # multiplies how far they may be off
        self.logs = list(line)[: len(line.tests) - len(curves)]
        rng = np.random.default_rng(0)
        levels, seconds, jumps = [], [], []
        for test, span in self.logs:
            steps, covered = np.flatnonzero(test.measured), seconds_covered(test)
            # Loaded steps differ more from each other than those at rest, so more of them are taken.
            chance = covered * (0.2 + np.abs(test.current[steps]) / (np.abs(test.current).mean() + 1e-12))
            chance = np.minimum(1.0, chance / chance.sum() * _MOST_LEVELS / len(self.logs))
            taken = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
            levels.append(span.start + steps[taken])
            seconds.append((covered / chance)[taken])
            jumps.append(span.start + rng.permutation(test.jumps())[: _MOST_JUMPS // len(self.logs)])
        self.levels, self.seconds, self._jumps = map(np.concatenate, (levels, seconds, jumps))
        self.log_of_level, self._log_of_jump = (np.repeat(range(len(x)), list(map(len, x))) for x in (levels, jumps))
        self._points = [span.start + np.flatnonzero(test.measured) for test, span in list(line)[len(self.logs) :]]
        self.rows = np.concatenate([self.levels, self._jumps, self._jumps - 1, *self._points])
        self.steps_of_errors = np.concatenate([self.levels, self._jumps, *self._points])
        self._volts = float(np.median(line.voltage)) / TYPICAL_VOLTAGE

    def weighting(self, error: np.ndarray, soc: np.ndarray, is_exact: bool) -> Weighting:
        """`is_exact` is for data that the model can follow down to its noise, such as a simulation's."""
        errors = [errors_of(test, error[span]) for test, span in self.logs]
        overall, slow, noise = np.array(errors).T
        spacing = np.array([seconds_covered(test).mean() for test, _ in self.logs])
        least = _LEAST_NOISE if is_exact else _LEAST_MODEL_ERROR * self._volts
        slow = np.minimum(slow, (_MOST_IF_EXACT if is_exact else _MOST_MODEL_ERROR) * self._volts)
        slow = np.hypot(slow.clip(*np.multiply(_SLOW_OVER_MEDIAN, np.median(slow))), least)
        lengths = np.bincount(self.log_of_level, self.seconds)
        lasting = np.maximum(ERROR_SECONDS, lengths / _MOST_INDEPENDENT)
        density = lasting * _UNSEEN_ERROR * slow**2 + spacing * noise**2
        scale = _FAR_OUT * np.hypot(overall, least)[self.log_of_level]
        levels = self.seconds / density[self.log_of_level] / np.hypot(1, error[self.levels] / scale)

        missed = error[self._jumps] - error[self._jumps - 1]
        counts = np.bincount(self._log_of_jump, minlength=len(errors))
        variance = np.bincount(self._log_of_jump, missed**2, len(errors)) / np.maximum(counts, 1)
        sizes = self._line.voltage[self._jumps] - self._line.voltage[self._jumps - 1]
        variance = (variance + 2 * noise**2)[self._log_of_jump] + (_JUMP_ERROR * sizes) ** 2 + least**2
        jumps = 1 / (variance * np.maximum(1, counts / _INDEPENDENT_JUMPS)[self._log_of_jump])

        curves = self._whitenings(soc, slow.min(), 1.0 if is_exact else self.doubt_of_curves)
        return Weighting(np.sqrt(levels), np.sqrt(jumps), curves, errors, slow.min())

    def with_doubt(self, weighting: Weighting, soc: np.ndarray, doubt_of_curves: float) -> Weighting:
        return replace(weighting, curves=self._whitenings(soc, weighting.least_slow_error, doubt_of_curves))

    def _whitenings(self, soc: np.ndarray, slow_error: float, doubt: float) -> list[np.ndarray]:
        return [
            self._whitening(curve, points, soc, slow_error, doubt) for curve, points in zip(self._curves, self._points)
        ]

    def _whitening(
        self, curve: OcvCurve, points: np.ndarray, soc: np.ndarray, slow_error: float, doubt: float
    ) -> np.ndarray:
        x, voltage = soc[points], self._line.voltage[points]
        slope = np.abs(np.gradient(voltage) / np.maximum(np.abs(np.gradient(x)), 1e-4)) / self._volts
        apart = abs(self._line.temperature[points[0]] - self._line.temperature[self._points[0][0]])
        size = (
            slow_error * (1 + apart / _DEGREES_THAT_DOUBLE) * (doubt + (1 - doubt) * np.exp(-((x / _EMPTY_END) ** 2)))
        )
        shift = _CURVE_SHIFT * size * slope
        if curve.direction > 0:  # it was laid over the discharge by its ends, which are not the same states
            shift = 2 * shift
        covariance = smooth_covariance(x, _CURVE_LENGTH, _CURVE_SMOOTH * size)
        covariance += smooth_covariance(x, _SHIFT_LENGTH, shift)
        stretch = _CURVE_STRETCH * size * (1 - x) * np.minimum(slope, _STEEPEST_STRETCHED)
        covariance += smooth_covariance(x, 1.0, stretch)
        covariance += np.diag(
            (_CURVE_POINTS * size) ** 2 + (0.2 * shift) ** 2 + (2e-4 * self._volts) ** 2 + (1e-4 * slope) ** 2
        )
        return np.linalg.inv(np.linalg.cholesky(covariance))
