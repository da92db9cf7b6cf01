"""Exported C, built as a library and called from Python."""

import ctypes
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import simrun


class Loaded:
    """The block `y` of a diagram. Its inputs and outputs are flat arrays, in the order of the structs."""

    def __init__(self, source, float32=False, plugins=()):
        folder = Path(tempfile.mkdtemp(dir="."))  # a library is loaded only once from any one path
        header = simrun.export_c(source, "y", out=folder, float32=float32, plugins=plugins).files["y.h"]
        sizes = "const int sizes[] = {sizeof(y_state), sizeof(y_outputs)};"
        (folder / "all.c").write_text(f'#include "y.c"\n{sizes}\n')
        subprocess.run(
            ["cc", "-ffp-contract=off", "-shared", "-fPIC", "all.c", "-lm", "-o", "y.so"], cwd=folder, check=True
        )
        self._library = ctypes.CDLL(str(folder.absolute() / "y.so"))
        self._real = np.dtype(np.float32 if float32 else np.float64)
        self._takes_a_vector = bool(re.search(r"soc0\[\d+\]\);", header))
        self._state, self._outputs = (np.zeros(n, np.uint8) for n in (ctypes.c_int * 2).in_dll(self._library, "sizes"))

    def run(self, rows, soc0=None):
        """The outputs for each row of inputs, from a fresh start."""
        if soc0 is None:
            self._library.y_init(self._state.ctypes)
        else:
            given = np.array(soc0, self._real)
            argument = given.ctypes if self._takes_a_vector else np.ctypeslib.as_ctypes_type(self._real)(soc0)
            self._library.y_init_at(self._state.ctypes, argument)
        outputs = []
        for row in np.array(rows, self._real):
            self._library.y_step(self._state.ctypes, row.ctypes, self._outputs.ctypes)
            outputs.append(self._outputs.view(self._real).astype(float))
        return np.array(outputs)
