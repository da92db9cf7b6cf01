"""The program's entry: it runs one command, and turns an error into a message and an exit status."""

import gc
import os
import sys

import click

import simrun
from simrun.cli.subcommands import commands

BAD_INPUT, RUN_FAILED, INTERRUPTED = 2, 1, 130


def _status(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt | click.Abort):
        return INTERRUPTED, str(error) or str(error.__cause__ or "") or "interrupted"
    if isinstance(error, simrun.SimrunError):
        return BAD_INPUT if isinstance(error, simrun.InputError) else RUN_FAILED, str(error)
    if isinstance(error, MemoryError):
        return RUN_FAILED, "out of memory; record less (raise a scope's `every`), or use fewer cells"
    return RUN_FAILED, f"unexpected {type(error).__name__}: {error}. Run again with --debug to see where"


def main() -> None:
    # simrun's matrices are tiny, so BLAS threads would only cost start-up time and address space.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    args = [arg for arg in sys.argv[1:] if arg != "--debug"]
    try:
        status = commands.main(args, prog_name="simrun", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = error.exit_code
    except (Exception, KeyboardInterrupt) as error:
        from simrun.report.text import printable

        if "--debug" in sys.argv:
            sys.excepthook(type(error), error, error.__traceback__)
        status, message = _status(error)
        print("error: " + printable(message).replace("\n", "\n       "), file=sys.stderr)
    gc.freeze()  # spares a last collection of everything that was imported
    sys.exit(status)
