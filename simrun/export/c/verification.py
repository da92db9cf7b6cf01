"""Building exported C, and replaying the diagram's own signals through it."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simrun.common.errors import InputError, SimrunError
from simrun.diagrams.tracing import Traced
from simrun.export.c.sources import Sources, render
from simrun.export.parts import Part
from simrun.solver.probing import probe

_MOST_VALUES = 60_000_000
_ON_WINDOWS = os.name == "nt"
_MOST_BRANCHES_OPTIMISED = 1_500  # about twice as many as a whole BMS has

# Builds the C files in a folder and runs the program there.
BuildAndRun = Callable[[Path, Sequence[str]], None]


class Verified(NamedTuple):
    steps: int
    differences: dict[str, float]  # the largest for each output
    sizes: dict[str, float]  # the largest value of each output


def _words(command: str) -> list[str]:
    if shutil.which(command):  # a path with spaces, and no quotes
        return [command]
    try:
        return shlex.split(command.replace("\\", "\\\\") if _ON_WINDOWS else command)
    except ValueError as error:
        raise InputError(f"cannot read CC, which is {command}: {str(error).lower()}") from error


def compiler(needed_by: str = "--verify") -> list[str]:
    chosen = _words(os.environ.get("CC", "").strip())
    for program, *options in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if found := shutil.which(program):
            return [str(Path(found).absolute()), *options]  # it runs in another folder
    if chosen:
        raise InputError(f"CC names the compiler '{chosen[0]}', which was not found; correct CC, or unset it")
    raise InputError(
        f"{needed_by} needs a C compiler, and there is no cc, gcc or clang on PATH; install one, or set CC"
    )


def run_in(folder: Path, *command: str | Path) -> str:
    try:
        ended = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL
        )
    except OSError as error:
        raise SimrunError(f"cannot run {Path(command[0]).name} on this machine: {error.strerror}") from error
    if ended.returncode:
        raise SimrunError(f"{Path(command[0]).name} ended with status {ended.returncode}:\n{ended.stderr[-2000:]}")
    return ended.stdout


def optimisation(folder: Path, files: Sequence[str]) -> list[str]:
    """An optimiser's time and memory grow as the square of a function's branches, or faster. Results stay the same."""
    branches = sum((folder / name).read_bytes().count(b" ? ") for name in files)
    # At -O0, Zig would add its sanitiser.
    return ["-O2"] if branches <= _MOST_BRANCHES_OPTIMISED else ["-O0", "-fno-sanitize=undefined"]


def on_this_machine(folder: Path, files: Sequence[str], flags: Sequence[str] = ()) -> None:
    flags = flags or optimisation(folder, files)
    libraries = [] if _ON_WINDOWS else ["-lm"]  # clang on Windows has no such library
    program = "replay.exe"  # Windows needs the ending, and no other system minds it
    run_in(folder, *compiler(), "-std=c99", "-ffp-contract=off", *flags, *files, *libraries, "-o", program)
    run_in(folder, folder / program)


def _replay_in_c(sources: Sources, build_and_run: BuildAndRun, inputs: np.ndarray) -> np.ndarray:
    kind = np.float32 if sources.precision.suffix else np.float64
    names = {"name": sources.name, "file_stem": sources.file_stem}
    harness = render("c/replay.c", {**names, "steps": len(inputs), "has_inputs": bool(sources.part.inputs)})
    # On Windows a virus scanner may still hold the new program.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        for name, text in (sources.files() | {"replay-main.c": harness}).items():
            (folder / name).write_text(text, encoding="ascii")
        inputs.astype(kind).tofile(folder / "inputs.bin")
        build_and_run(folder, [f"{sources.file_stem}.c", "replay-main.c"])
        return np.fromfile(folder / "outputs.bin", kind).reshape(len(inputs), -1)


def compare(traced: Traced, part: Part, replay: Callable[[np.ndarray], np.ndarray]) -> Verified:
    """`replay` gets a row of inputs for each step, and gives a row of outputs."""
    signals = probe(traced, [*part.input_ports.values(), *part.output_ports.values()], _MOST_VALUES)
    expected = {name: signals[port] for name, port in part.output_ports.items()}
    steps = len(next(iter(expected.values())))
    outputs = replay(np.concatenate([np.empty((steps, 0)), *(signals[x] for x in part.input_ports.values())], axis=1))
    found = np.split(outputs, np.cumsum([values.shape[1] for values in expected.values()])[:-1], axis=1)
    differences = {name: float(np.abs(values - x).max()) for (name, values), x in zip(expected.items(), found)}
    return Verified(steps, differences, {name: float(np.abs(values).max()) for name, values in expected.items()})


def verify(traced: Traced, sources: Sources, build_and_run: BuildAndRun = on_this_machine) -> Verified:
    return compare(traced, sources.part, partial(_replay_in_c, sources, build_and_run))
