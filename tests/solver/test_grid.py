"""Times that are off the grid, and steps that are too long: the result is right, or the run says that it may not be."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sici

import simrun
from simrun.blocks import Block, HostBlock
from simrun.expr import jacobian, mod
from tests.helpers import command, diagram, response, simulate, write, write_log


def run(blocks, *signals, **options):
    return simrun.run(diagram(blocks, *signals, **options))


def area_of(block, **options):
    return run({"u": block, "area": {"type": "integrator", "inputs": "u"}}, "u", "area", **options)


def saturated_loop(gain=50):
    return {
        "target": {"type": "step", "time": 0},
        "error": {"type": "sum", "signs": "+-", "inputs": ["target", "x"]},
        "control": {"type": "pid", "kp": gain, "lower": -5, "upper": 5, "inputs": "error"},
        "x": {"type": "transfer_function", "num": [1], "den": [1, 1], "inputs": "control"},
    }


@pytest.mark.parametrize(
    ("pulse", "step", "stop", "area", "fitting_step"),
    [
        ({"period": 0.001, "duty": 0.3}, 0.001, 1, 0.3, 0.0001),
        ({"period": 10, "duty": 0.05, "start": 0.2}, 1, 100, 5, 0.5),
        ({"period": 10, "duty": 0.25}, 1, 100, 25, 2.5),
        ({"period": 0.07, "duty": 0.5}, 1, 70, 35, 0.035),
    ],
)
def test_a_pulse_that_does_not_fit_keeps_its_area_and_names_a_step_that_fits(pulse, step, stop, area, fitting_step):
    result = area_of({"type": "pulse", **pulse}, step=step, stop=stop)
    assert result["out.area"][-1] == pytest.approx(area) and f"a step of {fitting_step} s" in result.warnings[0]
    result = area_of({"type": "pulse", **pulse}, step=fitting_step, stop=stop)
    assert result["out.area"][-1] == pytest.approx(area) and set(result["out.u"]) == {0, 1} and not result.warnings


@given(st.floats(0.05, 30), st.floats(0.01, 0.99), st.floats(0, 5))
def test_any_pulse_has_the_mean_of_its_duty(period, duty, start):
    levels = simulate(
        {"u": {"type": "pulse", "period": period, "duty": duty, "start": start}}, "u", step=1, stop=30_000
    )
    assert levels.mean() == pytest.approx(duty, rel=0.03) and 0 <= levels.min() <= levels.max() <= 1


def test_the_gaps_of_a_short_pulse_are_exactly_zero():
    levels = simulate({"u": {"type": "pulse", "period": 0.7, "duty": 0.01}}, "u", stop=700)
    np.testing.assert_array_equal(np.flatnonzero(levels), np.arange(0, 7001, 7))


@pytest.mark.parametrize(
    ("block", "warns"),
    [
        ({"type": "table", "time": [0, 2.2, 2.7], "value": [0, 1, 0], "between": "hold"}, True),
        ({"type": "table", "time": [0, 2.5, 10], "value": [1, 0, 0], "between": "hold", "repeat": True}, True),
        ({"type": "table", "time": [0, 2.2, 2.5, 2.8], "value": [0, 0, 1, 0]}, True),
        ({"type": "table", "time": [0, 20.5, 50], "value": [1, 0, 2], "between": "hold"}, False),
        ({"type": "table", "time": [0, 2, 2.001, 9], "value": [0, 0, 1, 1]}, False),
        ({"type": "sine", "frequency": 1}, True),
        ({"type": "sine", "frequency": 0.1}, False),
        ({"type": "chirp", "f0": 0.01, "f1": 0.2, "time": 20}, True),
        ({"type": "chirp", "f0": 0.01, "f1": 0.2, "time": 60}, False),
    ],
)
def test_a_source_warns_if_the_steps_cannot_show_it(block, warns):
    assert len(run({"u": block}, "u", step=1, stop=60).warnings) == warns


@given(st.sampled_from(["0.01", "0.05", "0.001", "0.3"]), st.integers(2, 30))
def test_the_remainder_of_time_is_that_of_exact_decimals(step, steps):
    period = Fraction(step) * steps
    blocks = {"y": {"type": "expression", "expr": f"mod(t, {float(period)})"}}
    found = simulate(blocks, "y", engine="numpy", step=float(step), stop=300 * float(step))
    assert found.tolist() == [float(Fraction(step) * n % period) for n in range(301)]


def test_a_remainder_keeps_its_slope_its_area_and_large_whole_numbers():
    assert jacobian(lambda x: mod(x[0], 0.1), [0.3]) == [1] and mod(2.0**52 + 1, 2) == 1 and mod(-1, 3) == 2
    assert area_of({"type": "expression", "expr": "t % 0.3"}, stop=3)["out.area"][-1] == pytest.approx(0.45, abs=1e-12)


@pytest.mark.parametrize(
    ("guarded", "area"),
    [
        ("sin(1 - t) / (1 - t) if 1 - t > 0 else 0", sici(1)[0]),
        ("0 if t >= 1 else min(sin(1 - t) / (1 - t), 2)", sici(1)[0]),
        ("(1 - t)^3 * log(1 - t) if t < 1 else 0", -1 / 16),
    ],
)
def test_a_guard_that_ends_on_the_grid_still_guards(guarded, area):
    result = area_of({"type": "expression", "expr": guarded}, stop=2)
    assert result["out.area"][-1] == pytest.approx(area, abs=1e-5)


def test_a_rate_limiter_starts_from_its_initial_value(engine):
    ramp = response({"type": "rate_limiter", "rising": 1, "initial": 0}, [1] * 13, engine=engine)
    np.testing.assert_allclose(ramp, np.minimum(np.arange(13) / 10, 1))


def test_rows_of_a_file_can_be_joined_by_lines(engine):
    time, speed = np.array([0, 1, 2, 2, 4]), np.array([0, 1, 3, 0, 2])
    log = {"type": "from_file", "path": write_log("speed.csv", time=time, speed=speed), "columns": ["speed"]}
    blocks = {"u": log | {"between": "linear", "start": 0.5}, "area": {"type": "integrator", "inputs": "u"}}
    found, area = simulate(blocks, "u", "area", stop=None, engine=engine)
    np.testing.assert_allclose(found, np.interp(0.5 + np.arange(36) / 10 + 1e-12, time, speed), atol=1e-9)
    assert area[10] == pytest.approx(0.375 + 0.75)
    assert "staircase" in run({"u": log}, "u").warnings[0] and not run({"u": log | {"between": "hold"}}, "u").warnings
    assert "skips some" in run({"u": log | {"between": "linear"}}, "u", step=2, stop=4).warnings[0]


@pytest.mark.parametrize(("method", "limit"), [("rk4", 2.785 / 51), ("heun", 2 / 51), ("euler", 2 / 51)])
def test_a_saturated_loop_that_is_too_fast_for_the_step_is_pointed_out(method, limit):
    [warning] = run(saturated_loop(), "x", stop=10, method=method).warnings
    assert "'x'" in warning and float(warning.split("works is ")[1].split()[0]) == pytest.approx(limit, rel=0.01)
    result = run(saturated_loop(), "x", step=0.02, stop=10, method=method)
    assert not result.warnings and result["out.x"][-1] == pytest.approx(50 / 51)


def test_only_the_runs_of_a_sweep_whose_loop_is_too_fast_are_warned_of(engine):
    source = diagram(saturated_loop(), stop=10) | {"sweep": {"grid": {"control.kp": [5, 20, 50, 80, 25]}}}
    [warning, _] = simrun.sweep(source, workers=1, engine=engine).summary["warnings"]
    assert "2 run(s) had warnings; the first, run 2" in warning


def test_a_loop_is_judged_in_every_cell_and_also_at_the_end():
    assert run(saturated_loop([1, 2, 50]), "x", stop=10).warnings
    blocks = saturated_loop() | {
        "error": {"type": "expression", "expr": "(1 - x) * min(t, 5) / 5", "inputs": ["x"]},
    }
    assert run(blocks, "x", stop=10).warnings and not run(blocks, "x", stop=2).warnings


@pytest.mark.parametrize("rate", ["1 - sqrt(max(x, 0))", "-sign(x)", "x", "1 - 40 * held"])
def test_no_warning_for_a_root_a_jump_true_growth_or_a_sampled_loop(rate):
    blocks = {
        "held": {"type": "zoh", "inputs": "x"},
        "rate": {"type": "expression", "expr": rate, "inputs": ["x", "held"]},
        "x": {"type": "integrator", "inputs": "rate"},
    }
    assert not run(blocks, "x").warnings


def test_check_step_reports_what_moves_and_by_how_much():
    blocks = {
        "x": {"type": "integrator", "initial": 1, "inputs": "minus"},
        "minus": {"type": "gain", "gain": -1, "inputs": "x"},
        "now": {"type": "clock"},
    }
    source = write("d.yaml", json.dumps(diagram(blocks, "x", "now", stop=2, every=2, method="euler")))
    ended = command(source, "--check-step", "--json", "--no-plots")
    changes, ticks = json.loads(ended.out)["step_check"], np.arange(0, 21, 2)
    assert changes["out.x"]["change"] == pytest.approx((0.95 ** (2 * ticks) - 0.9**ticks).max())
    assert changes["out.x"]["time"] == 1 and changes["out.now"]["change"] == 0
    assert ended.status == 0 and "out.x moves by" in ended.err and "out.now" not in ended.err
    ended = command(source, "--check-step", "--set", "solver.method=rk4")
    assert "largest change" in ended.out and not ended.err


class Counter(Block):
    def equations(self, sim):
        count = sim.state("count")
        sim.next(count, count + 1 + sim.normal())
        return count


class Samples(HostBlock):
    def update(self, time, signals, memory):
        return {"out": signals["u"].sum() + time.sum()}


def test_check_step_leaves_sampled_blocks_logs_and_noise_as_they_are(engine):
    write_log("log.csv", time=np.arange(200) * 0.3, current=np.sin(np.arange(200)))
    blocks = """
    load:    {type: current_source, profile: us06, peak: 50, start: 0.4}
    log:     {type: from_file, path: log.csv}
    both:    {type: sum, inputs: [load, log]}
    cell:    {type: battery, cell: zou2014, soc0: 0.5, disturbance: 1e-3, inputs: both}
    meter:   {type: sensor, noise: 0.01, delay: 2.5, inputs: cell}
    ekf:     {type: ekf, cell: zou2014, period: 3, inputs: [both, meter]}
    late:    {type: transport_delay, delay: 4, inputs: meter}
    area:    {type: integrator, inputs: late}
    counter: {type: counter}
    samples: {type: samples, period: 5, inputs: {u: meter}}
    """
    source = diagram(blocks, "cell", "ekf", "area", "counter", "samples", step=1, stop=40)
    changes = simrun.run(source, check_step=True, engine=engine, plugins=[Counter, Samples]).summary["step_check"]
    assert len(changes) == 5 and max(found["change"] for found in changes.values()) < 1e-12


def test_a_guard_does_not_hide_a_true_pole():
    with pytest.raises(simrun.RunError, match="infinite"):
        area_of({"type": "expression", "expr": "1 / sqrt(1 - t) if t < 1 else 0"}, stop=2)


@pytest.mark.parametrize("method", ["heun", "rk4"])
@pytest.mark.parametrize("rate", ["5 * tanh(20 * (1 - x))", "100 * (1 - x) if abs(1 - x) < 0.05 else 5 * sign(1 - x)"])
def test_a_loop_that_a_smooth_limit_holds_at_a_wrong_level_is_pointed_out(rate, method):
    blocks = {"u": {"type": "expression", "expr": rate, "inputs": ["x"]}, "x": {"type": "integrator", "inputs": "u"}}
    result = run(blocks, "x", stop=10, method=method)
    assert abs(result["out.x"][-1] - 1) > 0.01 or np.ptp(result["out.x"][-9:]) > 0.01
    assert "may be wrong" in result.warnings[0] and not run(blocks, "x", step=0.005, stop=10, method=method).warnings


def test_floor_and_ceil_count_whole_periods_of_time():
    for function in ("floor", "ceil"):
        counted = simulate({"y": {"type": "expression", "expr": f"{function}(t / 0.1)"}}, "y", stop=30)
        np.testing.assert_array_equal(counted, np.arange(301))


def test_a_short_dense_stretch_that_lines_would_skip_is_pointed_out():
    time = np.sort(np.append(np.arange(100), [50.1, 50.25, 50.4]))
    log = write_log("log.csv", time=time, current=100 * (time == 50.25))
    assert "only 0.1 s" in run({"u": {"type": "from_file", "path": log, "between": "linear"}}, "u", step=1).warnings[0]
