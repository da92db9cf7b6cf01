"""Reading measured files, and fitting a cell to them."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from simrun.common.errors import InputError
from simrun.common.files import check_writable, write_files
from simrun.common.parameters import validated
from simrun.diagrams.document import from_python
from simrun.logs.options import LogOptions
from simrun.logs.reader import read_log
from simrun.report.commands import option_texts, option_words, repeated, value_text
from simrun.report.subjects import fits
from simrun.studies.fitting import study
from simrun.studies.fitting.options import FitOptions

Paths = str | Path | Iterable[str | Path]


def inspect(log: str | Path, **reading: Any) -> dict[str, Any]:
    """How a measured file is understood: rows, duration, each signal's range, and warnings.

    `reading` takes the parameters of the `from_file` block that state what would otherwise be guessed.
    """
    return read_log(log, validated(LogOptions, from_python(reading), None)).summary()


class Fit:
    """`cell` is the mapping of a cell file, and can be given to any block.

    `rmse` in volts and `soc0` are by log name. `verdict` says what the data fixed, and what was assumed.
    """

    def __init__(self, fitted: study.Fitted) -> None:
        self._fitted = fitted
        self.cell: dict[str, Any] = fitted.mapping
        self.rmse = {found.test.name: found.rmse for found in fitted.comparisons}
        self.soc0 = {found.test.name: found.soc0 for found in fitted.comparisons}
        self.verdict: list[str] = fitted.verdict
        self.coverage: list[str] = fitted.coverage
        self.warnings: list[str] = fitted.warnings


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))


def fit(
    logs: Paths = (),
    ocv: Paths | None = None,
    *,
    holdout: Paths = (),
    out: str | Path | None = None,
    plots: bool = True,
    overwrite: bool = False,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[float, str], None] | None = None,
    **options: Any,
) -> Fit:
    """Fits a cell to pulse tests or drives, with its OCV from the slow tests or tables `ocv` if there are any.

    `options` are soc0, temperature, ocv_temperature, capacity, chemistry, resistance, method, branches, step,
    electrodes and base, as on the command line. `reading` is as for `inspect`.
    With `out`, it writes that cell file, and beside it a picture and a report.
    """
    settings = validated(FitOptions, from_python(options), None)
    how_to_read = validated(LogOptions, from_python(reading or {}), None)
    paths, held_out, slow_tests = as_paths(logs), as_paths(holdout), as_paths(ocv or ())
    targets = [] if out is None else [Path(out), *(Path(out).with_suffix(end) for end in (".png", ".html") if plots)]
    if len(set(targets)) < len(targets) or {t.resolve() for t in targets} & {
        p.resolve() for p in (*paths, *held_out, *slow_tests)
    }:
        raise InputError(f"{out} would replace a log or its own picture; give the name of a new .yaml file")
    for target in targets:
        check_writable(target, overwrite)
    fitted = study.fit(paths, slow_tests, held_out, settings, how_to_read, progress or (lambda share, note: None))
    if targets:
        command = ["fit", *paths, *repeated("--ocv", slow_tests), *repeated("--holdout", held_out)]
        command += [*option_words(settings, how_to_read), "-o", targets[0].name]
        files = {"logs": paths, "OCV from": slow_tests, "held out": held_out}
        about = {use: value_text(own) for use, own in files.items()} | {"method": settings.method}
        about |= option_texts(settings, how_to_read)
        shown = fits.picture_and_report(fitted, targets[0].name, command, about) if plots else ()
        contents = [fits.cell_text(fitted).encode(), *shown]
        write_files(dict(zip(targets, contents)), overwrite=overwrite)
    return Fit(fitted)
