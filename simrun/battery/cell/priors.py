"""How an effect says what is known of it before any data is seen."""

import math
from typing import NamedTuple

TYPICAL_VOLTAGE = 3.7  # priors in volts suit one cell, and are scaled for a string


class Scales(NamedTuple):
    """What the priors are scaled to. A first look at the data gives them."""

    capacity: float
    resistance: float  # seen within a second
    volts: float  # the battery's voltage over that of one typical cell
    is_flat: bool  # its OCV has a plateau, as that of a two-phase material such as LFP does
    branches: int


class Shape(NamedTuple):
    """The standard deviations of a table's logarithm along SOC: in the middle of the range, and more at its ends."""

    middle: float
    ends: float


class Arrhenius(NamedTuple):
    """The activation energy of a quantity that rises in the cold, and its standard deviation, in kJ/mol."""

    energy: float
    std: float


class Prior(NamedTuple):
    """A positive quantity, whose logarithm is normal with the standard deviation `spread`.

    With `shape` it is a table. The size of an optional effect has `part`, its name in the verdict, and `absent`, the
    value at which the effect vanishes. The fit leaves the effect out if the data speaks against it: at 0 the whole
    mapping that holds this key goes, and at infinity, or at the top of the file, the key alone.
    """

    median: float
    spread: float
    shape: Shape | None = None
    cold: Arrhenius = Arrhenius(0.0, 0.0)
    part: str = ""
    absent: float | None = None
    is_time_constant: bool = False
    most: float = math.inf
    degrees: float | None = None  # at which the median holds, if not at those of the `Scales`
