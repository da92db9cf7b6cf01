"""FMPy, which is loaded only when an FMU is made or used."""

from typing import Any

from simrun.common.errors import import_extra


def fmpy() -> Any:
    return import_extra("fmpy", "fmu", "an FMU")
