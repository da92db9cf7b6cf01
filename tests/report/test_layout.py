"""A drawing is read back from its geometry alone, as a person would follow its lines."""

import random
from collections import Counter, defaultdict
from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import simrun
from simrun.common.files import library_names
from simrun.report.drawing import picture
from simrun.report.drawing.positions import Gap, Pull, positions
from simrun.report.drawing.shapes import Label, Line, Polygon, Rectangle, bounds
from tests.helpers import diagram


def touch(a, b, slack=0.01):
    return (
        a.left <= b.right + slack
        and b.left <= a.right + slack
        and a.top <= b.bottom + slack
        and b.top <= a.bottom + slack
    )


class Drawing:
    def __init__(self, source):
        self.flat = simrun.load(source)._flat
        self.bodies, self.labels = {}, []
        self.segments, self.tips, self.tags, self.dots = (defaultdict(list) for _ in range(4))
        for shape in picture(self.flat, [""], [], 500):
            kind, name = shape.subject
            if isinstance(shape, Label):
                self.labels.append(bounds([shape]))
            elif kind == "block":
                if not isinstance(shape, Line):
                    self.bodies[name] = bounds([shape])
            elif isinstance(shape, Line):
                self.segments[name] += [bounds([Line(pair)]) for pair in pairwise(shape.points)]
            elif isinstance(shape, Rectangle):
                self.dots[name].append(bounds([shape]))
            elif isinstance(shape, Polygon):
                (self.tips if len(shape.points) == 3 else self.tags)[name].append(bounds([shape]))

    def centre(self, name):
        body = self.bodies[name]
        return (body.left + body.right) / 2, (body.top + body.bottom) / 2

    def check_geometry(self):
        lines = [(name, segment) for name, segments in self.segments.items() for segment in segments]
        solid = [*self.bodies.values(), *(tag for tags in self.tags.values() for tag in tags)]
        assert all(min(segment.width, segment.height) < 1e-9 for _, segment in lines), "a slanted wire"
        assert not any(touch(a, b) for a, b in combinations(solid, 2)), "blocks or tags overlap"
        assert not any(touch(segment, x, -1) for _, segment in lines for x in solid + self.labels), (
            "a wire cuts through"
        )
        for (name, a), (other, b) in combinations(lines, 2):
            if name != other and touch(a, b, 2):
                across, upright = (a, b) if a.width > a.height else (b, a)
                whole = [x for x in self.segments[name if across is a else other] if touch(x, across)]
                assert min(x.left for x in whole) < upright.left < max(x.right for x in whole), (
                    f"{name} and {other} do not cross cleanly"
                )
                assert upright.top < across.top < upright.bottom, f"{name} and {other} do not cross cleanly"

    def check_wiring(self):
        """Every arrow into a block can be followed back to the block that makes the signal, or to a tag of it."""
        found = Counter()
        for name, tips in self.tips.items():
            source, pieces = name.rpartition(".")[0], [*self.segments[name], *tips, *self.tags[name]]
            joined = nx.Graph([(a, b) for a, b in combinations(pieces, 2) if touch(a, b)])
            nx.add_path(joined, self.tags[name])
            assert nx.is_connected(joined) and any(touch(x, self.bodies[source]) for x in self.segments[name]), name
            found.update((name, path) for tip in tips for path, body in self.bodies.items() if touch(tip, body))
        assert found == Counter((str(x), path) for path, at in self.flat.blocks.items() for x in at.inputs.values())


def random_diagram(seed, size):
    chance = random.Random(seed)
    kinds = ["sum", "sum", "gain", "integrator", "unit_delay", "expression", "product", "step", "scope", "battery"]
    types = ["step", *(chance.choice(kinds) for _ in range(size))]
    stored = [f"b{n}" for n, kind in enumerate(types) if kind in ("integrator", "unit_delay")]
    blocks, signals = {}, []
    for n, kind in enumerate(types):
        count = {"step": 0, "gain": 1, "integrator": 1, "unit_delay": 1, "battery": 1}.get(kind, chance.randint(1, 4))
        inputs = [chance.choice(stored if stored and chance.random() < 0.25 else signals[-4:]) for _ in range(count)]
        labelled = {f"u{i}": signal for i, signal in enumerate(inputs)}
        extra = {
            "gain": {"gain": 2},
            "sum": {"signs": "".join(chance.choices("+-", k=count))},
            "expression": {"expr": " + ".join(labelled), "inputs": labelled},
            "scope": {"inputs": labelled},
            "battery": {"cell": "zou2014"},
        }
        blocks[f"b{n}"] = {"type": kind, "inputs": inputs} | extra.get(kind, {})
        signals += {"scope": [], "battery": [f"b{n}.voltage", f"b{n}.soc"]}.get(kind, [f"b{n}"])
    return diagram(dict(chance.sample(list(blocks.items()), len(blocks))))


@pytest.mark.parametrize("seed", range(40))
def test_a_random_diagram_can_be_read_back_from_its_drawing(seed):
    drawing = Drawing(random_diagram(seed, 2 + seed % 25))
    drawing.check_geometry()
    drawing.check_wiring()


@pytest.mark.parametrize("name", library_names("diagrams"))
def test_a_library_diagram_is_drawn_cleanly(name):
    Drawing(name).check_geometry()


def test_the_forward_path_is_one_line_and_the_sensor_lies_below_it():
    blocks = """
        meter: {type: sensor, inputs: plant}
        plant: {type: transfer_function, num: 1, den: [1, 1], inputs: upset}
        upset: {type: sum, inputs: [wind, control]}
        wind: {type: sine}
        control: {type: gain, gain: 3, inputs: error}
        error: {type: sum, signs: "-+", inputs: [meter, target]}
        target: {type: step}
    """
    drawing = Drawing(diagram(blocks, "plant", "meter"))
    xs, ys = zip(*map(drawing.centre, ("target", "error", "control", "upset", "plant")))
    assert list(xs) == sorted(xs) and len(set(ys)) == 1
    assert drawing.centre("meter")[1] > ys[0] and xs[1] < drawing.centre("meter")[0] <= xs[-1]
    assert len(drawing.dots["plant.out"]) == 1 and not drawing.dots["control.out"]


@pytest.mark.parametrize(("loop", "way_back"), [("simple", ["simple_delay"]), ("pi", ["pi_delay", "controller"])])
def test_saboos_observers_read_from_the_current_through_the_model_to_the_voltage_error(loop, way_back):
    drawing = Drawing("saboo-feedback")
    current, model, error = (drawing.centre(f"{loop}_{name}") for name in ("current", "model", "error"))
    assert current[0] < model[0] < error[0]
    xs, ys = zip(*map(drawing.centre, way_back))
    assert min(ys) > model[1] and list(xs) == sorted(xs, reverse=True) and current[0] < min(xs)


def test_wires_into_scopes_and_to_many_blocks_are_tags():
    drawing = Drawing("replay")
    assert len(drawing.tags["ammeter.out"]) == 11 and len(drawing.tags["ekf.soc"]) == 3
    assert not drawing.tags["log.current"]


@given(st.integers(0, 10**6))
def test_positions_are_as_good_as_those_of_a_linear_program(seed):
    chance, count = random.Random(seed), 7
    gaps = [Gap(*sorted(chance.sample(range(count), 2)), chance.randint(0, 30)) for _ in range(6)]
    pulls = [Pull(*chance.sample(range(count), 2), chance.randint(-20, 20), chance.randint(1, 9)) for _ in range(9)]
    x = positions(range(count), gaps, pulls)
    unit = np.eye(count + len(pulls))
    rows = [(unit[a] - unit[b], -distance) for a, b, distance in gaps]
    for n, (a, b, distance, _) in enumerate(pulls, count):
        rows += [(side * (unit[b] - unit[a]) - unit[n], side * distance) for side in (1, -1)]
    best = linprog([0] * count + [pull.weight for pull in pulls], *zip(*rows), bounds=(None, None))
    assert all(x[b] - x[a] >= distance for a, b, distance in gaps)
    assert sum(weight * abs(x[b] - x[a] - distance) for a, b, distance, weight in pulls) == pytest.approx(best.fun)
