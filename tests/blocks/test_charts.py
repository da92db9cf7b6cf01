import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simrun
from simrun.solver.running import run_many
from tests.helpers import command, diagram, refusal, sequence, simulate, write

CONDITIONS = ["a > 0", "a > b", "not b > 1", "a > -1 and b < 1", "t >= 2"]
TRANSITION = st.fixed_dictionaries(
    {"to": st.sampled_from("pqrs")},
    optional={"when": st.sampled_from(CONDITIONS), "for": st.integers(0, 3), "after": st.integers(0, 6)},
).filter(lambda transition: "when" in transition or "for" not in transition)
STATE = st.fixed_dictionaries(
    {"set": st.dictionaries(st.sampled_from("xy"), st.integers(-2, 2)), "go": st.lists(TRANSITION, max_size=3)}
)
STATES = st.fixed_dictionaries(dict.fromkeys("pqrs", STATE))


def interpreted(states, a, b):
    """Times are in samples. It looks back through the inputs, where the chart keeps counters."""
    name, entered, outputs = "p", 0, {"x": 0, "y": 0}
    for k in range(len(a)):
        outputs |= states[name]["set"]
        yield {"state": list(states).index(name), **outputs}
        for go in states[name]["go"]:
            window = range(k + 1 - max(go.get("for", 0), 1), k + 1)
            holds = (j >= entered and eval(go.get("when", "1"), {"a": a[j], "b": b[j], "t": j / 10}) for j in window)
            if k + 1 - entered >= go.get("after", 0) and all(holds):
                name, entered = go["to"], k + 1
                break


def in_seconds(states):
    return {
        name: state | {"go": [{k: x / 10 if k in ("for", "after") else x for k, x in go.items()} for go in state["go"]]}
        for name, state in sorted(states.items())
    }


@given(STATES, st.integers(0, 1000))
def test_random_charts_agree_with_a_plain_interpreter(states, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 30)).repeat(2, axis=1)
    blocks = {
        "a": sequence(a),
        "b": sequence(b),
        "c": {"type": "chart", "states": in_seconds(states), "inputs": ["a", "b"]},
    }
    ports = ["state", *{output for state in states.values() for output in state["set"]}]
    expected = list(interpreted(dict(sorted(states.items())), a, b))
    for engine in ("native", "numpy"):
        result = simrun.run(diagram(blocks, *(f"c.{port}" for port in ports), stop=5.9), engine=engine)
        for port in ports:
            assert result["out"][f"c.{port}"].tolist() == [row[port] for row in expected]
    for name in (warning.split("'")[3] for warning in result.warnings if "reached" in warning):
        assert "pqrs".index(name) not in [row["state"] for row in expected]


def alarm(**transition):
    return {"type": "chart", "inputs": ["u"], "states": {"ok": {"go": [{"to": "fault", **transition}]}, "fault": None}}


def test_a_break_in_the_condition_starts_the_wait_again(engine):
    blocks = {"u": sequence([0] * 5 + [1] * 9 + [0] + [1] * 20), "c": alarm(when="u", **{"for": "1 s"})}
    state = simulate(blocks, "c", stop=3, engine=engine)
    assert state.tolist() == [0] * 25 + [1] * 6  # the second onset is at 1.5 s


@pytest.mark.parametrize("wait", [{"after": "1 s"}, {"when": "t >= 0", "for": "1 s"}])
@pytest.mark.parametrize("period", [0.1, 0.5, 1])
def test_two_states_that_swap_keep_time_with_a_pulse(wait, period):
    states = {"low": {"go": {"to": "high", **wait}}, "high": {"go": {"to": "low", **wait}}}
    blocks = {
        "c": {"type": "chart", "period": period, "states": states},
        "p": {"type": "pulse", "period": 2, "start": 1},
    }
    np.testing.assert_array_equal(*simulate(blocks, "c", "p", stop=100))


@pytest.mark.parametrize("seconds", [0.1, 0.25, 0.3, 1])
def test_every_timer_ends_at_the_first_sample_that_is_not_early(seconds):
    blocks = {
        "u": {"type": "constant", "value": 4},
        "after": alarm(after=seconds),
        "for": alarm(when="u", **{"for": seconds}),
        "monitor": {"type": "monitor", "upper": 0, "delay": seconds, "inputs": "u"},
        "protocol": {"type": "protocol", "steps": f"Rest for {seconds} s", "inputs": "u"},
        "step": {"type": "step", "time": seconds},
        "pulse": {"type": "pulse", "period": 10, "start": seconds},
        "table": {"type": "table", "time": [0, seconds], "value": [0, 1], "between": "hold"},
    }
    outputs = simulate(blocks, *(name.replace("protocol", "protocol.done") for name in list(blocks)[1:]), stop=2)
    assert {int(output.argmax()) for output in outputs} == {np.ceil(round(10 * seconds, 9))}


def test_a_wait_that_does_not_fit_the_samples_gets_a_warning():
    def warnings(seconds):
        return simrun.load(diagram({"u": {"type": "clock"}, "c": alarm(after=seconds)})).warnings

    assert "'ok' lasts 0.3 s" in warnings(0.25)[0] and not warnings(0.3) and not warnings(100.05)


def test_a_chart_acts_on_each_cell_and_at_its_period(engine):
    blocks = {"u": {"type": "ramp", "slope": [1, 2, 0]}, "c": alarm(when="u >= 1", **{"for": 0.2}) | {"period": 0.2}}
    assert simulate(blocks, "c", stop=2, engine=engine).argmax(axis=0).tolist() == [12, 8, 0]


def test_times_and_levels_are_swept_in_one_batch():
    blocks = {"u": {"type": "clock"}, "c": alarm(when="u > $level", after="$wait")}
    loaded = simrun.load(diagram(blocks, "c", params={"level": 0.1, "wait": 0.1}))._flat
    runs = [loaded.varied({"level": level, "wait": wait}) for level, wait in [(0.15, 0.5), (0.65, 0.3)]]
    assert [x.scopes["out"].signals["c"].argmax() for x in run_many(runs, scopes=True)] == [5, 8]


@pytest.mark.parametrize(
    ("go", "warns"),
    [
        ([{"to": "b", "after": 1}], True),
        ([{"to": "b"}, {"to": "c", "when": "t > 1"}], True),
        ([{"to": "b", "after": 1}, {"to": "c", "after": 2}], True),
        ([{"to": "b", "when": "t > 1"}, {"to": "c", "when": "t > 1", "for": 1}], True),
        ([{"to": "b", "after": 1}, {"to": "c", "when": "1 > 2"}], True),
        ([{"to": "b", "after": 2}, {"to": "c", "after": 1}], False),
        ([{"to": "b", "when": "t > 1", "for": 1}, {"to": "c", "when": "t > 1"}], False),
    ],
)
def test_a_state_that_cannot_be_reached_gets_a_warning(go, warns):
    warnings = simrun.load(diagram({"y": {"type": "chart", "states": {"a": {"go": go}, "b": {}, "c": {}}}})).warnings
    assert any("'c' cannot be reached" in warning for warning in warnings) == warns


@pytest.mark.parametrize(
    ("state", "said"),
    [
        ("{go: [{to: colsed}]}", "did you mean 'closed'"),
        ("{go: [{to: closed, when: volts > 1}]}", "unknown name 'volts'"),
        ("{go: [{to: closed, for: 1}]}", "write `after`"),
        ("{go: [{to: closed, afer: 1}]}", "did you mean 'after'"),
        ("{go: [{to: closed, after: 1 V}]}", "expected a time"),
        ("{go: [{to: closed, when: t > 4 V}]}", "compares 't', which is a time, with a voltage"),
        ("{set: {state: 1}}", "cannot be named 'state'"),
    ],
)
def test_a_mistake_is_reported_at_its_state(state, said):
    text = "solver: {step: 1, stop: 1}\nblocks:\n  y:\n    type: chart\n    states:\n      closed: {}\n      open: %s\n"
    message = refusal(write("d.yaml", text % state))
    assert said in message and "d.yaml:7" in message


def on_a_current(formula, block):
    uses = {"expression": {"expr": formula}, "chart": {"states": {"a": {"go": {"to": "a", "when": formula}}}}}
    load = {"type": "current_source", "profile": "udds", "peak": 1}
    return diagram({"i": load, "y": {"type": block, "inputs": {"v": "i"}, **uses[block]}}, params={"top": "4.2 V"})


@pytest.mark.parametrize("block", ["chart", "expression"])
def test_a_number_in_a_formula_must_suit_the_signal_that_it_meets(block):
    for formula in ("v > 4200 mV", "t > 1 and -3 V < abs(v)", "v >= $top - 50 mV", "max(v, 1 A) > 2 s", "v + 1 V > 0"):
        assert "'v', which is a current" in refusal(on_a_current(formula, block))
    for formula in ("v > 4200 mA", "v > 4.2", "0.01 * v > $top", "where(v, 1 V, 2 V) > $top", "v > $top / 0.1"):
        simrun.load(on_a_current(formula, block))


def setting(*settings, read=()):
    names = [f"s{n}" for n in range(len(settings))]
    states = {
        name: {"set": dict.fromkeys(outputs.split(), 1), "go": {"to": following}}
        for name, outputs, following in zip(names, settings, [*names[1:], "s0"])
    }
    return diagram({"c": {"type": "chart", "states": states}}, *(f"c.{output}" for output in read))


@pytest.mark.parametrize("slip", ["clsoed", "closd", "clossed", "Closed", "cloxed", "closed_"])
def test_a_misspelt_output_is_refused_at_its_state(slip):
    for source in (setting("closed", slip, "closed"), setting(slip, "closed", read=["closed"])):
        message = refusal(source)
        assert f".set.{slip}: " in message and "did you mean 'closed'" in message


def test_outputs_that_only_look_alike_are_kept():
    for pair in [("led_a", "led_b"), ("k1", "k2"), ("relay", "relay2"), ("x", "y"), ("charge", "discharge")]:
        simrun.load(setting(*pair))
    simrun.load(setting("charge", "charge charged"))
    simrun.load(setting("charge", "charged", read=["charge", "charged"]))


def test_states_are_shown_by_name_and_stay_text():
    name = '<b>"x"</b> $\\frac'
    states = {
        "idle": {"set": {"on": False}, "go": {"to": name, "when": "t > 0.3 and t < 9"}},
        name: {"set": {"on": True}},
    }
    write("d.yaml", json.dumps(diagram({"y": {"type": "chart", "states": states}}, "y.state", "y")).replace(" $", " "))
    assert command("d.yaml", "--out", "o").status == 0
    assert json.loads(Path("o/summary.json").read_text())["value_names"] == {
        "out.y.state": ["idle", name.replace("$", "")]
    }
    assert "t &lt; 9" in Path("o/report.html").read_text() and '<b>"x"' not in Path("o/report.html").read_text()
    for arguments in (["--block", "y"], ["--open"]):
        assert "c0s0 -> c0s1" in command("draw", "d.yaml", "--format", "dot", *arguments).out
        assert "<b>" not in command("draw", "d.yaml", "--format", "mermaid", *arguments).out
    assert "choose from y" in command("draw", "d.yaml", "--block", "out").err
