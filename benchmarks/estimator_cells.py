"""The measured cells and drives that `soc_estimator` is tuned and scored on. No cell is fitted on a drive of its own
row, but for Plett's, of which there is only one."""

import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import simrun
from benchmarks.common import data_folder
from benchmarks.fits import CALCE_DST, COLD_DRIVES, WARM_DRIVES
from simrun.battery.cell.files import load_cell
from simrun.logs.options import LogOptions
from simrun.studies.assessment.recordings import read_recording

# The most RMSE in points, for: wrong start, under load, restart, offset, capacity.
SCORED = ("wrong start", "under load", "restart", "offset", "capacity")
WARM, COLD, LFP = (0.35, 0.5, 0.35, 0.4, 0.6), (0.9, 1.4, 0.8, 1.1, 1.2), (0.8, 4, 0.5, 1.5, 2.5)
AGES, AGEING_DRIVES = ("01", "12", "23", "34", "45"), ("UDDS", "US06", "LA92", "SC04")

FOLDERS = {
    "panasonic": "panasonic_18650pf", "a123": "a123_26650_lfp", "tu": "tu_ageing", "calce": "calce_inr18650_20r",
    "samsung": "samsung_30t", "about": "about_energy_nmc", "plett": "plett_a123_lfp",
}  # fmt: skip
CALCE_DSTS = [CALCE_DST, "02_24_2016_SP20-2_0C_DST_80SOC.csv", "12_11_2015_SP20-2_45C_DST_80SOC.csv"]
# Each cell that is not the library's: its logs, its slow tests, and options.
FITS = {
    "panasonic-warm": (["25degC_Cycle_1.mat", "25degC_Cycle_2.mat"], ["25degC_C20.mat"], {}),
    "a123-one-drive": (["A002_DYN_50_P25.mat"], ["A002_OCV_P25.mat"], {}),
    "tu": (["age01_1C.csv", "age01_UDDS.csv", "age01_US06.csv"], [], {}),
    "tu-all": ([f"age01_{name}.csv" for name in ("1C", "2C", "4C", "LA92", "SC04", "UDDS", "US06")], [], {}),
    "calce": (CALCE_DSTS, [], {"temperature": [25, 0, 45]}),
    "samsung": (["Samsung30T_driveCycle.mat"], ["Samsung30T_OCV.mat"], {}),
    "about": (["Co2.csv", "1C.csv", "2C.csv"], ["Co20.csv"], {}),
    "plett": (["A123_DYN_50_P25_s1.csv"], ["A123_OCV_P25_S1.csv", "A123_OCV_P25_S3.csv"], {}),
}


class Drive(NamedTuple):
    cell: str
    log: str
    temperature: float | None = None
    soc0: float | None = None


def drives(cell, *names, ending=".mat"):
    return [Drive(cell, name + ending) for name in names]


# The constants were chosen on these rows,
CHOSEN = {
    "Panasonic, 25 degC": (WARM, drives("panasonic-18650pf", *WARM_DRIVES) + drives("panasonic-warm", *WARM_DRIVES)),
    "Tu's cell, new": (WARM, drives("tu", "age01_LA92", "age01_SC04", ending=".csv")),
    "Panasonic, cold": (COLD, drives("panasonic-18650pf", *COLD_DRIVES)),
    "A123 26650": (
        LFP,
        drives("a123-26650", "A002_UDDS_P25", "A004_DYN_P25_FSAE") + drives("a123-one-drive", "A002_DYN_20_P25"),
    ),
}
# and not on these.
BLIND = {
    "CALCE, 25 and 45 degC": (
        WARM,
        [
            Drive("calce", "11_06_2015_SP20-2_FUDS_80SOC.csv", 25),
            Drive("calce", "11_09_2015_SP20-2_FUDS_50SOC.csv", 25),
            Drive("calce", "12_15_2015_SP20-2_45C_FUDS_80SOC.csv", 45),
        ],
    ),
    "About:Energy": (WARM, drives("about", "DriveCycle", ending=".csv")),
    "Samsung 30T, at 1 C": (WARM, drives("samsung", "Samsung30T_1C_disch")),
    "CALCE, 0 degC": (COLD, [Drive("calce", "02_25_2016_SP20-2_0C_FUDS_80SOC.csv", 0)]),
    "Plett's A123": (LFP, drives("plett", "A123_DYN_50_P25_s1", ending=".csv")),
}


def _folder(cell):
    return data_folder() / FOLDERS[cell.split("-")[0]]


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


@cache
def cell_of(name):
    """A library name, or the path of a cell that is fitted now."""
    if name not in FITS:
        return name
    logs, slow_tests, options = FITS[name]
    path = Path(_scratch().name, f"{name}.yaml")
    simrun.fit(
        *([_folder(name) / file for file in files] for files in (logs, slow_tests)), out=path, plots=False, **options
    )
    return str(path)


@cache
def recording_of(drive):
    cell = load_cell(cell_of(drive.cell))
    return read_recording(_folder(drive.cell) / drive.log, cell, LogOptions(), drive.soc0, drive.temperature)


class AgedMarks(NamedTuple):
    """Shares of that age's capacity, but for the last two."""

    health: float
    charge_left: float  # its RMSE over the drive's second half
    capacity: float  # its error at the end
    sigmas: float
    outside: float


def aged_drive(cell, age, name):
    return Drive(cell, f"age{age}_{name}.csv", soc0=1.0)


def aged_marks(drive, soc, soc_std, capacity):
    """The truth is that age's 1 C capacity, minus the charge drawn."""
    new, drawn = load_cell(cell_of(drive.cell)).capacity, 1 - recording_of(drive).soc
    health = 1 - recording_of(drive._replace(log=drive.log[:6] + "1C.csv")).soc[-1]
    truth = 1 - drawn / health
    error, sigmas = (soc * capacity / (health * new) - truth)[len(soc) // 2 :], np.abs(soc - truth) / soc_std
    rms = (float(np.sqrt(np.mean(x**2))) for x in (error, sigmas))
    return AgedMarks(health, next(rms), capacity[-1] / (health * new) - 1, next(rms), float(np.mean(sigmas > 3)))
