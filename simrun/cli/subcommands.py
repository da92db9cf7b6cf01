"""The commands. Each imports what it needs when it is called."""

import json
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

import simrun
from simrun.api import contents
from simrun.cli.options import (
    diagram_arguments,
    engine_option,
    folder_options,
    force_option,
    json_option,
    plugin_option,
    reading_options,
    take_reading_options,
)
from simrun.common.errors import did_you_mean


def _progress_bar(name: str) -> Any:
    from simrun.report.console.progress import progress_bar

    return progress_bar(name)


class _RunByDefault(click.Group):
    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.commands, "-h", "--help", "--version"):
            hint = did_you_mean(args[0], self.commands)
            if "mean" in hint and len(args) > 1 and args[1][:1] != "-" and args[0].isalpha():
                raise click.UsageError(f"unknown command '{args[0]}'{hint}")
            args = ["run", *args]
        return super().parse_args(context, args)


@click.group(cls=_RunByDefault, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(simrun.__version__, prog_name="simrun")
def commands() -> None:
    """Simulate block diagrams of batteries and their SOC estimators.

    `simrun DIAGRAM` runs a YAML file or a library diagram: try `simrun quickstart`. Add --debug to any command to see
    a traceback.
    """


@commands.command()
@diagram_arguments
@engine_option
@folder_options
@click.option("--format", type=click.Choice(["csv", "parquet"]), default="csv", help="Of the scopes; csv by default.")
@click.option("--show", is_flag=True, help="Open each scope in a window that follows the run.")
@click.option("--check-step", is_flag=True, help="Run again at half the step, and show how far each signal moves.")
@click.option("--run", "number", type=int, metavar="N", help="Repeat run N of the diagram's sweep, alone.")
def run(
    source: str,
    set: Any,
    plugins: Any,
    number: int | None,
    out: Path | None,
    no_plots: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Run a diagram. The word `run` may be left out."""
    from simrun.report.console import terminal
    from simrun.report.files.file_names import storable_name

    if number is None:
        diagram = simrun.load(source, set, plugins=plugins)
    else:
        from simrun.api.sweeps import load_run

        diagram = load_run(source, number, set, plugins)
    out = out or Path("out", storable_name(diagram.name))
    try:
        with _progress_bar(diagram.name) as progress:
            result = simrun.run(diagram, out=out, plots=not no_plots, progress=progress, **options)
    except (simrun.RunError, simrun.Interrupted) as error:
        terminal.show_run(contents.outcome(error.result), out, as_json)
        raise
    terminal.show_run(contents.outcome(result), out, as_json)
    if windows := contents.windows(result):
        sys.stdout.flush()
        windows.wait_until_closed()


@commands.command()
@diagram_arguments
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="Any free port by default.")
@click.option("--no-browser", is_flag=True, help="Only print the page's address.")
@engine_option
def watch(source: str, set: Any, plugins: Any, port: int, no_browser: bool, engine: str) -> None:
    """Show a diagram in a live page, which runs it again whenever you save it."""
    from simrun.web import serve

    with suppress(KeyboardInterrupt):  # while it is still starting
        serve(source, set, plugins, engine, port, open_browser=not no_browser)


@commands.command()
@diagram_arguments
@click.option(
    "--runs", type=int, metavar="N", help="Runs for each combination in the sweep section, or in all if there is none."
)
@click.option("--workers", type=int, metavar="K", help="Processes to use; all cores by default.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--resume", is_flag=True, help="Go on with the sweep in the output folder.")
@engine_option
@folder_options
def sweep(source: str, out: Path | None, no_plots: bool, as_json: bool, **options: Any) -> None:
    """Run a diagram many times: its `sweep` section, or else noise seeds."""
    from simrun.report.console import terminal
    from simrun.report.subjects.sweeps import failure_line

    out = out or Path("out", f"{Path(source).stem}-sweep")
    with _progress_bar(Path(source).stem) as progress:
        swept = contents.swept(simrun.sweep(source, out=out, plots=not no_plots, progress=progress, **options))
    terminal.show_sweep(swept, out, as_json)
    if swept.has_failed:
        raise simrun.SimrunError(failure_line(swept))


@commands.command()
@diagram_arguments
@click.option("-o", "--out", type=Path, metavar="FILE", help="The tuned diagram; <diagram>-tuned.yaml by default.")
@engine_option
@force_option
def tune(source: str, set: Any, plugins: Any, out: Path | None, **options: Any) -> None:
    """Search the parameters in a diagram's `tune` section."""
    from simrun.report.console import terminal

    diagram = simrun.load(source, set, plugins=plugins)
    out = out or Path(f"{diagram.name}-tuned.yaml")
    with _progress_bar(diagram.name) as progress:
        tuned = simrun.tune(diagram, out=out, progress=progress, **options)
    terminal.show_tuning(tuned, out)


@commands.command()
@click.argument("log")
@reading_options
@json_option
def inspect(log: str, as_json: bool, **reading: Any) -> None:
    """Show how a measured file is understood."""
    from simrun.report.console import terminal

    terminal.show_log(simrun.inspect(log, **reading), as_json)


@commands.command()
@click.argument("logs", nargs=-1, metavar="LOG...")
@click.option(
    "--ocv",
    multiple=True,
    metavar="FILE",
    help="A slow or incremental test, or a table of SOC and OCV. May be repeated.",
)
@click.option("-o", "--out", type=Path, metavar="CELL.yaml", default="cell.yaml", help="The cell file to write.")
@click.option("--holdout", multiple=True, metavar="LOG", help="A log to check the cell on, and not to fit.")
@click.option("--soc0", multiple=True, help="The SOC at a log's start, or auto, the default. Once, or once a log.")
@click.option("--temperature", multiple=True, help="In place of a log's own column. Once, or once a log.")
@click.option("--ocv-temperature", multiple=True, help="Likewise, for the --ocv files.")
@click.option("--capacity", help="In place of the slow discharge's.")
@click.option(
    "--chemistry", type=click.Choice(["nmc", "nca", "lfp"], case_sensitive=False), help="For a rough cell with no logs."
)
@click.option("--resistance", help="For a rough cell with no logs: the data sheet's DC resistance.")
@click.option("--electrodes", metavar="POSITIVE,NEGATIVE", help="Also fit these electrodes, such as nmc811,graphite.")
@click.option("--base", metavar="CELL", help="A new cell with electrodes. Fit only what an aged one has lost.")
@click.option("--method", type=click.Choice(["whole-log", "pulse"]), help="whole-log by default.")
@click.option("--branches", help="The number of RC branches; by default 3, unless the data speaks against one.")
@click.option("--step", help="The time step of the fit; 1 s by default.")
@click.option("--no-plots", is_flag=True, help="Skip the picture and the report.")
@reading_options
@force_option
def fit(logs: Any, out: Path, no_plots: bool, **options: Any) -> None:
    """Fit a cell to pulse tests or drives, or make a rough one from a data sheet."""
    from simrun.report.console import terminal

    reading = take_reading_options(options)
    given: Any = {name: value for name, value in options.items() if value}
    with _progress_bar("fit") as progress:
        fitted = simrun.fit(logs, out=out, plots=not no_plots, reading=reading, progress=progress, **given)
    terminal.show_fit(contents.fitted(fitted), out)


@commands.command()
@click.argument("cell")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option(
    "--estimator", "estimators", multiple=True, metavar="TYPE", help="A block type; may be repeated. Ten by default."
)
@click.option("--soc0", multiple=True, help="The SOC at a log's start, or auto, the default. Once, or once a log.")
@click.option("--temperature", multiple=True, help="In place of a log's own column. Once, or once a log.")
@plugin_option
@folder_options
@reading_options
def assess(cell: str, logs: Any, out: Path | None, no_plots: bool, as_json: bool, **options: Any) -> None:
    """Score estimators on measured logs, with wrong starts and faulty sensors."""
    from simrun.report.console import terminal
    from simrun.report.files.file_names import storable_name

    reading = take_reading_options(options)
    out = out or Path("out", storable_name(f"{Path(cell).stem}-assess"))
    with _progress_bar("assess") as progress:
        found = simrun.assess(cell, logs, out=out, plots=not no_plots, reading=reading, progress=progress, **options)
    terminal.show_assessment(contents.assessed(found), out, as_json)


@commands.command()
@diagram_arguments
@click.option("--input", multiple=True, metavar="SIGNAL", help="Where a small signal is added. May be repeated.")
@click.option("--output", multiple=True, metavar="SIGNAL", help="Where it is measured. May be repeated.")
@click.option("--loop", metavar="SIGNAL", help="In place of those: open the loop here, and give its margins.")
@click.option("--open", multiple=True, metavar="SIGNAL", help="Hold this signal, which cuts the feedback through it.")
@click.option("--at", default="0", metavar="TIME", help="Run until this time first; 0 by default.")
@folder_options
def linearize(source: str, out: Path | None, no_plots: bool, as_json: bool, **options: Any) -> None:
    """Give a diagram's linear model: matrices, poles, a Bode plot and margins."""
    from simrun.report.console import terminal
    from simrun.report.files.file_names import storable_name

    out = out or Path("out", storable_name(f"{Path(source).stem}-linear"))
    with _progress_bar("linearize") as progress:
        model = simrun.linearize(source, out=out, plots=not no_plots, progress=progress, **options)
    terminal.show_linearized(contents.linearized(model), out, as_json)


@commands.command()
@diagram_arguments
@click.option("--block", required=True, metavar="NAME", help="The block or subsystem to export.")
@click.option(
    "-o", "--out", type=Path, default=".", metavar="DIR", help="Where to write the files, or the path of the FMU."
)
@click.option("--fmu", type=click.Choice(["2", "3"]), help="Write NAME.fmu for this version of FMI, in place of C.")
@click.option("--float32", is_flag=True, help="Use float throughout, in place of double.")
@click.option(
    "--verify", is_flag=True, help="Build it, replay the diagram's signals, and print the largest difference."
)
@force_option
def export(source: str, block: str, out: Path, fmu: str | None, **options: Any) -> None:
    """Write a block or a subsystem as C99, or as an FMU."""
    from simrun.export.fmu.binaries import has_zig
    from simrun.report.console import terminal

    if fmu and has_zig():
        terminal.warn(["building for Linux, Windows and macOS; the first time, Zig needs a few minutes for that"])
    write: Any = partial(simrun.export_fmu, version=int(fmu)) if fmu else simrun.export_c
    exported = write(source, block, out=out, **options)
    terminal.warn(exported.warnings)
    terminal.say("Wrote " + " and ".join(map(str, exported.paths)))
    for port, difference in exported.differences.items():
        terminal.say(f"Largest difference in {port}, over {exported.steps:,} steps: {difference:.3g}")


@commands.command()
@diagram_arguments
def check(source: str, set: Any, plugins: Any) -> None:
    """Find a diagram's mistakes without running it."""
    from simrun.report.console import terminal

    diagram = simrun.load(source, set, plugins=plugins)
    terminal.warn(diagram.warnings)
    flat = contents.flat(diagram)
    terminal.say(f"{source} is valid: {len(flat.blocks)} blocks, {flat.last_tick:,} steps")


@commands.command()
@diagram_arguments
@click.option(
    "-o", "--out", type=Path, metavar="FILE", help="Ending in .svg, .png, .dot or .mmd; <diagram>.svg by default."
)
@click.option(
    "--format", type=click.Choice(["svg", "png", "dot", "mermaid"]), help="Text is printed unless -o is given."
)
@click.option("--open", "--expand", "opened", is_flag=True, help="Show what is inside the subsystems and charts.")
@click.option("--block", metavar="NAME", help="Draw only the inside of this chart or subsystem.")
@force_option
def draw(source: str, set: Any, plugins: Any, out: Path | None, format: str | None, **options: Any) -> None:
    """Draw a diagram, or one of its charts or subsystems."""
    from simrun.report.console import terminal
    from simrun.report.files.file_names import storable_name
    from simrun.report.plots.fonts import noting_missing_letters

    diagram = simrun.load(source, set, plugins=plugins)
    if out is None and format not in ("dot", "mermaid"):
        out = Path(storable_name(f"{(options['block'] or diagram.name).replace('/', '.')}.{format or 'svg'}"))
    warnings: list[str] = []
    with noting_missing_letters(warnings):
        drawing = diagram.draw(out, format=format, **options)
    terminal.warn(warnings)
    terminal.say(f"Wrote {out}" if out else drawing.decode().rstrip())


@commands.command()
@click.argument("name", metavar="[TYPE]", required=False)
@plugin_option
@click.option("--markdown", is_flag=True, help="Print the whole reference as Markdown.")
def blocks(name: str | None, plugins: Any, markdown: bool) -> None:
    """List the block types, or describe one."""
    from simrun.api.catalogue import block_help
    from simrun.blocks.core import reference
    from simrun.report.console import terminal

    if markdown:
        return click.echo(reference.markdown(), nl=False)
    text, table = block_help(name, plugins)
    terminal.say(text + "\n")
    return terminal.print_tables([table._replace(numbers=False)] if table.rows else [])


@commands.command()
def examples() -> None:
    """List the library's diagrams, subsystems and cells."""
    from simrun.api.catalogue import library_tables
    from simrun.report.console import terminal

    terminal.print_tables(table._replace(numbers=False) for table in library_tables())


@commands.command()
@click.argument("name")
@click.option("--from", "example", metavar="EXAMPLE", help="The library diagram to copy; quickstart by default.")
@force_option
def new(name: str, example: str | None, overwrite: bool) -> None:
    """Start NAME.yaml from an example."""
    path = simrun.new(name, example, overwrite=overwrite)
    use = f"use it as {{type: subsystem, diagram: {path}}}" if "/" in (example or "") else f"run: simrun {path}"
    click.echo(f"Wrote {path}. Edit it, then {use}")


@commands.command()
@plugin_option
def schema(plugins: Any) -> None:
    """Print the JSON Schema of a diagram, for an editor."""
    click.echo(json.dumps(simrun.schema(plugins=plugins), indent=1, allow_nan=False))
