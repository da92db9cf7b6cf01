"""The current in a file's column, checked against what batteries carry and what the voltage does."""

import numpy as np

from simrun.logs.notes import Notes
from simrun.logs.roles.columns import Columns
from simrun.logs.signals.channels import read_signal
from simrun.logs.signals.signal import LeftOut, Signal
from simrun.logs.statistics import correlation, is_whole, sample_of
from simrun.logs.time.clock import Clock

_HIGHEST_CELL_VOLTAGE = 6
_HIGHEST_CURRENT, _HIGHEST_CELL_CURRENT, _HIGH_WHOLE_CURRENT = 3000, 500, 100
_TRACTION_VOLTAGE = 200  # above it, hundreds of amperes are ordinary
_LEAST_END_OF_SCALE = 300  # A
_FEWEST_LEVELS_OF_A_DRIVE = 20
_CLEAR_RESPONSE, _NO_RESPONSE = 0.3, 0.2  # a correlation; a share of the step that the resistance would give


def read_current(columns: Columns, clock: Clock, voltage: np.ndarray | None) -> Signal | LeftOut:
    current = read_signal(columns, "current", clock)
    if isinstance(current, Signal) and current.values.ndim == 1 and voltage is not None:
        written = columns.raw(columns.of_role["current"][0])
        codes = tuple(float(written[clock.rows[row]]) for row in _unanswered_ends(current.values, voltage))
        current = read_signal(columns, "current", clock, codes) if codes else current
    return current.noted(*columns.doubts("current")) if isinstance(current, Signal) else current


def _unanswered_ends(current: np.ndarray, voltage: np.ndarray) -> list[int]:
    """A row with each extreme value that is no current, as the voltage does not answer it.

    A bus sends a current with an offset, so its codes for no reading become numbers such as -1000 or 5553.5.
    """
    ends = [int(row) for row in (current.argmin(), current.argmax()) if abs(current[row]) >= _LEAST_END_OF_SCALE]
    if not ends or len(np.unique(sample_of(current))) < _FEWEST_LEVELS_OF_A_DRIVE:
        return []
    at_an_end = np.isin(current, current[ends])
    largest = np.abs(current[~at_an_end]).max()
    jumps, answers, touches = np.diff(current), np.diff(voltage), at_an_end[1:] | at_an_end[:-1]
    if touches.all() or abs(correlation(jumps[~touches], answers[~touches])) < _CLEAR_RESPONSE:
        return []

    def resistance(steps: np.ndarray) -> float:
        return float(abs(jumps[steps] @ answers[steps]) / (jumps[steps] @ jumps[steps]))

    def is_unanswered(level: float) -> bool:
        is_at = current == level
        is_apart = abs(level) > 1.5 * largest
        return is_apart and resistance(is_at[1:] != is_at[:-1]) < _NO_RESPONSE * resistance(~touches)

    return [row for row in ends if is_unanswered(current[row])]


def doubts_of_size(columns: Columns, current: Signal, voltage: np.ndarray | None) -> Notes:
    """Milliamperes cannot be told from amperes with certainty, so a doubt is never settled by guessing."""
    if "current" in columns.options.units or voltage is None:
        return ()
    sizes, highest = np.abs(current.values), voltage.max()
    peak = float(sizes.max())
    reaches = f"'{current.source}' reaches {peak:.0f} A"
    is_cell, advice = highest <= _HIGHEST_CELL_VOLTAGE, "state its unit, as in units: {current: mA}, or A if it is true"
    if is_cell and peak >= _HIGHEST_CELL_CURRENT:
        if not current.has_unit or peak > _HIGHEST_CURRENT:
            raise columns.error(f"{reaches} in a single cell, which is implausible; {advice}", int(sizes.argmax()))
        return (f"{reaches}, which is implausible in all but a very large cell; state its unit",)
    middle = float(np.median(sample_of(current.values)))
    if highest >= _TRACTION_VOLTAGE and middle > _LEAST_END_OF_SCALE and current.values.min() > middle / 10:
        found = f"'{current.source}' is about {middle:.0f} A and never near 0, so it may carry an offset"
        return (f"{found}; if so, state its unit, as in units: {{current: 0.1 A - 1000}}",)
    is_light = highest < _TRACTION_VOLTAGE
    is_high = peak > _HIGHEST_CURRENT or (is_light and (peak >= _HIGHEST_CELL_CURRENT or is_cell))
    if not current.has_unit and peak >= _HIGH_WHOLE_CURRENT and (is_high or (is_light and is_whole(current.values))):
        return (f"{reaches} at {highest:.3g} V, and has no unit; if it is not in A, {advice}",)
    return ()
