"""The scenarios: where an estimator starts, what it is told, and what is wrong with its sensors."""

from typing import NamedTuple

import numpy as np

from simrun.studies.assessment.recordings import STEP, Recording

SCENARIOS = {
    "wrong start": "From the first row, 40 points wrong.",
    "under load": "From 20, 40 and 60 % of the log's charge; 20 points low, high and low.",
    "restart": "From the same three places, with the right SOC, and soc0_std 0.02 for an estimator that takes it.",
    "offset": "As wrong start. The current reads C/30 high, and in a second run C/30 low.",
    "gain": "As wrong start. The current reads 2 % high, and in a second run 2 % low.",
    "capacity": "As wrong start. The model's capacity is the true one / 0.85.",
    "glitch": "As wrong start. The voltage reads 150 mV low for 30 s, at 40 % of the log's charge.",
    "slow": "As wrong start. The estimator gets one sample in 10 s.",
}
_WRONG_START = 0.4
_ERROR_AT_PLACE = {0.2: -0.2, 0.4: 0.2, 0.6: -0.2}
_STORED_STD = 0.02
_OFFSET = 1 / 30  # C
_GAIN = 0.02
_HEALTH = 0.85
_GLITCH_PLACE, _GLITCH_VOLTS, _GLITCH_SECONDS = 0.4, -0.15, 30.0
_SLOW_PERIOD = 10.0  # s


class Trial(NamedTuple):
    """One run of a scenario. `offset` is in amperes, and `health` is the true capacity over the model's."""

    scenario: str
    variant: str
    first_row: int
    soc0: float
    soc0_std: float | None = None
    offset: float = 0.0
    gain: float = 1.0
    health: float = 1.0
    glitch_row: int | None = None
    period: float = STEP

    def readings(self, recording: Recording) -> dict[str, np.ndarray]:
        """What the estimator's sensors give, from the trial's first row. A sample is held until the next."""
        voltage = recording.voltage.copy()
        if self.glitch_row is not None:
            voltage[self.glitch_row : self.glitch_row + round(_GLITCH_SECONDS / STEP)] += _GLITCH_VOLTS
        current = self.gain * recording.current + self.offset
        signals = {"current": current, "voltage": voltage, "temperature": recording.temperature}
        every = round(self.period / STEP)
        rows = self.first_row + np.arange(len(recording) - self.first_row) // every * every
        return {name: values[rows] for name, values in signals.items()}


def trials(recording: Recording, capacity: float) -> list[Trial]:
    def guess(row: int, error: float) -> float:
        return float(np.clip(recording.soc[row] + error, 0.0, 1.0))

    wrong = Trial("wrong start", "", 0, guess(0, -_WRONG_START if recording.soc[0] >= 0.5 else _WRONG_START))
    places = [(f"from {100 * share:g} %", recording.row_after(share), x) for share, x in _ERROR_AT_PLACE.items()]
    sides = {"high": 1, "low": -1}
    return [
        wrong,
        *(Trial("under load", name, row, guess(row, error)) for name, row, error in places),
        *(Trial("restart", name, row, guess(row, 0.0), _STORED_STD) for name, row, _ in places),
        *(wrong._replace(scenario="offset", variant=name, offset=x * _OFFSET * capacity) for name, x in sides.items()),
        *(wrong._replace(scenario="gain", variant=name, gain=1 + x * _GAIN) for name, x in sides.items()),
        wrong._replace(scenario="capacity", health=_HEALTH),
        wrong._replace(scenario="glitch", glitch_row=recording.row_after(_GLITCH_PLACE)),
        wrong._replace(scenario="slow", period=_SLOW_PERIOD),
    ]
