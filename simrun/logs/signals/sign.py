"""Which direction of the file's current is charging."""

import re
from dataclasses import dataclass

import numpy as np

from simrun.logs.notation.headers import meaning_of
from simrun.logs.notation.words import words_of
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.electrical import correlation

_DISCHARGING = re.compile(r"d|.*(d ?ch|dis(?!ab|con)|dsg|entlad).*")
_FEWEST_ROWS_TO_JUDGE, _FEWEST_ROWS_FOR_A_TREND = 10, 20
_CLEAR_FALL = 0.003  # of the voltage, which is more than a sensor drifts
_MOSTLY = 0.9
# ArduPilot, Betaflight and VESC count the current that is drawn.
_DRAWN_CURRENT = {"curr": "timeus", "amperage latest": "loopiteration", "current in": "input_voltage"}


@dataclass(frozen=True)
class _Evidence:
    """What suggests that the file's current is positive when discharging."""

    reason: str = ""
    is_strong: bool = False
    is_contrary: bool = False  # the voltage clearly says that it is positive when charging


def _by_voltage(time: np.ndarray, current: np.ndarray, voltage: np.ndarray | None) -> _Evidence:
    if voltage is None or len(time) < _FEWEST_ROWS_TO_JUDGE:
        return _Evidence()
    # Voltage steps with current, and rises with charge. Two rows apart, in case one channel lags the other.
    jumps, peak = current[2:] - current[:-2], np.abs(current).max()
    largest_jump = np.abs(jumps).max()
    stepping = correlation(jumps, voltage[2:] - voltage[:-2]) if largest_jump > 0.02 * peak else 0.0
    significant = max(0.5, 3 / np.sqrt(len(time)))
    is_steady = largest_jump < 0.2 * peak
    wants_trend = -significant <= stepping < (significant if is_steady else 0.2)
    trend = correlation(np.cumsum(current[:-1] * np.diff(time)), voltage[1:]) if wants_trend else 0.0
    is_long = len(time) >= _FEWEST_ROWS_FOR_A_TREND
    if stepping < -significant or (is_long and stepping < -0.02 and trend < -0.6):
        return _Evidence("voltage falls when it rises", is_strong=True)
    if trend < -0.8:
        # A cold cell's voltage can rise as a discharge warms it, so only a fall is taken as proof.
        is_drain = current.min() >= 0 and voltage[0] - voltage[-1] > _CLEAR_FALL * abs(voltage[0])
        return _Evidence("voltage falls as charge goes in", is_strong=is_drain and is_steady and trend < -_MOSTLY)
    return _Evidence(is_contrary=stepping > significant)


def _by_names(columns: Columns, current: np.ndarray, counters: Counters) -> _Evidence:
    if counters.one_way:
        steps = counters.one_way_steps()
        agreement = steps * (current[1:] + current[:-1])
        if np.count_nonzero(agreement) >= 3 and agreement.sum() < -_MOSTLY * np.abs(agreement).sum():
            name = columns.header("discharged" if "discharged" in counters.one_way else "charged")
            return _Evidence(f"'{name}' shows", is_strong=True)
    if "current" not in columns.of_role:
        return _Evidence()
    header = columns.header("current")
    companion = _DRAWN_CURRENT.get(" ".join(words_of(header.split("(")[0])))
    if companion in [other.lower() for other in columns.sheet.headers]:
        return _Evidence(f"this logger's '{header}' is the current drawn", is_strong=True)
    if meaning_of(header).role == "discharging_current" and current.mean() > 0:
        return _Evidence(f"'{header}' is a discharge", is_strong=True)
    return _Evidence()


def _direction(columns: Columns, rows: np.ndarray, current: np.ndarray, counters: Counters) -> tuple[np.ndarray, str]:
    """For a current that is only a magnitude: the rows that discharge, and the column that says so."""
    if current.min() >= 0 and "state" in columns.of_role:
        states = np.array(columns.sheet.cells(columns.of_role["state"][0]), dtype=object)[rows]
        words = [w for w in set(states) if isinstance(w, str) and _DISCHARGING.fullmatch(" ".join(words_of(w)))]
        if np.any((discharging := np.isin(states, words)) & (current > 0)):
            return discharging, columns.header("state")
    if current.min() >= 0 and len(counters.one_way) == 2:
        steps = counters.one_way_steps() * (np.minimum(current[1:], current[:-1]) > 0)
        if min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) >= 3:
            steps = counters.one_way_steps()
            # A row in which neither counter moves goes with the next in which one does.
            moving = np.flatnonzero(steps)
            following = moving[np.minimum(np.searchsorted(moving, np.arange(-1, len(steps))), len(moving) - 1)]
            return steps[following] < 0, columns.header("discharged")
    return np.zeros(0, dtype=bool), ""


def charge_positive(
    columns: Columns,
    rows: np.ndarray,
    time: np.ndarray,
    current: np.ndarray,
    voltage: np.ndarray | None,
    counters: Counters,
) -> np.ndarray:
    sign = columns.options.sign
    discharging, source = _direction(columns, rows, current, counters)
    if source and not sign:
        columns.sheet.found["sign"] = f"a magnitude, with the direction in '{source}'"
        return np.where(discharging, 0.0 - current, current)
    if source and np.any(current[discharging if sign == "charge-positive" else ~discharging] > 0):
        columns.warnings.append(
            f"the stated sign was used, but the current looks like a magnitude, with its direction in '{source}'"
        )
    evidence = _by_voltage(time, current, voltage)
    if not evidence.is_strong and not evidence.is_contrary and (named := _by_names(columns, current, counters)).reason:
        evidence = named
    if evidence.is_strong:
        if sign != "discharge-positive":
            done = "it was left as stated" if sign else "it was negated; state sign: charge-positive to keep it"
            columns.warnings.append(f"the current's sign is reversed, as {evidence.reason}; {done}")
        sign = sign or "discharge-positive"
    elif evidence.reason and sign is None:
        columns.warnings.append(
            f"{evidence.reason}, so the sign may be reversed; if so, state sign: discharge-positive"
        )
    elif evidence.is_contrary and sign == "discharge-positive":
        columns.warnings.append("voltage rises with the file's current, so the stated sign looks reversed")
    columns.sheet.found["sign"] = sign or "charge-positive"
    return 0.0 - current if sign == "discharge-positive" else current
