"""Poles, the frequency response and the stability margins of a linear model. Frequencies are in Hz."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from simrun.studies.linear.models import Model

_MOST_DENSE_STATES = 60
_POINTS_A_DECADE = 60
_INTEGRATOR = 1e-8  # a pole below this share of the fastest, or of the sample rate, is at 0 but for rounding
_SEARCHED_DECADES = 6  # beyond the outermost poles, for a crossover
_MOST_CROSSOVERS = 20
_LEAST_GAIN = 1e-14

Gain = Callable[[float], complex]


class Margins(NamedTuple):
    """Each is None if there is no such crossover. Of several crossovers, it is that nearest to instability."""

    gain_margin: float | None  # the factor on the loop's gain that brings it to the edge
    phase_crossover: float | None
    phase_margin: float | None  # in degrees
    gain_crossover: float | None
    is_stable: bool  # when the loop is closed


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Each group of coupled states is taken alone, so a double integrator has its poles at exactly 0."""
    count, groups = connected_components(matrix != 0, connection="strong") if len(matrix) else (0, np.zeros(0))
    parts = (np.linalg.eigvals(matrix[np.ix_(groups == group, groups == group)]) for group in range(count))
    return np.concatenate([np.zeros(0, complex), *parts])


def poles(model: Model) -> np.ndarray:
    """Slowest first."""
    found = _eigenvalues(model.a)
    return found[np.lexsort((found.imag, np.round(abs(in_s_plane(found, model.dt)), 9)))]


def in_s_plane(values: np.ndarray, dt: float | None) -> np.ndarray:
    with np.errstate(all="ignore"):
        return values if dt is None else np.log(abs(values)) / dt + 1j * np.angle(values) / dt


def response(model: Model, hertz: np.ndarray) -> np.ndarray:
    """[frequency, output, input] of c (s - a)^-1 b + d, with exp(s dt) for s if the model is discrete."""
    s = 2j * np.pi * np.asarray(hertz, float)
    size, points = len(model.a), s if model.dt is None else np.exp(s * model.dt)
    found = np.full((len(points), *model.d.shape), np.inf, complex)
    is_large = size > _MOST_DENSE_STATES  # as a rule for a delay or many cells, so with few entries
    a, identity = (
        (sparse.csc_array(model.a), sparse.eye_array(size, format="csc")) if is_large else (model.a, np.eye(size))
    )
    for index, point in enumerate(points):
        try:
            matrix, b = point * identity - a, model.b.astype(complex)
            found[index] = model.c @ (splu(matrix).solve(b) if is_large else np.linalg.solve(matrix, b)) + model.d
        except (np.linalg.LinAlgError, RuntimeError):
            continue  # exactly on a pole
    return found


def closed_loop(loop: Model) -> np.ndarray:
    """The state matrix under negative feedback."""
    with np.errstate(all="ignore"):
        return loop.a - loop.b @ loop.c / (1 + loop.d)


def _zeros(model: Model) -> np.ndarray:
    if model.d.shape != (1, 1) or not 0 < len(model.a) <= _MOST_DENSE_STATES:
        return np.zeros(0)
    pencil = np.block([[model.a, model.b], [model.c, model.d]])
    with np.errstate(all="ignore"):
        found = linalg.eigvals(pencil, np.diag([1.0] * len(model.a) + [0.0]))
    return found[abs(found) < np.linalg.norm(model.a) / _INTEGRATOR]


def frequencies(model: Model, is_loop: bool = False, beyond: float = 1.5) -> np.ndarray:
    """From `beyond` decades below the slowest pole or zero to as far above the fastest, or to half the sample rate."""
    features = [_eigenvalues(model.a), _zeros(model)]
    features += [_eigenvalues(closed_loop(model))] if is_loop and model.d.item() != -1 else []
    roots = in_s_plane(np.concatenate(features).astype(complex), model.dt)
    roots = roots[np.isfinite(roots)] / (2 * np.pi)
    nyquist = None if model.dt is None else 0.5 / model.dt
    roots = roots[abs(roots) > _INTEGRATOR * (nyquist or abs(roots).max(initial=0))]
    low, high = (abs(roots).min(), abs(roots).max()) if len(roots) else (1.0, 1.0)
    low, high = (
        (low / 10**beyond, high * 10**beyond) if nyquist is None else (min(low, nyquist / 30) / 10**beyond, nyquist)
    )
    grid = np.geomspace(low, high, int(_POINTS_A_DECADE * np.log10(high / low)) + 2)
    # A resonance is as wide as its damping, which may be far less than the grid's spacing.
    ringing = roots[(roots.imag > 0) & (abs(roots.real) < 0.1 * abs(roots))][:_MOST_DENSE_STATES]
    widths = np.maximum(abs(ringing.real), 1e-6 * ringing.imag)[:, np.newaxis] * np.sinh(np.linspace(-3, 3, 14))
    # A delay turns the phase at an even rate, by half a turn at most for each of its states.
    even = np.linspace(0, nyquist, 3 * len(model.a)) if nyquist else np.zeros(0)
    grid = np.unique(np.concatenate([grid, (ringing.imag[:, np.newaxis] + widths).ravel(), even]))
    return grid[(grid >= low) & (grid <= high)]


def _crossings(hertz: np.ndarray, values: np.ndarray, function: Callable[[float], float]) -> Iterator[float]:
    changes = (values[:-1] * values[1:] <= 0) & (abs(values[:-1] - values[1:]) > 1e-12)
    for index in np.flatnonzero(changes):
        yield optimize.brentq(function, hertz[index], hertz[index + 1], xtol=1e-300, rtol=1e-13, disp=False)


def _phase_margins(at: Gain, hertz: np.ndarray, values: np.ndarray) -> dict[float, float]:
    crossovers = _crossings(hertz, abs(values) - 1, lambda frequency: abs(at(frequency)) - 1)
    return {frequency: float(np.degrees(np.angle(-at(frequency)))) for frequency in crossovers}


def _gain_margins(at: Gain, hertz: np.ndarray, values: np.ndarray, ends: list[float]) -> dict[float, float]:
    """`ends` are the frequencies at which the gain is real whatever the model."""
    sines = np.where(values.real < 0, np.sin(np.angle(values)), np.nan)
    # A delay has hundreds of crossovers, and only those with a gain near 1 are worth finding exactly.
    before = np.flatnonzero(sines[:-1] * sines[1:] <= 0)
    sines[before[np.argsort(abs(np.log(abs(values[before]))))][_MOST_CROSSOVERS:]] = np.nan
    gains = {f: at(f) for f in [*ends, *_crossings(hertz, sines, lambda frequency: np.sin(np.angle(at(frequency))))]}
    # On a pole or a zero the phase jumps past -180 degrees, which is no crossover.
    is_real = {f: _LEAST_GAIN < -x.real < 1 / _INTEGRATOR and abs(x.imag) < 1e-6 * abs(x) for f, x in gains.items()}
    return {frequency: -1 / gain.real for frequency, gain in gains.items() if is_real[frequency]}


def margins(loop: Model) -> Margins:
    hertz = frequencies(loop, is_loop=True, beyond=_SEARCHED_DECADES)
    values, closed = response(loop, hertz).ravel(), closed_loop(loop)

    def at(frequency: float) -> complex:
        return response(loop, np.array([frequency])).item()

    with np.errstate(all="ignore"):
        phases = _phase_margins(at, hertz, values)
        gains = _gain_margins(at, hertz, values, [0.0] if loop.dt is None else [0.0, 0.5 / loop.dt])
    phase_crossover, gain = min(gains.items(), key=lambda found: abs(np.log(found[1])), default=(None, None))
    gain_crossover, phase = min(phases.items(), key=lambda found: abs(found[1]), default=(None, None))
    is_stable = bool(np.isfinite(closed).all()) and _all_decay(_eigenvalues(closed), loop.dt)
    return Margins(gain, phase_crossover, phase, gain_crossover, is_stable)


def _all_decay(values: np.ndarray, dt: float | None) -> bool:
    rounding = 1e-13
    return bool(
        np.all(values.real < -rounding * abs(values).max(initial=0) if dt is None else abs(values) < 1 - rounding)
    )


def with_same_samples(model: Model) -> Model | None:
    """The continuous model that a held input takes through the samples of a discrete one, if there plainly is one."""
    size, inputs = model.b.shape
    if model.dt is None or not size:
        return model._replace(dt=None)
    if size > 10 * _MOST_DENSE_STATES or _eigenvalues(model.a).real.min() < 1e-12:
        return None
    rates = linalg.logm(np.block([[model.a, model.b], [np.zeros((inputs, size)), np.eye(inputs)]])).real / model.dt
    return model._replace(a=rates[:size, :size], b=rates[:size, size:], dt=None)
