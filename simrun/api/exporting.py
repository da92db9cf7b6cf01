"""Exporting a block as C."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simrun.api.diagrams import Diagram, Plugins, Source, load
from simrun.common.files import refuse_to_overwrite, write_files
from simrun.export.c import verification
from simrun.export.c.c_text import DOUBLE, FLOAT
from simrun.export.c.sources import Sources, is_untouched_export
from simrun.export.parts import part_of


@dataclass(frozen=True)
class Export:
    """`files` has the text of the header and the source by name. The rest is filled in by `verify`."""

    files: dict[str, str]
    steps: int
    differences: dict[str, float]
    warnings: list[str]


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
) -> Export:
    """Renders a block or a subsystem as C99, and writes it into the folder `out` if one is given.

    `verify` builds it, replays the diagram's signals through it, and gives each output's largest difference.
    """
    traced = load(source, set, plugins=plugins)._traced
    sources = Sources(part_of(traced, block), FLOAT if float32 else DOUBLE)
    files = sources.files()
    targets = {} if out is None else {Path(out, name): text.encode() for name, text in files.items()}
    for path in targets:
        refuse_to_overwrite(path, overwrite or (path.is_file() and is_untouched_export(path.read_bytes())))
    steps, differences, sizes = verification.verify(traced, sources) if verify else (0, {}, {})
    write_files(targets, overwrite=True)
    cause = (
        "float32 may be too coarse for it"
        if float32
        else "the C holds each input over the step, where the diagram may not"
    )
    tolerance = 1e-2 if float32 else 1e-6
    warnings = [
        f"the output '{name}' differs from the simulation by {difference:.3g}; {cause}"
        for name, difference in differences.items()
        if not difference <= tolerance * max(sizes[name], 1e-3)
    ]
    # Released programs rely on the names that were given out, so the clash is pointed out and not undone.
    warnings += [
        f"in C, the member '{field.name}' is the port '{port}', "
        f"and the port '{field.name}' is '{ports[field.name].name}'; rename one of them"
        for ports in (sources.inputs, sources.outputs)
        for port, field in ports.items()
        if field.name != port and field.name in ports
    ]
    return Export(files, steps, differences, _about_renamed_files(sources, out) + warnings)
