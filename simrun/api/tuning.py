"""Tuning a diagram."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from simrun.api.diagrams import Diagram, Plugins, Source, load
from simrun.common.files import check_writable, write_text
from simrun.common.yaml_files import dump_yaml
from simrun.diagrams.saving import document_of
from simrun.studies import tuning
from simrun.studies.tuning import Tuned


def tune(
    source: Source | Diagram,
    set: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    engine: str = "native",
    plugins: Plugins = (),
    progress: Callable[[float, str], None] | None = None,
) -> Tuned:
    """Searches the diagram's `tune` section by differential evolution, and writes the tuned diagram to `out`.

    The result's `values` can be given to `run` as its `set`.
    """
    diagram = load(source, set, plugins=plugins)._flat
    if out is not None:
        check_writable(Path(out), overwrite)
    tuned = tuning.tune(diagram, engine, progress or (lambda share, note: None))
    if out is not None:
        document = document_of(diagram.varied(tuned.values), Path(out).parent)
        write_text(Path(out), dump_yaml(document), overwrite=overwrite)
    return tuned
