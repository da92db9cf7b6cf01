"""Running one diagram, or a batch of its variations side by side."""

import os
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from simrun.common.errors import InputError
from simrun.diagrams.diagram import FlatDiagram
from simrun.diagrams.tracing import Traced, alike, trace
from simrun.engine.layout import VECTOR
from simrun.solver import isolation
from simrun.solver.loop import Group, Observer
from simrun.solver.program import Program
from simrun.solver.results import Outcome
from simrun.solver.sizes import check_size

_NUMPY_LANES = 1024
_VALUES_IN_GROUP = 2_000_000


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turns the first Ctrl-C into a flag, so that a run ends between chunks with its records whole."""
    pressed = threading.Event()
    before = signal.getsignal(signal.SIGINT)
    # A handler that Python did not install reads as None, and could not be put back.
    if threading.current_thread() is not threading.main_thread() or before is None:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, before)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        if signal.getsignal(signal.SIGINT) is note:
            signal.signal(signal.SIGINT, before)


def run_one(
    traced: Traced, engine: str = "native", observer: Observer | None = None, chunk: int | None = None
) -> Outcome:
    started = time.perf_counter()
    group = Group(Program(traced, engine, chunk=chunk, threads=core_count(), steps=traced.runs[0].last_tick), [0])
    compiled = time.perf_counter()
    with _deferred_interrupt() as pressed:
        [outcome] = group.run(lambda group: bool(observer and observer(group)) or pressed.is_set())
    outcome.seconds = {"compile": compiled - started, "run": time.perf_counter() - compiled}
    return outcome


def _programs(
    runs: Sequence[FlatDiagram], wanted: int, engine: str, scopes: bool
) -> Iterator[tuple[Program, list[int]]]:
    """A program for each set of runs that share a structure, with the places of those among the first `wanted`."""
    for places in alike(runs):
        own = [place for place in places if place < wanted]
        if not own:
            continue
        try:
            traced = trace([runs[place] for place in places])
        except InputError:
            # A block that branches on a parameter can only be traced with that parameter known.
            yield from ((_program(trace([runs[place]]), engine, scopes), [place]) for place in own)
        else:
            yield _program(traced, engine, scopes), own


def batch_program(traced: Traced) -> Program:
    """For the scores of many runs, of which one stands for all in the trace."""
    return _program(traced, "native", scopes=False, count=VECTOR)


def _program(traced: Traced, engine: str, scopes: bool, count: int = 0) -> Program:
    check_size(traced, scopes)
    widest, count = max(traced.runs[0].widths.values(), default=1), count or len(traced.runs)
    if isolation.hiding_state(traced.runs[0]):
        lanes = 1
    elif engine == "numpy":
        lanes = max(1, min(count, _NUMPY_LANES, _VALUES_IN_GROUP // (100 * widest)))
    else:
        lanes = VECTOR if count > 1 and widest < 4 * VECTOR else 1  # many cells fill the vectors themselves
    return Program(traced, engine, lanes, scopes)


def each_outcome(
    runs: Sequence[FlatDiagram], engine: str = "native", scopes: bool = False, beside: Sequence[FlatDiagram] = ()
) -> Iterator[tuple[int, Outcome]]:
    """Each run's place and outcome, the same as if it had run alone.

    The runs `beside` are traced but not run. A number that differs in them is treated as data, so that batches in
    which it happens not to vary still share one compiled kernel.
    """
    for program, places in _programs([*runs, *beside], len(runs), engine, scopes):
        if isolation.hiding_state(program.runs[0]):
            yield from zip(places, isolation.each_alone(program, len(places)))
            continue
        lanes = program.layout.lanes
        for start in range(0, len(places), lanes):
            members = range(start, min(start + lanes, len(places)))
            yield from zip((places[member] for member in members), Group(program, members).run())


def run_many(runs: Sequence[FlatDiagram], engine: str = "native", scopes: bool = False) -> list[Outcome]:
    outcomes = dict(each_outcome(runs, engine, scopes))
    return [outcomes[place] for place in range(len(runs))]
