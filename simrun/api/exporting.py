"""Exporting a block as C or as an FMU."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, AnyStr, Generic

from simrun.api.diagrams import Diagram, Plugins, Source, load
from simrun.common.errors import InputError
from simrun.common.files import check_writable, refuse_to_overwrite, write_files
from simrun.diagrams.tracing import trace
from simrun.export.c import verification
from simrun.export.c.c_text import DOUBLE, FLOAT
from simrun.export.c.sources import Sources, is_untouched_export
from simrun.export.fmu.archive import build_fmu, is_untouched_fmu, replay
from simrun.export.parts import START_TIME, Part, part_of
from simrun.report.files.file_names import storable_name

_NOT_VERIFIED = verification.Verified(0, {}, {})


@dataclass(frozen=True)
class Export(Generic[AnyStr]):
    """`files` has the content of each file by name, and `paths` those written. The rest is filled in by `verify`."""

    files: dict[str, AnyStr]
    steps: int
    differences: dict[str, float]
    warnings: list[str]
    paths: list[Path]


def _names_a_file(out: Path) -> bool:
    return out.suffix.lower() in (".c", ".h", ".fmu") and not out.is_dir()


def _c_folder(out: Path, names: Collection[str]) -> Path:
    if not _names_a_file(out):
        return out
    if out.suffix.lower() == ".fmu":
        raise InputError(f"{out} is the name of an FMU; add --fmu 2 or --fmu 3, or give a folder for the C")
    if out.name not in names:
        raise InputError(f"the files are named after the block, {' and '.join(names)}; give a folder in place of {out}")
    return out.parent


def _fmu_path(out: Path, name: str) -> Path:
    if _names_a_file(out) and out.suffix.lower() != ".fmu":
        raise InputError(f"{out} is not a name for an FMU; give one that ends in .fmu, or a folder")
    return out if _names_a_file(out) else out / name


def _about_differences(verified: verification.Verified, part: Part, float32: bool) -> list[str]:
    cause = (
        "float32 may be too coarse for it"
        if float32
        else "the C holds each input over the step, where the diagram may not"
    )
    if part.is_in_a_loop:
        cause += "; and the replay leaves open the feedback loop around it, so small differences or a reset can add up"
    tolerance = 1e-2 if float32 else 1e-6
    return [
        f"the output '{name}' differs from the simulation by {difference:.3g}; {cause}"
        for name, difference in verified.differences.items()
        if not difference <= tolerance * max(verified.sizes[name], 1e-3)
    ]


def _about_renamed_files(sources: Sources, out: str | Path | None) -> list[str]:
    name, stem = sources.name, sources.file_stem
    if stem == name:
        return []
    notes = [f"'{name}.h' is a name that some systems use, so the header is {stem}.h; the function is {name}_step"]
    earlier = [] if out is None else [Path(out, f"{name}.{end}") for end in "hc"]
    if stale := [str(path) for path in earlier if path.is_file() and b"exported by simrun" in path.read_bytes()]:
        notes.append(f"an earlier export left {' and '.join(stale)}, now out of date; delete that, and use {stem}.h")
    return notes


def export_c(
    source: Source | Diagram,
    block: str,
    set: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    float32: bool = False,
    verify: bool = False,
    overwrite: bool = False,
    plugins: Plugins = (),
) -> Export[str]:
    """Renders a block or a subsystem as C99, and writes it into the folder `out` if one is given.

    `verify` builds it, replays the diagram's signals through it, and gives each output's largest difference.
    """
    traced = load(source, set, plugins=plugins)._traced
    sources = Sources(part_of(traced, block), FLOAT if float32 else DOUBLE)
    files = sources.files()
    out = None if out is None else _c_folder(Path(out), files)
    targets = {} if out is None else {Path(out, name): text.encode() for name, text in files.items()}
    for path in targets:
        refuse_to_overwrite(path, overwrite or (path.is_file() and is_untouched_export(path.read_bytes())))
    verified = verification.verify(traced, sources) if verify else _NOT_VERIFIED
    write_files(targets, overwrite=True)
    warnings = _about_differences(verified, sources.part, float32)
    # Released programs rely on the names that were given out, so the clash is pointed out and not undone.
    warnings += [
        f"in C, the member '{field.name}' is the port '{port}', "
        f"and the port '{field.name}' is '{ports[field.name].name}'; rename one of them"
        for ports in (sources.inputs, sources.outputs)
        for port, field in ports.items()
        if field.name != port and field.name in ports
    ]
    return Export(
        files, verified.steps, verified.differences, _about_renamed_files(sources, out) + warnings, list(targets)
    )


def export_fmu(
    source: Source | Diagram,
    block: str,
    set: Mapping[str, Any] | None = None,
    *,
    version: int = 2,
    out: str | Path | None = None,
    float32: bool = False,
    verify: bool = False,
    overwrite: bool = False,
    plugins: Plugins = (),
) -> Export[bytes]:
    """Like `export_c`, but it makes a co-simulation FMU for FMI `version` 2 or 3. `verify` runs it in FMPy.

    `out` is a folder, or the path of a file that ends in .fmu.
    """
    if version not in (2, 3):
        raise InputError(f"the FMI version must be 2 or 3, not {version!r}")
    traced = load(source, set, plugins=plugins)._traced
    sources = Sources(part_of(trace(traced.runs, START_TIME), block), FLOAT if float32 else DOUBLE)
    name = storable_name(f"{sources.name}.fmu")
    if path := out is not None and _fmu_path(Path(out), name):
        name = path.name
        check_writable(path, overwrite or (path.is_file() and is_untouched_fmu(path.read_bytes())))
    fmu = build_fmu(traced, sources, int(version))
    through_fmpy = partial(replay, fmu, sources.part.diagram.timing.step)
    verified = verification.compare(traced, sources.part, through_fmpy) if verify else _NOT_VERIFIED
    if path:
        write_files({path: fmu}, overwrite=True)
    warnings = _about_differences(verified, sources.part, float32)
    return Export({name: fmu}, verified.steps, verified.differences, warnings, [path] if path else [])
