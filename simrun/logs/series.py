"""Samples at any times, resampled as their mean over each step, so that charge is kept."""

from functools import cached_property

import numpy as np

from simrun.common.timing import Timing

# Times this close, as a share of the step, are the same time: 0.1 * 3 must meet a sample at 0.3.
_SAME_TIME = 1e-7
_MOST_VALUES_KEPT = 100_000


class Series:
    """Each sample holds until the next. With `repeats`, the last time is the length of a cycle that starts again."""

    def __init__(self, time: np.ndarray, values: np.ndarray, repeats: bool = False, delay: float = 0.0) -> None:
        self.time, self.values, self.repeats, self.delay = time, values.reshape(len(time), -1), repeats, delay
        self._known: tuple[Timing | None, np.ndarray] = None, np.empty((0, self.width))

    def delayed(self, delay: float) -> "Series":
        """The same series, begun `delay` later and 0 until then. A negative delay skips its beginning."""
        return type(self)(self.time, self.values, self.repeats, self.delay + delay)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @cached_property
    def _area(self) -> np.ndarray:
        area = np.zeros(self.values.shape)
        np.multiply(self.values[:-1], np.diff(self.time)[:, np.newaxis], out=area[1:])
        return np.cumsum(area, axis=0, out=area)

    def on_grid(self, timing: Timing, first: int, count: int) -> np.ndarray:
        """The means over so many of a block's periods. The first stretch is kept, as a sweep asks for it often."""

        def means(start: int, end: int) -> np.ndarray:
            return self.means(timing.time_of(np.arange(start, end + 1, dtype=float) * timing.every))

        end, (known_for, known) = first + count, self._known
        if end * self.width > _MOST_VALUES_KEPT:
            return means(first, end)
        known = known if known_for == timing else known[:0]
        if len(known) < end:
            known = np.concatenate([known, means(len(known), max(end, len(known) * 3 // 2))])
            self._known = timing, known
        return known[first:end]

    def means(self, edges: np.ndarray) -> np.ndarray:
        """[interval, cell]: the mean between each edge and the next. The last sample covers what lies beyond it."""
        steps, begun = np.diff(edges), edges >= self.delay
        slack = _SAME_TIME * steps[0]
        edges = np.maximum(edges - self.delay, 0.0)
        laps = np.floor((edges + slack) / self.time[-1]) if self.repeats else np.zeros(len(edges))
        within = edges - laps * self.time[-1]
        first, end = np.searchsorted(self.time, [within.min(), within.max() + slack], side="right")
        following = first + np.searchsorted(self.time[first:end], within + slack, side="right")
        sample = np.maximum(following - 1, 0)
        held = self.values.take(sample, axis=0)
        # A step that lies within one sample gets that sample itself, free of the integral's rounding.
        is_last, ends = sample[:-1] + 1 == len(self.time), self.time.take(sample[:-1] + 1, mode="clip")
        inside = begun[:-1] & (is_last | (within[:-1] + steps <= ends + slack))
        if inside.all():
            return held[:-1]
        area = self._area[sample] + held * (within - self.time[sample])[:, np.newaxis]
        means = (np.diff(area, axis=0) + np.diff(laps)[:, np.newaxis] * self._area[-1]) / steps[:, np.newaxis]
        return np.where(inside[:, np.newaxis], held[:-1], means)


class JoinedSeries(Series):
    """Straight lines join the samples, and a step gets the value at its start."""

    def on_grid(self, timing: Timing, first: int, count: int) -> np.ndarray:
        times = timing.time_of(np.arange(first, first + count, dtype=float) * timing.every) - self.delay
        times = np.maximum(times, 0.0) % self.time[-1] if self.repeats else times
        before = np.searchsorted(self.time, times + _SAME_TIME * timing.dt, side="right") - 1
        after = np.minimum(before + 1, len(self.time) - 1)
        span = np.where(after > before, self.time[after] - self.time[before], np.inf)
        share = ((times - self.time[before]) / span).clip(0)[:, np.newaxis]
        return self.values[before] + share * (self.values[after] - self.values[before])
