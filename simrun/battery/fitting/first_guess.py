"""Where the fit starts from: a rough cell, and each log's start."""

from collections.abc import Sequence

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.battery.cell.priors import TYPICAL_VOLTAGE, Scales
from simrun.battery.design.regression import hats, rising
from simrun.battery.fitting.measurements import COARSE_STEPS, Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import CAPACITY_STD, OCV_KNOTS, TABLE_KNOTS, TEMPERATURE_KNOTS, Grid
from simrun.battery.fitting.starts import best_capacity, find_start, when_full
from simrun.battery.fitting.unknowns import SLOPE_PAST_FULL, Setting, Unknowns

_OHM_AMP_HOURS = 0.06  # of a typical cell, for logs in which the current never jumps
_PLATEAU = 0.06  # V from 30 to 70 % SOC: LFP has half of this, and the layered oxides five times as much


def typical_cell(setting: Setting) -> Cell:
    return Unknowns(setting).typical_cell


def _resistance(tests: Sequence[Test], capacity: float) -> tuple[float, float]:
    """The resistance within a second, and the temperature at which it was seen."""
    volts = float(np.median(tests[0].voltage)) / TYPICAL_VOLTAGE
    typical = _OHM_AMP_HOURS * volts / capacity
    seen = [
        (found, test.typical_temperature, np.log1p(len(test.jumps())))
        for test in tests
        if (found := test.apparent_resistance()) and found > typical / 100  # less is a logger's lag
    ]
    if not seen:
        return typical, tests[0].typical_temperature
    resistances, degrees, weights = np.array(seen).T
    return float(np.exp(np.average(np.log(resistances), weights=weights))), float(np.average(degrees, weights=weights))


def _setting(tests: Sequence[Test], capacity: float, knots: np.ndarray, ocv: np.ndarray) -> Setting:
    degrees = np.concatenate([test.temperature[test.measured] for test in tests])
    low, high = np.percentile(degrees, [0.5, 99.5])
    resistance, reference = _resistance(tests, capacity)
    grid = Grid(tuple(TABLE_KNOTS.tolist()), (reference,))
    if any(test.has_temperature for test in tests):
        beyond = [
            x for x in (np.floor(low), np.ceil(high)) if not TEMPERATURE_KNOTS[0] - 2 < x < TEMPERATURE_KNOTS[-1] + 2
        ]
        grid = grid._replace(temperature=tuple(sorted({*TEMPERATURE_KNOTS.tolist(), *map(float, beyond)})))
    volts = float(np.median(ocv)) / TYPICAL_VOLTAGE
    is_flat = bool(np.diff(np.interp([0.3, 0.7], knots, ocv))[0] < _PLATEAU * volts)
    scales = Scales(capacity, resistance, volts, is_flat, 3)
    return Setting(scales, reference, (float(low), float(high)), grid, knots, ocv)


def _continued(knots: np.ndarray, soc: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """A curve on the knots. It goes on with a typical slope where it has no points.

    The surface may overshoot full a little. A wall beyond that stops an estimator.
    """
    slope = np.where(knots < 0, 2 * SLOPE_PAST_FULL, np.where(knots > 1, SLOPE_PAST_FULL, 1.0))
    beyond = slope * (knots - knots.clip(soc[0], soc[-1])) + 10 * (knots - 1 - CAPACITY_STD).clip(0)
    return np.interp(knots, soc, voltage) + beyond * float(np.median(voltage)) / TYPICAL_VOLTAGE


def from_curves(tests: Sequence[Test], curves: Sequence[OcvCurve], capacity: float | None) -> Setting:
    """With no capacity, the one is taken under which the widest log follows the curve best."""
    main = curves[0]
    if (capacity := capacity or main.capacity) is None:
        widest = max(tests, key=lambda test: np.ptp(test.charge))
        trials = np.ptp(widest.charge) / np.geomspace(1, 0.15, 20)
        capacity, _ = best_capacity(typical_cell(from_curves(tests, curves, trials[0])), widest, trials, rough=True)
        return from_curves(tests, curves, capacity)._replace(capacity_std=3 * CAPACITY_STD)
    inside = OCV_KNOTS.clip(main.soc[0], main.soc[-1])
    voltage = main.at(inside)
    if main.kind != "slow":  # few points are better joined by a smooth curve
        from scipy.interpolate import PchipInterpolator

        soc, first = np.unique(main.soc, return_index=True)
        voltage = PchipInterpolator(soc, main.voltage[first])(inside)
    setting = _setting(tests, capacity, OCV_KNOTS, _continued(OCV_KNOTS, inside, voltage))
    cell = typical_cell(setting)
    drop = cell.overvoltage(cell.at_rest(0.5, main.direction), 2 * main.current, setting.temperature)
    return setting._replace(ocv=rising(setting.ocv - drop))


def _ocv_under_load(setting: Setting, tests: Sequence[Test], starts: Sequence[float]) -> np.ndarray:
    """The measured voltage less a typical cell's overvoltage, smoothed along SOC."""
    cell, points = typical_cell(setting), []
    for test, soc0 in zip((test.coarsened(3 * COARSE_STEPS) for test in tests), starts):
        voltage, _, _, surface = (x[test.measured, 0] for x in replay(cell, test, soc0, direction=0.0))
        points.append([surface, test.voltage[test.measured] - voltage + cell.ocv.at(surface)])
    soc, ocv = np.hstack(points)
    knots = np.linspace(soc.min(), soc.max() + 1e-6, 3 + int(np.ptp(soc) / 0.02))
    basis, bends = hats(knots, soc), np.diff(np.eye(len(knots)), 2, axis=0)
    smooth = np.linalg.solve(
        (basis.T @ basis).toarray() + 0.03 * len(soc) / len(knots) * bends.T @ bends, basis.T @ ocv
    )
    return _continued(setting.ocv_knots, knots, rising(smooth))


def from_logs(
    tests: Sequence[Test], stated: Sequence[float | None], capacity: float | None
) -> tuple[Setting, list[float]]:
    """With no OCV curve, the logs are laid over the widest of them. The fullest point of all is then taken as full."""
    knots = np.append([-0.1, -0.06], OCV_KNOTS)  # the logs define empty under load
    widest = max(range(len(tests)), key=lambda n: (stated[n] is not None, np.ptp(tests[n].charge)))
    amp_hours = capacity or max(float(np.ptp(test.charge)) for test in tests)
    anchor = when_full(tests[widest], amp_hours) if (given := stated[widest]) is None else given
    setting = _setting(tests, amp_hours, knots, np.full(len(knots), np.median(tests[widest].voltage)))
    cell = typical_cell(setting._replace(ocv=_ocv_under_load(setting, [tests[widest]], [anchor])))
    starts = np.array(
        [
            anchor if n == widest else find_start(cell, test, rough=True, anywhere=True).soc if soc is None else soc
            for n, (test, soc) in enumerate(zip(tests, stated))
        ]
    )
    if given is None:
        starts -= max(soc - when_full(test, amp_hours) for soc, test in zip(starts, tests))
        span = 1 - min(soc + test.charge.min() / amp_hours for soc, test in zip(starts, tests))
        # Less than this is the error of laying one log over another.
        if capacity is None and span > 1.05:
            starts, amp_hours = 1 - (1 - starts) / span, amp_hours * span
    setting = setting._replace(scales=setting.scales._replace(capacity=amp_hours))
    ocv = _ocv_under_load(setting, tests, starts.tolist())
    return _setting(tests, amp_hours, knots, ocv), starts.tolist()
