"""The file's charge counters, as one signed count that is checked against the current."""

import re

import numpy as np

from simrun.logs.gaps import gaps_in
from simrun.logs.notation.words import words_of
from simrun.logs.roles.columns import Columns

_TOLERANCE = 0.15
_MISSING_SHARE = 0.03  # of the charge that moved: more than this between counter and current is not rounding
_UNIT_ERRORS = (1e-6, 1e-3, 1e3, 60, 3600)


def is_near(value: float, wanted: float) -> bool:
    return abs(value / wanted - 1) < _TOLERANCE


def _increments(counter: np.ndarray, resets: np.ndarray) -> np.ndarray:
    return np.where(resets, counter[1:], np.diff(counter))


def _falls_to_zero(counter: np.ndarray) -> np.ndarray:
    return np.abs(counter[1:]) < 0.5 * np.abs(counter[:-1])


class Counters:
    """A net counter or a step counter (`charge`), a pair for the two directions, or one of such a pair."""

    def __init__(self, columns: Columns, signals: dict[str, np.ndarray]) -> None:
        self.columns = columns
        self.one_way: dict[str, np.ndarray] = {
            role: signals[role] for role in ("charged", "discharged") if role in signals and signals[role].ndim == 1
        }
        net, is_stated = signals.get("charge"), "charge" in columns.options.columns
        if net is not None and net.ndim == 1 and not is_stated and self._counts_only_charging(net):
            self.one_way, net = {"charged": net} | self.one_way, None
            columns.of_role["charged"] = columns.of_role["charge"]
        if net is not None and (is_stated or not self.one_way or (len(self.one_way) == 1 and np.ptp(net) > 0)):
            self.used = {"charge": net}
        else:
            self.used = self.one_way
        self.used = {role: values for role, values in self.used.items() if values.ndim == 1}
        self.name = " - ".join(map(columns.header, self.used))
        self.has_unit = all(columns.unit(role) for role in self.used)
        self._is_half_a_pair = len(self.used) == 1 and "charge" not in self.used

    def _counts_only_charging(self, counter: np.ndarray) -> bool:
        """Beside a column Discharge, one named Charge may be the other half of the pair."""
        if list(self.one_way) != ["discharged"] or words_of(self.columns.header("charge"))[:1] != ["charge"]:
            return False
        discharging = np.diff(np.abs(self.one_way["discharged"])) > 0
        return bool(discharging.any() and np.mean(np.diff(counter)[discharging] == 0) > 0.5)

    def possible_sizes(self) -> dict[str, float]:
        """What one count could be, in Ah."""
        if self.has_unit:
            return {"Ah": 1.0}
        return {"Ah": 1.0, "mAh": 1e-3} | ({} if re.search("cap|ah", self.name, re.I) else {"coulombs": 1 / 3600})

    def ratio_to(self, time: np.ndarray, current: np.ndarray) -> float:
        """How many times the current's integral the counters count, whatever the signs; 0 if they do not move."""
        if not self.used:
            return 0.0
        counted = np.sum([np.abs(np.diff(counter)) for counter in self.used.values()], axis=0)
        steady = current[:-1] * current[1:] > 0
        for counter in self.used.values():
            steady &= ~_falls_to_zero(counter)
        if self._is_half_a_pair:
            steady &= current[1:] * (counted * current[1:])[steady].sum() > 0
        steady[gaps_in(time)] = False
        moved = (np.abs(current[:-1] + current[1:]) * np.diff(time))[steady].sum() / 7200
        return float(counted[steady].sum() / moved) if moved else 0.0

    def steps(self) -> np.ndarray:
        """The charge that went in before each row after the first, as far as the counters alone tell."""
        if "charge" in self.used:
            counter = self.used["charge"]
            steps = np.diff(counter)
            return _increments(counter, _falls_to_zero(counter) & (np.abs(steps) > 10 * np.median(np.abs(steps))))
        return self.one_way_steps()

    def one_way_steps(self) -> np.ndarray:
        steps = [
            _increments(np.abs(counter), _falls_to_zero(counter)) * (1 if role == "charged" else -1)
            for role, counter in self.one_way.items()
        ]
        return np.sum(steps, axis=0)

    def net_charge(self, time: np.ndarray, current: np.ndarray) -> np.ndarray | None:
        """One signed count in Ah that never resets. None if there is no counter that follows the current."""
        if not self.used:
            return None
        rough = 0.0 if self.has_unit else self.ratio_to(time, current)
        unit, size = next(((u, s) for u, s in self.possible_sizes().items() if is_near(rough * s, 1)), ("Ah", 1.0))
        counters = [counter if size == 1 else counter / round(1 / size) for counter in self.used.values()]
        seconds = np.diff(time)
        expected = (current[:-1] + current[1:]) * seconds / 7200
        change, start, has_resets = _changes(counters, seconds, current, expected)
        steady = current[:-1] * current[1:] > 0
        steady[gaps_in(time)] = False
        moved = np.abs(expected[steady]).sum()
        ratio = float((change * np.sign(expected))[steady].sum() / moved) if moved else 1.0
        if not is_near(abs(ratio), 1):
            self._report_mismatch(abs(ratio), change)
            return None
        start = 0.0 if size != 1 or self._is_half_a_pair else start
        charge = np.sign(ratio) * (start + np.concatenate([[0.0], np.cumsum(change)])) + 0.0
        if len(counters) == 1 and ratio > 0 and np.allclose(charge[-1], counters[0][-1]) and not has_resets:
            charge = counters[0]
        counted, integral = charge[-1] - charge[0], float((current[:-1] * seconds).sum() / 3600)
        allowed = _MISSING_SHARE * max(np.abs(change).sum(), np.abs(expected).sum())
        if self._is_half_a_pair and np.abs(expected[(change == 0) & (expected * counted <= 0)]).sum() > allowed / 10:
            return None  # it stands still while charge flows the other way
        if size != 1:
            self.columns.warnings.append(
                f"'{self.name}' counts {1 / size:.0f} times the current, so it was read as {unit}"
            )
        if abs(counted - integral) > allowed and len(gaps_in(time)):
            message = f"the current sums to {integral:.4g} Ah, but the counter says {counted:.4g} Ah"
            self.columns.warnings.append(f"{message}: some of the test is not in the file, so take SOC from 'charge'")
        return charge

    def _report_mismatch(self, ratio: float, change: np.ndarray) -> None:
        columns, name = self.columns, self.columns.header(next(iter(self.used)))
        is_unit_error = self.has_unit and any(is_near(ratio, factor) for factor in _UNIT_ERRORS)
        found = f"'{name}' counts {ratio:.3g} times what current and time give"
        advice = "state them, as in units: {time: s, current: mA, charge: Ah}"
        if is_unit_error and not columns.options.units and not columns.options.sample_time:
            raise columns.error(f"{found}, so a unit is implausible; {advice}")
        if np.any(change) and not (self._is_half_a_pair and 0.01 < ratio < 1):
            outcome = "was kept as it is" if "charge" in columns.options.columns else "was not used as a charge counter"
            columns.warnings.append(
                f"'{name}' does not follow the current, so it {outcome}: it counts {ratio:.3g} times what current "
                f"and time give. If a unit is wrong, {advice}"
            )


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
