"""What all open pages share: the params' values, the clicked signals, and the last two runs.

The event loop owns all of this. Slow work is done in a thread, which is handed what it needs and returns the result.
"""

import asyncio
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from simrun.common.errors import InputError, SimrunError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.document import Document
from simrun.report.pages import command_line, one_line
from simrun.report.progress import Pace
from simrun.report.text import duration_text, printable
from simrun.solver.loop import Group
from simrun.web import params, summaries
from simrun.web.inputs import Inputs
from simrun.web.runs import Run, probed_ports, run_with_probes

Message = dict[str, Any]
Value = TypeVar("Value")

MOST_PROBES = 8
_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_SETTLE, _SECONDS_BETWEEN_REPORTS = 0.04, 0.02, 0.15
_SECONDS_NOT_CANCELLED = 0.2  # or a slider that keeps moving would never see a run end


def in_thread(work: Callable[[], Value]) -> "asyncio.Future[Value]":
    """A pool's threads would keep the program alive after Ctrl-C, until a long log had been read."""
    result: Future[Value] = Future()

    def attempt() -> None:
        if not result.set_running_or_notify_cancel():
            return
        try:
            result.set_result(work())
        except SystemExit:
            result.set_exception(SimrunError("a plugin called sys.exit"))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return asyncio.wrap_future(result)


class Session:
    """`shown` is all that a page needs apart from its plots. Each listener is given the parts that change."""

    def __init__(self, inputs: Inputs, overrides: Mapping[str, Any], engine: str) -> None:
        self.shown: Message = {"title": printable(inputs.path.stem), "advice": printable(inputs.advice)}
        self.listeners: set[Callable[[Message], None]] = set()
        self.run: Run | None = None
        self.previous: Run | None = None
        self._inputs, self._overrides, self._engine = inputs, dict(overrides), engine
        self._document: Document | None = None
        self._whole_params: set[str] = set()
        self._probes: list[str] = []
        self._failed: Run | None = None
        self._change = 0
        self._is_wanted = asyncio.Event()

    def set_param(self, name: str, text: str | None, unit: str, continues_drag: bool) -> None:
        """With no text, the file's value holds again."""
        try:
            changed = {name: params.typed_value(name, text, unit)} if text and text.strip() else {}
        except InputError as error:
            return self._show(mistakes=summaries.mistakes(error, self._inputs.uses))
        others = {key: value for key, value in self._overrides.items() if key != name}
        self._overrides = self._overrides | changed if changed else others
        self._change += not continues_drag
        self._is_wanted.set()
        return self._show_params()

    def set_probe(self, name: str, is_wanted: bool) -> None:
        if is_wanted and self.run and not probed_ports(self.run.outcome.diagram, name):
            return self._show(status={"text": f"There is no signal '{printable(name)}'."})
        self._probes = [*(other for other in self._probes if other != name), *[name] * is_wanted][-MOST_PROBES:]
        if is_wanted:
            return self._is_wanted.set()
        if self.run:
            self.run.plots.pop(f"/{name}", None)
        return self._show(plots_changed=time.monotonic())

    def show_failed_run(self) -> None:
        if self._failed:
            self._show_run(self._failed)

    async def keep_up(self) -> None:
        self._is_wanted.set()
        try:
            await asyncio.gather(self._watch_files(), self._run_when_wanted())
        finally:
            self._is_wanted.set()  # which ends a run that is under way

    async def _watch_files(self) -> None:
        """A few calls of stat see every way of saving, on any file system. A file that still grows is left alone."""
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            if self._inputs.has_changed() and not self._is_wanted.is_set():
                versions = self._inputs.versions()
                await asyncio.sleep(_SECONDS_TO_SETTLE)
                if versions == self._inputs.versions() and self._inputs.has_changed():
                    self._change += 1
                    self._is_wanted.set()

    async def _run_when_wanted(self) -> None:
        while await self._is_wanted.wait():
            self._is_wanted.clear()
            self._show(status={"text": "Loading", "is_busy": True})
            try:
                await self._load_and_run()
            except Exception as error:
                self._show_mistakes(error, None)

    async def _load_and_run(self) -> None:
        started = time.monotonic()
        loader = await in_thread(self._inputs.loader)
        self._take_document(loader.document)
        change, probes = self._change, list(self._probes)
        diagram = await in_thread(partial(self._inputs.load, loader, dict(self._overrides)))
        self._whole_params = params.whole_params(diagram)
        self._show_params()
        observer = self._observer(diagram, started)
        run = await in_thread(partial(run_with_probes, diagram, probes, self._engine, observer, change))
        outcome = run.outcome
        if outcome.status == "interrupted":
            return
        if outcome.is_complete:
            self._show_run(run)
            took = f"Simulated {duration_text(outcome.end_time)} in {time.monotonic() - started:.2f} s."
            self._show(mistakes=[], status={"text": f"{took} {printable(outcome.message)}".strip()})
        else:
            self._show_mistakes(SimrunError(outcome.message), run)
        if not self._is_wanted.is_set():
            self._show(drawing=await in_thread(partial(summaries.drawing, diagram)))

    def _observer(self, diagram: FlatDiagram, started: float) -> Callable[[Group], bool]:
        loop, pace, reported = asyncio.get_running_loop(), Pace(), started

        def observe(group: Group) -> bool:
            nonlocal reported
            share, now = group.tick / (diagram.last_tick + 1), time.monotonic()
            left = pace.time_left(share)
            if now - reported > _SECONDS_BETWEEN_REPORTS:
                reported = now
                status = {"text": f"Running: {share:.0%}{left and ', '}{left}", "share": share, "is_busy": True}
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(partial(self._show, status=status))
            return self._is_wanted.is_set() and now - started > _SECONDS_NOT_CANCELLED

        return observe

    def _take_document(self, document: Document) -> None:
        """A value that the user has just changed in the file wins over the slider's."""
        if self._document and document is not self._document:
            before, now = params.param_values(self._document), params.param_values(document)
            edited = {name for name, value in before.items() if name not in now or now[name] != value}
            self._overrides = {name: value for name, value in self._overrides.items() if name not in edited}
        self._document = document
        self._show(description=printable(document["description"]).strip())
        self._show_params()

    def _show(self, **parts: Any) -> None:
        if changed := {name: part for name, part in parts.items() if self.shown.get(name) != part}:
            self.shown |= changed
            for listener in list(self.listeners):
                listener(changed)

    def _show_params(self) -> None:
        words = ["simrun", self._inputs.source, *(word for file in self._inputs.plugins for word in ("--plugin", file))]
        words += [word for name, value in self._overrides.items() for word in ("--set", f"{name}={one_line(value)}")]
        words += ["--engine", self._engine] * (self._engine != "native")
        controls = params.controls(self._document, self._overrides, self._whole_params) if self._document else []
        self._show(params=controls, command=command_line(words))

    def _show_run(self, run: Run) -> None:
        if self.run and self.run.change != run.change and self.run.outcome.is_complete:
            self.previous = self.run
        self.run, self._failed = run, None
        self._show(
            plots_changed=time.monotonic(),
            scores=summaries.scores(run.outcome, self.previous.outcome if self.previous else None),
            warnings=list(map(printable, run.outcome.warnings)),
            has_failed_run=False,
        )

    def _show_mistakes(self, error: Exception, failed: Run | None) -> None:
        self._failed = failed
        if failed and not (self.run and self.run.outcome.is_complete):
            self._show_run(failed)
        kept = " The plots are those of the last good run." * bool(self.run and self.run.outcome.is_complete)
        self._show(
            mistakes=summaries.mistakes(error, self._inputs.uses),
            has_failed_run=bool(self._failed),
            status={"text": ("The run failed." if failed else "There is a mistake.") + kept},
        )
