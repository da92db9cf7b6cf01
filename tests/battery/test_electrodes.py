"""Cells that are given by their electrodes: their figures, their ageing, their fit and their plating limit."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import simrun
from simrun.battery.cell.files import load_cell
from tests.battery.cells import M50
from tests.helpers import command, diagram, refusal, simulate, write, write_log
from tests.studies.simulated import DRIVE, measure, record, steady, voltage_error

CELL = M50 | {"rc": [{"r": 0.015, "tau": 40}]}


def changed(**electrodes):
    return CELL | {"electrodes": M50["electrodes"] | electrodes}


def resting(cell, *ports, soc0=0.5, amperes=0, **options):
    battery = {"type": "battery", "cell": cell, "soc0": soc0, "inputs": "i"}
    return simulate({"i": steady(amperes), "cell": battery}, *(f"cell.{port}" for port in ports), **options)


@pytest.mark.parametrize(
    ("lost", "capacity", "volts"),  # from PyBaMM's solver for the electrodes' state of health
    [({}, 5.153, 3.751), ({"lithium": "15 %"}, 4.032, 3.840), ({"lithium": 0.1, "positive": 0.2}, 4.834, 3.679)],
)
def test_the_lg_m50_has_pybamms_figures(lost, capacity, volts):
    found = resting({"base": "lg-m50", "electrodes": {"lost": lost}}, "capacity", "voltage")
    assert [values[0] for values in found] == pytest.approx([capacity, volts], abs=1e-3)


def test_the_anode_takes_its_share_of_the_overpotential(engine):
    at_rest, charging = (resting(M50, "anode_potential", amperes=x, engine=engine)[0] for x in (0, 5))
    assert at_rest == pytest.approx(0.133, abs=5e-4) and at_rest - charging == pytest.approx(0.4 * 0.02 * 5)


@given(st.floats(0, 0.3), st.floats(0, 0.1), st.floats(0, 0.1), st.floats(0, 1))
def test_the_ocv_solves_the_balance_of_lithium(lithium, negative, positive, soc):
    cell = load_cell(changed(lost={"lithium": lithium + 0.05, "negative": negative, "positive": positive}))
    un, up = (side.ocp for side in (cell.electrodes.negative, cell.electrodes.positive))
    qn, qp, total = 5.8276 * (1 - negative), 8.7323 * (1 - positive), 7.6107 * (0.95 - lithium)

    def ocv(x):
        return np.interp((total - x * qn) / qp, up.stoichiometry, up.voltage) - np.interp(
            x, un.stoichiometry, un.voltage
        )

    empty, full = (brentq(lambda x, limit=limit: ocv(x) - limit, 0, 1) for limit in (2.5, 4.2))
    assert cell.capacity == pytest.approx((full - empty) * qn)
    assert cell.ocv.at(soc) == pytest.approx(ocv(empty + soc * (full - empty)), abs=1e-6)


@pytest.mark.parametrize(
    ("positive", "negative", "limits"),
    [("nmc532", "graphite", (2.8, 4.2)), ("nca", "graphite-silicon", (2.5, 4.2)), ("lfp", "graphite", (2.0, 3.6))],
)
def test_the_other_library_electrodes_make_a_cell(positive, negative, limits):
    sides = {"negative": {"ocp": negative, "capacity": 6}, "positive": {"ocp": positive, "capacity": 6}}
    cell = load_cell(changed(**sides, lithium=5.5) | {"limits": dict(zip(("min", "max"), limits))})
    assert (cell.ocv.at(0.0), cell.ocv.at(1.0)) == pytest.approx(limits) and 3 < cell.capacity < 5.5


def test_ageing_takes_lithium_and_so_changes_the_shape_of_the_ocv():
    battery = {"type": "battery", "cell": M50, "soc0": 0.5, "ageing": {"calendar": 0.2}, "inputs": "i"}
    ports = "cell.capacity", "cell.voltage", "cell.anode_potential"
    aged = simulate({"i": steady(0), "cell": battery}, *ports, step=365.25 * 864, stop=365.25 * 86400)
    same = resting(changed(lost={"lithium": 0.2 * 5.153 / 7.6107}), "capacity", "voltage", "anode_potential")
    assert [values[-1] for values in aged] == pytest.approx([values[0] for values in same], abs=1e-3)
    assert aged[1][-1] - aged[1][0] > 0.07


def test_a_full_cell_at_rest_is_not_beyond_its_limits():
    battery = {"type": "battery", "cell": CELL | {"hysteresis": {"voltage": 0.01, "rate": 20}}, "inputs": "i"}
    assert [len(simrun.run(diagram({"i": steady(x), "cell": battery})).warnings) for x in (0, 1)] == [0, 2]


def test_a_loss_can_be_swept():
    blocks = {"i": steady(0), "cell": {"type": "battery", "cell": changed(lost={"lithium": "$lost"}), "inputs": "i"}}
    blocks["error"] = {"type": "score", "inputs": {"reference": "i", "capacity": "cell.capacity"}}
    source = diagram(blocks, params={"lost": 0}) | {"sweep": {"grid": {"lost": [0, 0.15, 0.150001]}}}
    assert simrun.sweep(source, workers=1).columns["error.capacity.max"] == pytest.approx(
        [5.153, 4.032, 4.032], abs=1e-3
    )


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (
            CELL | {"limits": {"min": 2.5, "max": 4.6}},
            ["limits.max", "never reaches 4.6 V", "negative electrode is full"],
        ),
        (CELL | {"limits": {"min": 0.5, "max": 4.2}}, ["limits.min", "never reaches 0.5 V"]),
        (CELL | {"limits": None}, ["limits", "to define its SOC"]),
        (CELL | {"capacity": 5}, ["capacity", "follows from electrodes"]),
        (changed(lithium=20), ["electrodes.lithium", "more than fits", "14.56 Ah"]),
        (changed(lost={"negative": 0.8, "positive": 0.8}), ["electrodes.lost", "more than fits"]),
        (changed(lost={"lithium": 0.95}), ["electrodes.lost.lithium", "limit of 90 %"]),
        (changed(negative={"ocp": {"stoichiometry": [0, 1], "voltage": [900, 80]}, "capacity": 6}), ["not mV"]),
        (changed(lost={"lithium": 15}), ["electrodes.lost.lithium", "write 0.15"]),
        (changed(positive={"ocp": "nmc881", "capacity": 8}), ["electrodes.positive.ocp", "nmc811"]),
        (changed(positive={"ocp": "graphite", "capacity": 8}), ["electrodes.negative.ocp", "swap"]),
        (changed(negative={"ocp": "graphite", "capacity": 6, "share": 4}), ["electrodes.negative.share", "0 to 1"]),
        (
            changed(positive={"ocp": {"stoichiometry": [0, 1], "voltage": [3.5, 4.4]}, "capacity": 8}),
            ["electrodes.positive.ocp.voltage", "runs the wrong way"],
        ),
    ],
)
def test_bad_electrodes_are_refused_by_key_and_cause(cell, words):
    message = refusal(diagram({"i": steady(0), "cell": {"type": "battery", "cell": cell, "inputs": "i"}}))
    assert [word for word in words if word not in message] == [], message


def test_a_cell_with_no_electrodes_has_no_anode():
    blocks = {"i": steady(0), "cell": {"type": "battery", "cell": "zou2014", "inputs": "i"}}
    assert "anode_potential" in refusal(diagram(blocks, "cell.anode_potential"))
    limits = {"type": "power_limits", "cell": "zou2014", "min_anode_potential": 0, "inputs": ["i", "cell", "cell.soc"]}
    assert "needs a cell with electrodes" in refusal(diagram(blocks | {"limits": limits}))


def slow_discharge(name, cell, soc0=1):
    columns, _ = measure({"type": "step", "time": 60, "after": -0.25}, 75_000, cell, step=30, soc0=soc0)
    return write_log(name, **{key: x[: np.argmax(columns["voltage"] < 2.5)] for key, x in columns.items()})


def test_a_fit_finds_the_electrodes_and_a_reference_electrode_their_share():
    blocks = {"i": DRIVE | {"peak": 20}, "cell": {"type": "battery", "cell": CELL, "inputs": "i"}}
    current, voltage, anode = simulate(blocks, "i", "cell", "cell.anode_potential", step=1, stop=5000)
    columns = {"time": np.arange(5001), "current": current, "voltage": voltage, "Anode vs Li (mV)": 1e3 * anode}
    slow, names = slow_discharge("slow.csv", CELL), "nmc811,graphite-silicon"
    fitted = simrun.fit(write_log("drive.csv", **columns), slow, electrodes=names)
    cell = load_cell(fitted.cell)
    found = cell.electrodes.negative.capacity, cell.electrodes.positive.capacity, cell.electrodes.lithium, cell.capacity
    assert found == pytest.approx((5.8276, 8.7323, 7.6107, 5.153), rel=0.02)
    assert voltage_error(fitted.cell, CELL) < 0.003 and "reference electrode gave" in fitted.verdict[-2]
    share = np.subtract(*(resting(fitted.cell, "anode_potential", amperes=x)[0] for x in (0, 5))) / (0.02 * 5)
    assert share == pytest.approx(0.4, abs=0.03)
    with pytest.raises(simrun.InputError, match="check its sign"):
        simrun.fit(write_log("drive.csv", **columns | {"Anode vs Li (mV)": -1e3 * anode}), slow, electrodes=names)


def test_electrodes_that_are_not_quite_the_cells_leave_its_voltage_as_it_was_fitted():
    logs = record("drive.csv", DRIVE | {"peak": 20}, 6000, CELL), slow_discharge("slow.csv", CELL)
    plain, split = simrun.fit(*logs), simrun.fit(*logs, electrodes="nca,graphite")
    assert split.rmse["drive.csv"] < plain.rmse["drive.csv"] + 0.002
    assert load_cell(split.cell).capacity == pytest.approx(plain.cell["capacity"], rel=0.03)


def test_a_test_that_does_not_start_full_shows_no_ageing():
    fitted = simrun.fit(ocv=slow_discharge("slow.csv", CELL, soc0=0.96), base=CELL)
    assert max(fitted.cell["electrodes"]["lost"].values()) < 0.01 and "only SOC 0.96" in fitted.warnings[0]


def test_a_slow_test_alone_gives_electrodes_and_says_that_the_share_is_unknown():
    ended = command("fit", "--ocv", slow_discharge("slow.csv", CELL), "--electrodes", "nmc811,graphite-silicon")
    assert ended.status == 0 and "cannot tell how the electrodes share" in ended.out and Path("cell.png").exists()
    assert load_cell("cell.yaml").electrodes.lithium == pytest.approx(7.6107, rel=0.02)
    assert "this cell's materials" in command("fit", "--ocv", "slow.csv", "--electrodes", "lfp,graphite", "--force").err


@pytest.mark.parametrize("lost", [(0.15, 0, 0), (0.1, 0.02, 0.2), (0.08, 0.12, 0.04)])
def test_an_aged_cell_is_diagnosed(lost):
    lost = dict(zip(("lithium", "negative", "positive"), lost))
    aged = changed(lost=lost) | {"resistance_scale": 1.4}
    fitted = simrun.fit(record("drive.csv", DRIVE, 900, aged, soc0=0.8), slow_discharge("aged.csv", aged), base=CELL)
    assert fitted.cell["electrodes"]["lost"] == pytest.approx(lost, abs=0.02)
    assert fitted.cell["resistance_scale"] == pytest.approx(1.4, rel=0.02) and fitted.cell["rc"] == CELL["rc"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"electrodes": "graphite,nmc811"}, "the positive electrode and then the negative"),
        ({"electrodes": "nmc811"}, "give the positive and the negative"),
        ({"electrodes": "nmc822,graphite"}, "no electrode 'nmc822'"),
        ({"base": "zou2014"}, "needs a cell with electrodes"),
        ({"base": "lg-m50", "capacity": 5}, "leave out --capacity"),
        ({"base": "lg-m50", "ocv": "table.csv"}, "needs a slow test"),
    ],
)
def test_what_cannot_give_electrodes(arguments, message):
    write("table.csv", "soc,ocv\n0,3\n0.5,3.7\n1,4.2\n")
    with pytest.raises(simrun.InputError, match=message):
        simrun.fit(**{"ocv": slow_discharge("slow.csv", CELL), **arguments})


def test_charging_at_the_plating_limit_is_safe_and_sooner_than_a_safe_constant_current():
    result = simrun.run("fast-charge")
    anode, soc = result["anode"], result["soc"]
    assert anode["at the limit"].min() == pytest.approx(0.01, abs=0.001) and not result.warnings
    assert anode["fast CC-CV"].min() < -0.02 and anode["safe CC-CV"].min() > 0
    assert np.argmax(soc["at the limit"] > 0.8) < 0.75 * np.argmax(soc["safe CC-CV"] > 0.8)
