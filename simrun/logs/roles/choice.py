"""Which of a table's columns has which role."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from simrun.common.errors import did_you_mean
from simrun.logs.notation.headers import EXTREME_CELLS, QUANTITY_OF_ROLE, TIME_ROLES, Meaning, meaning_of, same_header
from simrun.logs.notation.units import converted
from simrun.logs.notation.values import LARGEST_NUMBER, BadCell, is_date_and_time
from simrun.logs.notes import Notes
from simrun.logs.options import Column
from simrun.logs.table.table import Table

ESSENTIAL = ("time", "current", "voltage")
MEASURED = ("current", "voltage", "temperature", "charge", "cell_voltages", *EXTREME_CELLS, "charged", "discharged")
_ONE_WAY_CURRENTS = ("charging_current", "discharging_current")
_SAME_READING = 0.002  # of the range, which allows for rounding
_USUAL_TEMPERATURES = (-60, 400)  # in degC, degF or K

ByRole = Mapping[str, list[int]]


@dataclass(frozen=True)
class Roles:
    """A role is one of those in `notation.headers`, or a name that the user gave."""

    chosen: ByRole
    candidates: ByRole  # all that could serve a role that is not stated, the best first
    notes: Notes


def choose_roles(table: Table) -> Roles:
    stated = {
        role: [_index(table, item) for item in (wanted if isinstance(wanted, tuple) else [wanted])]
        for role, wanted in table.options.columns.items()
    }
    if empty := [role for role, columns in stated.items() if not columns]:
        raise table.error(f"columns: the list for '{empty[0]}' is empty; name at least one column")
    candidates, about_t = _with_letter_t_settled(table, _by_header(table, stated))
    candidates, about_dates = _with_dates_as_time(table, _without_guesses(table, candidates, stated), stated)
    chosen = _best(table, candidates) | stated
    _require_a_log(table, chosen)
    return Roles(chosen, candidates, about_t + about_dates)


def _meaning(table: Table, column: int) -> Meaning:
    return meaning_of(table.sheet.headers[column])


def _index(table: Table, wanted: Column) -> int:
    headers = table.sheet.headers
    if isinstance(wanted, int):
        if not 1 <= wanted <= len(headers):
            raise table.error(f"there is no column {wanted}; they are numbered 1 to {len(headers)}")
        return wanted - 1
    for matches in (str.__eq__, same_header, lambda a, b: same_header(a, b.split("[")[0].split("(")[0])):
        found = [index for index, header in enumerate(headers) if matches(wanted, header)]
        if len(found) > 1:
            raise table.error(f"columns {found[0] + 1} and {found[1] + 1} are both '{wanted}'; give its number")
        if found:
            return found[0]
    raise table.error(f"there is no column '{wanted}'{did_you_mean(wanted, filter(None, headers))}")


def _by_header(table: Table, stated: ByRole) -> ByRole:
    taken = {column for role, columns in stated.items() if role in QUANTITY_OF_ROLE for column in columns}
    named = {column for columns in stated.values() for column in columns}
    candidates: dict[str, list[int]] = {}
    for column, meaning in sorted(enumerate(map(meaning_of, table.sheet.headers)), key=lambda pair: pair[1].rank):
        if meaning.role and column not in (named if meaning.is_guess else taken):
            candidates.setdefault(meaning.role, []).append(column)
    return candidates


def _numbers(table: Table, column: int) -> np.ndarray | None:
    try:
        numbers = table.sheet.numbers([column], table.options.decimal)[column]
    except BadCell:
        return None
    if isinstance(numbers, BadCell) or np.isnan(numbers).all() or np.nanmax(np.abs(numbers)) > LARGEST_NUMBER:
        return None
    return numbers


def _with_letter_t_settled(table: Table, candidates: ByRole) -> tuple[ByRole, Notes]:
    """A column T is the time where nothing else is, and otherwise a temperature if its values suit one."""
    times = candidates.get("time", [])
    letters = [column for column in times if table.sheet.headers[column] in ("T", "t")]
    if not letters:
        return candidates, ()
    column = letters[-1]
    others = [c for role in TIME_ROLES for c in candidates.get(role, []) if not _meaning(table, c).is_guess]
    has_other_time = len(others) > 1 or "time" in table.options.columns or table.options.sample_time
    if not has_other_time and table.sheet.headers[column] == "t":
        return candidates, ()
    if (numbers := _numbers(table, column)) is None:
        return candidates, ()
    numbers = numbers[np.isfinite(numbers)]
    steps = np.diff(numbers)
    counts_from_zero = len(steps) > 0 and steps.min() >= 0 and abs(numbers[0]) <= 2 * steps.max() > 0
    if counts_from_zero or not _USUAL_TEMPERATURES[0] < np.median(numbers) < _USUAL_TEMPERATURES[1]:
        return candidates, ()
    if not has_other_time:
        note = f"'T' starts at {numbers[0]:g} and was read as the time; if it is a temperature, state sample_time"
        return candidates, (note,)
    temperatures = list(candidates.get("temperature", []))
    temperatures.insert(sum(not _meaning(table, c).doubt for c in temperatures), column)
    return {**candidates, "time": [c for c in times if c != column], "temperature": temperatures}, ()


def _without_guesses(table: Table, candidates: ByRole, stated: ByRole) -> ByRole:
    """A guess from the unit alone is made only where there is one column to guess, and no other source."""
    has = {role for role, columns in candidates.items() if columns} | stated.keys()
    other_sources = {
        "time": bool(has & {"timestamp", "step_time"} or table.options.sample_time),
        "current": bool(has & {*_ONE_WAY_CURRENTS, "charge_per_row"}),
        "voltage": "cell_voltages" in has,
    }
    kept = dict(candidates)
    for role, has_other_source in other_sources.items():
        guesses = [column for column in candidates.get(role, []) if _meaning(table, column).is_guess]
        if guesses and (len(guesses) > 1 or has_other_source):
            kept[role] = [column for column in candidates[role] if column not in guesses]
    return {role: found for role, found in kept.items() if found and role not in stated}


def _with_dates_as_time(table: Table, candidates: ByRole, stated: ByRole) -> tuple[ByRole, Notes]:
    """Where no header is plainly that of the time, a column of dates with times is, whatever its name."""
    if {*candidates, *stated} & set(TIME_ROLES) or table.options.sample_time:
        return candidates, ()
    for column in range(len(table.sheet.headers)):
        first, last = table.sheet.ends(column)
        if is_date_and_time(first) and is_date_and_time(last) and first != last:
            note = f"'{table.name(column)}' is the first column of dates, and was used as the time"
            return {**candidates, "timestamp": [column]}, (f"{note}; state the time in columns if that is wrong",)
    return candidates, ()


def _best(table: Table, candidates: ByRole) -> dict[str, list[int]]:
    chosen = {role: found[:1] for role, found in candidates.items() if role != "cell_voltages"}
    cells = sorted(candidates.get("cell_voltages", []))
    if len(cells) > 1:
        chosen["cell_voltages"] = cells
    elif cells and "voltage" not in chosen:
        chosen["voltage"] = cells
    one_way = [role for role in _ONE_WAY_CURRENTS if role in chosen]
    if one_way and "current" in chosen and _meaning(table, chosen["current"][0]).doubt:
        del chosen["current"]
    if len(one_way) == 1 and "current" not in chosen:
        chosen["current"] = chosen.pop(one_way[0])
    for role in ESSENTIAL:
        if role in chosen and role in candidates and not (role == "time" and table.options.sample_time):
            _refuse_rivals(table, role, *candidates[role])
    return chosen


def _refuse_rivals(table: Table, role: str, first: int, *others: int) -> None:
    rivals = [column for column in others if _meaning(table, column).rank == _meaning(table, first).rank]
    if role == "time":  # clocks of different kinds count the same time
        rivals = [column for column in rivals if _meaning(table, column).unit == _meaning(table, first).unit]
    if rivals := [column for column in rivals if not _agree(table, role, first, column)]:
        names = " and ".join(repr(table.sheet.headers[column]) for column in (first, *rivals[:9]))
        raise table.error(
            f"{names} could each be the {role}; state it in columns, as in columns: {{{role}: {first + 1}}}"
        )


def _agree(table: Table, role: str, *columns: int) -> bool:
    """One quantity in two units is no rivalry."""
    readings = []
    for column in columns:
        if (numbers := _numbers(table, column)) is None:
            return False
        numbers = converted(numbers, role, _meaning(table, column).unit)
        readings.append(numbers - np.nanmin(numbers) if role == "time" else numbers)
    units = {_meaning(table, column).unit for column in columns}
    tolerance = _SAME_READING * np.nanmax(np.abs(readings[0])) * (10 if len(units) > 1 else 1)
    return bool(np.allclose(readings[0], readings[1], rtol=0, atol=tolerance, equal_nan=True))


def _require_a_log(table: Table, chosen: ByRole) -> None:
    has_time = chosen.keys() & set(TIME_ROLES) or table.options.sample_time
    has_signal = chosen.keys() & {*MEASURED, *_ONE_WAY_CURRENTS} or table.options.columns.keys() - set(TIME_ROLES)
    if has_time and has_signal:
        return
    advice = "State them, as in columns: {time: 1, current: 'I (mA)', voltage: 3}"
    if not has_time:
        advice += ". If the rows have no time, state sample_time (--sample-time), such as '100 ms'"
    missing = "current or voltage" if has_time else "time"
    raise table.error(f"found no {missing} column. The headers are: {table.listed_headers()}. {advice}")
