import numpy as np
import pytest
from scipy.integrate import solve_ivp

import simrun
from tests.helpers import LINEAR_CELL, diagram, refusal, sequence, simulate, write, write_log


@pytest.mark.parametrize(("capacity", "current", "stop"), [(2, -2, 1800), ("2000 mAh", "-2000 mA", "30 min")])
def test_half_an_hour_at_one_c(engine, capacity, current, stop):
    cell = {"type": "battery", "cell": LINEAR_CELL | {"capacity": capacity}, "inputs": "i"}
    soc = simulate(
        {"i": {"type": "constant", "value": current}, "cell": cell}, "cell.soc", step=1, stop=stop, engine=engine
    )
    assert soc[-1] == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize("step", [1, 500])
def test_the_cell_matches_scipy_at_any_step(engine, step):
    currents = np.random.default_rng(1).uniform(-8, 6, 12)
    taus, resistances = np.array([3.103 * 8.4379, 2.611 * 91.401]), np.array([3.103e-3, 2.611e-3])
    state, expected = np.array([0, 0, 0.7]), []
    for i in currents:
        ocv = np.polyval([-36.93, 142.4, -214.8, 158, -56.25, 7.9, 0.4, 3.44], state[2])
        expected.append(ocv + state[0] + state[1] + 10.822e-3 * i)

        def rates(t, x, i=i):
            return [*(resistances * i - x[:2]) / taus, i * (0.98 if i > 0 else 1) / 86400]

        state = solve_ivp(rates, (0, step), state, rtol=1e-12, atol=1e-14).y[:, -1]
    cell = {"type": "battery", "cell": {"base": "zhu2017", "efficiency": "98 %"}, "soc0": 0.7, "inputs": "i"}
    found = simulate({"i": sequence(currents, step), "cell": cell}, "cell", step=step, stop=11 * step, engine=engine)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_resistance_follows_its_table(engine):
    r0 = {"soc": [0, 1], "temperature": [0, "40 degC"], "values": [["80 mohm", 0.04], [0.04, 0.02]]}
    blocks = {
        "i": {"type": "constant", "value": -1},
        "t": {"type": "constant", "value": [-20, 0, 10]},
        "cell": {"type": "battery", "cell": LINEAR_CELL | {"r0": r0}, "soc0": 0.5, "inputs": ["i", "t"]},
    }
    assert simulate(blocks, "cell", engine=engine)[0] == pytest.approx([3.64, 3.64, 3.6475])


def test_a_vector_of_cells_equals_the_cells_one_by_one(engine):
    def voltage(soc0, capacity):
        cell = {"type": "battery", "cell": LINEAR_CELL | {"capacity": capacity}, "soc0": soc0, "inputs": "i"}
        return simulate({"i": {"type": "sine", "amplitude": 5}, "cell": cell}, "cell", engine=engine)

    np.testing.assert_array_equal(voltage([0.2, 0.9], [1, 3]).T, [voltage(0.2, 1), voltage(0.9, 3)])


@pytest.mark.parametrize("step", [0.25, 2])
def test_the_disturbance_does_not_depend_on_the_step(step):
    cell = {"type": "battery", "cell": LINEAR_CELL, "soc0": 0.5, "count": 4000, "disturbance": [0, 1e-3], "inputs": "i"}
    soc = simulate({"i": {"type": "constant", "value": 0}, "cell": cell}, "cell.soc", step=step, stop=100)
    assert soc[-1].std() == pytest.approx(0.01, rel=0.04)


def test_overcharge_warns_once_and_runs_on(engine):
    blocks = "{i: {type: constant, value: 1}, full: {type: battery, cell: zou2014, soc0: 1, inputs: i}}"
    result = simrun.run(diagram(blocks, "full.soc", step=1, stop=10), engine=engine)
    [warning] = result.warnings
    assert "'full'" in warning and "t = 1 s" in warning
    assert result["out.full.soc"][-1] == pytest.approx(1 + 10 / 72000)


FILE_COUNTER = "{log: {type: from_file, path: log.csv}, soc: {type: coulomb_counter, capacity: 1, inputs: log.current}}"


@pytest.mark.parametrize("step", [0.1, 1, 7])
def test_resampling_keeps_the_charge(engine, step):
    write_log("log.csv", time=np.arange(71), current=-36.0 * (np.arange(71) == 30))
    assert simulate(FILE_COUNTER, "soc", step=step, stop=None, engine=engine)[-1] == pytest.approx(0.99, abs=1e-12)


def test_uneven_and_repeated_times(engine):
    write_log("log.csv", time=[0, 0.1, 0.1, 10, 70], current=[1] * 5)
    assert (simulate(FILE_COUNTER, "soc", stop=None, engine=engine)[-1] - 1) * 3600 == pytest.approx(70)


def test_a_file_is_never_extrapolated():
    write_log("log.csv", time=[0, 5, 10], current=[1, 2, 3])
    assert "beyond the end of its file at 10 s" in refusal(diagram(FILE_COUNTER, stop=11))


def test_start_and_named_columns(engine):
    write("log.csv", "time,current,Road speed\n100,1,10\n101,2,20\n102,3,30\n103,4,40\n")
    blocks = "log: {type: from_file, path: log.csv, start: 1, columns: [Road speed]}"
    current, speed = simulate(blocks, "log", "log.Road speed", step=1, stop=None, engine=engine)
    assert list(current) == [2, 3, 4] and list(speed) == [20, 30, 40]


def test_the_charge_cycle_holds_power_then_current_then_voltage(engine):
    result = simrun.run("charge-cycle", engine=engine)
    current, voltage, soc = (result["cycle"][label] for label in ("current", "voltage", "soc"))
    assert np.median((current * voltage)[current < 0]) == pytest.approx(-70, rel=1e-3)
    assert voltage.min() == pytest.approx(3.0, abs=0.005)
    assert np.sum(current[1:-1] == 0) == pytest.approx(1800, abs=3)
    assert current.max() == 15 and voltage[current > 0].max() < 4.152
    assert current[-2] == pytest.approx(0.4, rel=0.02) and soc[-1] > 0.99
    assert result.summary["status"] == "stopped"


@pytest.mark.parametrize("step", [0.1, 1, 30])
@pytest.mark.parametrize("soc0", [0.1, 0.97])
def test_the_charger_does_not_overshoot(step, soc0):
    blocks = {
        "cell": {"type": "battery", "cell": LINEAR_CELL, "soc0": soc0, "inputs": "charger"},
        "charger": {"type": "charger", "current": 2, "voltage": 4.2, "cutoff": 0.05, "inputs": "cell"},
    }
    voltage, done = simulate(blocks, "cell", "charger.done", step=step, stop="3 h")
    assert 4.199 < voltage.max() < 4.201 + step * 6e-4 and done[-1] == 1


def test_the_rich_cell_matches_scipy(engine):
    rich = LINEAR_CELL | {
        "rc": [{"r": 0.015, "tau": 30, "saturation": 2}],
        "hysteresis": {"voltage": 0.02, "rate": 5},
        "diffusion": {"lead": 60, "tau": 40},
        "thermal": {"heat_capacity": "40 J/K", "resistance": "8 K/W"},
    }

    def voltage(x, i):
        return 3.2 + x[1] + x[3] + x[0] + 0.02 * x[2] + 0.03 * i

    def rates(t, x, i):
        heat = i * (voltage(x, i) - 3.2 - x[1])
        lags = [
            (0.03 * np.arcsinh(i / 2) - x[0]) / 30,
            i / 7200,
            5 * i / 7200,
            (i / 120 - x[3]) / 40,
        ]
        return [*lags, (heat - (x[4] - 10) / 8) / 40]

    state = [0, 0.5, -0.5, 0, 10]
    for current in (-6, 4):
        state = solve_ivp(rates, (0, 100), state, args=(current,), rtol=1e-11, atol=1e-13).y[:, -1]
    blocks = {
        "i": {"type": "step", "time": 100, "before": -6, "after": 4},
        "air": {"type": "constant", "value": 10},
        "cell": {
            "type": "battery",
            "cell": rich,
            "soc0": 0.5,
            "hysteresis0": -0.5,
            "inputs": {"current": "i", "ambient": "air"},
        },
    }
    volts, degrees = simulate(blocks, "cell", "cell.temperature", stop=200, engine=engine)
    assert volts[-1] == pytest.approx(voltage(state, 4), abs=1e-9)
    assert degrees[-1] == pytest.approx(state[4], abs=0.005) and degrees[-1] > 13


def test_voltage_limits_warn_or_stop():
    cell = {"type": "battery", "cell": LINEAR_CELL | {"rc": [], "limits": {"min": 4.0, "max": 4.3}}, "inputs": "i"}
    source = diagram({"i": {"type": "constant", "value": -2}, "cell": cell}, "cell", step=10, stop=1000)
    assert "t = 510 s" in simrun.run(source).warnings[0]
    assert simrun.run(source, {"cell.at_limit": "stop"})["out"].time[-1] == 510
