"""What a release's stored files give with the simrun that is installed.

To keep a new release, copy the last folder, add what is new, and with that release installed run
`python -m tests.releases.observe FOLDER`. A folder is never changed afterwards.
"""

import contextlib
import inspect
import json
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import simrun
from simrun import blocks, cli, expr
from simrun.blocks.core.registry import Registry

ROWS_KEPT = 13
SUBSYSTEMS = {"smooth", "my-bms"}


def diagram_names(release):
    return sorted({path.stem for path in (release / "diagrams").glob("*.yaml")} - SUBSYSTEMS)


def results(release, name):
    """The scores, and of each recorded signal some rows and its mean over all rows."""
    result = simrun.run(release / "diagrams" / f"{name}.yaml", plugins=[release / "plugin.py"])
    found = {
        f"{block}.{label}": figures for block, labels in result.scores.items() for label, figures in labels.items()
    }
    for scope, signals in result.scopes.items():
        rows = np.linspace(0, len(signals.time) - 1, ROWS_KEPT).astype(int)
        for label, values in signals.items():
            cells = values.reshape(len(values), -1)
            found[f"{scope}:{label}"] = [cells.mean(), *cells[rows, :5].ravel().tolist()]
    return found


def script(release):
    return runpy.run_path(str(release / "script.py"))["found"]


def firmware(release):
    names = ["cell", "soc_estimator", "bank", "smooth"]
    for name in names:
        simrun.export_c(release / "diagrams/firmware.yaml", name, out=".", float32=True)
    sources = [release / "firmware.c", *(f"{name}.c" for name in names)]
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-I.", *sources, "-lm", "-o", "firmware"], check=True)
    return json.loads(subprocess.run(["./firmware"], capture_output=True, check=True).stdout)


def _arguments(function):
    """Those that can be given by position keep their place."""
    return [
        f"{index}:{name}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else name
        for index, (name, argument) in enumerate(inspect.signature(function).parameters.items())
    ]


def interface():
    """Every public name, with its arguments, members, flags, parameters or ports."""
    found = {}
    for module in (simrun, blocks, expr):
        for name in module.__all__:
            member = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(member) if inspect.isfunction(member) else []
    for kind in (simrun.Diagram, simrun.Result, simrun.Sweep, simrun.LinearModel):
        for name, member in vars(kind).items():
            if not name.startswith("_"):
                found[f"{kind.__name__}.{name}"] = _arguments(member) if inspect.isfunction(member) else []
    for name, command in cli.commands.commands.items():
        found[f"simrun {name}"] = [flag for option in command.params for flag in option.opts if flag[0] == "-"]
    schema = simrun.schema()
    for case in schema["properties"]["blocks"]["additionalProperties"]["allOf"]:
        fields = schema["$defs"].get(case["then"].get("$ref", "").rpartition("/")[2], case["then"])["properties"]
        ports = fields.get("inputs", {}).get("anyOf", [{}])[-1].get("properties", {})
        inputs = [f"input {index}:{port}" for index, port in enumerate(ports)]
        found[f"type {case['if']['properties']['type']['const']}"] = [*fields, *inputs]
    for name, block in Registry().items():
        found[f"type {name}"] += [f"output {index}:{port}" for index, port in enumerate(block.outputs)]
    return found


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return float(f"{value:.10g}") if isinstance(value, float) else value


def _store(path, mapping):
    lines = (f"{json.dumps(key)}: {json.dumps(_rounded(value))}" for key, value in mapping.items())
    path.parent.mkdir(exist_ok=True)
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(release):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in diagram_names(release):
            _store(release / "expected" / f"{name}.json", results(release, name))
        _store(release / "script.json", script(release))
        _store(release / "firmware.json", firmware(release))
        _store(release / "interface.json", interface())
    with contextlib.chdir(release):
        simrun.run("diagrams/quickstart.yaml", {"solver.stop": 20, "error.after": 5}, out="results/run", plots=False)
        simrun.sweep("diagrams/robustness.yaml", {"solver.stop": 20}, runs=2, out="results/sweep", plots=False)
        simrun.export_c("diagrams/firmware.yaml", "smooth", out="results/export")


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
