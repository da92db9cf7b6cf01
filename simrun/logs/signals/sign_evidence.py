"""What a log shows of the direction in which its current counts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simrun.logs.notation.headers import meaning_of
from simrun.logs.notation.words import words_of
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import read_signal
from simrun.logs.signals.counters import Counters
from simrun.logs.signals.signal import Signal
from simrun.logs.statistics import correlation, usual_step
from simrun.logs.time.clock import Clock

_FEWEST_ROWS_TO_JUDGE, _FEWEST_ROWS_FOR_A_TREND = 10, 20
_CLEAR_FALL = 0.003  # of the voltage, which is more than a sensor drifts
_MOSTLY, _LEAST_CORRELATION = 0.9, 0.5
# ArduPilot, Betaflight and VESC count the current that is drawn.
_DRAWN_CURRENT = {"curr": "timeus", "amperage latest": "loopiteration", "current in": "input_voltage"}
_LARGE_JUMP = 0.05  # of the peak current
_LAGS = (0, 1, -1, 2, -2)  # rows by which a logger's voltage may trail its current
_LEAST_AGREEMENT_OF_JUMPS, _SIGMAS = 0.3, 5
_LONGEST_STEP_TO_COUNT = 120  # s. Between rows that are further apart, too much charge goes unseen.
_STRETCHES, _FEWEST_STRETCHES, _LEAST_AGREEMENT_OF_STRETCHES = 30, 4, 0.7


@dataclass(frozen=True)
class Evidence:
    """`against` is what suggests that a discharge is positive. With none, it suggests that a charge is."""

    is_strong: bool
    against: str = ""
    witness: str = "voltage"


def evidence_of_sign(
    columns: Columns, clock: Clock, current: np.ndarray, voltage: np.ndarray | None, counters: Counters
) -> Evidence | None:
    """The first that is strong, or else the first that there is."""
    weak = None
    for evidence in filter(None, _witnesses(columns, clock, current, voltage, counters)):
        if evidence.is_strong:
            return evidence
        weak = weak or evidence
    return weak


def _witnesses(
    columns: Columns, clock: Clock, current: np.ndarray, voltage: np.ndarray | None, counters: Counters
) -> Iterator[Evidence | None]:
    voltage = voltage if len(current) >= _FEWEST_ROWS_TO_JUDGE else None
    if voltage is not None:
        yield _by_correlation(clock, current, voltage)
    yield _by_names(columns, current, counters)
    if voltage is not None:
        yield _by_jumps(clock, current, voltage)
    if (
        "soc" in columns.of_role
        and isinstance(soc := read_signal(columns, "soc", clock), Signal)
        and soc.values.ndim == 1
    ):
        cuts = np.union1d(clock.gaps, np.linspace(0, len(current) - 1, _STRETCHES + 1).astype(int)[1:-1])
        yield _by_stretches(clock, current, soc.values, cuts, f"'{soc.source}'")
    if voltage is not None and usual_step(clock.time) <= _LONGEST_STEP_TO_COUNT:
        yield _by_stretches(clock, current, voltage, clock.gaps, "voltage")
    if voltage is not None:
        yield _by_fresh_readings(current, voltage)


def _counted(clock: Clock, current: np.ndarray) -> np.ndarray:
    """The charge that has gone in by each row. What flowed in a gap is not known."""
    moved = np.zeros(len(current))
    np.multiply(current[:-1], np.diff(clock.time), out=moved[1:])
    moved[clock.gaps + 1] = 0
    return np.cumsum(moved, out=moved)


def _by_correlation(clock: Clock, current: np.ndarray, voltage: np.ndarray) -> Evidence | None:
    # Voltage steps with current, and rises with charge. Two rows apart, in case one channel lags the other.
    jumps, peak = current[2:] - current[:-2], np.abs(current).max()
    largest_jump = np.abs(jumps).max()
    stepping = correlation(jumps, voltage[2:] - voltage[:-2]) if largest_jump > 0.02 * peak else 0.0
    significant = max(_LEAST_CORRELATION, 3 / np.sqrt(len(current)))
    is_steady = largest_jump < 0.2 * peak
    wants_trend = -significant <= stepping < (significant if is_steady else 0.2)
    trend = correlation(_counted(clock, current)[1:], voltage[1:]) if wants_trend else 0.0
    is_long = len(current) >= _FEWEST_ROWS_FOR_A_TREND
    if stepping < -significant or (is_long and stepping < -0.02 and trend < -0.6):
        return Evidence(True, "voltage falls when it rises")
    if trend < -0.8:
        # A cold cell's voltage can rise as a discharge warms it, so only a fall is taken as proof.
        is_drain = current.min() >= 0 and voltage[0] - voltage[-1] > _CLEAR_FALL * abs(voltage[0])
        return Evidence(is_drain and is_steady and trend < -_MOSTLY, "voltage falls as charge goes in")
    return Evidence(stepping > significant) if stepping > significant or (is_steady and trend > 0.8) else None


def _by_jumps(clock: Clock, current: np.ndarray, voltage: np.ndarray) -> Evidence | None:
    """A sign test, for a log whose rows are too far apart, or whose gaps too many, to correlate well.

    With no link between them, the mean of sign(dI dV) over n jumps has a standard deviation of 1 / sqrt(n).
    """
    reach = max(_LAGS)
    is_large = np.abs(current[2:] - current[:-2]) > _LARGE_JUMP * np.abs(current).max()
    starts = reach + np.flatnonzero(is_large[reach:-reach])
    starts = starts[~np.isin(starts, clock.gaps) & ~np.isin(starts + 1, clock.gaps)]
    if not len(starts):
        return None
    jumps = np.sign(current[starts + 2] - current[starts])
    agreement = max((np.mean(jumps * np.sign(voltage[starts + k + 2] - voltage[starts + k])) for k in _LAGS), key=abs)
    if abs(agreement) < max(_LEAST_AGREEMENT_OF_JUMPS, _SIGMAS / np.sqrt(len(starts))):
        return None
    return Evidence(True, "voltage falls when it rises" if agreement < 0 else "")


def _by_fresh_readings(current: np.ndarray, voltage: np.ndarray) -> Evidence | None:
    """For a logger that asks for one signal after the other, so that the voltage trails or leads by many rows.

    Each new voltage is paired with the current that was read last before it, or else first after it.
    """
    fresh = np.flatnonzero(np.diff(voltage)) + 1
    if not _FEWEST_ROWS_FOR_A_TREND <= len(fresh) <= len(voltage) / 2:
        return None
    steps = np.diff(voltage[fresh[:-1]])
    stepping = max((correlation(np.diff(current[rows]), steps) for rows in (fresh[:-1], fresh[1:] - 1)), key=abs)
    if abs(stepping) < max(_LEAST_CORRELATION, _SIGMAS / np.sqrt(len(steps))):
        return None
    return Evidence(True, "voltage falls when it rises" if stepping < 0 else "")


def _by_stretches(clock: Clock, current: np.ndarray, level: np.ndarray, cuts: np.ndarray, name: str) -> Evidence | None:
    """Whether a level, such as the SOC, rises over the stretches in which charge goes in. Each counts by its charge."""
    if len(cuts) + 1 < _FEWEST_STRETCHES:
        return None
    first, last, charge = np.append(0, cuts + 1), np.append(cuts, len(current) - 1), _counted(clock, current)
    votes = (charge[last] - charge[first]) * np.sign(level[last] - level[first])
    if np.count_nonzero(votes) < _FEWEST_STRETCHES:
        return None
    agreement = votes.sum() / np.abs(votes).sum()
    if abs(agreement) < _LEAST_AGREEMENT_OF_STRETCHES:
        return None
    return Evidence(True, f"{name} falls as charge goes in" if agreement < 0 else "", name)


def _by_names(columns: Columns, current: np.ndarray, counters: Counters) -> Evidence | None:
    if counters.one_way:
        steps = counters.one_way_steps()
        agreement = steps * (current[1:] + current[:-1])
        if np.count_nonzero(agreement) >= 3 and agreement.sum() < -_MOSTLY * np.abs(agreement).sum():
            name = (counters.one_way.get("discharged") or counters.one_way["charged"]).source
            return Evidence(True, f"'{name}' shows")
    if "current" not in columns.of_role:
        return None
    header = columns.header("current")
    companion = _DRAWN_CURRENT.get(" ".join(words_of(header.split("(")[0])))
    if companion in [other.lower() for other in columns.sheet.headers]:
        return Evidence(True, f"this logger's '{header}' is the current drawn")
    if meaning_of(header).role == "discharging_current" and current.mean() > 0:
        return Evidence(True, f"'{header}' is a discharge")
    return None
