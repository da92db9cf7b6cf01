"""Regulatory speed traces, turned into the shape of a battery current by a road-load model."""

from functools import cache

import numpy as np

from simrun.battery.driving.road_load import RoadLoad
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import read_yaml
from simrun.logs.series import JoinedSeries, Series

_METRES_PER_SECOND = {"mph": 0.44704, "km/h": 1 / 3.6}


@cache
def speed(cycle: str) -> np.ndarray:
    """In m/s, once a second."""
    trace = read_yaml(LIBRARY / "cycles" / f"{cycle}.yaml")
    return np.array(trace["speed"], dtype=float) * _METRES_PER_SECOND[trace["unit"]]


@cache
def drive_cycle(cycle: str) -> Series:
    """The repeating current, whose largest discharge is -1."""
    speeds = speed(cycle)
    mean = (speeds[1:] + speeds[:-1]) / 2
    car = RoadLoad.model_construct()
    power = car.drawn(car.force(np.diff(speeds), mean) * mean)
    return Series(np.arange(len(speeds), dtype=float), np.append(-power / power.max(), 0.0), repeats=True)


@cache
def speed_trace(cycle: str) -> Series:
    return JoinedSeries(np.arange(len(speed(cycle)), dtype=float), speed(cycle), repeats=True)


@cache
def hppc() -> Series:
    """A 10 s discharge pulse of -1, 40 s of rest, a 10 s charge pulse, a lighter discharge to move SOC, and a rest."""
    times, levels = zip((0, 0), (10, -1), (20, 0), (60, 0.75), (70, 0), (110, -0.5), (470, 0), (1800, 0))
    return Series(np.array(times, dtype=float), np.array(levels, dtype=float), repeats=True)
