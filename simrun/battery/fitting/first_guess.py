"""Where the fit starts from: a rough cell, and each log's start."""

from collections.abc import Sequence

import numpy as np

from simrun.battery.cell import Cell
from simrun.battery.fitting import priors
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.priors import OCV_KNOTS, TABLE_KNOTS, TEMPERATURE_KNOTS, Grid
from simrun.battery.fitting.response import Start, Timeline, respond
from simrun.battery.fitting.starts import best_capacity, find_start, when_full
from simrun.battery.fitting.unknowns import Setting, Structure, Unknowns
from simrun.battery.regression import hats, rising

_SLOPE_PAST_EMPTY, _SLOPE_PAST_FULL = 3.0, 1.5  # V for each unit of SOC
_OVERCHARGED, _SLOPE_OVERCHARGED = 1.03, 10.0  # the surface may reach this SOC; a wall beyond it stops an estimator
_LEAST_OF_TYPICAL, _ENOUGH_JUMPS = 0.01, 20  # a jump with less resistance is a logger's lag
_FLAT_OCV, _HYSTERESIS_IF_FLAT = 0.06, 0.015  # from 30 to 70 % SOC, as on LFP; both in V
_SHARES_OF_CAPACITY, _CAPACITY_STD = np.geomspace(1, 0.15, 20), 0.1  # that a log may span
_OVERSHOOT = np.array([-0.1, -0.06])  # more knots, for logs that define empty under load


def typical_cell(setting: Setting) -> Cell:
    unknowns = Unknowns(setting, len(priors.BRANCHES), [])
    return unknowns.cell(Structure((1, 2, 3)), np.zeros(unknowns.size))


def _resistance(tests: Sequence[Test], capacity: float) -> tuple[float, float]:
    """The resistance within a second, and the temperature at which it was seen."""
    volts = float(np.median(tests[0].voltage)) / priors.TYPICAL_VOLTAGE
    typical = priors.TYPICAL_OHM_AMP_HOURS * volts / capacity
    seen = [
        (found, test.typical_temperature, min(len(test.jumps()), _ENOUGH_JUMPS))
        for test in tests
        if (found := test.apparent_resistance()) and found > _LEAST_OF_TYPICAL * typical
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
    volts = float(np.median(ocv)) / priors.TYPICAL_VOLTAGE
    is_flat = np.diff(np.interp([0.3, 0.7], knots, ocv))[0] < _FLAT_OCV * volts
    hysteresis = volts * (_HYSTERESIS_IF_FLAT if is_flat else priors.HYSTERESIS.median)
    return Setting(capacity, resistance, reference, (float(low), float(high)), grid, knots, ocv, hysteresis)


def _continued(knots: np.ndarray, soc: np.ndarray, voltage: np.ndarray) -> np.ndarray:
    """A curve on the knots. It goes on with a typical slope where it has no points."""
    slope = np.where(knots < 0, _SLOPE_PAST_EMPTY, np.where(knots > 1, _SLOPE_PAST_FULL, 1.0))
    beyond = slope * (knots - knots.clip(soc[0], soc[-1])) + _SLOPE_OVERCHARGED * (knots - _OVERCHARGED).clip(0)
    return np.interp(knots, soc, voltage) + beyond * float(np.median(voltage)) / priors.TYPICAL_VOLTAGE


def from_curves(tests: Sequence[Test], curves: Sequence[OcvCurve], capacity: float | None) -> Setting:
    """With no capacity, the one is taken under which the widest log follows the curve best."""
    main = curves[0]
    if (capacity := capacity or main.capacity) is None:
        widest = max(tests, key=lambda test: np.ptp(test.charge))
        trials = np.ptp(widest.charge) / _SHARES_OF_CAPACITY
        capacity, _ = best_capacity(typical_cell(from_curves(tests, curves, trials[0])), widest, trials, rough=True)
        return from_curves(tests, curves, capacity)._replace(capacity_std=_CAPACITY_STD)
    inside = OCV_KNOTS.clip(main.soc[0], main.soc[-1])
    voltage = main.at(inside)
    if main.kind != "slow":  # few points are better joined by a smooth curve
        from scipy.interpolate import PchipInterpolator

        soc, first = np.unique(main.soc, return_index=True)
        voltage = PchipInterpolator(soc, main.voltage[first])(inside)
    setting = _setting(tests, capacity, OCV_KNOTS, _continued(OCV_KNOTS, inside, voltage))
    drop = main.current * 2 * setting.resistance + main.direction * setting.hysteresis
    return setting._replace(ocv=rising(setting.ocv - drop))


def _ocv_under_load(setting: Setting, tests: Sequence[Test], starts: Sequence[float]) -> np.ndarray:
    """The measured voltage less a typical cell's overvoltage, smoothed along SOC."""
    line = Timeline([test.coarsened(3000) for test in tests])
    response = respond(typical_cell(setting), line, [Start(soc, 0.0) for soc in starts])
    measured = np.concatenate([test.measured for test in line.tests])
    soc, ocv = response.surface[measured], (line.voltage - response.overvoltage())[measured]
    knots = np.linspace(soc.min(), soc.max() + 1e-6, 3 + int(np.ptp(soc) / 0.02))
    basis, bends = hats(knots, soc), np.diff(np.eye(len(knots)), 2, axis=0)
    points = np.linalg.solve(
        (basis.T @ basis).toarray() + 0.03 * len(soc) / len(knots) * bends.T @ bends, basis.T @ ocv
    )
    return _continued(setting.ocv_knots, knots, rising(points))


def from_logs(
    tests: Sequence[Test], stated: Sequence[float | None], capacity: float | None
) -> tuple[Setting, list[float]]:
    """With no OCV curve, the logs are laid over the widest of them. The fullest point of all is then taken as full."""
    knots = np.append(_OVERSHOOT, OCV_KNOTS)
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
    setting = setting._replace(capacity=amp_hours)
    ocv = _ocv_under_load(setting, tests, starts.tolist())
    return _setting(tests, amp_hours, knots, ocv), starts.tolist()
