"""Fitting a table of numbers to paper and to a telephone, with no script: by counting its characters."""

from simrun.report.tables import TextTable
from simrun.report.text import text_width

LONGEST_WORD = 22  # a longer one may be broken
# Widths are in digits of a broad font, DejaVu Sans.
_PADDING, _LETTER, _POINT = 1.4, 0.95, 0.55
_ON_PAPER, _ON_TABLET, _ON_TELEPHONE = 97, 64, 41  # what a line holds


def _width(text: str) -> float:
    return sum(1 if x.isdigit() else _POINT if x in " .,-/ilt" else _LETTER * text_width(x) for x in text)


def _column_widths(table: TextTable) -> list[float]:
    """A heading and a row's name wrap, but a number stays on one line with its unit."""

    def wrapped(text: str) -> float:
        return max((_width(word[:LONGEST_WORD]) for word in text.split()), default=0)

    return [
        _PADDING + max([wrapped(name), *(_width(row[n]) if n else wrapped(row[n]) for row in table.rows)])
        for n, name in enumerate(table.header)
    ]


def paper_wide_parts(table: TextTable) -> list[TextTable]:
    """The columns that do not fit go on in another table, which repeats the names of the rows."""
    if not table.numbers:
        return [table]
    widths, groups = _column_widths(table), [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[n] for n in [*groups[-1], column]) > _ON_PAPER:
            groups.append([0])
        groups[-1].append(column)
    return [
        TextTable(
            table.title + ", continued" * bool(index and table.title),
            [table.header[n] for n in group],
            [[row[n] for n in group] for row in table.rows],
        )
        for index, group in enumerate(groups)
    ]


def style_of(table: TextTable) -> str:
    """On a screen that is too narrow for it, the page sets each row as a card."""
    if not table.numbers:
        return "words"
    width = sum(_column_widths(table))
    return "numbers" + " wide" * (width > _ON_TELEPHONE) + " wider" * (width > _ON_TABLET)
