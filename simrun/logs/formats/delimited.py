"""Delimited text: the separator, the header, and which lines are data."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import from_json

from simrun.common.errors import InputError, Place, Problem, ignoring_warnings, shown
from simrun.logs.formats.header_row import ROWS_SEARCHED_FOR_HEADER, find_header, is_footer, is_nested
from simrun.logs.formats.lines import Lines
from simrun.logs.formats.sheets import Grid, Parsed, Sheet
from simrun.logs.notation.values import decimal_mark, is_missing, looks_like_data
from simrun.logs.notes import Likewise, Notes
from simrun.logs.options import LogOptions

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_LONGEST_HEADER = 100_000
_MOST_FOOTER_LINES = 50
_MOST_LINES_OF_A_NOTE = 100
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_WORTH_PARSING_ALL = 4  # times the columns that are wanted
_OPENS_QUOTE = re.compile(r'(?:^|[,;|\t]) ?"(?:[^"]|"")*$')
_CLOSES_QUOTE = re.compile(r'(?:[^"]|"")*" *(?:[,;|\t]|$)')


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [a or b for a, b in re.findall(r'"([^"]*)"|(\S+(?: [(\[]\S+[)\]])?)', line)]
    if '"' in line and len(line) < _LONGEST_HEADER:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _unquoted(line: str) -> str:
    """A line that a spreadsheet held in one cell, and so quoted whole."""
    match = re.fullmatch(r'"((?:[^"]|"")*)"[;,\t]*', line) if line.startswith('"') else None
    return match[1].replace('""', '"') if match else line


def _number_or_nan(cell: str) -> float:
    return math.nan if is_missing(cell) else float(cell.replace("_", "?"))


class _TextGrid(Grid):
    def __init__(self, rows: Lines, fields: int, separator: str) -> None:
        self._rows, self._fields, self.separator = rows, fields, separator

    def _cells(self, rows: Sequence[str], columns: Sequence[int]) -> list[list[str]]:
        split = [_split(row, self.separator) for row in rows]
        return [[row[column] if column < len(row) else "" for row in split] for column in columns]

    def _load(self, rows: Iterable[str], columns: Sequence[int], kind: Any, convert: Any = None) -> np.ndarray:
        separator = None if self.separator == " " else self.separator
        with ignoring_warnings():
            return np.loadtxt(rows, kind, None, separator, convert, usecols=columns, quotechar='"', ndmin=2)

    def cells(self, column: int) -> Sequence[Any]:
        try:
            # A quote that is never closed would swallow the rows after it.
            if ' "' not in self._rows[0] and len(cells := self._load(iter(self._rows), [column], object)) == len(
                self._rows
            ):
                return cells[:, 0].tolist()
        except ValueError:
            pass
        return self._cells(self._rows, [column])[0]

    def ends(self, column: int) -> list[Any]:
        orders = (self._cells(rows, [column])[0] for rows in (self._rows[:20], self._rows[:-21:-1]))
        return [next((cell for cell in order if not is_missing(cell)), None) for order in orders]

    def _plain_numbers(self, text: str, columns: Sequence[int]) -> np.ndarray:
        """Lines of numbers in JSON's spelling go through its parser: with 17 digits, it is twice as fast as NumPy's."""
        fields, separator, data = self._fields, self.separator.encode(), text.encode(errors="replace")
        if separator != b" " and max(columns) < fields <= _WORTH_PARSING_ALL * len(columns):
            outline = data.translate(None, b"0123456789.+-eE ") + b"\n"
            if outline == (separator * (fields - 1) + b"\n") * (len(outline) // fields):
                with suppress(ValueError, OverflowError):
                    numbers = from_json(b"[%b]" % data.translate(bytes.maketrans(separator + b"\n", b",,")))
                    return np.fromiter(numbers, float, len(outline)).reshape(-1, fields)[:, columns]
        try:
            return self._load(text.split("\n"), columns, float)
        except ValueError:  # a hole in one piece must not cost a pass through the whole file for each column
            return self._load(text.split("\n"), columns, float, _number_or_nan)

    def parsed(self, columns: Sequence[int], decimal: str | None, separator: str | None) -> Parsed:
        """A regular file is parsed in large pieces. Any other is read cell by cell."""
        with suppress(ValueError):
            mark = decimal or decimal_mark(self._cells(self._rows.sample(300), columns), self.separator)
            if mark == "." or self.separator != ",":
                found, filled = [np.empty(len(self._rows)) for _ in columns], 0
                for text in self._rows.pieces():
                    # With a comma the marks swap, so that a stray point fails here and is judged there.
                    table = self._plain_numbers(text if mark == "." else text.translate(_SWAPPED_MARKS), columns)
                    for column, values in zip(found, table.T):
                        column[filled : filled + len(table)] = values
                    filled += len(table)
                if filled == len(self._rows):
                    return Parsed(dict(zip(columns, found)), mark)
        return super().parsed(columns, decimal, separator)


def _with_quoted_breaks_joined(lines: list[str]) -> list[str]:
    """A quoted note may run over several lines. Empty lines take their place, so that the others keep their numbers."""
    odd = [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    joined_up_to = -1
    for first, last in zip(odd, odd[1:]):
        is_one_note = _OPENS_QUOTE.search(lines[first]) and _CLOSES_QUOTE.match(lines[last])
        if first > joined_up_to and last - first <= _MOST_LINES_OF_A_NOTE and is_one_note:
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
            joined_up_to = last
    return lines


def read_delimited(text: str, file: str, options: LogOptions, first_line: int = 1) -> Sheet:
    lines = Lines(text)
    if '"' in text and any(
        line.count('"') % 2 for piece in lines.pieces() if '"' in piece for line in piece.split("\n")
    ):
        lines = Lines("\n".join(_with_quoted_breaks_joined(list(lines))))
    top = [line[:_LONGEST_HEADER] for line in lines[:ROWS_SEARCHED_FOR_HEADER]]
    stated = {"tab": "\t", "space": " "}.get(options.separator or "", options.separator)
    attempts: list[tuple[tuple[int, list[str], int], str, bool, list[list[str]]]] = []
    for whole_lines_quoted in (False, True) if any(line.startswith('"') for line in top) else (False,):
        candidates = list(map(_unquoted, top)) if whole_lines_quoted else top
        for separator in [stated] if stated else _SEPARATORS:
            if any(separator in line for line in candidates) and (
                separator != " " or max([0, *(a[0][0] for a in attempts)]) < 2
            ):
                rows = [_split(line, separator) for line in candidates]
                attempts.append((find_header(rows, options), separator, whole_lines_quoted, rows))
    if not any(attempt[0][0] for attempt in attempts):
        cause = (
            "found no table of numbers with a header such as time, current, voltage"
            + f" and the stated separator '{options.separator}'" * bool(stated)
            if text.strip()
            else "the file is empty"
        )
        raise InputError(Problem(cause, Place(file)))
    (_, headers, start), separator, whole_lines_quoted, rows = max(attempts, key=lambda attempt: attempt[0][0])
    body = Lines("\n".join(map(_unquoted, lines[start:]))) if whole_lines_quoted else lines[start:]
    selector = _RowSelector(
        file, separator, headers, lines[start - 1] if start else "", is_nested(rows[: start - 1], headers)
    )
    body, numbers, notes = selector.data_rows(body, start + first_line)
    found = {"separator": _SEPARATORS[separator], "first data row": numbers[0]}
    return Sheet("", headers, _TextGrid(body, len(headers), separator), numbers, separator, found, notes)


class _RowSelector:
    """Drops empty lines, comments, repeated headers, a footer and a cut-off last row, and refuses a ragged one."""

    def __init__(self, file: str, separator: str, headers: Sequence[str], header_line: str, nested: bool) -> None:
        self.file, self.separator, self.headers, self.header_line = file, separator, headers, header_line
        self.prefix = separator * 2 if nested else ""

    def _fields(self, line: str) -> int:
        return (
            len(_split(line, self.separator))
            if '"' in line or self.separator == " "
            else line.count(self.separator) + 1
        )

    def _is_skipped(self, line: str) -> bool:
        bare = line.strip(self.separator + ' \t"')
        nested_summary = bool(self.prefix) and _split(line, self.separator)[:2] != ["", ""]
        return not bare or bare[0] in "#~" or line == self.header_line or nested_summary

    def data_rows(self, body: Lines, first_line: int) -> tuple[Lines, Sequence[int], Notes]:
        ends_cleanly = bool(body) and not body[-1].strip()
        for _ in range(_MOST_FOOTER_LINES):
            if body and (self._is_skipped(body[-1]) or is_footer(_split(body[-1], self.separator))):
                ends_cleanly = True
                body = body[:-1]
        sample = [self._fields(line) for line in body[:200] if not self._is_skipped(line)]
        if not sample:
            raise InputError(Problem("there is a header but no rows of numbers", Place(self.file, first_line - 1)))
        fields = Counter(sample).most_common(1)[0][0]
        notes: Notes = ()
        if len(body) > 2 and self._is_cut_off(body, fields, ends_cleanly):
            line = f"line {first_line + len(body) - 1}"
            notes = (Likewise("cut off", line, f"the last row ({line}) is incomplete, and was left out"),)
            body = body[:-1]
        lines: Sequence[int] = range(first_line, first_line + len(body))
        if self.prefix or self._is_skipped(body[0]) or not all(self._is_regular(x, fields) for x in body.pieces()):
            kept = {number: line for number, line in zip(lines, body) if not self._is_skipped(line)}
            body, lines = Lines("\n".join(kept.values())), list(kept)
            for line, number in zip(body, lines):
                if self._fields(line) != fields:
                    self._check_fields(line, number, fields)
        self._check_fields(body[0], lines[0], len(self.headers), first=True)
        return body, lines, notes

    def _is_regular(self, text: str, fields: int) -> bool:
        text = f"\n{text}\n"
        oddities = ("#", "~", f"\n{self.separator * (fields - 1)}\n", '\n""', f"\n{self.header_line}\n")
        separator = self.separator.encode()
        outline = text.encode(errors="replace").translate(None, bytes(set(range(256)) - {*separator, *b"\n"}))
        line = separator * (fields - 1) + b"\n"
        has_all_fields = self.separator != " " and outline[1:] == line * (len(outline[1:]) // len(line))
        return has_all_fields and not any(mark in text for mark in oddities)

    def _check_fields(self, line: str, number: int, wanted: int, first: bool = False) -> None:
        cells = _split(line, self.separator)
        named = max((i + 1 for i, header in enumerate(self.headers) if header), default=wanted)
        too_many = any(cell.strip() for cell in cells[max(named, wanted) :])
        if too_many or (len(cells) < min(named, wanted) and not first):
            hint = (
                "; a decimal comma in a comma-separated file needs quotes" if too_many and self.separator == "," else ""
            )
            message = f"this row has {len(cells)} fields where {wanted} are expected: {shown(line)}{hint}"
            raise InputError(Problem(message, Place(self.file, number)))

    def _is_cut_off(self, body: Lines, fields: int, ends_cleanly: bool) -> bool:
        if self._fields(body[-1]) < fields:
            return True
        *earlier, last = (_split(line, self.separator)[-1].strip() for line in body[-12:] if not self._is_skipped(line))
        if ends_cleanly or not earlier:
            return False
        decimals = {len(re.sub(r"^[^.,]*", "", cell)) for cell in earlier}
        shorter = len(earlier) > 3 and len(decimals) == 1 and len(re.sub(r"^[^.,]*", "", last)) < min(decimals)
        return (
            shorter
            or body[-1].count('"') % 2 == 1
            or (all(map(looks_like_data, earlier)) and last[-1:] in ("", "-", ".", "e", "E", "+"))
        )
