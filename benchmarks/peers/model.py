"""The reference diagram's equations as a user of a Python simulator would write them, independently of simrun."""

import math

import numpy as np

DT, AMPLITUDE, FREQUENCY, NOISE = 0.1, 20.0, 0.005, 0.01
OCV = (-36.93, 142.4, -214.8, 158.0, -56.25, 7.9, 0.4, 3.44)
SLOPE = tuple(np.polyder(OCV).tolist())
R0, R, C, CAPACITY = 10.822e-3, np.array([3.103e-3, 2.611e-3]), np.array([8437.9, 91401.0]), 24.0
A = np.append(np.exp(-DT / (R * C)), 1.0)
B = np.append(R * (1 - A[:2]), DT / 3600 / CAPACITY)
Q, P0, VARIANCE = np.diag([1e-7, 1e-7, 1e-9]) * DT, np.diag([1e-4, 1e-4, 0.1]), 1e-4
KP, KI = 0.03, 5e-5


def horner(coefficients, x):
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def current(t):
    return AMPLITUDE * math.sin(2 * math.pi * FREQUENCY * t)


def voltage(x, i):
    return horner(OCV, x[2]) + x[0] + x[1] + R0 * i


def ekf_step(x, p, i, v):
    """The SOC estimate, and the next state and covariance."""
    h = np.array([1.0, 1.0, horner(SLOPE, x[2])])
    ph = p @ h
    gain = ph / (h @ ph + VARIANCE)
    x = x + gain * (v - voltage(x, i))
    return x[2], A * x + B * i, A[:, None] * (p - gain[:, None] * ph) * A + Q


def pi_step(x, w, i, v):
    error = v - voltage(x, i)
    x = np.array([x[0], x[1], x[2] + DT * (KP * error + KI * w)])
    return x[2], A * x + B * i, w + DT * error


def noise_for(steps, given):
    return NOISE * np.random.default_rng(0).standard_normal(steps + 1) if given is None else given


FIRST_STATE = np.concatenate([[0, 0, 0.9], [0, 0, 0.6], P0.ravel(), [0, 0, 0.6], [0, 0.9]])


def whole_step(state, i, noise):
    """For tools that are fastest with one block: the four SOCs, and the next state."""
    cell = state[:3]
    v = voltage(cell, i) + noise
    ekf, x, p = ekf_step(state[3:6], state[6:15].reshape(3, 3), i, v)
    pi, o, w = pi_step(state[15:18], state[18], i, v)
    return [cell[2], ekf, pi, state[19]], np.concatenate([A * cell + B * i, x, p.ravel(), o, [w, state[19] + B[2] * i]])
