"""Scopes in windows of their own, redrawn as a run goes."""

import time
from collections.abc import Mapping
from typing import Any

from matplotlib import pyplot

from simrun.blocks.general.sinks import Scope
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.plots import figures, fonts, scopes
from simrun.report.text import shortened
from simrun.solver.loop import Group
from simrun.solver.results import Recorded

_SECONDS_BETWEEN_EVENTS = 0.05
_SECONDS_BETWEEN_DRAWINGS = 0.3


class NoDisplay(Exception):
    pass


class Windows:
    def __init__(self, diagram: FlatDiagram) -> None:
        self._diagram = diagram
        self._scopes = {
            path: placed.block for path, placed in diagram.blocks.items() if isinstance(placed.block, Scope)
        }
        if not self._scopes:
            raise NoDisplay("the diagram has no scope, so there is nothing to show")
        try:
            self.figures = {path: pyplot.figure() for path in self._scopes}
        except (ImportError, RuntimeError) as error:
            raise NoDisplay(f"there is no display to show the scopes on: {error}") from error
        if not all(figure.canvas.required_interactive_framework for figure in self.figures.values()):
            for figure in self.figures.values():
                pyplot.close(figure)
            raise NoDisplay("there is no display (or no Tk or Qt) to show the scopes on, so no window was opened")
        self._drawn_limits: dict[str, list[Any]] = {}
        self._next_events = self._next_drawing = 0.0

    def follow(self, group: Group) -> None:
        """Called between chunks. Drawing gets a fifth of the time at most."""
        started = time.monotonic()
        if started >= self._next_drawing:
            recordings = (r for r in group.memory.recordings if r.record.block in self._scopes)
            span = self._diagram.timing.time_of(self._diagram.last_tick)
            self.draw({recording.record.block: group.recorded(recording, 0) for recording in recordings}, span)
            self._next_drawing = started + max(_SECONDS_BETWEEN_DRAWINGS, 5 * (time.monotonic() - started))
        elif started >= self._next_events:
            for figure in self._open().values():
                figure.canvas.flush_events()
            self._next_events = time.monotonic() + _SECONDS_BETWEEN_EVENTS

    def _open(self) -> dict[str, Any]:
        return {path: figure for path, figure in self.figures.items() if pyplot.fignum_exists(figure.number)}

    def draw(self, recorded: Mapping[str, Recorded], span: float | None = None) -> None:
        """A panel that was zoomed stays so, and a window that was resized keeps its size."""
        for path, figure in self._open().items():
            size, seen = figure.get_size_inches(), [(panel.get_xlim(), panel.get_ylim()) for panel in figure.axes]
            zoomed = [now if now != drawn else None for now, drawn in zip(seen, self._drawn_limits.get(path, []))]
            with figures.styled():
                figure.clear()
                scopes.draw_scope(figure, path, self._scopes[path], recorded[path], span)
                self._drawn_limits[path] = [(panel.get_xlim(), panel.get_ylim()) for panel in figure.axes]
                if toolbar := figure.canvas.toolbar:
                    toolbar.push_current()  # what its Home button returns to
                for panel, limits in zip(figure.axes, zoomed):
                    if limits:
                        panel.set(xlim=limits[0], ylim=limits[1])
                figure.set_size_inches(size if seen else figure.get_size_inches(), forward=not seen)
                if not seen:
                    figure.canvas.manager.set_window_title(shortened(f"{path} - {self._diagram.name}", 100))
                    figure.show()
                fonts.choose_fonts(figure)
                figure.canvas.draw()
                figure.canvas.flush_events()

    def wait_until_closed(self) -> None:
        with figures.styled():
            pyplot.show(block=True)
