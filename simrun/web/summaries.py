"""What the page says in words: scores with their changes, mistakes with their lines, and the drawing."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from simrun.blocks.general.sinks import METRICS
from simrun.common import limits
from simrun.common.errors import MOST_PROBLEMS_SHOWN, InputError, Problem, SimrunError
from simrun.common.files import decode
from simrun.diagrams.diagram import FlatDiagram
from simrun.report.drawing import picture
from simrun.report.drawing.svg import svg
from simrun.report.tables import score_tables, score_unit
from simrun.report.text import duration_text, error_unit, number_text, printable, shortened
from simrun.solver.results import Outcome

_LEADING_PLACE = re.compile(r"(.+?):(\d+): ")
_SMALLEST_CHANGE = 5e-4  # of a score, which is shown with three digits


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


def _line_of(message: str, is_input: Callable[[str], bool]) -> dict[str, Any]:
    with suppress(OSError, IndexError):
        if (place := _LEADING_PLACE.match(message)) and is_input(place[1]):
            with Path(place[1]).open("rb") as file:
                lines = decode(file.read(limits.YAML_BYTES))[0].splitlines()
            return {"line": int(place[2]), "source": printable(lines[int(place[2]) - 1][:300])}
    return {}


def mistakes(error: BaseException, is_input: Callable[[str], bool]) -> list[dict[str, Any]]:
    """Each message, and the line that it names, if `is_input` says that the file is one of the diagram's."""
    cause = str(error) if isinstance(error, SimrunError) else f"unexpected {type(error).__name__}: {error}"
    problems = error.problems if isinstance(error, InputError) else [Problem(cause)]
    return [{"message": printable(x), **_line_of(str(x), is_input)} for x in problems[:MOST_PROBLEMS_SHOWN]]


def drawing(diagram: FlatDiagram) -> dict[str, Any]:
    """With the subsystems opened, if the limit allows that."""
    found: dict[str, Any] = {"signals": [str(port) for port in diagram.units][: 10 * limits.DRAWN_WIRES]}
    for levels in (["", *diagram.subsystems], [""]):
        with suppress(InputError):
            return found | {"svg": svg(picture(diagram, levels, [], limits.DRAWN_WIRES), in_page=True)}
    return found | {"svg": ""}
