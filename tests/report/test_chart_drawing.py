import random

import numpy as np
import pytest

import simrun
from simrun.report.drawing.chart_shapes import chart_shapes
from simrun.report.drawing.shapes import Label, Line, Polygon, Rectangle, bounds
from simrun.report.drawing.state_charts import chart_sketch
from tests.helpers import diagram

pytest.importorskip("pygraphviz")


def tangle(seed):
    """Twelve states, and (source, condition, target) for each of their transitions."""
    chance, states, transitions = random.Random(seed), {}, set()
    names = [f"state_{n}" + "_with_a_very_long_name" * chance.choice([0, 0, 2]) for n in range(12)]
    for n, name in enumerate(names):
        states[name] = {"go": []}
        for order, target in enumerate([names[(n + 1) % 12], *chance.choices(names, k=chance.randint(1, 2))], 1):
            when = " or ".join(f"temperature > {chance.randrange(1000)}" for _ in range(chance.choice([1, 2, 9])))
            states[name]["go"].append({"to": target, "when": when})
            transitions.add((name, f"{order}: {when}", target))
    chart = {"type": "chart", "states": states, "inputs": {"temperature": "t"}}
    return simrun.load(diagram({"t": {"type": "clock"}, "mode": chart})), transitions


def gap(box, points):
    x, y = np.transpose(points)
    return np.maximum.reduce([box.left - x, x - box.right, box.top - y, y - box.bottom]).min()


def along(line):
    t = np.linspace(0, 1, 20)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ np.array(line.points[n : n + 4]) for n in range(0, len(line.points) - 1, 3)])


@pytest.mark.parametrize("seed", range(3))
def test_following_the_arrows_of_a_crowded_chart_gives_back_each_whole_transition(seed):
    loaded, transitions = tangle(seed)
    shapes = chart_shapes(chart_sketch(loaded._flat, "mode"))
    labels, lines, rectangles = ([x for x in shapes if type(x) is y] for y in (Label, Line, Rectangle))
    boxes = [bounds([rectangle]) for rectangle in rectangles]
    text = {box: " ".join(label.text for label in labels if gap(box, label.points) < 0) for box in boxes}
    source, target = {}, {}
    for line in lines:
        ends = [min(boxes, key=lambda box: gap(box, [line.points[end]])) for end in (0, -1)]
        assert all(gap(box, along(line)) > -2 for box in boxes if box not in ends)  # it crosses no other's text
        condition, state = sorted(ends, key=lambda box: text[box].startswith("state"))
        if isinstance(head := shapes[shapes.index(line) + 1], Polygon):
            assert gap(state, head.points[:1]) < 3
            target[condition] = state
        else:
            source[condition] = state
    read = {(text[state], text[condition], text[target[condition]]) for condition, state in source.items()}
    assert read == transitions
    assert all(name.encode() in loaded.draw(format="dot", block="mode") for name, _, _ in transitions)


def test_a_condition_shows_the_values_of_its_params():
    go = {"to": "b", "when": "t > $late and t < $n * $limits[0] + $late^2"}
    chart = {"type": "chart", "states": {"a": {"go": [go]}, "b": {}}, "inputs": {"t": "t"}}
    source = diagram({"t": {"type": "clock"}, "mode": chart}, params={"late": "1 s", "n": 3, "limits": [1, 2]})
    [arrow] = chart_sketch(simrun.load(source, {"late": "5 min"})._flat, "mode").arrows
    assert " ".join(arrow.lines) == "t > 5 min and t < 3 * $limits[0] + $late^2"
