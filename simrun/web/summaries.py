"""What the page says in words: scores with their changes, mistakes with their lines, and the drawing."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from simrun.blocks.general.sinks import METRICS
from simrun.common import limits
from simrun.common.errors import MOST_PROBLEMS_SHOWN, InputError, Problem, SimrunError
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.drawing import picture
from simrun.report.drawing.state_charts import chart_paths, chart_sketch
from simrun.report.drawing.svg import svg
from simrun.report.tables import score_tables, score_unit
from simrun.report.text import duration_text, error_unit, number_text, printable, shortened
from simrun.solver.results import Outcome
from simrun.web.inputs import Inputs

_LEADING_PLACE = re.compile(r"(.+?):(\d+): ")
_SMALLEST_CHANGE = 5e-4  # of a score, which is shown with three digits
_MOST_TRANSITIONS = 100  # the next run waits for their layout


def _change(metric: str, now: float | None, before: float | None, scale: float) -> dict[str, Any]:
    """Every metric is better when it is smaller. None is a time that never came."""
    if now is None or before is None:
        was = "was " + duration_text(before)
        return {"change": was, "is_better": before is None} if now != before and metric.endswith("time") else {}
    if abs(now - before) <= _SMALLEST_CHANGE * abs(before):
        return {}
    size = duration_text(abs(now - before)) if metric.endswith("time") else number_text(abs(now - before) * scale, 2)
    return {"change": ("\u2212" if now < before else "+") + size, "is_better": now < before}


def scores(outcome: Outcome, previous: Outcome | None) -> list[dict[str, Any]]:
    tables = []
    for (path, figures), table in zip(outcome.scores.items(), score_tables(outcome)):
        unit = score_unit(outcome.diagram, path)
        is_alike = previous and path in previous.scores and score_unit(previous.diagram, path) == unit
        earlier = previous.scores[path] if previous and is_alike else {}
        rows = []
        for (label, now), (_, *texts) in zip(figures.items(), table.rows):
            before, scale = earlier.get(label, now), error_unit(unit)[1]
            cells = [{"text": text, **_change(key, now[key], before[key], scale)} for key, text in zip(METRICS, texts)]
            rows.append([{"text": shortened(label, 60)}, *cells])
        tables.append({"title": table.title, "header": table.header, "rows": rows})
    return tables


def _in_file(message: str, inputs: Inputs | None) -> dict[str, Any]:
    if inputs and (place := _LEADING_PLACE.match(message)) and (found := inputs.line_now(place[1], int(place[2]))):
        line, source = found
        message = f"{place[1]}:{line}: {message[place.end() :]}"
        return {"message": printable(message), "line": line, "source": printable(source[:300])}
    return {"message": printable(message)}


def in_field(problem: Problem, name: str) -> dict[str, Any]:
    return {"message": printable(f"The field '{name}' is wrong: {replace(problem, place=None)}"), "field": name}


def mistakes(
    error: BaseException, inputs: Inputs | None = None, fields: Mapping[Problem, str] = {}
) -> list[dict[str, Any]]:
    """Each message, with the field that caused it, or else with the line that it names in one of the `inputs`."""
    cause = str(error) if isinstance(error, SimrunError) else f"unexpected {type(error).__name__}: {error}"
    problems = (error.problems if isinstance(error, InputError) else [Problem(cause)])[:MOST_PROBLEMS_SHOWN]
    return [in_field(x, fields[x]) if x in fields else _in_file(str(x), inputs) for x in problems]


def drawing(diagram: FlatDiagram) -> dict[str, Any]:
    """With the subsystems opened and the states of the charts, as far as the limit and the extra `draw` allow."""
    found: dict[str, Any] = {"signals": [str(port) for port in diagram.units][: 10 * limits.DRAWN_WIRES]}
    opened, charts = ["", *diagram.subsystems], [chart_sketch(diagram, path) for path in chart_paths(diagram)]
    charts = charts if sum(len(chart.arrows) for chart in charts) <= _MOST_TRANSITIONS else []
    for levels, states in [(opened, charts)] * bool(charts) + [(opened, []), ([""], [])]:
        with suppress(InputError):
            return found | {"svg": svg(picture(diagram, levels, states, limits.DRAWN_WIRES), in_page=True)}
    return found | {"svg": ""}
