"""The electrodes behind a slow test: their capacities and lithium in a new cell, and what an aged one has lost.

With q the charge below full at the particles' surface, the test's voltage is

    OCV(x_full - (q + shift) / Qn) + scale drop + hysteresis + offset

The drop, the hysteresis and the surface come from running a known cell over the test. Three more unknowns are fitted
beside the electrodes: that cell's resistance may be off, its OCV may be, and the test may not begin quite full.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell.effects.electrodes import MOST_LOSS, Electrodes
from simrun.battery.cell.files import load_cell
from simrun.battery.cell.half_cells import Balance
from simrun.battery.cell.model import Cell
from simrun.battery.fitting.measurements import Test
from simrun.battery.fitting.misfit import MODEL_ERROR
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import (
    CAPACITY_STD,
    END_WIDTH,
    SHAPE_LENGTH,
    SOC_SHIFT,
    TABLE_KNOTS,
    Grid,
    significant,
    smooth_covariance,
)
from simrun.common.parameters import validated
from simrun.common.trees import updated

_SIZE_STD = 0.4  # of the logarithm of a capacity or a resistance, and of a share that is lost or carried
_GRAPHITE_PLATEAUS = 0.25  # V, below which a negative electrode's curve is too flat to be blamed for an error


class Balanced(NamedTuple):
    values: np.ndarray
    stds: np.ndarray
    resistance_ratio: float
    resistance_std: float  # of its logarithm
    fullest: float  # the SOC at the top of the test
    error: float  # V: the RMS above the last 5 % of the charge


def _balanced(
    cell: Cell,
    curve: OcvCurve,
    balance_at: Callable[[np.ndarray], Balance],
    starts: Iterable[Sequence[float]],
    bounds: tuple[Sequence[float], Sequence[float]],
    fullest: tuple[float, float],
) -> Balanced:
    """Three unknowns of the balance, from several starts, as graphite's steps give local minima.

    Their prior is centred on the first start. `fullest` is the mean and the deviation of the SOC at the test's top.
    Errors stay alike along the test, so it counts as 20 independent points.
    """
    from scipy.optimize import least_squares

    capacity, highest = curve.capacity or cell.capacity, cell.ocv.at(1.0)
    test, start = curve.as_test(capacity, np.linspace(0, 1 - 2 * SOC_SHIFT, 400))  # the very top is too steep to use
    test = test if test.has_temperature else test.at_temperature(cell.temperature)
    rows, own = np.flatnonzero(test.measured), updated(cell, capacity=capacity)
    voltage, _, soc, surface = (x[:, 0] for x in replay(own, test, *start, rows=rows))
    drop = voltage - replay(updated(own, resistance_scale=1e-30), test, *start, rows=rows).voltage[:, 0]
    measured = test.voltage[rows] - (voltage - drop - cell.ocv.at(surface))
    std = np.hypot(MODEL_ERROR, SOC_SHIFT * np.gradient(measured) / (np.gradient(soc) + 1e-12)) * np.sqrt(len(soc) / 20)
    rested = [] if curve.rested is None else [curve.rested - cell.overvoltage(cell.at_rest(1, 1), 0, cell.temperature)]
    typical, *others = (np.r_[start, 0, 0, 1 - fullest[0]] for start in starts)
    deviations = [*[_SIZE_STD] * 4, max(MODEL_ERROR, cell.residual.rmse if cell.residual else 0), fullest[1]]

    def ocv(p: np.ndarray, surface: np.ndarray) -> np.ndarray:
        balance = balance_at(p[:3]).with_walls()
        if not len(balance.knots()):  # the lithium does not fit
            return 0 * surface
        below_full = (1 - surface + p[5]) * capacity / balance.negative_capacity
        return balance.ocv(balance.window(highest, highest)[0] - below_full) + p[4]

    def errors(p: np.ndarray) -> np.ndarray:
        return ocv(p, surface) + np.exp(p[3]) * drop - measured

    def residuals(p: np.ndarray) -> np.ndarray:
        """The rest before the test counts less the further off it is, since an electrode may be at its wall there."""
        at_rest = np.arcsinh((ocv(p, np.ones(len(rested))) - rested) / MODEL_ERROR)
        return np.concatenate([errors(p) / std, at_rest, (p - typical) / deviations])

    limits = np.r_[bounds[0], [-np.inf] * 3], np.r_[bounds[1], [np.inf] * 3]
    fits = (least_squares(residuals, p, bounds=limits, x_scale=deviations, max_nfev=40) for p in (typical, *others))
    best = min(fits, key=lambda fit: fit.cost)
    left = errors(best.x)[soc > 0.05]
    # A misfit beyond the noise says that the curves are not quite this cell's, which biases all that follows from them.
    misfit = np.sqrt(max(np.mean(left[1:] * left[:-1]), 0))
    stds = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    inflated = stds[:3] * max(1, 4 * misfit / MODEL_ERROR)
    return Balanced(best.x[:3], inflated, np.exp(best.x[3]), stds[3], 1 - best.x[5], np.sqrt(np.mean(left**2)))


def losses(base: Cell, curve: OcvCurve, soc0: float | None) -> Balanced:
    """The shares that are lost of the lithium, and of the negative and the positive electrode."""
    new, lost = base.electrodes.new_balance(), np.clip(1 - (curve.capacity or 0.0) / base.capacity, 0.01, 0.6)
    starts = product([0.7 * lost], *[[0.7 * lost, 0.01, 0.3]] * 2)
    fullest = (1.0, CAPACITY_STD) if soc0 is None or curve.direction > 0 else (soc0, SOC_SHIFT)
    return _balanced(base, curve, lambda p: new.after(*p), starts, ([0] * 3, [MOST_LOSS] * 3), fullest)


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


def balance_of(cell: Cell, curve: OcvCurve, positive: str, negative: str) -> tuple[Balance, Balanced]:
    """The capacities and the lithium with which these library curves follow the slow test best."""
    curves, highest = unfitted(positive, negative).new_balance(), cell.ocv.at(1.0)
    (x_empty, *_), (*_, y_full) = curves.negative.stoichiometry, curves.positive.stoichiometry

    def balance_at(p: np.ndarray) -> Balance:
        """From the logarithms of the two capacities over the least that hold the cell's, and from x when full."""
        y = np.interp(
            highest + curves.negative.at(p[2]), curves.positive.voltage[::-1], curves.positive.stoichiometry[::-1]
        )
        negative, positive = np.exp(p[:2]) * cell.capacity / [p[2] - x_empty, max(y_full - y, 0.1)]
        return Balance(curves.negative, curves.positive, negative, positive, p[2] * negative + y * positive)

    starts = ((0.03, positive, x_full) for x_full, positive in product((0.85, 0.65), (0.15, 0.03)))
    found = _balanced(cell, curve, balance_at, starts, ([1e-3, 1e-3, 0.3], [1.5, 1.5, 0.99]), (1.0, SOC_SHIFT))
    stds = np.hypot(found.stds[:2], [found.stds[2] / found.values[2], 0])
    return balance_at(found.values), found._replace(stds=stds)


def with_electrodes(
    mapping: dict[str, Any], balance: Balance, x_full: float, cutoff: float, names: Sequence[str]
) -> Any:
    """The fitted cell with electrodes in place of its capacity and OCV.

    What their library curves miss of the fitted OCV becomes their corrections. Between the OCV's own knots the
    graphite keeps its steps, but at the steep ends every knot is corrected.
    """
    cell, knots = load_cell(mapping), balance.knots()
    stretch = cell.capacity / balance.negative_capacity
    of_knots = 1 - (x_full - knots) / stretch
    soc = np.union1d(cell.ocv.soc, of_knots[np.abs(of_knots - 0.5) > 0.5 - END_WIDTH])
    soc = np.unique(soc.clip(max(of_knots[0], -2 * END_WIDTH), min(of_knots[-1], 1 + END_WIDTH)))
    x = x_full - (1 - soc) * stretch
    missed = cell.ocv.at(soc) - balance.ocv(x)
    in_negative = missed * np.clip(balance.negative.at(x) / _GRAPHITE_PLATEAUS - 1, 0, 1)

    def side(name: str, capacity: float, places: np.ndarray, volts: np.ndarray) -> dict[str, Any]:
        places, first = np.unique(places.clip(0, 1).round(6), return_index=True)
        correction = {"stoichiometry": places.tolist(), "voltage": (volts[first].round(5) + 0.0).tolist()}
        return {"ocp": name, "capacity": significant(capacity, 7), "correction": correction}

    steep = slice(np.count_nonzero(in_negative) + 2)
    electrodes = {
        "negative": side(names[1], balance.negative_capacity, x[steep], -in_negative[steep]),
        "positive": side(names[0], balance.positive_capacity, balance.y(x), missed - in_negative),
        "lithium": significant(balance.lithium, 7),
    }
    corrected = validated(Electrodes, electrodes, None).new_balance()
    reach = corrected.ocv(corrected.knots()[[0, -1]]) + [1e-4, -1e-4]
    lowest = np.clip(round(cutoff, 2), *cell.ocv.at(np.array([-CAPACITY_STD, 0])))
    limits = np.clip([lowest, cell.ocv.at(1.0)], *reach).round(4).tolist()
    own = {"electrodes": electrodes, "limits": dict(zip(("min", "max"), limits))}
    rest = {key: value for key, value in mapping.items() if key not in ("capacity", "ocv")}
    return own | _stretched(rest, load_cell(own | rest).capacity / cell.capacity)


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
