import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import simrun
from benchmarks import power_limits
from simrun.battery.driving.drive_cycles import speed
from tests.helpers import LINEAR_CELL, blocks_of, diagram, refusal, response, sequence, simulate

WARMING = {"base": "panasonic-18650pf", "temperature": 0, "thermal": {"heat_capacity": 45, "resistance": 12}}
LIMITS = ["y.discharge_current", "y.charge_current", "y.discharge_power", "y.charge_power"]


def constants(**values):
    return {name: {"type": "constant", "value": value} for name, value in values.items()}


def at_rest(soc=0.5, resistance=1, engine="native", **limits):
    blocks = constants(current=0, voltage=3.2 + np.asarray(soc), soc=soc, resistance=resistance)
    blocks["y"] = {"type": "power_limits", "cell": LINEAR_CELL, "inputs": {x: x for x in blocks}, **limits}
    return [values[0] for values in simulate(blocks, *LIMITS, engine=engine, stop=0)]


def test_limits_of_a_linear_cell_have_their_closed_form(engine):
    ohms = 1.5 * (0.03 + 0.015 * (1 - np.exp(-20 / 30))) + 20 / 7200
    found = at_rest(resistance=1.5, horizon=20, min_voltage=3.0, max_voltage=4.1, engine=engine)
    np.testing.assert_allclose(found, [0.7 / ohms, 0.4 / ohms, 3.0 * 0.7 / ohms, 4.1 * 0.4 / ohms], rtol=1e-3)


def test_limits_keep_to_the_ratings_and_the_soc_and_are_never_negative():
    discharge, charge, _, charge_power = at_rest([0.001, 0.5, 1], min_voltage=2, max_voltage=4.1, max_charge=2)
    assert discharge[0] == pytest.approx(0.001 * 7200 / 10)
    np.testing.assert_array_equal(charge, [2, 2, 0])
    assert charge_power[1] == pytest.approx(2 * (3.7 + 2 * (0.03 + 0.015 * (1 - np.exp(-1 / 3)) + 10 / 7200)), 1e-3)


@settings(max_examples=10)
@given(
    cell=st.sampled_from(["panasonic-18650pf", "a123-26650", "zou2014", WARMING]),
    soc0=st.floats(0.3, 0.8),
    before=st.floats(-4, 1),
    horizon=st.sampled_from([2, 10, 30, 120]),
    sign=st.sampled_from([-1, 1]),
)
def test_drawing_the_limit_for_the_horizon_ends_at_the_bound(cell, soc0, before, horizon, sign):
    def run(then, bound):
        blocks = {
            "i": {"type": "table", "time": [0, 60.1], "value": [before, then], "between": "hold"},
            "cell": {"type": "battery", "cell": cell, "soc0": soc0, "inputs": "i"},
            "y": {"type": "power_limits", "cell": cell, "horizon": horizon, "margin": 0},
        }
        blocks["y"] |= {"inputs": ["i", "cell", "cell.soc", "cell.temperature"]}
        blocks["y"]["max_voltage" if sign > 0 else "min_voltage"] = bound
        return simulate(blocks, "cell", LIMITS[sign > 0], step=0.1, stop=60.1 + horizon)

    blocks = {"i": {"type": "constant", "value": before}}
    blocks["cell"] = {"type": "battery", "cell": cell, "soc0": soc0, "inputs": "i"}
    loaded, ocv = simulate(blocks, "cell", "cell.ocv", step=0.1, stop=60)
    bound = sign * (max(sign * loaded[-1], sign * ocv[-1]) + 0.25)
    limit = run(before, bound)[1][601]
    assert (sign * run(sign * limit, bound)[0][601:]).max() == pytest.approx(sign * bound, abs=0.01)


def test_a_cold_cell_that_warms_keeps_its_bound_all_through_a_long_horizon():
    def run(amperes):
        cell = WARMING | {"temperature": -10}
        blocks = constants(i=amperes) | {"cell": {"type": "battery", "cell": cell, "soc0": 0.6, "inputs": "i"}}
        blocks["y"] = {"type": "power_limits", "cell": cell, "horizon": 120, "min_voltage": 2.8, "margin": 0}
        blocks["y"]["inputs"] = ["i", "cell", "cell.soc"]
        return simulate(blocks, "cell", LIMITS[0], stop=120)

    voltage = run(-run(0)[1][0])[0]
    assert voltage.min() == pytest.approx(2.8, abs=0.01) and voltage[-1] > 2.9


def test_miswired_inputs_and_bounds_are_caught():
    blocks = constants(percent=80) | {"i": {"type": "current_source", "peak": 1}}
    blocks["cell"] = {"type": "battery", "cell": "a123-26650", "inputs": "i"}
    energy = {"type": "energy", "cell": "a123-26650"}
    assert "'capacity' needs a charge" in refusal(diagram(blocks | {"y": energy | {"inputs": ["cell.soc", "i"]}}))
    assert "'soc' is 80" in refusal(diagram(blocks | {"y": energy | {"inputs": "percent"}}))
    blocks["y"] = energy | {"type": "power_limits", "max_voltage": 4.15, "inputs": ["i", "cell", "cell.soc"]}
    assert any("does not suit this cell" in warning for warning in simrun.load(diagram(blocks)).warnings)


def test_the_margin_moves_both_bounds_by_the_cells_residual():
    def limits(cell, **options):
        blocks = constants(i=0, volts=3.7, soc=0.5)
        blocks["y"] = {"type": "power_limits", "cell": cell, "inputs": list(blocks), **options}
        return np.ravel(simulate(blocks, *LIMITS[:2], stop=0))

    unsure = LINEAR_CELL | {"residual": {"rmse": 0.5, "voltage": {"soc": [0, 1], "values": [0.03, 0.01]}}}
    np.testing.assert_allclose(limits(unsure), limits(LINEAR_CELL, min_voltage=3.24, max_voltage=4.16), rtol=1e-3)
    np.testing.assert_array_equal(limits(unsure, margin=0), limits(LINEAR_CELL, margin=3))


def test_limits_are_safe_on_measured_pulses_that_the_cell_was_not_fitted_to(data):
    folder = data / "panasonic_18650pf"
    fitted = power_limits.fitted_on_drives(folder)
    for degrees, name in power_limits.TESTS.items():
        errors, of_library = (power_limits.errors(folder / name, cell) for cell in (fitted, "panasonic-18650pf"))
        assert np.mean(errors > 0.05) <= 0.05 and np.mean(of_library > 0.05) <= 0.05, degrees
        assert -np.median(errors) < (0.1 if degrees == 25 else 0.2), degrees


@pytest.mark.parametrize("ocv", [{"soc": [-0.1, 0.3, 0.9], "voltage": [3, 3.6, 4]}, {"polynomial": [2, -1, 0.2, 3]}])
def test_energy_is_the_area_under_the_ocv(ocv, engine):
    cell = LINEAR_CELL | {"ocv": ocv}
    blocks = constants(soc=[0, 0.2, 0.7], capacity=3, current=[-1, -1, 1.5])
    blocks["y"] = {"type": "energy", "cell": cell, "longest": 1e5, "inputs": list(blocks)}
    energy, empty, full = simulate(blocks, "y.energy", "y.time_to_empty", "y.time_to_full", engine=engine, stop=0)

    def volts(soc):
        return np.interp(soc, ocv["soc"], ocv["voltage"]) if "soc" in ocv else np.polyval(ocv["polynomial"], soc)

    np.testing.assert_allclose(energy[0], [3 * quad(volts, 0, soc)[0] for soc in (0, 0.2, 0.7)], atol=1e-7)
    np.testing.assert_allclose([empty[0], full[0]], [[0, 2160, 1e5], [1e5, 1e5, 2160]])


def test_a_string_is_limited_by_its_weakest_cells():
    blocks = constants(soc=[0.5, 0.2, 0.9], capacity=[1, 3, 2])
    blocks["y"] = {"type": "usable_soc", "inputs": list(blocks)}
    np.testing.assert_allclose(simulate(blocks, "y.soc", "y.capacity", stop=0), [[0.5 / 0.7], [0.7]])


@given(seed=st.integers(0, 1000))
@settings(max_examples=8)
def test_the_display_never_jumps_or_moves_against_the_current(seed):
    rng = np.random.default_rng(seed)
    current = np.repeat(rng.choice([-2, 0, 1], 30), 10)
    estimate = 0.5 + np.cumsum(current) / 3000 + np.repeat(rng.normal(0, 0.03, 20), 15)
    blocks = {"soc": sequence(estimate, 1), "i": sequence(current, 1)}
    shown = simulate(blocks | {"y": {"type": "soc_display", "inputs": ["soc", "i"]}}, "y", step=1, stop=299)
    change = np.diff(shown)
    assert shown[0] == estimate[0] and 0 < abs(change).max() <= 0.002 + 1e-12
    assert (change * current[1:] >= 0).all() and (change * current[:-1] >= 0).all()


@pytest.mark.parametrize(("amperes", "jump"), [(-2, 0.1), (-2, -0.1), (2, 0.1), (2, -0.1)])
def test_the_display_ends_when_the_cell_does(amperes, jump):
    blocks = constants(i=amperes) | {"cell": {"type": "battery", "cell": LINEAR_CELL, "soc0": 0.5, "inputs": "i"}}
    blocks["soc"] = {"type": "expression", "expr": f"s + {jump} * (t < 600)", "inputs": {"s": "cell.soc"}}
    blocks["y"] = {"type": "soc_display", "inputs": ["soc", "i"]}
    shown = simulate(blocks, "y", step=1, stop=1801)
    assert shown[-1] == (amperes > 0) and 0 < shown[1795] < 1


def test_a_monitor_waits_for_an_unbroken_delay(engine):
    values = [0, 5, 5, 0, -5, 5, 5, 5, 0, 0]
    monitor = {"type": "monitor", "lower": -1, "upper": 1}
    np.testing.assert_array_equal(response(monitor, values, engine=engine), np.abs(values) > 1)
    assert response(monitor | {"delay": 0.3}, values, engine=engine).tolist() == [0] * 7 + [1, 1, 0]
    assert response(monitor | {"delay": [0, 0.1]}, values, engine=engine).argmax(axis=0).tolist() == [1, 2]


def test_a_latched_fault_is_reset_only_within_the_limits(engine):
    blocks = {"u": sequence([0, 5, 0, 5, 0, 0, 0]), "reset": sequence([0, 0, 0, 1, 0, 1, 0])}
    blocks["y"] = {"type": "monitor", "upper": 1, "latch": True, "inputs": ["u", "reset"]}
    assert simulate(blocks, "y", engine=engine, stop=0.6).tolist() == [0, 1, 1, 1, 1, 0, 0]


def test_balancing_bleeds_the_high_groups_down_to_half_the_threshold(engine):
    blocks = constants(i=0) | {"y": {"type": "balancer", "threshold": 0.02, "current": 1, "inputs": "pack.group_soc"}}
    pack = {"cell": LINEAR_CELL, "series": 3, "parallel": 2, "soc0": np.repeat([0.5, 0.515, 0.55], 2)}
    blocks["pack"] = {"type": "pack", **pack, "inputs": {"current": "i", "balance": "y"}}
    bleed, soc = simulate(blocks, "y", "pack.group_soc", engine=engine, step=2, stop=800)
    np.testing.assert_allclose(soc[-1], [0.5, 0.515, 0.51], atol=3e-4)
    np.testing.assert_allclose(soc[-1] - soc[0], bleed[:-1].sum(axis=0) * 2 / 3600 / 4, atol=1e-12)
    assert set(bleed.flat) == {0, -1}


def test_a_balance_of_the_wrong_size_is_refused():
    blocks = constants(i=0, b=[0, 0])
    blocks["pack"] = {"type": "pack", "cell": LINEAR_CELL, "series": 3, "inputs": {"current": "i", "balance": "b"}}
    assert "'balance' is one current, or one for each of the 3 groups, not 2" in refusal(diagram(blocks))


def test_ageing_follows_its_law(engine):
    ageing = {"calendar": 0.1, "cycling": 0.2, "resistance": 2, "doubling": 10}
    blocks = constants(heat=35) | {"i": {"type": "table", "time": [0, 3600, 7200], "value": [-1, 1, 1]}}
    blocks["i"] |= {"between": "hold", "repeat": True}
    blocks["y"] = {"type": "battery", "cell": LINEAR_CELL, "soc0": 0.9, "ageing": ageing, "inputs": ["i", "heat"]}
    capacity, resistance, soc = simulate(
        blocks, "y.capacity", "y.resistance", "y.soc", engine=engine, step=3600, stop=1000 * 3600
    )
    hours = 2 * np.arange(1001)
    loss = 0.1 * np.sqrt(hours / 8766) + 0.2 * (hours / 4) / 1000
    np.testing.assert_allclose([capacity, resistance], [2 * (1 - loss), 1 + 2 * loss])
    np.testing.assert_allclose(abs(np.diff(soc)), 1 / capacity[:-1])


def test_a_vehicle_follows_its_trace_and_spends_the_road_load():
    blocks = """
        trace: {type: current_source, profile: hwfet, peak: 1}
        car: {type: vehicle, recovery: 1, efficiency: 1, auxiliary: 0, inputs: trace.speed}
    """
    driven, power = simulate(blocks, "car.speed", "car.power", step=1, stop=len(speed("hwfet")))
    np.testing.assert_allclose(driven[1:], speed("hwfet"), atol=1e-12)
    assert -power.sum() == pytest.approx(np.sum((1500 * 9.81 * 0.01 + 0.42 * driven**2) * driven), rel=1e-3)


def test_a_derated_vehicle_settles_where_its_power_meets_the_road_load():
    blocks = constants(target=50, most=10_000) | blocks_of("car: {type: vehicle, inputs: [target, most]}")
    driven, power = simulate(blocks, "car.speed", "car.power", step=1, stop=900)
    assert (147.15 + 0.42 * driven[-1] ** 2) * driven[-1] == pytest.approx(9700 * 0.85, rel=1e-3)
    assert power.min() >= -10_000


def test_the_library_bms_derates_balances_and_opens_on_the_fault():
    result = simrun.run("bms")
    drive, cells, charge = result["drive"], result["cells"], result["charge"]
    assert not result.warnings
    assert (drive["target"] - drive["speed"])[:1800].max() > 5
    assert cells["bleed"].min() == -0.05 and np.ptp(charge["true"][890]) < np.ptp(charge["true"][0]) - 0.02
    assert not drive["charge limit"][10_205:].any()
    assert drive["state"][10_190] == 1 and (drive["state"][10_205:] == 4).all() and not drive["current"][10_205:].any()


def test_the_library_bms_fails_its_check_without_its_limits():
    with pytest.raises(simrun.RunError, match="a cell has left its voltage window"):
        simrun.run("bms", {"cells": 4, "strings": 480, "bms.min_voltage": 2.5})


def test_the_estimator_follows_the_library_lifetime():
    capacity = simrun.run("lifetime")["capacity"]
    assert capacity["true"][-1] < 0.85 * capacity["true"][0]
    assert abs(capacity["estimate"] / capacity["true"] - 1)[20:].max() < 0.03
