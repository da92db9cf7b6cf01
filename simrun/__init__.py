"""A compiled block-diagram simulator for battery state-of-charge estimation."""

import importlib
from typing import TYPE_CHECKING, Any

from simrun.common.errors import InputError, SimrunError
from simrun.common.version import __version__

if TYPE_CHECKING:
    from simrun.api.assessing import assess
    from simrun.api.catalogue import examples, new, schema
    from simrun.api.diagrams import Diagram, load
    from simrun.api.exporting import export_c, export_fmu
    from simrun.api.fitting import fit, inspect
    from simrun.api.linearizing import LinearModel, linearize
    from simrun.api.results import Interrupted, Result, RunError, run
    from simrun.api.sweeps import Sweep, sweep
    from simrun.api.tuning import tune

__all__ = [
    "Diagram",
    "InputError",
    "Interrupted",
    "Result",
    "RunError",
    "SimrunError",
    "__version__",
    "assess",
    "examples",
    "linearize",
    "LinearModel",
    "load",
    "new",
    "schema",
    "export_c",
    "export_fmu",
    "sweep",
    "Sweep",
    "fit",
    "inspect",
    "tune",
    "run",
]

_MODULES = ("diagrams", "results", "catalogue", "tuning", "sweeps", "fitting", "exporting", "assessing", "linearizing")


def __getattr__(name: str) -> Any:
    """Each name loads on first use, so that a command pays only for what it needs."""
    for module in _MODULES if name in __all__ else ():
        if name in vars(loaded := importlib.import_module(f"simrun.api.{module}")):
            return getattr(loaded, name)
    raise AttributeError(f"module 'simrun' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
