"""A cell's voltage over whole tests at once. The equations are the cell's own; each lag runs as a linear filter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell import Cell, soc_rate
from simrun.battery.fitting.measurements import Test
from simrun.battery.lags import branch_response, summed_unevenly
from simrun.expr.evaluate import on_arrays
from simrun.expr.functions import as_vector, relaxation

_NUDGE = 2e-3  # of SOC; a slope over this span is not upset by a table's corners


class Start(NamedTuple):
    """A cell's states at a test's first step."""

    soc: float
    hysteresis: float
    surface_lead: float = 0.0
    branch_voltages: Sequence[float] = ()


def hysteresis_states(changes: np.ndarray, first: float) -> np.ndarray:
    """h[k + 1] = clip(h[k] + changes[k], -1, 1) for every k.

    Two such moves in a row are one move with other limits, so all are composed in log2(n) passes.
    """
    starts = np.flatnonzero(np.diff(changes > 0, prepend=changes[0] <= 0))  # a run in one direction is one move
    total = np.append(0.0, np.cumsum(changes))
    shift = np.diff(total[starts], prepend=0.0)
    low, high = np.full(len(starts), -1.0), np.full(len(starts), 1.0)
    for span in 2 ** np.arange(len(starts).bit_length()):
        low[span:], high[span:], shift[span:] = (
            (low[:-span] + shift[span:]).clip(low[span:], high[span:]),
            (high[:-span] + shift[span:]).clip(low[span:], high[span:]),
            shift[:-span] + shift[span:],
        )
    run = np.searchsorted(starts, np.arange(len(changes)), side="right") - 1
    return ((first + shift).clip(low, high)[run] + total[:-1] - total[starts][run]).clip(-1, 1)


class Timeline:
    """Tests laid end to end, so that each table is read once for all of them."""

    def __init__(self, tests: Sequence[Test]) -> None:
        self.tests = tests
        ends = np.cumsum([0, *map(len, tests)])
        self.spans = [slice(start, end) for start, end in zip(ends, ends[1:])]
        self.current, self.voltage, self.temperature, self.charge, self.time = (
            np.concatenate([getattr(test, name) for test in tests])
            for name in ("current", "voltage", "temperature", "charge", "time")
        )

    def __iter__(self) -> Iterator[tuple[Test, slice]]:
        return zip(self.tests, self.spans)

    def spread(self, values: Sequence[float]) -> np.ndarray:
        """One value for each test, at each of its steps."""
        return np.repeat(values, list(map(len, self.tests)))

    def lagged(self, drive: np.ndarray, tau: float, first: Sequence[float] = ()) -> np.ndarray:
        """A first-order lag along the last axis, which starts each test from 0 or from `first`."""
        lagged = np.concatenate([branch_response(drive[..., span].T, tau, test.dt).T for test, span in self], axis=-1)
        return lagged + self.spread(first) * self.fading(tau) if any(first) else lagged

    def lagged_at(self, rows: np.ndarray, drive: Any, scale: np.ndarray, basis: np.ndarray, tau: float) -> np.ndarray:
        """[row, column]: the lag of each column of scale * (drive @ basis), from 0. `drive` is sparse, [step, entry].

        The steps from one wanted row to the next are summed first, while they are still sparse.
        """
        from scipy.sparse import csr_array

        starts = [span.start for span in self.spans]
        marks = np.unique(np.concatenate([rows, starts]))
        steps, dt = np.arange(marks[-1]), self.spread([test.dt for test in self.tests])
        following = np.repeat(marks[1:], np.diff(marks))
        shares = self.spread([relaxation(tau, test.dt) for test in self.tests])[steps] * scale[steps]
        weights = shares * np.exp(-np.minimum((following - 1 - steps) * dt[steps] / tau, 50))
        sums = csr_array((weights, steps, np.append(0, marks)), (len(marks), len(dt))) @ drive @ basis
        kept = np.exp(-np.minimum(np.diff(marks, prepend=0) * dt[marks] / tau, 50))
        is_start = np.isin(marks, starts)
        sums[is_start] = kept[is_start] = 0
        return summed_unevenly(sums, kept)[np.searchsorted(marks, rows)]

    def fading(self, tau: float) -> np.ndarray:
        return np.exp(-np.minimum(self.time / tau, 50))


@dataclass(frozen=True)
class Response:
    """`cell` is at its history, which is an array over the timeline like every other member."""

    timeline: Timeline
    cell: Cell
    starts: Sequence[Start]
    soc: np.ndarray
    hysteresis: np.ndarray
    surface_lead: np.ndarray
    settled: list[np.ndarray]
    branch_voltages: list[np.ndarray]
    voltage: np.ndarray

    @property
    def surface(self) -> np.ndarray:
        return self.soc + self.surface_lead

    @property
    def error(self) -> np.ndarray:
        return self.voltage - self.timeline.voltage

    def overvoltage(self) -> np.ndarray:
        return self.voltage - self.cell.ocv.at(self.surface)

    def slope(self) -> np.ndarray:
        """d voltage / d surface SOC, for a change that lasts."""
        cell, line = self.cell, self.timeline
        slope = (cell.ocv.at(self.surface + _NUDGE / 4) - cell.ocv.at(self.surface - _NUDGE / 4)) * (2 / _NUDGE)
        moved = _settled(cell, self.soc + _NUDGE, self.surface_lead, line)
        branches = [
            voltage + line.lagged(new - old, branch.time_constant(0.5, cell.temperature))
            for branch, voltage, new, old in zip(cell.rc, self.branch_voltages, moved, self.settled)
        ]
        over = cell.overvoltage(as_vector([*branches, self.soc + _NUDGE]), line.current, line.temperature)
        return slope + (over - self.overvoltage()) / _NUDGE


def _settled(cell: Cell, soc: np.ndarray, surface_lead: np.ndarray, line: Timeline) -> list[np.ndarray]:
    def settled(soc: Any, lead: Any, current: Any, temperature: Any) -> list[Any]:
        return cell.with_history(0.0, lead).settled_voltages(soc, current, temperature)

    return on_arrays(settled, soc, surface_lead, line.current, line.temperature)


def _branch_voltages(
    line: Timeline, cell: Cell, soc: np.ndarray, index: int, drive: np.ndarray, first: list[float]
) -> np.ndarray:
    """A filter has one time constant, so one that is a table is taken at its median over the tests."""
    tau = float(np.median(cell.rc[index].time_constant(cell.surface(soc), line.temperature)))
    return line.lagged(drive, tau, first)


def respond(cell: Cell, line: Timeline, starts: Sequence[Start]) -> Response:
    soc = line.spread([start.soc for start in starts])
    soc += line.charge / line.spread([test.capacity or cell.capacity for test in line.tests])
    hysteresis = surface_lead = np.zeros(len(soc))
    if cell.hysteresis:
        moves = soc_rate(line.current, cell.capacity) * cell.hysteresis.rate
        hysteresis = np.concatenate(
            [hysteresis_states(moves[span] * test.dt, start.hysteresis) for (test, span), start in zip(line, starts)]
        )
    if cell.diffusion:
        settled_lead = cell.settled_lead(soc, line.current, line.temperature)
        surface_lead = line.lagged(settled_lead, cell.diffusion.tau, [start.surface_lead for start in starts])
    cell = cell.with_history(hysteresis, surface_lead)
    settled = _settled(cell, soc, surface_lead, line)
    branches = [
        _branch_voltages(
            line, cell, soc, n, drive, [s.branch_voltages[n] if s.branch_voltages else 0.0 for s in starts]
        )
        for n, drive in enumerate(settled)
    ]
    voltage = cell.voltage(as_vector([*branches, soc]), line.current, line.temperature)
    return Response(line, cell, starts, soc, hysteresis, surface_lead, settled, branches, voltage)
