"""A file's bytes, as sheets."""

from simrun.logs.formats.detection import read_sheets
from simrun.logs.formats.sheets import Sheet

__all__ = ["Sheet", "read_sheets"]
