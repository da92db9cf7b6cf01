"""The Kalman filter for any linear plant."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np

from simrun.blocks.core.protocol import Sampled
from simrun.blocks.core.sim import Sim
from simrun.blocks.general.covariance import Covariance, measurement_update, propagated
from simrun.blocks.general.systems import Matrix, fitted_together
from simrun.common import limits
from simrun.common.errors import ParameterError
from simrun.common.parameters import Number, listed
from simrun.common.timing import Timing
from simrun.common.trees import updated
from simrun.expr import Signal, maximum, sqrt

_ROUNDING = 1e-12


def _covariance(name: str, written: Matrix, size: int) -> np.ndarray:
    """From one variance for all, a list of variances, or the whole matrix."""
    shape = [len(row) for row in written]
    if shape not in ([1], [1] * size, [size] * size):
        raise ParameterError(name, f"needs one variance, a list of {size}, or {size} rows of {size}")
    matrix = np.array(written) if shape == [size] * size else np.eye(size) * np.ravel(written)
    allowance = _ROUNDING * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > allowance or np.linalg.eigvalsh(matrix).min() < -allowance:
        raise ParameterError(
            name, "is not a covariance: it must be symmetric, with no negative variance in any direction"
        )
    return matrix


def _discretised(a: np.ndarray, b: np.ndarray, q: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Exact for a held input, by Van Loan's matrix exponentials (1978).

    That for q holds exp(-a t), which overflows for a fast plant. So it is taken over a short time, and then doubled.
    """
    from scipy.linalg import expm

    size = len(a)
    held = expm(np.block([[a, b], [np.zeros((b.shape[1], size + b.shape[1]))]]) * dt)
    doublings = int(np.log2(max(np.linalg.norm(a, 1) * dt, 1)))
    short = expm(np.block([[-a, q], [np.zeros_like(a), a.T]]) * dt / 2**doublings)
    transition = short[size:, size:].T
    noise = transition @ short[:size, size:]
    for _ in range(doublings):
        noise, transition = noise + transition @ noise @ transition.T, transition @ transition
    return held[:size, :size], held[:size, size:], noise


def _rows(matrix: np.ndarray) -> Matrix:
    return tuple(map(tuple, matrix.tolist()))


class KalmanFilter(Sampled):
    """Estimates the state of any linear plant from its input and its noisy output.

        x' = a x + b u + noise      y = c x + d u + noise

    The inputs `u` and `y` are vectors if the plant has several inputs or outputs. The output `out` is the estimate of
    x, and `std` is its standard deviation. The output `y` is the estimate of the plant's output.

    At each sample the filter corrects with `y`, outputs its estimate, and then predicts with `u`. So if `d` is 0,
    feedback from the estimate to `u` makes no algebraic loop.

    Parameters:
        a: The state matrix. As in `state_space`, the plant is continuous unless there is a `period`.
        b: The input matrix.
        c: The output matrix.
        d: The feedthrough matrix. Zero by default.
        q: The covariance of the process noise: per second, or with a `period`, per sample. Like `r` and `p0`, it is
            one variance for all, a list of variances, or a matrix.
        r: The covariance of one sample of the measurement.
        initial: The first guess of x. Zero by default.
        p0: The covariance of that guess.
        period: Makes the plant discrete: x[k+1] = a x[k] + b u[k]. Without it, the filter runs at every step, on the
            exact discrete form of the continuous plant.
    """

    outputs = ("out", "std", "y")

    a: Matrix
    b: Matrix
    c: Matrix
    q: Matrix
    r: Matrix
    d: Matrix | None = None
    initial: Annotated[tuple[Number, ...], listed()] | None = None
    p0: Matrix = ((1.0,),)
    _whitening: Matrix = ()

    def prepared(self, timing: Timing) -> Self:
        if len(self.a) > limits.KALMAN_STATES:
            raise ParameterError("a", f"is over the limit of {limits.KALMAN_STATES} states; reduce the model")
        fitted = fitted_together(self.a, self.b, self.c, self.d, self.initial)
        a, b, q = np.array(self.a), np.array(self.b), _covariance("q", self.q, len(self.a))
        if self.period is None:
            a, b, q = _discretised(a, b, q, timing.dt)
        try:
            # With r = L L', the entries of L^-1 y have independent noise of variance 1, and correct one at a time.
            whitening = np.tril(np.linalg.inv(np.linalg.cholesky(_covariance("r", self.r, len(fitted["c"])))))
        except np.linalg.LinAlgError as error:
            raise ParameterError("r", "must be positive in every direction: no measurement is exact") from error
        matrices = {"a": a, "b": b, "q": q, "p0": _covariance("p0", self.p0, len(a)), "_whitening": whitening}
        return updated(self, **fitted, **{name: _rows(matrix) for name, matrix in matrices.items()})

    def vector_sizes(self) -> Mapping[str, int]:
        return {"u": len(self.b[0]), "y": len(self.c), "out": len(self.a), "std": len(self.a)}

    def equations(self, sim: Sim, u: Signal, y: Signal) -> dict[str, Any]:
        a, b, c, d, q, p0, whitening = (
            np.array(x, dtype=object) for x in (self.a, self.b, self.c, self.d, self.q, self.p0, self._whitening)
        )
        x = prior = sim.state("x", self.initial)
        covariance = Covariance(sim, p0)
        p = covariance.value
        for row, measured in zip(whitening @ c, whitening @ (y - d @ u)):
            gain, p = measurement_update(p, row, 1.0)
            x = x + gain * (measured - row @ x)
        sim.next(prior, a @ x + b @ u)
        covariance.next(propagated(a, p) + q)
        return {"out": x, "std": [sqrt(maximum(0.0, variance)) for variance in p.diagonal()], "y": c @ x + d @ u}
