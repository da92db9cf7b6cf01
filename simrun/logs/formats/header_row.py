"""Which of the first rows of a table is its header, and which rows are data."""

from collections.abc import Sequence
from typing import Any

from simrun.logs.notation.headers import TIME_ROLES, header_score, is_unit, long_table_columns, meaning_of, roles_in
from simrun.logs.notation.values import looks_like_data
from simrun.logs.options import LogOptions, stated_headers

ROWS_SEARCHED_FOR_HEADER = 1500


def text_in(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def is_data(row: Sequence[Any]) -> bool:
    return sum(map(looks_like_data, row)) >= 2


def is_footer(row: Sequence[Any]) -> bool:
    return not is_data(row) or text_in(row[0]).lower().rstrip(":") in ("total", "totals", "sum", "mean", "average")


def _is_units_row(row: Sequence[str], headers: Sequence[str]) -> bool:
    return any(map(is_unit, row)) and not long_table_columns(headers)


def _under_groups(above: Sequence[Any], headers: list[str]) -> list[str]:
    """A header of two rows, where the upper one names the time and the device that each column comes from."""
    groups = [text_in(cell) for cell in above]
    if len(groups) != len(headers) or is_data(above) or roles_in(headers) & set(TIME_ROLES):
        return headers
    if not roles_in(groups) & set(TIME_ROLES) or header_score(groups, []):
        return headers
    return [
        group if meaning_of(group).role in TIME_ROLES else f"{group} {name}".strip()
        for group, name in zip(groups, headers)
    ]


def find_header(rows: Sequence[Sequence[Any]], options: LogOptions) -> tuple[int, list[str], int]:
    """How sure it is (0 for not at all), the headers, and the index of the first row after them."""
    stated = stated_headers(options)
    best: tuple[int, list[str], int] = (0, [], 0)
    data_rows = 0
    for index, row in enumerate(rows):
        if is_data(row) and not any(isinstance(cell, str) and meaning_of(cell).role for cell in row):
            data_rows += 1
            if best[0] >= 3 or (best[0] and data_rows > 200):
                break
            continue
        if len(row) < 2 or not (score := header_score(headers := [text_in(cell) for cell in row], stated)):
            continue
        headers = _under_groups(rows[index - 1], headers) if index else headers
        score = max(score, header_score(headers, stated))
        after = [i for i in range(index + 1, min(index + 40, len(rows))) if any(map(text_in, rows[i]))][:4]
        start = index + 1
        if after and not is_data(below := [text_in(cell) for cell in rows[after[0]]]) and _is_units_row(below, headers):
            units = [unit.strip("[]() ") if unit.strip("- ") else "" for unit in below] + [""] * len(headers)
            headers, start = (
                [
                    f"{name} [{unit}]" if unit and not name.endswith((")", "]")) else name
                    for name, unit in zip(headers, units)
                ],
                after[0] + 1,
            )
        if score > best[0] and (not after or any(is_data(rows[i]) for i in after) or score >= 3):
            best = (score, headers, start)
    if best[0]:
        return best
    # Nothing is recognised: take the first run of numbers, under whatever stands above it.
    for index, row in enumerate(rows):
        if all(
            is_data(other) and len(other) == len(row) for other in rows[index : index + 3] if any(map(text_in, other))
        ) and is_data(row):
            above = next((other for other in rows[:index][::-1] if any(map(text_in, other))), ())
            return 1, [text_in(cell) for cell in above] if len(above) == len(row) else [""] * len(row), index
    return best


def is_nested(above: Sequence[Sequence[Any]], headers: Sequence[str]) -> bool:
    """Neware's three levels: the records' header is indented by two columns, under that of the steps."""
    return headers[:2] == ["", ""] and any(
        len(row) > 2 and not text_in(row[0]) and "step" in text_in(row[1]).lower() for row in above
    )
