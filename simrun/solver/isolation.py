"""Keeping the runs of a batch apart, where a host block may hold state that simrun cannot see.

Such state lies in a module's variables, or in a C library's. Only a process of its own gives each run a fresh copy.
"""

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, NoReturn

from simrun.blocks.core.protocol import HostBlock
from simrun.common.errors import SimrunError, ignoring_warnings
from simrun.diagrams.diagram import FlatDiagram
from simrun.solver.loop import Group
from simrun.solver.program import Program
from simrun.solver.results import Outcome

_BROKEN_BY_FORK = (b"libgomp", b"libcuda")  # a child of a process that has used one of these hangs or fails


def hiding_state(diagram: FlatDiagram) -> list[str]:
    """The blocks that may do so."""
    blocks = diagram.blocks.items()
    return [path for path, x in blocks if isinstance(x.block, HostBlock) and not x.block.state_is_in_memory]


def _can_fork() -> bool:
    try:
        loaded = Path("/proc/self/maps").read_bytes()
    except OSError:  # it is not Linux
        return False
    return not any(name in loaded for name in _BROKEN_BY_FORK)


def _named(diagram: FlatDiagram) -> str:
    return " or ".join(f"'{path}'" for path in hiding_state(diagram))


def _run_as_child(group: Group, parent: int, answers: IO[bytes]) -> NoReturn:
    try:
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # a progress bar's stand-ins need its thread
        try:
            [outcome] = group.run(lambda _: os.getppid() != parent)
            answer: object = vars(replace(outcome, products={})) | {"diagram": None}
        except KeyboardInterrupt as interrupt:
            answer = interrupt
        except Exception as error:
            answer = SimrunError(f"a run's process failed: {type(error).__name__}: {error}")
        with suppress(AttributeError, OSError, ValueError):
            sys.stdout.flush()  # type: ignore[union-attr]
        pickle.dump(answer, answers)
        answers.flush()
    finally:
        os._exit(0)


def _run_forked(program: Program, member: int) -> Outcome:
    """The run leaves no trace in this process, and if it crashes, only that run fails."""
    group, parent, (reading, writing) = Group(program, [member]), os.getpid(), os.pipe()
    with suppress(AttributeError, OSError, ValueError):
        sys.__stdout__.flush()  # type: ignore[union-attr]  # or the child would print it again
    with os.fdopen(reading, "rb") as from_child:
        with os.fdopen(writing, "wb") as answers, ignoring_warnings(".*fork"):
            if not (child := os.fork()):
                from_child.close()
                _run_as_child(group, parent, answers)
        try:
            answer = pickle.load(from_child)
        except (EOFError, pickle.UnpicklingError):
            answer = None
        finally:
            os.kill(child, signal.SIGKILL)
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    [blank] = group.outcomes
    if isinstance(answer, BaseException):
        raise answer
    if answer is None:
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return replace(
            blank, status="failed", message=f"its process ended ({cause}); check block {_named(blank.diagram)}"
        )
    return Outcome(**answer | {"diagram": blank.diagram})


def _run_twice(program: Program, member: int) -> Outcome:
    """Where no process can be forked, a block must start anew in each run. One that does not is refused."""
    [first], [second] = (Group(program, [member]).run() for _ in range(2))
    results = [
        (x.scores, x.last_tick, [values.tobytes() for scope in x.scopes.values() for values in scope.signals.values()])
        for x in (first, second)
    ]
    if results[0] != results[1]:
        raise SimrunError(
            f"the same run gave other results when it was repeated, so block {_named(first.diagram)} keeps state from "
            "run to run; keep that in `memory`, or reset it in `update` while `memory` is empty"
        )
    return first


def each_alone(program: Program, count: int) -> Iterator[Outcome]:
    """The program's first `count` runs."""
    if _can_fork():
        yield from (_run_forked(program, member) for member in range(count))
    else:
        yield _run_twice(program, 0)
        yield from (Group(program, [member]).run()[0] for member in range(1, count))
