"""Signs that the files of a fit do not belong together, so that its cell is wrong."""

from collections.abc import Iterator, Sequence

import numpy as np

from simrun.battery.cell.model import Cell
from simrun.battery.cell.priors import TYPICAL_VOLTAGE
from simrun.battery.fitting.measurements import RESTING, Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.studies.fitting.comparison import Comparison

_BELOW_EMPTY = 0.06  # of SOC
_ABOVE_FULL = 0.1  # V in one cell, at rest
_OTHER_CAPACITY = 0.15
_JUMPS_TO_SHOW_A_LAG = 10


def contradictions(
    cell: Cell, curves: Sequence[OcvCurve], comparisons: Sequence[Comparison], stated_capacity: float | None
) -> Iterator[str]:
    """Between the logs and the OCV curves."""
    if not curves:
        return
    main, volts = curves[0], cell.ocv.at(0.5) / TYPICAL_VOLTAGE
    if stated_capacity and main.capacity and abs(stated_capacity / main.capacity - 1) > _OTHER_CAPACITY:
        yield f"--capacity is {stated_capacity:.4g} Ah, but {main.name} moves {main.capacity:.4g} Ah"
    for found in comparisons:
        test = found.test
        if found.soc.min() < -_BELOW_EMPTY:
            yield (
                f"{test.name} goes down to SOC {found.soc.min():.2f}, so {main.name} does not reach empty, "
                "or is of another cell"
            )
        unloaded = test.voltage[test.measured & (test.current < RESTING * cell.capacity)]
        if len(unloaded) and (highest := np.percentile(unloaded, 99.8)) > main.voltage.max() + _ABOVE_FULL * volts:
            yield (
                f"{test.name} is at {highest:.2f} V with no charging current, but {main.name} reaches only "
                f"{main.voltage.max():.2f} V, so that does not start full, or is of another cell"
            )


def lags(tests: Sequence[Test]) -> Iterator[str]:
    """Logs whose voltage answers a jump of the current mostly in the next step."""
    for test in tests:
        rows = test.jumps()
        rows = rows[rows < len(test) - 1]
        rows = rows[test.measured[rows + 1]]
        if len(rows) < _JUMPS_TO_SHOW_A_LAG:
            continue
        jumps = np.diff(test.current)
        changes = np.column_stack([jumps[rows - 1], jumps[rows]])
        # The voltage's change in the next step, by the current's jump before it and the one with it.
        late, at_once = np.linalg.lstsq(changes, np.diff(test.voltage)[rows], rcond=None)[0]
        at_once = at_once if np.ptp(jumps[rows]) > 0.2 * np.ptp(jumps) else test.apparent_resistance() or 0.0
        if late > 3 * abs(at_once):
            yield f"in {test.name} the voltage is logged a step later than the current, so r0 is too small; shift it"
