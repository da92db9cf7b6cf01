"""A rough cell from a data sheet's figures, for when there is no log to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.battery.fitting import first_guess, priors
from simrun.battery.fitting.mapping import cell_mapping
from simrun.battery.fitting.measurements import ROOM_TEMPERATURE, Test
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.response import Start, Timeline, respond
from simrun.battery.fitting.unknowns import Setting, Structure, Unknowns
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import read_yaml

_PULSE_SECONDS = 10  # after which a data sheet's DC resistance is read
_TYPICAL_OCV_ERROR, _OWN_OCV_ERROR = 0.035, 0.01  # V
_DROP_ERROR = 0.5  # as a share of the drop at 1 C


def typical_curve(chemistry: str) -> OcvCurve:
    points = read_yaml(LIBRARY / "chemistries" / f"{chemistry}.yaml")
    return OcvCurve(chemistry, "table", 0, np.array(points["soc"], dtype=float), np.array(points["voltage"]))


def _pulse(capacity: float, resistance: float) -> Test:
    """A step at rest and then 1 C, across this resistance."""
    current = np.append(0.0, np.full(_PULSE_SECONDS + 1, -capacity))
    charge, steps = np.append(0.0, np.cumsum(current[:-1])) / 3600, np.ones(len(current))
    return Test(
        "", 1.0, current, priors.TYPICAL_VOLTAGE + resistance * current, ROOM_TEMPERATURE * steps, charge, steps > 0
    )


def _dc_resistance(setting: Setting, pulse: Test) -> float:
    voltage = respond(first_guess.typical_cell(setting), Timeline([pulse]), [Start(0.5, -1.0)]).voltage
    return float((voltage[-1] - voltage[0]) / pulse.current[-1])


def rough_cell(
    curves: Sequence[OcvCurve], capacity: float, resistance: float, is_typical: bool
) -> tuple[dict[str, Any], list[str]]:
    """A cell file's mapping, and the verdict. `is_typical` says that the OCV is the chemistry's, not the cell's."""
    pulse = _pulse(capacity, resistance)
    setting = first_guess.from_curves([pulse], curves, capacity)
    # Diffusion adds a drop that does not scale with the resistances, so a cell of very low resistance gets less.
    for _ in range(8):
        share = resistance / _dc_resistance(setting, pulse)
        setting = setting._replace(resistance=setting.resistance * share, lead=setting.lead * min(1.0, share) ** 0.25)
    unknowns = Unknowns(setting, len(priors.BRANCHES), [])
    mapping = cell_mapping(unknowns, Structure((1, 2, 3)), np.zeros(unknowns.size), ROOM_TEMPERATURE)
    error = np.hypot(
        setting.volts * (_TYPICAL_OCV_ERROR if is_typical else _OWN_OCV_ERROR), _DROP_ERROR * resistance * capacity
    )
    given = "The capacity and the resistance" if is_typical else "The capacity, the OCV and the resistance"
    verdict = [
        f"This cell is rough: no log was fitted. Expect a voltage error of about {1e3 * error:.0f} mV on a drive.",
        f"{given} are as given. The resistance is taken as that after {_PULSE_SECONDS} s at 1 C, "
        "at half charge and 25 degC.",
        f"Assumed, as in a typical cell: {'the OCV, ' * is_typical}the RC branches, "
        "diffusion, hysteresis and the effect of cold.",
        f"The test that would help most is {'a slow discharge near C/20, and then ' * is_typical}"
        "a pulse test or a drive.",
    ]
    return mapping | {"residual": {"rmse": round(float(error), 3)}}, verdict
