"""Catching signals that are wired to the wrong input, or in the wrong scale."""

from simrun.blocks.core.sim import Sim
from simrun.expr import Signal

UNITS = {"current": "A", "voltage": "V", "soc": "%", "capacity": "Ah", "temperature": "degC"}
_SURELY_PERCENT = 2.0


def refuse_percent(sim: Sim, soc: Signal) -> None:
    sim.refuse_at_start(
        soc > _SURELY_PERCENT, "its input 'soc' is {value:.4g}, but an SOC is a fraction from 0 to 1", soc
    )
