"""The vector z of unknowns, in standard deviations of their priors, and the cell and the starts that it stands for."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell.effect import Kind
from simrun.battery.cell.effects import EFFECTS
from simrun.battery.cell.files import load_cell
from simrun.battery.cell.priors import Prior, Scales
from simrun.battery.design.regression import rising
from simrun.battery.fitting.smoothness import Grid, ocv_loadings, significant, table_prior

Key = tuple[str | int, ...]  # the path to a value in the cell file
SHAPES = "the tables' change with SOC"
_LEAST_SLOPE = 0.005  # V for each unit of SOC, so that the OCV can be inverted
SLOPE_PAST_FULL = 1.5  # so that the voltage of a full cell points to full, and not beyond it


class Setting(NamedTuple):
    scales: Scales
    temperature: float  # at which the resistance of `scales` was seen
    measured_temperatures: tuple[float, float]
    grid: Grid
    ocv_knots: np.ndarray
    ocv: np.ndarray  # the first guess
    capacity_std: float = 0.0  # as a share
    longest_tau: float = math.inf  # that the tests can show


class StartPrior(NamedTuple):
    """`load` is the standard deviation of the current that the cell carried just before the test."""

    soc: float
    direction: float
    soc_std: float = 0.0
    direction_std: float = 0.0
    load: float = 0.0
    most_charge: float = 0.0  # in Ah, from the start to the test's fullest point


class Point(NamedTuple):
    """`fixed` has the keys of the absent effects, SHAPES if there are none, and the numbers of the full tests."""

    z: np.ndarray
    fixed: frozenset[Hashable] = frozenset()


class Quantity(NamedTuple):
    """Its values, or their logarithms, are mean + loadings @ z[places]. A table has `axes`."""

    key: Key
    mean: np.ndarray
    loadings: np.ndarray
    places: np.ndarray
    axes: tuple[tuple[float, ...], ...] = ()
    prior: Prior | None = None
    least_rise: Any = None  # if given, the values are the nearest ones that rise at least as this curve does

    @property
    def is_logarithm(self) -> bool:
        return self.prior is not None

    @property
    def is_optional(self) -> bool:
        return self.prior is not None and self.prior.absent is not None

    def values(self, point: Point) -> np.ndarray:
        values = self.mean + self.loadings @ point.z[self.places]
        if self.prior is None:
            return values if self.least_rise is None else rising(values - self.least_rise) + self.least_rise
        # True infinity would give NaN.
        factor = min(self.prior.absent or 0.0, 1e4) if self.key in point.fixed else 1.0
        return np.minimum(np.exp(values), self.prior.most) * factor

    def slopes(self, values: np.ndarray) -> np.ndarray:
        """d values / d z[places]. Points that were pooled to make a curve rise move together."""
        if self.prior:
            return (values * (values < self.prior.most))[:, np.newaxis] * self.loadings
        pools = np.cumsum(np.diff(values - self.least_rise, prepend=-np.inf) > 1e-12)
        together = pools == pools[:, np.newaxis]
        return together @ self.loadings / together.sum(axis=1, keepdims=True)

    @property
    def owner(self) -> Key:
        """What leaves the cell file when this is absent."""
        return self.key[:-1] if self.prior and self.prior.absent == 0 and len(self.key) > 1 else self.key


def _priors_in(tree: Any, key: Key = ()) -> Iterator[tuple[Key, Prior]]:
    if isinstance(tree, Prior):
        yield key, tree
    elif isinstance(tree, dict | list):
        for name, child in tree.items() if isinstance(tree, dict) else enumerate(tree):
            yield from _priors_in(child, (*key, name))


class Unknowns:
    """z has the tables first, then the cell's numbers, and then each test's first states."""

    def __init__(self, setting: Setting, starts: Sequence[StartPrior] = ()) -> None:
        self.setting, self.start_priors, self.size = setting, starts, 0
        scales, grid = setting.scales, setting.grid
        self._tree = {key: value for effect in EFFECTS for key, value in effect.priors(scales).items()}
        priors = dict(_priors_in(self._tree))
        priors["capacity",] = Prior(scales.capacity, setting.capacity_std)
        knots = setting.ocv_knots
        self._shapes: list[int] = []
        least_rise = _LEAST_SLOPE * knots + SLOPE_PAST_FULL * scales.volts * (knots - 1).clip(0)
        loadings = ocv_loadings(knots, setting.ocv, scales.volts)
        self._ocv = self._new(("ocv",), setting.ocv, loadings, (tuple(knots.tolist()),), None, least_rise)
        self.quantities = {self._ocv.key: self._ocv}
        for key, prior in sorted(priors.items(), key=lambda item: item[1].shape is None):
            if prior.is_time_constant:
                prior = prior._replace(
                    median=min(prior.median, 0.8 * setting.longest_tau), most=0.9 * setting.longest_tau
                )
            if prior.shape is None:
                self.quantities[key] = self._new(key, np.log([prior.median]), np.array([[prior.spread]]), (), prior)
                continue
            mean, even, shaped = table_prior(prior, grid, setting.temperature, setting.measured_temperatures)
            axes = tuple(knots for knots in grid if len(knots) > 1)
            self.quantities[key] = self._new(key, mean, np.hstack([even, shaped]), axes, prior)
            self._shapes += range(self.size - shaped.shape[1], self.size)
        self.cell_size = self.size
        self.typical_cell = load_cell(self.mapping(self.typical()))
        self.starts = [self._new_start(start) for start in starts]

    def _new(self, key: Key, mean: np.ndarray, loadings: np.ndarray, *rest: Any) -> Quantity:
        self.size += loadings.shape[1]
        return Quantity(key, mean, loadings, np.arange(self.size - loadings.shape[1], self.size), *rest)

    def _new_start(self, start: StartPrior) -> Quantity:
        """A lag may be anywhere that the earlier load could have left it."""
        cell = self.typical_cell
        deviations = cell.at_rest(start.soc_std, start.direction_std)
        for name, lag in cell.lags(cell.at_rest(0.5), start.load, self.setting.temperature).items():
            deviations[name] = abs(lag.settled)
        mean = cell.at_rest(start.soc, start.direction)
        return self._new((), np.array(list(mean.values())), np.diag(list(deviations.values())))

    def typical(self) -> Point:
        return Point(np.zeros(self.size))

    def _absent(self, point: Point) -> set[Key]:
        return {quantity.owner for key, quantity in self.quantities.items() if key in point.fixed}

    def gone(self, point: Point) -> list[Key]:
        """The quantities that go with the absent ones."""
        owners = self._absent(point)
        return [key for key in self.quantities if any(key[: len(owner)] == owner for owner in owners)]

    def free(self, point: Point) -> np.ndarray:
        """Which unknowns a point has."""
        free = np.ones(self.size, dtype=bool)
        free[self._shapes] = SHAPES not in point.fixed
        for key in self.gone(point):
            free[self.quantities[key].places] = False
        for n, start in enumerate(self.starts):
            free[start.places] = start.loadings.any(axis=0)
            free[start.places[0]] &= n not in point.fixed
        return free

    def start(self, n: int, point: Point) -> dict[str, float]:
        """A full test has just been charged, if its fullest point is its start."""
        cell, prior = self.typical_cell, self.start_priors[n]
        state = dict(zip(cell.states(), self.starts[n].values(point).tolist()))
        if n in point.fixed:
            state["soc"] = 1 - prior.most_charge / self.quantities["capacity",].values(point).item()
        return state | {name: min(1.0, max(-1.0, state[name])) for name in cell.states(Kind.DIRECTION)}

    def mapping(self, point: Point) -> dict[str, Any]:
        """The keys of the cell file."""
        owners = self._absent(point)

        def filled(tree: Any, key: Key) -> Any:
            if isinstance(tree, Prior):
                values = self.quantities[key].values(point)
                return self.setting.grid.table(values) if tree.shape else significant(values.item())
            if isinstance(tree, list):
                return [filled(x, (*key, n)) for n, x in enumerate(tree) if (*key, n) not in owners]
            if isinstance(tree, dict):
                return {name: filled(x, (*key, name)) for name, x in tree.items() if (*key, name) not in owners}
            return tree

        knots, ocv = self.setting.ocv_knots, self._ocv.values(point)
        return {
            "capacity": significant(self.quantities["capacity",].values(point).item(), 5),
            "ocv": {"soc": knots.round(6).tolist(), "voltage": ocv.round(5).tolist()},
            **filled(self._tree, ()),
        }
