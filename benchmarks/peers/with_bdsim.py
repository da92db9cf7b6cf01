"""One clocked block that holds every state, with no graphics."""

import contextlib
import io

import bdsim
import numpy as np

from benchmarks.peers import model


def run(steps, noise=None):
    noise, outputs = model.noise_for(steps + 1, noise), []

    class Reference(bdsim.SampledBlock):
        nin, nout = 1, 1

        def output(self, t, inputs, x):
            return [x[2]]

        def next(self, t, inputs, x):
            k = len(outputs)
            socs, following = model.whole_step(x, model.current(k * model.DT), noise[min(k, steps)])
            outputs.append(socs)
            return following

    with contextlib.redirect_stdout(io.StringIO()):
        simulator = bdsim.BDSim(
            banner=False, toolboxes=False, graphics=False, progress=False, quiet=True, sysargs=False
        )
        diagram = simulator.blockdiagram()
        block = Reference(clock=diagram.clock(model.DT), nin=1, nout=1, x0=np.array(model.FIRST_STATE), bd=diagram)
        diagram.connect(diagram.CONSTANT(0), block)
        diagram.connect(block, diagram.NULL(1))
        diagram.compile()
        simulator.run(diagram, (steps + 1.5) * model.DT)
    return outputs[steps]
