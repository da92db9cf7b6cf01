import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.peers import model


@cache
def _library():
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("by_hand.c"), Path(folder, "by_hand.so")
        numpy_random = Path(np.random.__file__).parent / "lib" / "libnpyrandom.a"
        subprocess.run(
            ["gcc", "-O3", "-march=native", "-shared", "-fPIC", source, numpy_random, "-lm", "-o", built], check=True
        )
        return ctypes.CDLL(str(built), mode=1)


def run(steps, noise=None):
    generator, rows, scores = np.random.SFC64(0), np.empty((steps // 1000 + 1, 4)), np.empty(10)
    given = None if noise is None else noise.ctypes
    gains = map(ctypes.c_double, (model.KP, model.KI))
    _library().run(ctypes.c_int64(steps), generator.ctypes.bit_generator, given, *gains, rows.ctypes, scores.ctypes)
    return rows[-1]
