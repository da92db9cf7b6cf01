"""A sketch as DOT or Mermaid text, for other programs. No text of the user's is used as an identifier."""

import html
import re
from collections.abc import Callable, Iterator, Sequence

from simrun.diagrams.flatten import SUBSYSTEM
from simrun.diagrams.wiring import Port
from simrun.report.drawing.feedback import Feedback
from simrun.report.drawing.sketch import Box, Sketch
from simrun.report.drawing.state_charts import MOST_LETTERS, ChartSketch
from simrun.report.text import shortened

# Wires from one output share a colour, so that they can be followed where they cross.
_INKS = ("#333333", "#0072b2", "#009e73", "#808000", "#7f3c8d", "#8c564b", "#3d9bc9")
_FEEDBACK = "#d55e00"
_TURN = f'[shape=point, width=0.04, color="{_FEEDBACK}"]'


def _dot_text(text: str, size: int, colour: str = "#222222") -> str:
    escaped = html.escape(shortened(text, MOST_LETTERS)).replace("\\", "\\\\").replace("]", "&#93;")
    return f'<font point-size="{size}" color="{colour}">{escaped or " "}</font>'


def _dot_ports(ports: dict[str, str], side: str, height: int) -> str:
    align = "left" if side == "i" else "right"
    cell = f'<tr><td port="{side}%d" align="{align}" height="{height // max(len(ports), 1)}">%s</td></tr>'
    rows = "".join(cell % (n, _dot_text(text, 14 if text in "+-*/" else 10)) for n, text in enumerate(ports.values()))
    return f'<td><table border="0" cellspacing="0" cellpadding="3">{rows}</table></td>' if ports else ""


def _dot_box(box: Box) -> str:
    lines = [f"<b>{_dot_text(box.name, 13)}</b>", *(_dot_text(x, 10, "#5a5a5a") for x in (box.kind, *box.details))]
    height = max(10 + 13 * len(lines), 18 * len(box.inputs), 18 * len(box.outputs))
    middle = f'<td cellpadding="5">{"<br/>".join(lines)}</td>'
    look = f'border="{1 + (box.kind == SUBSYSTEM)}" bgcolor="{box.fill}" color="#444444"'
    cells = _dot_ports(box.inputs, "i", height) + middle + _dot_ports(box.outputs, "o", height)
    return f'[label=<<table {look} cellborder="0" cellspacing="0" cellpadding="0"><tr>{cells}</tr></table>>]'


def _nested(sketch: Sketch, box: Callable[[Box], str], opening: Callable[[int, str], str], closing: str) -> list[str]:
    def within(frame: str) -> Iterator[str]:
        for n, found in enumerate(sketch.boxes.values()):
            if not sketch.frames or found.path.rpartition("/")[0] == frame:
                yield f"n{n}{box(found)}"
        for n, (path, title) in enumerate(sketch.frames.items()):
            if path.rpartition("/")[0] == frame:
                yield from (opening(n, title), *("  " + line for line in within(path)), closing)

    return list(within(""))


def _dot_chart(chart: ChartSketch, key: str) -> Iterator[str]:
    title = f"<b>{_dot_text(chart.path, 13)}</b>"
    yield f'subgraph cluster_{key} {{ style=rounded; color="#999999"; labeljust=l; label=<{title}>'
    yield f"  {key}start [shape=point, width=0.12]"
    for n, (name, *settings) in enumerate(chart.states):
        label = "<br/>".join([f"<b>{_dot_text(name, 13)}</b>", *(_dot_text(x, 10, "#5a5a5a") for x in settings)])
        yield f'  {key}s{n} [shape=box, style="rounded,filled", fillcolor="#fff6d6", color="#444444", label=<{label}>]'
    yield f"  {key}start -> {key}s0"
    for source, target, lines in chart.arrows:
        yield f"  {key}s{source} -> {key}s{target} [label=<{'<br/>'.join(_dot_text(x, 10) for x in lines)}>]"
    yield "}"


def dot(sketch: Sketch, charts: Sequence[ChartSketch]) -> str:
    back = Feedback(sketch).marked(sketch.wires)
    numbers = {path: n for n, path in enumerate(sketch.boxes)}
    inks: dict[Port, str] = {}

    def frame(n: int, name: str) -> str:
        look = 'style="rounded,filled"; fillcolor="#7f3c8d10"; color="#b79fc6"; labeljust=l'
        return f"subgraph cluster{n} {{ {look}; label=<<b>{_dot_text(name, 13)}</b>>"

    lines = [
        f"graph [rankdir=LR, nodesep=0.3, ranksep={0.75 if sketch.boxes else 0.3}, "
        'pad=0.15, newrank=true, fontname="Helvetica,Arial,sans-serif"]',
        'node [shape=plain, fontname="Helvetica,Arial,sans-serif"]',
        'edge [arrowsize=0.65, fontsize=10, fontname="Helvetica,Arial,sans-serif"]',
        *_nested(sketch, _dot_box, frame, "}"),
        *(line for n, chart in enumerate(charts) for line in _dot_chart(chart, f"c{n}")),
    ]
    for wire in sketch.wires:
        source, target = sketch.boxes[wire.source.block], sketch.boxes[wire.target.block]
        start = f"n{numbers[source.path]}:o{list(source.outputs).index(wire.source.name)}:e"
        end = f"n{numbers[target.path]}:i{list(target.inputs).index(wire.target.name)}:w"
        ink = _FEEDBACK if wire in back else inks.setdefault(wire.source, _INKS[len(inks) % len(_INKS)])
        look = f'color="{ink}"' + (f', penwidth=2.6, label="{wire.width}", fontcolor="{ink}"' if wire.width > 1 else "")
        if wire not in back:
            room = ", minlen=2" if len(target.inputs) > 3 else ""  # for many wires to fan in
            lines.append(f"{start} -> {end} [{look}{room}]")
            continue
        # Left to itself, feedback cuts through the boxes at its ends. So it turns at a point beyond each.
        after, before = "after_" + start.replace(":", "_"), "before_" + end.replace(":", "_")
        if f"{after} {_TURN}" not in lines:
            lines += [f"{after} {_TURN}", f'{start} -> {after} [color="{ink}", dir=none, weight=4]']
        lines += [f"{before} {_TURN}", f"{before} -> {after} [{look}, dir=none]"]
        lines.append(f'{before} -> {end} [color="{ink}", weight=4]')
    return "digraph diagram {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _mermaid_text(*lines: str) -> str:
    safe = (re.sub(r"[^\w .,+-]", lambda found: f"#{ord(found[0])};", shortened(line, MOST_LETTERS)) for line in lines)
    return '"' + "<br>".join(safe) + '"'


def mermaid(sketch: Sketch, charts: Sequence[ChartSketch]) -> str:
    back = Feedback(sketch).marked(sketch.wires)
    numbers = {path: n for n, path in enumerate(sketch.boxes)}
    lines = _nested(
        sketch,
        lambda box: f"[{_mermaid_text(box.name, box.kind)}]",
        lambda n, name: f"subgraph s{n}[{_mermaid_text(name)}]",
        "end",
    )
    for wire in sketch.wires:
        ends = (
            sketch.boxes[wire.source.block].outputs[wire.source.name],
            sketch.boxes[wire.target.block].inputs[wire.target.name],
        )
        label = " to ".join(dict.fromkeys(filter(None, ends))) + (f" x{wire.width}" if wire.width > 1 else "")
        arrow = "-.->" if wire in back else "==>" if wire.width > 1 else "-->"
        arrow += f"|{_mermaid_text(label)}|" if label else ""
        lines.append(f"n{numbers[wire.source.block]} {arrow} n{numbers[wire.target.block]}")
    for n, chart in enumerate(charts):
        lines += [f"subgraph c{n}[{_mermaid_text(chart.path)}]", f'  c{n}start((" ")) --> c{n}s0']
        lines += [f"  c{n}s{number}({_mermaid_text(*texts)})" for number, texts in enumerate(chart.states)]
        lines += [f"  c{n}s{x.source} -->|{_mermaid_text(*x.lines)}| c{n}s{x.target}" for x in chart.arrows] + ["end"]
    return "flowchart LR\n" + "".join(f"  {line}\n" for line in lines)
