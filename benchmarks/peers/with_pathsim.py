"""Sampled blocks are `Wrapper`s, PathSim's block for discrete-time code; the counter is an Euler integrator."""

import numpy as np
from pathsim import Connection, Simulation
from pathsim.blocks import Adder, Amplifier, Integrator, Scope, SinusoidalSource, Source, WhiteNoise, Wrapper
from pathsim.solvers import EUF

from benchmarks.peers import model


def run(steps, noise=None):
    state = {
        "cell": np.array([0, 0, 0.9]),
        "ekf": (np.array([0, 0, 0.6]), model.P0),
        "pi": (np.array([0, 0, 0.6]), 0.0),
    }

    def battery(i):
        x = state["cell"]
        state["cell"] = model.A * x + model.B * i
        return model.voltage(x, i), x[2]

    def estimator(name, step):
        def sample(i, v):
            soc, *state[name] = step(*state[name], i, v)
            return soc

        return Wrapper(sample, T=model.DT)

    load = SinusoidalSource(model.FREQUENCY, model.AMPLITUDE)
    cell, meter = Wrapper(battery, T=model.DT), Adder()
    hiss = WhiteNoise(model.NOISE) if noise is None else Source(lambda t: noise[min(round(t / model.DT), steps)])
    ekf, pi = estimator("ekf", model.ekf_step), estimator("pi", model.pi_step)
    rate, counter = Amplifier(1 / 3600 / model.CAPACITY), Integrator(0.9)
    scope = Scope(sampling_period=1000 * model.DT)
    wires = [
        Connection(load, cell, ekf[0], pi[0], rate),
        Connection(cell[0], meter[0]),
        Connection(hiss, meter[1]),
        Connection(meter, ekf[1], pi[1]),
        Connection(rate, counter),
        *(Connection(source, scope[port]) for port, source in enumerate((cell[1], ekf, pi, counter))),
    ]
    blocks = [load, cell, hiss, meter, ekf, pi, rate, counter, scope]
    Simulation(blocks, wires, dt=model.DT, Solver=EUF, log=False).run((steps - 0.5) * model.DT)
    return [cell.outputs[1], ekf.outputs[0], pi.outputs[0], counter.outputs[0]]
