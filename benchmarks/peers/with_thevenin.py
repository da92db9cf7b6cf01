"""thevenin has no estimators, so its step-by-step cell model feeds those in `model`. It counts discharge positive."""

import numpy as np
import thevenin

from benchmarks.peers import model


def _constant(value):
    return lambda *_: value


def run(steps, noise=None):
    parameters = {
        "num_RC_pairs": 2, "soc0": 0.9, "capacity": model.CAPACITY, "ce": 1.0, "gamma": 0.0, "isothermal": True,
        "mass": 1.0, "Cp": 1.0, "T_inf": 298.15, "h_therm": 1.0, "A_therm": 1.0,
        "ocv": lambda soc: model.horner(model.OCV, soc), "M_hyst": _constant(0.0), "R0": _constant(model.R0),
        **{f"{name}{n + 1}": _constant(values[n]) for name, values in (("R", model.R), ("C", model.C)) for n in (0, 1)},
    }  # fmt: skip
    plant, state = thevenin.Prediction(parameters), thevenin.TransientState(0.9, 298.15, 0.0, np.zeros(2))
    ekf, pi, counted = (np.array([0, 0, 0.6]), model.P0), (np.array([0, 0, 0.6]), 0.0), 0.9
    for k, hiss in enumerate(model.noise_for(steps, noise)):
        i = model.current(k * model.DT)
        v = model.voltage([*-state.eta_j, state.soc], i) + hiss
        (by_ekf, *ekf), (by_pi, *pi) = model.ekf_step(*ekf, i, v), model.pi_step(*pi, i, v)
        socs = [state.soc, by_ekf, by_pi, counted]
        state, counted = plant.take_step(state, -i, model.DT), counted + model.B[2] * i
    return socs
