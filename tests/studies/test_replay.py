"""The diagram `replay`, and its block `cell_log`."""

import re

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import simrun
from tests.helpers import diagram, refusal, write_log
from tests.studies.simulated import CELL, DRIVE, measure, record, steady

COLD = CELL | {"r0": {"temperature": [0, 25], "values": [0.09, 0.03]}}


def replay(log, cell=CELL, **changes):
    return simrun.run("replay", {"log": log, "cell": cell, **changes})


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 4000), st.sampled_from([CELL, "panasonic-18650pf"]))
def test_the_start_is_found_also_under_load(cut, cell):
    columns, soc = measure(DRIVE, 5500, cell)
    log = {"type": "cell_log", "cell": cell, "path": write_log("cut.csv", **{k: x[cut:] for k, x in columns.items()})}
    found = simrun.run(diagram({"log": log}, "log.soc", step=1, stop=None))["out.log.soc"]
    np.testing.assert_allclose(found, soc[cut:], atol=0.015)


def test_a_log_that_starts_full_starts_at_exactly_one_and_gets_no_warning():
    for result in (replay(record("full.csv", DRIVE, 2000)), simrun.run("replay")):
        assert result["soc.reference"][0] == 1 and not result.warnings


def test_a_charge_is_counted_from_its_own_start_and_a_wrong_start_is_pointed_out():
    log = record("charge.csv", steady(1), 5000, soc0=0.2)
    found, stated = replay(log), replay(log, soc0=1)
    assert found["soc.reference"][0] == pytest.approx(0.2, abs=0.01) and "starts at SOC 0.2" in found.warnings[0]
    assert stated["soc.reference"][0] == 1
    assert "reaches 1.69" in stated.warnings[0] and "too low for SOC 1" in stated.warnings[1]
    assert replay(log, **{"reference.soc0": 0.25})["soc.reference"][0] == 0.25


def test_a_stated_temperature_reaches_the_estimators():
    log = write_log(
        "cold.csv", **{k: x for k, x in measure(DRIVE, 3000, COLD, temperature=0)[0].items() if k[1] != "e"}
    )
    assumed, stated = replay(log, COLD), replay(log, COLD, temperature="0 degC")
    assert any("does not match" in warning for warning in assumed.warnings) and not stated.warnings
    assert stated.scores["error"]["ekf"]["mae"] < 0.003 < assumed.scores["error"]["ekf"]["mae"]


def test_a_cell_of_another_capacity_is_pointed_out():
    [warning] = replay(record("aged.csv", DRIVE, 4000, CELL | {"capacity": 1.6})).warnings
    assert "does not match" in warning and re.search("capacity seems (79|80|81) %", warning)


def test_a_log_that_is_too_short_to_show_its_start_needs_it_stated():
    log = record("short.csv", DRIVE, 10)
    assert "state it" in refusal("replay", set={"log": log, "cell": CELL})
    assert replay(log, soc0=0.9)["soc.reference"][0] == 0.9


def test_a_large_recorded_error_does_not_excuse_a_cell_that_is_far_off():
    unsure = CELL | {"r0": 0.6, "residual": {"rmse": 2.0}}
    assert any("does not match" in warning for warning in replay(record("a.csv", DRIVE, 4000), unsure).warnings)
