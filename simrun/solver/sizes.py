"""How much a run will hold in memory, and refusing it if that is past a limit."""

from simrun.blocks.core.protocol import HostBlock
from simrun.common import limits
from simrun.common.errors import InputError, Problem
from simrun.diagrams.tracing import Traced
from simrun.engine.step import Record
from simrun.expr.graph import width_of

# A score keeps this many errors for its histogram, however long the run.
_SAMPLED_ROWS, _SAMPLED_VALUES = 4000, 200_000


def _columns(record: Record) -> int:
    return sum(map(width_of, record.signals.values()))


def host_period(traced: Traced, path: str) -> int:
    diagram = traced.runs[0]
    block = diagram.blocks[path].block
    assert isinstance(block, HostBlock)
    return diagram.timing.ticks_in(block.period, "period")


def every_and_rows(record: Record, traced: Traced, last_tick: int) -> tuple[int, int]:
    if record.for_host:
        every = record.every or 1
        return every, min(host_period(traced, record.block), last_tick + every) // every
    every = record.every or 1 + last_tick // max(20, min(_SAMPLED_ROWS, _SAMPLED_VALUES // _columns(record)))
    return every, last_tick // every + 1


def check_size(traced: Traced, scopes: bool = True) -> None:
    diagram, traces = traced.runs[0], traced.traces.values()
    slots = sum(state.width for trace in traces for state in trace.states)
    slots += sum(line.width * line.depth for trace in traces for line in trace.lines)
    if slots > limits.STATE_VALUES:
        message = f"states and delays need {slots:,} values, over the limit of {limits.STATE_VALUES:,}"
        raise InputError(Problem(f"{message}; use fewer cells or shorter delays", diagram.document.place("blocks")))
    last_tick = max(run.last_tick for run in traced.runs)
    records = [r for trace in traces for r in trace.records if scopes or r.for_host or not r.every]
    sizes = {r: every_and_rows(r, traced, last_tick)[1] * (_columns(r) + 1) for r in records}
    if sum(sizes.values()) <= limits.RECORDED_VALUES:
        return
    large = [record for record, size in sizes.items() if size > limits.RECORDED_VALUES / len(sizes)]
    room = limits.RECORDED_VALUES - sum(size for record, size in sizes.items() if record not in large)
    every = last_tick // max(room // sum(_columns(record) + 1 for record in large) - 1, 1) + 1
    message = f"the recorded data would be {sum(sizes.values()):,} values, over the limit of {limits.RECORDED_VALUES:,}"
    raise InputError(
        *(
            Problem(
                f"{message}; {'shorten the period' if record.for_host else f'set every: {every} or more'}",
                diagram.blocks[record.block].written.place,
                record.block,
            )
            for record in large
        )
    )
