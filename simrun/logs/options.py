"""What a user can state about a log, in place of the reader's guesses."""

from typing import Annotated, Any, Literal

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from simrun.common.parameters import Duration, Parameters

Column = str | int


def _named_after_themselves(value: Any) -> Any:
    value = [value] if isinstance(value, str) else value
    return {str(name): name for name in value} if isinstance(value, list) else value


_MAPPING_OR_LIST = GetPydanticSchema(
    lambda source, handler: core_schema.no_info_before_validator_function(_named_after_themselves, handler(source)),
    lambda schema, handler: {"anyOf": [handler(schema), {"type": ["array", "string"]}]},
)


class LogOptions(Parameters):
    """How to read a log. Whatever is left out is found from the file.

    Parameters:
        columns: For `time`, `current`, `voltage`, `temperature`, `charge` or a new name, the column's header or its
            number counted from 1. A list of headers gives a vector. A plain list names outputs after their headers.
        units: For those five names, the column's unit, such as `{current: mA, time: h, temperature: degC - 40}`.
        sign: Which direction of current is positive in the file.
        sheet: The sheet of a workbook, the struct of a MATLAB file, or the file in a zip archive.
        encoding: The encoding of a text file, such as `cp1251`.
        separator: The character between the columns of a text file; `space` for runs of blanks.
        decimal: The decimal mark.
        date_order: Whether 01/02/2024 is day-month or month-day.
        sample_time: The time from one row to the next, for a log with no time column.
    """

    columns: Annotated[dict[str, Column | tuple[Column, ...]], _MAPPING_OR_LIST] = {}
    units: dict[Literal["time", "current", "voltage", "temperature", "charge"], str] = {}
    sign: Literal["charge-positive", "discharge-positive"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "|", "\t", "tab", "space"] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-month", "month-day"] | None = None
    sample_time: Duration | None = None


def stated_headers(options: LogOptions) -> list[str]:
    named = (item for value in options.columns.values() for item in (value if isinstance(value, tuple) else [value]))
    return [item for item in named if isinstance(item, str)]
