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
    result = simrun.run(bench(["Charge at 1C until 3.55 V", "Hold at 3.55 V for 1 h"], "a123-26650", 0.5, step=30))
    assert any("misses its voltage" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("text", "current", "seconds"),
    [
        ("Discharge at C/20 for 0.5 hours", -0.125, 1800),
        ("charge AT 0.5 C for 45 seconds", 1.25, 45),
        ("Charge at 200mA for 2 min or until 4.2V", 0.2, 120),
        ("Discharge at 3C/2 until 9 V or for 1 day", -3.75, 1),
        ("Rest until > 3 V", 0, 1),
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
        ("Charge at 4.2 V until C/20", "did you mean 'Hold at 4.2 V until C/20'"),
        ("Discharge 2 amps to 3,0 v", "did you mean 'Discharge at 2 A until 3.0 V'"),
        ("Charge at 1 A for 1 hour until 4.2 V", "did you mean 'Charge at 1 A for 1 hour or until 4.2 V'"),
        ("Discharge at -1 A for 1 h", "did you mean 'Discharge at 1 A for 1 h'"),
        ("Discharge at 1C", "it has no end"),
        ("Discharge at 2 until 3 V", "needs a unit; the nearest form is 'Discharge at 1C until 3.0 V'"),
        ("Charge at 1 A until 50 mA", "`until` takes a voltage"),
        ("Charge at C/0 for 1 h", "must be a positive number"),
        ("Rest until 3.5 V", "until > 3.5 V"),
        ("Discharge at 4 Ohm for 1 h", "`resistor`"),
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


@pytest.mark.parametrize("rate", ["C/2", "1C"])
def test_a_dip_after_an_overshoot_does_not_end_a_hold_on_lfp(rate):
    steps = [f"Charge at {rate} until 3.6 V", "Hold at 3.6 V until C/20"]
    coarse, fine = (simrun.run(bench(steps, "a123-26650", 0.8, step)) for step in (1, 0.1))
    np.testing.assert_allclose(durations(coarse["out"]), durations(fine["out"]), rtol=0.01)
    assert not any("Hold" in warning for warning in coarse.warnings)


def test_a_hold_that_rings_to_its_end_warns():
    result = simrun.run(bench(["Charge at 2C until 3.5 V", "Hold at 3.5 V until C/20"], "a123-26650", 0.6, step=2))
    assert any("may have ended early" in warning for warning in result.warnings)


def test_a_hold_through_a_delayed_sensor_fails():
    source = bench(["Charge at 1C until 4.15 V", "Hold at 4.15 V until C/20"], inputs="late")
    source["blocks"]["late"] = {"type": "sensor", "delay": 2, "inputs": "cell"}
    with pytest.raises(simrun.RunError, match="has lost control of the voltage"):
        simrun.run(source)
