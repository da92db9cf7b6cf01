"""Which of a file's sheets are logs."""

import re
from collections.abc import Sequence

from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.logs.formats.sheets import Sheet
from simrun.logs.notation.headers import header_score, same_header
from simrun.logs.options import LogOptions, stated_headers
from simrun.logs.table.batteries import by_battery
from simrun.logs.table.joining import joined
from simrun.logs.table.long_tables import pivoted
from simrun.logs.table.table import Table

_SUMMARY = re.compile(r"statis|summary|统计", re.I)


def tables_in(sheets: list[Sheet], file: str, options: LogOptions) -> list[Table]:
    """One for each log: joined where a test runs on, and split where batteries share a sheet."""
    if not sheets:
        message = "found no table: no sheet or struct has columns of numbers of one length"
        raise InputError(Problem(f"{message}. Export the measurements as text, or as a struct of vectors", Place(file)))
    if options.sheet is None:
        chosen = joined(_best(sheets, options), file, options)
        chosen = [part for sheet in chosen for part in by_battery(sheet)]
    elif whole := _named(sheets, options.sheet):
        chosen = [part for sheet in whole for part in by_battery(sheet)]
    else:
        parts = [part for sheet in sheets for part in by_battery(sheet)]
        if not (chosen := _named(parts, options.sheet)):
            hint = did_you_mean(options.sheet, [sheet.name for sheet in parts if sheet.name])
            raise InputError(Problem(f"there is no sheet or struct '{options.sheet}' with data{hint}", Place(file)))
    return [pivoted(Table(sheet, file, options)) for sheet in chosen]


def _named(sheets: Sequence[Sheet], name: str) -> list[Sheet]:
    """By the whole name, or else by a part of a nested one, as `cycle(2)` is of `B5.cycle(2).data`."""
    exact = [sheet for sheet in sheets if same_header(name, sheet.name)]
    return exact[:1] or [sheet for sheet in sheets if f".{name.strip().casefold()}." in f".{sheet.name.casefold()}."]


def _best(sheets: list[Sheet], options: LogOptions) -> list[Sheet]:
    scores = [header_score(sheet.headers, stated_headers(options)) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, scores) if score == max(scores)]
    best = [sheet for sheet in best if not _SUMMARY.search(sheet.name)] or best
    longest = max(best, key=lambda sheet: len(sheet.lines))
    if "Excel" not in longest.found["format"]:
        return best
    # A short sheet with other headers has a row for each step or cycle.
    return sorted(best, key=lambda s: s.headers != longest.headers and 2 * len(s.lines) < len(longest.lines))
