"""A rough cell from a data sheet's figures, for when there is no log to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simrun.battery.fitting import first_guess
from simrun.battery.fitting.measurements import ROOM_TEMPERATURE, Test
from simrun.battery.fitting.misfit import MODEL_ERROR
from simrun.battery.fitting.ocv_tests import OcvCurve
from simrun.battery.fitting.replay import replay
from simrun.battery.fitting.smoothness import OCV_STD
from simrun.battery.fitting.unknowns import Unknowns
from simrun.common.files import LIBRARY
from simrun.common.yaml_files import read_yaml

_PULSE_SECONDS = 10  # after which a data sheet's DC resistance is read


def typical_curve(chemistry: str) -> OcvCurve:
    points = read_yaml(LIBRARY / "chemistries" / f"{chemistry}.yaml")
    return OcvCurve(chemistry, "table", 0, np.array(points["soc"], dtype=float), np.array(points["voltage"]))


def rough_cell(
    curves: Sequence[OcvCurve], capacity: float, resistance: float, is_typical: bool
) -> tuple[dict[str, Any], list[str]]:
    """A cell file's mapping, and the verdict. `is_typical` says that the OCV is the chemistry's, not the cell's."""
    pulse = Test.imposed(np.append(0.0, np.full(_PULSE_SECONDS + 1, -capacity)), 1.0)
    pulse.voltage[:] = np.median(curves[0].voltage) + resistance * pulse.current
    setting = first_guess.from_curves([pulse], curves, capacity)
    for _ in range(8):  # not every effect grows in proportion
        voltage = replay(first_guess.typical_cell(setting), pulse, 0.5).voltage[:, 0]
        scaled = setting.scales.resistance * resistance * capacity / (voltage[0] - voltage[-1])
        setting = setting._replace(scales=setting.scales._replace(resistance=scaled))
    unknowns = Unknowns(setting)
    mapping = unknowns.mapping(unknowns.typical()) | {"temperature": ROOM_TEMPERATURE}
    error = np.hypot(setting.scales.volts * (OCV_STD if is_typical else 2 * MODEL_ERROR), resistance * capacity / 2)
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
