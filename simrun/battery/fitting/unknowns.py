"""The vector of unknowns, and the cell and the starts that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simrun.battery.cell import Branch as RcBranch
from simrun.battery.cell import Cell, Diffusion, Hysteresis
from simrun.battery.curves import Ocv, Surface
from simrun.battery.fitting import priors
from simrun.battery.fitting.priors import Belief, Grid
from simrun.battery.fitting.response import Start

_TABLE_TERMS = ("shape", "tilt")
_OF_PARTS = {"saturation": ["saturation"], "diffusion": ["lead", "diffusion_tau"], "hysteresis": ["hysteresis", "rate"]}


class Quantity(NamedTuple):
    """mean + loadings @ z[places]. For all but the OCV and the starts, that is the logarithm."""

    mean: np.ndarray
    loadings: np.ndarray
    places: np.ndarray
    terms: np.ndarray  # the name of each place's term

    def at(self, z: np.ndarray) -> np.ndarray:
        return self.mean + self.loadings @ z[self.places]


@dataclass(frozen=True)
class Structure:
    """Which parts the cell has."""

    branches: tuple[int, ...]
    saturation: bool = True
    diffusion: bool = True
    hysteresis: bool = True
    varies_with_soc: bool = True


class StartBelief(NamedTuple):
    """`load` is the standard deviation of the current that the cell carried just before the test."""

    soc: float
    soc_std: float = 0.0
    hysteresis: float = 1.0
    hysteresis_std: float = 0.0
    load: float = 0.0


class Setting(NamedTuple):
    """What the priors are scaled to."""

    capacity: float
    resistance: float  # within a second, at `temperature`
    temperature: float
    measured_temperatures: tuple[float, float]
    grid: Grid
    ocv_knots: np.ndarray
    ocv: np.ndarray  # the first guess
    hysteresis: float
    lead: float = priors.DIFFUSION_LEAD.median
    capacity_std: float = 0.0  # as a share

    @property
    def volts(self) -> float:
        """The battery's voltage over that of one typical cell."""
        return float(np.median(self.ocv)) / priors.TYPICAL_VOLTAGE


def _spread_over(beliefs: Sequence[Belief], count: int) -> list[Belief]:
    """The usual three beliefs for another number of branches."""
    places = np.linspace(0, len(beliefs) - 1, count) if count > 1 else [1.0] * count
    table = np.array(beliefs)
    table[:, 0] = np.log(table[:, 0])
    rows = np.array([[np.interp(place, range(len(beliefs)), column) for column in table.T] for place in places])
    return [Belief(np.exp(row[0]), row[1] * max(1, len(beliefs) / count), *row[2:]) for row in rows]


class Unknowns:
    def __init__(self, setting: Setting, branches: int, starts: Sequence[StartBelief]) -> None:
        self.setting, self.size = setting, 0
        self.quantities: dict[str, Quantity] = {}
        self._add("ocv", setting.ocv, {"shape of the OCV": priors.ocv_loadings(setting.ocv_knots, setting.ocv)})
        self._add_table("r0", priors.SERIES, setting.resistance)
        beliefs = zip(_spread_over(priors.BRANCHES, branches), _spread_over(priors.TIME_CONSTANTS, branches))
        for n, (resistance, tau) in enumerate(beliefs):
            self._add_table(f"r{n + 1}", resistance, setting.resistance * len(priors.BRANCHES) / branches)
            self._add_number(f"tau{n + 1}", tau)
        self._add_number("saturation", priors.SATURATION_VOLTAGE, setting.volts)
        self._add_table("lead", priors.DIFFUSION_LEAD._replace(median=setting.lead))
        self._add_number("diffusion_tau", priors.DIFFUSION_TIME)
        self._add_table("hysteresis", priors.HYSTERESIS, setting.hysteresis / priors.HYSTERESIS.median)
        self._add_number("rate", priors.HYSTERESIS_RATE)
        self._add_number("knee", priors.KNEE)
        self._add_number("capacity", Belief(setting.capacity, setting.capacity_std))
        self.cell_size = self.size
        for n, start in enumerate(starts):
            lead = start.load * setting.lead / (3600 * setting.capacity)
            deviations = [start.soc_std, start.hysteresis_std, lead, *[start.load * setting.resistance / 3] * branches]
            mean = np.array([start.soc, start.hysteresis, *[0.0] * (1 + branches)])
            self._add(f"start{n}", mean, {"start": np.diag(deviations)[:, np.flatnonzero(deviations)]})
        self._starts, self._branches = len(starts), range(1, branches + 1)

    def _add(self, name: str, mean: np.ndarray, loadings: dict[str, np.ndarray]) -> None:
        terms = np.repeat(list(loadings), [part.shape[1] for part in loadings.values()])
        places = self.size + np.arange(len(terms))
        self.quantities[name] = Quantity(mean, np.hstack(list(loadings.values())), places, terms)
        self.size += len(terms)

    def _add_number(self, name: str, belief: Belief, scale: float = 1.0) -> None:
        self._add(name, np.log([belief.median * scale]), {"level": np.array([[belief.level]])})

    def _add_table(self, name: str, belief: Belief, scale: float = 1.0) -> None:
        setting = self.setting
        mean, loadings = priors.table_prior(belief, setting.grid, setting.temperature, setting.measured_temperatures)
        self._add(name, mean + np.log(scale), loadings)

    def free(self, structure: Structure) -> np.ndarray:
        """Which unknowns a structure has. The others stay 0."""
        free = np.ones(self.size, dtype=bool)
        for quantity in () if structure.varies_with_soc else self.quantities.values():
            free[quantity.places[np.isin(quantity.terms, _TABLE_TERMS)]] = False
        absent = [f"{part}{n}" for part in ("r", "tau") for n in self._branches if n not in structure.branches]
        absent += [name for part, names in _OF_PARTS.items() if not getattr(structure, part) for name in names]
        for name in absent:
            free[self.quantities[name].places] = False
        return free

    def values(self, name: str, z: np.ndarray) -> np.ndarray:
        return np.exp(self.quantities[name].at(z))

    def _table(self, entries: np.ndarray) -> Any:
        soc, temperature = self.setting.grid
        if len(temperature) == 1:
            return Surface.model_construct(soc=soc, values=tuple(entries.tolist()))
        rows = tuple(map(tuple, entries.reshape(len(temperature), -1).tolist()))
        return Surface.model_construct(soc=soc, temperature=temperature, values=rows)

    def cell(self, structure: Structure, z: np.ndarray) -> Cell:
        def table(name: str) -> Any:
            return self._table(self.values(name, z))

        def number(name: str) -> float:
            return float(self.values(name, z)[0])

        rc = [
            RcBranch.model_construct(
                r=table(f"r{n}"),
                tau=number(f"tau{n}"),
                saturation_voltage=number("saturation")
                if structure.saturation and n == structure.branches[0]
                else None,
            )
            for n in structure.branches
        ]
        knots, points = self.setting.ocv_knots, self.quantities["ocv"].at(z)
        return Cell.model_construct(
            capacity=number("capacity") if self.setting.capacity_std else self.setting.capacity,
            ocv=Ocv.model_construct(soc=tuple(knots.tolist()), voltage=tuple(points.tolist())),
            r0=table("r0"),
            rc=tuple(rc),
            knee=min(number("knee"), 1.0) if structure.varies_with_soc else None,
            diffusion=Diffusion.model_construct(lead=table("lead"), tau=number("diffusion_tau"))
            if structure.diffusion
            else None,
            hysteresis=Hysteresis.model_construct(voltage=table("hysteresis"), rate=number("rate"))
            if structure.hysteresis
            else None,
        )

    def starts(self, structure: Structure, z: np.ndarray) -> list[Start]:
        found = (self.quantities[f"start{n}"].at(z).tolist() for n in range(self._starts))
        return [
            Start(soc, min(1.0, max(-1.0, hysteresis)), lead, [voltages[n - 1] for n in structure.branches])
            for soc, hysteresis, lead, *voltages in found
        ]
