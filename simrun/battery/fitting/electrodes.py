"""The electrodes behind a slow test: their capacities and lithium in a new cell, and what an aged one has lost.

With q the charge below full at the particles' surface, the test's voltage is

    OCV(x_full - (q + shift) / Qn) + scale overvoltage

The overvoltage and the surface come from running a known cell over the test. `scale` and `shift` are fitted beside
the electrodes, since that cell's resistance may be off, and the test may not begin quite full.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell.effects.electrodes import Electrodes
from simrun.battery.cell.files import load_cell
from simrun.battery.cell.half_cells import Balance
from simrun.battery.cell.model import Cell
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.misfit import MODEL_ERROR
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import SHAPE_LENGTH, SOC_SHIFT, TABLE_KNOTS, Grid, significant, smooth_covariance
from simrun.common.parameters import validated
from simrun.common.trees import updated

_SIZE_STD = 0.4  # of the logarithm of an electrode's capacity, and of a share that is lost or carried
_GRAPHITE_PLATEAUS = 0.25  # V, below which a negative electrode's curve is too flat to be blamed for an error


class Balanced(NamedTuple):
    values: np.ndarray
    stds: np.ndarray
    resistance_ratio: float
    error: float  # V: the RMS above the last 5 % of the charge


def _balanced(
    cell: Cell,
    curve: OcvCurve,
    highest: float,
    balance_at: Callable[[np.ndarray], Balance],
    starts: Iterable[Sequence[float]],
    bounds: tuple[Sequence[float], Sequence[float]],
) -> Balanced:
    """Three unknowns of the balance, from several starts, as graphite's steps give local minima.

    Their prior is centred on the first start. Errors stay alike along the test, so it counts as 20 independent points.
    """
    from scipy.optimize import least_squares

    capacity = curve.capacity or cell.capacity
    test, start = curve.as_test(capacity, np.linspace(0, 1 - 2 * SOC_SHIFT, 400))  # the very top is too steep to use
    test = test if test.has_temperature else test.at_temperature(cell.temperature)
    response = replay(updated(cell, capacity=capacity), test, *start, rows=np.flatnonzero(test.measured))
    voltage, _, soc, surface = (x[:, 0] for x in response)
    measured, overvoltage = test.voltage[test.measured], voltage - cell.ocv.at(surface)
    std = np.hypot(MODEL_ERROR, SOC_SHIFT * np.gradient(measured) / (np.gradient(soc) + 1e-12)) * np.sqrt(len(soc) / 20)
    typical, *others = (np.r_[start, 0, 0] for start in starts)

    def errors(p: np.ndarray) -> np.ndarray:
        balance = balance_at(p[:3]).with_walls()
        if not len(balance.knots()):  # the lithium does not fit
            return measured
        x = balance.window(highest, highest)[0] - (1 - surface + p[4]) * capacity / balance.negative_capacity
        return balance.ocv(x) + np.exp(p[3]) * overvoltage - measured

    def residuals(p: np.ndarray) -> np.ndarray:
        return np.append(errors(p) / std, (p - typical) / [*[_SIZE_STD] * 3, 2 * _SIZE_STD, SOC_SHIFT])

    limits = np.r_[bounds[0], -np.inf, -np.inf], np.r_[bounds[1], np.inf, np.inf]
    fits = (least_squares(residuals, p, bounds=limits, x_scale=0.1, max_nfev=40) for p in (typical, *others))
    best = min(fits, key=lambda fit: fit.cost)
    stds = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * max(1, best.cost / 10))
    return Balanced(best.x[:3], stds[:3], np.exp(best.x[3]), np.sqrt(np.mean(errors(best.x)[soc > 0.05] ** 2)))


def losses(base: Cell, curve: OcvCurve) -> Balanced:
    """The shares that are lost of the lithium, and of the negative and the positive electrode."""
    new, lost = base.electrodes.new_balance(), np.clip(1 - (curve.capacity or 0.0) / base.capacity, 0.01, 0.6)
    starts = product([0.7 * lost], *[[0.7 * lost, 0.01, 0.3]] * 2)
    return _balanced(base, curve, base.ocv.at(1.0), lambda p: new.after(*p), starts, ([0] * 3, [0.9] * 3))


def _stretched(tree: Any, ratio: float) -> Any:
    """Its tables on the SOC axis of a cell that has the same full, and `ratio` times the capacity."""
    if isinstance(tree, list):
        return [_stretched(x, ratio) for x in tree]
    if not isinstance(tree, dict):
        return tree
    own = {"soc": (1 - (1 - np.array(tree["soc"])) / ratio).round(5).tolist()} if "soc" in tree else {}
    return {key: _stretched(x, ratio) for key, x in tree.items()} | own


def unfitted(positive: str, negative: str) -> Electrodes:
    sides = {"negative": {"ocp": negative, "capacity": 1}, "positive": {"ocp": positive, "capacity": 1}}
    return validated(Electrodes, sides | {"lithium": 1}, None, within="electrodes")


def with_electrodes(mapping: dict[str, Any], curve: OcvCurve, positive: str, negative: str) -> tuple[Any, Balanced]:
    """The fitted cell with electrodes in place of its capacity and OCV.

    What their library curves miss of the fitted OCV becomes their corrections, so the cell stays as accurate.
    """
    cell, curves = load_cell(mapping), unfitted(positive, negative).new_balance()
    highest, ends = round(cell.ocv.at(1.0), 4), curves.positive.with_walls()

    def balance_at(p: np.ndarray) -> Balance:
        """From the logarithms of the two capacities over the cell's, and x when full."""
        negative, positive = np.exp(p[:2]) * cell.capacity
        y = np.interp(highest + curves.negative.at(p[2]), ends.voltage[::-1], ends.stoichiometry[::-1])
        return Balance(curves.negative, curves.positive, negative, positive, p[2] * negative + y * positive)

    starts = ((negative, positive, 0.98 * np.exp(-negative)) for negative, positive in product((0.15, 0.4), (0.4, 0.1)))
    found = _balanced(cell, curve, highest, balance_at, starts, ([0, 0, 0.3], [1.5, 1.5, 0.99]))
    balance, soc = balance_at(found.values), np.array([x for x in cell.ocv.soc if 0 <= x <= 1])
    x = found.values[2] - (1 - soc) * cell.capacity / balance.negative_capacity
    x, soc = (values[(x > balance.knots()[0]) & (x <= balance.knots()[-1] + 1e-3)] for values in (x, soc))
    missed = cell.ocv.at(soc) - balance.ocv(x)
    in_negative = missed * np.clip(balance.negative.at(x) / _GRAPHITE_PLATEAUS - 1, 0, 1)

    def side(name: str, capacity: float, places: np.ndarray, volts: np.ndarray) -> dict[str, Any]:
        places, first = np.unique(places.clip(0, 1).round(5), return_index=True)
        correction = {"stoichiometry": places.tolist(), "voltage": (volts[first].round(5) + 0.0).tolist()}
        return {"ocp": name, "capacity": significant(capacity, 6), "correction": correction}

    steep = slice(np.count_nonzero(in_negative) + 2)
    electrodes = {
        "negative": side(negative, balance.negative_capacity, x[steep], -in_negative[steep]),
        "positive": side(positive, balance.positive_capacity, balance.y(x), missed - in_negative),
        "lithium": significant(balance.lithium, 6),
    }
    corrected = validated(Electrodes, electrodes, None).new_balance()
    reach = corrected.ocv(corrected.knots()[[0, -1]]) + [1e-3, -1e-3]
    lowest, highest = np.clip([min(round(curve.voltage.min(), 2), cell.ocv.at(0.0)), highest], *reach).round(4).tolist()
    own = {"electrodes": electrodes, "limits": {"min": lowest, "max": highest}}
    rest = {key: value for key, value in mapping.items() if key not in ("capacity", "ocv")}
    return own | _stretched(rest, load_cell(own | rest).capacity / cell.capacity), found


def anode_share(cell: Cell, logs: Sequence[tuple[Test, float]]) -> tuple[Any, float]:
    """The table of `share` that follows the logs' reference electrode best, and the RMS error that is left.

    Each log comes with its first SOC. The anode's potential is linear in the table, which is a smooth random curve.
    """
    columns = []
    for test, soc0 in logs:
        voltage, _, soc, _ = (x[:, 0] for x in replay(cell, test, soc0, rows=np.flatnonzero(test.measured)))
        below = cell.electrodes.window.anode(soc) - np.asarray(test.anode_potential)[test.measured]
        columns.append([soc, voltage - cell.ocv.at(soc), below, np.full(len(soc), np.sqrt(20 / len(soc)))])
    soc, overpotential, below, weights = np.hstack(columns)
    grid = Grid(tuple(TABLE_KNOTS.tolist()))
    slopes = grid.weights(soc, soc) * overpotential[:, np.newaxis]
    covariance = _SIZE_STD**2 * (1 + smooth_covariance(TABLE_KNOTS, SHAPE_LENGTH) / 4)
    weighted = slopes.T * (weights / MODEL_ERROR) ** 2
    share = 0.5 + np.linalg.solve(weighted @ slopes + np.linalg.inv(covariance), weighted @ (below - overpotential / 2))
    share = share.clip(0, 1)
    return grid.table(share, 3), float(np.sqrt(np.average((slopes @ share - below) ** 2, weights=weights**2)))
