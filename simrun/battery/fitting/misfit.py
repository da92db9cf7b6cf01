"""How much each voltage error counts.

A model's error lasts for minutes, so an hour of samples tells little more than a dozen independent ones would. Each
log therefore counts by its duration over the size of its own slow error. The error in each jump of the voltage is
counted apart, since that is what tells r0 from the branches. An OCV curve may be off by a smooth curve of its own,
as the cell's age and history differ between tests. All these sizes follow the errors that the fit leaves, so data that
the model can follow exactly is trusted down to its noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simrun.battery.fitting.measurements import Test, has_only_constant_currents
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.smoothness import END_WIDTH, SHAPE_LENGTH, SOC_SHIFT, smooth_covariance

ERROR_SECONDS = 300.0  # for which a model's error lasts
MODEL_ERROR = 0.004  # V: what an equivalent circuit misses of a real cell, and a fit can hide in its tables
LEAST_DOUBT = 0.025  # of that error, which leaves the resolution of a cycler's voltmeter
FAR_OUT = 3.0  # standard deviations
_UNDERSTATED = 5.0  # how far the least error on the fitted logs lies below the model's true error
_MOST_INDEPENDENT = 28  # slow errors in one log, however long it is, as it passes the same SOCs again
_INDEPENDENT_JUMPS = 8  # in one log
_JUMP_ERROR = 0.02  # of a jump, from not knowing when in a step it came
_MOST_LEVELS = 5_000  # steps that are looked at, in all


def seconds_covered(test: Test) -> np.ndarray:
    """For each measured step, the time that it stands for."""
    time = test.time[test.measured]
    return np.minimum(np.diff(time, append=time[-1] + test.dt), ERROR_SECONDS / 5)


class Doubt(NamedTuple):
    """The sizes that the weights are built on, and that the fit renews from what it finds."""

    model: float = 1.0  # the model's own error, as a share of MODEL_ERROR
    soc: float = 1.0  # how far a log's SOC may be off, as a share of SOC_SHIFT
    curves: float = 1.0  # how far an OCV curve may be off, as a share of what is usual


class Weighting(NamedTuple):
    """Turns values at the sampled steps into independent errors of standard deviation 1."""

    levels: np.ndarray
    jumps: np.ndarray
    curves: np.ndarray
    doubt: Doubt

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = values.reshape(len(values), -1)
        sizes = [len(self.levels), len(self.jumps), len(self.jumps)]
        levels, after, before, curves = np.split(columns, np.cumsum(sizes))
        whitened = np.empty((len(values) - len(before), columns.shape[1]))  # filled in place, as it is large
        for_levels, for_jumps, for_curves = np.split(whitened, np.cumsum(sizes[:2]))
        np.multiply(levels, self.levels[:, np.newaxis], out=for_levels)
        np.multiply(after - before, self.jumps[:, np.newaxis], out=for_jumps)
        np.matmul(self.curves, curves, out=for_curves)
        return whitened.reshape(-1, *values.shape[1:])

    @property
    def log_determinant(self) -> float:
        """Of the covariance of the curves' errors."""
        return -2 * float(np.log(np.diag(self.curves)).sum())


class Sample:
    """The steps that the fit looks at. The tests lie end to end: the logs, and then one for each OCV curve."""

    def __init__(self, tests: Sequence[Test], curves: Sequence[OcvCurve], volts: float) -> None:
        self.tests, self._curves, self._volts = tests, curves, volts
        ends = np.cumsum([0, *map(len, tests)])
        self.spans = list(map(slice, ends, ends[1:]))
        self.logs = list(zip(tests, self.spans))[: len(tests) - len(curves)]
        self.current, self.voltage, self.temperature = (
            np.concatenate([getattr(test, name) for test in tests]) for name in ("current", "voltage", "temperature")
        )
        self._covered = [seconds_covered(test) for test, _ in self.logs]
        rng, share = np.random.default_rng(0), _MOST_LEVELS / len(self.logs)
        levels, seconds, jumps = [], [], []
        for (test, span), covered in zip(self.logs, self._covered):
            steps = np.flatnonzero(test.measured)
            # Loaded steps differ more from each other than those at rest, so more of them are taken.
            chance = covered * (0.2 + np.abs(test.current[steps]) / (np.abs(test.current).mean() + 1e-12))
            chance = np.minimum(1.0, chance / chance.sum() * share)
            taken = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
            levels.append(span.start + steps[taken])
            seconds.append((covered / chance)[taken])
            jumps.append(span.start + rng.permutation(test.jumps())[: int(share / 5)])
        self.levels, self.seconds, self._jumps = map(np.concatenate, (levels, seconds, jumps))
        self.log_of_level, self._log_of_jump = (np.repeat(range(len(x)), list(map(len, x))) for x in (levels, jumps))
        self._points = [ends[n] + np.flatnonzero(tests[n].measured) for n in range(len(self.logs), len(tests))]
        self.rows = np.concatenate([self.levels, self._jumps, self._jumps - 1, *self._points])
        self.steps_of_errors = np.concatenate([self.levels, self._jumps, *self._points])

    def _sizes(self, error: np.ndarray) -> np.ndarray:
        """[3, log]: the RMS of the whole error, of its means over ERROR_SECONDS beyond the noise, and of the noise."""
        found = []
        for (test, span), seconds in zip(self.logs, self._covered):
            own, block = error[span][test.measured], (test.time[test.measured] // ERROR_SECONDS).astype(int)
            limit = FAR_OUT * np.average(np.abs(own), weights=seconds)  # or a knee would set the scale of a whole log
            own = own.clip(-limit, limit)
            noise = np.mean(np.diff(own) ** 2) / 2
            lengths, sums, squares = (np.bincount(block, x) for x in (seconds, seconds * own, seconds**2))
            slow = np.sum((sums**2 - noise * squares) / (lengths + 1e-30)) / lengths.sum()
            found.append((np.average(own**2, weights=seconds), max(slow, 0.0), noise))
        return np.sqrt(found).T

    def model_doubt(self, errors: np.ndarray) -> float:
        """From the least errors that the model can leave at the sample's rows.

        What neighbouring errors have in common is not noise, beyond what chance gives. A log with a constant current
        vouches for nothing, since any model can follow it.
        """
        if has_only_constant_currents([test for test, _ in self.logs]):
            return 1.0
        common = []
        for n in range(len(self.logs)):
            own = errors[: len(self.levels)][self.log_of_level == n]
            own = own.clip(*np.percentile(own, [1, 99]))
            common.append(np.mean(own[1:] * own[:-1]) - 2 * np.mean(own**2) / np.sqrt(len(own)))
        return float(np.clip(_UNDERSTATED * np.sqrt(max(*common, 0)) / (MODEL_ERROR * self._volts), LEAST_DOUBT, 1))

    def weighting(self, error: np.ndarray, soc: np.ndarray, steepness: np.ndarray, doubt: Doubt) -> Weighting:
        overall, slow, noise = self._sizes(error)
        hidden = doubt.model * MODEL_ERROR * self._volts
        # With no ceiling, a poor first guess would excuse the fit from following a log.
        slow = np.hypot(slow.clip(np.median(slow) / 2).clip(max=2.5 * hidden), hidden)
        lasting = np.maximum(ERROR_SECONDS, np.bincount(self.log_of_level, self.seconds) / _MOST_INDEPENDENT)
        # Where the voltage is steep in SOC, as at the knee, the least shift of the SOC explains a large error.
        misplaced = SOC_SHIFT * doubt.soc * doubt.model * steepness[: len(self.levels)]
        log = self.log_of_level
        variance = 2 * lasting[log] / self.seconds * (slow[log] ** 2 + misplaced**2) + noise[log] ** 2
        # A glitch counts by its size, and not by its square.
        levels = 1 / variance / np.hypot(1, error[self.levels] / (2 * FAR_OUT * np.hypot(overall, hidden)[log]))

        missed = error[self._jumps] - error[self._jumps - 1]
        counts = np.bincount(self._log_of_jump, minlength=len(slow))
        variance = np.bincount(self._log_of_jump, missed**2, len(slow)) / np.maximum(counts, 1) + 2 * noise**2
        sizes = self.voltage[self._jumps] - self.voltage[self._jumps - 1]
        variance = variance[self._log_of_jump] + (_JUMP_ERROR * sizes) ** 2 + hidden**2
        jumps = 1 / (variance * np.maximum(1, counts / _INDEPENDENT_JUMPS)[self._log_of_jump])

        curves = self._whitening(soc, slow.min(), doubt.curves) if self._curves else np.empty((0, 0))
        return Weighting(np.sqrt(levels), np.sqrt(jumps), curves, doubt)

    def _whitening(self, soc: np.ndarray, slow: float, doubt: float) -> np.ndarray:
        """A curve may be off in voltage, shifted along SOC, and stretched by another capacity; near empty most."""
        steps, own = np.concatenate(self._points), np.repeat(range(len(self._points)), list(map(len, self._points)))
        x, apart = soc[steps], np.abs(self.temperature[steps] - self.temperature[steps[0]])
        slopes = [np.gradient(self.voltage[p]) / np.maximum(np.abs(np.gradient(soc[p])), 1e-4) for p in self._points]
        slope, is_same = np.abs(np.concatenate(slopes)) / self._volts, own == own[:, np.newaxis]
        size = slow * (1 + apart / 10) * (doubt + (1 - doubt) * np.exp(-((x / END_WIDTH) ** 2)))
        # A charge was laid over the discharge by its ends, which are not the same states.
        is_charge = np.array([curve.direction > 0 for curve in self._curves])[own]
        shift = size * slope * SOC_SHIFT / MODEL_ERROR * (1 + is_charge)
        covariance = smooth_covariance(x, 1.6 * SHAPE_LENGTH, 3.5 * size)
        covariance += smooth_covariance(x, 2 * END_WIDTH, shift)
        covariance += smooth_covariance(x, 1.0, 0.5 * size * (1 - x) * np.minimum(slope, 3))
        covariance *= is_same
        covariance += np.diag((0.1 * size) ** 2 + (0.2 * shift) ** 2 + (2e-4 * self._volts) ** 2 + (1e-4 * slope) ** 2)
        return np.linalg.inv(np.linalg.cholesky(covariance))
