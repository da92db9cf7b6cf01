"""Recorded signals as files for NumPy and MATLAB."""

import re
from collections.abc import Iterable, Mapping
from typing import BinaryIO

import numpy as np

from simrun.solver.results import Recorded

_LONGEST_MATLAB_NAME = 63


def write_npz(file: BinaryIO, scopes: Mapping[str, Recorded]) -> None:
    arrays = {
        f"{path}.{label}": values
        for path, recorded in scopes.items()
        for label, values in {"time": recorded.time, **recorded.signals}.items()
    }
    np.savez(file, **arrays)  # type: ignore[arg-type]


def _matlab_names(names: Iterable[str]) -> list[str]:
    """A name that MATLAB allows is kept. Others get underscores, and a number if they would then collide."""
    wanted = {name: re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]", "_", name)) for name in names}
    given = {name: name for name, valid in wanted.items() if valid == name[:_LONGEST_MATLAB_NAME] == name}
    for name in (name for name in wanted if name not in given):
        stem = wanted[name][: _LONGEST_MATLAB_NAME - 6]
        choices = (stem, *(f"{stem}_{number}" for number in range(2, len(wanted) + 2)))
        given[name] = next(choice for choice in choices if choice not in given.values())
    return [given[name] for name in wanted]


def write_mat(file: BinaryIO, scopes: Mapping[str, Recorded]) -> None:
    """A struct for each scope, with a column for each signal."""
    from scipy.io import savemat

    structs = [
        dict(zip(_matlab_names(["time", *recorded.signals]), [recorded.time, *recorded.signals.values()]))
        for recorded in scopes.values()
    ]
    savemat(file, dict(zip(_matlab_names(scopes), structs)), long_field_names=True, oned_as="column")


WRITERS = {".npz": write_npz, ".mat": write_mat}
