"""`vmap` of `scan` in float64, in scalars so that XLA fuses the step, with its noise drawn in one call beforehand."""

from functools import partial

import jax
import jax.numpy as jnp

from benchmarks.peers.model import (
    AMPLITUDE,
    DT,
    FREQUENCY,
    KI,
    KP,
    NOISE,
    P0,
    SLOPE,
    VARIANCE,
    A,
    B,
    Q,
    horner,
    voltage,
)

jax.config.update("jax_enable_x64", True)
PAIRS = [(a, b) for a in range(3) for b in range(a, 3)]


def _step(carry, inputs):
    (cell, x, p, o, w, counted, _, squares), (i, noise) = carry, inputs
    v = voltage(cell, i) + noise
    h = (1.0, 1.0, horner(SLOPE, x[2]))
    ph = [sum(p[min(a, b), max(a, b)] * h[b] for b in range(3)) for a in range(3)]
    inverse, innovation = 1 / (ph[0] + ph[1] + ph[2] * h[2] + VARIANCE), v - voltage(x, i)
    x = [x[a] + ph[a] * inverse * innovation for a in range(3)]
    p = {(a, b): A[a] * A[b] * (p[a, b] - ph[a] * ph[b] * inverse) + Q[a, b] for a, b in PAIRS}
    error = v - voltage(o, i)
    o = [o[0], o[1], o[2] + DT * (KP * error + KI * w)]
    socs = (cell[2], x[2], o[2], counted)
    squares = [total + (soc - cell[2]) ** 2 for total, soc in zip(squares, socs[1:3])]
    cell, x, o = ([A[a] * state[a] + B[a] * i for a in range(3)] for state in (cell, x, o))
    return (cell, x, p, o, w + DT * error, counted + B[2] * i, socs, squares), None


def _one(noise):
    current = AMPLITUDE * jnp.sin(2 * jnp.pi * FREQUENCY * DT * jnp.arange(len(noise)))
    p = {pair: P0[pair] for pair in PAIRS}
    first = ([0.0, 0.0, 0.9], [0.0, 0.0, 0.6], p, [0.0, 0.0, 0.6], 0.0, 0.9, (0.0,) * 4, [0.0, 0.0])
    return jax.lax.scan(_step, first, (current, noise))[0][-2:]


@partial(jax.jit, static_argnums=(0, 1))
def _many(steps, runs, key):
    return jax.vmap(_one, in_axes=1)(NOISE * jax.random.normal(key, (steps + 1, runs)))


def run(steps, noise):
    return [float(soc) for soc in jax.jit(_one)(noise)[0]]


def run_many(steps, runs):
    return jax.block_until_ready(_many(steps, runs, jax.random.key(0)))
