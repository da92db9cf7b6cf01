"""Tables and messages in a terminal. A user's text is never read as markup."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simrun.logs.reader import UNITS
from simrun.report.files.folders import SUMMARY
from simrun.report.tables import TextTable, score_tables, step_check_tables
from simrun.report.text import duration_text, number_text, printable, shortened
from simrun.report.warning_lines import warning_lines
from simrun.solver.results import Outcome

if TYPE_CHECKING:
    from simrun.studies.assessment.study import Assessed
    from simrun.studies.fitting.study import Fitted
    from simrun.studies.linear.study import Linearized
    from simrun.studies.sweep.sweeps import Swept
    from simrun.studies.tuning import Tuned


def say(text: object) -> None:
    print(printable(text), flush=True)  # so that an error comes after it where both go to one file


def warn(warnings: Iterable[str]) -> None:
    for warning in warning_lines(warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def print_tables(tables: Iterable[TextTable]) -> None:
    for title, header, rows, numbers in tables:
        from rich import box
        from rich.console import Console
        from rich.table import Table as RichTable
        from rich.text import Text

        table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, show_header=any(header))
        for index, name in enumerate(header):
            table.add_column(Text(printable(name)), justify="right" if index and numbers else "left", overflow="fold")
        for row in rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console = Console(width=None if sys.stdout.isatty() else 160)
        if title:
            console.print(Text(printable(title), style="bold"))
        console.print(table)
        console.print()


def show_run(outcome: Outcome, folder: Path, as_json: bool) -> None:
    warn(outcome.warnings)
    if as_json:
        say((folder / SUMMARY).read_text(encoding="utf-8").rstrip())
        return
    print_tables([*score_tables(outcome), *step_check_tables(outcome)])
    if outcome.status == "stopped":
        say(outcome.message)
    seconds = sum(outcome.seconds.values())
    simulated = f"{duration_text(outcome.end_time)} ({outcome.last_tick:,} steps)"
    say(f"Simulated {simulated} in {seconds:.2f} s. Results: {folder}")


def show_sweep(swept: "Swept", folder: Path, as_json: bool) -> None:
    from simrun.report.subjects.sweeps import failure_line, percentile_tables

    warn(swept.warnings())
    if as_json:
        return say((folder / SUMMARY).read_text(encoding="utf-8").rstrip())
    print_tables(percentile_tables(swept))
    say(f"{swept.table.done:,} runs in {swept.seconds:.2f} s. Results: {folder}")
    if swept.table.failed and not swept.has_failed:  # which is otherwise the command's error
        say(failure_line(swept))
    return None


def show_assessment(assessed: "Assessed", folder: Path, as_json: bool) -> None:
    from simrun.report.subjects.assessments import score_table, verdict

    warn(assessed.warnings)
    if as_json:
        return say((folder / SUMMARY).read_text(encoding="utf-8").rstrip())
    print_tables([score_table(assessed)])
    return say("\n".join([*verdict(assessed), f"Results: {folder}"]))


def show_linearized(found: "Linearized", folder: Path, as_json: bool) -> None:
    from simrun.report.subjects.linear import statements, tables

    warn(found.warnings)
    if as_json:
        return say((folder / SUMMARY).read_text(encoding="utf-8").rstrip())
    print_tables(tables(found))
    return say("\n".join([*statements(found), f"Results: {folder}"]))


def show_tuning(tuned: "Tuned", file: Path) -> None:
    warn(tuned.warnings)
    rows = [[name, number_text(value, 6)] for name, value in tuned.values.items()]
    print_tables([TextTable("", ["parameter", "value"], rows)] if rows else [])
    failed = f", of which {tuned.failed:,} were unstable or failed" if tuned.failed else ""
    say(f"The score went from {tuned.before:.4g} to {tuned.after:.4g} over {tuned.candidates:,} candidates{failed}.")
    say(f"Wrote {file}")


def show_log(summary: dict[str, Any], as_json: bool) -> None:
    warn(summary["warnings"])
    if as_json:
        return say(json.dumps(summary, indent=2))
    say(f"{summary['file']}: {summary['rows']:,} rows over {duration_text(summary['duration'])}")
    say("; ".join(f"{name}: {value}" for name, value in summary["read_as"].items()) + "\n")
    ranges = summary | {"time": [0, summary["duration"]]}
    rows = [
        [
            name,
            shortened(header, 60),
            *(number_text(value, 6) for value in ranges[name]),
            ({"time": "s"} | UNITS).get(name, ""),
        ]
        for name, header in summary["columns"].items()
    ]
    return print_tables([TextTable("", ["signal", "column", "min", "max", "unit"], rows, numbers=False)])


def show_fit(fitted: "Fitted", file: Path) -> None:
    from simrun.report.subjects.fits import error_tables

    warn(fitted.warnings)
    print_tables(error_tables(fitted))
    for note in fitted.coverage:
        say(note)
    say("\n" * bool(fitted.coverage) + "Verdict:\n" + "".join(f"  {line}\n" for line in fitted.verdict))
    extras = "".join(f", {name}" for name in ("electrodes", "hysteresis", "diffusion") if name in fitted.mapping)
    say(f"Wrote {file}: {fitted.cell.capacity:.4g} Ah, {len(fitted.cell.rc)} RC branch(es){extras}")
