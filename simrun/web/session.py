"""What all open pages share: the params' values, the clicked signals, and the last two runs.

The event loop owns all of this. Slow work is done in a thread, which is handed what it needs and returns the result.
"""

import asyncio
import itertools
import time
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

from simrun.common.errors import InputError, Problem, SimrunError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.document import Document
from simrun.report.commands import command_line
from simrun.report.console.progress import Pace
from simrun.report.text import duration_text, printable
from simrun.solver.loop import Group
from simrun.web import params, summaries
from simrun.web.history import History
from simrun.web.inputs import Inputs
from simrun.web.overrides import Overrides, causes
from simrun.web.runs import Run, probed_ports, run_with_probes
from simrun.web.threads import from_thread, in_thread

Message = dict[str, Any]

MOST_PROBES = 8
_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_SETTLE, _SECONDS_BETWEEN_REPORTS = 0.04, 0.02, 0.15
_MOST_SECONDS_TO_SETTLE = 1.0
_SECONDS_NOT_CANCELLED = 0.2  # or a slider that keeps moving would never see a run end
_FAILED = "The run failed."


class Trouble(NamedTuple):
    text: str
    error: Exception
    fields: Mapping[Problem, str]  # the field that caused a problem


class Session:
    """`shown` is all that a page needs apart from its plots. Each listener is given the parts that change."""

    def __init__(self, inputs: Inputs, overrides: Mapping[str, Any], engine: str) -> None:
        self.shown: Message = {"title": printable(inputs.path.stem), "advice": printable(inputs.advice)}
        self.listeners: set[Callable[[Message], None]] = set()
        self.history = History()
        self._inputs, self._overrides, self._engine = inputs, Overrides(overrides), engine
        self._document: Document | None = None
        self._diagram: FlatDiagram | None = None  # the last one that loaded
        self._whole_params: set[str] = set()
        self._probes: list[str] = []
        self._param_changes = 0
        self._change: Hashable = None
        self._trouble: Trouble | None = None
        self._plot_counter = itertools.count()
        self._is_wanted = asyncio.Event()

    def set_param(self, name: str, text: str | None, unit: str, continues_drag: bool) -> None:
        """With no text, the file's value holds again."""
        try:
            if text and text.strip():
                self._overrides.set(name, params.typed_value(name, text, unit))
            else:
                self._overrides.remove(name)
        except InputError as error:
            return self._show(mistakes=[summaries.in_field(problem, name) for problem in error.problems])
        self._param_changes += not continues_drag
        self._is_wanted.set()
        return self._show_params()

    def set_probe(self, name: str, is_wanted: bool) -> None:
        is_unknown = is_wanted and self._diagram and not probed_ports(self._diagram, name)
        self._show(unknown_signal=printable(name) if is_unknown else "")
        if is_unknown:
            return
        self._probes = [*(other for other in self._probes if other != name), *[name] * is_wanted][-MOST_PROBES:]
        if is_wanted:
            self.history.wants_failed = self.history.can_choose  # a click after a failure looks for its cause
            self._is_wanted.set()
        else:
            self._show_history()

    def choose_failed_run(self, is_wanted: bool) -> None:
        if self.history.can_choose:
            self.history.wants_failed = is_wanted
            self._show_history()
            self._show_status_of_trouble()

    async def keep_up(self) -> None:
        self._is_wanted.set()
        try:
            await asyncio.gather(self._watch_files(), self._run_when_wanted())
        finally:
            self._is_wanted.set()  # which ends a run that is under way

    async def _watch_files(self) -> None:
        """A few calls of stat see every way of saving, on any file system.

        A file that is being written is left to settle. One that keeps growing is read now and then, between runs.
        """
        unchanged_at = time.monotonic()
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            if self._is_wanted.is_set() or not self._inputs.has_changed():
                unchanged_at = time.monotonic()
                continue
            versions = self._inputs.versions()
            await asyncio.sleep(_SECONDS_TO_SETTLE)
            is_overdue = time.monotonic() - unchanged_at > _MOST_SECONDS_TO_SETTLE
            if versions == self._inputs.versions() or (is_overdue and not self.shown["status"].get("is_busy")):
                await self._follow_save()
                unchanged_at = time.monotonic()

    async def _follow_save(self) -> None:
        is_loaded = not self._trouble or self._trouble.text == _FAILED
        if not (is_loaded and await in_thread(self._inputs.pass_over_comments)):
            self._is_wanted.set()
            return
        if self._trouble and not self.shown["status"].get("is_busy"):
            self._show_trouble(self._trouble)  # its line may have moved
        self._show(note="The save changed only comments.")

    async def _run_when_wanted(self) -> None:
        while await self._is_wanted.wait():
            self._is_wanted.clear()
            self._show(status={"text": "Loading", "is_busy": True}, note="")
            started = time.monotonic()
            try:
                if diagram := await self._load():
                    await self._run(diagram, started)
                await self._add_probes_to_good_run()
            except Exception as error:
                self._show_mistake(error)

    async def _load(self) -> FlatDiagram | None:
        try:
            loader = await in_thread(self._inputs.loader)
        except InputError as error:
            self._show_mistake(error)
            return None
        self._take_document(loader.document)
        load = partial(self._inputs.load, loader)
        overrides, untried, param_changes = self._overrides.in_force, self._overrides.untried, self._param_changes
        try:
            diagram = await in_thread(partial(load, overrides))
        except InputError as error:
            self._show_mistake(error, await in_thread(partial(causes, error, overrides, untried, load)))
            return None
        self._diagram, self._change, self._trouble = diagram, (param_changes, self._inputs.meaning), None
        self._overrides.accept(diagram, overrides)
        self._whole_params = params.whole_params(diagram)
        self._show_params()
        return diagram

    async def _simulate(self, diagram: FlatDiagram, change: Hashable, started: float) -> Run:
        observer = self._observer(diagram, started)
        return await in_thread(partial(run_with_probes, diagram, list(self._probes), self._engine, observer, change))

    async def _run(self, diagram: FlatDiagram, started: float) -> None:
        run = await self._simulate(diagram, self._change, started)
        outcome = run.outcome
        if outcome.status == "interrupted":
            return
        self.history.add(run)
        if outcome.is_complete:
            self._show_history()
            took = f"Simulated {duration_text(outcome.end_time)} in {time.monotonic() - started:.2f} s."
            self._show(mistakes=[], status={"text": f"{took} {printable(outcome.message)}".strip()})
        else:
            self._show_trouble(Trouble(_FAILED, SimrunError(outcome.message), {}))
        if not self._is_wanted.is_set():
            self._show(drawing=await in_thread(partial(summaries.drawing, diagram)))

    async def _add_probes_to_good_run(self) -> None:
        """While the file has a mistake or its run fails, the last good diagram can still give a clicked signal."""
        good, trouble = self.history.good, self._trouble
        if trouble and good and good.lacks(self._probes) and not self._is_wanted.is_set():
            self.history.renew_good(await self._simulate(good.outcome.diagram, good.change, time.monotonic()))
            self._show_trouble(trouble)

    def _observer(self, diagram: FlatDiagram, started: float) -> Callable[[Group], bool]:
        loop, pace, reported = asyncio.get_running_loop(), Pace(), started

        def observe(group: Group) -> bool:
            nonlocal reported
            share, now = group.tick / (diagram.last_tick + 1), time.monotonic()
            left = pace.time_left(share)
            if now - reported > _SECONDS_BETWEEN_REPORTS:
                if reported == started:  # not at once, or a mistake that each quick run repeats would flicker
                    from_thread(loop, partial(self._show, mistakes=[]))
                reported = now
                status = {"text": f"Running: {share:.0%}{left and ', '}{left}", "share": share, "is_busy": True}
                from_thread(loop, partial(self._show, status=status))
            return self._is_wanted.is_set() and now - started > _SECONDS_NOT_CANCELLED

        return observe

    def _take_document(self, document: Document) -> None:
        self._document = document
        self._overrides.read(document)
        self._show(description=printable(document["description"]).strip())
        self._show_params()

    def _show(self, **parts: Any) -> None:
        if changed := {name: part for name, part in parts.items() if self.shown.get(name) != part}:
            self.shown |= changed
            for listener in list(self.listeners):
                listener(changed)

    def _show_params(self) -> None:
        command = [self._inputs.source, *["--engine", self._engine] * (self._engine != "native")]
        overrides = self._overrides.in_force
        controls = params.controls(self._document, overrides, self._whole_params) if self._document else []
        self._show(params=controls, command=command_line(command, self._inputs.plugins, overrides))
        self._show(hidden_edits=[printable(name) for name in self._overrides.hiding_an_edit if name in overrides])

    def _show_history(self) -> None:
        history = self.history
        history.close_all_but(self._probes)  # one may have been closed while its run was under way
        self._show(failed_run={"can_choose": history.can_choose, "is_shown": history.shows_failed})
        if run := history.shown:
            # The scores of a part of a run cannot be compared with those of a whole one.
            before = history.previous.outcome if history.previous and not history.shows_failed else None
            warnings = list(map(printable, run.outcome.warnings))
            self._show(
                plots_changed=next(self._plot_counter), scores=summaries.scores(run.outcome, before), warnings=warnings
            )

    def _show_mistake(self, error: Exception, fields: Mapping[Problem, str] = {}) -> None:
        self.history.forget_failed()
        self._show_trouble(Trouble("A field has a wrong value." if fields else "There is a mistake.", error, fields))

    def _show_trouble(self, trouble: Trouble) -> None:
        self._trouble = trouble
        self._show_history()
        self._show(mistakes=summaries.mistakes(trouble.error, self._inputs, trouble.fields))
        self._show_status_of_trouble()

    def _show_status_of_trouble(self) -> None:
        which = "failed run, up to its failure" if self.history.shows_failed else "last good run"
        if self._trouble:
            self._show(status={"text": self._trouble.text + f" The plots show the {which}." * bool(self.history.shown)})
