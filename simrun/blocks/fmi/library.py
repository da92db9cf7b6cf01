"""FMPy, which is loaded only when an FMU is made or used."""

from typing import Any

from simrun.common.errors import InputError


def fmpy() -> Any:
    try:
        import fmpy
    except ImportError as error:
        raise InputError("FMUs need the package FMPy; install it with pip install 'simrun[fmu]'") from error
    return fmpy
