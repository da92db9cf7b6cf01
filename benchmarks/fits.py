"""Fits seven measured cells, and scores each on logs that were not fitted: python -m benchmarks.fits [NAME...]

Each command is printed, and runs in the folder of its cell's data.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import SIMRUN, data_folder, figure
from simrun.battery.cell.files import load_cell


class Case(NamedTuple):
    folder: str
    arguments: str
    held_out: list[str]


def panasonic(*names):
    return [f"{name}.mat" for name in names]


WARM_DRIVES = ["25degC_US06", "25degC_HWFTa", "25degC_LA92"]
COLD_DRIVES = ["10degC_US06", "10degC_HWFET", "0degC_US06", "0degC_UDDS", "n10degC_US06", "n10degC_HWFET"]
CYCLES = [f"{degrees}degC_Cycle_{n}.mat" for degrees in (25, 10, 0, "n10") for n in (1, 2)]
CALCE_DST = "../cycler_exports/arbin/11_05_2015_SP20-2_DST_80SOC.csv"
CASES = {
    "panasonic": Case(
        "panasonic_18650pf",
        f"--ocv 25degC_C20.mat {' '.join(CYCLES[:2])}",
        panasonic(*WARM_DRIVES, "25degC_Charge"),
    ),
    "panasonic-pulses": Case(
        "panasonic_18650pf",
        "--ocv 25degC_C20.mat 25degC_HPPC.mat",
        panasonic(*WARM_DRIVES, "25degC_Charge"),
    ),
    "panasonic-cold": Case("panasonic_18650pf", f"--ocv 25degC_C20.mat {' '.join(CYCLES)}", panasonic(*COLD_DRIVES)),
    "a123": Case(
        "a123_26650_lfp",
        "--ocv A002_OCV_P25.mat A002_DYN_50_P25.mat",
        ["A002_DYN_20_P25.mat", "A002_UDDS_P25.mat", "A002_CCCV_1C.mat"],
    ),
    "plett": Case(
        "plett_a123_lfp",
        "--ocv A123_OCV_P25_S1.csv --ocv A123_OCV_P25_S3.csv A123_DYN_50_P25_s1.csv",
        ["A123_DYN_50_P25_s3.csv"],
    ),
    "plett-from-the-charge": Case(
        "plett_a123_lfp",
        "--ocv A123_OCV_P25_S1.csv --ocv A123_OCV_P25_S3.csv A123_DYN_50_P25_s3.csv",
        ["A123_DYN_50_P25_s1.csv"],
    ),
    "calce": Case(
        "calce_inr18650_20r",
        f"{CALCE_DST} 02_24_2016_SP20-2_0C_DST_80SOC.csv 12_11_2015_SP20-2_45C_DST_80SOC.csv "
        + " ".join(f"--temperature {degrees}" for degrees in (25, 0, 45, 25, 25, 45, 0)),
        [
            "11_06_2015_SP20-2_FUDS_80SOC.csv",
            "11_09_2015_SP20-2_FUDS_50SOC.csv",
            "12_15_2015_SP20-2_45C_FUDS_80SOC.csv",
            "02_25_2016_SP20-2_0C_FUDS_80SOC.csv",
        ],
    ),
    "samsung": Case("samsung_30t", "--ocv Samsung30T_OCV.mat Samsung30T_driveCycle.mat", ["Samsung30T_1C_disch.mat"]),
    "tu": Case(
        "tu_ageing",
        "age01_1C.csv age01_UDDS.csv age01_US06.csv",
        ["age01_LA92.csv", "age01_SC04.csv", "age01_2C.csv"],
    ),
    "about-energy": Case("about_energy_nmc", "--ocv Co20.csv Co2.csv 1C.csv 2C.csv", ["DriveCycle.csv"]),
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
            figure("the recorded residual", 1e3 * cell.residual.rmse, "mV")
            for log in case.held_out:
                [row] = [line for line in printed.splitlines() if line.startswith(log)]
                figure(f"{log}, above 15 % SOC", float(row.split()[-2]), "mV")


if __name__ == "__main__":
    main()
