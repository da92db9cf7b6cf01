"""Which of a sheet's columns has which role."""

import numpy as np

from simrun.common.errors import InputError, Place, Problem, did_you_mean
from simrun.logs.formats.sheets import Sheet
from simrun.logs.notation.headers import QUANTITY_OF_ROLE, TIME_ROLES, meaning_of, same_header
from simrun.logs.notation.units import converted
from simrun.logs.notation.values import LARGEST_NUMBER, BadCell
from simrun.logs.options import Column, LogOptions

ESSENTIAL = ("time", "current", "voltage")
_MEASURED = {"current", "voltage", "cell_voltages", "temperature", "charge", "charged", "discharged"}
_ONE_WAY_CURRENTS = ("charging_current", "discharging_current")
_SAME_READING = 0.002  # of the range, which allows for rounding
_USUAL_TEMPERATURES = (-60, 400)  # in degC, degF or K


def sheet_error(sheet: Sheet, file: str, message: str, row: int | None = None) -> InputError:
    line = None if row is None else int(sheet.lines[row])
    return InputError(Problem(f"sheet '{sheet.name}': " * bool(sheet.name) + message, Place(file, line)))


def listed_headers(sheet: Sheet) -> str:
    return ", ".join(filter(None, sheet.headers))[:600] or "none (there is no header row)"


class Choice:
    """`of_role` has the columns in use; `candidates` has all that could serve a role not stated, the best first."""

    def __init__(self, sheet: Sheet, file: str, options: LogOptions) -> None:
        self.sheet, self.file, self.options = sheet, file, options
        self.meanings = list(map(meaning_of, sheet.headers))
        self.stated = {
            role: [self._index(item) for item in (wanted if isinstance(wanted, tuple) else [wanted])]
            for role, wanted in options.columns.items()
        }
        if empty := [role for role, columns in self.stated.items() if not columns]:
            raise self._error(f"columns: the list for '{empty[0]}' is empty; name at least one column")
        self.candidates = self._candidates()
        self._settle_letter_t()
        self._drop_guesses()
        self.of_role = self._best() | self.stated
        self._require_a_log()

    def _error(self, message: str) -> InputError:
        return sheet_error(self.sheet, self.file, message)

    def _index(self, wanted: Column) -> int:
        headers = self.sheet.headers
        if isinstance(wanted, int):
            if not 1 <= wanted <= len(headers):
                raise self._error(f"there is no column {wanted}; they are numbered 1 to {len(headers)}")
            return wanted - 1
        for matches in (str.__eq__, same_header, lambda a, b: same_header(a, b.split("[")[0].split("(")[0])):
            found = [index for index, header in enumerate(headers) if matches(wanted, header)]
            if len(found) > 1:
                raise self._error(f"columns {found[0] + 1} and {found[1] + 1} are both '{wanted}'; give its number")
            if found:
                return found[0]
        raise self._error(f"there is no column '{wanted}'{did_you_mean(wanted, filter(None, headers))}")

    def _candidates(self) -> dict[str, list[int]]:
        taken = {column for role, columns in self.stated.items() if role in QUANTITY_OF_ROLE for column in columns}
        named = {column for columns in self.stated.values() for column in columns}
        candidates: dict[str, list[int]] = {}
        for column, meaning in sorted(enumerate(self.meanings), key=lambda pair: pair[1].rank):
            if meaning.role and column not in (named if meaning.is_guess else taken):
                candidates.setdefault(meaning.role, []).append(column)
        return candidates

    def _numbers(self, column: int) -> np.ndarray | None:
        try:
            numbers = self.sheet.numbers([column], self.options.decimal)[column]
        except BadCell:
            return None
        if isinstance(numbers, BadCell) or np.isnan(numbers).all() or np.nanmax(np.abs(numbers)) > LARGEST_NUMBER:
            return None
        return numbers

    def _settle_letter_t(self) -> None:
        """A column T is the time where nothing else is, and otherwise a temperature if its values suit one."""
        times = self.candidates.get("time", [])
        letters = [column for column in times if self.sheet.headers[column] in ("T", "t")]
        if not letters:
            return
        column = letters[-1]
        others = [c for role in TIME_ROLES for c in self.candidates.get(role, []) if not self.meanings[c].is_guess]
        has_other_time = len(others) > 1 or "time" in self.stated or self.options.sample_time
        if not has_other_time and self.sheet.headers[column] == "t":
            return
        if (numbers := self._numbers(column)) is None:
            return
        numbers = numbers[np.isfinite(numbers)]
        steps = np.diff(numbers)
        counts_from_zero = len(steps) > 0 and steps.min() >= 0 and abs(numbers[0]) <= 2 * steps.max() > 0
        if counts_from_zero or not _USUAL_TEMPERATURES[0] < np.median(numbers) < _USUAL_TEMPERATURES[1]:
            return
        if has_other_time:
            times.remove(column)
            temperatures = self.candidates.setdefault("temperature", [])
            temperatures.insert(sum(not self.meanings[c].doubt for c in temperatures), column)
        else:
            self.sheet.warnings.append(
                f"'T' starts at {numbers[0]:g} and was read as the time; if it is a temperature, state sample_time"
            )

    def _drop_guesses(self) -> None:
        """A guess from the unit alone is made only where there is one column to guess, and no other source."""
        has = {role for role, columns in self.candidates.items() if columns} | self.stated.keys()
        other_sources = {
            "time": bool(has & {"timestamp", "step_time"} or self.options.sample_time),
            "current": bool(has & {*_ONE_WAY_CURRENTS, "charge_per_row"}),
            "voltage": "cell_voltages" in has,
        }
        for role, has_other_source in other_sources.items():
            guesses = [column for column in self.candidates.get(role, []) if self.meanings[column].is_guess]
            if guesses and (len(guesses) > 1 or has_other_source):
                self.candidates[role] = [column for column in self.candidates[role] if column not in guesses]
        self.candidates = {role: found for role, found in self.candidates.items() if found and role not in self.stated}

    def _best(self) -> dict[str, list[int]]:
        chosen = {role: found[:1] for role, found in self.candidates.items() if role != "cell_voltages"}
        cells = sorted(self.candidates.get("cell_voltages", []))
        if len(cells) > 1:
            chosen["cell_voltages"] = cells
        elif cells and "voltage" not in chosen:
            chosen["voltage"] = cells
        one_way = [role for role in _ONE_WAY_CURRENTS if role in chosen]
        if one_way and "current" in chosen and self.meanings[chosen["current"][0]].doubt:
            del chosen["current"]
        if len(one_way) == 1 and "current" not in chosen:
            chosen["current"] = chosen.pop(one_way[0])
        for role in ESSENTIAL:
            if role in chosen and role in self.candidates and not (role == "time" and self.options.sample_time):
                self._refuse_rivals(role)
        return chosen

    def _refuse_rivals(self, role: str) -> None:
        first, *others = self.candidates[role]
        rivals = [column for column in others if self.meanings[column].rank == self.meanings[first].rank]
        if role == "time":  # clocks of different kinds count the same time
            rivals = [column for column in rivals if self.meanings[column].unit == self.meanings[first].unit]
        if rivals := [column for column in rivals if not self._agree(role, first, column)]:
            names = " and ".join(repr(self.sheet.headers[column]) for column in (first, *rivals[:9]))
            raise self._error(
                f"{names} could each be the {role}; state it in columns, as in columns: {{{role}: {first + 1}}}"
            )

    def _agree(self, role: str, *columns: int) -> bool:
        """One quantity in two units is no rivalry."""
        readings = []
        for column in columns:
            if (numbers := self._numbers(column)) is None:
                return False
            numbers = converted(numbers, role, self.meanings[column].unit)
            readings.append(numbers - np.nanmin(numbers) if role == "time" else numbers)
        units = {self.meanings[column].unit for column in columns}
        tolerance = _SAME_READING * np.nanmax(np.abs(readings[0])) * (10 if len(units) > 1 else 1)
        return bool(np.allclose(readings[0], readings[1], rtol=0, atol=tolerance, equal_nan=True))

    def _require_a_log(self) -> None:
        has_time = self.of_role.keys() & set(TIME_ROLES) or self.options.sample_time
        has_signal = self.of_role.keys() & {*_MEASURED, *_ONE_WAY_CURRENTS} or self.stated.keys() - set(TIME_ROLES)
        if has_time and has_signal:
            return
        advice = "State them, as in columns: {time: 1, current: 'I (mA)', voltage: 3}"
        if not has_time:
            advice += ". If the rows have no time, state sample_time (--sample-time), such as '100 ms'"
        missing = "current or voltage" if has_time else "time"
        raise self._error(f"found no {missing} column. The headers are: {listed_headers(self.sheet)}. {advice}")
