"""Numbers and formulas as people write them: each is right, or refused with what to write."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from tests.helpers import command, diagram, refusal, simulate, write

ROOM = {"type": "constant", "value": "25 degC"}


def constant(value, **params):
    return diagram({"y": {"type": "constant", "value": value}}, "y", params=params)


def formula(text, **params):
    blocks = {"u": {"type": "constant", "value": 2}, "y": {"type": "expression", "expr": text, "inputs": ["u"]}}
    return diagram(blocks, "y", params=params)


def value(source):
    return simrun.run(source, engine="numpy")["out.y"][0]


@pytest.mark.parametrize(
    "block",
    [
        *({"type": "sensor", name: "X", "inputs": "u"} for name in ("offset", "drift", "noise", "uniform")),
        {"type": "sensor", "spike": "X", "spike_rate": 0.5, "inputs": "u"},
        {"type": "sensor", "resolution": "X", "inputs": "u"},
        {"type": "quantizer", "interval": "X", "inputs": "u"},
        {"type": "rate_limiter", "rising": "X", "initial": "293.15 K", "inputs": "u"},
        {"type": "sine", "offset": "298.15 K", "amplitude": "X"},
        {"type": "chirp", "f0": 0.1, "f1": 1, "time": 1, "amplitude": "X"},
        {"type": "pulse", "period": 0.4, "amplitude": "X"},
        {"type": "ramp", "slope": "X"},
        {"type": "noise", "std": "X"},
    ],
    ids=lambda block: "-".join(key for key, item in block.items() if item == "X") + " of " + block["type"],
)
def test_a_difference_of_one_kelvin_is_one_degree(block):
    def output(text):
        return simulate({"u": ROOM, "y": {k: text if v == "X" else v for k, v in block.items()}}, "y", engine="numpy")

    np.testing.assert_array_equal(output("2 K"), output(2))


def test_a_band_and_a_sweeps_spread_in_kelvin():
    blocks = {
        "u": ROOM,
        "y": {"type": "sensor", "offset": "1 K", "inputs": "u"},
        "e": {"type": "score", "band": "2 K", "initial_error": "30 K", "inputs": ["u", "y"]},
    }
    assert simrun.run(diagram(blocks)).scores["e"]["y"] == {
        **{"rmse": 1, "mae": 1, "max": 1},
        **{"rise_time": 0, "settling_time": 0},
    }
    for draw in ({"std": "0.5 K"}, {"min": "-1 K", "max": "1 K"}):
        swept = simrun.sweep(diagram(blocks) | {"sweep": {"random": {"y.offset": draw}, "runs": 8}}, workers=1)
        assert 0.1 < max(swept["e.y.max"]) < 2


@pytest.mark.parametrize(
    ("source", "right"),
    [
        (constant("298.15 K"), 25),
        (constant("$room + 5 K", room="25 degC"), 30),
        (constant("$room - 2 * $rise", room="298.15 K", rise="5 K"), 15),
        (constant("310 K - 300 K"), 10),
        (formula("u + 5 K"), 7),
        (formula("u < 300 K"), 1),
        (constant("1/3.6"), 1 / 3.6),
        (constant("2*pi"), 2 * math.pi),
        (constant("-pi / 2"), -math.pi / 2),
        (constant("sqrt(2)"), math.sqrt(2)),
        (constant("2^-3"), 0.125),
        (constant("1 h + 5 min"), 3900),
        (constant("(1/2) * 1 h"), 1800),
        (constant("2 * $k", k="1/4"), 0.5),
        (constant("$K[1][0] + 1", K=[[1, 2], [3, 4]]), 4),
        (formula("$K[0] * u + $K[2 - 1]", K=[3, "4 mV"]), 6.004),
        (formula("u > 1 && u ~= 3"), 1),
        (formula("u < 1 || u ~= 2"), 0),
        (formula("3 .* u.^2 ./ 4"), 3),
    ],
)
def test_what_is_understood(source, right):
    assert value(source) == pytest.approx(right)


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (constant("5 K"), "write 5 degC for the difference, -268.15 degC"),
        (constant("2 * $rise", rise="5 K"), "write 10 degC"),
        (constant("$hot / 2", hot="600 K"), "bare numbers"),
        (constant("$T - 273.15", T="298.15 K"), "bare numbers"),
        (formula("u + 273.15 > 320 K"), "bare numbers"),
        (diagram({"u": ROOM, "y": {"type": "gain", "gain": "3950 K", "inputs": "u"}}, "y"), "a bare number"),
        (constant("3*10^3 mAh"), "10^3 * 1 mAh"),
        (formula("u * 10**-3 mV"), "exponent"),
        (formula("exp(-4000 K / u)"), "bare numbers"),
        (formula("u + 273.15 K"), "bare numbers"),
        (diagram({"y": {"type": "pulse", "period": 1, "amplitude": "300 K"}}, "y"), "26.85 degC for the temperature"),
        (constant("1/2 h"), "(1/2) * 1 h"),
        (constant("2 Ah / 1 h"), "bare numbers"),
        (constant("1/0"), "division by zero"),
        (constant("5 m/s2"), "unknown unit"),
        *((constant(text), "write a current in A") for text in ("1 C", "-0.5C", "C/20", "25 C", "2 * 1 C")),
        (formula("u * 1 C"), "write a current in A"),
        (formula("$K(1) * u", K=[3, 4]), "$name[0]"),
        (formula("$K * u", K=[3, 4]), "$K[0]"),
        (formula("$K[2]", K=[3, 4]), "from 0 to 1"),
        (formula("$K[u]", K=[3, 4]), "from 0 to 1"),
        (formula("$K[0]", K=3), "not a list"),
        (formula("$K.r0", K={"r0": 3}), "a param of its own"),
        (formula("u[0]"), "`pick`"),
        (formula("u(1)"), "`pick`"),
        (formula("(u > 1) & $k", k=1), "write `and`"),
        (formula("!u"), "write `not`"),
        (formula("~u"), "write `not`"),
        (formula("u > 1 ? 2 : 3"), "a if condition else b"),
        (formula("y = u"), "right-hand side"),
        (formula("ln(u)"), "log(x)"),
        (diagram({"y": {"type": "mux"}}), "use `stack`"),
        (diagram({"y": {"type": "delay"}}), "`unit_delay` for one sample, or `transport_delay`"),
        (diagram({"y": {"type": "Transfer Fcn"}}), "`transfer_function`"),
    ],
)
def test_what_is_refused_names_our_spelling(source, advice):
    message = refusal(source)
    assert advice in message and "__" not in message


@given(st.text("0123456789.eE+-*/^()[] $Kpi&|~!=hC", max_size=14))
def test_any_text_is_a_number_or_a_plain_refusal(text):
    try:
        assert math.isfinite(value(constant(text, K=1.5)))
    except simrun.InputError as error:
        assert "__" not in str(error)


def test_a_formula_of_time_alone_needs_no_input():
    decay = simulate({"y": {"type": "expression", "expr": "exp(-t)"}}, "y")
    np.testing.assert_allclose(decay, np.exp(-np.arange(11) / 10))


def test_the_unit_of_a_formula_is_checked_against_what_reads_it():
    def source(unit, level):
        blocks = {
            "f": {"type": "expression", "expr": "300", "unit": unit},
            "y": {"type": "compare", "operator": ">", "value": level, "inputs": "f"},
        }
        return diagram(blocks, "y")

    assert value(source("V", "5 mV")) == 1
    assert "expected a voltage" in refusal(source("V", "5 mA"))
    assert "a bare number in K" in refusal(source("K", "310 K"))


def test_the_bare_name_of_several_like_outputs_gets_a_warning():
    write("two.yaml", "outputs: {a: x, b: x}\nblocks: {x: {type: clock}}")
    blocks = {
        "u": {"type": "constant", "value": 1},
        "plant": {"type": "state_space", "a": [[-1, 0], [0, -2]], "b": [1, 1], "c": [[1, 0], [0, 1]], "inputs": "u"},
        "inner": {"type": "subsystem", "diagram": "two.yaml"},
        "cells": {"type": "pack", "cell": "zou2014", "soc0": 0.5, "inputs": "u"},
        "ekf": {"type": "ekf", "cell": "zou2014", "inputs": ["u", "cells"]},
    }
    assert simrun.load(diagram(blocks, "plant.y1", "inner.a", "ekf")).warnings == []
    first, second = simrun.load(diagram(blocks, "plant", "inner")).warnings
    assert "write plant.y1" in first and "write inner.a" in second


def test_no_library_diagram_gets_a_warning():
    assert [name for name in simrun.examples() if command("check", name).err] == []


def test_a_unit_of_the_wrong_kind_is_refused_in_a_diagram_that_was_loaded_before():
    assert "expected a voltage" in refusal(simrun.load("quickstart"), set={"voltmeter.noise": "5 mA"})


def test_a_signal_in_a_multiple_of_a_unit_meets_only_bare_numbers():
    blocks = {
        "v": {"type": "expression", "expr": "3.6 * t", "unit": "km/h"},
        "fast": {"type": "expression", "expr": "v > 100 km/h", "inputs": ["v"]},
    }
    assert "'v', which is a bare number in km/h" in refusal(diagram(blocks))


def test_a_car_is_described_in_its_own_units():
    def run(mass, speed):
        blocks = {
            "v": {"type": "constant", "value": speed},
            "car": {"type": "vehicle", "mass": mass, "inputs": "v"},
            "fast": {"type": "expression", "expr": "v > 89 km/h and v < 56 mph", "inputs": {"v": "car.speed"}},
        }
        return [x.tolist() for x in simulate(blocks, "car.power", "fast")]

    assert run("1800 kg", "90 km/h") == run(1800, 25) == run("2 * 900 kg", "2 * 45 km/h") and run(1800, 25)[1][-1] == 1
    assert "expected a mass (kg)" in refusal(diagram({"car": {"type": "vehicle", "mass": "5 km/h", "inputs": "car"}}))


@pytest.mark.parametrize(
    ("unit", "hint"),
    [("kmh", "'km/h'?"), ("km/hr", "'km/h'?"), ("KG", "'kg'?"), ("Volts", "'V'?"), ("mv", "'MV' or 'mV'?")]
    + [("km", "bare number"), ("m/s2", "bare number"), ("mins", "'min'?")],
)
def test_the_hint_for_a_unit_is_never_another_quantity(unit, hint):
    assert hint in refusal(diagram({"y": {"type": "constant", "value": f"5 {unit}"}}))


@pytest.mark.parametrize(
    ("matrix", "spelling"),
    [
        ("[1 -2]", "[1, -2]"),
        ("[0 1; -2 -3]", "[[0, 1], [-2, -3]]"),
        ("[$k -$k/2]", "[$k, -$k/2]"),
        ("\n      - 1 -2", "[1, -2]"),
    ],
)
def test_a_row_without_commas_is_never_taken_for_a_difference(matrix, spelling):
    text = (
        "params: {k: 1}\nsolver: {step: 1, stop: 1}\nblocks:\n  u: {type: clock}\n  y:\n    type: gain\n    inputs: u\n"
    )
    assert f"as in {spelling}" in refusal(write("d.yaml", f"{text}    matrix: {matrix}\n"))
