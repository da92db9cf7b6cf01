"""Which blocks the cost of an estimate counts."""

import pytest

import simrun
from simrun.studies.checks import cost
from tests.helpers import diagram

BLOCKS = """
    cell:     {type: battery, cell: zou2014, inputs: load}
    amps:     {type: sensor, inputs: load}
    volts:    {type: sensor, inputs: cell.voltage}
    smooth:   {type: transfer_function, num: [1], den: [5, 1], inputs: amps}
    ekf:      {type: ekf, cell: zou2014, inputs: [smooth, volts]}
    clipped:  {type: gain, gain: 1, inputs: ekf.soc}
    model:    {type: battery, cell: zou2014, inputs: amps}
    modelled: {type: gain, gain: 1, inputs: model.soc}
    bare:     {type: ekf, cell: zou2014, inputs: [load, cell.voltage]}
    error:    {type: score, cost: true, inputs: {reference: cell.soc, a: clipped, b: modelled, c: bare.soc}}
"""
OPEN_LOOP = "    wish: {type: sine}\n    load: {type: gain, gain: 2, inputs: wish}"
CLOSED_LOOP = "    wish: {type: unit_delay, inputs: clipped}\n    load: {type: gain, gain: -2, inputs: wish}"


@pytest.mark.parametrize("load", [OPEN_LOOP, CLOSED_LOOP])
def test_an_estimate_is_timed_with_all_its_blocks_and_without_the_plant(load, monkeypatch):
    def isolated(traced, paths, entering, real=cost.isolated):
        step = real(traced, paths, entering)
        timed.append((paths, {state.block for state in step.states}))
        return step

    timed = []
    monkeypatch.setattr(cost, "isolated", isolated)
    seconds = simrun.run(diagram(BLOCKS + load, step=1, stop=5), engine="numpy").summary["seconds_per_step"]["error"]
    assert seconds.keys() == {"a", "b", "c"} and timed == [
        (["smooth", "ekf", "clipped"], {"smooth", "ekf"}),
        (["model", "modelled"], {"model"}),
        (["bare"], {"bare"}),
    ]
