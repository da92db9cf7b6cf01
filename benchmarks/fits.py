"""Fits seven measured cells, and scores each on logs that were not fitted: python -m benchmarks.fits [NAME...]

Each command is printed, and runs in the folder of its cell's data.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import SIMRUN, data_folder, target
from simrun.battery.cell_files import load_cell

# The most mV above 15 % SOC.
NICKEL, LFP, FROM_PULSES, CHARGE, COLD = 12, 20, 20, 30, 25


class Case(NamedTuple):
    folder: str
    arguments: str
    held_out: dict[str, int]


def panasonic(goal, *names):
    return {f"{name}.mat": goal for name in names}


WARM_DRIVES = ["25degC_US06", "25degC_HWFTa", "25degC_LA92"]
COLD_DRIVES = ["10degC_US06", "10degC_HWFET", "0degC_US06", "0degC_UDDS", "n10degC_US06", "n10degC_HWFET"]
CYCLES = [f"{degrees}degC_Cycle_{n}.mat" for degrees in (25, 10, 0, "n10") for n in (1, 2)]
CALCE_DST = "../cycler_exports/arbin/11_05_2015_SP20-2_DST_80SOC.csv"
CASES = {
    "panasonic": Case(
        "panasonic_18650pf",
        f"--ocv 25degC_C20.mat {' '.join(CYCLES[:2])}",
        panasonic(NICKEL, *WARM_DRIVES) | panasonic(CHARGE, "25degC_Charge"),
    ),
    "panasonic-pulses": Case(
        "panasonic_18650pf",
        "--ocv 25degC_C20.mat 25degC_HPPC.mat",
        panasonic(FROM_PULSES, *WARM_DRIVES) | panasonic(CHARGE, "25degC_Charge"),
    ),
    "panasonic-cold": Case(
        "panasonic_18650pf", f"--ocv 25degC_C20.mat {' '.join(CYCLES)}", panasonic(COLD, *COLD_DRIVES)
    ),
    "a123": Case(
        "a123_26650_lfp",
        "--ocv A002_OCV_P25.mat A002_DYN_50_P25.mat",
        {"A002_DYN_20_P25.mat": LFP, "A002_UDDS_P25.mat": LFP, "A002_CCCV_1C.mat": CHARGE},
    ),
    "plett": Case(
        "plett_a123_lfp",
        "--ocv A123_OCV_P25_S1.csv --ocv A123_OCV_P25_S3.csv A123_DYN_50_P25_s1.csv",
        {"A123_DYN_50_P25_s3.csv": CHARGE},
    ),
    "plett-from-the-charge": Case(
        "plett_a123_lfp",
        "--ocv A123_OCV_P25_S1.csv --ocv A123_OCV_P25_S3.csv A123_DYN_50_P25_s3.csv",
        {"A123_DYN_50_P25_s1.csv": LFP},
    ),
    "calce": Case(
        "calce_inr18650_20r",
        f"{CALCE_DST} 02_24_2016_SP20-2_0C_DST_80SOC.csv 12_11_2015_SP20-2_45C_DST_80SOC.csv "
        + " ".join(f"--temperature {degrees}" for degrees in (25, 0, 45, 25, 25, 45, 0)),
        {
            "11_06_2015_SP20-2_FUDS_80SOC.csv": NICKEL,
            "11_09_2015_SP20-2_FUDS_50SOC.csv": NICKEL,
            "12_15_2015_SP20-2_45C_FUDS_80SOC.csv": NICKEL,
            "02_25_2016_SP20-2_0C_FUDS_80SOC.csv": COLD,
        },
    ),
    "samsung": Case(
        "samsung_30t", "--ocv Samsung30T_OCV.mat Samsung30T_driveCycle.mat", {"Samsung30T_1C_disch.mat": NICKEL}
    ),
    "tu": Case(
        "tu_ageing",
        "age01_1C.csv age01_UDDS.csv age01_US06.csv",
        dict.fromkeys(["age01_LA92.csv", "age01_SC04.csv", "age01_2C.csv"], NICKEL),
    ),
    "about-energy": Case("about_energy_nmc", "--ocv Co20.csv Co2.csv 1C.csv 2C.csv", {"DriveCycle.csv": NICKEL}),
}


def fitted(case):
    """The command, the table that it prints, and the cell."""
    arguments = case.arguments.split() + [word for name in case.held_out for word in ("--holdout", name)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.yaml")
        command = [*SIMRUN, "fit", *arguments, "-o", path, "--no-plots"]
        ended = subprocess.run(command, cwd=data_folder() / case.folder, capture_output=True, text=True, check=True)
        return f"simrun fit {' '.join(arguments)}", ended.stdout, load_cell(path)


def main():
    cases = {name: CASES[name] for name in sys.argv[1:] or CASES}
    with ThreadPoolExecutor(2) as pool:
        for (name, case), (command, printed, cell) in zip(cases.items(), pool.map(fitted, cases.values())):
            print(f"\n{name}: {command}")
            for log, goal in case.held_out.items():
                [row] = [line for line in printed.splitlines() if line.startswith(log)]
                error = float(row.split()[-2])
                target(f"{log}, above 15 % SOC", error, most=goal, unit="mV")
                expected = 1e3 * cell.residual.rmse
                factor = max(expected / error, error / expected)
                target(f"  the factor to the recorded residual of {expected:.1f} mV", factor, most=2)


if __name__ == "__main__":
    main()
