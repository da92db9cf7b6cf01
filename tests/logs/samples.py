"""One small log, and ways to write it and read it back."""

from pathlib import Path

import numpy as np
import openpyxl

from simrun.logs.options import LogOptions
from simrun.logs.reader import read_log

ROWS = 40
TIME = np.arange(ROWS) * 10.0
CURRENT = np.where(np.arange(ROWS) % 10 < 5, 0.0, -2.0)
CHARGE = np.cumsum(CURRENT) * 10 / 3600
VOLTAGE = (3.9 + 0.03 * CURRENT + 0.3 * CHARGE).round(4)
TEMPERATURE = 25 + np.arange(ROWS) / 10
PLAIN = {"Time (s)": TIME, "Current (A)": CURRENT, "Voltage (V)": VOLTAGE}
MEASURED = {"Current (A)": CURRENT, "Voltage (V)": VOLTAGE}


def rows_of(columns):
    return [list(columns), *map(list, zip(*(np.broadcast_to(c, ROWS).tolist() for c in columns.values())))]


def table(columns, separator=","):
    def text(cell):
        return f"{cell + 0.0:.16g}" if isinstance(cell, float) else str(cell)

    return "".join(separator.join(map(text, row)) + "\n" for row in rows_of(columns))


def read(content, **options):
    """Columns by header, text or bytes."""
    content = table(content) if isinstance(content, dict) else content
    Path("log").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_log("log", LogOptions(**options))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


def assert_reads(log, warning=None, time=TIME, **signals):
    """The log is the sample, apart from what is given. It has a warning with this text, or none at all for ""."""
    np.testing.assert_allclose(log.time, time, atol=1e-3)
    for name, values in ({"current": CURRENT, "voltage": VOLTAGE} | signals).items():
        if values is None:
            assert name not in log.signals
        else:
            np.testing.assert_allclose(log.signals[name], values, atol=1e-6, err_msg=name)
    if warning is not None:
        assert any(warning in text for text in log.warnings) if warning else not log.warnings, log.warnings
