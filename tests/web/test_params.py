import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.web import params
from tests.helpers import diagram, write


def controls(source, **overrides):
    flat = simrun.load(source)._flat
    return {found["name"]: found for found in params.controls(flat.document, overrides, params.whole_params(flat))}


def with_params(**values):
    return diagram({"t": {"type": "clock"}}, params=values)


@given(st.floats(1e-12, 1e12), st.sampled_from([1, -1, 0]), st.sampled_from(["", "mV", "%", "degC", "min"]))
def test_a_slider_holds_its_value_and_has_fine_steps(size, sign, unit):
    number = float(f"{sign * size:.3g}")
    found = controls(with_params(x=f"{number} {unit}"))["x"]
    low, high, step = (found["slider"][key] for key in ("min", "max", "step"))
    assert (float(found["text"]), found["unit"]) == (number, unit)
    assert low <= number <= high and 99 < (high - low) / step < 1002


def test_formulas_lists_and_mappings_have_sliders_and_text_has_a_field():
    found = controls(with_params(a=2, b="$a * 3", k=[1, "2 mV"], cell={"base": "x", "r0": 0.1}, on=True, f="udds"), a=5)
    sliders = {name: control["text"] for name, control in found.items() if control["slider"]}
    assert sliders == {"a": "5", "b": "15", "k.0": "1", "k.1": "2", "cell.r0": "0.1"}
    assert {name: found[name]["text"] for name in found.keys() - sliders} == {"on": "true", "f": "udds"}


def test_a_small_number_of_kelvins_is_a_difference():
    found = controls(with_params(offset="2 K", air="300 K"))
    assert [(x["slider"]["min"], x["slider"]["max"]) for x in found.values()] == [(0, 4), (260, 340)]


def test_a_path_is_shown_as_it_must_be_typed():
    write("project/a.csv", "")
    source = write(
        "project/d.yaml", "{params: {f: a.csv, g: udds}, solver: {step: 1, stop: 1}, blocks: {t: {type: clock}}}"
    )
    assert [found["text"] for found in controls(source).values()] == ["project/a.csv", "udds"]


def test_only_a_count_moves_in_whole_steps():
    assert controls("cycling")["cycles"]["slider"]["step"] == controls("pack96")["cells"]["slider"]["step"] == 1
    assert controls("pendulum")["cart"]["slider"]["step"] < 0.1


@pytest.mark.parametrize(
    ("text", "value"), [("7", "7 mV"), (" 1e-2 ", "0.01 mV"), ("100*2", "200 mV"), ("2 V", "2 V"), ("$a", "$a")]
)
def test_a_bare_number_takes_the_unit_beside_its_field(text, value):
    assert params.typed_value("x", text, "mV") == value


def test_a_list_that_was_set_as_a_whole_has_one_field_that_can_be_reset():
    found = controls(with_params(k=1, v=[1, 2]), k=[3, 4], v=[7, 8, 9])
    assert {name: (x["text"], x["is_set"]) for name, x in found.items()} == {
        "k": ("[3, 4]", True),
        "v": ("[7, 8, 9]", True),
    }
