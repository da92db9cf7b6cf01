"""Text files that are not one plain table: Gamry's curves, ArduPilot's messages, and what a serial port prints."""

import re
from collections import Counter
from dataclasses import replace

from simrun.common.errors import InputError
from simrun.logs.formats.decoding import text_of
from simrun.logs.formats.delimited import read_delimited
from simrun.logs.formats.header_row import is_data
from simrun.logs.formats.json_lines import nested_pairs
from simrun.logs.formats.sheets import Grid, Sheet
from simrun.logs.notation.headers import header_score, roles_in
from simrun.logs.notation.values import looks_like_data
from simrun.logs.options import LogOptions, stated_headers

_CHARACTERS_SAMPLED = 20_000
_GAMRY_TABLE = re.compile(r"^(\w*CURVE\d*)\tTABLE.*\n((?:\t.*\n?)+)", re.M)
_ARDUPILOT_FORMAT = re.compile(r"^FMT, *\d+, *\d+, *(\w+), *\w+, *(.+)$", re.M)
_MONITOR_TIME = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> (.*)$", re.M)  # from the Arduino IDE
_LEADING_TIME = re.compile(r"\[?((?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:\.\d+)?Z?)\]?(?: ->)?")
_VALUE = re.compile(
    r"(\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[-+]\d\d:\d\d)?|\d+:\d\d:[\d.]+|"  # a date or a time,
    r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"  # or a number,
    r"(?: ?(?:[mu\u00b5k]?(?:Ah|Wh|[AVWs])|\u00b0?[CF]|%)(?!\w| *[:=(\[]))?)"  # with its unit
)
_LABELLED = re.compile(r"""(?<![\w.])([^\W\d][\w ()\[\]/\u00b0]{0,40}?)["']? *[:=] *["']?""" + _VALUE.pattern)


def read_text(data: bytes, file: str, options: LogOptions) -> list[Sheet]:
    text, encoding = text_of(data, file, options.encoding)
    head = text[:_CHARACTERS_SAMPLED]
    sheets = (
        (_gamry_curves(text, file, options) if head.startswith("EXPLAIN") else [])
        or (_ardupilot_messages(text, options) if _ARDUPILOT_FORMAT.search(head) else [])
        or (_labelled_values(text) if not options.separator and _is_labelled(head, options) else [])
        or [_table(_with_monitor_times(text) if _MONITOR_TIME.search(head) else text, file, options)]
    )
    return [sheet.within({"encoding": encoding}) for sheet in sheets]


def _table(text: str, file: str, options: LogOptions) -> Sheet:
    try:
        return read_delimited(text, file, options)
    except InputError:
        if not options.sample_time or re.search(r"[;|\t]|\d,", text[:_CHARACTERS_SAMPLED]) or not text.strip():
            raise
    # With no time, a log can be one column. A second one makes it a table like any other.
    rows = (f"{line}\t{'0' if looks_like_data(line) else ''}" if line.strip() else "" for line in text.split("\n"))
    return read_delimited("\n".join(rows), file, options.model_copy(update={"separator": "tab"}))


def _gamry_curves(text: str, file: str, options: LogOptions) -> list[Sheet]:
    sheets, line, position = [], 2, 0
    for table in _GAMRY_TABLE.finditer(text):
        line, position = line + text.count("\n", position, table.start()), table.start()
        if table[2].count("\n") > 2:  # more than the names and the units
            sheet = read_delimited(table[2], file, options, line)
            sheets.append(replace(sheet, name=table[1]).within({"format": "Gamry"}))
    return sheets


def _ardupilot_messages(text: str, options: LogOptions) -> list[Sheet]:
    """Each kind of message has its own columns, which a line FMT names."""
    formats = {name: fields.replace(" ", "").split(",") for name, fields in _ARDUPILOT_FORMAT.findall(text)}
    batteries = [name for name in formats if re.fullmatch(r"BAT\d?|CURR?\d?", name)]
    wanted = [name for name in formats if name.casefold() == (options.sheet or "").casefold()] or batteries
    rows: dict[str, dict[int, list[str]]] = {name: {} for name in wanted}
    for number, line in enumerate(text.split("\n"), start=1):
        name, _, rest = line.partition(",")
        if name in rows and len(cells := rest.split(",")) == len(formats[name]):
            rows[name][number] = cells
    return [
        Sheet(name, formats[name], Grid(list(zip(*found.values()))), list(found), ",", {"format": "ArduPilot"})
        for name, found in rows.items()
        if found
    ]


def _pairs(line: str) -> list[tuple[str, str]]:
    time = _LEADING_TIME.match(line)
    rest = line[time.end() if time else 0 :]
    pairs = [(name, value) for name, value in nested_pairs(rest) if _VALUE.fullmatch(value)]
    pairs = pairs or [(name.strip(), value) for name, value in _LABELLED.findall(rest)]
    return [("system time", time[1]), *pairs] if time and pairs else pairs


def _is_labelled(head: str, options: LogOptions) -> bool:
    """Most lines name their values, as in `V=3.9 I=0.2` or in JSON, and no line is a row of a table."""
    lines = [line for line in head.split("\n") if re.search(r"\d", line)]
    if sum(is_data(re.split(r"[,;\t]", line)) and not nested_pairs(line) for line in lines) > len(lines) / 10:
        return False
    found = [pairs for line in lines if (pairs := _pairs(line))]
    repeated = [name for name, count in Counter(name for pairs in found for name, _ in pairs).items() if count > 2]
    is_log = header_score(repeated, stated_headers(options)) or (options.sample_time and roles_in(repeated))
    return len(found) > len(lines) / 2 and bool(is_log)


def _labelled_values(text: str) -> list[Sheet]:
    """A row ends where a name comes again, so it may take one line or several."""
    rows: list[dict[str, str]] = []
    lines: list[int] = []
    for number, line in enumerate(text.split("\n"), start=1):
        for name, value in _pairs(line):
            if not rows or (name in rows[-1] and name != "system time"):
                rows.append({})
                lines.append(number)
                if time := _LEADING_TIME.match(line):
                    rows[-1]["system time"] = time[1]
            rows[-1].setdefault(name, value)
    counts = Counter(name for row in rows for name in row)
    names = [name for name, count in counts.items() if count > max(1, len(rows) / 100)]
    grid = Grid([[row.get(name) for row in rows] for name in names])
    return [Sheet("", names, grid, lines, found={"layout": "values with their names"})]


def _with_monitor_times(text: str) -> str:
    """The time that a serial monitor puts before each line, as a column."""
    separator = max(",;\t", key=text[:_CHARACTERS_SAMPLED].count)

    def as_column(line: re.Match[str]) -> str:
        return f"{line[1] if is_data(line[2].split(separator)) else 'system time'}{separator}{line[2]}"

    return _MONITOR_TIME.sub(as_column, text)
