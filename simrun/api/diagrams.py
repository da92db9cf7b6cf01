"""Loading a diagram."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simrun.blocks.core.protocol import Block
from simrun.blocks.core.registry import Registry
from simrun.common.errors import InputError
from simrun.common.files import write_files
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.loader import Loader
from simrun.diagrams.tracing import trace
from simrun.solver.linking import link
from simrun.solver.sizes import check_size

if TYPE_CHECKING:
    import networkx as nx

    from simrun.studies.sweep.plans import SweepRun

Source = str | Path | Mapping[str, Any]
Plugins = Iterable[str | Path | type[Block]]


class Diagram:
    """A checked diagram. It holds no state, so it can be run any number of times."""

    def __init__(self, flat: FlatDiagram, of_sweep: "SweepRun | None" = None) -> None:
        self._flat, self._traced, self._of_sweep = flat, trace([flat]), of_sweep
        check_size(self._traced)
        if self._traced.loops or flat.timing.tableau.is_implicit:
            link(self._traced)  # only this finds how many unknowns depend on each other

    @property
    def name(self) -> str:
        return self._flat.name

    @property
    def description(self) -> str:
        return self._flat.description

    @property
    def warnings(self) -> list[str]:
        return list(self._flat.warnings)

    @property
    def graph(self) -> "nx.DiGraph":
        """A DAG of (block, port) outputs, with an edge only where one needs another within the same step.

        A solved algebraic loop is one node, whose attribute `loop` lists its outputs.
        """
        return self._traced.graph.copy()

    def draw(
        self,
        out: str | Path | None = None,
        *,
        format: str | None = None,
        opened: bool = False,
        overwrite: bool = False,
        block: str | None = None,
    ) -> bytes:
        """The drawing as svg, png, dot or mermaid. It is also written to `out`, whose ending sets the format.

        `block` names a chart or a subsystem, which is then drawn alone.
        """
        from simrun.report.drawing import FORMATS, drawn

        format = format or (FORMATS.get(Path(out).suffix.lower()) if out else "svg")
        if not format:
            raise InputError(f"cannot tell the format from the name {out}; end it in one of {', '.join(FORMATS)}")
        drawing = drawn(self._flat, format, opened, block)
        write_files({Path(out): drawing} if out else {}, overwrite=overwrite)
        return drawing

    def _repr_html_(self) -> str:
        from simrun.report.html import diagram_parts, pages

        return pages.fragment(self.warnings, [replace(diagram_parts.diagram_section(self._flat), title=self.name)])

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {len(self._flat.blocks)} blocks, {self._flat.last_tick:,} steps>"


def load(source: "Source | Diagram", set: Mapping[str, Any] | None = None, *, plugins: Plugins = ()) -> Diagram:
    """Reads and checks a diagram: a file, a library name, or a mapping of the same shape as the YAML.

    `set` overrides a param, `block.parameter` or `solver.field`. `plugins` are Python files or Block classes.
    Raises InputError, which lists every mistake found.
    """
    if isinstance(source, Diagram):
        return Diagram(source._flat.varied(set)) if set else source
    return Diagram(Loader(source, Registry(plugins)).load(set or {}))
