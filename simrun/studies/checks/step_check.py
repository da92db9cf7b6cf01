"""Repeating a run at half the step, to see how much of its result is the solver's own error."""

from dataclasses import replace

import numpy as np

from simrun.blocks.core.protocol import HostBlock
from simrun.blocks.core.trace import STAGE, Trace
from simrun.blocks.general.sinks import Scope
from simrun.common.errors import InputError
from simrun.common.trees import updated
from simrun.common.units import format_time
from simrun.diagrams.diagram import FlatDiagram, Placed
from simrun.diagrams.tracing import Traced, trace
from simrun.expr.graph import walk
from simrun.solver.loop import Observer
from simrun.solver.results import Change, Outcome, Recorded
from simrun.solver.running import run_one
from simrun.solver.sizes import check_size

_WORTH_A_WARNING = 0.01  # of a signal's range
_LEAST_RANGE = 1e-9  # as a share of a signal's size; less is rounding
_MOST_NAMED = 5


def _is_sampled(placed: Placed, traced: Trace) -> bool:
    """Any block with no continuous part that counts steps or takes a value for each: a log, or a user's own counter."""
    if placed.timing.sampled or isinstance(placed.block, HostBlock):
        return True
    alarms = {alarm.tick for alarm in traced.alarms}
    nodes = list(walk(traced.outputs.values()))
    is_continuous = any(state.rate is not None for state in traced.states) or any(node is STAGE for node in nodes)
    has_memory = any(state.next is not None and state not in alarms for state in traced.states)
    return bool(nodes) and not is_continuous and (has_memory or any(node.op in ("stream", "tap") for node in nodes))


def at_half_step(traced: Traced) -> FlatDiagram:
    """The same model and the same noise: sampled blocks keep their periods, and scopes their times."""
    diagram = traced.runs[0]
    fine = diagram.varied(
        {"solver.step": diagram.timing.step / 2, "solver.stop": diagram.timing.time_of(diagram.last_tick)}
    )
    blocks = dict(fine.blocks)
    for path, placed in diagram.blocks.items():
        if isinstance(placed.block, Scope):
            blocks[path] = replace(blocks[path], block=updated(placed.block, every=2 * placed.block.every))
        elif _is_sampled(placed, traced.traces[path]):
            blocks[path] = replace(placed, timing=replace(fine.timing, every=2 * placed.timing.every, sampled=True))
    return replace(fine, blocks=blocks)


def _change(coarse: Recorded, fine: Recorded, label: str) -> Change:
    rows = min(len(coarse.time), len(fine.time))
    both = np.stack([run.signals[label][:rows].reshape(rows, -1) for run in (coarse, fine)])
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(both[1] - both[0])).max(axis=1)
        extent = float(np.nan_to_num(max(np.ptp(both), _LEAST_RANGE * np.abs(both).max() / _WORTH_A_WARNING)))
    largest = float(gaps.max())
    return Change(largest, float(coarse.time[gaps.argmax()]), largest / extent if extent else 0.0)


def check_step(traced: Traced, outcome: Outcome, observer: Observer) -> None:
    """Adds each scope signal's largest change to a complete run's outcome, and a warning if one is large."""
    try:
        halved = trace([at_half_step(traced)])
        check_size(halved)
    except InputError as error:
        outcome.warnings.append(f"the step was not checked, as the diagram cannot run at half of it: {error}")
        return
    fine = run_one(halved, outcome.engine, observer)
    if not fine.is_complete:
        outcome.warnings.append(f"the step was not checked, as the run at half of it ended early: {fine.message}")
        return
    outcome.step_check = {
        f"{path}.{label}": _change(recorded, fine.scopes[path], label)
        for path, recorded in outcome.scopes.items()
        for label in recorded.signals
    }
    ranked = sorted(outcome.step_check.items(), key=lambda item: -item[1].share)
    moved = [f"{name} moves by {x.change:.3g}" for name, x in ranked if x.share > _WORTH_A_WARNING][:_MOST_NAMED]
    if abs(fine.end_time - outcome.end_time) > outcome.diagram.timing.step:
        moved.append(f"the run stops at {format_time(fine.end_time)}, not {format_time(outcome.end_time)}")
    if moved:
        outcome.warnings.append(f"the step may be too long: at half of it, {', '.join(moved)}")
    if not ranked:
        outcome.warnings.append("the diagram has no scope, so the check of the step has no signal to compare")
