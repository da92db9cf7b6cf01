"""Running every trial of every log. The trials of one log run side by side, as one batch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.blocks.core.protocol import Block, inputs_of
from simrun.blocks.core.registry import Registry
from simrun.blocks.core.sim import Sim
from simrun.common.errors import InputError, did_you_mean
from simrun.common.trees import updated
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader
from simrun.expr import Signal
from simrun.logs.series import Series
from simrun.solver.results import Outcome
from simrun.solver.running import each_outcome
from simrun.studies.assessment.marks import Mark, marked, mean_of
from simrun.studies.assessment.recordings import STEP, Recording
from simrun.studies.assessment.scenarios import SCENARIOS, Trial, trials

USUAL_ESTIMATORS = (
    "soc_estimator", "ekf", "ukf", "kalman", "luenberger", "sliding_mode", "pi_observer", "hinf_observer",
    "nonlinear_observer", "coulomb_counter",
)  # fmt: skip
_SENSORS = {"current": "A", "voltage": "V", "temperature": "degC"}


class _AssessedSensors(Block):
    """Plays what the sensors give in one trial."""

    outputs = _SENSORS

    readings: dict[str, Series]

    def equations(self, sim: Sim) -> dict[str, Signal]:
        return {name: sim.play(name, series) for name, series in self.readings.items()}


@dataclass
class Assessed:
    cell: Cell
    recordings: dict[str, Recording]
    estimators: list[str]
    marks: list[Mark] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def marks_of(self, estimator: str, scenario: str | None = None, log: str | None = None) -> list[Mark]:
        own = (mark for mark in self.marks if mark.estimator == estimator)
        return [mark for mark in own if scenario in (None, mark.trial.scenario) and log in (None, mark.log)]

    def rmse(self, estimator: str, log: str | None = None) -> dict[str, float | None]:
        return {scenario: mean_of(self.marks_of(estimator, scenario, log), "rmse") for scenario in SCENARIOS}

    def overall(self, estimator: str) -> float | None:
        """The mean over the scenarios."""
        values = [value for value in self.rmse(estimator).values() if value is not None]
        return float(np.mean(values)) if len(values) == len(SCENARIOS) else None

    def ranking(self) -> list[str]:
        return sorted(self.estimators, key=lambda name: np.inf if (x := self.overall(name)) is None else x)


def _is_estimator(kind: type[Block]) -> bool:
    ports = inputs_of(kind)
    takes_sensors = "current" in (*ports.required, *ports.optional) and set(ports.required) <= set(_SENSORS)
    reads_voltage = "voltage" in ports.required or "voltage" not in kind.outputs  # else it is a battery
    return takes_sensors and reads_voltage and "soc0" in kind.model_fields and "soc" in kind.outputs


def checked_estimators(names: Sequence[str], registry: Registry) -> list[str]:
    for name in names:
        if name not in registry or not _is_estimator(registry[name]):
            known = [name for name, kind in registry.items() if _is_estimator(kind)]
            needs = "it needs the parameter soc0, the output soc, and no inputs but current, voltage and temperature"
            reason = f"'{name}' cannot be assessed: {needs}" if name in registry else f"unknown estimator '{name}'"
            raise InputError(reason + did_you_mean(name, known))
    return list(dict.fromkeys(names))


class _Exam:
    def __init__(self, assessed: Assessed, registry: Registry) -> None:
        self.assessed, self.registry = assessed, registry.with_block(_AssessedSensors)

    def _diagram(self, recording: Recording, trial: Trial, estimators: Sequence[str]) -> FlatDiagram:
        readings, cell = trial.readings(recording), self.assessed.cell
        time = np.arange(len(recording) - trial.first_row) * STEP
        settings = {
            "cell": updated(cell, capacity=cell.capacity / trial.health),
            "capacity": cell.capacity / trial.health,
            "soc0": trial.soc0,
            "soc0_std": trial.soc0_std,
            "period": None if trial.period == STEP else trial.period,
        }
        played = {name: Series(time, values) for name, values in readings.items()}
        blocks: dict[str, Any] = {"sensors": {"type": _AssessedSensors.type_name(), "readings": played}}
        recorded = []
        for name in estimators:
            kind = self.registry[name]
            ports = (*inputs_of(kind).required, *inputs_of(kind).optional)
            blocks[name] = {key: x for key, x in settings.items() if key in kind.model_fields and x is not None}
            blocks[name] |= {"type": name, "inputs": {port: f"sensors.{port}" for port in _SENSORS if port in ports}}
            recorded += [f"{name}.{port}" for port in ("soc", "soc_std") if port in kind.outputs]
        blocks["estimates"] = {"type": "scope", "inputs": recorded}
        document = {"solver": {"step": STEP, "stop": max(time[-1], STEP)}, "blocks": blocks}
        return Loader(document, self.registry).load({})

    def _marked(self, log: str, trial: Trial, estimators: Sequence[str], outcome: Outcome) -> Iterator[Mark]:
        truth = self.assessed.recordings[log].soc[trial.first_row :]
        signals = {label: x[: len(truth)] for label, x in outcome.scopes["estimates"].signals.items()}
        time = (trial.first_row + np.arange(len(truth))) * STEP
        self.assessed.warnings += outcome.warnings
        for name in estimators:
            yield marked(Mark(log, trial, name), time, signals[f"{name}.soc"] - truth, signals.get(f"{name}.soc_std"))

    def marks(
        self,
        log: str,
        own: Sequence[Trial],
        estimators: Sequence[str],
        progress: Callable[[float], None] = lambda share: None,
    ) -> list[Mark]:
        """If a run fails, the estimators are run apart, so that one that fails does not take the others with it."""
        marks: list[Mark] = []
        failures: dict[Trial, str] = {}
        diagrams: dict[Trial, FlatDiagram] = {}
        for trial in own:
            try:
                diagrams[trial] = self._diagram(self.assessed.recordings[log], trial, estimators)
            except InputError as error:
                failures[trial] = error.problems[0].message
        for done, (place, outcome) in enumerate(each_outcome(list(diagrams.values()), scopes=True), 1):
            progress(done / len(diagrams))
            trial = list(diagrams)[place]
            if outcome.status == "done":
                marks += self._marked(log, trial, estimators, outcome)
            else:
                failures[trial] = outcome.message
        if failures and len(estimators) > 1:
            return marks + [mark for name in estimators for mark in self.marks(log, list(failures), [name])]
        if failures:
            scenarios = ", ".join(dict.fromkeys(trial.scenario for trial in failures))
            self.assessed.warnings.append(f"{estimators[0]} failed on {log} ({scenarios}): {[*failures.values()][0]}")
        return marks + [Mark(log, trial, estimators[0]) for trial in failures]


def assess(
    cell: Cell,
    recordings: Sequence[Recording],
    estimators: Sequence[str],
    registry: Registry,
    progress: Callable[[float, str], None],
) -> Assessed:
    by_name = {recording.name: recording for recording in recordings}
    assessed = Assessed(cell, by_name, list(estimators), warnings=[x for own in recordings for x in own.warnings])
    assessed.warnings += [
        f"{name} has no parameter cell or capacity, so the scenario 'capacity' cannot mislead it"
        for name in estimators
        if not {"cell", "capacity"} & registry[name].model_fields.keys()
    ]
    exam = _Exam(assessed, registry)
    for index, (log, recording) in enumerate(by_name.items()):

        def of_this_log(share: float, index: int = index, log: str = log) -> None:
            progress((index + share) / len(by_name), log)

        of_this_log(0.0)
        own = trials(recording, cell.capacity)
        assessed.marks += sorted(exam.marks(log, own, estimators, of_this_log), key=lambda mark: own.index(mark.trial))
    assessed.warnings = list(dict.fromkeys(assessed.warnings))
    return assessed
