"""Each estimator as float32 C on a Cortex-M4: python -m benchmarks.firmware"""

import sys
import tempfile
from pathlib import Path

import simrun
from benchmarks.common import data_folder
from simrun.export.c.c_text import DOUBLE, FLOAT
from simrun.export.c.sources import Sources
from simrun.export.c.verification import verify
from simrun.export.parts import part_of
from tests import cortex_m4


def main():
    if cortex_m4.MISSING:
        sys.exit(f"not installed: {', '.join(cortex_m4.MISSING)}")
    replay = simrun.load("replay", {"log": data_folder() / "panasonic_18650pf/25degC_US06.mat"})
    print("| Estimator | Flash, bytes | State, bytes | double | float32 on the Cortex-M4 |")
    for name in list(replay._flat.blocks["error"].inputs)[1:]:
        part = part_of(replay._traced, name)
        double = verify(replay._traced, Sources(part, DOUBLE)).differences["soc"]
        single = verify(replay._traced, Sources(part, FLOAT), cortex_m4.build_and_run).differences["soc"]
        with tempfile.TemporaryDirectory() as folder:
            simrun.export_c(replay, name, out=folder, float32=True)
            flash, _, state, _ = cortex_m4.sizes(Path(folder), name)
        print(f"| `{name}` | {flash:,} | {state} | {100 * double:.1g} | {100 * single:.1g} |")


if __name__ == "__main__":
    main()
