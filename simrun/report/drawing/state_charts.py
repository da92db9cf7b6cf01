"""What a drawing of a chart shows, in no particular format: its states and transitions."""

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx

from simrun.blocks.general.charts import Chart
from simrun.common.errors import InputError, did_you_mean
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.text import shortened


class Arrow(NamedTuple):
    source: int
    target: int
    lines: list[str]


class ChartSketch(NamedTuple):
    """`states` has each state's name, and then what it sets. The first is the initial one."""

    path: str
    states: list[list[str]]
    arrows: list[Arrow]


def chart_paths(diagram: FlatDiagram) -> list[str]:
    return [path for path, placed in diagram.blocks.items() if isinstance(placed.block, Chart)]


def _as_written(value: Any) -> str:
    return shortened(f"{value:.8g}" if isinstance(value, float) else value, 150)


def _conditions(written: Any) -> Iterator[str]:
    yield from textwrap.wrap(_as_written(written["when"]), 36) if "when" in written else ()
    for key in (key for key in ("for", "after") if key in written):
        yield f"{key} {_as_written(written[key])}" + " s" * isinstance(written[key], int | float)


def chart_sketch(diagram: FlatDiagram, path: str) -> ChartSketch:
    if path not in (paths := chart_paths(diagram)):
        hint = did_you_mean(path, [*paths, *diagram.subsystems]) or ("" if paths else "; this diagram has none")
        raise InputError(f"there is no chart or subsystem '{path}'{hint}")
    placed = diagram.blocks[path]
    assert isinstance(placed.block, Chart)
    numbers = {name: number for number, name in enumerate(placed.block.states)}
    sketch = ChartSketch(path, [], [])
    for name, state in placed.block.states.items():
        written = placed.written.get("states")[name] or {}
        sketch.states.append([name, *(f"{key} = {_as_written(x)}" for key, x in written.get("set", {}).items())])
        texts = written.get("go") or []
        for index, (transition, text) in enumerate(zip(state.go, [texts] if isinstance(texts, dict) else texts)):
            lines = list(_conditions(text)) or ["always"]
            lines[0] = f"{index + 1}: " * (len(state.go) > 1) + lines[0]  # the first that holds is taken
            sketch.arrows.append(Arrow(numbers[name], numbers[transition.to], lines))
    reached = nx.descendants(nx.DiGraph([(0, 0), *(arrow[:2] for arrow in sketch.arrows)]), 0)
    for number in set(numbers.values()) - reached - {0}:
        sketch.states[number].append("(never reached)")
    return sketch
