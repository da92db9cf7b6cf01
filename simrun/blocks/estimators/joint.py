"""The joint identification and estimation of Xu et al. (2014)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np

from simrun.battery.cell.effects.ocv import Capacity, soc_rate
from simrun.battery.cell.effects.rc import Branch
from simrun.battery.cell.model import Cell
from simrun.battery.design import windows
from simrun.battery.design.windows import History, Impedance, WindowRules
from simrun.blocks.batteries.cell_states import Circuit
from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.sim import Sim
from simrun.blocks.estimators.observers import PiObserver
from simrun.blocks.general.linear import reset_event
from simrun.common.parameters import Duration, Measure, NonNegative, Share, values_of
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, interpolate, where
from simrun.expr.functions import as_vector, both
from simrun.expr.tables import LookupTable, table

_KNOTS = np.linspace(0, 1, 101)
_MOST_SAMPLES = 400_000
_FEWEST_POINTS = 3
CRate = Annotated[float, Measure("", above=0)]


@dataclass(frozen=True)
class _LearnedOcv:
    """Stands in for a cell's OCV curve, with points that the host rewrites: each cell's lie end to end."""

    points: LookupTable
    start: Signal

    def at(self, soc: Signal) -> Signal:
        grid = table(_KNOTS)
        index = grid.search(soc)
        below, above = (self.points.fetch(self.start + index + n) for n in (0, 1))
        return below + (above - below) * ((soc - grid.fetch(index)) / _KNOTS[1])


@dataclass
class _Knowledge:
    """What has been learned about one cell."""

    impedance: Impedance | None = None
    samples_fitted: int = 0
    windows_fitted: int = 0
    printed_fits: tuple[list[float], ...] = ()
    ocv: tuple[np.ndarray, np.ndarray] | None = None
    reach: tuple[float, float] = (0.0, 0.0)


class JointEstimator(HostBlock):
    """Estimates SOC from only the capacity, by learning the cell's model during use (Xu et al., 2014).

    It starts from a rested cell of known SOC, and counts charge. Once in each period, it fits the resistances and time
    constants by differential evolution. It also adds a point to its OCV table for each window of data that meets
    `max_rate`, `min_swing` and `fitness`. Within the SOC range of that table it runs a PI observer. Outside that range
    it counts charge. It uses only past data.

    Wire `full` to a signal that is 1 while the cell is known to be full. A rising edge on `reset` sets the estimate to
    `reset_soc`, and pauses learning until the cell is next full. The learned cell is saved as `<block>.cell.yaml`.
    Learning ends after 400,000 steps, but the estimate goes on.

    Parameters:
        capacity: The cell's capacity, from its data sheet.
        soc0: The true SOC at t = 0.
        period: The time between identifications.
        method: `printed` fits each window on its own, as the paper does. That takes the RC voltage for part of the
            OCV, so `corrected` first finds the RC branches from the whole log and subtracts them.
        branches: The number of RC branches, for `corrected`.
        window: The length of a window.
        max_rate: A window's current must stay below this C rate.
        min_swing: A window's current must vary by at least this C rate.
        fitness: The least R squared of a window's fit.
        kp: The observer's proportional gain on SOC.
        ki: The observer's integral gain on SOC.
        reset_soc: The estimate after a reset.
    """

    outputs = {"soc": "%", "voltage": "V", "observing": "", "r0": "ohm", "r1": "ohm", "tau": "s"}
    state_is_in_memory = True

    capacity: Capacity
    soc0: Share = 1.0
    period: Duration = 600.0
    method: Literal["corrected", "printed"] = "corrected"
    branches: Annotated[int, Measure("", least=1, most=3, whole=True)] = 1
    window: Duration = 30.0
    max_rate: CRate = 2.0
    min_swing: CRate = 0.5
    fitness: Annotated[float, Measure("%", least=0, most=1)] = 0.98
    kp: NonNegative = 0.01
    ki: NonNegative = 2.5e-5
    reset_soc: Share = 0.5
    _dt: float = 1.0

    def prepared(self, timing: Timing) -> Self:
        period = (
            self.period
            if "period" in self.model_fields_set
            else timing.time_of(max(1, timing.ticks_within(self.period)))
        )
        timing.ticks_in(period, "period")
        return updated(self, period=period, _dt=timing.dt, branches=1 if self.method == "printed" else self.branches)

    def equations(  # type: ignore[override]
        self, sim: Sim, current: Signal, voltage: Signal, full: Signal = 0.0, reset: Signal = None
    ) -> dict[str, Signal]:
        current, voltage, full = map(sim.hold, (current, voltage, full))
        resets = reset_event(sim, "rising", reset)
        sim.watch(current=current, voltage=voltage, full=full, reset=resets)
        r0, offset, low, high = (sim.state(name) for name in ("r0", "offset", "low", "high"))
        resistances, taus = sim.state("r", [0.0] * self.branches), sim.state("tau", [1.0] * self.branches)
        ocv = _LearnedOcv(sim.table("ocv", np.zeros(sim.width * len(_KNOTS))), sim.cell_index() * len(_KNOTS))
        # The printed observer has no RC branch.
        rc = [Branch.model_construct(r=r, tau=tau) for r, tau in zip(resistances, taus) if self.method == "corrected"]
        cell = Cell.model_construct(capacity=self.capacity, ocv=ocv, r0=r0, rc=tuple(rc))

        circuit = Circuit(cell, {}, current - offset, cell.temperature)
        stored = sim.state("x", circuit.at_rest(self.soc0))
        soc = where(full, 1.0, where(resets, self.reset_soc, stored[-1]))
        prior = as_vector([*stored[:-1], soc])
        observing = both(low < high, low <= soc, soc <= high)
        error = where(observing, voltage - circuit.voltage(prior), 0.0)
        kp, ki = ((0.0,) * len(rc) + (gain,) for gain in (self.kp, self.ki))
        observer = PiObserver.model_construct(cell=cell, kp=kp, ki=ki)
        state = prior + observer.correction(sim, error, 0.0, remembers=where(resets, 0.0, observing))
        sim.next(stored, circuit.step(state, sim.dt))
        predicted = where(low < high, circuit.voltage(state), voltage)
        return dict(zip(self.outputs, map(sim.hold, (state[-1], predicted, observing, r0, resistances[0], taus[0]))))

    def update(self, time: np.ndarray, signals: dict[str, np.ndarray], memory: dict[str, Any]) -> Mapping[str, Any]:
        capacities, starts = np.broadcast_arrays(values_of(self.capacity), values_of(self.soc0))
        columns = [signals[name].reshape(len(time), -1) for name in ("current", "voltage", "full", "reset")]
        new = np.stack(np.broadcast_arrays(*columns, capacities)[:-1])  # [signal, sample, cell]
        log = np.concatenate([memory["log"], new], axis=1) if "log" in memory else new
        if log.shape[1] > _MOST_SAMPLES:
            return {}
        memory["log"] = log
        cells = memory.setdefault("cells", [_Knowledge() for _ in range(log.shape[2])])
        answers = [
            self._learn(log[:, :, n], capacities[n % len(capacities)], starts[n % len(starts)], knowledge)
            for n, knowledge in enumerate(cells)
        ]
        return {name: np.ravel([answer[name] for answer in answers]) for name in answers[0]}

    def _history(self, log: np.ndarray, capacity: float, soc0: float, offset: float) -> History:
        """SOC is counted from the last time that it was known, and is unknown from a reset until the next."""
        current, voltage, full, reset = log
        counted = np.concatenate([[0.0], np.cumsum(soc_rate(current[:-1] - offset, capacity) * self._dt)])
        anchor = np.maximum.accumulate(np.where((full != 0) | (reset != 0), np.arange(len(current)), 0))
        start = np.where(full[anchor] != 0, 1.0, np.where(reset[anchor] != 0, np.nan, soc0))
        return History(self._dt, current - offset, voltage, start + counted - counted[anchor])

    def _learn(self, log: np.ndarray, capacity: float, soc0: float, known: _Knowledge) -> dict[str, Any]:
        offset = windows.offset_at_rest(log[0], self._dt, capacity)
        history = self._history(log, capacity, soc0, offset)
        rules = WindowRules(
            max(4, round(self.window / self._dt)), self.max_rate * capacity, self.min_swing * capacity, self.fitness
        )
        selected = rules.select(history)
        points = (self._learn_as_printed if self.method == "printed" else self._learn_corrected)(
            history, selected, rules, known
        )
        if len(points) >= _FEWEST_POINTS and len((found := windows.ocv_table(points))[0]) > 1:
            known.ocv, known.reach = found, (points[:, 0].min(), points[:, 0].max())
        impedance = known.impedance or Impedance(0.0, np.zeros(self.branches), np.ones(self.branches))
        answer: dict[str, Any] = {"offset": offset, "r0": impedance.r0, "low": known.reach[0], "high": known.reach[1]}
        answer["ocv"] = (
            interpolate(list(known.ocv[0]), list(known.ocv[1]), _KNOTS, extend=True) if known.ocv else 0 * _KNOTS
        )
        for n, now in enumerate(impedance.branch_voltages(history)[-1]):
            answer |= {f"r_{n}": impedance.resistances[n], f"tau_{n}": impedance.taus[n]}
            answer |= {f"x_{n}": now} if self.method == "corrected" else {}
        return answer

    def _learn_corrected(
        self, history: History, selected: np.ndarray, rules: WindowRules, known: _Knowledge
    ) -> np.ndarray:
        samples = int(np.count_nonzero(~np.isnan(history.soc)))
        if len(selected) >= _FEWEST_POINTS and samples > 1.05 * known.samples_fitted:
            known.impedance, known.samples_fitted = windows.impedance_from_whole_log(history, self.branches), samples
        return (
            windows.ocv_of_windows(history, selected, known.impedance, rules) if known.impedance else np.empty((0, 2))
        )

    def _learn_as_printed(
        self, history: History, selected: np.ndarray, rules: WindowRules, known: _Knowledge
    ) -> np.ndarray:
        fits = (windows.fit_window_as_printed(history, window, rules) for window in selected[known.windows_fitted :])
        known.printed_fits += tuple(filter(None, fits))
        known.windows_fitted = len(selected)
        points = np.array(known.printed_fits).reshape(-1, 5)
        if len(points):
            typical = np.median(points, axis=0)
            known.impedance = Impedance(typical[2], typical[3:4], typical[4:])
        return points

    def products(self, memory: dict[str, Any]) -> Mapping[str, Any]:
        cells, capacities = memory.get("cells", []), values_of(self.capacity)
        return {
            f"cell{n if len(cells) > 1 else ''}": {
                "description": f"Learned while driving, from SOC {known.reach[0]:.2f} to {known.reach[1]:.2f}",
                "capacity": capacities[n % len(capacities)],
                "ocv": {"soc": known.ocv[0].round(5).tolist(), "voltage": known.ocv[1].round(5).tolist()},
                "r0": float(known.impedance.r0),
                "rc": [{"r": r, "tau": tau} for r, tau in zip(known.impedance.resistances, known.impedance.taus)],
            }
            for n, known in enumerate(cells)
            if known.ocv and known.impedance
        }
