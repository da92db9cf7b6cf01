import numpy as np
import pytest

import simrun
from simrun.solver.running import run_many
from tests.helpers import diagram, refusal

CELL = {
    "capacity": 2.5,
    "ocv": {"soc": [0, 0.05, 0.2, 0.5, 0.8, 1], "voltage": [2.8, 3.3, 3.55, 3.7, 3.98, 4.2]},
    "r0": 0.03,
    "rc": [{"r": 0.015, "c": 2000}, {"r": 0.02, "c": 20000}],
}
LFP = "a123-26650"
CYCLE = ["Discharge at 1C until 3.0 V", "Rest for 10 minutes", "Charge at 1 A until 4.1 V", "Hold at 4.1 V until C/20"]
# Seconds, from the Thevenin model of PyBaMM 26.12 with this cell from SOC 0.9, at a relative tolerance of 1e-9.
IN_PYBAMM = [3109.51, 600, 7323.77, 1188.91, *[3105.81, 600, 7323.77, 1188.91] * 2]
THEN_AT_8_WATTS = 2845.58  # until 3.4 V


def bench(steps, cell=CELL, soc0=0.9, step=1, params=None, **protocol):
    blocks = {
        "cell": {"type": "battery", "cell": cell, "soc0": soc0, "inputs": "p"},
        "p": {"type": "protocol", "capacity": 2.5, "steps": steps, "inputs": "cell", **protocol},
        "end": {"type": "stop", "inputs": "p.done"},
    }
    return diagram(blocks, "p.step", "p.cycle", "p", "cell", step=step, stop=1e5, params=params)


def durations(scope):
    return np.diff(scope.time[np.flatnonzero(np.diff(scope["p.step"], prepend=-1))])


def test_each_step_lasts_as_long_as_in_pybamm(engine):
    repeat = 3 if engine == "native" else 1
    result = simrun.run(bench(CYCLE, repeat=repeat), engine=engine)
    scope = result["out"]
    np.testing.assert_allclose(durations(scope), IN_PYBAMM[: 4 * repeat], rtol=0.001)
    np.testing.assert_allclose(scope["cell"][scope["p.step"] == 3], 4.1, atol=2e-4)
    assert (scope["p"][0], scope["p"][-1], scope["p.cycle"][-1], scope["p.step"][-1]) == (-2.5, 0, repeat - 1, 4)
    assert not result.warnings


def test_a_step_at_a_power_after_a_repeated_group():
    scope = simrun.run(bench([{"repeat": 3, "steps": CYCLE}, "Discharge at 8 W until 3.4 V"]))["out"]
    np.testing.assert_allclose(durations(scope), [*IN_PYBAMM, THEN_AT_8_WATTS], rtol=0.001)
    np.testing.assert_allclose((scope["p"] * scope["cell"])[scope["p.step"] == 4][3:], -8, rtol=1e-3)


@pytest.mark.parametrize(("r0", "before"), [(0.03, []), (0.03, ["Charge at 1 A until 4.1 V"]), (0.3, ["Rest for 5 s"])])
def test_a_hold_with_no_jump_of_current_before_it_tapers_as_the_closed_form(r0, before):
    cell = {"capacity": 2.5, "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]}, "r0": r0}
    scope = simrun.run(bench([*before, "Hold at 4.1 V until 50 mA"], cell, soc0=0.8, step=0.5))["out"]
    first = 1 if "Charge" in str(before) else 0.1 / r0
    assert durations(scope)[-1] == pytest.approx(9000 * r0 * np.log(first / 0.05), rel=0.005)


def test_a_hold_does_not_ring_on_a_cell_with_no_series_resistance():
    scope = simrun.run(bench(CYCLE, CELL | {"r0": 0}))["out"]
    holding = scope["p.step"] == 3
    assert np.abs(scope["cell"][holding] - 4.1).max() < 1e-3 and holding.sum() > 600


def test_a_step_too_long_to_hold_the_voltage_gets_a_warning():
    result = simrun.run(bench(["Charge at 1C until 3.55 V", "Hold at 3.55 V for 1 h"], LFP, 0.5, step=30))
    assert any("misses its voltage" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "current", "seconds"),
    [
        ("Discharge at C/20 for 0.5 hours", -0.125, 1800),
        ("charge AT 0.5 C for 45 seconds", 1.25, 45),
        ("Charge at 200mA for 2 min or until 4.2V", 0.2, 120),
        ("Discharge at 3C/2 until 1 V or for 0.001 day", -3.75, 87),
        ("Rest until > 3 V", 0, 1),
        ("Charge at 1 A for 2 m until 4.2 V( 1 second period )", 1, 120),
        ("Discharge at -1 A for 1 min or until 4.2 V", 1, 60),
        ("Charge at -0.5C for 1 min or until 3 V", -1.25, 60),
        ("Hold at 2 A for 1 min", -2, 60),
        ("Rest for 1 min or until 3 V", 0, 60),
        ("Discharge at $rate for $time", -5, 60),
        ("Charge at $number C for $number minutes", 5, 120),
    ],
)
def test_spellings(text, current, seconds):
    scope = simrun.run(bench([text], soc0=0.5, params={"rate": "2C", "time": "1 min", "number": 2}))["out"]
    assert (scope["p"][0], *durations(scope)) == (current, seconds)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Dischage at 1C untill 3.0 V", "did you mean 'Discharge at 1C until 3.0 V'"),
        ("Rest 10 mins", "did you mean 'Rest for 10 minutes'"),
        ("Dcharge at 1 A for 1 h", "did you mean 'Discharge at 1 A for 1 h'"),
        ("Dis-charge at 1 A for 1 h", "did you mean 'Discharge at 1 A for 1 h'"),
        ("Charge at 5 W for 1 hour or until 3.0", "the nearest form is 'Charge at"),
        ("Discharge 2 amps to 3,0 v", "did you mean 'Discharge at 2 A until 3.0 V'"),
        ("Charge at 1 A until 4.2 V, for 1 hour", "did you mean 'Charge at 1 A until 4.2 V or for 1 hour'"),
        ("Discharge at -1 amp for 1 h", "did you mean 'Discharge at -1 A for 1 h'"),
        ("Discharge at 1C", "it has no end"),
        ("Discharge at 2 until 3 V", "needs a unit; the nearest form is 'Discharge at 1C until 3.0 V'"),
        ("Charge at 1 A until 50 mA", "`until` takes a voltage"),
        ("Charge at C/0 for 1 h", "must be a positive number"),
        ("Rest until 3.5 V", "until > 3.5 V"),
        ("Discharge at 0 Ohm for 1 h", "not 0"),
        ({"repeat": 1e9, "steps": ["Rest for 1 s"]}, "over the limit"),
        (5, "a step is a sentence"),
    ],
)
def test_a_step_that_cannot_be_read(text, said):
    assert said in refusal(bench([text]))


def test_what_a_protocol_cannot_do_as_written_is_said():
    assert "capacity: is needed for the C rate" in refusal(bench(CYCLE, capacity=None))
    period, length = simrun.load(bench(["Rest for 1 h (1 minute period)", "Rest for 1.5 s"])).warnings
    assert "period is not used" in period and "lasts 2 s" in length


def test_rates_are_swept_side_by_side():
    loaded = simrun.load(bench(["Discharge at $rate C until 3.5 V"], params={"rate": 1}))._flat
    runs = [loaded.varied({"rate": rate}) for rate in (0.5, 1, 2)]
    ends = [outcome.last_tick for outcome in run_many(runs)]
    assert ends == [run_many([run])[0].last_tick for run in runs] and ends[0] > 2 * ends[1] > 4 * ends[2]


def cc_cv_on_lfp(block, c_rate, volts, step):
    """How long the voltage is held, the SOC at the end, the least current, and the block's warnings."""
    source = bench([f"Charge at {c_rate}C until {volts} V", f"Hold at {volts} V until C/20"], LFP, 0.85, step)
    if block == "charger":
        source["blocks"]["p"] = {"type": block, "current": 2.5 * c_rate, "voltage": volts, "cutoff": 0.125}
        source["blocks"]["p"]["inputs"] = "cell"
    source["blocks"]["out"]["inputs"] = ["p", "cell", "cell.soc"]
    result = simrun.run(source)
    scope = result["out"]
    seconds = scope.time[-1] - scope.time[(scope["cell"] > volts - 0.003).argmax()]
    return seconds, scope["cell.soc"][-1], scope["p"].min(), [x for x in result.warnings if "'p'" in x]


@pytest.mark.parametrize("block", ["protocol", "charger"])
@pytest.mark.parametrize("c_rate", [0.5, 1])
def test_the_voltage_is_held_where_the_ocv_of_lfp_turns_steep(block, c_rate):
    seconds, soc, *_ = cc_cv_on_lfp(block, c_rate, 3.6, step=0.1)
    for step in (1, 2, 3, 5):
        found = cc_cv_on_lfp(block, c_rate, 3.6, step)
        assert found[:3] == (pytest.approx(seconds, rel=0.1), pytest.approx(soc, abs=0.001), 0)
        assert step > 2 or not found[3]


@pytest.mark.parametrize("block", ["protocol", "charger"])
def test_a_charge_that_is_too_coarse_for_lfp_says_so(block):
    assert "the step may be too long" in cc_cv_on_lfp(block, 1, 3.5, step=20)[3][0]


@pytest.mark.parametrize("before", [[], ["Rest for 3 s"]])
@pytest.mark.parametrize(
    "passed",
    ["Charge at 1C until 4 V", "Charge at 1C until 4.12 V", "Charge at 10 W until 4 V", "Discharge at 1C until 4.1 V"],
)
def test_a_step_whose_end_is_already_passed_moves_no_charge(engine, before, passed):
    result = simrun.run(bench([*before, passed, "Discharge at 1 A for 2 s"]), engine=engine)  # at rest, 4.09 V
    scope = result["out"]
    assert scope["p"].tolist() == [0] * (len(before) * 3 + 1) + [-1, -1, 0]
    assert scope["cell"].max() == pytest.approx(4.09)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        # The current is 0.2 V / 0.1 ohm at first, and falls with the time constant 0.1 ohm * 9000 F.
        ("Hold at 3.5 V for 10 min or until > 5 A", 600),
        ("Hold at 3.5 V for 10 min or until > 1 A", 3),
        ("Hold at 3.5 V until < 1 A", 900 * np.log(2)),
        ("Hold at 3.9 V for 10 min or until > 1 A", 600),
        ("Hold at 3.9 V until > -1 A", 900 * np.log(2)),
        ("Hold at 3.9 V until < 1 A", 3),
        ("Discharge at 3.9 V until 1 A", 900 * np.log(2)),
        ("Discharge at 900 mOhm until 3 V", 9000 * np.log(3.33 / 3)),
    ],
)
def test_a_limit_of_current_counts_discharge_as_positive_as_in_pybamm(text, seconds):
    cell = {"capacity": 2.5, "ocv": {"soc": [0, 1], "voltage": [3.2, 4.2]}, "r0": 0.1}
    assert durations(simrun.run(bench([text], cell, soc0=0.5))["out"]) == pytest.approx([seconds], abs=5)


def test_a_resistance_below_that_of_the_cell_draws_its_short_circuit_current():
    scope = simrun.run(bench(["Rest for 1 s", "Discharge at 10 mOhm for 20 s"]))["out"]
    np.testing.assert_allclose(scope["cell"][6:20] / scope["p"][6:20], -0.01, rtol=0.1)


def test_a_meaning_that_may_surprise_is_said_once():
    steps = ["Discharge at -1 A for 1 h", "Discharge at -2 A for 1 h", "Hold at 4.2 V until < 50 mA"]
    charges, taper = simrun.load(bench(steps)).warnings
    assert "the step charges the cell" in charges and "leave `<` out" in taper


def test_a_hold_through_a_delayed_sensor_fails():
    source = bench(["Charge at 1C until 4.15 V", "Hold at 4.15 V until C/20"], inputs="late")
    source["blocks"]["late"] = {"type": "sensor", "delay": 2, "inputs": "cell"}
    with pytest.raises(simrun.RunError, match="has lost control of the voltage"):
        simrun.run(source)
