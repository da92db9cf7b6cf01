"""One discrete nonlinear system, which python-control runs far faster than an interconnection of several."""

import control
import numpy as np

from benchmarks.peers import model


def run(steps, noise=None):
    time = np.arange(steps + 1) * model.DT
    inputs = np.array([model.AMPLITUDE * np.sin(2 * np.pi * model.FREQUENCY * time), model.noise_for(steps, noise)])
    system = control.nlsys(lambda t, x, u, _: model.whole_step(x, *u)[1], inputs=2, states=20, dt=model.DT)
    states = control.input_output_response(system, time, inputs, model.FIRST_STATE).states
    return model.whole_step(states[:, -1], *inputs[:, -1])[0]
