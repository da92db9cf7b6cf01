"""What shows the OCV directly: slow passes, incremental tests, and tables of SOC and voltage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from simrun.battery.fitting.measurements import (
    COARSE_STEPS,
    FEWEST_EVENTS,
    ROOM_TEMPERATURE,
    Test,
    refusal,
    require_signals,
)
from simrun.battery.fitting.smoothness import CAPACITY_STD
from simrun.logs.reader import Log

_FASTEST_SLOW_TEST = 0.35  # C
_SHORTEST_REST = 590.0  # s, in an incremental test
_WHOLE_PASS = 0.75  # of the capacity. A shorter pass only brings the cell to a test's start


@dataclass(frozen=True, eq=False)
class OcvCurve:
    """Points in order of rising SOC. `direction` is -1 for a discharge, 1 for a charge, and 0 if it is not known."""

    name: str
    kind: Literal["slow", "incremental", "table"]
    direction: int
    soc: np.ndarray
    voltage: np.ndarray
    current: float = 0.0
    temperature: float | None = None
    capacity: float | None = None
    rested: float | None = None  # the voltage at rest just before a slow discharge

    @property
    def label(self) -> str:
        return "OCV table" if self.kind == "table" else f"{self.kind} {'charge' if self.direction > 0 else 'discharge'}"

    def at(self, soc: np.ndarray) -> np.ndarray:
        """A slow pass is averaged over a narrow span of SOC, which takes out noise and the voltmeter's steps."""
        if self.kind != "slow":
            return np.interp(soc, self.soc, self.voltage)
        reach = np.minimum(0.002, np.minimum(soc - self.soc[0], self.soc[-1] - soc) / 4).clip(0)
        return np.interp(soc + reach * np.linspace(-1, 1, 41)[:, np.newaxis], self.soc, self.voltage).mean(axis=0)

    def as_test(self, capacity: float, knots: np.ndarray) -> tuple[Test, tuple[float, float]]:
        """The curve as a test that the cell can be run on, and the SOC and the direction of the current before it."""
        if self.kind == "slow":
            soc = np.linspace(self.soc[0], self.soc[-1], 2 * COARSE_STEPS + 1)[:: self.direction]
            dt = float(np.ptp(soc) / (len(soc) - 1) * 3600 * capacity / abs(self.current))
            measured = np.zeros(len(soc), dtype=bool)
            measured[np.abs(soc - knots[:, np.newaxis]).argmin(axis=1)] = True
        else:
            soc, dt, measured = self.soc, 1.0, np.ones(len(self.soc), dtype=bool)
        degrees = ROOM_TEMPERATURE if self.temperature is None else self.temperature
        test = Test(
            self.name,
            dt,
            np.full(len(soc), self.current),
            self.at(soc),
            np.full(len(soc), degrees),
            (soc - soc[0]) * capacity,
            measured,
            self.temperature is not None,
            capacity,
        )
        return test, (float(soc[0]), -self.direction if self.kind == "slow" else self.direction)


def _ends_of_rests(time: np.ndarray, resting: np.ndarray) -> np.ndarray:
    edges = np.flatnonzero(np.diff(resting, prepend=False, append=False)).reshape(-1, 2)
    began, last = time[np.maximum(edges[:, 0] - 1, 0)], edges[:, 1] - 1
    return last[(time[last] - began >= _SHORTEST_REST) | (edges[:, 0] == 0)]


def _largest_pass(log: Log, direction: int) -> OcvCurve | None:
    """The stretch that moves the most charge one way: its rested points if it has enough, or else its loaded rows."""
    current, charge = direction * log.signals["current"], direction * log.charge()
    end = int(np.argmax(charge - np.minimum.accumulate(charge)))
    start = int(np.argmin(charge[: end + 1]))
    moved, rows = float(charge[end] - charge[start]), np.arange(start, end + 1)
    if moved <= 0:
        return None
    steps, order = np.diff(charge[rows], prepend=charge[start]).clip(0), np.argsort(current[rows])
    usual = float(current[rows][order][np.searchsorted(np.cumsum(steps[order]), steps.sum() / 2)])
    rested = _ends_of_rests(log.time, np.abs(current) < 0.02 * np.abs(current).max())
    within = (rested >= start) & (rested <= end)
    at_an_end = np.minimum(charge[rested] - charge[start], charge[end] - charge[rested]) < 1e-3 * moved
    next_to = np.isin(np.arange(len(rested)), np.searchsorted(rested, [start, end + 1]) - [1, 0])
    rested = rested[within | (at_an_end & next_to)]
    is_incremental = len(np.unique(np.round((charge[rested] - charge[start]) / moved * 20))) >= FEWEST_EVENTS
    rows = rested if is_incremental else rows[current[rows] > usual / 2]
    if not is_incremental and (usual <= 0 or len(rows) < 10):
        return None
    begins_at_rest = direction < 0 and not is_incremental and rows[0] > 0 and abs(current[rows[0] - 1]) < usual / 10
    share = np.maximum.accumulate(charge[rows] - charge[start]) / moved
    return OcvCurve(
        log.path.name,
        "incremental" if is_incremental else "slow",
        direction,
        (share if direction > 0 else 1 - share)[::direction],
        log.signals["voltage"][rows][::direction],
        0.0 if is_incremental else direction * usual,
        float(np.median(log.signals["temperature"][rows])) if "temperature" in log.signals else None,
        moved,
        float(log.signals["voltage"][rows[0] - 1]) if begins_at_rest else None,
    )


def passes_in(logs: Sequence[Log]) -> list[OcvCurve]:
    """The longest discharge and the longest charge in one file, if they are slow or incremental."""
    for log in logs:
        require_signals(log)
    longest = [
        max(found, key=lambda curve: curve.capacity or 0.0)
        for direction in (-1, 1)
        if (found := [curve for log in logs if (curve := _largest_pass(log, direction))])
    ]
    most = max((curve.capacity or 0.0 for curve in longest), default=0.0)
    whole = [curve for curve in longest if (curve.capacity or 0.0) > _WHOLE_PASS * most]
    if not whole or any(curve.voltage[-1] <= curve.voltage[0] for curve in whole):
        raise refusal(logs[0], "the slow test has no discharge in which the voltage falls; check its sign with --sign")
    rates = [abs(curve.current) / most for curve in whole]
    if rates[0] > _FASTEST_SLOW_TEST:
        raise refusal(
            logs[0],
            f"its {whole[0].label.split()[-1]} runs at {rates[0]:.2g} C without long rests, which is no slow test; "
            "give one near C/20 or an incremental test, or leave --ocv out",
        )
    return [curve for curve, rate in zip(whole, rates) if rate <= _FASTEST_SLOW_TEST]


def _degrees_from(curve: OcvCurve, degrees: float | None) -> float:
    own, other = (ROOM_TEMPERATURE if value is None else value for value in (curve.temperature, degrees))
    return abs(own - other)


def aligned(curves: Sequence[OcvCurve]) -> tuple[list[OcvCurve], list[str]]:
    """On one SOC axis, with the main curve first; and why any was left out.

    The main curve is the discharge nearest to room temperature. Other discharges start full, as it does. A charge
    is laid over the discharge at its own temperature, end to end.
    """
    ranked = sorted(
        curves,
        key=lambda c: (c.kind == "table", c.direction, round(_degrees_from(c, None) / 5), -(c.capacity or 0.0)),
    )
    kept: list[OcvCurve] = []
    left_out = []
    for curve in ranked:
        discharges = [other for other in kept if other.direction < 0]
        if curve.capacity is None or not discharges:
            kept.append(curve)
            continue
        partner = min(
            discharges,
            key=lambda x: (
                round(_degrees_from(x, curve.temperature) / 5),
                abs((x.capacity or 0) - (curve.capacity or 0)),
            ),
        )
        span = ((curve if curve.direction < 0 else partner).capacity or 0.0) / (kept[0].capacity or 1.0)
        if curve.direction > 0 and abs(curve.capacity / (partner.capacity or 1.0) - 1) > 2 * CAPACITY_STD:
            left_out.append(
                f"The {curve.label} in {curve.name} moves {curve.capacity:.4g} Ah and the discharge "
                f"{partner.capacity:.4g} Ah, so they do not line up, and the charge was left out."
            )
        else:
            kept.append(replace(curve, soc=1 - span * (1 - curve.soc)))
    return kept, left_out
