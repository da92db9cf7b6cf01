"""The file's charge counters, as one signed count that is checked against the current."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simrun.logs.notation.words import words_of
from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.time.clock import Clock

_TOLERANCE = 0.15
_MISSING_SHARE = 0.03  # of the charge that moved: more than this between counter and current is not rounding
_UNIT_ERRORS = (1e-6, 1e-3, 1e3, 60, 3600)


def is_near(value: float, wanted: float) -> bool:
    return abs(value / wanted - 1) < _TOLERANCE


def _increments(counter: np.ndarray, resets: np.ndarray) -> np.ndarray:
    return np.where(resets, counter[1:], np.diff(counter))


def _falls_to_zero(counter: np.ndarray) -> np.ndarray:
    return np.abs(counter[1:]) < 0.5 * np.abs(counter[:-1])


@dataclass(frozen=True, eq=False)
class Counters:
    """A net counter or a step counter (`charge`), a pair for the two directions, or one of such a pair."""

    one_way: Mapping[str, Signal]
    used: Mapping[str, Signal]

    @property
    def name(self) -> str:
        return " - ".join(counter.source for counter in self.used.values())

    @property
    def has_unit(self) -> bool:
        return all(counter.has_unit for counter in self.used.values())

    @property
    def is_half_a_pair(self) -> bool:
        return len(self.used) == 1 and "charge" not in self.used

    def possible_sizes(self) -> dict[str, float]:
        """What one count could be, in Ah."""
        if self.has_unit:
            return {"Ah": 1.0}
        return {"Ah": 1.0, "mAh": 1e-3} | ({} if re.search("cap|ah", self.name, re.I) else {"coulombs": 1 / 3600})

    def ratio_to(self, clock: Clock, current: np.ndarray) -> float:
        """How many times the current's integral the counters count, whatever the signs; 0 if they do not move."""
        if not self.used:
            return 0.0
        counted = np.sum([np.abs(np.diff(counter.values)) for counter in self.used.values()], axis=0)
        steady = current[:-1] * current[1:] > 0
        for counter in self.used.values():
            steady &= ~_falls_to_zero(counter.values)
        if self.is_half_a_pair:
            steady &= current[1:] * (counted * current[1:])[steady].sum() > 0
        steady[clock.gaps] = False
        moved = (np.abs(current[:-1] + current[1:]) * np.diff(clock.time))[steady].sum() / 7200
        return float(counted[steady].sum() / moved) if moved else 0.0

    def steps(self) -> np.ndarray:
        """The charge that went in before each row after the first, as far as the counters alone tell."""
        if "charge" in self.used:
            counter = self.used["charge"].values
            steps = np.diff(counter)
            return _increments(counter, _falls_to_zero(counter) & (np.abs(steps) > 10 * np.median(np.abs(steps))))
        return self.one_way_steps()

    def one_way_steps(self) -> np.ndarray:
        steps = [
            _increments(np.abs(counter.values), _falls_to_zero(counter.values)) * (1 if role == "charged" else -1)
            for role, counter in self.one_way.items()
        ]
        return np.sum(steps, axis=0)


def counters_in(columns: Columns, signals: Mapping[str, Signal]) -> Counters:
    single = {role: signal for role, signal in signals.items() if signal.values.ndim == 1}
    one_way: dict[str, Signal] = {role: single[role] for role in ("charged", "discharged") if role in single}
    net, is_stated = signals.get("charge"), "charge" in columns.options.columns
    if net and "charge" in single and not is_stated and _counts_only_charging(net, one_way):
        one_way, net = {"charged": net} | one_way, None
    if net and (is_stated or not one_way or (len(one_way) == 1 and np.ptp(net.values) > 0)):
        return Counters(one_way, {"charge": net} if "charge" in single else {})
    return Counters(one_way, one_way)


def _counts_only_charging(counter: Signal, one_way: Mapping[str, Signal]) -> bool:
    """Beside a column Discharge, one named Charge may be the other half of the pair."""
    if list(one_way) != ["discharged"] or words_of(counter.source)[:1] != ["charge"]:
        return False
    discharging = np.diff(np.abs(one_way["discharged"].values)) > 0
    return bool(discharging.any() and np.mean(np.diff(counter.values)[discharging] == 0) > 0.5)


def net_charge(columns: Columns, counters: Counters, clock: Clock, current: np.ndarray) -> Signal | LeftOut:
    """One signed count in Ah that never resets, if there is a counter that follows the current."""
    if not counters.used:
        return LeftOut()
    rough = 0.0 if counters.has_unit else counters.ratio_to(clock, current)
    unit, size = next(((u, s) for u, s in counters.possible_sizes().items() if is_near(rough * s, 1)), ("Ah", 1.0))
    counts = [counter.values if size == 1 else counter.values / round(1 / size) for counter in counters.used.values()]
    seconds = np.diff(clock.time)
    expected = (current[:-1] + current[1:]) * seconds / 7200
    change, start, has_resets = _changes(counts, seconds, current, expected)
    change[clock.restarts] = 0  # the counter may have restarted too
    steady = current[:-1] * current[1:] > 0
    steady[clock.gaps] = False
    moved = np.abs(expected[steady]).sum()
    ratio = float((change * np.sign(expected))[steady].sum() / moved) if moved else 1.0
    if not is_near(abs(ratio), 1):
        return LeftOut(_mismatch(columns, counters, abs(ratio), change))
    start = 0.0 if size != 1 or counters.is_half_a_pair else start
    charge = np.sign(ratio) * (start + np.concatenate([[0.0], np.cumsum(change)])) + 0.0
    if len(counts) == 1 and ratio > 0 and np.allclose(charge[-1], counts[0][-1]) and not has_resets:
        charge = counts[0]
    counted, integral = charge[-1] - charge[0], float((current[:-1] * seconds).sum() / 3600)
    allowed = _MISSING_SHARE * max(np.abs(change).sum(), np.abs(expected).sum())
    if counters.is_half_a_pair and np.abs(expected[(change == 0) & (expected * counted <= 0)]).sum() > allowed / 10:
        return LeftOut()  # it stands still while charge flows the other way
    net = Signal(charge, [counters.name])
    if size != 1:
        net = net.noted(f"'{counters.name}' counts {1 / size:.0f} times the current, so it was read as {unit}")
    if abs(counted - integral) > allowed and len(clock.gaps) > len(clock.restarts):
        message = f"the current sums to {integral:.4g} Ah, but the counter says {counted:.4g} Ah"
        net = net.noted(f"{message}: some of the test is not in the file, so take SOC from 'charge'")
    return net


def _mismatch(columns: Columns, counters: Counters, ratio: float, change: np.ndarray) -> Notes:
    name, options = next(iter(counters.used.values())).source, columns.options
    counts = f"counts {ratio:.3g} times what current and time give"
    advice = "state them, as in units: {time: s, current: mA, charge: Ah}"
    is_unit_error = counters.has_unit and any(is_near(ratio, factor) for factor in _UNIT_ERRORS)
    if is_unit_error and not options.units and not options.sample_time:
        raise columns.error(f"'{name}' {counts}, so a unit is implausible; {advice}")
    if not np.any(change) or (counters.is_half_a_pair and 0.01 < ratio < 1):
        return ()
    outcome = "was kept as it is" if "charge" in options.columns else "was not used as a charge counter"
    return (f"'{name}' does not follow the current, so it {outcome}: it {counts}. If a unit is wrong, {advice}",)


def _changes(
    counters: list[np.ndarray], seconds: np.ndarray, current: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, float, bool]:
    """The change from row to row, the count to start from, and whether the counter resets."""
    if len(counters) == 2:
        charged, discharged = (_increments(np.abs(counter), np.diff(np.abs(counter)) < 0) for counter in counters)
        return charged - discharged, 0.0, True
    [counter] = counters
    reach = np.maximum(np.abs(current[:-1]), np.abs(current[1:])) * seconds / 3600
    size = np.abs(counter)
    resets = (
        (size[1:] <= 1.5 * reach + 0.02 * size[:-1]) & (np.abs(np.diff(counter)) > 3 * reach) & (size[1:] < size[:-1])
    )
    change, start = _increments(counter, resets), counter[0]
    if counter.min() >= 0 and change[expected < 0].sum() > 0 and change[expected > 0].sum() >= 0:
        change, start = _increments(counter, np.diff(counter) < 0), 0.0  # a magnitude
        change = change * np.sign(np.where(current[1:] != 0, current[1:], current[:-1]))
    return change, start, bool(resets.any())
