import contextlib
import io
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import simrun
from simrun import cli
from simrun.common.yaml_files import parse_yaml

ROOT = Path(__file__).parent.parent

LINEAR_CELL = {
    "capacity": 2.0,
    "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]},
    "r0": 0.03,
    "rc": [{"r": 0.015, "tau": 30}],
}


def blocks_of(blocks):
    return parse_yaml(textwrap.dedent(blocks), "test", Path()) if isinstance(blocks, str) else blocks


def diagram(blocks, *signals, step=0.1, stop=1, every=1, params=None, **solver):
    """The blocks, with a scope `out` that records the signals under their own names."""
    scope = {"out": {"type": "scope", "every": every, "inputs": list(signals)}} if signals else {}
    return {"params": params, "solver": {"step": step, "stop": stop, **solver}, "blocks": blocks_of(blocks) | scope}


def simulate(blocks, *signals, engine="native", plugins=(), **options):
    """The recorded array of one signal, or a list for several."""
    scope = simrun.run(diagram(blocks, *signals, **options), engine=engine, plugins=plugins)["out"]
    return scope[signals[0]] if len(signals) == 1 else [scope[signal] for signal in signals]


def sequence(values, step=0.1):
    """A block that outputs one of the values at each step."""
    return {"type": "table", "time": np.arange(len(values)) * step, "value": values, "between": "hold"}


def response(block, values, *, engine="native", step=0.1, **options):
    blocks = {"u": sequence(values, step), "y": block | {"inputs": "u"}}
    return simulate(blocks, "y", engine=engine, step=step, stop=(len(values) - 1) * step, **options)


def refusal(source, **options):
    with pytest.raises(simrun.InputError) as caught:
        simrun.run(source, **options)
    return str(caught.value)


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def write_log(name, **columns):
    np.savetxt(name, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")
    return Path(name)


def command(*args):
    """Runs the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["simrun", *map(str, args)]),
        mock.patch.object(cli, "gc"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    return SimpleNamespace(status=ended.value.code or 0, out=out.getvalue(), err=err.getvalue())
