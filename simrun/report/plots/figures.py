"""The look that all plots share. It loads matplotlib, so import it only when a picture is wanted."""

import io
import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from simrun.common.errors import ignoring_warnings
from simrun.report.plots.fonts import FAMILY, choose_fonts
from simrun.report.plots.thinning import envelope
from simrun.report.text import shortened, text_width, time_unit

WIDTH = 9.0
_DPI = 120
_PANELS_ON_A_SHEET = 4

_STYLE: dict[Any, Any] = {
    "text.parse_math": False, "text.usetex": False, "font.size": 10, "axes.formatter.useoffset": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.grid": True, "axes.axisbelow": True,
    "font.family": [FAMILY],
    "grid.color": "#e4e4e4", "lines.linewidth": 1.2, "legend.frameon": False, "axes.xmargin": 0.0,
}  # fmt: skip
_HARMLESS = "Glyph .* missing|.*does not currently support|overflow|invalid value|All-NaN"
# matplotlib has one set of settings for all threads, so they take turns.
_STYLING = threading.RLock()
_FONT_LOG = logging.getLogger("matplotlib.font_manager")


def _is_worth_saying(record: logging.LogRecord) -> bool:
    """Not so that the font of another script has no bold."""
    return "font weight" not in record.getMessage()


@contextmanager
def styled() -> Iterator[None]:
    """Takes back only its own changes: rc_context would also undo those of another thread."""
    with _STYLING, ignoring_warnings(_HARMLESS):
        before = {key: matplotlib.rcParams[key] for key in _STYLE}
        try:
            matplotlib.rcParams.update(_STYLE)
            _FONT_LOG.addFilter(_is_worth_saying)
            yield
        finally:
            _FONT_LOG.removeFilter(_is_worth_saying)
            matplotlib.rcParams.update({key: before[key] for key in _STYLE if matplotlib.rcParams[key] == _STYLE[key]})


def legend_columns(labels: Sequence[str]) -> int:
    widths = sorted((text_width(label) + 7 for label in labels), reverse=True)
    return max(1, sum(total <= 100 for total in accumulate(widths)))


def stack(figure: Figure, title: str, legends: Sequence[Sequence[str]], share_x: bool = True) -> list[Axes]:
    """A panel for each legend, with room above it. Placed by hand: a layout engine would draw everything twice."""
    height = {1: 3.6, 2: 2.4}.get(len(legends), 1.9)
    is_tall = len(legends) > _PANELS_ON_A_SHEET  # it may be cut into sheets, so each panel has a whole axis
    below = 0.55 if is_tall or not share_x else 0.0
    gaps = [0.12 + 0.22 * -(-len(labels) // legend_columns(labels)) + below for labels in legends]
    total = 0.4 + sum(gaps) + height * len(legends) + 0.6 - below
    figure.set_size_inches(WIDTH, total, forward=False)
    figure.text(0.95 / WIDTH, 1 - 0.14 / total, shortened(title, 90), va="top", weight="bold", size=12)
    panels: list[Axes] = []
    top = total - 0.4 + below
    for gap in gaps:
        top -= gap + height
        box = (0.95 / WIDTH, top / total, 1 - 1.25 / WIDTH, height / total)
        panels.append(figure.add_axes(box, sharex=panels[0] if panels and share_x else None))
    for panel in panels[:-1] if share_x and not is_tall else ():
        panel.tick_params(labelbottom=False)
    return panels


def add_legend(panel: Axes, handles: Sequence[Any], labels: Sequence[str], **style: Any) -> None:
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "borderpad": 0.1}
    legend = panel.legend(
        handles, ["-"] * len(labels), ncols=legend_columns(labels), columnspacing=1.4, **place, **style
    )
    for text, label in zip(legend.get_texts(), labels):  # set afterwards, or a leading underscore would hide one
        text.set_text(label)


def time_axis(panels: Sequence[Axes], span: float) -> float:
    """Labels the axis, and returns the seconds in one of its units."""
    name, length = time_unit(span)
    for panel in panels if len(panels) > _PANELS_ON_A_SHEET else panels[-1:]:
        panel.set_xlabel(f"Time ({name})")
    return length


def band(panel: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, colour: str, alpha: float = 0.22) -> Any:
    return panel.fill_between(*envelope(x, low, high), color=colour, alpha=alpha, linewidth=0)


def png(figure: Figure, dpi: float = _DPI) -> bytes:
    buffer = io.BytesIO()
    choose_fonts(figure)
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
