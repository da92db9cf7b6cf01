"""What a drawing of a chart shows, in no particular format: its states and transitions."""

import re
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx

from simrun.blocks.general.charts import Chart
from simrun.common import limits
from simrun.common.errors import InputError, did_you_mean
from simrun.common.formulas import PARAM, Formula
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.text import quantity_text, shortened

MOST_LETTERS = 120  # of a name, which cannot be wrapped
_LINE_LETTERS = 32
_BEFORE_AND_OR = re.compile(r" (?=(?:and|or) )")
_PARAM_ALONE = re.compile(PARAM.pattern + r"\b(?!\s*(?:\^|\*\*))")  # a power would take in the number's unit or sign
_NUMBER_AND_UNIT = re.compile(r"-?[\d.]+(?:e[-+]?\d+)? ?[^\s\d*+^-]*")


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


def _with_param_values(formula: Formula) -> str:
    """A reader of the picture cannot look a threshold up. What is not a plain number keeps its name."""

    def spelled(found: re.Match[str]) -> str:
        value = formula.params.get(found[1])
        text = quantity_text(value, digits=8) if isinstance(value, int | float) else str(value)
        return text if _NUMBER_AND_UNIT.fullmatch(text) else found[0]

    return _PARAM_ALONE.sub(spelled, formula)


def _as_written(value: Any) -> str:
    value = _with_param_values(value) if isinstance(value, Formula) else value
    return shortened(f"{value:.8g}" if isinstance(value, float) else value, limits.FORMULA_CHARACTERS)


def _wrapped(text: str) -> list[str]:
    """A line ends before `and` or `or` where it can, and never within a name."""
    lines: list[str] = []
    for clause in _BEFORE_AND_OR.split(text):
        if lines and len(joined := f"{lines[-1]} {clause}") <= _LINE_LETTERS:
            lines[-1] = joined
        else:
            lines += textwrap.wrap(clause, 3 * _LINE_LETTERS // 2, break_long_words=False, break_on_hyphens=False)
    return lines


def _conditions(written: Any) -> Iterator[str]:
    yield from _wrapped(_as_written(written["when"])) if "when" in written else ()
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
        settings = [line for key, x in written.get("set", {}).items() for line in _wrapped(f"{key} = {_as_written(x)}")]
        sketch.states.append([shortened(name, MOST_LETTERS), *settings])
        texts = written.get("go") or []
        for index, (transition, text) in enumerate(zip(state.go, [texts] if isinstance(texts, dict) else texts)):
            lines = list(_conditions(text)) or ["always"]
            lines[0] = f"{index + 1}: " * (len(state.go) > 1) + lines[0]  # the first that holds is taken
            sketch.arrows.append(Arrow(numbers[name], numbers[transition.to], lines))
    reached = nx.descendants(nx.DiGraph([(0, 0), *(arrow[:2] for arrow in sketch.arrows)]), 0)
    for number in set(numbers.values()) - reached - {0}:
        sketch.states[number].append("(never reached)")
    return sketch
