"""The arguments and options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _assignments(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from simrun.diagrams.params import parse_assignments

    return parse_assignments(texts)


plugin_option = click.option(
    "--plugin", "plugins", multiple=True, metavar="FILE", help="A Python file of your own blocks, or an FMU."
)
diagram_arguments = _all_of(
    click.argument("source", metavar="DIAGRAM"),
    click.option(
        "--set",
        multiple=True,
        metavar="NAME=VALUE",
        callback=_assignments,
        help="Set a param, block.parameter or solver.field.",
    ),
    plugin_option,
)
engine_option = click.option(
    "--engine", type=click.Choice(["native", "numpy"]), default="native", help="native by default."
)
force_option = click.option("--force", "overwrite", is_flag=True, help="Replace files that are in the way.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON and nothing else.")
folder_options = _all_of(
    click.option(
        "-o",
        "--out",
        type=Path,
        metavar="DIR",
        help="Where to write; by default a folder in out/, named after the input.",
    ),
    click.option("--no-plots", is_flag=True, help="Skip the pictures and the report."),
    force_option,
    json_option,
)


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    if any("=" not in text for text in texts):
        raise click.BadParameter(f"write it as {option.make_metavar(context)}")
    return {name: int(value) if value.isdecimal() else value for name, value in (text.split("=", 1) for text in texts)}


_READING = ("columns", "units", "sign", "sheet", "encoding", "separator", "decimal", "date_order", "sample_time")
reading_options = _all_of(
    click.option(
        "--column", "columns", multiple=True, metavar="NAME=HEADER", callback=_pairs, help="Such as current=I_batt."
    ),
    click.option("--unit", "units", multiple=True, metavar="NAME=UNIT", callback=_pairs, help="Such as current=mA."),
    click.option("--sign", type=click.Choice(["charge-positive", "discharge-positive"])),
    click.option("--sheet", help="The sheet of a workbook, or the struct of a MATLAB file."),
    click.option("--encoding", help="Such as cp1251."),
    click.option("--separator", help="One of , ; | tab space."),
    click.option("--decimal", type=click.Choice([".", ","])),
    click.option("--date-order", type=click.Choice(["day-month", "month-day"])),
    click.option("--sample-time", metavar="TIME", help="From row to row, for a log with no time column: '100 ms'."),
)


def take_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in _READING}
